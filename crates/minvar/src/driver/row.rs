//! The one way of a row, whether the model is linear or not, and whether the row is measured or forecast:
//!
//! ```text
//! clock → linearise → predictive density → gate → update → estimate, evidence
//! ```
//!
//! The row fills in the history's *draft*. Nothing else changes until all that can fail has passed, so
//! a row that is refused leaves the estimator as it was.

use super::{Driver, place_of};
use crate::arithmetic::with_size;
use crate::linearize::Plant;
use crate::stage::Row;
use crate::{Conflict, Error, Estimate, Status};
use minvar_kernel::Size;
use minvar_model::internal::check_finite;
use std::sync::Arc;

impl Driver {
    /// An update, and if it `predicts` also the prediction after it.
    #[inline(always)]
    pub(super) fn take(&mut self, row: &Row<'_>, predicts: bool) -> Result<&Estimate, Error> {
        if predicts || !row.u.is_empty() {
            self.check_input(row.y, row.u, predicts)?;
        }
        // The same code is compiled for special cases. For a single output, setting up the loops over
        // outputs costs more than running them. A plain row would spend a tenth of its time on asking
        // for steps that it does not need.
        let is_led_to = self.history.has_motion() && !self.clock.is_asked(&self.history);
        let is_plain = self.is_plain && is_led_to && !self.has_own_sensors();
        with_size!(self.history.size(), size => match (self.history.shape().1, is_plain) {
            (1, true) => self.take_sized::<true, true>(size, row, predicts),
            (_, true) => self.take_sized::<false, true>(size, row, predicts),
            (1, false) => self.take_sized::<true, false>(size, row, predicts),
            (_, false) => self.take_sized::<false, false>(size, row, predicts),
        })?;
        Ok(self.latest())
    }

    /// Whether this row or the last brought its own deviations, or the system has changed.
    #[inline(always)]
    fn has_own_sensors(&self) -> bool {
        !(self.output_sd.is_empty() && Arc::ptr_eq(&self.sensors, &self.system))
    }

    #[inline(never)]
    fn take_sized<const SINGLE: bool, const PLAIN: bool>(
        &mut self,
        size: impl Size,
        row: &Row<'_>,
        predicts: bool,
    ) -> Result<(), Error> {
        // With even times, the last prediction has set the motion to this row already.
        let had_motion = PLAIN || self.history.has_motion();
        let is_timed = !PLAIN && self.clock.is_asked(&self.history);
        let needs_motion = is_timed || !had_motion;
        let outputs = if SINGLE { 1 } else { self.history.shape().1 };
        if let Err(error) = self.estimate_draft::<PLAIN>(size, outputs, row, needs_motion, predicts)
        {
            if needs_motion {
                self.history.withdraw_motion(had_motion);
            }
            return Err(error);
        }
        self.history.commit();
        self.output_sd.clear();
        if is_timed {
            self.clock.arrive(row.when.time());
        }
        if predicts { self.go_on::<PLAIN>(size, row.u) } else { Ok(()) }
    }

    /// From a row to its estimate. What only some models or options need is kept out of line, as this
    /// is compiled for each size.
    #[inline(always)]
    fn estimate_draft<const PLAIN: bool>(
        &mut self,
        size: impl Size,
        outputs: usize,
        row: &Row<'_>,
        needs_motion: bool,
        predicts: bool,
    ) -> Result<(), Error> {
        let is_nonlinear = !PLAIN && self.nonlinear.is_some();
        // 1. The clock: the motion from the last row to this one.
        if needs_motion {
            self.lead_to(row)?;
        }
        // 2. The stage: the readings, with the C and R that hold for them.
        if !PLAIN && self.has_own_sensors() {
            self.choose_sensors()?;
        }
        self.history.draft_row(size, outputs, row, &self.sensors.system)?;
        if is_nonlinear {
            self.linearize_sensors(row.u)?;
        } else {
            self.history.complete(size, outputs, 0, &self.sensors, &self.set);
        }
        // 3. The predictive density, and the gate.
        if !PLAIN && self.density.is_some() {
            self.screen();
        }
        // 4. The update.
        let next = place_of(self.history.steps() + 1);
        self.algorithm.update(&mut self.history, &mut self.estimates[next])?;
        if is_nonlinear {
            self.iterate_update()?;
        }
        if self.estimates[next].status == Status::Fallback && self.tuning.strict {
            return Err(self.refuse());
        }
        // 5. Equations can refuse the motion onward, so it is worked out before the row counts.
        if is_nonlinear && predicts {
            self.linearize_onward(0, row.u)?;
        }
        // 6. What the options add to the estimate.
        if !PLAIN && (self.density.is_some() || self.lag.is_some() || self.interval.is_some()) {
            self.finish_estimate()?;
        }
        Ok(())
    }

