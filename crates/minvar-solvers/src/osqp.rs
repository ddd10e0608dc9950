//! The OSQP adapter.

use minvar_conic::{
    Cone, ConicError, Problem, Settings, Solution, SolveStatus, Solver, SparseMatrix,
};
use osqp::{CscMatrix, Status};

/// What OSQP takes as no bound.
const INFINITY: f64 = 1e30;
/// OSQP cannot tell a number near its infinity from none, and its factorisation breaks down.
const LARGEST: f64 = 1e24;
const TOLERANCE: f64 = 1e-9;
/// At OSQP's own 1e-4, a window with little innovation passes for infeasible.
const INFEASIBLE: f64 = 1e-8;
const MAX_ITERATIONS: u32 = 100_000;

/// OSQP 0.6, an ADMM solver for quadratic programs. It has no second-order cone.
///
/// It keeps its ordering between problems of one pattern, and starts from its last answer. The
/// defaults are a tolerance of 1e-9 and 100,000 iterations, and it polishes its answers.
#[derive(Default)]
pub struct Osqp {
    workspace: Option<osqp::Problem>,
}

impl Solver for Osqp {
    fn name(&self) -> &str {
        "osqp"
    }

    fn supports(&self, cone: Cone) -> bool {
        matches!(cone, Cone::Zero(_) | Cone::NonNegative(_))
    }

    fn solve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        settings.check()?;
        let lower = lower_bounds(problem)?;
        let tolerance = settings.tolerance.unwrap_or(TOLERANCE);
        let options = osqp::Settings::default()
            .verbose(false)
            .eps_abs(tolerance)
            .eps_rel(tolerance)
            .eps_prim_inf(INFEASIBLE)
            .eps_dual_inf(INFEASIBLE)
            .polish(true)
            // The default interval depends on the clock, and then so would the answer.
            .adaptive_rho_interval(Some(50))
            .max_iter(most_iterations(settings))
            .time_limit(settings.time_limit);
        let (p, a) = (convert(problem.quadratic_cost()), convert(problem.constraint_matrix()));
        let (q, upper) = (problem.linear_cost(), problem.constraint_vector());
        let workspace = osqp::Problem::new(p, q, a, &lower, upper, &options);
        Ok(run(
            self.workspace.insert(workspace.map_err(|cause| failure(cause.to_string()))?),
            settings,
        ))
    }

    fn resolve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        let Some(workspace) = &mut self.workspace else { return self.solve(problem, settings) };
        workspace.update_bounds(&lower_bounds(problem)?, problem.constraint_vector());
        workspace.update_lin_cost(problem.linear_cost());
        workspace
            .update_P_A(convert(problem.quadratic_cost()), convert(problem.constraint_matrix()));
        Ok(run(workspace, settings))
    }
}

fn failure(reason: String) -> ConicError {
    ConicError::Solver { solver: "osqp".into(), reason }
}

/// `l` of `l ≤ A x ≤ b`. This also refuses what OSQP would refuse only after printing.
fn lower_bounds(problem: &Problem) -> Result<Vec<f64>, ConicError> {
    let (p, a, b) =
        (problem.quadratic_cost(), problem.constraint_matrix(), problem.constraint_vector());
    let numbers = [p.values(), problem.linear_cost(), a.values(), b];
    if problem.variables() == 0 || numbers.iter().any(|part| part.iter().any(|x| x.abs() > LARGEST))
    {
        return Err(failure(format!("it needs a variable, and numbers below {LARGEST:e}")));
    }
    let mut lower = vec![-INFINITY; b.len()];
    for &cone in problem.cones() {
        match cone {
            Cone::Zero(size) => lower[..size].copy_from_slice(&b[..size]),
            Cone::NonNegative(_) => {}
            _ => return Err(ConicError::UnsupportedCone { solver: "osqp".into(), cone }),
        }
    }
    Ok(lower)
}

fn convert(matrix: &SparseMatrix) -> CscMatrix<'_> {
    CscMatrix {
        nrows: matrix.shape().0,
        ncols: matrix.shape().1,
        indptr: matrix.column_starts().into(),
        indices: matrix.row_indices().into(),
        data: matrix.values().into(),
    }
}

fn most_iterations(settings: &Settings) -> u32 {
    settings.max_iterations.unwrap_or(MAX_ITERATIONS).min(i32::MAX as u32)
}

fn run(workspace: &mut osqp::Problem, settings: &Settings) -> Solution {
    let result = workspace.solve();
    let status = match result {
        Status::Solved(_) => SolveStatus::Optimal,
        // OSQP tries its looser tolerance only once a limit has stopped it.
        Status::SolvedInaccurate(_) if result.iter() < most_iterations(settings) => {
            SolveStatus::TimeLimit
        }
        Status::SolvedInaccurate(_) => SolveStatus::IterationLimit,
        Status::MaxIterationsReached(_) => SolveStatus::IterationLimit,
        Status::TimeLimitReached(_) => SolveStatus::TimeLimit,
        Status::PrimalInfeasible(_) => SolveStatus::Infeasible,
        Status::PrimalInfeasibleInaccurate(_) => SolveStatus::AlmostInfeasible,
        Status::DualInfeasible(_) => SolveStatus::Unbounded,
        Status::DualInfeasibleInaccurate(_) => SolveStatus::AlmostUnbounded,
        _ => SolveStatus::NumericalError,
    };
    Solution::new(status, result.x().unwrap_or_default().to_vec(), result.iter())
}
