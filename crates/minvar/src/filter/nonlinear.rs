//! A row's way for a model with equations or angles, whose stage depends on the estimate.
//!
//! The motion onward is worked out before the row is committed. So a row whose input or estimate
//! the equations cannot take is refused, and the estimator is left as it was.

use super::Filter;
use crate::history::{History, Moment, Row};
use crate::linearizer::{Departure, Linearizer, Progress, Repeat};
use crate::methods::Setting;
use crate::prepared::Prepared;
use crate::tuning::Tuning;
use crate::{ConstraintSet, Dynamics, Error, Method, Model, Status, System};
use minvar_kernel::Dynamic;
use std::sync::Arc;

/// The most passes of one update, unless the options say otherwise.
pub(crate) const PASSES: u32 = 20;

#[derive(Debug, Clone)]
pub(super) struct Nonlinear {
    pub linearizer: Linearizer,
    repeat: Repeat,
    passes: u32,
    /// The length of an even step.
    step: f64,
}

impl Nonlinear {
    /// `None` for a model of matrices alone.
    pub fn new(model: &Model, method: Method, tuning: &Tuning) -> Result<Option<Box<Self>>, Error> {
        if model.has_equations() && !method.uses(Setting::Equations) {
            let others = Vec::from_iter(
                Method::ALL.iter().filter(|other| other.uses(Setting::Equations)).map(Method::name),
            );
            return Err(Error::invalid(
                method.name(),
                format!("has no form for a model with equations; use one of {}", others.join(", ")),
            ));
        }
        // `memhe` iterates over its whole window instead.
        let repeats =
            method.uses(Setting::Iterations) && method != Method::Memhe && model.curved_halves()[1];
        Ok(model.needs_linearizing().then(|| {
            Box::new(Self {
                linearizer: Linearizer::new(model, method.is_constrained() || tuning.inside),
                repeat: Repeat::new(Dynamic::new(model.system().states()), tuning.rounding),
                passes: if repeats { tuning.iterations.unwrap_or(PASSES) } else { 1 },
                step: if let Dynamics::Sampled(dt) = model.dynamics() { dt } else { 1.0 },
            })
        }))
    }

    /// The moment one even step after the stage of this age.
    #[inline]
    pub fn next_moment(&self, history: &History, age: usize) -> Moment {
        history.notes(age).moment.next(self.step)
    }

    /// Works out the motion from the estimate of this age, or with `trying` only its first rates.
    #[inline]
    fn depart(
        &mut self,
        (history, age): (&History, usize),
        (moment, u): (Moment, &[f64]),
        (system, set): (&System, &ConstraintSet),
        trying: bool,
    ) -> Result<(), Error> {
        let posterior = history.at(age).posterior;
        let from = Departure { step: history.steps(), x: posterior.mean(), u, moment, system, set };
        self.linearizer.scale_by(posterior);
        if trying { self.linearizer.try_rates(&from) } else { self.linearizer.advance(&from) }?;
        self.linearizer.note_transition_tables();
        Ok(())
    }

    /// Gives the draft the motion that was worked out, or else that of these matrices.
    #[inline]
    fn arrive(
        &mut self,
        history: &mut History,
        (moment, u): (Moment, &[f64]),
        matrices: &Arc<Prepared>,
    ) -> Result<(), Error> {
        history.note_motion(moment, u);
        match self.linearizer.has_transition() {
            true => self.linearizer.install_motion(history),
            false => matrices.system.drive(u, history.draft_motion(history.size(), matrices))?,
        }
        Ok(())
    }

    /// Both, from the last estimate.
    pub fn lead(
        &mut self,
        history: &mut History,
        motion: (Moment, &[f64]),
        (system, set): (&Arc<Prepared>, &ConstraintSet),
    ) -> Result<(), Error> {
        self.depart((history, 1), motion, (&system.system, set), false)?;
        self.arrive(history, motion, system)
    }
}

impl Filter {
    /// The motion to a row that no prediction has led to.
    pub(super) fn lead_nonlinear(&mut self, time: Option<f64>, u: &[f64]) -> Result<(), Error> {
        let Self { nonlinear: Some(nonlinear), clock, history, source, set, .. } = self else {
            return Ok(());
        };
        let (last, timed) = (history.notes(1).moment, clock.is_asked(history));
        let length = if timed { clock.interval(time)? } else { 0.0 };
        let moment = match time.filter(|_| clock.is_uneven()) {
            Some(time) => last.at_row(time, length, history.steps() == 0),
            None if timed => last.after(length),
            None => last.again(),
        };
        if length == 0.0 || !nonlinear.linearizer.has_transition() {
            history.note_motion(moment, &[]);
            return clock.lead(history, length, (source, u));
        }
        let (rates, u) = clock.held().unwrap_or((source, u));
        if u.len() != rates.inputs() || u.iter().any(|u| !u.is_finite()) {
            self.model.check_missing_inputs(rates, &self.required_inputs, &[], u)?;
        }
        nonlinear.depart((history, 1), (moment, u), (rates, set), false)?;
        nonlinear.arrive(history, (moment, u), &self.system)
    }

    pub(super) fn update_nonlinear(&mut self, row: &Row<'_>, onward: bool) -> Result<(), Error> {
        let Self { nonlinear: Some(nonlinear), history, system, set, .. } = self else {
            return Ok(());
        };
        let Nonlinear { linearizer, repeat, passes, .. } = &mut **nonlinear;
        let (next, plant) =
            (&mut self.estimates[((history.steps() + 1) % 2) as usize], (&*system, &*set));
        history.draft_row(history.shape(), row, &system.system)?;
        linearizer.note_sensed(history, row.u)?;
        repeat.start(linearizer, history, plant)?;
        if let Some(gate) = &mut self.gate {
            let sensors = history.at(0).header.sensors.clone();
            gate.screen(history, &sensors, &mut next.innovations);
            history.complete(history.shape(), &sensors, set);
        }
        self.algorithm.estimate(history, next)?;
        for pass in (1..=*passes).filter(|_| *passes > 1) {
            match repeat.improve(linearizer, history, plant, (pass, *passes)) {
                Progress::Again => self.algorithm.estimate(history, next)?,
                Progress::Unsettled if next.status != Status::Fallback => {
                    next.status = Status::Limited;
                    break;
                }
                _ => break,
            }
        }
        linearizer.note_observation_tables(history.at(0).measured);
        if next.status == Status::Fallback && self.tuning.strict {
            return Err(self.refuse());
        }
        self.model.equations.state_angles.wrap(next.mean.as_mut_slice());
        let (motion, uneven) = ((nonlinear.next_moment(history, 0), row.u), self.clock.is_uneven());
        if onward {
            nonlinear.depart((history, 0), motion, (&system.system, set), uneven)?;
        }
        if self.annotated {
            self.annotate()?;
        }
        self.history.commit();
        match &mut self.nonlinear {
            Some(nonlinear) if onward && !uneven => {
                nonlinear.arrive(&mut self.history, motion, &self.system)
            }
            _ => Ok(()),
        }
    }

    /// A prediction after an update. With uneven times its input is only tried.
    pub(super) fn predict_nonlinear(&mut self, u: &[f64]) -> Result<(), Error> {
        let Self { nonlinear: Some(nonlinear), history, system, set, .. } = self else {
            return Ok(());
        };
        let motion = (nonlinear.next_moment(history, 1), u);
        match self.clock.is_uneven() {
            true => nonlinear.depart((history, 1), motion, (&system.system, set), true),
            false => nonlinear.lead(history, motion, (system, set)),
        }
    }
}
