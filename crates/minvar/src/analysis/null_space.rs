//! Which unknowns can change together without a trace in the data.

use nalgebra::DMatrix;

/// An unknown takes part in such a change from this share of its square on.
const PART: f64 = 1e-4;

/// The sets of unknowns that these orthonormal columns change together, in order.
pub(super) fn groups(directions: &DMatrix<f64>) -> Vec<Vec<usize>> {
    // The projector onto them does not depend on which basis they are.
    let projector = directions * directions.transpose();
    let mut left =
        Vec::from_iter((0..projector.nrows()).rev().filter(|&i| projector[(i, i)] > PART));
    let mut groups = Vec::new();
    while let Some(first) = left.pop() {
        let (mut group, mut done) = (vec![first], 0);
        while let Some(&member) = group.get(done) {
            group.extend(left.extract_if(.., |other| projector[(member, *other)].abs() > PART));
            done += 1;
        }
        group.sort_unstable();
        groups.push(group);
    }
    groups
}
