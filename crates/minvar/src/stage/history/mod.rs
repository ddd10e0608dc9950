//! The recent past: a ring of stages, each with the estimate that it led to.
//!
//! Stages are addressed by age. Age 0 is the draft, which the next update fills in; nothing
//! else changes until it is committed, so a failed step leaves no trace. Before the first stage
//! lies one that holds only the prior.

mod origin;
#[cfg(feature = "serde")]
mod stored;

use super::decorrelation::Decorrelation;
use super::{Header, LinearSystem, Moment, Row, Stage, When, packed};
use crate::arithmetic::{self, Owned, ViewMut};
use crate::{Error, Model};
use minvar_kernel::{Belief, Dynamic, Size, belief_len};
use minvar_model::{ConstraintSet, System, Window};
use nalgebra::DVector;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct History {
    size: Dynamic,
    headers: Vec<Header>,
    /// For each slot: the posterior, the drive, the measurement, its scalar rows, and the row as
    /// it came.
    numbers: Vec<f64>,
    stride: usize,
    /// For each slot, its [origin](Self::origin), which only a model with equations or angles has.
    origins: Vec<f64>,
    origin_len: usize,
    outputs: usize,
    inputs: usize,
    draft: usize,
    /// Whether the draft's motion is set, by a prediction or by the start.
    moved: bool,
    /// The dynamics of no time passing, which lead from the prior to the first stage.
    still: Arc<LinearSystem>,
    span: usize,
    /// The stages that are kept: the span, or more.
    #[cfg_attr(not(feature = "serde"), allow(dead_code))]
    depth: usize,
    steps: u64,
    epochs: u64,
    decorrelation: Decorrelation,
}

fn stride(system: &System) -> usize {
    let (d, q) = (system.states(), system.outputs());
    belief_len(d) + d + q + q * packed::len(d) + (1 + q + system.inputs())
}

impl History {
    pub fn bytes_per_stage(system: &System) -> usize {
        8 * stride(system) + size_of::<Header>()
    }

    /// Makes room for this many more stages, in one that keeps them all.
    pub fn reserve(&mut self, stages: usize) {
        self.headers.reserve_exact(stages);
        self.numbers.reserve_exact(stages * self.stride);
        self.origins.reserve_exact(stages * self.origin_len);
    }

    /// `span` is the most stages in a window; `usize::MAX` keeps them all. At least `depth` are kept.
    pub fn new(model: &Model, span: usize, depth: usize) -> Result<Self, Error> {
        let system = model.system();
        let (d, q, m) = (system.states(), system.outputs(), system.inputs());
        let (size, set) = (Dynamic::new(d), model.constraints().clone());
        let still = LinearSystem::still(size, system)?;
        let (dynamics, sensors) = (still.clone(), still.clone());
        let header = Header { dynamics, sensors, set, present: 0, epoch: 0, run: 0 };
        // The last window and its arrival outlive a draft that fails.
        let depth = depth.max(span);
        let (slots, stride) = (depth.checked_add(2).unwrap_or(2), stride(system));
        let mut numbers = vec![0.0; slots * stride];
        let origin_len = if model.needs_linearizing() { Moment::LEN + 2 * m } else { 0 };
        Belief::new(size, &mut numbers[..])
            .assign(arithmetic::from_gaussian(size, model.prior()).view());
        Ok(Self {
            size,
            headers: vec![header; slots],
            numbers,
            stride,
            origins: vec![0.0; slots * origin_len],
            origin_len,
            outputs: q,
            inputs: m,
            draft: 1,
            moved: true,
            span,
            depth,
            steps: 0,
            epochs: 0,
            decorrelation: Decorrelation::new(system),
            still,
        })
    }

    /// A copy to go on from, with only the newest stage and its arrival. There must be a stage.
    pub fn newest(&self) -> Self {
        let slots = [2, 1, 0].map(|age| self.slot(age));
        Self {
            headers: slots.map(|slot| self.headers[slot].clone()).into(),
            numbers: slots.map(|slot| &self.numbers[slot * self.stride..][..self.stride]).concat(),
            origins: [2, 1, 0].map(|age| &self.origins[self.origin_range(age)]).concat(),
            draft: 2,
            span: 1,
            depth: 1,
            still: self.still.clone(),
            decorrelation: Decorrelation::default(),
            ..*self
        }
    }

