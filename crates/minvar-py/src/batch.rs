//! The calls that take a whole log. Each releases the GIL, and can be interrupted.

use crate::convert::{Matrix, Vector, array, matrix, vector};
use crate::live::Options;
use crate::model::{Model, Set, System};
use crate::{Failure, MinvarError, Result};
use minvar::{Error, Estimates, FitOptions, Initial, Simulation, Status};
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// Does the work on another thread, while this one looks out for Ctrl-C. The work is then told
/// to stop at its next row, and is not waited for.
fn interruptible<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(Arc<AtomicBool>) -> T + Send + 'static,
) -> PyResult<T> {
    let (stop, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
    let flag = stop.clone();
    std::thread::Builder::new().name("minvar".into()).spawn(move || _ = sender.send(work(flag)))?;
    py.detach(move || {
        loop {
            match receiver.recv_timeout(Duration::from_millis(50)) {
                Ok(result) => return Ok(result),
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    return Err(crate::EstimationError::new_err("the computation broke down"));
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    Python::attach(|py| py.check_signals())
                        .inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
                }
            }
        }
    })
}

/// A pool for one call. A global one would hang in a child that Python has forked.
fn pool(threads: usize) -> PyResult<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|cause| MinvarError::new_err(cause.to_string()))
}

#[pyclass(frozen, module = "minvar._core")]
pub struct Log(minvar::Log);

#[pymethods]
impl Log {
    #[new]
    fn new(
        y: Matrix<'_>,
        u: Matrix<'_>,
        t: Option<Vector<'_>>,
        systems: Vec<PyRef<'_, System>>,
        sets: Vec<PyRef<'_, Set>>,
    ) -> Result<Self> {
        let mut log = minvar::Log::new(&matrix(&y)).with_inputs(&matrix(&u))?;
        if let Some(t) = t {
            log = log.with_times(vector(&t).data.into())?;
        }
        if !systems.is_empty() {
            log = log.with_systems(systems.iter().map(|system| system.0.clone()).collect())?;
        }
        if !sets.is_empty() {
            log = log.with_constraints(sets.iter().map(|set| set.0.clone()).collect())?;
        }
        Ok(Self(log))
    }
}

/// Flat means and covariances, and each status's position in `STATUSES`.
type Flat<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyArray1<f64>>, Bound<'py, PyArray1<u8>>);

fn flat(py: Python<'_>, estimates: Estimates) -> Flat<'_> {
    let (means, covariances, statuses) = estimates.into_parts();
    let codes = statuses
        .iter()
        .map(|status| Status::ALL.iter().take_while(|known| *known != status).count() as u8);
    (means.into_pyarray(py), covariances.into_pyarray(py), PyArray1::from_iter(py, codes))
}

/// What the user should be warned of.
fn notices(estimates: &Estimates) -> impl Iterator<Item = String> {
    let conflict = estimates.conflict().map(|conflict| format!("the first fallback is {conflict}"));
    estimates.notice().map(String::from).into_iter().chain(conflict)
}

/// The estimates of each log, and the notices of the first that has any.
#[pyfunction]
pub fn run<'py>(
    py: Python<'py>,
    model: &Model,
    options: &Options,
    logs: Vec<PyRef<'_, Log>>,
    threads: usize,
) -> Result<(Vec<Flat<'py>>, Vec<String>)> {
    let (model, options) = (model.0.clone(), options.options.clone());
    let logs: Vec<minvar::Log> = logs.iter().map(|log| log.0.clone()).collect();
    let many = logs.len() > 1;
    let series = move |k: usize| if many { format!("series {k}, ") } else { String::new() };
    let results = interruptible(py, move |stop| -> Result<Vec<_>> {
        let logs: Vec<_> = logs.into_iter().map(|log| log.with_stop_flag(stop.clone())).collect();
        let results =
            pool(if many { threads } else { 1 })?.install(|| options.run_many(&model, &logs));
        let explain = |k: usize, error: Error| {
            // Only the estimator that refused a row knows why, so that log is run once more.
            let refused = matches!(&error, Error::Row { cause, .. } if matches!(**cause, Error::Infeasible { .. }));
            let again = refused.then(|| options.build(&model).ok()).flatten();
            let conflict =
                again.and_then(|mut again| again.run(&logs[k]).err().and(again.conflict()));
            Failure::explained(&error, &series(k), conflict.as_ref())
        };
        results
            .into_iter()
            .enumerate()
            .map(|(k, result)| result.map_err(|error| explain(k, error)))
            .collect()
    })??;
    let named = |(k, result)| Vec::from_iter(notices(result).map(|notice| series(k) + &notice));
    let notices = results.iter().enumerate().map(named).find(|list| !list.is_empty());
    Ok((results.into_iter().map(|result| flat(py, result)).collect(), notices.unwrap_or_default()))
}

