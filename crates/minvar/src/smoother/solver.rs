//! The constrained trajectory of some stages, natively or from a general solver.

use super::energy::Energy;
use super::feasibility::first_conflict;
use crate::arithmetic::Owned;
use crate::chain::{Budget, Effort, Stop};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::general::General;
use crate::window::trajectory::Trajectory;
use crate::window::units;
use crate::{ConstraintSet, Error, Model, Status};
use minvar_conic::{Settings, SolveStatus};
use minvar_formulation::EnergyProgram;
use minvar_kernel::dense::dot;
use minvar_kernel::{Dynamic, Size};
use minvar_model::internal::{Projector, Units};
use std::ops::Range;

/// A row counts as constrained if the constraints move it by this share of a deviation.
const MOVED: f64 = 1e-3;
/// A general solver's answer may be off by this share of a deviation,
const DEVIATION_SLACK: f64 = 0.01;
/// and by this share of its stage's largest number.
const SIZE_SLACK: f64 = 1e-3;

/// Moves the trajectory within the constraints, given whether it breaks any.
type Route = fn(
    &mut TrajectorySolver,
    &History,
    Range<usize>,
    bool,
    &mut Budget<'_>,
) -> Result<Status, Error>;

pub(crate) struct TrajectorySolver {
    model: Model,
    route: Route,
    energy: Energy,
    general: General,
    projector: Projector,
    settings: Settings,
    uses_active_set: bool,
    /// The guess that the last window left, and room for the next. They trade places by the parity
    /// of the step.
    warm_starts: [Vec<f64>; 2],
    /// How the last window ended as a whole, and what it took.
    pub status: Status,
    pub effort: Effort,
}

