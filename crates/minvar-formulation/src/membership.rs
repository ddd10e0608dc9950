//! The constraints that keep an expression in a set.

use crate::picker;
use minvar_conic::{Affine, Expression, Program};
use minvar_model::ConstraintSet;
use nalgebra::DVector;

/// Requires `x ∈ set`. With a `penalty`, each constraint may be broken by `v` at the cost
/// `penalty · v²`, with linear constraints scaled to a normal of length 1.
pub(crate) fn require(
    program: &mut Program,
    x: &Affine,
    set: &ConstraintSet,
    penalty: Option<f64>,
) {
    let slack = |program: &mut Program, scale: DVector<f64>| match penalty {
        None => DVector::zeros(scale.len()).affine().into_owned(),
        Some(penalty) => {
            let slack = program.variable(scale.len(), 1);
            program.minimize(slack.sum_squares());
            &nalgebra::DMatrix::from_diagonal(&(scale / penalty.sqrt())) * slack
        }
    };
    for (sign, bounds) in [(-1.0, set.lower()), (1.0, set.upper())] {
        let finite: Vec<usize> = (0..bounds.len()).filter(|&i| bounds[i].is_finite()).collect();
        let room = slack(program, DVector::repeat(finite.len(), 1.0));
        let entries = &(picker(&finite, bounds.len()) * sign) * x;
        program.subject_to(entries.at_most(room + bounds.select_rows(&finite) * sign));
    }
    let lengths = |rows: &nalgebra::DMatrix<f64>| rows.map(|a| a * a).column_sum().map(f64::sqrt);
    let (g, h) = set.inequalities();
    let room = slack(program, lengths(g));
    program.subject_to((g * x).at_most(room + h));
    let (e, f) = set.equalities();
    let room = slack(program, lengths(e));
    program.subject_to((e * x).equals(room + f));
    for ball in set.balls() {
        let room = slack(program, DVector::repeat(1, 1.0));
        program.subject_to((&ball.matrix * x - &ball.center).norm_at_most(room + ball.radius));
    }
}
