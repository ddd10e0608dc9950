//! The minimum variance estimators where the closed form is not all: CFIE's intermediate
//! constraints, and the paper's programs on a general solver.

use super::Engine;
use super::full_information::Shifts;
use super::replay::Replay;
use crate::history::History;
use crate::kernel::{Size, axpy, belief, factor};
use crate::{Error, Method, Metric, Status};
use minvar_conic::{Problem, Solution, SolveStatus};
use minvar_formulation::DualProgram;
use minvar_model::ConstraintSet;
use minvar_model::internal::Failure;
use nalgebra::{DMatrix, DVector};

impl Engine {
    /// The draft's belief and status.
    pub(super) fn minimum_variance(
        &mut self,
        history: &History,
    ) -> Result<(Vec<f64>, Status), Error> {
        let (size, d) = (self.size, self.size.get());
        let replay = Replay::new(size, history, 0)?;
        let free = ConstraintSet::unconstrained(d);
        let constrained = self.options.method.is_constrained();
        let set = if constrained { &history.stage(size, 0).header.set } else { &free };

        // The closed form is the answer where the program has none, so every backend agrees there.
        let mut closed = replay.belief.clone();
        let status = match constrained {
            true => self.closed_form.constrain(size, history, &mut closed, replay.evidence)?,
            false => Status::Ok,
        };
        let earlier = self.intermediate(history, 0);
        let metric = self.metric(&replay.belief[d..]);
        let native = self.native || metric.is_none();
        if status == Status::Fallback || (native && earlier == 0) {
            return Ok((closed, status));
        }
        let mut shifts = (earlier > 0).then(|| Shifts::new(&replay, earlier, self.options.metric));
        let met = status == Status::Ok && shifts.as_ref().is_none_or(Shifts::is_met);
        let answer = match shifts
            .as_mut()
            .filter(|_| native)
            .map(|shifts| shifts.solve(&mut self.energy.solver))
        {
            Some(Ok(correction)) => Some(corrected(&replay, &correction)),
            Some(Err(Failure::Infeasible)) => None,
            _ if !met && replay.evidence == 0.0 => None,
            _ => match metric {
                Some(metric) => self.solve_dual(history, set, earlier > 0, &metric)?,
                None => None,
            },
        };
        let Some(mut belief) = answer else {
            return Ok((closed, self.closed_form.fallback(history.steps)?));
        };
        // A solver meets the constraints only to its tolerance.
        self.closed_form.project(history, set, &mut belief[..d])?;
        Ok((belief, if met { Status::Ok } else { Status::Constrained }))
    }

    /// W, or `None` if it would be the inverse of a singular covariance.
    fn metric(&self, covariance: &[f64]) -> Option<DMatrix<f64>> {
        let d = self.size.get();
        let mut root = DMatrix::zeros(d, d);
        factor::root(self.size, covariance, root.as_mut_slice());
        if self.options.metric == Metric::Euclidean || !self.options.method.is_constrained() {
            // A multiple of I changes no answer. This one keeps a small cost from passing a
            // solver's absolute tolerance too early.
            let cost = root.norm_squared();
            return Some(
                DMatrix::identity(d, d) / if cost > 0.0 { cost.clamp(1e-8, 1.0) } else { 1.0 },
            );
        }
        let regular = (0..d).all(|i| root[(i, i)] > 1e-6 * root.row(i).norm());
        let inverse = root.solve_upper_triangular(&DMatrix::identity(d, d)).filter(|_| regular)?;
        Some(inverse.tr_mul(&inverse))
    }

    fn solve_dual(
        &mut self,
        history: &History,
        set: &ConstraintSet,
        intermediate: bool,
        metric: &DMatrix<f64>,
    ) -> Result<Option<Vec<f64>>, Error> {
        let window = history.window(self.size, history.ages(0));
        let program = match self.options.method {
            Method::Fie => DualProgram::fie(&window),
            Method::Mhe => DualProgram::mhe(&window),
            _ if intermediate => DualProgram::cfie(&window, set, Some(metric)),
            _ => DualProgram::cmhe(&window, set, Some(metric)),
        }?;
        // Only intermediate constraints can contradict each other.
        let Some(solution) = self.solve(program.problem(), history.steps, intermediate)? else {
            return Ok(None);
        };
        let (weights, estimate) = program.decode(&solution)?;
        self.solved = Some((history.steps, weights));
        Ok(Some(belief::from_gaussian(self.size, &estimate)))
    }

    /// An optimal solution, or `None` for a problem that may be infeasible, and is.
    pub(super) fn solve(
        &mut self,
        problem: &Problem,
        step: u64,
        may_be_infeasible: bool,
    ) -> Result<Option<Solution>, Error> {
        let task = "a window with this many active constraints";
        let session = self.session.as_mut().ok_or(Error::NeedsSolver { task })?;
        let solution = session.solve(problem)?;
        match solution.status {
            SolveStatus::Optimal => Ok(Some(solution)),
            SolveStatus::Infeasible if may_be_infeasible => Ok(None),
            status => Err(Error::Solver { step, backend: session.solver().name().into(), status }),
        }
    }
}

/// `x* + Φᵀ ε` and `P* + Φᵀ Φ`.
fn corrected(replay: &Replay<'_>, correction: &DMatrix<f64>) -> Vec<f64> {
    let (size, mut belief) = (replay.size, replay.belief.clone());
    let (mean, covariance) = belief.split_at_mut(size.get());
    axpy(mean, 1.0, correction.tr_mul(&DVector::from_column_slice(&replay.innovations)).as_slice());
    for row in correction.transpose().as_mut_slice().chunks_exact_mut(size.get()) {
        if row.iter().any(|entry| *entry != 0.0) {
            factor::add_outer(size, covariance, 1.0, row);
        }
    }
    belief
}
