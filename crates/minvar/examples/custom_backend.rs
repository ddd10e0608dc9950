//! A backend of your own is one trait implementation. This one is a dense ADMM.
//!
//! `cargo run -p minvar --example custom_backend`

use minvar::conic::{Cone, ConicError, Problem, Settings, Solution, SolveStatus, Solver};
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{Backend, ConstraintSet, Gaussian, Model, Options, System};

struct DenseAdmm;

impl Solver for DenseAdmm {
    fn name(&self) -> &str {
        "dense-admm"
    }

    fn supports(&self, cone: Cone) -> bool {
        matches!(cone, Cone::Zero(_) | Cone::NonNegative(_))
    }

    fn solve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        let (m, n) = problem.constraint_matrix().shape();
        let (mut p, mut a) = (DMatrix::zeros(n, n), DMatrix::zeros(m, n));
        problem.quadratic_cost().entries().for_each(|(i, j, v)| (p[(i, j)], p[(j, i)]) = (v, v));
        problem.constraint_matrix().entries().for_each(|(i, j, v)| a[(i, j)] = v);
        let (q, b) = (
            DVector::from(problem.linear_cost().to_vec()),
            DVector::from(problem.constraint_vector().to_vec()),
        );
        let equalities = if let [Cone::Zero(size), ..] = problem.cones() { *size } else { 0 };
        let Some(factor) = (p + a.tr_mul(&a)).cholesky() else {
            return Ok(Solution::new(SolveStatus::NumericalError, Vec::new(), 0));
        };
        let (mut s, mut y) = (DVector::zeros(m), DVector::zeros(m));
        let most = settings.max_iterations.unwrap_or(100_000);
        for iteration in 1..=most {
            let x = factor.solve(&(a.tr_mul(&(&b - &s - &y)) - &q));
            let room = &b - &a * &x;
            let next = (&room - &y)
                .map_with_location(|i, _, s: f64| if i < equalities { 0.0 } else { s.max(0.0) });
            let error = (&next - &room).amax().max((&next - &s).amax());
            (y, s) = (y + &next - room, next);
            if error < settings.tolerance.unwrap_or(1e-10) {
                return Ok(Solution::new(SolveStatus::Optimal, x.data.into(), iteration));
            }
        }
        Ok(Solution::new(SolveStatus::IterationLimit, Vec::new(), most))
    }
}

fn main() -> Result<(), minvar::Error> {
    let tank = System::new(dmatrix![0.9], dmatrix![1.0], dmatrix![0.1], dmatrix![0.5])?;
    let model = Model::new(tank, Gaussian::new(dvector![0.5], dmatrix![1.0])?)?
        .with_constraints(ConstraintSet::non_negative(1))?;
    let mut native = Options::default().horizon(2).build(&model)?;
    let mut custom =
        Options::default().horizon(2).backend(Backend::custom(|| DenseAdmm)).build(&model)?;
    for reading in [0.9, -0.8, -1.1, 0.2, 1.5] {
        let (expected, found) = (native.step(&[reading], &[])?, custom.step(&[reading], &[])?);
        println!(
            "native {:.6}  dense-admm {:.6}  {}",
            expected.mean()[0],
            found.mean()[0],
            found.status()
        );
        assert!((expected.mean() - found.mean()).amax() < 1e-6);
    }
    Ok(())
}
