//! The paper's programs on a general solver.

use super::closed_form::ClosedForm;
use super::general::General;
use super::replay::Replay;
use super::units;
use crate::arithmetic::{self, Owned, View};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::{Error, Metric, Status};
use minvar_conic::SolveStatus;
use minvar_formulation::DualProgram;
use minvar_model::ConstraintSet;
use nalgebra::DMatrix;

/// A solver's answer may be this share of a deviation from the closed form's.
const AGREEMENT: f64 = 0.01;
/// And further, by what a solver's tolerance leaves of the state itself, and of the largest deviation.
const OF_VALUE: f64 = 1e-7;
const OF_LARGEST: f64 = 1e-9;
/// A state whose deviation, given the later ones, is below this share of its own makes the
/// covariance too singular to invert for a metric.
const SINGULAR: f64 = 1e-6;
/// The least cost by which an ordinary window's program is divided.
const LEAST_COST: f64 = 1e-5;

pub(crate) struct Program {
    pub solver: General,
    metric: Metric,
    /// A user who sets the tolerance decides how near is near enough.
    verifies: bool,
    /// The last weights, with the step that they belong to.
    solved: Option<(u64, Vec<DMatrix<f64>>)>,
}

/// What is asked of a window: the set, and the closed form's belief for its final estimate alone.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub history: &'a History,
    pub replay: &'a Replay<'a>,
    pub set: &'a ConstraintSet,
    pub closed: View<'a>,
}

impl Program {
    pub fn new(tuning: &Tuning, metric: Metric) -> Result<Self, Error> {
        let solver = General::new(&tuning.backend, &tuning.settings)?;
        Ok(Self { solver, metric, verifies: tuning.settings.tolerance.is_none(), solved: None })
    }

    /// False if the metric would be the inverse of a singular covariance.
    pub fn is_defined(&self, replay: &Replay<'_>) -> bool {
        self.metric != Metric::Covariance || {
            let root = arithmetic::root_of(replay.belief.view());
            (0..root.nrows()).all(|i| root[(i, i)] > SINGULAR * root.row(i).norm())
        }
    }

    /// The draft's belief and status where only the final estimate is constrained. The closed form
    /// is the answer where the program has none, so that every backend agrees there.
    pub fn constrain_final(
        &mut self,
        closed_form: &mut ClosedForm,
        history: &History,
        replay: &Replay<'_>,
    ) -> Result<(Owned, Status), Error> {
        let (set, (closed, status)) = (replay.set(), closed_form.answer(replay)?);
        if status == Status::Fallback || !self.is_defined(replay) {
            return Ok((closed, status));
        }
        let mut belief = self.solve_final(Task { history, replay, set, closed: closed.view() })?;
        // A solver meets the constraints only to its tolerance.
        closed_form.project(belief.mean_mut(), set, replay.step)?;
        Ok((belief, status))
    }

    /// The solver's belief where only the final estimate is constrained, which is always feasible.
    pub fn solve_final(&mut self, task: Task<'_>) -> Result<Owned, Error> {
        let step = task.history.steps();
        match self.solve(task, false)? {
            None => Err(self.solver.failure(step, SolveStatus::Infeasible)),
            // A state's share of the cost can be too small for a solver to see. It then says optimal.
            Some(belief) if self.verifies && !agree(belief.view(), task.closed) => {
                Err(self.solver.failure(step, SolveStatus::Inaccurate))
            }
            Some(belief) => Ok(belief),
        }
    }

    /// The solver's belief, or `None` if it calls the program infeasible. `earlier` adds CFIE's
    /// constraints on earlier estimates.
    pub fn solve(&mut self, task: Task<'_>, earlier: bool) -> Result<Option<Owned>, Error> {
        let Task { history, replay, set, closed } = task;
        let units = units::for_weights(history, replay.nis_sum, closed)?;
        let metric = self.weighting(task, units.is_some());
        let window = history.window(history.ages(0)).with_units(units);
        let program = match earlier {
            true => DualProgram::cfie(&window, set, Some(&metric)),
            false if set.is_unconstrained() && window.units().is_none() => {
                DualProgram::mhe(&window)
            }
            false => DualProgram::cmhe(&window, set, Some(&metric)),
        }?;
        let Some(solution) = self.solver.solve(program.problem(), history.steps())? else {
            return Ok(None);
        };
        let (weights, estimate) = program.decode(&solution)?;
        self.solved = Some((history.steps(), weights));
        Ok(Some(arithmetic::from_gaussian(history.size(), &estimate)))
    }

    /// The weights of the last committed step, if the solver gave them.
    pub fn weights(&self, history: &History) -> Option<Vec<DMatrix<f64>>> {
        let (step, weights) = self.solved.as_ref()?;
        (step + 1 == history.steps()).then(|| weights.clone())
    }

    /// W. Its scale changes no answer, and brings the cost near 1, where a solver's absolute
    /// tolerance is neither too loose nor too tight.
    fn weighting(&self, task: Task<'_>, scaled: bool) -> DMatrix<f64> {
        let [free, held] = [task.replay.belief.view(), task.closed].map(arithmetic::root_of);
        let identity = DMatrix::identity(free.nrows(), free.nrows());
        if self.metric == Metric::Covariance {
            let inverse = free.solve_upper_triangular_unchecked(&identity);
            let cost = if scaled { (&inverse * held).norm_squared() } else { 1.0 };
            return inverse.tr_mul(&inverse) / cost;
        }
        let deviations = units::deviations(&held);
        match scaled {
            // With bounds alone, each state's weights are a problem of their own.
            true if task.set.has_only_bounds() => {
                DMatrix::from_diagonal(&deviations.map(|s| s.powi(-2)))
            }
            true => identity / deviations.norm_squared(),
            false => identity / free.norm_squared().clamp(LEAST_COST, 1.0),
        }
    }
}

/// Whether two beliefs have the same means and deviations.
fn agree(found: View<'_>, expected: View<'_>) -> bool {
    let [other, root] = [found, expected].map(arithmetic::root_of);
    found.mean().iter().zip(expected.mean()).enumerate().all(|(i, (x, mean))| {
        let sd = root.row(i).norm();
        let room = AGREEMENT * sd + OF_VALUE * mean.abs() + OF_LARGEST * root.amax();
        (x - mean).abs() <= room && (other.row(i).norm() - sd).abs() <= room
    })
}