    #[inline(always)]
    pub fn size(&self) -> Dynamic {
        self.size
    }

    /// The numbers of states and of outputs.
    #[inline(always)]
    pub fn shape(&self) -> (usize, usize) {
        (self.size.get(), self.outputs)
    }

    #[inline(always)]
    pub fn span(&self) -> usize {
        self.span
    }

    /// The number of committed stages, which is also the draft's step.
    #[inline(always)]
    pub fn steps(&self) -> u64 {
        self.steps
    }

    pub fn step_of(&self, age: usize) -> u64 {
        self.steps - age as u64
    }

    #[inline(always)]
    pub fn has_motion(&self) -> bool {
        self.moved
    }

    /// The ages of the window that ends at the age `newest`. Its arrival is at `end`.
    #[inline(always)]
    pub fn ages(&self, newest: usize) -> Range<usize> {
        self.stretch(newest, self.span)
    }

    /// The same for a window of up to this many stages.
    #[inline(always)]
    pub fn stretch(&self, newest: usize, span: usize) -> Range<usize> {
        newest..newest + (self.steps + 1 - newest as u64).min(span as u64) as usize
    }

    #[inline(always)]
    fn slot(&self, age: usize) -> usize {
        if age <= self.draft { self.draft - age } else { self.draft + self.headers.len() - age }
    }

