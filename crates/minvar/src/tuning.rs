//! The options that an estimator is built from, apart from which estimator it is.

use crate::names::named;
use crate::{Backend, Error};
use minvar_conic::Settings;

/// The most rows for an estimator whose steps grow with the log.
pub(crate) const MAX_HISTORY: u64 = 5_000;
/// The horizon where neither the options nor the model have one.
pub const DEFAULT_HORIZON: usize = 10;
pub(crate) const MAX_HORIZON: usize = 100_000;

/// What "nearest" means when `cmhe` or `cfie` moves an estimate into the set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Metric {
    /// The paper's cost `tr Σ`. It depends on the states' units.
    #[default]
    Euclidean,
    /// The cost `tr(P⁻¹ Σ)`, for the unconstrained covariance P. It does not depend on the
    /// units, and moves correlated states together: nearest is by the Mahalanobis distance.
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
    /// Whether each row's evidence is wanted.
    pub likelihood: bool,
    pub interval: Option<f64>,
    pub lag: usize,
    /// The span by which a row may be late.
    pub late: Option<f64>,
    pub settings: Settings,
    /// Whether the native solver tries its active-set method first.
    pub uses_active_set: bool,
    pub iterations: Option<u32>,
    /// Whether equations are evaluated only inside the set, even by an estimator that ignores it.
    pub inside: bool,
    /// Whether every stage is kept, whatever the estimator looks at.
    pub keeping: bool,
    /// An iterated update acts as if the outputs were rounded by this share of their terms, toward
    /// settling or if negative away from it. Export sees by that what a precision would change.
    pub rounding: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            horizon: DEFAULT_HORIZON,
            backend: Backend::Native,
            metric: Metric::Euclidean,
            strict: false,
            penalty: None,
            gate: None,
            innovations: false,
            likelihood: false,
            interval: None,
            lag: 0,
            late: None,
            settings: Settings::default(),
            uses_active_set: true,
            iterations: None,
            inside: false,
            keeping: false,
            rounding: 0.0,
        }
    }
}

impl Tuning {
    pub fn is_native(&self) -> bool {
        matches!(self.backend, Backend::Native)
    }

    /// Whether estimates carry their innovations.
    pub fn has_innovations(&self) -> bool {
        self.innovations || self.gate.is_some()
    }

    /// Whether anything uses the predictive density.
    pub fn needs_density(&self) -> bool {
        self.has_innovations() || self.likelihood
    }

    /// `soft` says whether the estimator can take a penalty.
    pub fn check(&self, soft: bool) -> Result<(), Error> {
        self.settings.check()?;
        if self.iterations == Some(0) {
            return Err(Error::invalid("the number of iterations", "is 0, but must be at least 1"));
        }
        match self.penalty {
            Some(_) if !soft => {
                Err(Error::invalid("soft constraints", "apply only to memhe and to smoothing"))
            }
            Some(penalty) if let Some(reason) = penalty_fault(penalty) => {
                Err(Error::invalid("the penalty", reason))
            }
            _ => self.backend.check(),
        }
    }
}

/// What is wrong with a penalty, if anything.
pub(crate) fn penalty_fault(penalty: f64) -> Option<String> {
    (!(penalty > 0.0 && penalty.is_finite())).then(|| format!("is {penalty}, but must be positive"))
}

/// What is wrong with a gate's probability, if anything.
pub(crate) fn gate_refusal(probability: f64) -> Option<String> {
    (!(probability > 0.5 && probability < 1.0)).then(|| {
        format!(
            "is {probability}, but must be between 0.5 and 1: it is the share of good \
             measurements that pass, such as 0.999"
        )
    })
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