#[pyfunction]
pub fn smooth<'py>(
    py: Python<'py>,
    model: &Model,
    options: &Options,
    log: &Log,
) -> Result<(Flat<'py>, f64, Vec<String>)> {
    let (model, options, log) = (model.0.clone(), options.options.clone(), log.0.clone());
    let smoothed = interruptible(py, move |stop| {
        let log = log.with_stop_flag(stop);
        minvar::smooth(&model, &log, &options).map_err(|error| {
            let refused = matches!(error, Error::Infeasible { .. });
            let lenient = refused
                .then(|| minvar::smooth(&model, &log, &options.strict(false)).ok())
                .flatten();
            Failure::explained(
                &error,
                "",
                lenient.as_ref().and_then(|found| found.estimates.conflict()),
            )
        })
    })??;
    let notices = notices(&smoothed.estimates).collect();
    Ok((flat(py, smoothed.estimates), smoothed.log_likelihood, notices))
}

/// The report as JSON, and as text.
#[pyfunction]
pub fn check(py: Python<'_>, model: &Model, horizon: usize) -> Result<(String, String)> {
    let model = model.0.clone();
    let report = interruptible(py, move |_| minvar::check(&model, horizon))??;
    Ok((serde_json::json!(report).to_string(), report.to_string()))
}

/// The outputs and the true states, and the times of a continuous model.
type Path<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyArray2<f64>>, Option<Vec<f64>>);

#[pyfunction]
pub fn simulate<'py>(
    py: Python<'py>,
    model: &Model,
    u: Matrix<'_>,
    seed: u64,
    initial: Option<Vec<f64>>,
    clip: bool,
) -> Result<Path<'py>> {
    let (model, u) = (model.0.clone(), matrix(&u));
    let (rows, initial) = (u.nrows(), initial.map_or(Initial::Prior, Initial::Fixed));
    let simulation = Simulation::new(seed).initial(initial).clip(clip).inputs(u);
    let (log, truth) = interruptible(py, move |_| simulation.path(&model, rows, 0))??;
    let y: Vec<f64> = (0..).map_while(|row| log.output(row)).flatten().copied().collect();
    Ok((y.into_pyarray(py), array(py, &truth), log.times().map(Vec::from)))
}

#[pyfunction]
pub fn fit(
    py: Python<'_>,
    model: &Model,
    log: &Log,
    scale: bool,
    gate: Option<f64>,
) -> Result<(Model, f64, Vec<f64>, bool, usize)> {
    let (model, log, pool) = (model.0.clone(), log.0.clone(), pool(0)?);
    let options = gate.into_iter().fold(FitOptions::default().scales(scale), FitOptions::gate);
    let fit = interruptible(py, move |stop| {
        pool.install(|| minvar::fit(&model, &log.with_stop_flag(stop), options))
    })??;
    Ok((Model(fit.model), fit.log_likelihood, fit.relative_errors, fit.converged, fit.gated))
}
