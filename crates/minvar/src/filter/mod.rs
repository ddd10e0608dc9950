//! The estimator behind the trait. It checks each call, and sends the row one way: through the
//! clock, into a stage, past the gate, to one estimator, and out as an estimate.

use crate::arithmetic::{self, with_size};
use crate::chain::Effort;
use crate::clock::Clock;
use crate::estimator::Sealed;
use crate::gate::Gate;
use crate::history::{History, Row};
use crate::interval::Interval;
use crate::methods::{Algorithm, Span};
use crate::prepared::Prepared;
use crate::tuning::{MAX_HORIZON, Tuning};
use crate::{
    Conflict, Dynamics, Error, Estimate, Estimates, Estimator, Log, Method, Model, Status,
};
use minvar_kernel::{Dynamic, Size};
use minvar_model::internal::{check_finite, check_length};
use minvar_model::{ConstraintSet, Gaussian, System};
use nalgebra::DMatrix;
use std::sync::Arc;

mod forecast;
mod lag;
mod nonlinear;
#[cfg(feature = "serde")]
mod stored;

pub use forecast::admit_forecast;
use lag::Lag;
use nonlinear::Nonlinear;

/// The most that `(horizon + 1) · (states + outputs) · states` may be: about 3 GB.
const MAX_WINDOW_ENTRIES: usize = 20_000_000;

pub(crate) struct Filter {
    model: Model,
    method: Method,
    tuning: Tuning,
    /// The system as the user gave it, and as one step sees it.
    source: System,
    system: Arc<Prepared>,
    set: ConstraintSet,
    clock: Clock,
    history: History,
    nonlinear: Option<Box<Nonlinear>>,
    /// Set once it is known that stages depend on neither the estimate nor the time.
    plain: bool,
    gate: Option<Gate>,
    interval: Option<Interval>,
    lag: Option<Box<Lag>>,
    /// Whether there is any of those three, so that a plain step asks once.
    annotated: bool,
    algorithm: Box<dyn Algorithm>,
    /// The last estimate, and room for the next. They trade places by the parity of the step.
    estimates: [Estimate; 2],
    /// Why a strict estimator refused its last update, with that update's step.
    refusal: Option<(u64, Conflict)>,
    drive: Vec<f64>,
}

impl Filter {
    pub fn new(model: &Model, method: Method, tuning: &Tuning) -> Result<Self, Error> {
        let (d, q) = (model.system().states(), model.system().outputs());
        let most = MAX_HORIZON.min(MAX_WINDOW_ENTRIES / ((d + q) * d) - 1);
        let checked = |name, rows: usize| match rows <= most {
            true => Ok(rows + 1),
            false => Err(Error::invalid(
                name,
                format!("is {rows}, but this model allows at most {most}"),
            )),
        };
        let nonlinear = Nonlinear::new(model, method, tuning)?;
        let span = match method.spec().span {
            _ if tuning.keeping => usize::MAX,
            Span::Newest => 1,
            Span::All => usize::MAX,
            Span::Horizon => checked("the horizon", tuning.horizon)?,
        };
        let depth = checked("the lag", tuning.lag)?;
        let gate = Gate::new(model, tuning)?;
        let interval = tuning.interval.map(Interval::new).transpose()?;
        let innovations = if gate.is_some() { q } else { 0 };
        tuning.check(method.can_be_soft(tuning.lag))?;
        let algorithm = (method.spec().build)(model, tuning)?;
        let blank = Estimate::zeros(d, innovations, interval.is_some());
        let lag = (tuning.lag > 0)
            .then(|| Lag::new(model, method, tuning, &blank).map(Box::new))
            .transpose()?;
        let filter = Self {
            model: model.clone(),
            method,
            tuning: tuning.clone(),
            source: model.system().clone(),
            system: prepare(model, model.system())?,
            set: model.constraints().clone(),
            clock: Clock::new(model),
            history: History::new(model, span, depth)?,
            estimates: [blank.clone(), blank],
            annotated: gate.is_some() || interval.is_some() || lag.is_some(),
            nonlinear,
            plain: false,
            lag,
            gate,
            interval,
            algorithm,
            refusal: None,
            drive: vec![0.0; d],
        };
        filter.admit(model.constraints())?;
        Ok(filter)
    }

    fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        self.model.check_angles_are_free(set)?;
        self.algorithm.admit(set)?;
        self.lag.iter().try_for_each(|lag| lag.admit(set))
    }

    /// Makes room for this many more rows, in one that keeps them all.
    pub fn reserve(&mut self, rows: usize) {
        self.history.reserve(rows);
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn into_history(self) -> History {
        self.history
    }

    #[inline(always)]
    fn latest(&self) -> &Estimate {
        &self.estimates[(self.history.steps() % 2) as usize]
    }

    /// An update, and with `onward` the prediction after it.
    #[inline(always)]
    fn take(
        &mut self,
        time: Option<f64>,
        y: &[f64],
        u: &[f64],
        onward: bool,
    ) -> Result<&Estimate, Error> {
        if onward {
            self.check_input(u)?;
        }
        let row = &Row { time: time.unwrap_or(f64::NAN), y, u };
        if !(self.plain && self.history.has_motion()) {
            self.lead_and_take(time, row, onward)?;
        } else {
            self.take_led(row, onward)?;
        }
        Ok(self.latest())
    }

    /// For a row of a nonlinear model, or one whose motion no prediction has set: that depends on the
    /// row's time, or is none.
    #[inline(never)]
    fn lead_and_take(
        &mut self,
        time: Option<f64>,
        row: &Row<'_>,
        onward: bool,
    ) -> Result<(), Error> {
        let (timed, moved) = (self.clock.is_asked(&self.history), self.history.has_motion());
        let (linear, uneven) = (self.nonlinear.is_none(), self.clock.is_uneven());
        if moved && !timed {
            self.plain = linear;
            return if linear {
                self.take_led(row, onward)
            } else {
                self.update_nonlinear(row, onward)
            };
        }
        let taken = if linear {
            let dt = if timed { self.clock.interval(time)? } else { 0.0 };
            let led = self.clock.lead(&mut self.history, dt, (&self.source, row.u));
            led.and_then(|()| self.take_led(row, onward && !uneven))
        } else {
            self.lead_nonlinear(time, row.u).and_then(|()| self.update_nonlinear(row, onward))
        };
        if let Err(error) = taken {
            self.history.withdraw_motion(moved);
            return Err(error);
        }
        if timed {
            self.clock.arrive(time);
        }
        if onward && uneven {
            self.clock.hold(&self.source, row.u);
        }
        Ok(())
    }

    #[inline(always)]
    fn take_led(&mut self, row: &Row<'_>, onward: bool) -> Result<(), Error> {
        // For a single output, setting up the loops over outputs costs more than running them.
        with_size!(self.history.size(), size => match self.history.shape().1 {
            1 => self.take_sized::<true>(size, row, onward),
            _ => self.take_sized::<false>(size, row, onward),
        })
    }

    #[inline(never)]
    fn take_sized<const SINGLE: bool>(
        &mut self,
        size: impl Size,
        row: &Row<'_>,
        onward: bool,
    ) -> Result<(), Error> {
        let (history, system) = (&mut self.history, &self.system);
        let next = &mut self.estimates[((history.steps() + 1) % 2) as usize];
        let shape = (size.get(), if SINGLE { 1 } else { history.shape().1 });
        history.draft_row(shape, row, &system.system)?;
        if let Some(gate) = &mut self.gate {
            gate.screen(history, system, &mut next.innovations);
        }
        history.complete(shape, system, &self.set);
        self.algorithm.estimate(history, next)?;
        if next.status == Status::Fallback && self.tuning.strict {
            return Err(self.refuse());
        }
        if self.annotated {
            self.annotate()?;
        }
        let (history, system) = (&mut self.history, &self.system);
        history.commit();
        if onward {
            system.system.drive(row.u, history.draft_motion(size, system))?;
        }
        Ok(())
    }

    /// What the lag, the gate and the intervals add to the draft's estimate. Only the first can fail.
    #[inline(never)]
    fn annotate(&mut self) -> Result<(), Error> {
        match self.lag.as_mut().map(|lag| lag.take(&self.history, &mut *self.algorithm)) {
            Some(Err(Error::Infeasible { .. })) => return Err(self.refuse()),
            outcome => outcome.transpose()?,
        };
        let (history, estimate) =
            (&self.history, &mut self.estimates[((self.history.steps() + 1) % 2) as usize]);
        if let Some(gate) = &mut self.gate {
            gate.commit(history, estimate);
        }
        if let Some(interval) = self.interval {
            interval.mark(&history.at(0).header.set, estimate);
        }
        if let Some(lag) = &mut self.lag {
            lag.note(history, &estimate.innovations);
        }
        Ok(())
    }

    /// Why the estimator's window that ends at this age was infeasible, or else the lag's.
    fn explain(&self, newest: usize) -> Option<Conflict> {
        let Self { model, history, .. } = self;
        let status = self.estimates[((history.step_of(newest) + 1) % 2) as usize].status;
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

    /// Refuses an input before anything has changed.
    #[inline(always)]
    fn check_input(&mut self, u: &[f64]) -> Result<(), Error> {
        check_finite("u", u, self.source.inputs(), "input")?;
        if !u.is_empty() {
            self.system.system.drive(u, &mut self.drive)?;
            check_finite("B u", &self.drive, self.drive.len(), "state")?;
        }
        Ok(())
    }

    fn take_row(&mut self, log: &Log, row: usize) -> Result<(), Error> {
        let (Some(y), Some(u)) = (log.output(row), log.input(row)) else {
            return Err(Error::invalid("the log", format!("has only {} rows", log.len())));
        };
        log.check_stop()?;
        let time = log.times().map(|times| times[row]);
        if log.systems.is_empty() && log.constraints.is_empty() {
            return self.take(time, y, u, true).map(|_| ());
        }
        let before = (self.source.clone(), self.system.clone(), self.set.clone());
        let taken = (log.systems.get(row).map_or(Ok(()), |system| self.set_system(system)))
            .and_then(|()| log.constraints.get(row).map_or(Ok(()), |set| self.set_constraints(set)))
            .and_then(|()| self.take(time, y, u, true).map(|_| ()));
        if taken.is_err() {
            (self.source, self.system, self.set) = before;
        }
        taken
    }
}

/// With uneven steps only the sensors of the result are used. A transition that is a function keeps
/// the rate of its noise.
fn prepare(model: &Model, system: &System) -> Result<Arc<Prepared>, Error> {
    let step = match model.dynamics() {
        Dynamics::Sampled(dt) if model.equations.transition.is_none() => system.discretize(dt)?,
        _ => system.clone(),
    };
    Ok(Prepared::new(Dynamic::new(system.states()), step))
}

impl Sealed for Filter {}

impl Estimator for Filter {
    fn update(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(None, y, u, false)
    }

    fn update_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(Some(time), y, u, false)
    }

    fn predict(&mut self, u: &[f64]) -> Result<(), Error> {
        self.check_input(u)?;
        if self.clock.is_uneven() {
            self.predict_nonlinear(u)?;
            self.clock.hold(&self.source, u);
        } else if self.history.has_motion() {
            self.take(None, &vec![f64::NAN; self.source.outputs()], u, true)?;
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
        let mut estimates = Estimates::with_capacity(self.source.states(), log.len());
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
        estimates.notice = self.notice();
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
