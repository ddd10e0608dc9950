//! A running estimator.

use crate::batch::{Flat, flat};
use crate::convert::{array, read_row, read_time};
use crate::estimate::Estimate;
use crate::model::{Model, Part, Set, System};
use crate::options::Options;
use crate::{EstimationError, MinvarError, Result};
use numpy::PyArray2;
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, TryLockError};

type Inner = Box<dyn minvar::Estimator>;

/// Threads take turns by its lock. No Python code runs while that is held, so a thread cannot meet
/// its own lock, and one that waits gives up the GIL.
#[pyclass(frozen, subclass, module = "minvar._core")]
pub struct Estimator {
    inner: Mutex<Inner>,
    /// The last process in which a thread may have held the lock without the GIL.
    process: AtomicU32,
    slow: bool,
    takes_late: bool,
    /// Whether a time would go unused, and that has had no warning yet.
    ignores_time: AtomicBool,
    /// Whether it is yet to be said that a table was read beyond its points.
    watches_tables: AtomicBool,
    /// The model's columns of deviations, or none if it names no such column.
    deviations: Vec<Option<String>>,
    outputs: Vec<String>,
    /// Whether other sensors contradicted each output at its last reading. Set under the lock.
    kept_out: Vec<AtomicBool>,
    inputs: Vec<String>,
}

type Row<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// What `step` and `update` are given.
struct Arguments<'a, 'py> {
    y: Row<'a, 'py>,
    u: Row<'a, 'py>,
    t: Row<'a, 'py>,
    output_sd: Row<'a, 'py>,
}

/// Room for y and u, which are read before the lock is taken.
type Signals = [Vec<f64>; 2];

/// Lends this thread's room, or a new one to a call that is made while a row is read.
#[inline]
fn with_signals<T>(work: impl FnOnce(&mut Signals) -> T) -> T {
    thread_local!(static SIGNALS: RefCell<Signals> = const { RefCell::new([Vec::new(), Vec::new()]) });
    SIGNALS.with(|signals| match signals.try_borrow_mut() {
        Ok(mut signals) => work(&mut signals),
        Err(_) => work(&mut Signals::default()),
    })
}

/// The step makes each text a new one, as Python shows a repeated warning only once.
#[cold]
fn warn_kept_out(py: Python<'_>, names: &[&str], step: u64) -> PyResult<()> {
    let message = format!(
        "{}: contradicted by other sensors at step {step}, and left out until it agrees again",
        names.join(", ")
    );
    warn(py, &message)
}

#[cold]
fn warn(py: Python<'_>, message: &str) -> PyResult<()> {
    py.import("warnings")?.call_method1("warn", (message, py.get_type::<PyUserWarning>()))?;
    Ok(())
}

