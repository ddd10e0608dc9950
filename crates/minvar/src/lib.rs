//! State estimation for systems whose states have limits, with a covariance, at a Kalman
//! filter's speed. [`Method::Saturating`] suits most physical limits. [`Method::Cmhe`] is that of
//! Mishra, Chowdhary and Mehta, "Minimum variance constrained estimator" (arXiv 2101.05941).
//!
//! Describe a [`Model`], choose [`Options`], and build an [`Estimator`]:
//!
//! ```
//! use minvar::{Method, Options};
//!
//! let model = minvar::examples::reactor();
//! let mut estimator = Options::new(Method::Saturating).build(&model)?;
//! for pressure in [18.1, 20.1, 21.7] {
//!     let estimate = estimator.step(&[pressure], &[])?;
//!     assert!(estimate.mean().min() >= 0.0);
//! }
//! # Ok::<(), minvar::Error>(())
//! ```

mod analysis;
mod arithmetic;
mod backend;
mod chain;
#[cfg(feature = "serde")]
mod checkpoint;
mod conflict;
mod defaults;
mod driver;
mod error;
mod estimate;
mod estimator;
mod estimators;
pub mod examples;
mod export;
mod extrapolation;
mod faults;
#[cfg(feature = "toml")]
mod file;
mod innovation;
mod interval;
mod linearize;
mod log;
mod method;
mod model;
mod names;
mod options;
mod slabs;
mod smoother;
mod stage;
mod tuning;
mod window;

pub use analysis::check::{Finding, Report, Verdict, check};
pub use analysis::compare::{Score, compare, compare_simulated};
pub use analysis::fit::{Fit, FitOptions, fit, fit_many};
pub use analysis::likelihood::log_likelihood;
pub use analysis::simulate::{Initial, Simulation, Simulator};
pub use analysis::smooth::{Smoothed, smooth};
pub use backend::{Backend, SolverFactory};
pub use conflict::Conflict;
pub use defaults::Defaults;
pub use error::Error;
pub use estimate::{Estimate, Estimates, Status};
pub use estimator::Estimator;
pub use export::{ExportOptions, Exported, Precision, export};
pub use extrapolation::Extrapolation;
#[cfg(feature = "toml")]
pub use file::ModelFile;
pub use innovation::Innovation;
pub use log::Log;
pub use method::Method;
pub use minvar_conic as conic;
pub use minvar_formulation as formulation;
pub use minvar_model::{
    Ball, ConstraintSet, Function, Gaussian, Integration, ModelError, Point, Stage, System, Window,
    num_dual,
};
pub use minvar_solvers as solvers;
pub use model::{Dynamics, Model, Parameter};
pub use nalgebra;
pub use options::Options;
pub use tuning::Metric;

/// Shared with the command and the Python package, which are released together. Not for users.
#[doc(hidden)]
pub mod internal {
    pub use crate::analysis::memory::admit_smoothing;
    pub use crate::analysis::smooth::{Progress, smooth_watched};
    pub use crate::chain::Effort;
    #[cfg(feature = "serde")]
    pub use crate::checkpoint::frame;
    pub use crate::driver::admit_forecast;
    pub use crate::estimators::Setting;
    #[cfg(feature = "toml")]
    pub use crate::file::estimator_table;
    pub use crate::innovation::{Contradiction, InnovationStatistics, Symptom};
    pub use crate::interval::Interval;
    pub use crate::tuning::DEFAULT_HORIZON;
}
