//! Builds one CMHE window, looks at its conic form, solves it with a dense KKT system, and
//! decodes the answer. `--json` prints the problem for a solver elsewhere instead.
//!
//! `cargo run -p formulation-only`

use minvar_formulation::DualProgram;
use minvar_formulation::conic::{Problem, Solution, SolveStatus};
use minvar_formulation::model::nalgebra::{self, DMatrix, DVector, dmatrix, dvector};
use minvar_formulation::model::{ConstraintSet, Gaussian, ModelError, System, Window};
use std::error::Error;

/// Two tanks that share 10 litres. Only the first has a gauge.
fn window() -> Result<(Window, ConstraintSet), ModelError> {
    let eye = DMatrix::identity(2, 2);
    let system =
        System::new(dmatrix![0.9, 0.1; 0.1, 0.9], dmatrix![1.0, 0.0], &eye * 0.01, dmatrix![0.04])?;
    let mut window = Window::new(Gaussian::new(dvector![5.0, 5.0], eye)?);
    for reading in [7.9, 7.5, 7.0] {
        window.push(&system, &[reading], &[])?;
    }
    Ok((
        window,
        ConstraintSet::unconstrained(2).with_equalities(dmatrix![1.0, 1.0], dvector![10.0])?,
    ))
}

/// With equalities alone, the optimum solves `[P Aᵀ; A 0] [x; y] = [−q; b]`.
fn solve(problem: &Problem) -> Option<Solution> {
    let (n, b) = (problem.variables(), problem.constraint_vector());
    let mut kkt = DMatrix::zeros(n + b.len(), n + b.len());
    let constraints = problem.constraint_matrix().entries().map(|(i, j, a)| (n + i, j, a));
    for (i, j, value) in problem.quadratic_cost().entries().chain(constraints) {
        (kkt[(i, j)], kkt[(j, i)]) = (value, value);
    }
    let side = problem.linear_cost().iter().map(|q| -q).chain(b.iter().copied());
    let answer = kkt.lu().solve(&DVector::from_iterator(n + b.len(), side))?;
    Some(Solution::new(SolveStatus::Optimal, answer.as_slice()[..n].to_vec(), 1))
}

fn main() -> Result<(), Box<dyn Error>> {
    let (window, set) = window()?;
    let program = DualProgram::cmhe(&window, &set, None)?;
    let problem = program.problem();
    if std::env::args().any(|argument| argument == "--json") {
        println!("{}", serde_json::to_string(problem)?);
        return Ok(());
    }
    println!("{} variables, cones {:?}", problem.variables(), problem.cones());
    let (weights, estimate) =
        program.decode(&solve(problem).ok_or("the KKT system is singular")?)?;
    println!("weights on the newest reading: {:.4?}", weights[0].as_slice());
    println!("estimate: {:.4?}", estimate.mean().as_slice());
    println!("covariance: {:.4?}", estimate.covariance().as_slice());
    Ok(())
}

#[test]
fn the_estimate_meets_the_constraint_and_its_variance_is_the_cost() {
    let (window, set) = window().unwrap();
    let program = DualProgram::cmhe(&window, &set, None).unwrap();
    let solution = solve(program.problem()).unwrap();
    let (_, estimate) = program.decode(&solution).unwrap();
    assert!((estimate.mean().sum() - 10.0).abs() < 1e-10);
    let cost = program.problem().objective(&solution.x).unwrap();
    assert!((estimate.covariance().trace() - cost).abs() < 1e-12);

    // Three stages of α (1×2) and z (2×2), then the estimate.
    let json = serde_json::to_value(program.problem()).unwrap();
    assert_eq!(json["cones"], serde_json::json!([{ "kind": "zero", "size": 15 }]));
    assert_eq!((&json["A"]["rows"], &json["P"]["columns"]), (&15.into(), &20.into()));
}