    /// Linearises the sensors at the prediction, as an EKF does.
    #[inline(never)]
    fn linearize_sensors(&mut self, u: &[f64]) -> Result<(), Error> {
        let Some(nonlinear) = &mut self.nonlinear else { return Ok(()) };
        nonlinear.linearizer.note_sensed(&mut self.history, u)?;
        let plant = Plant { system: &self.sensors, set: &self.set };
        nonlinear.iterated.start(&mut nonlinear.linearizer, &mut self.history, plant)
    }

    /// Writes the innovations, and takes the readings that do not pass the gate out of the draft.
    #[inline(never)]
    fn screen(&mut self) {
        let Self { density: Some(density), history, .. } = self else { return };
        let innovations = &mut self.estimates[place_of(history.steps() + 1)].innovations;
        let predicted = density.predict(&mut *self.algorithm, history, innovations);
        let Some(gate) = &mut self.gate else { return };
        if let Some(without_fault) = gate.screen(history.at(0), predicted, innovations) {
            density.restart_from(without_fault.view());
        }
        if innovations.iter().any(|innovation| innovation.gated) {
            let readings = history.measured_mut(0).iter_mut().zip(&*innovations);
            readings.filter(|(_, innovation)| innovation.gated).for_each(|(y, _)| *y = f64::NAN);
            history.complete_any(0, &history.at(0).header.sensors.clone(), &self.set);
        }
    }

    /// Updates again with the sensors linearised nearer to the estimate, as an iterated EKF does. The
    /// gate has judged the readings once, at the prediction.
    #[inline(never)]
    fn iterate_update(&mut self) -> Result<(), Error> {
        let Self { nonlinear: Some(nonlinear), history, algorithm, .. } = self else {
            return Ok(());
        };
        let estimate = &mut self.estimates[place_of(history.steps() + 1)];
        let (linearizer, plant) =
            (&mut nonlinear.linearizer, Plant { system: &self.sensors, set: &self.set });
        let is_settled = nonlinear
            .iterated
            .settle(linearizer, history, plant, |history| algorithm.update(history, estimate))?;
        if !is_settled && estimate.status != Status::Fallback {
            estimate.status = Status::Limited;
        }
        linearizer.note_observation_tables(history.at(0).measured);
        self.model.equations.state_angles.wrap(estimate.mean.as_mut_slice());
        Ok(())
    }

    /// The lagged estimate, the gate's status and the intervals. Only the first can fail.
    #[inline(never)]
    fn finish_estimate(&mut self) -> Result<(), Error> {
        match self.lag.as_mut().map(|lag| lag.take(&self.history, &mut *self.algorithm)) {
            Some(Err(Error::Infeasible { .. })) => return Err(self.refuse()),
            outcome => outcome.transpose()?,
        };
        let (history, estimate) =
            (&self.history, &mut self.estimates[place_of(self.history.steps() + 1)]);
        if let Some(density) = &mut self.density {
            density.commit(history);
        }
        if let Some(gate) = &mut self.gate {
            gate.commit();
            estimate.mark_gated();
        }
        if let Some(interval) = self.interval {
            interval.mark(&self.set, estimate);
        }
        if let Some(lag) = &mut self.lag {
            lag.note(history, &estimate.innovations);
        }
        Ok(())
    }

    /// Refuses an input before anything has changed. `y` has the readings that it comes with, if any.
    #[inline(always)]
    pub(super) fn check_input(
        &mut self,
        y: &[f64],
        u: &[f64],
        predicts: bool,
    ) -> Result<(), Error> {
        if u.len() != self.required_inputs.len() || u.iter().any(|u| !u.is_finite()) {
            self.model.check_missing_inputs(&self.source, &self.required_inputs, y, u)?;
        }
        if predicts && !u.is_empty() {
            self.system.system.drive(u, &mut self.drive)?;
            check_finite("B u", &self.drive, self.drive.len(), "state")?;
        }
        Ok(())
    }

    /// Why the estimator's window that ends at this age was infeasible, or else the lag's.
    pub(super) fn explain(&self, newest: usize) -> Option<Conflict> {
        let Self { model, history, .. } = self;
        let status = self.estimates[place_of(history.step_of(newest) + 1)].status;
        let own =
            (status == Status::Fallback).then(|| self.algorithm.conflict(model, history, newest));
        let lag = self.lag.as_ref().filter(|_| self.tuning.penalty.is_none());
        own.flatten().or_else(|| lag?.conflict(model, history, newest))
    }

    /// Explains an infeasible draft while it is still there.
    #[cold]
    fn refuse(&mut self) -> Error {
        let (step, conflict) = (self.history.steps(), self.explain(0));
        self.refusal = conflict.map(|conflict| (step, conflict));
        Error::Infeasible { step }
    }
}
