//! The driver, as users call it.

use super::{Driver, prepare};
use crate::arithmetic;
use crate::chain::Effort;
use crate::estimator::Sealed;
use crate::stage::{Row, When};
use crate::tuning::Tuning;
use crate::{Conflict, Error, Estimate, Estimates, Estimator, Extrapolation, Log, Model, Status};
use minvar_model::internal::check_length;
use minvar_model::{ConstraintSet, Gaussian, System};
use nalgebra::DMatrix;

/// [`Estimator::run`], for an estimator of this tuning.
pub(super) fn run(
    estimator: &mut impl Estimator,
    log: &Log,
    tuning: &Tuning,
) -> Result<Estimates, Error> {
    let mut estimates = Estimates::with_capacity(estimator.system().states(), log.len())
        .keeping_innovations(tuning.innovations);
    let mut is_explained = false;
    let mut report = |estimator: &dyn Estimator, estimate: &Estimate| {
        estimates.push(estimate);
        if estimate.status == Status::Fallback && !std::mem::replace(&mut is_explained, true) {
            estimates.conflict = estimator.conflict();
        }
    };
    for row in 0..log.len() {
        estimator.step_row(log, row)?;
        if let Some(estimate) = estimator.lagged().filter(|_| row >= tuning.lag) {
            report(estimator, estimate);
        }
    }
    let pending = estimator.pending()?;
    pending[pending.len().saturating_sub(log.len())..]
        .iter()
        .for_each(|row| report(estimator, row));
    (estimates.notice, estimates.extrapolations) = (estimator.notice(), estimator.extrapolations());
    Ok(estimates)
}

/// A row of a log, unless the log has ended or its run was interrupted.
#[inline]
pub(super) fn row_of(log: &Log, row: usize) -> Result<Row<'_>, Error> {
    let (Some(y), Some(u)) = (log.output(row), log.input(row)) else {
        return Err(Error::invalid("the log", format!("has only {} rows", log.len())));
    };
    log.check_stop()?;
    Ok(Row { when: log.times().map_or(When::Untimed, |times| When::At(times[row])), y, u })
}

/// Gives an estimator the system, the set and the deviations that a row of a log brings.
pub(super) fn set_up(estimator: &mut dyn Estimator, log: &Log, row: usize) -> Result<(), Error> {
    log.systems.get(row).map_or(Ok(()), |system| estimator.set_system(system))?;
    log.constraints.get(row).map_or(Ok(()), |set| estimator.set_constraints(set))?;
    log.output_sd(row).map_or(Ok(()), |sd| estimator.set_output_sd(sd))
}

impl Driver {
    fn take_from(&mut self, log: &Log, index: usize) -> Result<(), Error> {
        let row = &row_of(log, index)?;
        let brings_more = !log.systems.is_empty()
            || !log.constraints.is_empty()
            || log.output_sd(index).is_some();
        if !brings_more {
            return self.take(row, true).map(|_| ());
        }
        let before =
            (self.source.clone(), self.system.clone(), self.set.clone(), self.output_sd.clone());
        let taken = set_up(self, log, index).and_then(|()| self.take(row, true).map(|_| ()));
        if taken.is_err() {
            (self.source, self.system, self.set, self.output_sd) = before;
        }
        taken
    }
}

impl Sealed for Driver {}

impl Estimator for Driver {
    fn update(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(&Row { when: When::Untimed, y, u }, false)
    }

    fn update_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(&Row { when: When::At(time), y, u }, false)
    }

    fn predict(&mut self, u: &[f64]) -> Result<(), Error> {
        if self.history.has_motion() && !self.clock.is_uneven() {
            // A second prediction skips a row. The deviations wait for a reading.
            let (waiting, y) =
                (std::mem::take(&mut self.output_sd), vec![f64::NAN; self.source.outputs()]);
            let skipped = self.step(&y, u).map(|_| ());
            self.output_sd = waiting;
            return skipped;
        }
        self.check_input(&[], u, true)?;
        self.linearize_onward(1, u)?;
        self.go_on::<false>(self.history.size(), u)?;
        self.history.note_input(1, u);
        Ok(())
    }

    fn step(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(&Row { when: When::Untimed, y, u }, true)
    }

    fn step_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(&Row { when: When::At(time), y, u }, true)
    }

    fn step_row(&mut self, log: &Log, row: usize) -> Result<&Estimate, Error> {
        self.take_from(log, row).map_err(|cause| Error::Row { row, cause: Box::new(cause) })?;
        Ok(self.latest())
    }

    fn run(&mut self, log: &Log) -> Result<Estimates, Error> {
        self.algorithm.admit_steps(self.history.steps() + log.len() as u64)?;
        run(self, log, &self.tuning.clone())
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
        sd.clone_into(&mut self.output_sd);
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
