//! The choices of estimator that a model can make for itself.

use crate::tuning::{MAX_HORIZON, gate_refusal, penalty_fault};
use crate::{Method, Metric, ModelError};

/// A model's own choices, which its file has under `[estimator]`. Each applies where the
/// [`Options`](crate::Options) leave it unset; `None` leaves it to the built-in default.
///
/// ```
/// use minvar::{Defaults, Method, Options, Status};
///
/// let mut defaults = Defaults::default();
/// defaults.method = Some(Method::Kf);
/// let model = minvar::examples::reactor().with_defaults(defaults)?;
/// assert_eq!(Options::default().build(&model)?.step(&[18.1], &[])?.status(), Status::Ok);
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Defaults {
    /// Which estimator to run. Smoothing does not follow it.
    pub method: Option<Method>,
    /// As [`Options::horizon`](crate::Options::horizon).
    pub horizon: Option<usize>,
    /// As [`Options::metric`](crate::Options::metric).
    pub metric: Option<Metric>,
    /// As [`Options::gate`](crate::Options::gate). [`fit`](crate::fit) follows it too.
    pub gate: Option<f64>,
    /// As [`Options::soft`](crate::Options::soft). An estimator that has no soft constraints
    /// passes over it.
    pub soft: Option<f64>,
}

impl Defaults {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        let too_long = |horizon| format!("is {horizon}, but must be at most {MAX_HORIZON}");
        let faults = [
            ("estimator.horizon", self.horizon.filter(|n| *n > MAX_HORIZON).map(too_long)),
            ("estimator.gate", self.gate.and_then(gate_refusal)),
            ("estimator.soft", self.soft.and_then(penalty_fault)),
        ];
        let first = faults.into_iter().find_map(|(name, reason)| Some((name, reason?)));
        first.map_or(Ok(()), |(name, reason)| Err(ModelError::Invalid { name, reason }))
    }
}
