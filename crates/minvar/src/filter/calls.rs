//! A filter, as users call it.

use super::{Filter, prepare};
use crate::arithmetic;
use crate::chain::Effort;
use crate::estimator::Sealed;
use crate::{Conflict, Error, Estimate, Estimates, Estimator, Extrapolation, Log, Model, Status};
use minvar_model::internal::check_length;
use minvar_model::{ConstraintSet, Gaussian, System};
use nalgebra::DMatrix;

impl Sealed for Filter {}

impl Estimator for Filter {
    fn update(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(None, y, u, false)
    }

    fn update_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(Some(time), y, u, false)
    }

    fn predict(&mut self, u: &[f64]) -> Result<(), Error> {
        self.check_input(&[], u)?;
        if self.clock.is_uneven() {
            self.predict_nonlinear(u)?;
            self.clock.hold(&self.source, u);
        } else if self.history.has_motion() {
            // The deviations wait for a reading.
            let waiting = std::mem::take(&mut self.output_sd);
            let skipped =
                self.take(None, &vec![f64::NAN; self.source.outputs()], u, true).map(|_| ());
            self.plain &= waiting.is_empty();
            self.output_sd = waiting;
            skipped?;
        } else if self.nonlinear.is_some() {
            self.predict_nonlinear(u)?;
        } else {
            let size = self.history.size();
            self.system.system.drive(u, self.history.draft_motion(size, &self.system))?;
        }
        self.history.note_input(1, u);
        Ok(())
    }

    fn step(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(None, y, u, true)
    }

    fn step_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(Some(time), y, u, true)
    }

    fn step_row(&mut self, log: &Log, row: usize) -> Result<&Estimate, Error> {
        self.take_row(log, row).map_err(|cause| Error::Row { row, cause: Box::new(cause) })?;
        Ok(self.latest())
    }

    fn run(&mut self, log: &Log) -> Result<Estimates, Error> {
        self.algorithm.admit_steps(self.history.steps() + log.len() as u64)?;
        let mut estimates = Estimates::with_capacity(self.source.states(), log.len())
            .keeping_innovations(self.tuning.innovations);
        let mut explained = false;
        let mut report = |this: &Self, estimate: &Estimate| {
            estimates.push(estimate);
            if estimate.status == Status::Fallback && !std::mem::replace(&mut explained, true) {
                estimates.conflict = this.conflict();
            }
        };
        for row in 0..log.len() {
            self.step_row(log, row)?;
            if let Some(estimate) = self.lagged().filter(|_| row >= self.tuning.lag) {
                report(self, estimate);
            }
        }
        let pending = self.pending()?;
        pending[pending.len().saturating_sub(log.len())..].iter().for_each(|row| report(self, row));
        (estimates.notice, estimates.extrapolations) = (self.notice(), self.extrapolations());
        Ok(estimates)
    }

    fn set_system(&mut self, system: &System) -> Result<(), Error> {
        if *system != self.source {
            self.model.check_system(system)?;
            self.system = prepare(&self.model, system)?;
            self.source = system.clone();
        }
        Ok(())
    }

    fn set_constraints(&mut self, constraints: &ConstraintSet) -> Result<(), Error> {
        if *constraints != self.set {
            check_length("constraints", constraints.states(), self.source.states(), "state")?;
            self.admit(constraints)?;
            self.set = constraints.clone();
        }
        Ok(())
    }

    fn set_output_sd(&mut self, sd: &[f64]) -> Result<(), Error> {
        super::deviations::check(sd, self.source.outputs())?;
        (self.output_sd, self.plain) = (sd.into(), false);
        Ok(())
    }

    fn system(&self) -> &System {
        &self.source
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn steps(&self) -> u64 {
        self.history.steps()
    }

    fn estimate(&self) -> Option<&Estimate> {
        (self.history.steps() > 0).then(|| self.latest())
    }

    #[inline]
    fn lagged(&self) -> Option<&Estimate> {
        self.lag.as_ref().map_or_else(|| self.estimate(), |lag| lag.estimate(&self.history))
    }

    fn pending(&self) -> Result<Vec<Estimate>, Error> {
        self.lag
            .as_ref()
            .map_or(Ok(Vec::new()), |lag| lag.pending(&self.model, &self.tuning, &self.history))
    }

    fn effort(&self) -> Effort {
        self.algorithm.effort()
    }

    fn prediction(&self) -> Result<Gaussian, Error> {
        let mut prediction = match self.history.has_motion() {
            true => self.history.predicted(0),
            false => arithmetic::owned(self.history.at(1).posterior),
        };
        self.model.equations.state_angles.wrap(prediction.mean_mut());
        let prediction = arithmetic::to_gaussian(prediction.view());
        match prediction.mean().iter().chain(prediction.covariance()).all(|x| x.is_finite()) {
            true => Ok(prediction),
            false => Err(Error::Overflow { step: self.history.steps() }),
        }
    }

    fn forecast(&self, rows: usize, step: Option<f64>) -> Result<Estimates, Error> {
        self.ahead(rows, step)
    }

    fn weights(&self) -> Result<Vec<DMatrix<f64>>, Error> {
        let last = self.estimate().ok_or(Error::NoWeights { reason: "no update has been made" })?;
        // The stages count an angle's whole turns.
        let mut last = last.clone();
        last.mean.copy_from_slice(self.history.at(1).posterior.mean());
        match self.algorithm.weights(&self.history, &last) {
            None => Err(Error::NoWeights { reason: "only fie, mhe, cfie and cmhe have them" }),
            Some(_) if last.status == Status::Fallback => {
                Err(Error::NoWeights { reason: "the last window's program was infeasible" })
            }
            Some(weights) => weights,
        }
    }

    fn notice(&self) -> Option<&'static str> {
        self.algorithm.notice(&self.history).or_else(|| self.lag.as_ref()?.notice())
    }

    fn extrapolations(&self) -> Vec<Extrapolation> {
        self.nonlinear.as_ref().map_or(Vec::new(), |it| it.linearizer.extrapolations())
    }

    fn conflict(&self) -> Option<Conflict> {
        match &self.refusal {
            Some((step, conflict)) if *step == self.history.steps() => Some(conflict.clone()),
            _ => self.estimate().and_then(|_| self.explain(1)),
        }
    }

    #[cfg(feature = "serde")]
    fn save(&self) -> Vec<u8> {
        self.saved()
    }

    #[cfg(feature = "serde")]
    fn restore(&mut self, checkpoint: &[u8]) -> Result<(), Error> {
        *self = self.restored(checkpoint)?;
        Ok(())
    }
}
