//! `minvar._core`: the Rust library for the Python package. Names, frames and defaults are
//! handled in Python; this takes arrays of `float64`, and gives them back.

mod batch;
mod convert;
mod estimate;
mod export;
mod live;
mod logs;
mod model;
mod options;
mod spelling;
mod times;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pyo3::create_exception!(minvar, MinvarError, PyValueError, "A model, data or option was refused.");
pyo3::create_exception!(minvar, EstimationError, MinvarError, "A step could not be computed.");

/// Lets `?` carry the library's errors to Python.
struct Failure(PyErr);

type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    /// The error after a prefix, with the constraints behind it if it is an infeasibility.
    fn explained(error: &minvar::Error, prefix: &str, conflict: Option<&minvar::Conflict>) -> Self {
        let cause = conflict.map(|conflict| format!(": {conflict}")).unwrap_or_default();
        let message = format!("{prefix}{error}{cause}");
        Self(if error.is_bad_input() {
            MinvarError::new_err(message)
        } else {
            EstimationError::new_err(message)
        })
    }
}

impl From<minvar::Error> for Failure {
    fn from(error: minvar::Error) -> Self {
        Self::explained(&error, "", None)
    }
}

impl From<minvar::ModelError> for Failure {
    fn from(error: minvar::ModelError) -> Self {
        minvar::Error::from(error).into()
    }
}

impl From<minvar_logs::Error> for Failure {
    fn from(error: minvar_logs::Error) -> Self {
        Self(MinvarError::new_err(error.spelt(spelling::for_arrays)))
    }
}

impl From<PyErr> for Failure {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::batch::{Log, check, fit, intervals, run, simulate, smooth};
    #[pymodule_export]
    use super::estimate::Estimate;
    #[pymodule_export]
    use super::export::export;
    #[pymodule_export]
    use super::live::Estimator;
    #[pymodule_export]
    use super::logs::read_log;
    #[pymodule_export]
    use super::model::{Model, Set, System};
    #[pymodule_export]
    use super::options::Options;
    #[pymodule_export]
    use super::times::Clock;
    #[pymodule_export]
    use super::{EstimationError, MinvarError};
    use pyo3::prelude::*;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        // The hook is this library's own, as it has its own copy of Rust's runtime.
        minvar_logs::silence_decoders();
        module.add("LOG_KEYS", minvar_logs::Options::KEYS)?;
        module.add("USERS", super::options::users())?;
        module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
        module.add(
            "STATUSES",
            minvar::Status::ALL.iter().map(|status| status.name()).collect::<Vec<_>>(),
        )
    }
}
