//! The estimator behind the public trait. It holds the parts, and [`row`] sends each row through them.

mod calls;
mod deviations;
mod forecast;
mod lag;
#[cfg(feature = "serde")]
mod late;
mod motion;
mod row;
#[cfg(feature = "serde")]
mod stored;

use crate::estimators::{Algorithm, PredictiveDensity, Setting, Span};
use crate::faults::Gate;
use crate::interval::Interval;
use crate::linearize::iterated::PASSES;
use crate::linearize::{IteratedUpdate, Linearizer};
use crate::stage::{Clock, History, LinearSystem};
use crate::tuning::{MAX_HORIZON, Tuning};
use crate::window::kalman::Evidence;
use crate::{Conflict, Dynamics, Error, Estimate, Method, Model};
pub use forecast::admit_forecast;
use lag::Lag;
#[cfg(feature = "serde")]
pub(crate) use late::Late;
use minvar_kernel::Dynamic;
use minvar_model::{ConstraintSet, System};
use std::sync::Arc;

/// The most that `(horizon + 1) · (states + outputs) · states` may be: about 3 GB.
const MAX_WINDOW_ENTRIES: usize = 20_000_000;

pub(crate) struct Driver {
    model: Model,
    method: Method,
    tuning: Tuning,
    required_inputs: Vec<bool>,

    /// The system as the user gave it, and as one step sees it.
    source: System,
    system: Arc<LinearSystem>,
    /// The deviations that the next readings bring, or none.
    output_sd: Vec<f64>,
    /// The C and R of the row that is being taken: `system` itself, unless the row brings deviations.
    sensors: Arc<LinearSystem>,
    set: ConstraintSet,

    // The parts, in the order in which a row meets them.
    clock: Clock,
    history: History,
    nonlinear: Option<Box<Nonlinear>>,
    density: Option<Box<PredictiveDensity>>,
    gate: Option<Gate>,
    algorithm: Box<dyn Algorithm>,
    lag: Option<Box<Lag>>,
    interval: Option<Interval>,
    /// Whether none of the optional parts is there.
    is_plain: bool,

    /// The last estimate, and room for the next. They trade places by the parity of the step.
    estimates: [Estimate; 2],
    /// Why a strict estimator refused its last update, with that update's step.
    refusal: Option<(u64, Conflict)>,
    /// Room for `B u`, to check an input with.
    drive: Vec<f64>,
}

/// What a model with equations or angles needs, as its stages depend on the estimate.
#[derive(Debug, Clone)]
struct Nonlinear {
    linearizer: Linearizer,
    iterated: IteratedUpdate,
}

impl Nonlinear {
    /// `None` for a model of matrices alone.
    fn new(model: &Model, method: Method, tuning: &Tuning) -> Result<Option<Box<Self>>, Error> {
        if model.has_equations() && !method.uses(Setting::Equations) {
            let others = Vec::from_iter(
                Method::ALL.iter().filter(|other| other.uses(Setting::Equations)).map(Method::name),
            );
            let reason =
                format!("has no form for a model with equations; use one of {}", others.join(", "));
            return Err(Error::invalid(method.name(), reason));
        }
        // `memhe` iterates over its whole window instead.
        let iterates =
            method.uses(Setting::Iterations) && method != Method::Memhe && model.curved_halves()[1];
        let passes = if iterates { tuning.iterations.unwrap_or(PASSES) } else { 1 };
        Ok(model.needs_linearizing().then(|| {
            Box::new(Self {
                linearizer: Linearizer::new(model, method.is_constrained() || tuning.inside),
                iterated: IteratedUpdate::new(
                    Dynamic::new(model.system().states()),
                    passes,
                    tuning.rounding,
                ),
            })
        }))
    }
}

impl Driver {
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
        let gate = tuning
            .gate
            .map(|probability| Gate::new(Dynamic::new(d), q, probability))
            .transpose()?;
        let interval = tuning.interval.map(Interval::new).transpose()?;
        let innovations = if tuning.has_innovations() { q } else { 0 };
        tuning.check(method.can_be_soft(tuning.lag))?;
        let algorithm = (method.spec().build)(model, tuning)?;
        let blank = Estimate::zeros(d, innovations, interval.is_some());
        let lag = (tuning.lag > 0)
            .then(|| Lag::new(model, method, tuning, &blank).map(Box::new))
            .transpose()?;
        let system = prepare(model, model.system())?;
        let density = tuning.needs_density().then(|| Box::new(PredictiveDensity::new(model)));
        let has_parts =
            nonlinear.is_some() || density.is_some() || lag.is_some() || interval.is_some();
        let driver = Self {
            is_plain: !has_parts,
            model: model.clone(),
            method,
            tuning: tuning.clone(),
            required_inputs: model.required_inputs(),
            source: model.system().clone(),
            sensors: system.clone(),
            system,
            output_sd: Vec::new(),
            set: model.constraints().clone(),
            clock: Clock::new(model),
            history: History::new(model, span, depth)?,
            nonlinear,
            density,
            gate,
            algorithm,
            lag,
            interval,
            estimates: [blank.clone(), blank],
            refusal: None,
            drive: vec![0.0; d],
        };
        driver.admit(model.constraints())?;
        Ok(driver)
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

    /// The last row's estimate.
    #[inline(always)]
    pub fn latest(&self) -> &Estimate {
        &self.estimates[place_of(self.history.steps())]
    }

    /// The last row's evidence, if the tuning asks for the likelihood.
    pub fn evidence(&self) -> Option<&Evidence> {
        Some(self.density.as_ref()?.evidence(&*self.algorithm)).filter(|_| self.tuning.likelihood)
    }
}

/// Which of the two estimates is the one after this many updates.
#[inline(always)]
fn place_of(updates: u64) -> usize {
    (updates % 2) as usize
}

/// With uneven steps only the sensors of the result are used. A transition that is a function keeps
/// the rate of its noise.
fn prepare(model: &Model, system: &System) -> Result<Arc<LinearSystem>, Error> {
    let step = match model.dynamics() {
        Dynamics::Sampled(dt) if model.equations.transition.is_none() => system.discretize(dt)?,
        _ => system.clone(),
    };
    Ok(LinearSystem::new(Dynamic::new(system.states()), step))
}
