//! Version 1 of the checkpoint, and its migration. Stored files depend on this struct, field for
//! field, and on those that it shares with the present layout.

use super::layout::{
    Identity, Saved, SavedClock, SavedEstimate, SavedGate, SavedHistory, SavedSensor,
    SavedSensorState, SavedSet, SavedStage, SavedSystem,
};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
pub(super) struct Version1 {
    identity: Identity,
    steps: u64,
    systems: Vec<SavedSystem>,
    sets: Vec<SavedSet>,
    arrival: Vec<f64>,
    stages: Vec<SavedStage>,
    motion: Option<(usize, Vec<f64>)>,
    plant: (usize, usize),
    clock: SavedClock,
    status: String,
    innovations: Vec<(Option<f64>, f64, bool)>,
    /// For each output, the outliers in a row.
    rejections: Vec<u8>,
    /// The belief of the filter behind the innovations, if there is one.
    reference: Option<Vec<f64>>,
    hints: [Vec<usize>; 2],
}

impl From<Version1> for Saved {
    /// Version 1 knew neither the rows as they came, nor any sensor's test. A sensor that was in
    /// doubt starts its test at its next reading.
    fn from(old: Version1) -> Self {
        let Version1 {
            identity, steps, systems, sets, arrival, stages, motion, plant, clock, ..
        } = old;
        let sensor =
            |count| SavedSensor { state: SavedSensorState::Counted(count), rate: None, test: None };
        let sensors = old.rejections.into_iter().map(sensor).collect();
        let innovations = old
            .innovations
            .into_iter()
            .map(|(value, variance, gated)| (value, variance, gated, false));
        Self {
            identity,
            systems,
            sets,
            plant,
            clock,
            history: SavedHistory { steps, arrival, stages, rows: Vec::new(), motion },
            gate: old.reference.map(|belief| SavedGate { belief, sensors }),
            memory: (old.hints, Vec::new()),
            estimate: SavedEstimate { status: old.status, innovations: innovations.collect() },
            lag: None,
        }
    }
}
