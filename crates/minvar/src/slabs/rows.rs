//! The linear constraints of a set, as dense rows.

use super::{MARGIN, SAME};
use minvar_kernel::dense::{axpy, dot};
use minvar_model::{ConstraintSet, ModelError};
use nalgebra::{DMatrix, DVector};

/// A row through the origin has no size. It takes this share of the set's,
const LEAST_SHARE: f64 = 1e-3;
/// or at least this much.
const LEAST_SIZE: f64 = 1e-12;

/// A normal and a bound.
pub(super) type Row = (Vec<f64>, f64);

/// The set as rows `normal · x ≤ bound`, without those that others imply, which would be counted
/// twice. A row that the whole set lies on comes with its opposite.
pub(super) fn essential(set: &ConstraintSet) -> Vec<Row> {
    let d = set.states();
    let dense = set.halfspaces().iter().filter(|row| !row.terms.is_empty()).map(|row| {
        let mut normal = vec![0.0; d];
        row.terms.iter().for_each(|&(i, share)| normal[i] = share);
        (normal, row.bound)
    });
    let mut rows: Vec<Row> = dense.collect();
    let (false, Ok(near)) = (set.has_only_bounds(), set.project(&vec![0.0; d])) else {
        return rows;
    };
    let opposite = |row: &Row| (row.0.iter().map(|a| -a).collect(), -row.1);
    // Whether no point meets the rows, and the one more with a margin.
    let excludes = |rows: &[Row], (normal, bound): Row| {
        let size: f64 =
            bound.abs() + normal.iter().zip(&near).map(|(a, x)| (a * x).abs()).sum::<f64>();
        let all = [
            rows,
            &[(normal, bound - MARGIN * size.max(LEAST_SHARE * near.amax()).max(LEAST_SIZE))],
        ]
        .concat();
        let matrix = DMatrix::from_fn(all.len(), d, |i, j| all[i].0[j]);
        let cut = ConstraintSet::unconstrained(d)
            .with_inequalities(matrix, DVector::from_fn(all.len(), |i, _| all[i].1));
        matches!(cut, Err(ModelError::EmptySet { .. }))
    };
    let tight: Vec<bool> = rows.iter().map(|row| excludes(&rows, row.clone())).collect();
    let opposites: Vec<Row> =
        rows.iter().zip(&tight).filter(|row| *row.1).map(|row| opposite(row.0)).collect();
    for k in (0..rows.len()).rev().filter(|&k| !tight[k]) {
        let row = rows.remove(k);
        if !excludes(&rows, opposite(&row)) {
            rows.insert(k, row);
        }
    }
    [rows, opposites].concat()
}

/// The row that says the same of the points in a plane, and is orthogonal to its equalities.
pub(super) fn within(plane: &[Row], (mut normal, mut bound): Row) -> Row {
    let mut terms: Vec<f64> = normal.iter().map(|a| a.abs()).collect();
    for (axis, value) in plane {
        let share = dot(&normal, axis);
        axpy(&mut normal, -share, axis);
        bound -= share * value;
        terms.iter_mut().zip(axis).for_each(|(sum, a)| *sum += (share * a).abs());
    }
    normal
        .iter_mut()
        .zip(terms)
        .filter(|(a, sum)| a.abs() <= SAME * sum)
        .for_each(|(a, _)| *a = 0.0);
    (normal, bound)
}

/// The same row with a normal of length 1, unless it has none.
pub(super) fn unit((normal, bound): Row) -> Option<Row> {
    let length = normal.iter().fold(0.0, |length: f64, a| length.hypot(*a));
    (length > 0.0).then(|| (normal.iter().map(|a| a / length).collect(), bound / length))
}

/// Orthonormal equalities with the same solutions, by Gram-Schmidt.
pub(super) fn orthonormal(rows: impl Iterator<Item = Row>) -> Vec<Row> {
    let mut plane = Vec::new();
    for row in rows {
        plane.extend(unit(within(&plane, row)));
    }
    plane
}
