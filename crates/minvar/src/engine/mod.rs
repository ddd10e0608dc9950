//! From the history's draft to an estimate: one route for each estimator and backend.

mod closed_form;
mod energy;
mod feasibility;
mod full_information;
pub(crate) mod kalman;
mod moments;
mod program;
mod replay;
mod sliding;
mod trajectory;
mod truncated;
mod units;

use crate::history::History;
use crate::kernel::{Dynamic, STACK, Size, belief, factor, heap_len, unrolled};
use crate::{Conflict, Error, Estimate, Estimates, Method, Model, Options, Status};
use closed_form::ClosedForm;
use energy::Energy;
use minvar_conic::Session;
use minvar_model::ConstraintSet;
use nalgebra::DMatrix;
use replay::Replay;
use sliding::Sliding;
use truncated::Truncation;

/// A summary cannot tell a ν this small from rounding.
const FAINT_EVIDENCE: f64 = 1e-6;

pub(crate) struct Engine {
    pub options: Options,
    model: Model,
    /// Whether a solver has called a feasible program infeasible.
    overruled: bool,
    size: Dynamic,
    /// The general solver: the chosen backend, or the one that native hands hard cases to.
    session: Option<Session>,
    native: bool,
    pub closed_form: ClosedForm,
    sliding: Option<Sliding>,
    /// `cfie` borrows its active-set solver too.
    pub energy: Energy,
    truncation: Truncation,
    /// The weights that a solver gave, with the step that they belong to.
    solved: Option<(u64, Vec<DMatrix<f64>>)>,
    belief: Vec<f64>,
    spare: Vec<f64>,
    heap: Vec<f64>,
}

impl Engine {
    pub fn new(model: &Model, options: &Options, span: usize) -> Result<Self, Error> {
        let d = model.system().states();
        options.settings.check()?;
        if let Some(penalty) = options.penalty {
            if options.method != Method::Memhe {
                return Err(Error::invalid(
                    "soft constraints",
                    "apply only to memhe and to smoothing",
                ));
            }
            if !(penalty > 0.0 && penalty.is_finite()) {
                return Err(Error::invalid(
                    "the penalty",
                    format!("is {penalty}, but must be positive"),
                ));
            }
        }
        let has_program = !matches!(options.method, Method::Kf | Method::Truncated);
        let solver = options.backend.solver()?.filter(|_| has_program);
        let native = solver.is_none();
        let solver = solver.or_else(|| crate::Backend::Clarabel.solver().ok().flatten());
        let engine = Self {
            size: Dynamic::new(d),
            session: solver.map(|s| Session::new(s, options.settings.clone())).transpose()?,
            native,
            closed_form: ClosedForm::new(d, options),
            sliding: match options.method {
                Method::Mhe | Method::Cmhe if native => {
                    Sliding::new(d, model.system().outputs(), span)
                }
                _ => None,
            },
            energy: Energy::new(model, options.penalty),
            truncation: Truncation::default(),
            solved: None,
            belief: vec![0.0; belief::len(d)],
            spare: vec![0.0; belief::len(d)],
            heap: vec![0.0; heap_len(d)],
            options: options.clone(),
            model: model.clone(),
            overruled: false,
        };
        engine.admit(model.constraints())?;
        Ok(engine)
    }