impl Estimator {
    #[inline]
    fn lock(&self, py: Python<'_>) -> Result<MutexGuard<'_, Inner>> {
        if let Ok(guard) = self.inner.try_lock() { Ok(guard) } else { self.wait(py) }
    }

    #[cold]
    fn wait(&self, py: Python<'_>) -> Result<MutexGuard<'_, Inner>> {
        let broken = |cause| {
            Err(EstimationError::new_err(format!(
                "this estimator is in mid-step for good, as {cause}"
            ))
            .into())
        };
        let guard = match self.inner.try_lock() {
            Ok(guard) => return Ok(guard),
            Err(TryLockError::Poisoned(_)) => None,
            // Only the thread that forks lives on in the child, so the wait would never end.
            Err(_) if self.process.load(Ordering::Relaxed) != std::process::id() => {
                return broken("another thread was using it when the process forked");
            }
            Err(TryLockError::WouldBlock) => self.inner.lock_py_attached(py).ok(),
        };
        guard.map_or_else(|| broken("an earlier call broke down"), Ok)
    }

    /// The outputs whose lock-out starts with this estimate.
    #[inline]
    fn newly_kept_out(&self, estimate: &minvar::Estimate) -> Vec<&str> {
        let mut names = Vec::new();
        for ((now, before), name) in
            estimate.innovations().iter().zip(&self.kept_out).zip(&self.outputs)
        {
            if now.value.is_some() && now.contradicted != before.load(Ordering::Relaxed) {
                before.store(now.contradicted, Ordering::Relaxed);
                names.extend(now.contradicted.then_some(name.as_str()));
            }
        }
        names
    }

    #[inline]
    fn take(
        &self,
        py: Python<'_>,
        Arguments { y, u, t, output_sd }: Arguments<'_, '_>,
        onward: bool,
        signals: &mut Signals,
    ) -> Result<Estimate> {
        read_row(&mut signals[0], y, "y", &self.outputs)?;
        read_row(&mut signals[1], u, "u", &self.inputs)?;
        let t = t.map(|t| read_time(t, "t")).transpose()?;
        if t.is_some() && self.ignores_time.load(Ordering::Relaxed) {
            self.ignores_time.store(false, Ordering::Relaxed);
            warn(py, "t has no effect, as this model takes each row as one step")?;
        }
        let sd = (output_sd.is_some() || !self.deviations.is_empty()).then(|| {
            let arguments = (output_sd, y, &self.outputs, &self.deviations);
            py.import("minvar._deviations")?
                .call_method1("of_row", arguments)?
                .extract::<Vec<f64>>()
        });
        let sd = sd.transpose()?;
        let mut guard = self.lock(py)?;
        let inner = &mut **guard;
        if t.is_none()
            && inner.model().needs_times()
            && (inner.steps() == 0 || inner.model().dynamics() == minvar::Dynamics::Continuous)
        {
            return Err(MinvarError::new_err("this model needs each row's time: pass t").into());
        }
        if t.is_none() && self.takes_late {
            return Err(MinvarError::new_err("late needs each row's time: pass t").into());
        }
        if let Some(mut sd) = sd {
            sd.iter_mut()
                .zip(&signals[0])
                .filter(|pair| pair.1.is_nan())
                .for_each(|pair| *pair.0 = f64::NAN);
            inner.set_output_sd(&sd)?;
        }
        let ([y, u], t) = (&*signals, t.unwrap_or_default());
        let mut call = || {
            if onward { inner.step_at(t, y, u) } else { inner.update_at(t, y, u) }
                .map(|estimate| (Estimate::from(estimate), self.newly_kept_out(estimate)))
        };
        let estimate = if self.slow {
            self.process.store(std::process::id(), Ordering::Relaxed);
            py.detach(call)
        } else {
            call()
        };
        let (estimate, kept_out) = estimate.map_err(|error| {
            // The deviations were this row's.
            if output_sd.is_some() {
                _ = inner.set_output_sd(&vec![f64::NAN; self.outputs.len()]);
            }
            let conflict =
                matches!(error, minvar::Error::Infeasible { .. }).then(|| inner.conflict());
            crate::Failure::explained(&error, "", conflict.flatten().as_ref())
        })?;
        let is_watching = self.watches_tables.load(Ordering::Relaxed);
        let tables = if is_watching { inner.extrapolations() } else { Vec::new() };
        let step = inner.steps() - 1;
        // A warning runs Python code.
        drop(guard);
        if !kept_out.is_empty() {
            warn_kept_out(py, &kept_out, step)?;
        }
        for table in tables {
            self.watches_tables.store(false, Ordering::Relaxed);
            warn(py, &table.to_string())?;
        }
        Ok(estimate)
    }
}

#[pymethods]
impl Estimator {
    #[new]
    fn new(model: &Model, options: &Options) -> Result<Self> {
        Ok(Self {
            inner: Mutex::new(options.options.build(&model.0)?),
            process: AtomicU32::new(std::process::id()),
            slow: options.slow,
            takes_late: options.late.is_some(),
            watches_tables: AtomicBool::new(model.0.has_equations()),
            ignores_time: AtomicBool::new(options.late.is_none() && !model.0.needs_times()),
            deviations: if model.0.output_sd().iter().any(Option::is_some) {
                model.0.output_sd().into()
            } else {
                Vec::new()
            },
            outputs: model.0.output_names().into(),
            kept_out: model.0.output_names().iter().map(|_| AtomicBool::new(false)).collect(),
            inputs: model.0.input_names().into(),
        })
    }

    /// Updates with the measurement `y`, then predicts under the input `u`. Returns the update's
    /// estimate. NaN or None is a missing value. `t` is the time, for uneven steps and for `late`.
    /// `output_sd` is each reading's own deviation; by default, a `y` with names has the model's columns.
    #[pyo3(signature = (y, u = None, t = None, *, output_sd = None))]
    fn step(
        &self,
        py: Python<'_>,
        y: Row<'_, '_>,
        u: Row<'_, '_>,
        t: Row<'_, '_>,
        output_sd: Row<'_, '_>,
    ) -> Result<Estimate> {
        with_signals(|signals| self.take(py, Arguments { y, u, t, output_sd }, true, signals))
    }

    /// Takes in the measurement `y` and returns the estimate. `u` is needed only with a D matrix.
    #[pyo3(signature = (y, u = None, t = None, *, output_sd = None))]
    fn update(
        &self,
        py: Python<'_>,
        y: Row<'_, '_>,
        u: Row<'_, '_>,
        t: Row<'_, '_>,
        output_sd: Row<'_, '_>,
    ) -> Result<Estimate> {
        with_signals(|signals| self.take(py, Arguments { y, u, t, output_sd }, false, signals))
    }

    /// Moves on to the next instant under the input `u`.
    #[pyo3(signature = (u = None))]
    fn predict(&self, py: Python<'_>, u: Row<'_, '_>) -> Result<()> {
        with_signals(|[_, inputs]| {
            read_row(inputs, u, "u", &self.inputs)?;
            Ok(self.lock(py)?.predict(inputs)?)
        })
    }

    /// The last update's estimate, or None before the first.
    #[getter]
    fn estimate(&self, py: Python<'_>) -> Result<Option<Estimate>> {
        Ok(self.lock(py)?.estimate().map(Estimate::from))
    }

    /// With `lag=L`, the estimate of the row L before the last, given all rows so far, or None until
    /// there is such a row.
    #[getter]
    fn lagged(&self, py: Python<'_>) -> Result<Option<Estimate>> {
        Ok(self.lock(py)?.lagged().map(Estimate::from))
    }

    /// The estimates of the rows after the lagged one, oldest first, given all rows so far.
    fn pending(&self, py: Python<'_>) -> Result<Vec<Estimate>> {
        let mut guard = self.lock(py)?;
        let inner = &mut **guard;
        self.process.store(std::process::id(), Ordering::Relaxed);
        Ok(py.detach(move || inner.pending())?.iter().map(Estimate::from).collect())
    }

    /// The last estimate carried through the prediction after it. It need not lie in the set.
    /// With uneven times the step is not known yet, so it is the last estimate.
    #[getter]
    fn prediction(&self, py: Python<'_>) -> Result<Estimate> {
        Ok(self.lock(py)?.prediction()?.into())
    }

    /// For each output of the last update: its innovation (None if it was missing), that value's
    /// variance, and whether it was gated. Empty without `innovations=True` or a gate.
    #[getter]
    fn innovations(&self, py: Python<'_>) -> Result<Vec<(Option<f64>, f64, bool)>> {
        let inner = self.lock(py)?;
        let innovations = inner.estimate().into_iter().flat_map(|estimate| estimate.innovations());
        Ok(innovations.map(|sensor| (sensor.value, sensor.variance, sensor.gated)).collect())
    }

    /// The number of updates so far.
    #[getter]
    fn steps(&self, py: Python<'_>) -> Result<u64> {
        Ok(self.lock(py)?.steps())
    }

    /// Where the estimator has had to depart from its definition, or None.
    #[getter]
    fn notice(&self, py: Python<'_>) -> Result<Option<&'static str>> {
        Ok(self.lock(py)?.notice())
    }

    /// What could not be met, if the last update fell back or was refused as infeasible, or None.
    #[getter]
    fn conflict(&self, py: Python<'_>) -> Result<Option<String>> {
        Ok(self.lock(py)?.conflict().map(|conflict| conflict.to_string()))
    }

    /// The paper's optimal weights behind the last estimate, newest first.
    fn weights<'py>(&self, py: Python<'py>) -> Result<Vec<Bound<'py, PyArray2<f64>>>> {
        let weights = self.lock(py)?.weights()?;
        Ok(weights.iter().map(|alpha| array(py, alpha)).collect())
    }

    /// The forecast, and the number of its first row.
    fn _forecast<'py>(
        &self,
        py: Python<'py>,
        rows: usize,
        step: Row<'_, '_>,
    ) -> Result<(Flat<'py>, u64)> {
        let step = step.map(|step| read_time(step, "step")).transpose()?;
        let mut guard = self.lock(py)?;
        let inner = &mut **guard;
        self.process.store(std::process::id(), Ordering::Relaxed);
        let (ahead, first) = py.detach(move || (inner.forecast(rows, step), inner.steps()));
        drop(guard);
        Ok((flat(py, ahead?, 0), first))
    }

    fn _system(&self, py: Python<'_>) -> Result<System> {
        Ok(System(self.lock(py)?.system().clone()))
    }

    /// In one turn, so that threads that replace different parts do not undo each other.
    fn _replace(&self, py: Python<'_>, parts: Vec<Part>) -> Result<()> {
        let mut inner = self.lock(py)?;
        let system = parts.into_iter().try_fold(inner.system().clone(), Part::put_in)?;
        Ok(inner.set_system(&system)?)
    }

    fn _set_constraints(&self, py: Python<'_>, set: &Set) -> Result<()> {
        Ok(self.lock(py)?.set_constraints(&set.0)?)
    }

    fn _save(&self, py: Python<'_>) -> Result<Vec<u8>> {
        Ok(self.lock(py)?.save())
    }

    fn _restore(&self, py: Python<'_>, checkpoint: &[u8]) -> Result<()> {
        let mut inner = self.lock(py)?;
        inner.restore(checkpoint)?;
        // A lock-out that goes on has had its warning.
        if let Some(estimate) = inner.estimate() {
            self.newly_kept_out(estimate);
        }
        Ok(())
    }
}
