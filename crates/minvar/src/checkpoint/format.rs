//! Version 1 of the checkpoint format: a magic word, the version, [`Saved`] in postcard, and a
//! CRC-32 of all that.
//!
//! Stored files depend on these structs, field for field. Never change them: add a version
//! beside them, with a migration. They hold what an estimator knows, and none of its caches.

use crate::{ConstraintSet, Error, ModelError, System};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

const MAGIC: &[u8; 8] = b"MINVARCK";
const VERSION: u32 = 2;

/// What version 2 adds after [`Saved`], for each output of a gate.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedSensor {
    /// 0 if it agrees, up to 253 if doubted that often, 254 if believed, 255 if contradicted.
    pub standing: u8,
    pub rhythm: Option<(u32, u32)>,
    /// Belief, objectors and rows.
    pub trial: Option<(Vec<f64>, Vec<bool>, u32)>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Saved {
    /// What must be the same in the estimator that restores it: names, each with its numbers.
    pub identity: Vec<(String, Vec<f64>)>,
    pub method: String,
    pub metric: String,
    pub steps: u64,
    /// Other fields refer to these by position.
    pub systems: Vec<SavedSystem>,
    pub sets: Vec<SavedSet>,
    /// The posterior before the first stage: the mean, D, and U by columns.
    pub arrival: Vec<f64>,
    /// Oldest first.
    pub stages: Vec<SavedStage>,
    /// The dynamics and the drive, if a prediction has been made.
    pub motion: Option<(usize, Vec<f64>)>,
    pub system: usize,
    pub set: usize,
    pub time: Option<f64>,
    pub held: Option<(usize, Vec<f64>)>,
    pub status: String,
    /// Value, variance, and whether it was gated.
    pub innovations: Vec<(Option<f64>, f64, bool)>,
    pub rejections: Vec<u8>,
    /// The belief of the filter behind the innovations, laid out as `arrival`, if there is one.
    pub reference: Option<Vec<f64>>,
    /// The rows that bound last time: in the projection, and in the window.
    pub hints: [Vec<usize>; 2],
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedStage {
    pub dynamics: usize,
    pub sensors: usize,
    pub set: usize,
    pub drive: Vec<f64>,
    pub measured: Vec<f64>,
    pub posterior: Vec<f64>,
}

/// A, B, C, D, Q, R and the two offsets, each by columns.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedSystem(pub [Vec<f64>; 8]);

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct SavedSet {
    /// The lower and upper bounds, G, h, E and f.
    pub linear: [Vec<f64>; 6],
    /// Matrix, centre and radius.
    pub balls: Vec<(Vec<f64>, Vec<f64>, f64)>,
}

pub(super) fn refusal(reason: impl Into<String>) -> Error {
    Error::Checkpoint { reason: reason.into() }
}

pub(super) fn damaged() -> Error {
    refusal("it is damaged or incomplete")
}

impl Saved {
    pub fn encode(&self, sensors: &[SavedSensor]) -> Vec<u8> {
        let start = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
        let mut bytes = postcard::to_extend(&(self, sensors), start)
            .expect("lists of numbers always serialise");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<(Self, Vec<SavedSensor>), Error> {
        let rest = bytes
            .strip_prefix(MAGIC)
            .ok_or(refusal("it is damaged, or is not a minvar checkpoint"))?;
        let (version, rest) = rest.split_first_chunk().ok_or_else(damaged)?;
        let (body, checksum) = rest.split_last_chunk().ok_or_else(damaged)?;
        if crc32fast::hash(&bytes[..bytes.len() - 4]) != u32::from_le_bytes(*checksum) {
            return Err(damaged());
        }
        match u32::from_le_bytes(*version) {
            1 => {
                let saved: Self = postcard::from_bytes(body).map_err(|_| damaged())?;
                let sensor = |&standing: &u8| SavedSensor { standing, rhythm: None, trial: None };
                let sensors = saved.rejections.iter().map(sensor).collect();
                Ok((saved, sensors))
            }
            VERSION => postcard::from_bytes(body).map_err(|_| damaged()),
            other => {
                Err(refusal(format!("it has format version {other}, which needs a newer minvar")))
            }
        }
    }
}

/// The wrong number of entries gives a shape that the model layer refuses.
fn matrix(rows: usize, columns: usize, entries: &[f64]) -> DMatrix<f64> {
    match rows * columns == entries.len() {
        true => DMatrix::from_column_slice(rows, columns, entries),
        false => DMatrix::repeat(1, 1, f64::NAN),
    }
}

fn vector(entries: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(entries)
}

impl SavedSystem {
    pub const NAMES: [&str; 8] = ["A", "B", "C", "D", "Q", "R", "state_offset", "output_offset"];

    pub fn new(s: &System) -> Self {
        let [a, b, c, d, q, r] = [
            s.transition(),
            s.input(),
            s.observation(),
            s.feedthrough(),
            s.process_noise(),
            s.measurement_noise(),
        ]
        .map(|matrix| matrix.as_slice());
        Self(
            [a, b, c, d, q, r, s.state_offset().as_slice(), s.output_offset().as_slice()]
                .map(Vec::from),
        )
    }

    /// With the sizes of `like`.
    pub fn build(&self, like: &System) -> Result<System, ModelError> {
        let ([a, b, c, d, q, r, state, output], n, p, m) =
            (&self.0, like.states(), like.outputs(), like.inputs());
        System::new(matrix(n, n, a), matrix(p, n, c), matrix(n, n, q), matrix(p, p, r))?
            .with_input(matrix(n, m, b))?
            .with_feedthrough(matrix(p, m, d))?
            .with_state_offset(vector(state))?
            .with_output_offset(vector(output))
    }
}

impl SavedSet {
    pub fn new(set: &ConstraintSet) -> Self {
        let ((g, h), (e, f)) = (set.inequalities(), set.equalities());
        let linear = [
            set.lower().as_slice(),
            set.upper().as_slice(),
            g.as_slice(),
            h.as_slice(),
            e.as_slice(),
            f.as_slice(),
        ];
        let balls = set
            .balls()
            .iter()
            .map(|b| (b.matrix.as_slice().into(), b.center.as_slice().into(), b.radius));
        Self { linear: linear.map(Vec::from), balls: balls.collect() }
    }

    /// All its numbers, each list after its length.
    pub fn flat(self) -> Vec<f64> {
        let balls = self
            .balls
            .into_iter()
            .flat_map(|(matrix, center, radius)| [matrix, center, vec![radius]]);
        self.linear
            .into_iter()
            .chain(balls)
            .flat_map(|list| [vec![list.len() as f64], list])
            .flatten()
            .collect()
    }

    pub fn build(&self, d: usize) -> Result<ConstraintSet, ModelError> {
        let [lower, upper, g, h, e, f] = &self.linear;
        let linear = ConstraintSet::unconstrained(d)
            .with_bounds(vector(lower), vector(upper))?
            .with_inequalities(matrix(h.len(), d, g), vector(h))?
            .with_equalities(matrix(f.len(), d, e), vector(f))?;
        (self.balls.iter()).try_fold(linear, |set, (m, c, radius)| {
            set.with_ball(matrix(c.len(), d, m), vector(c), *radius)
        })
    }
}
