//! One suite for every backend. The optima are worked by hand.
#![cfg(any(feature = "clarabel", feature = "osqp", feature = "scs"))]

use minvar_solvers::conic::nalgebra::{self, DMatrix, DVector, dmatrix, dvector};
use minvar_solvers::conic::{
    Cone, ConicError, Expression, Problem, Program, Session, Settings, Solution, SolveStatus,
    Solver, Variable,
};
use std::time::Duration;

type Make = fn() -> Box<dyn Solver>;

fn problem(size: usize, write: impl FnOnce(&mut Program, Variable)) -> Problem {
    let mut program = Program::new();
    let x = program.variable(size, 1);
    write(&mut program, x);
    program.build().unwrap()
}

fn solve(make: Make, problem: &Problem, change: impl FnOnce(&mut Settings)) -> Solution {
    let mut settings = Settings::default();
    change(&mut settings);
    Session::new(make(), settings).unwrap().solve(problem).unwrap()
}

#[track_caller]
fn assert_optimum(solution: Solution, expected: &[f64]) {
    assert_eq!((solution.status, solution.x.len()), (SolveStatus::Optimal, expected.len()));
    let near = |(x, e): (&f64, &f64)| (x - e).abs() <= 1e-6 * if *e == 0.0 { 1.0 } else { e.abs() };
    assert!(solution.x.iter().zip(expected).all(near), "{:?} is not {expected:?}", solution.x);
}

/// The point of `x₁ + slope · x₂ ≤ 1` nearest to `(a, 0)`.
fn halfplane(a: f64, slope: f64) -> (Problem, [f64; 2]) {
    let step = ((a - 1.0) / (1.0 + slope * slope)).max(0.0);
    let problem = problem(2, |p, x| {
        p.minimize((x - dvector![a, 0.0]).sum_squares());
        p.subject_to((&dmatrix![1.0, slope] * x).at_most(1.0));
    });
    (problem, [a - step, -slope * step])
}

/// Long enough that no solver ends in its first iterations.
fn chain() -> Problem {
    let difference = DMatrix::from_fn(59, 60, |i, j| f64::from(j == i + 1) - f64::from(j == i));
    problem(60, |p, x| {
        p.minimize(
            (x - DVector::from_fn(60, |i, _| (i as f64).sin() * 9.0 - i as f64)).sum_squares(),
        );
        p.subject_to((&difference * x).at_least(DVector::zeros(59)));
    })
}

fn known_optima(make: Make) {
    let free = problem(2, |p, x| {
        p.minimize((&dmatrix![2.0, 1.0; 0.0, 1.0] * x - dvector![4.0, 2.0]).sum_squares())
    });
    assert_optimum(solve(make, &free, |_| ()), &[1.0, 2.0]);
    let simplex = problem(3, |p, x| {
        p.minimize((x - dvector![0.9, 0.5, -0.4]).sum_squares());
        p.subject_to(x.at_least(DVector::zeros(3)));
        p.subject_to((&dmatrix![1.0, 1.0, 1.0] * x).equals(1.0));
    });
    assert_optimum(solve(make, &simplex, |_| ()), &[0.7, 0.3, 0.0]);
    let linear = problem(2, |p, x| {
        p.minimize((-x).total());
        p.subject_to((&dmatrix![1.0, 2.0; 3.0, 1.0] * x).at_most(dvector![4.0, 7.0]));
    });
    assert_optimum(solve(make, &linear, |_| ()), &[2.0, 1.0]);
    // P is singular, and q is outside its range.
    let mixed = problem(2, |p, x| {
        p.minimize((&dmatrix![1.0, -1.0] * x).sum_squares() + (&dmatrix![1.0, 2.0] * x).total());
        p.subject_to((&dmatrix![0.0, 1.0] * x).at_least(3.0));
    });
    assert_optimum(solve(make, &mixed, |_| ()), &[2.5, 3.0]);
}

fn a_ball_is_solved_or_refused(make: Make) {
    let ball = problem(2, |p, x| {
        p.minimize((x - dvector![6.0, 8.0]).sum_squares());
        p.subject_to(x.norm_at_most(5.0));
    });
    match Session::new(make(), Settings::default()).unwrap().solve(&ball) {
        Ok(solution) => assert_optimum(solution, &[3.0, 4.0]),
        Err(error) => {
            assert_eq!(
                error,
                ConicError::UnsupportedCone { solver: "osqp".into(), cone: Cone::SecondOrder(3) }
            );
        }
    }
}

