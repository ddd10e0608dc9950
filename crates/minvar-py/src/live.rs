//! A running estimator.

use crate::Result;
use crate::convert::{Matrix, Vector, array, matrix, read_row, read_time, vector};
use crate::model::{Model, Set, System};
use minvar::nalgebra::{DMatrix, DVector};
use minvar::{Backend, Method};
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::sync::{Mutex, PoisonError};

#[pyclass(frozen, module = "minvar._core")]
pub struct Options {
    pub options: minvar::Options,
    /// Whether a step is long enough to be worth releasing the GIL.
    slow: bool,
}

#[pymethods]
impl Options {
    #[new]
    fn new(
        names: [String; 3],
        horizon: usize,
        switches: [bool; 2],
        numbers: [Option<f64>; 4],
        max_iterations: Option<u32>,
    ) -> Result<Self> {
        let ([estimator, backend, metric], [gate, soft, tolerance, time_limit]) = (names, numbers);
        let (method, backend): (Method, Backend) = (estimator.parse()?, backend.parse()?);
        let slow =
            !matches!(backend, Backend::Native) || matches!(method, Method::Cfie | Method::Memhe);
        let options = minvar::Options::new(method)
            .horizon(horizon)
            .backend(backend)
            .metric(metric.parse()?)
            .strict(switches[0])
            .innovations(switches[1]);
        let options = gate.into_iter().fold(options, minvar::Options::gate);
        let options = soft.into_iter().fold(options, minvar::Options::soft);
        let options = tolerance.into_iter().fold(options, minvar::Options::tolerance);
        // A limit that is not positive becomes zero, which the library refuses.
        let time_limit = time_limit
            .map(|seconds| std::time::Duration::try_from_secs_f64(seconds).unwrap_or_default());
        let options = time_limit.into_iter().fold(options, minvar::Options::time_limit);
        Ok(Self {
            options: max_iterations.into_iter().fold(options, minvar::Options::max_iterations),
            slow,
        })
    }
}

/// One estimate: `mean` (d,), `covariance` (d, d), `sd` (d,) and `status`.
#[pyclass(frozen, module = "minvar")]
pub struct Estimate {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    status: &'static str,
}

impl From<&minvar::Estimate> for Estimate {
    fn from(estimate: &minvar::Estimate) -> Self {
        Self {
            mean: estimate.mean().clone(),
            covariance: estimate.covariance().clone(),
            status: estimate.status().name(),
        }
    }
}

const PREDICTED: &str = "predicted";

#[pymethods]
impl Estimate {
    #[new]
    fn new(mean: Vector<'_>, covariance: Matrix<'_>, status: &str) -> Self {
        let status =
            minvar::Status::ALL.iter().map(|known| known.name()).find(|known| *known == status);
        Self {
            mean: vector(&mean),
            covariance: matrix(&covariance),
            status: status.unwrap_or(PREDICTED),
        }
    }

    /// The estimate of the state.
    #[getter]
    fn mean<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.mean.as_slice())
    }

    /// The covariance of its error.
    #[getter]
    fn covariance<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        array(py, &self.covariance)
    }

    /// Each state's standard deviation.
    #[getter]
    fn sd<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(
            py,
            self.covariance.iter().step_by(self.mean.len() + 1).map(|variance| variance.sqrt()),
        )
    }

    /// "ok", "constrained", "fallback", "relaxed" or "gated"; "predicted" for a prediction.
    #[getter]
    fn status(&self) -> &'static str {
        self.status
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        (self.mean(py), self.covariance(py), self.status).into_pyobject(py)
    }

    fn __repr__(&self) -> String {
        format!("Estimate(mean={:?}, status='{}')", self.mean.as_slice(), self.status)
    }
}

#[pyclass(subclass, module = "minvar._core")]
pub struct Estimator {
    /// Never locked: Python's own borrow check gives exclusive access. It makes the class `Sync`.
    inner: Mutex<Box<dyn minvar::Estimator>>,
    slow: bool,
    y: Vec<f64>,
    u: Vec<f64>,
}

type Row<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

impl Estimator {
    fn inner(&mut self) -> &mut dyn minvar::Estimator {
        self.inner.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut()
    }

