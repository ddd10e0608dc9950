//! Choosing and building an estimator.

use crate::filter::Filter;
use crate::{Backend, Error, Estimates, Estimator, Log, Model};
use minvar_conic::Settings;
use rayon::prelude::*;
use std::time::Duration;

/// Gives an enum its names: `ALL`, `name`, `Display` and `FromStr`.
macro_rules! named {
    ($kind:ident, $what:literal, $($variant:ident = $name:literal),*) => {
        impl $kind {
            /// Every choice that has a name.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name on the command line and in Python.
            pub fn name(&self) -> &'static str {
                #[allow(unreachable_patterns)]
                match self {
                    $(Self::$variant => $name,)*
                    _ => "custom",
                }
            }
        }

        impl std::fmt::Display for $kind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $kind {
            type Err = crate::Error;

            fn from_str(text: &str) -> Result<Self, crate::Error> {
                let found = Self::ALL.iter().find(|choice| choice.name().eq_ignore_ascii_case(text));
                found.cloned().ok_or_else(|| {
                    let reason = format!("{text:?} is unknown; choose from {}", [$($name),*].join(", "));
                    crate::Error::invalid($what, reason)
                })
            }
        }
    };
}
pub(crate) use named;

/// Which estimator to run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Method {
    /// The Kalman filter. Ignores the constraints.
    Kf,
    /// The paper's full information estimator. Equal to `Kf`, and keeps the whole log.
    Fie,
    /// The paper's moving horizon estimator. Equal to `Kf`.
    Mhe,
    /// The paper's constrained full information estimator. Keeps the whole log, and a step's
    /// cost grows with the square of its length.
    Cfie,
    /// The paper's constrained moving horizon estimator.
    #[default]
    Cmhe,
    /// Minimum-energy moving horizon estimation: the most likely trajectory whose every state is
    /// in the set. Its covariance is that of a Kalman filter beside it.
    Memhe,
    /// A Kalman filter whose posterior is cut to the set, and replaced by its moments, at each
    /// step. It takes no balls. It pushes estimates inward, so it misleads when the truth rests
    /// on the boundary, or when Q is so small that the same cut is counted step after step.
    Truncated,
}
named!(
    Method,
    "the estimator",
    Kf = "kf",
    Fie = "fie",
    Mhe = "mhe",
    Cfie = "cfie",
    Cmhe = "cmhe",
    Memhe = "memhe",
    Truncated = "truncated"
);

impl Method {
    /// Whether its estimates respect the constraints.
    pub fn is_constrained(self) -> bool {
        !matches!(self, Self::Kf | Self::Fie | Self::Mhe)
    }
}

/// What "nearest" means when `cmhe` or `cfie` moves an estimate into the set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Metric {
    /// The paper's cost `tr Σ`. It depends on the states' units.
    #[default]
    Euclidean,
    /// The cost `tr(P⁻¹ Σ)`, for the unconstrained covariance P. It does not depend on the
    /// units, and moves correlated states together.
    Covariance,
}
named!(Metric, "the metric", Euclidean = "euclidean", Covariance = "covariance");

/// The choices that make an estimator. Values are checked by [`build`](Self::build).
///
/// ```
/// use minvar::{Method, Metric, Options};
///
/// let model = minvar::examples::reactor();
/// let mut estimator = Options::new(Method::Cmhe).horizon(4).metric(Metric::Covariance).build(&model)?;
/// assert!(estimator.step(&[18.1], &[])?.mean().min() >= 0.0);
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Options {
    pub(crate) method: Method,
    pub(crate) horizon: usize,
    pub(crate) backend: Backend,
    pub(crate) metric: Metric,
    pub(crate) strict: bool,
    pub(crate) penalty: Option<f64>,
    pub(crate) gate: Option<f64>,
    pub(crate) innovations: bool,
    pub(crate) settings: Settings,
}

impl Default for Options {
    fn default() -> Self {
        Self::new(Method::default())
    }
}

impl Options {
    /// The longest horizon.
    pub const MAX_HORIZON: usize = 100_000;
    /// The most rows that `cfie` takes, and `fie` on a general solver.
    pub const MAX_HISTORY: u64 = 5_000;

    /// This method, with horizon 10, the native backend and the Euclidean metric.
    pub fn new(method: Method) -> Self {
        Self {
            method,
            horizon: 10,
            backend: Backend::Native,
            metric: Metric::Euclidean,
            strict: false,
            penalty: None,
            gate: None,
            innovations: false,
            settings: Settings::default(),
        }
    }

    /// A horizon of N is a window of N + 1 measurements. Only `mhe`, `cmhe` and `memhe` have one.
    pub fn horizon(self, horizon: usize) -> Self {
        Self { horizon, ..self }
    }

    /// What solves the window's program. `kf` and `truncated` have none, and ignore this.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// The metric of `cmhe` and `cfie`.
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric, ..self }
    }

    /// Makes an infeasible window an error, rather than a
    /// [`Status::Fallback`](crate::Status::Fallback).
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// Makes the constraints of `memhe` and of smoothing soft: breaking one by `s` costs
    /// `penalty · s²`, beside an energy in which one standard deviation of noise costs 1.
    pub fn soft(self, penalty: f64) -> Self {
        Self { penalty: Some(penalty), ..self }
    }

    /// Treats a measurement as missing if its innovation is outside the interval that holds this
    /// `probability`, such as 0.999. After five such in a row a sensor is believed again, so
    /// that the estimate follows a real step. One that another sensor contradicts stays out
    /// instead, until it agrees again.
    pub fn gate(self, probability: f64) -> Self {
        Self { gate: Some(probability), ..self }
    }

    /// Has each estimate carry its [innovations](crate::Estimate::innovations).
    pub fn innovations(self, innovations: bool) -> Self {
        Self { innovations, ..self }
    }

    /// A general solver's tolerance.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.settings.tolerance = Some(tolerance);
        self
    }

    /// The most iterations of a general solver in one solve.
    pub fn max_iterations(mut self, iterations: u32) -> Self {
        self.settings.max_iterations = Some(iterations);
        self
    }

    /// The most time of a general solver in one solve.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.settings.time_limit = Some(limit);
        self
    }

    /// Sets a general solver up anew at each step. That is slower, but then a restored estimator
    /// repeats an unbroken run to the last bit, as the native backend always does.
    pub fn cold_start(mut self, cold: bool) -> Self {
        self.settings.cold_start = cold;
        self
    }

    /// An estimator that holds the model's prior, and waits for the first measurement.
    pub fn build(&self, model: &Model) -> Result<Box<dyn Estimator>, Error> {
        Ok(Box::new(Filter::new(model, self)?))
    }

    /// Runs one estimator on each log, across the threads of the current rayon pool. The results
    /// are in the logs' order, and do not depend on the number of threads.
    pub fn run_many(&self, model: &Model, logs: &[Log]) -> Vec<Result<Estimates, Error>> {
        logs.par_iter().map(|log| self.build(model)?.run(log)).collect()
    }
}
