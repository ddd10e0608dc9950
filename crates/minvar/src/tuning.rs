//! The options that an estimator is built from, apart from which estimator it is.

use crate::names::named;
use crate::{Backend, Error};
use minvar_conic::Settings;

/// The most rows for an estimator whose steps grow with the log.
pub(crate) const MAX_HISTORY: u64 = 5_000;
pub(crate) const MAX_HORIZON: usize = 100_000;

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

#[derive(Debug, Clone)]
pub(crate) struct Tuning {
    pub horizon: usize,
    pub backend: Backend,
    pub metric: Metric,
    pub strict: bool,
    pub penalty: Option<f64>,
    pub gate: Option<f64>,
    pub innovations: bool,
    pub settings: Settings,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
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
}

impl Tuning {
    pub fn is_native(&self) -> bool {
        matches!(self.backend, Backend::Native)
    }

    /// `soft` says whether the estimator can take a penalty.
    pub fn check(&self, soft: bool) -> Result<(), Error> {
        self.settings.check()?;
        match self.penalty {
            Some(_) if !soft => {
                Err(Error::invalid("soft constraints", "apply only to memhe and to smoothing"))
            }
            Some(penalty) if !(penalty > 0.0 && penalty.is_finite()) => {
                Err(Error::invalid("the penalty", format!("is {penalty}, but must be positive")))
            }
            _ => self.backend.check(),
        }
    }
}

/// Refuses a log that is too long for an estimator whose steps grow with it.
pub(crate) fn admit_growth(method: &'static str, steps: u64) -> Result<(), Error> {
    if steps <= MAX_HISTORY {
        return Ok(());
    }
    Err(Error::invalid(
        method,
        format!("takes at most {MAX_HISTORY} rows, as its steps grow with the log; use cmhe"),
    ))
}
