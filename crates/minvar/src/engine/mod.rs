//! From the history's draft to an estimate: one route for each estimator and backend.

mod closed_form;
mod full_information;
mod kalman;
mod program;
mod replay;

use crate::history::History;
use crate::kernel::{Dynamic, STACK, Size, belief, factor, heap_len, unrolled};
use crate::{Error, Estimate, Method, Model, Options, Status};
use closed_form::ClosedForm;
use minvar_conic::Session;
use minvar_model::ConstraintSet;
use nalgebra::DMatrix;
use replay::Replay;

pub(crate) struct Engine {
    pub options: Options,
    size: Dynamic,
    /// The general solver: the chosen backend, or the one that native hands hard cases to.
    session: Option<Session>,
    native: bool,
    pub closed_form: ClosedForm,
    /// The weights that a solver gave, with the step that they belong to.
    solved: Option<(u64, Vec<DMatrix<f64>>)>,
    belief: Vec<f64>,
    heap: Vec<f64>,
}

impl Engine {
    pub fn new(model: &Model, options: &Options, _span: usize) -> Result<Self, Error> {
        let d = model.system().states();
        options.settings.check()?;
        let solver = options.backend.solver()?.filter(|_| options.method != Method::Kf);
        let native = solver.is_none();
        let solver = solver.or_else(|| crate::Backend::Clarabel.solver().ok().flatten());
        let engine = Self {
            size: Dynamic::new(d),
            session: solver.map(|s| Session::new(s, options.settings.clone())).transpose()?,
            native,
            closed_form: ClosedForm::new(d, options),
            solved: None,
            belief: vec![0.0; belief::len(d)],
            heap: vec![0.0; heap_len(d)],
            options: options.clone(),
        };
        engine.admit(model.constraints())?;
        Ok(engine)
    }

    /// Refuses a set that this estimator cannot handle on this backend.
    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        let method = self.options.method;
        if set.balls().is_empty() || !method.is_constrained() || (self.native && method == Method::Cmhe) {
            return Ok(());
        }
        match &self.session {
            None => Err(Error::NeedsSolver { task: "a ball on more than the final estimate" }),
            Some(session) if session.solver().supports(minvar_conic::Cone::SecondOrder(2)) => Ok(()),
            Some(session) => Err(Error::UnsupportedBall { backend: session.solver().name().into() }),
        }
    }

    /// Writes the draft's posterior and its estimate.
    #[inline(always)]
    pub fn estimate(&mut self, size: impl Size, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        match self.options.method {
            Method::Kf | Method::Fie if self.native => self.kalman(size, history, out),
            Method::Mhe | Method::Cmhe if self.native => self.moving_horizon(size, history, out),
            _ => self.general(history, out),
        }
    }

    #[inline(always)]
    fn kalman(&mut self, size: impl Size, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        let mut stack = [0.0; STACK];
        let belief = &mut size.scratch(&mut stack, &mut self.belief)[..belief::len(size.get())];
        kalman::filter(size, history, 0..1, belief, &mut self.heap, |_, _, _| {})?;
        publish(size, belief, Status::Ok, history, out, &mut self.heap)
    }

    #[inline(never)]
    fn moving_horizon(&mut self, size: impl Size, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        let belief = &mut self.belief[..belief::len(size.get())];
        let evidence = kalman::window(size, history, history.ages(0), belief, &mut self.heap)?;
        let status = match self.options.method {
            Method::Cmhe => self.closed_form.constrain(size, history, belief, evidence)?,
            _ => Status::Ok,
        };
        publish(size, belief, status, history, out, &mut self.heap)
    }

    /// The routes that allocate.
    #[inline(never)]
    fn general(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        if history.span == usize::MAX && history.steps >= Options::MAX_HISTORY {
            let most = Options::MAX_HISTORY;
            let reason = format!("takes at most {most} rows, as its steps grow with the log; use cmhe");
            return Err(Error::invalid(self.options.method.name(), reason));
        }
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
        if let Some((_, weights)) = self.solved.as_ref().filter(|solved| solved.0 + 1 == history.steps) {
            return Ok(weights.clone());
        }
        let replay = Replay::new(self.size, history, 1)?;
        let correction = match self.intermediate(history, 1) {
            0 => replay.correction_to(last),
            earlier => (full_information::Shifts::new(&replay, earlier, self.options.metric).solve())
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

    pub fn notice(&self, history: &History) -> Option<&'static str> {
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
