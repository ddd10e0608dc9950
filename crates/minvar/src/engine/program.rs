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
        let units = self.units(history, 0, &replay.belief);
        let metric = self.metric(&replay.belief[d..], units.as_ref().map(|units| (units, set)));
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
                Some(metric) => self.solve_dual(history, set, earlier > 0, &metric, units)?,
                None => None,
            },
        };
        let Some(mut belief) = answer else {
            return Ok((closed, self.closed_form.fallback(history.steps)?));
        };
        // A state's share of the cost can be too small for a solver to see. It then says optimal.
        if earlier == 0
            && self.options.settings.tolerance.is_none()
            && !self.agree(&belief, &closed)
        {
            let backend =
                self.session.as_ref().map_or("native", |session| session.solver().name()).into();
            return Err(Error::Solver {
                step: history.steps,
                backend,
                status: SolveStatus::Inaccurate,
            });
        }
        // A solver meets the constraints only to its tolerance.
        self.closed_form.project(history, set, &mut belief[..d])?;
        Ok((belief, if met { Status::Ok } else { Status::Constrained }))
    }

    /// Whether two means are the same to 1 % of a deviation.
    fn agree(&self, found: &[f64], expected: &[f64]) -> bool {
        let (d, root) =
            (self.size.get(), factor::root_matrix(self.size, &expected[self.size.get()..]));
        (0..d).all(|i| {
            let sd = root.row(i).norm();
            (found[i] - expected[i]).abs()
                <= 0.01 * sd + 1e-7 * expected[i].abs() + 1e-9 * root.amax()
        })
    }

    /// Units for a solver, from the unconstrained belief at this age; `None` if the model's own
    /// will do. They are powers of two, so they seldom change from one step to the next.
    pub(super) fn units(&self, history: &History, age: usize, belief: &[f64]) -> Option<Units> {
        let (d, root) =
            (self.size.get(), factor::root_matrix(self.size, &belief[self.size.get()..]));
        let noise = history.stage(self.size, age).header.dynamics.system.process_noise();
        let scale = DVector::from_fn(d, |i, _| {
            // A state that is known exactly, or that has died away, has no deviation to go by.
            let spread = root.row(i).norm().max(noise[(i, i)].sqrt()).max(1e-9 * belief[i].abs());
            if spread > 1e-12 { spread.log2().round().exp2() } else { 1.0 }
        });
        let center =
            DVector::from_fn(
                d,
                |i, _| if belief[i].abs() > 1e3 * scale[i] { belief[i] } else { 0.0 },
            );
        let ordinary =
            center.amax() == 0.0 && scale.iter().all(|scale| (3e-3..40.0).contains(scale));
        (!ordinary).then_some(Units { center, scale })
    }

    /// W, or `None` if it would be the inverse of a singular covariance.
    fn metric(
        &self,
        covariance: &[f64],
        scaled: Option<(&Units, &ConstraintSet)>,
    ) -> Option<DMatrix<f64>> {
        let (d, root) = (self.size.get(), factor::root_matrix(self.size, covariance));
        if self.options.metric == Metric::Covariance && self.options.method.is_constrained() {
            let regular = (0..d).all(|i| root[(i, i)] > 1e-6 * root.row(i).norm());
            let inverse =
                root.solve_upper_triangular(&DMatrix::identity(d, d)).filter(|_| regular)?;
            return Some(inverse.tr_mul(&inverse));
        }
        // These change no answer, and keep a small cost from passing a solver's absolute
        // tolerance too early. With bounds alone, each state's weights are a problem of their own.
        Some(match scaled {
            Some((units, set)) if set.has_only_bounds() => {
                DMatrix::from_diagonal(&units.scale.map(|s| s.powi(-2)))
            }
            Some((units, _)) => DMatrix::identity(d, d) / units.scale.norm_squared(),
            None => DMatrix::identity(d, d) / root.norm_squared().clamp(1e-5, 1.0),
        })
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
