//! The minimum variance estimators where the closed form is not all: CFIE's intermediate
//! constraints, and the paper's programs on a general solver.

use super::Engine;
use super::full_information::Shifts;
use super::replay::Replay;
use super::units;
use crate::history::History;
use crate::kernel::{Size, axpy, belief, factor};
use crate::{Error, Method, Metric, Status};
use minvar_conic::{Problem, Solution, SolveStatus};
use minvar_formulation::DualProgram;
use minvar_model::ConstraintSet;
use minvar_model::internal::{Failure, Units};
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
        let regular = self.has_metric(&replay.belief[d..]);
        let native = self.native || !regular;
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
            _ if !regular => None,
            _ => {
                let units = units::for_weights(size, history, replay.evidence, &closed)?;
                let metric = self.metric(&replay.belief[d..], &closed[d..], units.is_some(), set);
                match (self.solve_dual(history, set, earlier > 0, &metric, units)?, &mut shifts) {
                    // A solver's claim of infeasibility rests on its tolerances, so it is checked.
                    (None, Some(shifts)) => match shifts.solve_by_cuts(&mut Default::default()) {
                        Ok(correction) => {
                            self.overruled = true;
                            Some(corrected(&replay, &correction))
                        }
                        Err(Failure::Infeasible) => None,
                        Err(Failure::Stalled) => {
                            return Err(self.failure(history.steps, SolveStatus::Infeasible));
                        }
                    },
                    (answer, _) => answer,
                }
            }
        };
        let Some(mut belief) = answer else {
            return Ok((closed, self.closed_form.fallback(history.steps)?));
        };
        // A state's share of the cost can be too small for a solver to see. It then says optimal.
        if earlier == 0
            && self.options.settings.tolerance.is_none()
            && !self.agree(&belief, &closed)
        {
            return Err(self.failure(history.steps, SolveStatus::Inaccurate));
        }
        // A solver meets the constraints only to its tolerance.
        self.closed_form.project(history, set, &mut belief[..d])?;
        Ok((belief, if met { Status::Ok } else { Status::Constrained }))
    }

    /// Whether two beliefs have the same means and deviations, to 1 % of a deviation.
    fn agree(&self, found: &[f64], expected: &[f64]) -> bool {
        let d = self.size.get();
        let [other, root] =
            [found, expected].map(|belief| factor::root_matrix(self.size, &belief[d..]));
        (0..d).all(|i| {
            let sd = root.row(i).norm();
            let room = 0.01 * sd + 1e-7 * expected[i].abs() + 1e-9 * root.amax();
            (found[i] - expected[i]).abs() <= room && (other.row(i).norm() - sd).abs() <= room
        })
    }

    /// False if the metric would be the inverse of a singular covariance.
    fn has_metric(&self, covariance: &[f64]) -> bool {
        !(self.options.metric == Metric::Covariance && self.options.method.is_constrained()) || {
            let root = factor::root_matrix(self.size, covariance);
            (0..self.size.get()).all(|i| root[(i, i)] > 1e-6 * root.row(i).norm())
        }
    }

    /// W, from the covariances without and with the constraints. Its scale changes no answer, and
    /// brings the cost near 1, where a solver's absolute tolerance is neither too loose nor too tight.
    fn metric(
        &self,
        free: &[f64],
        held: &[f64],
        scaled: bool,
        set: &ConstraintSet,
    ) -> DMatrix<f64> {
        let (d, [free, held]) =
            (self.size.get(), [free, held].map(|p| factor::root_matrix(self.size, p)));
        let identity = DMatrix::identity(d, d);
        if self.options.metric == Metric::Covariance && self.options.method.is_constrained() {
            let inverse = free.solve_upper_triangular_unchecked(&identity);
            let cost = if scaled { (&inverse * held).norm_squared() } else { 1.0 };
            return inverse.tr_mul(&inverse) / cost;
        }
        let deviations = units::deviations(&held);
        match scaled {
            // With bounds alone, each state's weights are a problem of their own.
            true if set.has_only_bounds() => {
                DMatrix::from_diagonal(&deviations.map(|s| s.powi(-2)))
            }
            true => identity / deviations.norm_squared(),
            false => identity / free.norm_squared().clamp(1e-5, 1.0),
        }
    }

    pub(super) fn failure(&self, step: u64, status: SolveStatus) -> Error {
        let backend = self.session.as_ref().map_or("native", |session| session.solver().name());
        Error::Solver { step, backend: backend.into(), status }
    }

    fn solve_dual(
        &mut self,
        history: &History,
        set: &ConstraintSet,
        intermediate: bool,
        metric: &DMatrix<f64>,
        units: Option<Units>,
    ) -> Result<Option<Vec<f64>>, Error> {
        let window = history.window(self.size, history.ages(0)).with_units(units);
        let program = match self.options.method {
            Method::Fie if window.units().is_none() => DualProgram::fie(&window),
            Method::Mhe if window.units().is_none() => DualProgram::mhe(&window),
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

    /// An optimal solution, or `None` if the problem may be infeasible and the solver says it is.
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
            SolveStatus::Infeasible | SolveStatus::AlmostInfeasible if may_be_infeasible => {
                Ok(None)
            }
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
