//! Which parts of the C an estimator needs, or why it has no such form.

use super::summaries::Summaries;
use super::{Precision, refusal};
use crate::driver::Driver;
use crate::estimators::Setting;
use crate::slabs::Slabs;
use crate::tuning::Tuning;
use crate::{Dynamics, Error, Function, Integration, Method, Metric, Model, Options, System};
use minvar_equations::{Listing, Operand, Tape};
use minvar_kernel::Real;

/// Up to this horizon, the library too filters a window that has no summary.
const LONG_WINDOW: usize = 10;

pub(super) struct Plan<'a> {
    pub model: &'a Model,
    pub method: Method,
    pub tuning: Tuning,
    pub precision: Precision,
    /// Of one step, where that is the same for all. Otherwise the model's own.
    pub system: System,
    /// The transition and the observation, where they are equations.
    pub listings: [Option<Listing>; 2],
    pub slabs: Slabs,
    pub summaries: Option<Summaries>,
}

fn admit_options(method: Method, tuning: &Tuning) -> Result<(), Error> {
    let nearest = match method {
        Method::Kf | Method::Saturating | Method::Cmhe => None,
        Method::Fie | Method::Mhe => {
            Some("which is there to test solvers; kf gives the same estimates")
        }
        Method::Cfie => Some("whose memory grows with the log; the nearest is cmhe"),
        Method::Memhe => {
            Some("which solves for a whole trajectory at each row; the nearest is saturating")
        }
        _ => Some("which has no form in C; the nearest is saturating"),
    };
    if let Some(nearest) = nearest {
        return Err(refusal(format_args!("the estimator {method}, {nearest}")));
    }
    let faults = [
        (
            !tuning.is_native(),
            "a general solver, which needs a heap; the native backend gives the same estimates",
        ),
        (
            tuning.lag > 0,
            "a lag, which smooths a trajectory; without it, the C estimates the newest row",
        ),
        (tuning.late.is_some(), "late rows, which need a heap; give the C its rows in order"),
        (
            tuning.interval.is_some(),
            "intervals; they are the mean ± z deviations, cut to the bounds",
        ),
        (
            tuning.innovations,
            "innovations; with a gate, the status says when a reading was set aside",
        ),
        (tuning.strict, "a strict estimator; the status says when an estimate is a fallback"),
    ];
    faults.into_iter().find(|fault| fault.0).map_or(Ok(()), |fault| Err(refusal(fault.1)))
}

fn admit_model(model: &Model, method: Method) -> Result<(), Error> {
    let halves = [&model.equations.transition, &model.equations.observation];
    let faults = [
        (
            halves.into_iter().flatten().any(|half| half.tape().is_none()),
            "a Rust closure; write the equations as text in a model file",
        ),
        (
            method.is_constrained() && !model.constraints().balls().is_empty(),
            "a ball, whose nearest point has no fixed cost; put a polygon of inequalities in its place",
        ),
        (
            model.output_sd().iter().any(Option::is_some),
            "output_sd, as the C has fixed sensors; remove it, and put the usual variances in R",
        ),
        (
            model.prior_time().is_some() && model.dynamics() != Dynamics::Continuous,
            "prior.time beside a fixed dt; remove prior.time, or remove dt and give each step's length",
        ),
    ];
    faults.into_iter().find(|fault| fault.0).map_or(Ok(()), |fault| Err(refusal(fault.1)))
}

/// Such a step or variance would count as zero.
fn admit_small_numbers(model: &Model, system: &System) -> Result<(), Error> {
    if let Dynamics::Sampled(dt) = model.dynamics()
        && dt < f64::from(f32::MIN_POSITIVE)
    {
        return Err(refusal(format_args!(
            "the step {dt:e} in single precision; use a smaller unit of time, or double precision"
        )));
    }
    let lists = [
        ("Q", system.process_noise()),
        ("R", system.measurement_noise()),
        ("prior.covariance", model.prior().covariance()),
    ];
    for (name, matrix) in lists {
        if let Some(variance) =
            matrix.diagonal().iter().find(|v| **v > 0.0 && **v <= f64::from(f32::TINY))
        {
            return Err(refusal(format_args!(
                "the variance {variance:e} in {name} in single precision; use smaller units, or double precision"
            )));
        }
    }
    Ok(())
}

impl<'a> Plan<'a> {
    pub fn new(model: &'a Model, options: &Options, precision: Precision) -> Result<Self, Error> {
        let method = options.chosen.method.unwrap_or(model.method());
        let tuning = options.tuning(model, false);
        admit_options(method, &tuning)?;
        admit_model(model, method)?;
        Driver::new(model, method, &tuning)?;
        let system = match model.dynamics() {
            Dynamics::Sampled(dt) if model.equations.transition.is_none() => {
                model.system().discretize(dt)?
            }
            _ => model.system().clone(),
        };
        let (values, mut slabs) = (model.equations.values(), Slabs::in_plane());
        slabs.adopt(model.constraints());
        let mut plan = Self {
            model,
            method,
            tuning,
            precision,
            system,
            listings: [None, None],
            slabs,
            summaries: None,
        };
        plan.listings = plan.tapes().map(|tape| Some(tape?.listing(&values)));
        if plan.has("single") {
            admit_small_numbers(model, &plan.system)?;
        }
        if plan.has("window") && !plan.has("varying") && !plan.has("observation") {
            plan.summaries = Summaries::new(&plan.system, plan.tuning.horizon);
        }
        Ok(plan)
    }

