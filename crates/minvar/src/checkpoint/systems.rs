//! Systems and sets, to and from their stored numbers.

use super::layout::{SavedSet, SavedSystem};
use crate::{ConstraintSet, ModelError, System};
use nalgebra::{DMatrix, DVector};

/// The wrong number of entries gives a shape that the model layer refuses.
fn matrix(rows: usize, columns: usize, entries: &[f64]) -> DMatrix<f64> {
    match rows * columns == entries.len() {
        true => DMatrix::from_column_slice(rows, columns, entries),
        false => DMatrix::repeat(1, 1, f64::NAN),
    }
}

fn vector(entries: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(entries)
}

impl SavedSystem {
    pub const NAMES: [&str; 8] = ["A", "B", "C", "D", "Q", "R", "state_offset", "output_offset"];

    pub fn new(s: &System) -> Self {
        let [a, b, c, d, q, r] = [
            s.transition(),
            s.input(),
            s.observation(),
            s.feedthrough(),
            s.process_noise(),
            s.measurement_noise(),
        ]
        .map(|matrix| matrix.as_slice());
        Self(
            [a, b, c, d, q, r, s.state_offset().as_slice(), s.output_offset().as_slice()]
                .map(Vec::from),
        )
    }

    /// With the sizes of `like`.
    pub fn build(&self, like: &System) -> Result<System, ModelError> {
        let ([a, b, c, d, q, r, state, output], n, p, m) =
            (&self.0, like.states(), like.outputs(), like.inputs());
        System::new(matrix(n, n, a), matrix(p, n, c), matrix(n, n, q), matrix(p, p, r))?
            .with_input(matrix(n, m, b))?
            .with_feedthrough(matrix(p, m, d))?
            .with_state_offset(vector(state))?
            .with_output_offset(vector(output))
    }
}

impl SavedSet {
    pub fn new(set: &ConstraintSet) -> Self {
        let ((g, h), (e, f)) = (set.inequalities(), set.equalities());
        let linear = [
            set.lower().as_slice(),
            set.upper().as_slice(),
            g.as_slice(),
            h.as_slice(),
            e.as_slice(),
            f.as_slice(),
        ];
        let balls = set
            .balls()
            .iter()
            .map(|b| (b.matrix.as_slice().into(), b.center.as_slice().into(), b.radius));
        Self { linear: linear.map(Vec::from), balls: balls.collect() }
    }

    /// All its numbers, each list after its length.
    pub fn flat(self) -> Vec<f64> {
        let balls = self
            .balls
            .into_iter()
            .flat_map(|(matrix, center, radius)| [matrix, center, vec![radius]]);
        self.linear
            .into_iter()
            .chain(balls)
            .flat_map(|list| [vec![list.len() as f64], list])
            .flatten()
            .collect()
    }

    pub fn build(&self, d: usize) -> Result<ConstraintSet, ModelError> {
        let [lower, upper, g, h, e, f] = &self.linear;
        let linear = ConstraintSet::unconstrained(d)
            .with_bounds(vector(lower), vector(upper))?
            .with_inequalities(matrix(h.len(), d, g), vector(h))?
            .with_equalities(matrix(f.len(), d, e), vector(f))?;
        (self.balls.iter()).try_fold(linear, |set, (m, c, radius)| {
            set.with_ball(matrix(c.len(), d, m), vector(c), *radius)
        })
    }
}
