//! The stages in a checkpoint.

use super::{Belief, Error, History, Row};
use crate::checkpoint::layout::{SavedHistory, SavedStage};
use crate::checkpoint::{damaged, fill};
use crate::stage::pools::{Gathered, Rebuilt};

/// More steps than any run has taken, with room left to count on.
const MAX_STEPS: u64 = 1 << 62;

impl History {
    pub fn save(&self, pools: &mut Gathered) -> SavedHistory {
        let (ages, draft) = (self.stretch(1, self.depth), self.at(0));
        let stages = ages.clone().rev().map(|age| self.at(age)).map(|stage| SavedStage {
            dynamics: pools.system(&stage.header.dynamics.system),
            sensors: pools.system(&stage.header.sensors.system),
            set: pools.set(&stage.header.set),
            drive: stage.drive.into(),
            measured: stage.measured.into(),
            posterior: stage.posterior.numbers().into(),
        });
        let flat = |Row { when, y, u }| [&[when.time().unwrap_or(f64::NAN)], y, u].concat();
        SavedHistory {
            steps: self.steps,
            arrival: self.at(ages.end).posterior.numbers().into(),
            stages: stages.collect(),
            rows: ages.rev().map(|age| flat(self.row(age))).collect(),
            motion: self
                .moved
                .then(|| (pools.system(&draft.header.dynamics.system), draft.drive.into())),
        }
    }

    /// Fills a history that is new.
    pub fn restore(&mut self, saved: &SavedHistory, pools: &Rebuilt) -> Result<(), Error> {
        let size = self.size;
        if saved.stages.len() as u64 != saved.steps.min(self.depth as u64)
            || saved.steps >= MAX_STEPS
        {
            return Err(damaged());
        }
        fill(Belief::new(size, &mut self.numbers[..]).numbers_mut(), &saved.arrival)?;
        for (k, stage) in saved.stages.iter().enumerate() {
            let row = self.row_range(0);
            match saved.rows.get(k) {
                Some(given) => fill(&mut self.numbers[row], given)?,
                None => self.numbers[row].fill(f64::NAN),
            }
            fill(self.draft_motion(size, pools.system(stage.dynamics)?), &stage.drive)?;
            fill(self.measured_mut(0), &stage.measured)?;
            fill(self.posterior_mut(size, 0).numbers_mut(), &stage.posterior)?;
            self.complete_any(0, pools.system(stage.sensors)?, pools.set(stage.set)?);
            self.commit();
        }
        (self.steps, self.moved) = (saved.steps, false);
        match &saved.motion {
            Some((dynamics, drive)) => {
                fill(self.draft_motion(size, pools.system(*dynamics)?), drive)
            }
            None => Ok(()),
        }
    }
}