    pub fn tapes(&self) -> [Option<&'a Tape>; 2] {
        let equations = &self.model.equations;
        [&equations.transition, &equations.observation]
            .map(|half| half.as_ref().and_then(Function::tape))
    }

    /// The rates' Jacobian by rows, if it is the same everywhere.
    pub fn constant_rates(&self) -> Option<Vec<f64>> {
        let Some(listing) = &self.listings[0] else {
            return Some(self.model.system().transition().transpose().data.into());
        };
        let constant = |slope: &Operand| {
            if let Operand::Constant(value) = slope { Some(*value) } else { None }
        };
        listing.results[self.system.states()..].iter().map(constant).collect()
    }

    /// What the templates ask.
    pub fn has(&self, flag: &str) -> bool {
        let (model, has) = (self.model, |flag| self.has(flag));
        let (equations, set) = (&model.equations, model.constraints());
        match flag {
            "single" => self.precision == Precision::Single,
            "kf" => !has("saturating") && !has("cmhe"),
            "saturating" => self.method == Method::Saturating && (has("slabs") || has("planes")),
            "cmhe" => self.method == Method::Cmhe && (has("slabs") || has("planes")),
            "inside" => self.method.is_constrained(),
            "polytope" => !set.has_only_bounds() && (has("slabs") || has("planes")),
            "slabs" => !self.slabs.list.is_empty(),
            "several_slabs" => self.slabs.list.len() > 1,
            "planes" => !self.slabs.equalities.is_empty(),
            "window" => has("cmhe") && self.tuning.horizon > 0,
            "summaries" => self.summaries.is_some(),
            "metric" => self.tuning.metric == Metric::Covariance,
            "gate" => self.tuning.gate.is_some(),
            "references" => has("gate") && self.system.outputs() > 1,
            "inputs" => self.system.inputs() > 0,
            "senses_inputs" => match self.tapes()[1] {
                Some(tape) => tape.reads_inputs(),
                None => self.system.feedthrough().iter().any(|entry| *entry != 0.0),
            },
            "correlated" => {
                let r = self.system.measurement_noise();
                r.iter().enumerate().any(|(k, entry)| *entry != 0.0 && k % (r.nrows() + 1) != 0)
            }
            "transition" => equations.transition.is_some(),
            "observation" => equations.observation.is_some(),
            "curved" => model.is_curved(),
            "curved_transition" => model.curved_halves()[0],
            "curved_observation" => model.curved_halves()[1],
            "iterated" => has("curved_observation") && self.method.uses(Setting::Iterations),
            "time" => self.tapes().into_iter().flatten().any(Tape::reads_time),
            "continuous" => model.dynamics() != Dynamics::Discrete,
            "uneven" => model.dynamics() == Dynamics::Continuous,
            "varying" => has("transition") || has("uneven"),
            "fixed_steps" => matches!(equations.integration, Integration::Steps(_)),
            "integrated" => {
                has("transition")
                    && has("continuous")
                    && (has("fixed_steps") || model.curved_halves()[0])
            }
            "cached" => {
                has("varying")
                    && has("continuous")
                    && !has("integrated")
                    && self.constant_rates().is_some()
            }
            // Equations in discrete time give the next state, in which a small change is already lost.
            "compensated" => has("single") && (has("continuous") || !has("transition")),
            "state_angles" => !equations.state_angles.0.is_empty(),
            "output_angles" => !equations.output_angles.0.is_empty(),
            "folds" => has("single") && (0..self.system.states()).any(|state| self.can_fold(state)),
            _ => unreachable!("the templates have no flag {flag}"),
        }
    }

    /// Whether this state is an angle whose whole turns make no difference to anything. Equations
    /// never see those, but matrices can.
    pub fn can_fold(&self, state: usize) -> bool {
        let (equations, system) = (&self.model.equations, self.model.system());
        let Some(own) = equations.state_angles.of(state) else { return false };
        let kept =
            |i: usize| f64::from(i == state && !self.has("continuous") && !self.has("transition"));
        let is_unseen = |(output, c): (usize, &f64)| {
            let turns = |other: minvar_model::internal::Turn| {
                c * (own.high - own.low) / (other.high - other.low)
            };
            *c == 0.0
                || (equations.output_angles.of(output).map(turns))
                    .is_some_and(|turns| (turns - turns.round()).abs() < f64::from(f32::EPSILON))
        };
        system.transition().column(state).iter().enumerate().all(|(i, a)| *a == kept(i))
            && system.observation().column(state).iter().enumerate().all(is_unseen)
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.has("window") && !self.has("summaries") && self.tuning.horizon > LONG_WINDOW {
            warnings.push(format!(
                "each row filters the whole window, and so costs {} Kalman steps; a shorter horizon or saturating costs less",
                self.tuning.horizon + 1
            ));
        }
        if self.tuning.iterations.is_some() && !self.has("iterated") {
            let cause = if self.method == Method::Kf {
                "kf linearises once"
            } else {
                "the observation is linear"
            };
            warnings.push(format!("the limit on iterations has no effect, as {cause}"));
        }
        if self.has("single") && self.has("time") {
            warnings.push(
                "the equations read t, which in single precision loses a digit whenever it grows tenfold; \
                 for a long run, pass what depends on the time as an input".into(),
            );
        }
        for &(state, _) in self.model.equations.state_angles.0.iter().filter(|_| self.has("single"))
        {
            if !self.can_fold(state) {
                warnings.push(format!(
                    "the matrices see the whole turns of {}, so it loses digits as it turns; use double precision",
                    self.model.state_names()[state]
                ));
            }
        }
        warnings
    }
}