impl TrajectorySolver {
    pub fn new(model: &Model, tuning: &Tuning) -> Result<Self, Error> {
        Ok(Self {
            model: model.clone(),
            route: if tuning.is_native() { Self::natively } else { Self::on_backend },
            energy: Energy::new(model, tuning.penalty),
            general: General::new(&tuning.backend, &tuning.settings)?,
            projector: Projector::default(),
            settings: tuning.settings.clone(),
            uses_active_set: tuning.uses_active_set,
            warm_starts: Default::default(),
            status: Status::Ok,
            effort: Effort::default(),
        })
    }

    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        self.general.admit(set)
    }

    pub fn notice(&self) -> Option<&'static str> {
        self.general.notice()
    }

    /// A budget whose time counts from now.
    pub fn budget<'a>(&self) -> Budget<'a> {
        Budget::start(&self.settings)
    }

    /// The numbers are the guess, after the root that the trajectory is `following` from.
    pub fn save(&self, history: &History, following: bool) -> Memory {
        let warm_start = &self.warm_starts[(history.steps() % 2) as usize];
        let numbers = match following {
            true => self
                .energy
                .trajectory
                .root(history)
                .map_or(Vec::new(), |root| [root, warm_start].concat()),
            false => warm_start.clone(),
        };
        Memory { numbers, ..Memory::of_hints(self.projector.hints().into(), Vec::new()) }
    }

    pub fn restore(&mut self, history: &History, memory: Memory, following: bool) -> bool {
        let Memory { hints: [projection, _], numbers } = memory;
        let rooted = following && !numbers.is_empty();
        let length = if rooted { history.shape().0.pow(2) } else { 0 };
        let Some((root, warm_start)) = numbers.split_at_checked(length) else { return false };
        if rooted {
            self.energy.trajectory.resume(history, root);
        }
        self.warm_starts[(history.steps() % 2) as usize] = warm_start.into();
        self.projector.set_hints(projection);
        root.iter().all(|x| x.is_finite())
    }

    /// Finds the unconstrained trajectory.
    pub fn smooth(&mut self, history: &History, ages: Range<usize>) -> Result<(), Error> {
        self.status = Status::Ok;
        self.energy.trajectory.build(history, ages.clone());
        self.energy.smooth(history, ages)
    }

    /// The same for the draft's window, [from the last](Trajectory::follow).
    pub fn follow(&mut self, history: &History) -> Result<(), Error> {
        self.energy.trajectory.follow(history);
        self.energy.smooth(history, history.ages(0))
    }

    pub fn trajectory(&mut self) -> &mut Trajectory {
        &mut self.energy.trajectory
    }

    /// The last trajectory, oldest first.
    pub fn into_states(self) -> Vec<f64> {
        self.energy.states
    }

    pub fn states(&self) -> &[f64] {
        &self.energy.states
    }

    pub fn states_mut(&mut self) -> &mut [f64] {
        &mut self.energy.states
    }

    pub fn state(&self, k: usize) -> &[f64] {
        let d = self.model.system().states();
        &self.energy.states[k * d..][..d]
    }

    /// Moves the unconstrained trajectory to the constrained one, or leaves it if there is none.
    pub fn constrain(
        &mut self,
        history: &History,
        ages: Range<usize>,
        budget: &mut Budget<'_>,
    ) -> Result<(), Error> {
        let broken = self.energy.list(history, ages.clone(), ages.len());
        self.status = (self.route)(self, history, ages, broken, budget)?;
        self.effort = budget.effort;
        Ok(())
    }

    /// A draft's window starts from the guess that the last one left, and one that is linearised
    /// again from its own.
    fn natively(
        &mut self,
        history: &History,
        ages: Range<usize>,
        broken: bool,
        budget: &mut Budget<'_>,
    ) -> Result<Status, Error> {
        let ([even, odd], sliding) = (&mut self.warm_starts, ages.start == 0);
        let (last, next) =
            if history.steps().is_multiple_of(2) { (even, odd) } else { (odd, even) };
        if broken && budget.effort.iterations > 0 {
            self.energy.chain.warm_start_same(next);
        } else if broken && sliding {
            self.energy.chain.warm_start_onward(last);
        }
        let status = match broken.then(|| self.energy.solve(budget, self.uses_active_set)) {
            None => Status::Ok,
            Some(Ok(())) => Status::Constrained,
            Some(Err(Stop::Limited)) => Status::Limited,
            Some(Err(Stop::Infeasible)) => Status::Fallback,
            Some(Err(Stop::Stalled)) => {
                return Err(self
                    .general
                    .failure(history.step_of(ages.start), SolveStatus::NumericalError));
            }
        };
        if sliding || self.model.is_curved() {
            next.clear();
            next.extend(
                self.energy
                    .chain
                    .warm_starts()
                    .map(|warm_start| if status == Status::Fallback { 0.0 } else { warm_start }),
            );
            last.reserve(if sliding { next.len().saturating_sub(last.len()) } else { 0 });
        }
        Ok(status)
    }

    fn on_backend(
        &mut self,
        history: &History,
        ages: Range<usize>,
        broken: bool,
        _: &mut Budget<'_>,
    ) -> Result<Status, Error> {
        let solved = match units::for_energy(history, ages.clone())? {
            None => self.in_units(history, ages, None),
            // The units suit the unconstrained trajectory, and the constrained one may be far from it.
            units => self.in_units(history, ages.clone(), units).or_else(|error| match error {
                Error::Solver { .. } => self.in_units(history, ages, None).map_err(|_| error),
                _ => Err(error),
            }),
        };
        Ok(match solved? {
            false => Status::Fallback,
            true if broken => Status::Constrained,
            true => Status::Ok,
        })
    }

    /// False if the program is infeasible.
    fn in_units(
        &mut self,
        history: &History,
        ages: Range<usize>,
        units: Option<Units>,
    ) -> Result<bool, Error> {
        let sets: Vec<_> =
            ages.clone().rev().map(|age| history.at(age).header.set.clone()).collect();
        let window = history.window(ages.clone()).with_units(units);
        let program = EnergyProgram::new(&window, &sets, &self.energy.limits)?;
        let Some(solution) = self.general.solve(program.problem(), history.step_of(ages.start))?
        else {
            return self.check_claim(history, ages);
        };
        let states = Vec::from_iter(program.decode(&solution)?.iter().flatten().copied());
        if self.settings.tolerance.is_none() && self.is_refuted(&states) {
            self.energy.states.clone_from(&self.energy.free);
            return Err(self.general.failure(history.step_of(ages.start), SolveStatus::Inaccurate));
        }
        self.energy.states = states;
        Ok(true)
    }

    /// Whether the native answer is another. A solver's tolerance grows with the largest number in
    /// its program, so one far bound can make it call anything optimal.
    fn is_refuted(&mut self, states: &[f64]) -> bool {
        if self.energy.chain.is_broken() && self.energy.solve(&mut Budget::default(), true).is_err()
        {
            return false;
        }
        let size = Dynamic::new(self.model.system().states());
        let roots = (0..).map(|k| self.energy.trajectory.link(size, k).s);
        let stages =
            states.chunks_exact(size.get()).zip(self.energy.states.chunks_exact(size.get()));
        stages.zip(roots).any(|((found, expected), root)| {
            let deviations = root.chunks_exact(size.get()).map(|row| dot(row, row).sqrt());
            let largest = expected
                .iter()
                .copied()
                .chain(deviations.clone())
                .fold(0.0, |most: f64, x| most.max(x.abs()));
            let mut entries = found.iter().zip(expected).zip(deviations);
            entries.any(|((found, expected), sd)| {
                (found - expected).abs() > DEVIATION_SLACK * sd + SIZE_SLACK * largest
            })
        })
    }

    /// After a solver has called the program infeasible: false if it is, and otherwise solves it.
    fn check_claim(&mut self, history: &History, ages: Range<usize>) -> Result<bool, Error> {
        let penalty = self.energy.limits.penalty;
        if penalty.is_none() && first_conflict(&self.model, history, ages.clone()).is_some() {
            return Ok(false);
        }
        let failure = self.general.failure(history.step_of(ages.start), SolveStatus::Infeasible);
        if self.energy.chain.is_broken() {
            self.energy.solve(&mut Budget::default(), true).map_err(|_| failure)?;
        }
        self.general.overrule();
        Ok(true)
    }

    /// Puts the state at position `k` into its set exactly, unless the constraints are soft.
    pub fn settle(&mut self, history: &History, age: usize, k: usize) -> Result<Status, Error> {
        let (d, set, status) =
            (self.model.system().states(), &history.at(age).header.set, self.status);
        let x = &mut self.energy.states[k * d..][..d];
        if self.energy.limits.penalty.is_some() && status != Status::Fallback {
            return Ok(if status == Status::Limited || set.contains(x) {
                status
            } else {
                Status::Relaxed
            });
        }
        self.projector
            .project(set.region(), x, None)
            .map_err(|_| Error::stalled(history.step_of(age)))?;
        Ok(status)
    }

    /// Gives these beliefs the covariances of the stages from position `first` on.
    pub fn write_covariances(&mut self, first: usize, beliefs: &mut [Owned]) {
        self.energy.trajectory.each_covariance(first..first + beliefs.len(), &mut |k, factor| {
            beliefs[k - first].covariance_mut().numbers_mut().copy_from_slice(factor.numbers())
        });
    }

    /// Completes such a belief with the state at position `k`, which is of this age. Gives its status.
    pub fn write_mean(
        &mut self,
        history: &History,
        age: usize,
        k: usize,
        constrained: bool,
        belief: &mut Owned,
    ) -> Result<Status, Error> {
        let variances = (0..history.size().get()).map(|i| belief.covariance().variance(i));
        if !variances.clone().sum::<f64>().is_finite() {
            return Err(Error::Overflow { step: history.step_of(age) });
        }
        let status = match self.status {
            _ if constrained => self.finish(history, age, k, variances, Status::Ok)?,
            Status::Limited => Status::Limited,
            _ => Status::Ok,
        };
        belief.mean_mut().copy_from_slice(self.state(k));
        Ok(status)
    }

    /// Settles a row that is reported as smoothed, and gives its own status. It has these
    /// variances, and `plain` is its status if no constraint has moved it.
    pub fn finish(
        &mut self,
        history: &History,
        age: usize,
        k: usize,
        variances: impl Iterator<Item = f64>,
        plain: Status,
    ) -> Result<Status, Error> {
        let status = self.settle(history, age, k)?;
        let mut shifts =
            self.state(k).iter().zip(&self.energy.free[k * history.shape().0..]).zip(variances);
        Ok(match status {
            Status::Constrained
                if plain == Status::Ok
                    && shifts.any(|((x, free), variance)| {
                        (x - free).abs() > MOVED * variance.sqrt()
                    }) =>
            {
                status
            }
            Status::Ok | Status::Constrained => plain,
            _ => status,
        })
    }
}
