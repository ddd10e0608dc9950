//! The gate in a checkpoint.

use super::trial::Trial;
use super::{Gate, Record, Standing};
use crate::Error;
use crate::arithmetic::{self, View};
use crate::checkpoint::layout::{SavedGate, SavedSensor, SavedStanding};
use crate::checkpoint::{damaged, fill};

impl Gate {
    pub fn save(&self) -> SavedGate {
        let sensor = |record: &Record| SavedSensor {
            standing: match record.standing {
                Standing::Agrees => SavedStanding::Counted(0),
                Standing::Doubted(count) => SavedStanding::Counted(count),
                Standing::Believed => SavedStanding::Believed,
                Standing::Contradicted => SavedStanding::Contradicted,
            },
            rhythm: record.rhythm,
            trial: (record.trial.as_ref())
                .map(|t| (t.belief.numbers().into(), t.objectors.clone(), t.rows)),
        };
        SavedGate {
            belief: self.belief.numbers().into(),
            sensors: self.records.iter().map(sensor).collect(),
        }
    }

    /// A run that kept no innovations saved no gate. Its filter then starts from the last estimate.
    pub fn restore(&mut self, saved: Option<SavedGate>, posterior: View<'_>) -> Result<(), Error> {
        let Some(saved) = saved else {
            self.belief.assign(posterior);
            return Ok(());
        };
        fill(self.belief.numbers_mut(), &saved.belief)?;
        let outputs = self.records.len();
        for (record, sensor) in self.records.iter_mut().zip(saved.sensors) {
            record.standing = match sensor.standing {
                SavedStanding::Counted(0) => Standing::Agrees,
                SavedStanding::Counted(count) => Standing::Doubted(count),
                SavedStanding::Believed => Standing::Believed,
                SavedStanding::Contradicted => Standing::Contradicted,
            };
            record.rhythm = sensor.rhythm;
            if let Some((numbers, objectors, rows)) = sensor.trial {
                let mut belief = arithmetic::blank(self.size);
                fill(belief.numbers_mut(), &numbers)?;
                let objectors =
                    Some(objectors).filter(|list| list.len() == outputs).ok_or_else(damaged)?;
                record.trial = Some(Trial { belief, objectors, rows });
            }
        }
        Ok(())
    }
}
