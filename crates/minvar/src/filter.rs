//! The estimator behind the trait: it checks each call, keeps time and the history, and has the
//! [`Engine`] turn each new stage into an estimate.

use crate::engine::Engine;
use crate::estimator::Sealed;
use crate::gate::Gate;
use crate::history::History;
use crate::kernel::{Dynamic, Size, belief, with_size};
use crate::prepared::Prepared;
use crate::{
    Conflict, Dynamics, Error, Estimate, Estimates, Estimator, Log, Method, Model, Options, Status,
};
use minvar_model::internal::{check_finite, check_length};
use minvar_model::{ConstraintSet, Gaussian, System};
use nalgebra::DMatrix;
use std::sync::Arc;

/// The most that `(horizon + 1) · (states + outputs) · states` may be: about 3 GB.
const MAX_WINDOW_ENTRIES: usize = 20_000_000;

pub(crate) struct Filter {
    pub model: Model,
    pub size: Dynamic,
    pub history: History,
    pub engine: Engine,
    /// The system as the user gave it, and as one step sees it.
    pub source: System,
    pub system: Arc<Prepared>,
    pub set: ConstraintSet,
    pub still: Arc<Prepared>,
    /// Whether the draft's motion is set, by a prediction or by the start.
    pub moved: bool,
    pub clock: Clock,
    pub gate: Option<Gate>,
    drive: Vec<f64>,
    /// Why a strict estimator refused its last update, with that update's step.
    refusal: Option<(u64, Conflict)>,
    /// The last estimate, and room for the next. They trade places by the parity of the step.
    pub estimates: [Estimate; 2],
}

/// What uneven steps need to remember.
#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// Of the last update, or of the prior.
    pub time: Option<f64>,
    /// The rates and the input that hold from then on.
    pub held: Option<(System, Vec<f64>)>,
    /// The last discretisation, with its rates and its step.
    last: Option<(System, f64, Arc<Prepared>)>,
}

impl Filter {
    pub fn new(model: &Model, options: &Options) -> Result<Self, Error> {
        let (d, q) = (model.system().states(), model.system().outputs());
        let span = match options.method {
            Method::Kf | Method::Truncated => 1,
            Method::Fie | Method::Cfie => usize::MAX,
            Method::Mhe | Method::Cmhe | Method::Memhe => {
                let most = Options::MAX_HORIZON.min(MAX_WINDOW_ENTRIES / ((d + q) * d) - 1);
                if options.horizon > most {
                    let reason =
                        format!("is {}, but this model allows at most {most}", options.horizon);
                    return Err(Error::invalid("the horizon", reason));
                }
                options.horizon + 1
            }
        };
        Self::with_span(model, options, span)
    }

    /// `span` is the number of stages to keep.
    pub fn with_span(model: &Model, options: &Options, span: usize) -> Result<Self, Error> {
        let (d, gate) = (model.system().states(), Gate::new(model, options)?);
        let (size, innovations) =
            (Dynamic::new(d), gate.as_ref().map_or(0, |gate| gate.records.len()));
        let still = Prepared::still(size, model.system())?;
        let prior = belief::from_gaussian(size, model.prior());
        Ok(Self {
            history: History::new(&prior, &still, model.constraints(), span),
            engine: Engine::new(model, options, span)?,
            source: model.system().clone(),
            system: prepare(size, model.dynamics(), model.system())?,
            set: model.constraints().clone(),
            moved: true,
            clock: Clock { time: model.prior_time(), ..Clock::default() },
            estimates: [(); 2].map(|()| Estimate::zeros(d, innovations)),
            gate,
            drive: vec![0.0; d],
            refusal: None,
            model: model.clone(),
            size,
            still,
        })
    }

    #[inline(always)]
    pub fn latest(&self) -> &Estimate {
        &self.estimates[(self.history.steps % 2) as usize]
    }

