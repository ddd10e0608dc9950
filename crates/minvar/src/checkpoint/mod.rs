//! The checkpoint as a file. It knows no part of an estimator: each saves and restores itself.

pub mod frame;
pub(crate) mod layout;
pub(crate) mod pools;
mod v1;

use crate::tuning::Tuning;
use crate::{Dynamics, Error, Model};
use frame::Fault;
use layout::{Identity, Saved, SavedSet, SavedSystem};

const MAGIC: &[u8; 8] = b"MINVARCK";
const VERSION: u32 = 2;

fn refusal(reason: impl Into<String>) -> Error {
    Error::Checkpoint { reason: reason.into() }
}

pub(crate) fn damaged() -> Error {
    refusal("it is damaged or incomplete")
}

/// Copies saved numbers, which must be as many as are needed.
pub(crate) fn fill(out: &mut [f64], saved: &[f64]) -> Result<(), Error> {
    (out.len() == saved.len()).then(|| out.copy_from_slice(saved)).ok_or_else(damaged)
}

impl Saved {
    pub fn encode(&self) -> Vec<u8> {
        frame::wrap(MAGIC, VERSION, self)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let refuse = |fault| match fault {
            Fault::Foreign => refusal("it is damaged, or is not a minvar checkpoint"),
            Fault::Damaged => damaged(),
        };
        match frame::open(MAGIC, bytes).map_err(refuse)? {
            (1, body) => body.read::<v1::Version1>().map(Self::from).map_err(refuse),
            (VERSION, body) => body.read().map_err(refuse),
            (other, _) => {
                Err(refusal(format!("it has format version {other}, which needs a newer minvar")))
            }
        }
    }
}

impl Identity {
    /// `horizon` is `None` for a method that has none.
    pub fn new(model: &Model, (method, horizon): (&str, Option<usize>), tuning: &Tuning) -> Self {
        let timing = match model.dynamics() {
            Dynamics::Discrete => vec![],
            Dynamics::Continuous => vec![0.0],
            Dynamics::Sampled(dt) => vec![dt],
        };
        let others = [
            ("prior.mean", model.prior().mean().as_slice().into()),
            ("prior.covariance", model.prior().covariance().as_slice().into()),
            ("prior.time", Vec::from_iter(model.prior_time())),
            ("dynamics", timing),
            ("time_unit", vec![model.time_unit()]),
            ("constraints", SavedSet::new(model.constraints()).flat()),
            ("constraints.process_noise", SavedSet::new(model.process_noise_bounds()).flat()),
            (
                "constraints.measurement_noise",
                SavedSet::new(model.measurement_noise_bounds()).flat(),
            ),
            ("horizon", Vec::from_iter(horizon.map(|horizon| horizon as f64))),
            ("penalty", Vec::from_iter(tuning.penalty)),
            ("gate", Vec::from_iter(tuning.gate)),
        ];
        let matrices = SavedSystem::NAMES.into_iter().zip(SavedSystem::new(model.system()).0);
        let lag = (tuning.lag > 0).then(|| ("lag", vec![tuning.lag as f64]));
        let parts = matrices
            .chain(others)
            .chain(lag)
            .map(|(name, numbers)| (name.into(), numbers))
            .collect();
        Self { parts, method: method.into(), metric: tuning.metric.name().into() }
    }

    /// Refuses a saved identity that is not this one.
    pub fn admit(&self, saved: &Self) -> Result<(), Error> {
        if (&saved.method, &saved.metric) != (&self.method, &self.metric) {
            let (method, metric) = (saved.method.escape_debug(), saved.metric.escape_debug());
            return Err(refusal(format!(
                "it is from the estimator {method} with the metric {metric}"
            )));
        }
        let own = self.parts.iter().find(|part| !saved.parts.contains(part));
        match own.or_else(|| saved.parts.iter().find(|part| !self.parts.contains(part))) {
            Some((name, _)) => {
                let name = name.escape_debug();
                Err(refusal(format!("it is from another model or other options: {name} differs")))
            }
            None => Ok(()),
        }
    }
}