    fn take(
        &mut self,
        py: Python<'_>,
        (y, u): (Row<'_, '_>, Row<'_, '_>),
        t: Row<'_, '_>,
        onward: bool,
    ) -> Result<Estimate> {
        let inner = self.inner.get_mut().unwrap_or_else(PoisonError::into_inner);
        read_row(&mut self.y, y, "y", inner.model().output_names())?;
        read_row(&mut self.u, u, "u", inner.model().input_names())?;
        let t = t.map(read_time).transpose()?;
        if t.is_none()
            && inner.model().needs_times()
            && (inner.steps() == 0 || inner.model().dynamics() == minvar::Dynamics::Continuous)
        {
            return Err(
                crate::MinvarError::new_err("this model needs each row's time: pass t").into()
            );
        }
        let (y, u, t) = (&self.y, &self.u, t.unwrap_or_default());
        let mut call = || {
            if onward { inner.step_at(t, y, u) } else { inner.update_at(t, y, u) }
                .map(Estimate::from)
        };
        Ok(if self.slow { py.detach(call) } else { call() }?)
    }
}

#[pymethods]
impl Estimator {
    #[new]
    fn new(model: &Model, options: &Options) -> Result<Self> {
        let inner = Mutex::new(options.options.build(&model.0)?);
        Ok(Self { inner, slow: options.slow, y: Vec::new(), u: Vec::new() })
    }

    /// Updates with the measurement `y`, then predicts under the input `u`. Returns the update's
    /// estimate. NaN or None is a missing value. `t` is the time, for uneven steps.
    #[pyo3(signature = (y, u = None, t = None))]
    fn step(
        &mut self,
        py: Python<'_>,
        y: Row<'_, '_>,
        u: Row<'_, '_>,
        t: Row<'_, '_>,
    ) -> Result<Estimate> {
        self.take(py, (y, u), t, true)
    }

    /// Takes in the measurement `y` and returns the estimate. `u` is needed only with a D matrix.
    #[pyo3(signature = (y, u = None, t = None))]
    fn update(
        &mut self,
        py: Python<'_>,
        y: Row<'_, '_>,
        u: Row<'_, '_>,
        t: Row<'_, '_>,
    ) -> Result<Estimate> {
        self.take(py, (y, u), t, false)
    }

    /// Moves on to the next instant under the input `u`.
    #[pyo3(signature = (u = None))]
    fn predict(&mut self, u: Row<'_, '_>) -> Result<()> {
        let inner = self.inner.get_mut().unwrap_or_else(PoisonError::into_inner);
        read_row(&mut self.u, u, "u", inner.model().input_names())?;
        Ok(inner.predict(&self.u)?)
    }

    /// The last update's estimate, or None before the first.
    #[getter]
    fn estimate(&mut self) -> Option<Estimate> {
        self.inner().estimate().map(Estimate::from)
    }

    /// The last estimate carried through the prediction after it. It need not lie in the set.
    /// With uneven times the step is not known yet, so it is the last estimate.
    #[getter]
    fn prediction(&mut self) -> Result<Estimate> {
        let prediction = self.inner().prediction()?;
        Ok(Estimate {
            mean: prediction.mean().clone(),
            covariance: prediction.covariance().clone(),
            status: PREDICTED,
        })
    }

    /// For each output of the last update: its innovation (None if it was missing), that value's
    /// variance, and whether it was gated. Empty without `innovations=True` or a gate.
    #[getter]
    fn innovations(&mut self) -> Vec<(Option<f64>, f64, bool)> {
        let innovations =
            self.inner().estimate().into_iter().flat_map(|estimate| estimate.innovations());
        innovations.map(|sensor| (sensor.value, sensor.variance, sensor.gated)).collect()
    }

    /// The number of updates so far.
    #[getter]
    fn steps(&mut self) -> u64 {
        self.inner().steps()
    }

    /// Where the estimator has had to depart from its definition, or None.
    #[getter]
    fn notice(&mut self) -> Option<&'static str> {
        self.inner().notice()
    }

    /// The paper's optimal weights behind the last estimate, newest first.
    fn weights<'py>(&mut self, py: Python<'py>) -> Result<Vec<Bound<'py, PyArray2<f64>>>> {
        Ok(self.inner().weights()?.iter().map(|alpha| array(py, alpha)).collect())
    }

    fn _system(&mut self) -> System {
        System(self.inner().system().clone())
    }

    fn _set_system(&mut self, system: &System) -> Result<()> {
        Ok(self.inner().set_system(&system.0)?)
    }

    fn _set_constraints(&mut self, set: &Set) -> Result<()> {
        Ok(self.inner().set_constraints(&set.0)?)
    }

    fn _save(&mut self) -> Vec<u8> {
        self.inner().save()
    }

    fn _restore(&mut self, checkpoint: &[u8]) -> Result<()> {
        Ok(self.inner().restore(checkpoint)?)
    }
}