    /// Refuses a set that this estimator cannot handle on this backend.
    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        let method = self.options.method;
        if set.balls().is_empty()
            || !method.is_constrained()
            || (self.native && method == Method::Cmhe)
        {
            return Ok(());
        }
        match &self.session {
            _ if method == Method::Truncated => Err(Error::invalid(
                "truncated",
                "takes bounds, inequalities and equalities, but no ball; use cmhe",
            )),
            None => Err(Error::NeedsSolver { task: "a ball on more than the final estimate" }),
            Some(session) if session.solver().supports(minvar_conic::Cone::SecondOrder(2)) => {
                Ok(())
            }
            Some(session) => {
                Err(Error::UnsupportedBall { backend: session.solver().name().into() })
            }
        }
    }

    /// Refuses a log that is too long for an estimator whose steps grow with it.
    pub fn admit_steps(&self, steps: u64) -> Result<(), Error> {
        let (method, most) = (self.options.method, Options::MAX_HISTORY);
        if steps > most && (method == Method::Cfie || (method == Method::Fie && !self.native)) {
            let reason =
                format!("takes at most {most} rows, as its steps grow with the log; use cmhe");
            return Err(Error::invalid(method.name(), reason));
        }
        Ok(())
    }

    /// Writes the draft's posterior and its estimate.
    #[inline(always)]
    pub fn estimate(
        &mut self,
        size: impl Size,
        history: &mut History,
        out: &mut Estimate,
    ) -> Result<(), Error> {
        match self.options.method {
            // Even at small sizes this gains, from the three-operand instructions.
            Method::Kf | Method::Fie if self.native => self.size.vectorized(
                #[inline(always)]
                || self.kalman(size, history, out),
            ),
            Method::Mhe | Method::Cmhe if self.native => self.moving_horizon(size, history, out),
            Method::Memhe | Method::Truncated => self.filter_and_cut(size, history, out),
            _ => self.general(history, out),
        }
    }

    #[inline(always)]
    fn kalman(
        &mut self,
        size: impl Size,
        history: &mut History,
        out: &mut Estimate,
    ) -> Result<(), Error> {
        let mut stack = [0.0; STACK];
        let belief = &mut size.scratch(&mut stack, &mut self.belief)[..belief::len(size.get())];
        kalman::filter(size, history, 0..1, belief, &mut self.heap, |_, _, _| {})?;
        publish(size, belief, Status::Ok, history, out, &mut self.heap)
    }

    #[inline(never)]
    fn moving_horizon(
        &mut self,
        size: impl Size,
        history: &mut History,
        out: &mut Estimate,
    ) -> Result<(), Error> {
        let (d, ages, mut stack) = (size.get(), history.ages(0), [0.0; STACK]);
        let belief = &mut size.scratch(&mut stack, &mut self.belief)[..belief::len(d)];
        belief.copy_from_slice(history.stage(size, ages.end).posterior);
        let summarized = match &mut self.sliding {
            Some(sliding) => sliding.apply(size, history, belief, &mut self.heap),
            None => None,
        };
        let evidence = match summarized {
            Some(evidence) if evidence > FAINT_EVIDENCE || evidence == 0.0 => evidence,
            Some(evidence) if self.closed_form.is_inside(size, history, belief) => evidence,
            _ => {
                let evidence =
                    kalman::window(size, history, ages, &mut self.spare, &mut self.heap)?;
                belief.copy_from_slice(&self.spare[..belief::len(d)]);
                evidence
            }
        };
        let status = match self.options.method {
            Method::Cmhe => self.closed_form.constrain(size, history, belief, evidence)?,
            _ => Status::Ok,
        };
        publish(size, belief, status, history, out, &mut self.heap)
    }

    /// The estimators that take one Kalman step, and then bring in the constraints their own way.
    #[inline(never)]
    fn filter_and_cut(
        &mut self,
        size: impl Size,
        history: &mut History,
        out: &mut Estimate,
    ) -> Result<(), Error> {
        let (d, set) = (size.get(), &history.stage(size, 0).header.set);
        kalman::window(size, history, 0..1, &mut self.belief, &mut self.heap)?;
        let status = if self.options.method == Method::Truncated {
            let cut = self.truncation.restrict(size, set, &mut self.belief);
            self.closed_form.project(history, set, &mut self.belief[..d])?;
            match cut {
                None => self.closed_form.fallback(history.steps)?,
                Some(true) => Status::Constrained,
                Some(false) => Status::Ok,
            }
        } else {
            let ages = history.ages(0);
            self.energy.smooth(size, history, ages.clone())?;
            let status = match self.constrain_trajectory(size, history, ages.clone())? {
                Status::Fallback => self.closed_form.fallback(history.steps)?,
                status => status,
            };
            let status = self.settle(history, 0, ages.len() - 1, status)?;
            if ages.len() == history.span {
                self.energy.slide_hints();
            }
            self.belief[..d].copy_from_slice(&self.energy.states[(ages.len() - 1) * d..]);
            status
        };
        publish(size, &self.belief[..belief::len(d)], status, history, out, &mut self.heap)
    }

    /// Every committed state, given all the measurements.
    pub fn smooth(&mut self, history: &History) -> Result<(Estimates, Option<Conflict>), Error> {
        let (size, d, ages) = (self.size, self.size.get(), history.ages(1));
        if ages.is_empty() {
            return Ok((Estimates::with_capacity(d, 0), None));
        }
        self.energy.smooth(size, history, ages.clone())?;
        let (covariances, mut statuses) =
            (self.energy.covariances(size), vec![Status::Ok; ages.len()]);
        let mut conflict = None;
        if self.options.method.is_constrained() {
            let free = self.energy.states.clone();
            let whole = self.constrain_trajectory(size, history, ages.clone())?;
            if whole == Status::Fallback {
                conflict = self.conflict(history, 1);
                self.closed_form
                    .fallback(conflict.as_ref().map_or(history.steps - 1, |c| c.step))?;
            }
            for (k, age) in ages.rev().enumerate() {
                let status = self.settle(history, age, k, whole)?;
                let shift = |i: usize| (self.energy.states[k * d + i] - free[k * d + i]).abs();
                let moved =
                    (0..d).any(|i| shift(i) > 1e-3 * covariances[(k * d + i) * d + i].sqrt());
                statuses[k] =
                    if status == Status::Constrained && !moved { Status::Ok } else { status };
            }
        }
        let means = std::mem::take(&mut self.energy.states);
        Ok((Estimates::from_parts(d, means, covariances, statuses), conflict))
    }

    /// The routes that allocate.
    #[inline(never)]
    fn general(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        self.admit_steps(history.steps + 1)?;
        let (belief, status) = self.minimum_variance(history)?;
        publish(self.size, &belief, status, history, out, &mut self.heap)
    }

    /// The weights behind the last committed estimate.
    pub fn weights(&self, history: &History, last: &Estimate) -> Result<Vec<DMatrix<f64>>, Error> {
        if !matches!(self.options.method, Method::Fie | Method::Mhe | Method::Cfie | Method::Cmhe) {
            return Err(Error::NoWeights { reason: "only fie, mhe, cfie and cmhe have them" });
        }
        if last.status == Status::Fallback {
            return Err(Error::NoWeights { reason: "the last window's program was infeasible" });
        }
        if let Some((_, weights)) =
            self.solved.as_ref().filter(|solved| solved.0 + 1 == history.steps)
        {
            return Ok(weights.clone());
        }
        let replay = Replay::new(self.size, history, 1)?;
        let correction = match self.intermediate(history, 1) {
            0 => replay.correction_to(last),
            earlier => (full_information::Shifts::new(&replay, earlier, self.options.metric)
                .solve(&mut Default::default()))
            .map_err(|_| Error::NoWeights { reason: "the solver's answer is no longer at hand" })?,
        };
        Ok(replay.weights(&correction))
    }

    /// How many earlier estimates `cfie` constrains, in the window that ends at this age.
    fn intermediate(&self, history: &History, newest: usize) -> usize {
        match self.options.method {
            Method::Cfie => full_information::intermediate(self.size, history, newest).unwrap_or(0),
            _ => 0,
        }
    }

    /// Why the window that ends at this age is infeasible.
    pub fn conflict(&self, history: &History, newest: usize) -> Option<Conflict> {
        if self.options.method == Method::Memhe {
            return feasibility::first_conflict(&self.model, history, history.ages(newest));
        }
        let replay = Replay::new(self.size, history, newest).ok()?;
        let (set, step) =
            (&history.stage(self.size, newest).header.set, history.steps - newest as u64);
        let mut closed = replay.belief.clone();
        let mut lenient = ClosedForm::new(self.size.get(), &self.options.clone().strict(false));
        let status =
            lenient.constrain_to(self.size, set, step, &mut closed, replay.evidence).ok()?;
        let earlier = self.intermediate(history, newest);
        if earlier > 0 && status != Status::Fallback {
            let mut shifts = full_information::Shifts::new(&replay, earlier, self.options.metric);
            return shifts.conflict(&self.model, step);
        }
        let unmoved = replay.evidence == 0.0 && self.options.method != Method::Truncated;
        Some(Conflict::out_of_reach(
            &self.model,
            set,
            &replay.belief[..self.size.get()],
            step,
            unmoved,
        ))
    }

    pub fn notice(&self, history: &History) -> Option<&'static str> {
        if self.overruled {
            return Some("the backend called a feasible window infeasible, so native solved it");
        }
        let reduced = self.options.method == Method::Cfie
            && history.steps > 0
            && full_information::intermediate(self.size, history, 1).is_none();
        reduced.then_some(
            "cfie constrained the final estimate alone: its intermediate constraints need an \
             observable model that does not change, and a log without gaps",
        )
    }
}

/// Stores a belief as the draft's posterior, and writes it out as an estimate.
#[inline(always)]
fn publish(
    size: impl Size,
    belief: &[f64],
    status: Status,
    history: &mut History,
    out: &mut Estimate,
    heap: &mut [f64],
) -> Result<(), Error> {
    let d = size.get();
    history.draft_posterior(size).copy_from_slice(belief);
    out.mean.as_mut_slice()[..d].copy_from_slice(&belief[..d]);
    out.status = status;
    let covariance = &mut out.covariance.as_mut_slice()[..d * d];
    size.vectorized(
        #[inline(always)]
        || factor::expand(size, &belief[d..], covariance, heap),
    );
    // The variances bound the other entries, and anything not finite shows in their sum.
    let mut sum = 0.0;
    unrolled!(size, i => sum += belief[i].abs() + covariance[i * d + i]);
    if sum.is_finite() { Ok(()) } else { Err(Error::Overflow { step: history.steps }) }
}
