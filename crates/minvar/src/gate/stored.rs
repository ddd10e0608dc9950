//! The gate in a checkpoint.

use super::rhythm::Rhythm;
use super::trial::{Testimony, Trial};
use super::{Gate, Record, Standing};
use crate::Error;
use crate::arithmetic::{self, View};
use crate::checkpoint::layout::{SavedGate, SavedSensor, SavedStanding, SavedTrial};
use crate::checkpoint::{damaged, fill};
use minvar_kernel::Dynamic;

impl Trial {
    fn save(&self) -> SavedTrial {
        SavedTrial {
            accounts: self.accounts.each_ref().map(|belief| belief.numbers().into()),
            unmoved: self.unmoved.as_ref().map(|belief| belief.numbers().into()),
            testimonies: self
                .testimonies
                .iter()
                .map(|said| (said.heard, said.moved, said.objects))
                .collect(),
            confirmations: self.confirmations,
        }
    }

    fn restore(saved: SavedTrial, size: Dynamic, outputs: usize) -> Result<Self, Error> {
        if saved.testimonies.len() != outputs {
            return Err(damaged());
        }
        let belief = |numbers: Vec<f64>| {
            let mut belief = arithmetic::blank(size);
            fill(belief.numbers_mut(), &numbers).map(|()| belief)
        };
        let [wide, narrow] = saved.accounts.map(belief);
        let testimony = |(heard, moved, objects)| Testimony { heard, moved, objects };
        Ok(Self {
            accounts: [wide?, narrow?],
            unmoved: saved.unmoved.map(belief).transpose()?,
            testimonies: saved.testimonies.into_iter().map(testimony).collect(),
            confirmations: saved.confirmations,
        })
    }
}

impl Gate {
    pub fn save(&self) -> SavedGate {
        let sensor = |record: &Record| SavedSensor {
            standing: match record.standing {
                Standing::Agrees => SavedStanding::Counted(0),
                Standing::Doubted(count) => SavedStanding::Counted(count),
                Standing::Believed => SavedStanding::Believed,
                Standing::Contradicted => SavedStanding::Contradicted,
            },
            rhythm: record.rhythm.map(|rhythm| (rhythm.silent, rhythm.longest)),
            trial: record.trial.as_ref().map(Trial::save),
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
            record.rhythm = sensor.rhythm.map(|(silent, longest)| Rhythm { silent, longest });
            record.trial =
                sensor.trial.map(|trial| Trial::restore(trial, self.size, outputs)).transpose()?;
        }
        Ok(())
    }
}
