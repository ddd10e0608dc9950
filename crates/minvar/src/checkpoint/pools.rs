//! Systems and sets, which many stages share, are stored once and referred to by position.

use super::damaged;
use super::layout::{SavedSet, SavedSystem};
use crate::prepared::Prepared;
use crate::{ConstraintSet, Error, ModelError, System};
use minvar_kernel::Dynamic;
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// A value is looked for among this many of the latest, so that saving stays linear in time.
const LATELY: usize = 8;

/// What the parts have referred to while they were saved.
#[derive(Default)]
pub(crate) struct Gathered {
    systems: Vec<System>,
    sets: Vec<ConstraintSet>,
}

fn place<T: PartialEq + Clone>(pool: &mut Vec<T>, value: &T) -> usize {
    (0..pool.len()).rev().take(LATELY).find(|&at| pool[at] == *value).unwrap_or_else(|| {
        pool.push(value.clone());
        pool.len() - 1
    })
}

impl Gathered {
    pub fn system(&mut self, system: &System) -> usize {
        place(&mut self.systems, system)
    }

    pub fn set(&mut self, set: &ConstraintSet) -> usize {
        place(&mut self.sets, set)
    }

    pub fn finish(self) -> (Vec<SavedSystem>, Vec<SavedSet>) {
        (
            self.systems.iter().map(SavedSystem::new).collect(),
            self.sets.iter().map(SavedSet::new).collect(),
        )
    }
}

/// The same, checked and ready for the parts to restore themselves from.
pub(crate) struct Rebuilt {
    systems: Vec<Arc<Prepared>>,
    pub sets: Vec<ConstraintSet>,
}

impl Rebuilt {
    /// With the sizes of `like`.
    pub fn new(systems: &[SavedSystem], sets: &[SavedSet], like: &System) -> Result<Self, Error> {
        let size = Dynamic::new(like.states());
        let systems = systems.iter().map(|system| Ok(Prepared::new(size, system.build(like)?)));
        let sets = sets.iter().map(|set| set.build(like.states()));
        match (systems.collect::<Result<_, ModelError>>(), sets.collect()) {
            (Ok(systems), Ok(sets)) => Ok(Self { systems, sets }),
            _ => Err(damaged()),
        }
    }

    pub fn system(&self, at: usize) -> Result<&Arc<Prepared>, Error> {
        self.systems.get(at).ok_or_else(damaged)
    }

    pub fn set(&self, at: usize) -> Result<&ConstraintSet, Error> {
        self.sets.get(at).ok_or_else(damaged)
    }
}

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
