//! In a checkpoint, systems and sets that many stages share are stored once, and referred to by position.

use super::LinearSystem;
use crate::checkpoint::damaged;
use crate::checkpoint::layout::{SavedSet, SavedSystem};
use crate::{ConstraintSet, Error, ModelError, System};
use minvar_kernel::Dynamic;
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
    systems: Vec<Arc<LinearSystem>>,
    pub sets: Vec<ConstraintSet>,
}

impl Rebuilt {
    /// With the sizes of `like`.
    pub fn new(systems: &[SavedSystem], sets: &[SavedSet], like: &System) -> Result<Self, Error> {
        let size = Dynamic::new(like.states());
        let systems = systems.iter().map(|system| Ok(LinearSystem::new(size, system.build(like)?)));
        let sets = sets.iter().map(|set| set.build(like.states()));
        match (systems.collect::<Result<_, ModelError>>(), sets.collect()) {
            (Ok(systems), Ok(sets)) => Ok(Self { systems, sets }),
            _ => Err(damaged()),
        }
    }

    pub fn system(&self, at: usize) -> Result<&Arc<LinearSystem>, Error> {
        self.systems.get(at).ok_or_else(damaged)
    }

    pub fn set(&self, at: usize) -> Result<&ConstraintSet, Error> {
        self.sets.get(at).ok_or_else(damaged)
    }
}
