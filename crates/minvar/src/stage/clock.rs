//! From a row's time to the motion that leads to it.

use super::{History, LinearSystem, When};
use crate::{Dynamics, Error, Model, System};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub(crate) struct Clock {
    /// Whether each step's length comes from the rows' times.
    uneven: bool,
    /// Otherwise, that length.
    step: f64,
    /// Of the last update, or of the prior.
    time: Option<f64>,
    /// The rates and the input that hold from then on.
    held: Option<(System, Vec<f64>)>,
    /// The last discretisation, with its rates and its step.
    last: Option<(System, f64, Arc<LinearSystem>)>,
}

impl Clock {
    pub fn new(model: &Model) -> Self {
        let uneven = model.dynamics() == Dynamics::Continuous;
        let step = if let Dynamics::Sampled(dt) = model.dynamics() { dt } else { 1.0 };
        Self { uneven, step, time: model.prior_time(), held: None, last: None }
    }

    #[inline(always)]
    pub fn is_uneven(&self) -> bool {
        self.uneven
    }

    pub fn even_step(&self) -> f64 {
        self.step
    }

    /// Whether the motion to the next row depends on that row's time.
    #[inline(always)]
    pub fn is_asked(&self, history: &History) -> bool {
        self.uneven || (history.steps() == 0 && self.time.is_some())
    }

    /// The length of the step to a row of this time.
    pub fn interval(&self, when: When) -> Result<f64, Error> {
        if let When::After(length) = when {
            return Ok(length);
        }
        let time = when.time().ok_or_else(|| {
            Error::invalid("the time", "of each row is needed: use step_at, or a log with times")
        })?;
        let last = self.time.unwrap_or(time);
        if !time.is_finite() || time < last {
            return Err(Error::invalid("the time", format!("goes from {last} back to {time}")));
        }
        Ok(time - last)
    }

    /// Gives the draft the motion of such a step. Until an input is held, it is that of the row.
    pub fn lead(
        &mut self,
        history: &mut History,
        dt: f64,
        rates: &System,
        u: &[f64],
    ) -> Result<(), Error> {
        let size = history.size();
        if dt == 0.0 {
            history.stand_still(size);
            return Ok(());
        }
        let (rates, u) = self.held.as_ref().map_or((rates, u), |held| (&held.0, &held.1));
        let step = match self.last.take().filter(|last| last.1 == dt && last.0 == *rates) {
            Some(last) => last,
            None => (rates.clone(), dt, LinearSystem::new(size, rates.discretize(dt)?)),
        };
        let (.., dynamics) = self.last.insert(step);
        Ok(dynamics.system.drive(u, history.draft_motion(size, dynamics))?)
    }

    /// Notes the time of a row that has been taken.
    pub fn arrive(&mut self, time: Option<f64>) {
        self.time = time;
    }

    /// The rates and the input that hold until the next row.
    pub fn held(&self) -> Option<(&System, &[f64])> {
        self.held.as_ref().map(|(rates, u)| (rates, u.as_slice()))
    }

    /// Holds these rates and this input until the next row.
    pub fn hold(&mut self, rates: &System, u: &[f64]) {
        let mut input = self.held.take().map(|held| held.1).unwrap_or_default();
        u.clone_into(&mut input);
        self.held = Some((rates.clone(), input));
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::{Clock, Error};
    use crate::checkpoint::layout::SavedClock;
    use crate::stage::pools::{Gathered, Rebuilt};

    impl Clock {
        pub fn save(&self, pools: &mut Gathered) -> SavedClock {
            let held = self.held.as_ref().map(|(rates, u)| (pools.system(rates), u.clone()));
            SavedClock { time: self.time, held }
        }

        pub fn restore(&mut self, saved: SavedClock, pools: &Rebuilt) -> Result<(), Error> {
            let held = saved
                .held
                .map(|(rates, u)| Ok::<_, Error>((pools.system(rates)?.system.clone(), u)));
            (self.time, self.held) = (saved.time, held.transpose()?);
            Ok(())
        }
    }
}
