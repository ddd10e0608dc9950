//! The calls that take a whole log. Each releases the GIL, and can be interrupted.

use crate::convert::{Matrix, Vector, array, matrix, vector};
use crate::model::{Model, Set, System};
use crate::options::Options;
use crate::{Failure, MinvarError, Result};
use minvar::internal::{Interval, admit_forecast};
use minvar::{Dynamics, Error, Estimates, FitOptions, Initial, Simulation, Status};
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// Does the work on another thread, while this one looks out for Ctrl-C. The work is then told
/// to stop at its next row, and is not waited for.
pub fn interruptible<T: Send + 'static>(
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
pub struct Log(pub minvar::Log);

#[pymethods]
impl Log {
    #[new]
    fn new(
        y: Matrix<'_>,
        u: Matrix<'_>,
        t: Option<Vector<'_>>,
        systems: Vec<PyRef<'_, System>>,
        sets: Vec<PyRef<'_, Set>>,
        output_sd: Option<Matrix<'_>>,
    ) -> Result<Self> {
        let mut log = minvar::Log::new(&matrix(&y)).with_inputs(&matrix(&u))?;
        if let Some(t) = t {
            log = log.with_times(vector(&t).data.into())?;
        }
        if let Some(sd) = output_sd {
            log = log.with_output_sd(&matrix(&sd))?;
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

type Numbers<'py> = Bound<'py, PyArray1<f64>>;

/// Flat means and covariances, each status's position in `STATUSES`, the lower and the upper ends
/// of the intervals, and each innovation with its deviation. What was not asked for is empty.
pub type Flat<'py> = (
    Numbers<'py>,
    Numbers<'py>,
    Bound<'py, PyArray1<u8>>,
    Numbers<'py>,
    Numbers<'py>,
    Numbers<'py>,
);

/// `sensors` is the number of innovations to give for each row. Late rows and forecasts get NaN.
pub fn flat(py: Python<'_>, estimates: Estimates, sensors: usize) -> Flat<'_> {
    let places = (0..estimates.len()).flat_map(|row| (0..sensors).map(move |sensor| (row, sensor)));
    let innovations = places.flat_map(|(row, sensor)| {
        let found = estimates.innovations(row).and_then(|all| all.get(sensor));
        found.map_or([f64::NAN; 2], |it| [it.value.unwrap_or(f64::NAN), it.variance.sqrt()])
    });
    let innovations = PyArray1::from_iter(py, innovations);
    let [lower, upper] = [Estimates::lower, Estimates::upper].map(|end| {
        let rows = (0..).map_while(|row| end(&estimates, row));
        PyArray1::from_iter(py, rows.flat_map(|row| row.data.into_slice()).copied())
    });
    let (means, covariances, statuses) = estimates.into_parts();
    let codes = statuses
        .iter()
        .map(|status| Status::ALL.iter().take_while(|known| *known != status).count() as u8);
    (
        means.into_pyarray(py),
        covariances.into_pyarray(py),
        PyArray1::from_iter(py, codes),
        lower,
        upper,
        innovations,
    )
}

/// The intervals of flat means and covariances, with a set for each row.
#[pyfunction]
pub fn intervals<'py>(
    py: Python<'py>,
    probability: f64,
    sets: Vec<PyRef<'_, Set>>,
    means: Vector<'_>,
    covariances: Vector<'_>,
    smoothed: bool,
) -> Result<[Numbers<'py>; 2]> {
    let (means, covariances) = (vector(&means), vector(&covariances));
    let d = sets.first().map_or(1, |set| set.0.states());
    let moments = means.as_slice().chunks_exact(d).zip(covariances.as_slice().chunks_exact(d * d));
    let rows = sets.iter().map(|set| &set.0).zip(moments);
    Ok(Interval::new(probability)?.of_rows(rows, smoothed).map(|ends| ends.into_pyarray(py)))
}

/// What the user should be warned of.
fn notices(estimates: &Estimates) -> impl Iterator<Item = String> {
    let conflict = estimates.conflict().map(|conflict| format!("the first fallback is {conflict}"));
    let late = estimates.statuses().iter().filter(|status| **status == Status::Late).count();
    let late = (late > 0)
        .then(|| format!("{late} rows came too late to be used, and have the status late"));
    let limited = estimates.statuses().iter().filter(|status| **status == Status::Limited).count();
    let limited = (limited > 0).then(|| {
        format!(
            "{limited} rows have the status limited, as their iterations ended before they settled"
        )
    });
    let tables = Vec::from_iter(estimates.extrapolations().iter().map(ToString::to_string));
    estimates
        .notice()
        .map(String::from)
        .into_iter()
        .chain(conflict)
        .chain(late)
        .chain(limited)
        .chain(tables)
}

/// The sensors that the gate kept out.
fn contradicted(outputs: &[String], estimates: &Estimates) -> Vec<String> {
    let sensors = outputs.iter().zip(estimates.innovation_statistics());
    sensors
        .filter_map(|(name, sensor)| Some(format!("{name}: {}", sensor.contradiction()?)))
        .collect()
}

/// The step of a forecast: with uneven times, the log's last that is positive.
fn forecast_step(model: &minvar::Model, log: &minvar::Log) -> Result<Option<f64>> {
    if model.dynamics() != Dynamics::Continuous {
        return Ok(None);
    }
    // Late rows are out of order.
    let mut times = log.times().unwrap_or_default().to_vec();
    times.sort_by(f64::total_cmp);
    let steps = times.windows(2).map(|pair| pair[1] - pair[0]);
    let refusal =
        || MinvarError::new_err("forecast takes its step from t, which needs two different times");
    Ok(Some(steps.rev().find(|step| *step > 0.0).ok_or_else(refusal)?))
}

/// The estimates of each log with their forecast, the notices of the first that has any, and the
/// sensors that were kept out of each.
#[pyfunction]
pub fn run<'py>(
    py: Python<'py>,
    model: &Model,
    options: &Options,
    logs: Vec<PyRef<'_, Log>>,
    forecast: usize,
    threads: usize,
) -> Result<(Vec<Vec<Flat<'py>>>, Vec<String>)> {
    admit_forecast(&model.0, forecast, logs.len())?;
    let outputs = model.0.output_names();
    let sensors = if options.innovations { outputs.len() } else { 0 };
    let (model, options) = (model.0.clone(), options.options.clone());
    let logs: Vec<minvar::Log> = logs.iter().map(|log| log.0.clone()).collect();
    let steps =
        logs.iter().map(|log| if forecast > 0 { forecast_step(&model, log) } else { Ok(None) });
    let (steps, many) = (steps.collect::<Result<Vec<_>>>()?, logs.len() > 1);
    let series = move |k: usize| if many { format!("series {k}, ") } else { String::new() };
    let results = interruptible(py, move |stop| -> Result<Vec<_>> {
        let one = |(k, log): (usize, minvar::Log)| -> Result<Vec<Estimates>> {
            let explain = |error, conflict: Option<_>| {
                Failure::explained(&error, &series(k), conflict.as_ref())
            };
            let mut estimator = options.build(&model)?;
            let estimates = estimator.run(&log.with_stop_flag(stop.clone())).map_err(|error| {
                let refused = matches!(&error, Error::Row { cause, .. } if matches!(**cause, Error::Infeasible { .. }));
                explain(error, refused.then(|| estimator.conflict()).flatten())
            })?;
            let ahead = (forecast > 0).then(|| estimator.forecast(forecast, steps[k]));
            let ahead = ahead.transpose().map_err(|error| explain(error, None))?;
            Ok([estimates].into_iter().chain(ahead).collect())
        };
        // Every series runs, so that the error is the first one's on any number of threads.
        let all = || logs.into_par_iter().enumerate().map(one).collect::<Vec<_>>();
        pool(if many { threads } else { 1 })?.install(all).into_iter().collect()
    })??;
    let named = |(k, parts): (usize, &Vec<Estimates>)| {
        Vec::from_iter(notices(&parts[0]).map(|notice| series(k) + &notice))
    };
    let notices = results.iter().enumerate().map(named).find(|list| !list.is_empty());
    let mut notices = notices.unwrap_or_default();
    for (k, parts) in results.iter().enumerate() {
        notices.extend(contradicted(outputs, &parts[0]).iter().map(|notice| series(k) + notice));
    }
    let flats =
        |parts: Vec<Estimates>| parts.into_iter().map(|part| flat(py, part, sensors)).collect();
    Ok((results.into_iter().map(flats).collect(), notices))
}

#[pyfunction]
pub fn smooth<'py>(
    py: Python<'py>,
    model: &Model,
    options: &Options,
    log: &Log,
) -> Result<(Flat<'py>, f64, Vec<String>)> {
    let (model, options, log) = (model.0.clone(), options.options.clone(), log.0.clone());
    let (sensors, smoothed) = interruptible(py, move |stop| -> Result<_> {
        let log = log.with_stop_flag(stop);
        let smoothed = minvar::smooth(&model, &log, &options).map_err(|error| {
            let refused = matches!(error, Error::Infeasible { .. });
            let lenient = refused
                .then(|| minvar::smooth(&model, &log, &options.strict(false)).ok())
                .flatten();
            Failure::explained(
                &error,
                "",
                lenient.as_ref().and_then(|found| found.estimates.conflict()),
            )
        })?;
        Ok((contradicted(model.output_names(), &smoothed.estimates), smoothed))
    })??;
    let notices = notices(&smoothed.estimates).chain(sensors).collect();
    Ok((flat(py, smoothed.estimates, 0), smoothed.log_likelihood, notices))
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
    inside: bool,
) -> Result<Path<'py>> {
    let (model, u) = (model.0.clone(), matrix(&u));
    let drawn = if inside { Initial::Inside } else { Initial::Prior };
    let (rows, initial) = (u.nrows(), initial.map_or(drawn, Initial::Fixed));
    let simulation = Simulation::new(seed).initial(initial).clip(clip).inputs(u);
    let (log, truth) = interruptible(py, move |_| simulation.path(&model, rows, 0))??;
    let y: Vec<f64> = (0..).map_while(|row| log.output(row)).flatten().copied().collect();
    Ok((y.into_pyarray(py), array(py, &truth), log.times().map(Vec::from)))
}

