//! Version 2 of the checkpoint. Version 3 is for a model with equations or angles: it is the same,
//! followed by a list of [`SavedTangents`]. Version 4 is for an estimator that takes late rows: it is
//! [`SavedLate`], which holds a checkpoint of one of the others.
//!
//! Stored files depend on these structs, field for field. Never change them: add a version beside
//! them, with a migration. They hold what an estimator knows, and none of its caches.

use serde::{Deserialize, Serialize};

/// A belief's numbers: the mean, D, and U by columns.
type Belief = Vec<f64>;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Saved {
    pub identity: Identity,
    /// The parts refer to these by position.
    pub systems: Vec<SavedSystem>,
    pub sets: Vec<SavedSet>,
    /// The system and the set in use.
    pub plant: (usize, usize),
    pub clock: SavedClock,
    pub history: SavedHistory,
    pub gate: Option<SavedGate>,
    /// The estimator's own hints and numbers.
    pub memory: ([Vec<usize>; 2], Vec<f64>),
    pub estimate: SavedEstimate,
    pub lag: Option<SavedLag>,
}

/// What must be the same in the estimator that restores it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// Names, each with its numbers.
    pub parts: Vec<(String, Vec<f64>)>,
    pub method: String,
    pub metric: String,
}

/// A, B, C, D, Q, R and the two offsets, each by columns.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedSystem(pub [Vec<f64>; 8]);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedSet {
    /// The lower and upper bounds, G, h, E and f.
    pub linear: [Vec<f64>; 6],
    /// Matrix, centre and radius.
    pub balls: Vec<(Vec<f64>, Vec<f64>, f64)>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedClock {
    pub time: Option<f64>,
    /// The rates and the input.
    pub held: Option<(usize, Vec<f64>)>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedHistory {
    pub steps: u64,
    /// The posterior before the first stage.
    pub arrival: Belief,
    /// Oldest first.
    pub stages: Vec<SavedStage>,
    /// Each stage's row as it came: its time, y and u. Empty if they are not known.
    pub rows: Vec<Vec<f64>>,
    /// The dynamics and the drive, if a prediction has been made.
    pub motion: Option<(usize, Vec<f64>)>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedStage {
    pub dynamics: usize,
    pub sensors: usize,
    pub set: usize,
    pub drive: Vec<f64>,
    pub measured: Vec<f64>,
    pub posterior: Belief,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedGate {
    /// That of the predictive density.
    pub belief: Belief,
    pub sensors: Vec<SavedSensor>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedSensor {
    pub state: SavedSensorState,
    /// The rows since its last reading, and the most between two recent ones.
    pub rate: Option<(u32, u32)>,
    pub test: Option<SavedJumpTest>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedJumpTest {
    /// The beliefs that follow the sensor, and the one that does not.
    pub alternatives: [Belief; 2],
    pub null_belief: Option<Belief>,
    /// For each output, the readings seen, whether the last left the null, and whether it contradicts.
    pub checks: Vec<(u8, bool, bool)>,
    pub confirmations: u8,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum SavedSensorState {
    /// The outliers in a row; 0 if it agrees.
    Counted(u8),
    Accepted,
    Contradicted,
}

/// What the last posterior does not say of the last estimate.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedEstimate {
    pub status: String,
    pub innovations: Vec<SavedInnovation>,
}

/// Value, variance, and whether it was gated and contradicted.
pub(crate) type SavedInnovation = (Option<f64>, f64, bool, bool);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedLag {
    /// The last lagged estimate.
    pub estimate: (Belief, SavedEstimate),
    /// Those of the rows that wait, in a ring by their steps.
    pub innovations: Vec<SavedInnovation>,
    /// Its solver's hints and numbers.
    pub memory: ([Vec<usize>; 2], Vec<f64>),
}

/// For each stage, oldest first, and then for the draft if it has its motion.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedTangents {
    /// Its moment, and the inputs of its motion and of its sensors.
    pub origin: Vec<f64>,
    /// If they are linearised: A by rows, the factor of Q, and each row of C with its variance.
    pub dynamics: Option<Vec<f64>>,
    pub sensors: Option<Vec<f64>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedLate {
    /// A checkpoint from before the calls, and the time and the input of the last row before them.
    pub start: Vec<u8>,
    pub floor: f64,
    pub input: Vec<f64>,
    pub systems: Vec<SavedSystem>,
    pub sets: Vec<SavedSet>,
    /// In the order of time.
    pub calls: Vec<SavedCall>,
    /// The system and the set in use.
    pub plant: (usize, usize),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedCall {
    pub time: f64,
    /// Whether it updates, and whether it predicts.
    pub does: [bool; 2],
    /// y, u and the deviations.
    pub signals: [Vec<f64>; 3],
    pub plant: (usize, usize),
}
