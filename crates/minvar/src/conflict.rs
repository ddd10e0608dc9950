//! Why a window is infeasible, in words.

use crate::{ConstraintSet, Model};
use std::fmt;

/// A message lists at most this many constraints.
const MOST_SHOWN: usize = 12;

/// Constraints that cannot be met. Its `Display` is a sentence for a user.
///
/// ```
/// use minvar::nalgebra::{self, dmatrix, dvector};
/// use minvar::{Log, Options};
///
/// let model = minvar::examples::reactor().with_measurement_noise_bounds(dvector![-1.0], dvector![1.0])?;
/// let smoothed = minvar::smooth(&model, &Log::new(&dmatrix![18.1; -5.0; 18.0]), &Options::default())?;
/// let conflict = smoothed.estimates.conflict().expect("no concentrations give a negative pressure");
/// assert_eq!((conflict.step, conflict.constraints[0].as_str()), (1, "a ≥ 0"));
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The first step, counting from 0, by which they cannot be met.
    pub step: u64,
    /// The constraints in words, oldest first. One of an earlier step says so.
    pub constraints: Vec<String>,
    obstacle: &'static str,
}

impl Conflict {
    /// Constraints that contradict each other, each with its own step.
    pub(crate) fn among(step: u64, list: impl Iterator<Item = (u64, String)>) -> Self {
        let dated = |(at, words)| if at == step { words } else { format!("{words} at step {at}") };
        let mut constraints: Vec<String> = list.map(dated).collect();
        constraints.dedup();
        let obstacle = match constraints.len() {
            1 => "the model leaves no freedom to meet",
            _ => "these constraints conflict, given the model and the data",
        };
        Self { step, constraints, obstacle }
    }

    /// The constraints that `x` breaks, where nothing can move it: no innovation if `unmoved`,
    /// and otherwise no variance.
    pub(crate) fn out_of_reach(
        model: &Model,
        set: &ConstraintSet,
        x: &[f64],
        step: u64,
        unmoved: bool,
    ) -> Self {
        let words = |number| Self::state_limit(model, set, number);
        let obstacle = match unmoved {
            true => "the window has no innovation with which to move the estimate within",
            false => "the estimate has no variance in the direction of",
        };
        Self { step, constraints: set.broken(x).map(words).collect(), obstacle }
    }

    pub(crate) fn state_limit(model: &Model, set: &ConstraintSet, number: usize) -> String {
        set.describe(number, &|i| model.state_names()[i].clone())
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at step {}, {}: ", self.step, self.obstacle)?;
        match self.constraints.len().checked_sub(MOST_SHOWN).filter(|more| *more > 0) {
            None => f.write_str(&self.constraints.join("; ")),
            Some(more) => {
                let (first, last) = (
                    &self.constraints[..MOST_SHOWN / 2],
                    &self.constraints[more + MOST_SHOWN / 2..],
                );
                write!(f, "{}; {more} more; {}", first.join("; "), last.join("; "))
            }
        }
    }
}