fn infeasible(make: Make) {
    let empty = problem(2, |p, x| {
        p.minimize(x.sum_squares());
        p.subject_to(x.at_least(dvector![1.0, 1.0]));
        p.subject_to((&dmatrix![1.0, 1.0] * x).equals(1.0));
    });
    assert_eq!(solve(make, &empty, |_| ()).status, SolveStatus::Infeasible);
}

fn unbounded(make: Make) {
    let open = problem(2, |p, x| {
        p.minimize(x.total());
        p.subject_to(x.at_most(dvector![1.0, 1.0]));
    });
    assert_eq!(solve(make, &open, |_| ()).status, SolveStatus::Unbounded);
}

fn limits(make: Make) {
    assert_eq!(
        solve(make, &chain(), |s| s.max_iterations = Some(2)).status,
        SolveStatus::IterationLimit
    );
    let [instant, ample] = [1, 60_000_000_000].map(|nano| Some(Duration::from_nanos(nano)));
    assert_eq!(solve(make, &chain(), |s| s.time_limit = instant).status, SolveStatus::TimeLimit);
    assert_eq!(solve(make, &chain(), |s| s.time_limit = ample).status, SolveStatus::Optimal);
    let [loose, tight] = [1e-2, 1e-9].map(|eps| solve(make, &chain(), |s| s.tolerance = Some(eps)));
    assert!(loose.iterations < tight.iterations);
}

/// Clarabel and OSQP call a solve that a limit cuts short near its end "inaccurate".
fn a_limit_is_named_and_kept(make: Make) {
    let needed = solve(make, &chain(), |_| ()).iterations;
    for most in (1..40).map(|part| needed * part / 40).filter(|most| *most > 0) {
        let solution = solve(make, &chain(), |s| s.max_iterations = Some(most));
        let named = matches!(solution.status, SolveStatus::IterationLimit | SolveStatus::Optimal);
        assert!(named && solution.iterations <= most, "{most}: {solution:?}");
    }
    let mut settings = Settings::default();
    settings.max_iterations = Some(0);
    assert!(matches!(make().solve(&chain(), &settings), Err(ConicError::Setting { .. })));
}

fn bad_scaling(make: Make) {
    // The halfplane for a = 3 and slope 1, with x in units of 1e-3 and 1e3.
    let units = dmatrix![1e-3, 0.0; 0.0, 1e3];
    let scaled = problem(2, |p, x| {
        p.minimize((&units * x - dvector![3.0, 0.0]).sum_squares());
        p.subject_to((&dmatrix![1e2, 1e2] * (&units * x)).at_most(1e2));
    });
    assert_optimum(solve(make, &scaled, |_| ()), &[2e3, -1e-3]);
}

fn repeated_updates(make: Make) {
    let mut session = Session::new(make(), Settings::default()).unwrap();
    for k in 0..100 {
        // The slope stays for five steps. It is 0 at first, which is another pattern.
        let (problem, expected) = halfplane(2.5 * f64::from(k).cos() + 0.7, f64::from(k / 5) / 4.0);
        assert_optimum(session.solve(&problem).unwrap(), &expected);
    }
}

fn a_repeated_problem_starts_warm(make: Make) {
    let mut session = Session::new(make(), Settings::default()).unwrap();
    let [cold, warm] = [(); 2].map(|()| session.solve(&chain()).unwrap().iterations);
    assert!(
        if make().name() == "clarabel" { warm == cold } else { 2 * warm < cold },
        "{cold}, {warm}"
    );
}

/// Runs the other tests in a child, where what C prints cannot hide from the test harness.
#[test]
fn no_backend_prints() {
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let output =
        child.args(["--skip", "no_backend_prints", "--nocapture", "--quiet"]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let ours = |l: &str| {
        l.starts_with("running") || l.starts_with("test result") || l.bytes().all(|b| b == b'.')
    };
    assert!(output.status.success() && text.lines().all(ours), "{text}");
}

macro_rules! suite {
    ($feature:literal, $module:ident, $solver:ident) => {
        suite!($feature, $module, $solver, known_optima a_ball_is_solved_or_refused infeasible
            unbounded limits a_limit_is_named_and_kept bad_scaling repeated_updates a_repeated_problem_starts_warm);
    };
    ($feature:literal, $module:ident, $solver:ident, $($test:ident)*) => {
        #[cfg(feature = $feature)]
        mod $module {$(
            #[test]
            fn $test() {
                super::$test(|| Box::<minvar_solvers::$solver>::default());
            }
        )*}
    };
}

suite!("clarabel", clarabel, Clarabel);
suite!("osqp", osqp, Osqp);
suite!("scs", scs, Scs);
