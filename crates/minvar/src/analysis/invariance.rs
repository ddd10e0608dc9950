//! The paper's Assumption 1: one step without noise or input keeps every point of the set in it.

use crate::{Ball, ConstraintSet, ModelError, System};
use nalgebra::{DMatrix, DVector};

/// The shares of its size by which a point is sought outside, widest first.
const MARGINS: [f64; 4] = [1e-1, 1e-3, 1e-5, 1e-8];
/// An escape counts from this share of the point's size: twice what a set allows its own points.
const PLAIN_ESCAPE: f64 = 2e-9;
/// The rounding of a few matrix products, as a share of their largest entry.
const ESCAPE_ROUNDING: f64 = 1e-12;

pub(super) enum Invariance {
    Holds,
    /// A point of the set, and where it goes.
    Escapes(DVector<f64>, DVector<f64>),
    Undecided,
}

pub(super) fn decide(system: &System, set: &ConstraintSet) -> Invariance {
    let mut answer = Invariance::Holds;
    for row in set.halfspaces() {
        let mut normal = DVector::zeros(set.states());
        row.terms.iter().for_each(|&(i, share)| normal[i] = share);
        match beyond(system, set, &normal, row.bound) {
            Invariance::Holds => {}
            Invariance::Undecided => answer = Invariance::Undecided,
            escape => return escape,
        }
    }
    // The farthest image from a ball's centre is a maximum of a convex function, which is hard.
    // So try a sufficient test, and then the likeliest ways out.
    for ball in set.balls().iter().filter(|ball| !maps_into_itself(system, ball)) {
        answer = Invariance::Undecided;
        let (size, image) = (ball.center.len(), &ball.matrix * system.transition());
        let drift = &ball.matrix * system.state_offset() - &ball.center;
        let within = ball.matrix.clone().pseudo_inverse(0.0).map(|inverse| &image * inverse);
        let mut directions = vec![DMatrix::identity(size, size)];
        if let Ok(within) = within {
            directions.push(DMatrix::from_columns(&[&within * &ball.center + drift]));
            directions
                .extend(within.try_svd(true, false, f64::EPSILON, 1_000).and_then(|svd| svd.u));
        }
        for unit in directions
            .iter()
            .flat_map(|matrix| matrix.column_iter())
            .filter_map(|v| v.try_normalize(0.0))
        {
            for unit in [-&unit, unit] {
                let (normal, bound) =
                    (ball.matrix.tr_mul(&unit), ball.radius + unit.dot(&ball.center));
                if let escape @ Invariance::Escapes(..) = beyond(system, set, &normal, bound) {
                    return escape;
                }
            }
        }
    }
    answer
}

/// Looks for a point of the set whose image has `normal · x > bound`.
fn beyond(system: &System, set: &ConstraintSet, normal: &DVector<f64>, bound: f64) -> Invariance {
    let (a, offset) = (system.transition(), system.state_offset());
    let Ok(near) = set.project(&vec![0.0; set.states()]) else { return Invariance::Undecided };
    let row = DMatrix::from_row_slice(1, set.states(), a.tr_mul(normal).as_slice());
    let size =
        |x: &DVector<f64>| bound.abs() + normal.abs().dot(&(a.abs() * x.abs() + offset.abs()));
    let scale = size(&near);
    let mut answer = Invariance::Holds;
    // A wide margin first, for a point that is plainly outside.
    for margin in MARGINS.map(|share| share * if scale > 0.0 { scale } else { 1.0 }) {
        let side = DVector::repeat(1, normal.dot(offset) - bound - margin);
        match set
            .clone()
            .with_inequalities(-&row, side)
            .and_then(|cut| cut.project(near.as_slice()))
        {
            Ok(point) if margin > PLAIN_ESCAPE * size(&point) => {
                let image = a * &point + offset;
                return Invariance::Escapes(point, image);
            }
            // A point so far away that its escape is rounding does not count.
            Ok(_) | Err(ModelError::EmptySet { .. }) => {}
            Err(_) => answer = Invariance::Undecided,
        }
    }
    answer
}

/// Whether `M x` alone decides the next `M x`, by a map that keeps the ball.
fn maps_into_itself(system: &System, ball: &Ball) -> bool {
    let Ok(inverse) = ball.matrix.clone().pseudo_inverse(ESCAPE_ROUNDING * ball.matrix.amax())
    else {
        return false;
    };
    let image = &ball.matrix * system.transition();
    let within = &image * inverse;
    let drift = &within * &ball.center + &ball.matrix * system.state_offset() - &ball.center;
    (&within * &ball.matrix - &image).amax() <= ESCAPE_ROUNDING * image.amax()
        && within.singular_values().max() * ball.radius + drift.norm()
            <= ball.radius * (1.0 + ESCAPE_ROUNDING)
}
