//! One estimate.

use crate::convert::{Matrix, Vector, array, matrix, vector};
use minvar::nalgebra::{DMatrix, DVector};
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

/// One estimate: `mean` (d,), `covariance` (d, d), `sd` (d,) and `status`, and with an interval
/// `lower` and `upper` (d,).
#[pyclass(frozen, module = "minvar")]
pub struct Estimate {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    status: &'static str,
    lower: Option<DVector<f64>>,
    upper: Option<DVector<f64>>,
}

impl From<&minvar::Estimate> for Estimate {
    fn from(estimate: &minvar::Estimate) -> Self {
        Self {
            mean: estimate.mean().clone(),
            covariance: estimate.covariance().clone(),
            status: estimate.status().name(),
            lower: estimate.lower().cloned(),
            upper: estimate.upper().cloned(),
        }
    }
}

const PREDICTED: &str = "predicted";

impl From<minvar::Gaussian> for Estimate {
    fn from(prediction: minvar::Gaussian) -> Self {
        let (mean, covariance) = (prediction.mean().clone(), prediction.covariance().clone());
        Self { mean, covariance, status: PREDICTED, lower: None, upper: None }
    }
}

#[pymethods]
impl Estimate {
    #[new]
    #[pyo3(signature = (mean, covariance, status, lower = None, upper = None))]
    fn new(
        mean: Vector<'_>,
        covariance: Matrix<'_>,
        status: &str,
        lower: Option<Vector<'_>>,
        upper: Option<Vector<'_>>,
    ) -> Self {
        let status =
            minvar::Status::ALL.iter().map(|known| known.name()).find(|known| *known == status);
        Self {
            mean: vector(&mean),
            covariance: matrix(&covariance),
            status: status.unwrap_or(PREDICTED),
            lower: lower.as_ref().map(vector),
            upper: upper.as_ref().map(vector),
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

    /// The lower end of each state's interval, or None if none was asked for.
    #[getter]
    fn lower<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.lower.as_ref().map(|lower| PyArray1::from_slice(py, lower.as_slice()))
    }

    /// The upper end, likewise.
    #[getter]
    fn upper<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.upper.as_ref().map(|upper| PyArray1::from_slice(py, upper.as_slice()))
    }

    /// "ok", "constrained", "fallback", "relaxed", "gated", "limited" or "late";
    /// "predicted" for a prediction.
    #[getter]
    fn status(&self) -> &'static str {
        self.status
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        (self.mean(py), self.covariance(py), self.status, self.lower(py), self.upper(py))
            .into_pyobject(py)
    }

    fn __repr__(&self) -> String {
        format!("Estimate(mean={:?}, status='{}')", self.mean.as_slice(), self.status)
    }
}
