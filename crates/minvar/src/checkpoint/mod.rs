//! The checkpoint as a file. It knows no part of an estimator: each saves and restores itself.

pub mod frame;
pub(crate) mod layout;
mod systems;
mod v1;

use crate::tuning::Tuning;
use crate::{Dynamics, Error, Integration, Model};
use frame::Fault;
use layout::{Identity, Saved, SavedLate, SavedSet, SavedSystem, SavedTangents};

const MAGIC: &[u8; 8] = b"MINVARCK";
/// The version of an estimator that takes late rows.
const LATE: u32 = 4;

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
    pub fn encode(&self, tangents: Option<Vec<SavedTangents>>) -> Vec<u8> {
        match tangents {
            None => frame::wrap(MAGIC, 2, self),
            Some(tangents) => frame::wrap(MAGIC, 3, &(self, tangents)),
        }
    }

    pub fn decode(bytes: &[u8]) -> Result<(Self, Vec<SavedTangents>), Error> {
        let refuse = |fault| match fault {
            Fault::Foreign => refusal("it is damaged, or is not a minvar checkpoint"),
            Fault::Damaged => damaged(),
        };
        match frame::open(MAGIC, bytes).map_err(refuse)? {
            (1, body) => {
                body.read::<v1::Version1>().map(|old| (old.into(), Vec::new())).map_err(refuse)
            }
            (2, body) => body.read().map(|saved| (saved, Vec::new())).map_err(refuse),
            (3, body) => body.read().map_err(refuse),
            (LATE, _) => Err(refusal("it is from another model or other options: late differs")),
            (other, _) => {
                Err(refusal(format!("it has format version {other}, which needs a newer minvar")))
            }
        }
    }
}

impl SavedLate {
    pub fn encode(&self) -> Vec<u8> {
        frame::wrap(MAGIC, LATE, self)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        match frame::open(MAGIC, bytes) {
            Ok((LATE, body)) => body.read().map_err(|_| damaged()),
            _ => Saved::decode(bytes)
                .and(Err(refusal("it is from another model or other options: late differs"))),
        }
    }
}

/// The parts of an identity that a model of matrices alone lacks. Text counts by its checksum, and
/// of a closure it is known only that there is one.
fn equations(model: &Model) -> impl Iterator<Item = (&'static str, Vec<f64>)> {
    let (equations, written) = (&model.equations, &model.equations.written);
    let sum = |texts: &mut dyn Iterator<Item = &String>| {
        let mut hasher = crc32fast::Hasher::new();
        texts.for_each(|text| {
            [text.as_bytes(), &[0xff]].iter().for_each(|bytes| hasher.update(bytes))
        });
        vec![f64::from(hasher.finalize())]
    };
    let half = |function: &Option<_>, texts: &[String]| {
        if function.is_some() { sum(&mut texts.iter()) } else { Vec::new() }
    };
    let mut definitions = written.definitions.iter().flat_map(|(name, text)| [name, text]);
    let angles = [&equations.state_angles, &equations.output_angles].map(|angles| {
        angles.0.iter().flat_map(|&(i, turn)| [i as f64, turn.low, turn.high]).chain([-1.0])
    });
    let integration = match equations.integration {
        Integration::Tolerance(tolerance) => tolerance,
        Integration::Steps(steps) => steps.into(),
        _ => 0.0,
    };
    let parts = [
        ("transition", half(&equations.transition, &written.transition)),
        ("observation", half(&equations.observation, &written.observation)),
        ("definitions", sum(&mut definitions)),
        ("parameters", equations.values()),
        ("tables", written.tables.iter().flat_map(|table| table.1.parts().concat()).collect()),
        ("integration", vec![integration]),
        ("wrap", angles.into_iter().flatten().collect()),
    ];
    parts.into_iter().filter(|_| model.needs_linearizing())
}

impl Identity {
    /// `horizon` is `None` for a method that has none.
    pub fn new(model: &Model, method: &str, horizon: Option<usize>, tuning: &Tuning) -> Self {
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
            .chain(tuning.late.map(|span| ("late", vec![span])))
            .chain(equations(model))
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
