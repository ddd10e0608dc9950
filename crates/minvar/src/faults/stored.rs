//! The gate in a checkpoint.

use super::jump_test::{CrossCheck, JumpTest};
use super::reading_rate::ReadingRate;
use super::{Gate, Record, SensorState};
use crate::Error;
use crate::arithmetic;
use crate::checkpoint::layout::{SavedJumpTest, SavedSensor, SavedSensorState};
use crate::checkpoint::{damaged, fill};
use minvar_kernel::Dynamic;

impl JumpTest {
    fn save(&self) -> SavedJumpTest {
        SavedJumpTest {
            alternatives: self.alternatives.each_ref().map(|belief| belief.numbers().into()),
            null_belief: self.null_belief.as_ref().map(|belief| belief.numbers().into()),
            checks: self
                .checks
                .iter()
                .map(|check| (check.readings_seen, check.left_null, check.contradicts))
                .collect(),
            confirmations: self.confirmations,
        }
    }

    fn restore(saved: SavedJumpTest, size: Dynamic, outputs: usize) -> Result<Self, Error> {
        if saved.checks.len() != outputs {
            return Err(damaged());
        }
        let belief = |numbers: Vec<f64>| {
            let mut belief = arithmetic::blank(size);
            fill(belief.numbers_mut(), &numbers).map(|()| belief)
        };
        let [wide, narrow] = saved.alternatives.map(belief);
        let check = |(readings_seen, left_null, contradicts)| CrossCheck {
            readings_seen,
            left_null,
            contradicts,
        };
        Ok(Self {
            alternatives: [wide?, narrow?],
            null_belief: saved.null_belief.map(belief).transpose()?,
            checks: saved.checks.into_iter().map(check).collect(),
            confirmations: saved.confirmations,
        })
    }
}

impl Gate {
    pub fn save(&self) -> Vec<SavedSensor> {
        let sensor = |record: &Record| SavedSensor {
            state: match record.state {
                SensorState::Consistent => SavedSensorState::Counted(0),
                SensorState::Suspect(count) => SavedSensorState::Counted(count),
                SensorState::Accepted => SavedSensorState::Accepted,
                SensorState::Contradicted => SavedSensorState::Contradicted,
            },
            rate: record.rate.map(|rate| (rate.silent, rate.longest)),
            test: record.test.as_ref().map(JumpTest::save),
        };
        self.records.iter().map(sensor).collect()
    }

    pub fn restore(&mut self, saved: Vec<SavedSensor>) -> Result<(), Error> {
        let outputs = self.records.len();
        for (record, sensor) in self.records.iter_mut().zip(saved) {
            record.state = match sensor.state {
                SavedSensorState::Counted(0) => SensorState::Consistent,
                SavedSensorState::Counted(count) => SensorState::Suspect(count),
                SavedSensorState::Accepted => SensorState::Accepted,
                SavedSensorState::Contradicted => SensorState::Contradicted,
            };
            record.rate = sensor.rate.map(|(silent, longest)| ReadingRate { silent, longest });
            record.test = sensor
                .test
                .map(|test| JumpTest::restore(test, self.spare.size(), outputs))
                .transpose()?;
        }
        Ok(())
    }
}
