//! What a stage of a model with equations keeps, so that it can be linearised again.

use super::{History, share};
use crate::stage::{Header, LinearSystem, Moment};
use std::sync::Arc;

/// The time and the inputs that a stage was linearised for.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Origin<'a> {
    pub moment: Moment,
    /// The inputs that its motion had, and those that its sensors had.
    pub driving: &'a [f64],
    pub sensed: &'a [f64],
}

/// Copies what is a stage's own, so that it can be changed without allocating.
fn adopt(held: &mut Arc<LinearSystem>, new: &Arc<LinearSystem>) {
    if new.is_linearized() { Arc::make_mut(held).assign(new) } else { share(held, new) }
}

impl History {
    #[inline]
    pub(super) fn origin_range(&self, age: usize) -> std::ops::Range<usize> {
        self.slot(age) * self.origin_len..(self.slot(age) + 1) * self.origin_len
    }

    #[inline]
    pub fn origin(&self, age: usize) -> Origin<'_> {
        let (m, inputs) = self.origins[self.origin_range(age)].split_at(Moment::LEN);
        let (driving, sensed) = inputs.split_at(self.inputs);
        Origin { moment: Moment::from_numbers(std::array::from_fn(|k| m[k])), driving, sensed }
    }

    /// Notes when the draft is, and under which input it comes. That may be empty if no time passes.
    #[inline]
    pub fn note_motion(&mut self, moment: Moment, u: &[f64]) {
        let range = self.origin_range(0);
        let (numbers, inputs) = self.origins[range].split_at_mut(Moment::LEN);
        numbers.copy_from_slice(&moment.numbers());
        (0..self.inputs).for_each(|k| inputs[k] = *u.get(k).unwrap_or(&f64::NAN));
    }

    /// Notes the draft's input for its sensors. That may be empty if they read none.
    #[inline]
    pub fn note_sensed(&mut self, u: &[f64]) {
        let first = self.origin_range(0).end - self.inputs;
        (0..self.inputs).for_each(|k| self.origins[first + k] = *u.get(k).unwrap_or(&f64::NAN));
    }

    /// Trades the dynamics of the stage of this age for these, and gives its drive to fill in.
    #[inline]
    pub fn trade_dynamics(&mut self, age: usize, dynamics: &mut Arc<LinearSystem>) -> &mut [f64] {
        let (d, slot) = (self.shape().0, self.slot(age));
        std::mem::swap(&mut self.headers[slot].dynamics, dynamics);
        self.moved |= age == 0;
        &mut self.numbers[slot * self.stride + minvar_kernel::belief_len(d)..][..d]
    }

    /// Has its ages count from this step. The stages of each step stay where they are.
    pub fn align(&mut self, steps: u64) {
        (self.steps, self.draft) = (steps, (steps % self.headers.len() as u64) as usize);
    }

    /// Copies the stage of this age from a history of the same model.
    pub fn adopt(&mut self, from: &Self, age: usize) {
        let (slot, source, origin) = (self.slot(age), from.slot(age), self.origin_range(age));
        self.numbers[slot * self.stride..][..self.stride]
            .copy_from_slice(&from.numbers[source * self.stride..][..self.stride]);
        self.origins[origin].copy_from_slice(&from.origins[from.origin_range(age)]);
        let (own, Header { dynamics, sensors, set, present, .. }) =
            (&mut self.headers[slot], &from.headers[source]);
        adopt(&mut own.dynamics, dynamics);
        adopt(&mut own.sensors, sensors);
        own.present = *present;
        if !own.set.is_shared_with(set) {
            own.set = set.clone();
        }
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::History;
    use crate::Error;
    use crate::checkpoint::layout::SavedTangents;
    use crate::checkpoint::{damaged, fill};
    use crate::stage::LinearSystem;

    impl History {
        /// The ages of the stored stages, oldest first, and the draft's if it has its motion.
        fn stored_ages(&self) -> impl Iterator<Item = usize> + use<> {
            (usize::from(!self.moved)..self.stretch(1, self.depth).end).rev()
        }

        pub fn save_tangents(&self) -> Option<Vec<SavedTangents>> {
            let stages = self.stored_ages().map(|age| {
                let header = self.at(age).header;
                let own = |system: &LinearSystem| system.is_linearized().then(|| system.numbers());
                let sensors = own(&header.sensors).filter(|_| age > 0);
                SavedTangents {
                    origin: self.origins[self.origin_range(age)].into(),
                    dynamics: own(&header.dynamics),
                    sensors,
                }
            });
            (self.origin_len > 0).then(|| stages.collect())
        }

        /// After the rest is restored.
        pub fn restore_tangents(&mut self, saved: &[SavedTangents]) -> Result<(), Error> {
            if saved.len() != if self.origin_len > 0 { self.stored_ages().count() } else { 0 } {
                return Err(damaged());
            }
            for (age, saved) in self.stored_ages().zip(saved) {
                let (range, mut header) = (self.origin_range(age), self.at(age).header.clone());
                fill(&mut self.origins[range], &saved.origin)?;
                for (held, numbers) in
                    [(&mut header.dynamics, &saved.dynamics), (&mut header.sensors, &saved.sensors)]
                {
                    if let Some(numbers) = numbers {
                        *held = held.with_numbers(numbers).ok_or_else(damaged)?;
                    }
                }
                self.trade_dynamics(age, &mut header.dynamics);
                if age > 0 {
                    self.complete_any(age, &header.sensors, &header.set);
                }
            }
            Ok(())
        }
    }
}
