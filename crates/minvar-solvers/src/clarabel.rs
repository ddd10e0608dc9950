//! The Clarabel adapter.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use minvar_conic::{
    Cone, ConicError, Problem, Settings, Solution, SolveStatus, Solver, SparseMatrix,
};
use std::time::Instant;

/// The gap, residual, regularisation and step fraction to try in turn. An estimate's error can be
/// the square root of the gap, so the first is small. Variables without a cost can break the
/// factorisation down, long steps can cycle, and with balls rounding can put the gap out of reach.
const ATTEMPTS: [[f64; 4]; 5] = [
    [1e-11, 1e-9, 1e-8, 0.99],
    [1e-11, 1e-9, 1e-8, 0.8],
    [1e-11, 1e-9, 1e-6, 0.8],
    [3e-10, 3e-9, 1e-8, 0.8],
    [1e-8, 1e-8, 1e-7, 0.8],
];

/// Clarabel, an interior-point solver in pure Rust. It has every cone.
///
/// It keeps its scaling and its symbolic factorisation between problems of one pattern. An
/// interior-point method has no warm start. By default it aims for a gap of 1e-11, and where it
/// stalls short of that it solves again, down to Clarabel's own default of 1e-8. A tolerance that
/// you set is the only one tried. The default limit is 200 iterations.
#[derive(Default)]
pub struct Clarabel {
    solver: Option<DefaultSolver<f64>>,
}

impl Solver for Clarabel {
    fn name(&self) -> &str {
        "clarabel"
    }

    fn supports(&self, cone: Cone) -> bool {
        convert_cone(cone).is_some()
    }

    fn solve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        settings.check()?;
        let started = Instant::now();
        let mut solution = run(self.solver.insert(set_up(problem, settings, ATTEMPTS[0])?));
        for attempt in &ATTEMPTS[1..] {
            let cycled =
                solution.status == SolveStatus::IterationLimit && settings.max_iterations.is_none();
            if cycled
                || matches!(solution.status, SolveStatus::Inaccurate | SolveStatus::NumericalError)
            {
                // The attempts share the limits that the user has set.
                let (mut rest, used) = (settings.clone(), solution.iterations);
                rest.time_limit =
                    rest.time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
                rest.max_iterations = rest.max_iterations.map(|most| most.saturating_sub(used));
                solution = run(&mut set_up(problem, &rest, *attempt)?);
                solution.iterations += used;
            }
        }
        Ok(solution)
    }

    fn resolve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        let [p, q, a, b] = [
            problem.quadratic_cost().values(),
            problem.linear_cost(),
            problem.constraint_matrix().values(),
            problem.constraint_vector(),
        ]
        .map(<[f64]>::to_vec);
        if let Some(solver) = &mut self.solver
            && solver.update_data(&p, &q, &a, &b).is_ok()
        {
            // Clarabel holds its limit against the sum of its timers, and resets only one of them.
            solver.timers = Some(Default::default());
            return Ok(run(solver));
        }
        self.solve(problem, settings)
    }
}

fn set_up(
    problem: &Problem,
    settings: &Settings,
    [gap, residual, regularization, step]: [f64; 4],
) -> Result<DefaultSolver<f64>, ConicError> {
    let [gap, residual] = [gap, residual].map(|default| settings.tolerance.unwrap_or(default));
    let defaults = DefaultSettings::default();
    let options = DefaultSettings {
        verbose: false,
        max_step_fraction: step,
        static_regularization_constant: regularization,
        // Either of these would forbid later updates of the numbers.
        presolve_enable: false,
        input_sparse_dropzeros: false,
        tol_gap_abs: gap,
        tol_gap_rel: gap,
        tol_feas: residual,
        max_iter: settings.max_iterations.unwrap_or(defaults.max_iter),
        time_limit: settings.time_limit.map_or(f64::INFINITY, |limit| limit.as_secs_f64()),
        ..defaults
    };
    let cones: Vec<_> = problem.cones().iter().copied().filter_map(convert_cone).collect();
    let (p, a) = (convert(problem.quadratic_cost()), convert(problem.constraint_matrix()));
    let (q, b) = (problem.linear_cost(), problem.constraint_vector());
    DefaultSolver::new(&p, q, &a, b, &cones, options).map_err(|error| ConicError::Solver {
        solver: "clarabel".into(),
        reason: error.to_string(),
    })
}

fn run(solver: &mut DefaultSolver<f64>) -> Solution {
    solver.solve();
    let (info, limits) = (&solver.info, solver.settings());
    let status = match solver.solution.status {
        SolverStatus::Solved => SolveStatus::Optimal,
        // Clarabel says "almost" also when it is a limit that stopped it.
        SolverStatus::AlmostSolved if info.iterations >= limits.max_iter => {
            SolveStatus::IterationLimit
        }
        SolverStatus::AlmostSolved if info.solve_time > limits.time_limit => SolveStatus::TimeLimit,
        SolverStatus::AlmostSolved => SolveStatus::Inaccurate,
        SolverStatus::PrimalInfeasible => SolveStatus::Infeasible,
        SolverStatus::AlmostPrimalInfeasible => SolveStatus::AlmostInfeasible,
        SolverStatus::DualInfeasible => SolveStatus::Unbounded,
        SolverStatus::AlmostDualInfeasible => SolveStatus::AlmostUnbounded,
        SolverStatus::MaxIterations => SolveStatus::IterationLimit,
        SolverStatus::MaxTime => SolveStatus::TimeLimit,
        SolverStatus::NumericalError
        | SolverStatus::InsufficientProgress
        | SolverStatus::CallbackTerminated
        | SolverStatus::Unsolved => SolveStatus::NumericalError,
    };
    Solution::new(status, solver.solution.x.clone(), solver.solution.iterations)
}

fn convert(matrix: &SparseMatrix) -> CscMatrix<f64> {
    let (rows, columns) = matrix.shape();
    let (starts, indices) = (matrix.column_starts().to_vec(), matrix.row_indices().to_vec());
    CscMatrix::new(rows, columns, starts, indices, matrix.values().to_vec())
}

fn convert_cone(cone: Cone) -> Option<SupportedConeT<f64>> {
    match cone {
        Cone::Zero(size) => Some(SupportedConeT::ZeroConeT(size)),
        Cone::NonNegative(size) => Some(SupportedConeT::NonnegativeConeT(size)),
        Cone::SecondOrder(size) => Some(SupportedConeT::SecondOrderConeT(size)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use minvar_conic::{Expression, Program};

    /// Clarabel's clock runs inside ours, so this holds on a machine of any speed.
    #[test]
    fn the_time_that_is_limited_is_that_of_one_solve() {
        let mut program = Program::new();
        let x = program.variable(1, 1);
        program.minimize(x.sum_squares());
        program.subject_to(x.at_least(1.0));
        let (problem, settings) = (program.build().unwrap(), Settings::default());
        let mut adapter = Clarabel::default();
        adapter.solve(&problem, &settings).unwrap();
        for _ in 0..2_000 {
            let started = Instant::now();
            assert_eq!(adapter.resolve(&problem, &settings).unwrap().status, SolveStatus::Optimal);
            let counted = adapter.solver.as_ref().unwrap().info.solve_time;
            assert!(counted <= started.elapsed().as_secs_f64());
        }
    }
}
