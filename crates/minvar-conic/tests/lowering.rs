//! Programs lower to the standard form that a hand calculation gives.

use minvar_conic::nalgebra::{DMatrix, dmatrix, dvector};
use minvar_conic::{Cone, ConicError, Expression, Program, SparseMatrix};

fn dense(matrix: &SparseMatrix) -> DMatrix<f64> {
    let mut out = DMatrix::zeros(matrix.shape().0, matrix.shape().1);
    matrix.entries().for_each(|(i, j, value)| out[(i, j)] = value);
    out
}

#[test]
fn rows_are_sorted_by_cone() {
    let mut program = Program::new();
    let x = program.variable(2, 1);
    program.minimize((&dmatrix![1.0, 2.0] * (x + x) - 3.0).sum_squares() + x.total());
    program.subject_to(x.norm_at_most(5.0));
    program.subject_to(x.at_least(dvector![1.0, 2.0]));
    program.subject_to((x.t() * &dmatrix![1.0; -1.0]).equals(7.0));
    let problem = program.build().unwrap();
    assert_eq!(dense(problem.quadratic_cost()), dmatrix![8.0, 16.0; 0.0, 32.0]);
    assert_eq!((problem.linear_cost(), problem.constant_cost()), (&[-11.0, -23.0][..], 9.0));
    assert_eq!(problem.cones(), [Cone::Zero(1), Cone::NonNegative(2), Cone::SecondOrder(3)]);
    let a = dmatrix![1.0, -1.0; -1.0, 0.0; 0.0, -1.0; 0.0, 0.0; -1.0, 0.0; 0.0, -1.0];
    assert_eq!(dense(problem.constraint_matrix()), a);
    assert_eq!(problem.constraint_vector(), [7.0, -1.0, -2.0, 5.0, 0.0, 0.0]);
}

#[test]
fn matrix_expressions_evaluate_like_matrices() {
    let (left, right) = (dmatrix![1.0, 2.0, 0.0; -1.0, 0.5, 3.0], dmatrix![2.0; -1.0]);
    let mut program = Program::new();
    let z = program.variable(2, 3);
    program.minimize((-(&left * z.t()) * &right * 0.5).sum_squares());
    let x = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
    let expected = (left * z.value(&x).unwrap().transpose() * right * 0.5).norm_squared();
    assert_eq!(program.build().unwrap().objective(&x), Some(expected));
}

#[test]
fn mistakes_are_errors_at_build() {
    let error = |write: &dyn Fn(&mut Program)| {
        let mut program = Program::new();
        write(&mut program);
        program.build().unwrap_err()
    };
    let x = Program::new().variable(2, 1);
    let shape = error(&|p| p.minimize((&dmatrix![1.0, 2.0, 3.0] * x + 1.0).sum_squares()));
    assert_eq!(shape.to_string(), "cannot multiply a 1×3 and a 2×1 expression");
    assert_eq!(error(&|p| p.minimize(x.total())), ConicError::ForeignVariable);
    assert!(matches!(error(&|p| p.subject_to(f64::NAN.equals(1.0))), ConicError::NotFinite { .. }));
}

#[test]
fn a_row_is_normalised_after_its_terms_cancel() {
    let mut program = Program::new();
    let x = program.variable(1, 1);
    program.subject_to((x * 1025.0 - x * 1023.0).at_most(6.0));
    program.normalize_constraints();
    let problem = program.build().unwrap();
    assert_eq!(
        (problem.constraint_matrix().values(), problem.constraint_vector()),
        (&[1.0][..], &[3.0][..])
    );
}
