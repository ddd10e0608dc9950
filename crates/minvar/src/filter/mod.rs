//! The estimator behind the trait. It checks each call, and sends the row one way: through the
//! clock, into a stage, past the gate, to one estimator, and out as an estimate.

use crate::arithmetic::with_size;
use crate::clock::Clock;
use crate::gate::Gate;
use crate::history::{History, Row};
use crate::interval::Interval;
use crate::methods::{Algorithm, Span};
use crate::prepared::Prepared;
use crate::tuning::{MAX_HORIZON, Tuning};
use crate::{Conflict, Dynamics, Error, Estimate, Log, Method, Model, Status};
use minvar_kernel::{Dynamic, Size};
use minvar_model::internal::check_finite;
use minvar_model::{ConstraintSet, System};
use std::sync::Arc;

mod calls;
mod deviations;
mod forecast;
mod lag;
#[cfg(feature = "serde")]
mod late;
pub(crate) mod nonlinear;
#[cfg(feature = "serde")]
mod stored;

pub use forecast::admit_forecast;
use lag::Lag;
#[cfg(feature = "serde")]
pub(crate) use late::Late;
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
    /// The deviations of the next update's readings, or none.
    output_sd: Vec<f64>,
    /// Set once it is known that the next stage depends on neither the estimate, the time nor those.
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
    required_inputs: Vec<bool>,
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
            output_sd: Vec::new(),
            plain: false,
            lag,
            gate,
            interval,
            algorithm,
            refusal: None,
            drive: vec![0.0; d],
            required_inputs: model.required_inputs(),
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
            self.check_input(y, u)?;
        } else if u.iter().any(|u| !u.is_finite()) {
            self.model.check_missing_inputs(&self.source, &self.required_inputs, y, u)?;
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
        if !self.output_sd.is_empty() {
            return self.take_with_deviations(time, row, onward);
        }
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
    fn check_input(&mut self, y: &[f64], u: &[f64]) -> Result<(), Error> {
        if u.len() != self.required_inputs.len() || u.iter().any(|u| !u.is_finite()) {
            self.model.check_missing_inputs(&self.source, &self.required_inputs, y, u)?;
        }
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
        if log.systems.is_empty() && log.constraints.is_empty() && log.output_sd(row).is_none() {
            return self.take(time, y, u, true).map(|_| ());
        }
        let before =
            (self.source.clone(), self.system.clone(), self.set.clone(), self.output_sd.clone());
        let taken = log.set_up(row, self).and_then(|()| self.take(time, y, u, true).map(|_| ()));
        if taken.is_err() {
            (self.source, self.system, self.set, self.output_sd) = before;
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
