//! What a stage of a model with equations keeps, so that it can be linearised again.

use super::{Header, History, share};
use crate::prepared::Prepared;
use std::sync::Arc;

/// When a stage is, as the time since the prior, and when the motion that leads to it is.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Moment {
    pub time: f64,
    pub start: f64,
    /// 0 if no time passes.
    pub length: f64,
    /// The time is `base + ticks · step`, so that rounding does not add up. Uneven times are
    /// `base + the row's time`.
    base: f64,
    ticks: f64,
}

impl Moment {
    pub(super) const LEN: usize = 5;

    /// One even step later.
    #[inline]
    pub fn next(self, step: f64) -> Self {
        let ticks = self.ticks + 1.0;
        Self { time: self.base + ticks * step, start: self.time, length: step, ticks, ..self }
    }

    /// This much later, from where even steps count anew.
    pub fn after(self, length: f64) -> Self {
        let time = self.time + length;
        Self { time, start: self.time, length, base: time, ticks: 0.0 }
    }

    /// This much later, at a row of this time. `is_first` if no row has come before it.
    pub fn at_row(self, time: f64, length: f64, is_first: bool) -> Self {
        let base = if is_first { length - time } else { self.base };
        Self { time: base + time, start: self.time, length, base, ticks: 0.0 }
    }

    /// The same instant again.
    pub fn again(self) -> Self {
        Self { start: self.time, length: 0.0, ..self }
    }
}

/// A stage's notes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Notes<'a> {
    pub moment: Moment,
    /// The inputs that its motion had, and those that its sensors had.
    pub driving: &'a [f64],
    pub sensed: &'a [f64],
}

/// Copies what is a stage's own, so that it can be changed without allocating.
fn adopt(held: &mut Arc<Prepared>, new: &Arc<Prepared>) {
    if new.is_linearized() { Arc::make_mut(held).assign(new) } else { share(held, new) }
}

impl History {
    #[inline]
    pub(super) fn note_range(&self, age: usize) -> std::ops::Range<usize> {
        self.slot(age) * self.note_len..(self.slot(age) + 1) * self.note_len
    }

    #[inline]
    pub fn notes(&self, age: usize) -> Notes<'_> {
        let (m, inputs) = self.notes[self.note_range(age)].split_at(Moment::LEN);
        let (driving, sensed) = inputs.split_at(self.inputs);
        Notes {
            moment: Moment { time: m[0], start: m[1], length: m[2], base: m[3], ticks: m[4] },
            driving,
            sensed,
        }
    }

    /// Notes when the draft is, and under which input it comes. That may be empty if no time passes.
    #[inline]
    pub fn note_motion(&mut self, Moment { time, start, length, base, ticks }: Moment, u: &[f64]) {
        let range = self.note_range(0);
        let (moment, inputs) = self.notes[range].split_at_mut(Moment::LEN);
        moment.copy_from_slice(&[time, start, length, base, ticks]);
        (0..self.inputs).for_each(|k| inputs[k] = *u.get(k).unwrap_or(&f64::NAN));
    }

    /// Notes the draft's input for its sensors. That may be empty if they read none.
    #[inline]
    pub fn note_sensed(&mut self, u: &[f64]) {
        let first = self.note_range(0).end - self.inputs;
        (0..self.inputs).for_each(|k| self.notes[first + k] = *u.get(k).unwrap_or(&f64::NAN));
    }

    /// Trades the draft's dynamics for these, and gives its drive to fill in.
    #[inline]
    pub fn trade_dynamics(&mut self, dynamics: &mut Arc<Prepared>) -> &mut [f64] {
        std::mem::swap(&mut self.headers[self.draft].dynamics, dynamics);
        self.moved = true;
        let d = self.shape().0;
        &mut self.numbers[self.draft * self.stride + minvar_kernel::belief_len(d)..][..d]
    }

    /// Works on the stage of this age as if it were the draft.
    #[inline]
    pub fn revisit<T>(&mut self, age: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = (self.draft, self.steps, self.moved);
        (self.draft, self.steps) = (self.slot(age), self.step_of(age));
        let outcome = work(self);
        (self.draft, self.steps, self.moved) = before;
        outcome
    }

    /// Has its ages count from this step. The stages of each step stay where they are.
    pub fn align(&mut self, steps: u64) {
        (self.steps, self.draft) = (steps, (steps % self.headers.len() as u64) as usize);
    }

    /// Copies the stage of this age from a history of the same model.
    pub fn adopt(&mut self, from: &Self, age: usize) {
        let (slot, source, notes) = (self.slot(age), from.slot(age), self.note_range(age));
        self.numbers[slot * self.stride..][..self.stride]
            .copy_from_slice(&from.numbers[source * self.stride..][..self.stride]);
        self.notes[notes].copy_from_slice(&from.notes[from.note_range(age)]);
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
    use crate::prepared::Prepared;

    impl History {
        /// The ages of the stored stages, oldest first, and the draft's if it has its motion.
        fn stored_ages(&self) -> impl Iterator<Item = usize> + use<> {
            (usize::from(!self.moved)..self.stretch(1, self.depth).end).rev()
        }

        pub fn save_tangents(&self) -> Option<Vec<SavedTangents>> {
            let stages = self.stored_ages().map(|age| {
                let header = self.at(age).header;
                let own =
                    |prepared: &Prepared| prepared.is_linearized().then(|| prepared.numbers());
                let sensors = own(&header.sensors).filter(|_| age > 0);
                SavedTangents {
                    notes: self.notes[self.note_range(age)].into(),
                    dynamics: own(&header.dynamics),
                    sensors,
                }
            });
            (self.note_len > 0).then(|| stages.collect())
        }

        /// After the rest is restored.
        pub fn restore_tangents(&mut self, saved: &[SavedTangents]) -> Result<(), Error> {
            if saved.len() != if self.note_len > 0 { self.stored_ages().count() } else { 0 } {
                return Err(damaged());
            }
            for (age, saved) in self.stored_ages().zip(saved) {
                let (range, mut header) = (self.note_range(age), self.at(age).header.clone());
                fill(&mut self.notes[range], &saved.notes)?;
                for (held, numbers) in
                    [(&mut header.dynamics, &saved.dynamics), (&mut header.sensors, &saved.sensors)]
                {
                    if let Some(numbers) = numbers {
                        *held = held.with_numbers(numbers).ok_or_else(damaged)?;
                    }
                }
                self.revisit(age, |stage| {
                    stage.trade_dynamics(&mut header.dynamics);
                    if age > 0 {
                        stage.complete(stage.shape(), &header.sensors, &header.set);
                    }
                });
            }
            Ok(())
        }
    }
}