    #[inline(always)]
    pub fn stage<S: Size>(&self, size: S, age: usize) -> Stage<'_, S> {
        let (d, slot) = (size.get(), self.slot(age));
        let (posterior, rest) = self.numbers[slot * self.stride..].split_at(belief_len(d));
        let (drive, rest) = rest.split_at(d);
        let (measured, rows) = rest.split_at(self.outputs);
        Stage {
            header: &self.headers[slot],
            posterior: Belief::new(size, posterior),
            drive,
            measured,
            rows,
        }
    }

    /// [`stage`](Self::stage), with the size at run time.
    pub fn at(&self, age: usize) -> Stage<'_> {
        self.stage(self.size, age)
    }

    /// Where a slot's row as it came is.
    #[inline(always)]
    fn row_range(&self, age: usize) -> Range<usize> {
        let end = (self.slot(age) + 1) * self.stride;
        end - (1 + self.outputs + self.inputs)..end
    }

    /// The row that the stage of this age was made from.
    pub fn row(&self, age: usize) -> Row<'_> {
        let numbers = &self.numbers[self.row_range(age)];
        let (y, u) = numbers[1..].split_at(self.outputs);
        Row { when: When::At(numbers[0]), y, u }
    }

    /// Says which dynamics lead to the draft, and gives its drive to fill in.
    #[inline(always)]
    pub fn draft_motion(&mut self, size: impl Size, dynamics: &Arc<LinearSystem>) -> &mut [f64] {
        share(&mut self.headers[self.draft].dynamics, dynamics);
        self.moved = true;
        &mut self.numbers[self.draft * self.stride + belief_len(size.get())..][..size.get()]
    }

    /// No time passes before the draft.
    #[inline(never)]
    pub fn stand_still(&mut self, size: Dynamic) {
        self.draft_motion(size, &self.still.clone()).fill(0.0);
    }

    /// Takes back the motion of a draft that failed. `moved` is what it had before.
    pub fn withdraw_motion(&mut self, moved: bool) {
        self.stand_still(self.size);
        let notes = self.origin_range(0);
        self.origins[notes].fill(0.0);
        self.moved = moved;
    }

    /// Keeps the draft's row, and derives its measurement. The row may leave out an input that
    /// the sensors do not need.
    #[inline(always)]
    pub fn draft_row(
        &mut self,
        size: impl Size,
        outputs: usize,
        row: &Row<'_>,
        sensors: &System,
    ) -> Result<(), Error> {
        let (d, q) = (size.get(), outputs);
        let (measured, rest) =
            self.numbers[self.draft * self.stride + belief_len(d) + d..].split_at_mut(q);
        sensors.net_output(row.y, row.u, measured)?;
        let kept = &mut rest[q * packed::len(d)..][..=q];
        kept[0] = row.when.time().unwrap_or(f64::NAN);
        kept[1..].copy_from_slice(row.y);
        self.note_input(0, row.u);
        Ok(())
    }

    /// Keeps the input of the row of this age, which may come after its measurement.
    #[inline(always)]
    pub fn note_input(&mut self, age: usize, u: &[f64]) {
        if self.inputs > 0 {
            let end = self.row_range(age).end;
            let kept = &mut self.numbers[end - self.inputs..end];
            kept.iter_mut()
                .enumerate()
                .for_each(|(k, kept)| *kept = *u.get(k).unwrap_or(&f64::NAN));
        }
    }

    /// The [`measured`](Stage::measured) values of the stage of this age.
    pub fn measured_mut(&mut self, age: usize) -> &mut [f64] {
        let (d, slot) = (self.size.get(), self.slot(age));
        &mut self.numbers[slot * self.stride + belief_len(d) + d..][..self.outputs]
    }

    #[inline(always)]
    pub fn posterior_mut<S: Size>(&mut self, size: S, age: usize) -> ViewMut<'_, S> {
        let slot = self.slot(age);
        Belief::new(size, &mut self.numbers[slot * self.stride..][..belief_len(size.get())])
    }

    /// Gives the stage of this age its sensors and its set, and derives the rest from its measured
    /// values. It must have its motion.
    #[inline(always)]
    pub fn complete(
        &mut self,
        size: impl Size,
        outputs: usize,
        age: usize,
        sensors: &Arc<LinearSystem>,
        set: &ConstraintSet,
    ) {
        let (d, slot) = (size.get(), self.slot(age));
        let numbers = &mut self.numbers[slot * self.stride + belief_len(d) + d..];
        let (measured, rows) = numbers.split_at_mut(outputs);
        let mut present = 0;
        if sensors.independent {
            for (output, &y) in measured.iter().enumerate() {
                if !y.is_nan() {
                    packed::set(rows, present, sensors.reading(size, output, y));
                    present += 1;
                }
            }
        } else {
            present = self.decorrelation.mix(sensors, measured, rows);
        }

        let (last, own) = (&self.headers[self.slot(age + 1)], &self.headers[slot]);
        let same = LinearSystem::is_same(&last.dynamics, &own.dynamics)
            && LinearSystem::is_same(&last.sensors, sensors);
        let (epoch, run) = if same { (last.epoch, last.run) } else { (self.epochs + 1, 0) };
        self.epochs = self.epochs.max(epoch);
        let own = &mut self.headers[slot];
        (own.present, own.epoch) = (present, epoch);
        own.run = if present == outputs { run.saturating_add(1) } else { 0 };
        share(&mut own.sensors, sensors);
        if !own.set.is_shared_with(set) {
            own.set = set.clone();
        }
    }

    /// The same, for sizes that are not worth a copy of the code each.
    #[inline(never)]
    pub fn complete_any(&mut self, age: usize, sensors: &Arc<LinearSystem>, set: &ConstraintSet) {
        self.complete(self.size, self.outputs, age, sensors, set);
    }

    #[inline(always)]
    pub fn commit(&mut self) {
        self.steps += 1;
        self.moved = false;
        self.draft += 1;
        if self.draft == self.headers.len() {
            if self.span == usize::MAX { self.grow() } else { self.draft = 0 }
        }
    }

    #[cold]
    fn grow(&mut self) {
        self.headers.push(self.headers[0].clone());
        self.numbers.resize(self.numbers.len() + self.stride, 0.0);
        self.origins.resize(self.origins.len() + self.origin_len, 0.0);
    }

    /// The belief about the state of this age, before its measurement.
    pub fn predicted(&self, age: usize) -> Owned {
        let mut predicted = arithmetic::owned(self.at(age + 1).posterior);
        predicted.predict(self.at(age).motion(), &mut arithmetic::work(self.size));
        predicted
    }

    /// These stages, for the formulation layer.
    pub fn window(&self, ages: Range<usize>) -> Window {
        let mut window = Window::new(arithmetic::to_gaussian(self.predicted(ages.end - 1).view()));
        for stage in ages.rev().map(|age| self.at(age)) {
            window.push_stage(
                stage.header.dynamics.to_system(),
                DVector::from_column_slice(stage.drive),
                stage.header.sensors.to_system(),
                DVector::from_column_slice(stage.measured),
            );
        }
        window
    }
}

/// Assigns without touching the reference counts when nothing changes.
#[inline(always)]
fn share(held: &mut Arc<LinearSystem>, new: &Arc<LinearSystem>) {
    if !Arc::ptr_eq(held, new) {
        *held = new.clone();
    }
}