/// The model, the log-likelihood, the noises' errors, whether it converged, the gated readings, the
/// parameters' errors by name, and the sets that cannot be told apart.
type Fitted<'py> = (Model, f64, Vec<f64>, bool, usize, Bound<'py, PyDict>, Vec<Vec<String>>);

#[pyfunction]
pub fn fit<'py>(
    py: Python<'py>,
    model: &Model,
    logs: Vec<PyRef<'_, Log>>,
    scale: bool,
    gate: Option<f64>,
) -> Result<Fitted<'py>> {
    let (model, logs, pool) =
        (model.0.clone(), Vec::from_iter(logs.iter().map(|log| log.0.clone())), pool(0)?);
    let options = gate.into_iter().fold(FitOptions::default().scales(scale), FitOptions::gate);
    let fit = interruptible(py, move |stop| {
        let logs = Vec::from_iter(logs.into_iter().map(|log| log.with_stop_flag(stop.clone())));
        pool.install(|| match logs.as_slice() {
            [log] => minvar::fit(&model, log, options),
            logs => minvar::fit_many(&model, logs, options),
        })
    })??;
    let errors = fit.model.parameters().iter().zip(&fit.parameter_errors).filter(|pair| pair.0.fit);
    let errors = errors.map(|(parameter, error)| (&parameter.name, error)).into_py_dict(py)?;
    Ok((
        Model(fit.model),
        fit.log_likelihood,
        fit.relative_errors,
        fit.converged,
        fit.gated,
        errors,
        fit.inseparable,
    ))
}