    /// An update, and with `onward` the prediction after it.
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
        let timed = self.model.dynamics() == Dynamics::Continuous
            || (self.history.steps == 0 && self.clock.time.is_some());
        if timed {
            self.take_timed(time, y, u, onward)?;
        } else {
            with_size!(self.size, size => self.take_sized(size, y, u, onward))?;
        }
        Ok(self.latest())
    }

    #[inline(never)]
    fn take_sized(
        &mut self,
        size: impl Size,
        y: &[f64],
        u: &[f64],
        onward: bool,
    ) -> Result<(), Error> {
        if !self.moved {
            self.history.draft_motion(size, &self.still).fill(0.0);
        }
        self.system.system.net_output(y, u, self.history.draft_measurement(size))?;
        let next = &mut self.estimates[((self.history.steps + 1) % 2) as usize];
        if let Some(gate) = &mut self.gate {
            gate.screen(size, &mut self.history, &self.system.system, &mut next.innovations);
        }
        self.history.complete(size, &self.system, &self.set);
        if let Err(error) = self.engine.estimate(size, &mut self.history, next) {
            return Err(self.refuse(error));
        }
        if let Some(gate) = &mut self.gate {
            gate.commit(size, &self.history, next);
        }
        self.history.commit();
        self.moved = onward;
        if onward {
            self.system.system.drive(u, self.history.draft_motion(size, &self.system))?;
        }
        Ok(())
    }

    /// Explains an infeasible draft while it is still there.
    #[cold]
    fn refuse(&mut self, error: Error) -> Error {
        if let Error::Infeasible { step } = error {
            self.refusal = self.engine.conflict(&self.history, 0).map(|conflict| (step, conflict));
        }
        error
    }

    fn take_timed(
        &mut self,
        time: Option<f64>,
        y: &[f64],
        u: &[f64],
        onward: bool,
    ) -> Result<(), Error> {
        let time = time.ok_or_else(|| {
            Error::invalid("the time", "of each row is needed: use step_at, or a log with times")
        })?;
        let last = self.clock.time.unwrap_or(time);
        if !time.is_finite() || time < last {
            return Err(Error::invalid("the time", format!("goes from {last} back to {time}")));
        }
        let moved = std::mem::replace(&mut self.moved, true);
        let uneven = self.model.dynamics() == Dynamics::Continuous;
        let taken = self.draft_interval(time - last, u).and_then(
            |()| with_size!(self.size, size => self.take_sized(size, y, u, onward && !uneven)),
        );
        if taken.is_err() {
            self.moved = moved;
            self.history.draft_motion(self.size, &self.still).fill(0.0);
            return taken;
        }
        self.clock.time = Some(time);
        if onward && uneven {
            self.hold(u);
        }
        Ok(())
    }

    fn draft_interval(&mut self, dt: f64, u: &[f64]) -> Result<(), Error> {
        if dt == 0.0 {
            self.history.draft_motion(self.size, &self.still).fill(0.0);
            return Ok(());
        }
        let (rates, u) =
            self.clock.held.as_ref().map_or((&self.source, u), |held| (&held.0, &held.1));
        let step = match self.clock.last.take().filter(|last| last.1 == dt && last.0 == *rates) {
            Some(last) => last,
            None => (rates.clone(), dt, Prepared::new(self.size, rates.discretize(dt)?)),
        };
        let (.., dynamics) = self.clock.last.insert(step);
        Ok(dynamics.system.drive(u, self.history.draft_motion(self.size, dynamics))?)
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

    fn hold(&mut self, u: &[f64]) {
        self.clock.held = Some((self.source.clone(), u.to_vec()));
    }

    fn take_row(&mut self, log: &Log, row: usize) -> Result<(), Error> {
        let (Some(y), Some(u)) = (log.output(row), log.input(row)) else {
            return Err(Error::invalid("the log", format!("has only {} rows", log.len())));
        };
        if log.is_stopped() {
            return Err(Error::invalid("the run", "was interrupted"));
        }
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

/// With uneven steps only the sensors of the result are used.
pub(crate) fn prepare(
    size: Dynamic,
    dynamics: Dynamics,
    system: &System,
) -> Result<Arc<Prepared>, Error> {
    let step = match dynamics {
        Dynamics::Sampled(dt) => system.discretize(dt)?,
        Dynamics::Discrete | Dynamics::Continuous => system.clone(),
    };
    Ok(Prepared::new(size, step))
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
        if self.model.dynamics() == Dynamics::Continuous {
            self.hold(u);
        } else if self.moved {
            self.take(None, &vec![f64::NAN; self.source.outputs()], u, true)?;
        } else {
            self.system.system.drive(u, self.history.draft_motion(self.size, &self.system))?;
            self.moved = true;
        }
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
        self.engine.admit_steps(self.history.steps + log.len() as u64)?;
        let mut estimates = Estimates::with_capacity(self.size.get(), log.len());
        for row in 0..log.len() {
            estimates.push(self.step_row(log, row)?);
        }
        Ok(estimates)
    }

    fn set_system(&mut self, system: &System) -> Result<(), Error> {
        if *system != self.source {
            self.model.check_system(system)?;
            self.system = prepare(self.size, self.model.dynamics(), system)?;
            self.source = system.clone();
        }
        Ok(())
    }

    fn set_constraints(&mut self, constraints: &ConstraintSet) -> Result<(), Error> {
        if *constraints != self.set {
            check_length("constraints", constraints.states(), self.size.get(), "state")?;
            self.engine.admit(constraints)?;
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
        self.history.steps
    }

    fn estimate(&self) -> Option<&Estimate> {
        (self.history.steps > 0).then(|| self.latest())
    }

    fn prediction(&self) -> Result<Gaussian, Error> {
        let prediction = match self.moved {
            true => belief::to_gaussian(self.size, &self.history.predicted(self.size, 0)),
            false => belief::to_gaussian(self.size, self.history.stage(self.size, 1).posterior),
        };
        match prediction.mean().iter().chain(prediction.covariance()).all(|x| x.is_finite()) {
            true => Ok(prediction),
            false => Err(Error::Overflow { step: self.history.steps }),
        }
    }

    fn weights(&self) -> Result<Vec<DMatrix<f64>>, Error> {
        let last = self.estimate().ok_or(Error::NoWeights { reason: "no update has been made" })?;
        self.engine.weights(&self.history, last)
    }

    fn notice(&self) -> Option<&'static str> {
        self.engine.notice(&self.history)
    }

    fn conflict(&self) -> Option<Conflict> {
        match &self.refusal {
            Some((step, conflict)) if *step == self.history.steps => Some(conflict.clone()),
            _ if self.estimate()?.status == Status::Fallback => {
                self.engine.conflict(&self.history, 1)
            }
            _ => None,
        }
    }

    #[cfg(feature = "serde")]
    fn save(&self) -> Vec<u8> {
        crate::checkpoint::save(self)
    }

    #[cfg(feature = "serde")]
    fn restore(&mut self, checkpoint: &[u8]) -> Result<(), Error> {
        *self = crate::checkpoint::restore(self, checkpoint)?;
        Ok(())
    }
}
