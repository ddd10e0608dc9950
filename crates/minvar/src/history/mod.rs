//! The recent past: a ring of stages, each with the estimate that it led to.
//!
//! Stages are addressed by age. Age 0 is the draft, which the next update fills in; nothing
//! else changes until it is committed, so a failed step leaves no trace. Before the first stage
//! lies one that holds only the prior.

mod notes;
#[cfg(feature = "serde")]
mod stored;

use crate::arithmetic::{self, Owned, View, ViewMut};
use crate::prepared::{Decorrelation, Prepared};
use crate::{Error, Model};
use minvar_kernel::{Belief, Dynamic, Measurement, Motion, Size, belief_len};
use minvar_model::{ConstraintSet, System, Window};
use nalgebra::DVector;
pub(crate) use notes::Moment;
use std::ops::Range;
use std::sync::Arc;

#[derive(Debug, Clone)]
pub(crate) struct Header {
    pub dynamics: Arc<Prepared>,
    pub sensors: Arc<Prepared>,
    pub set: ConstraintSet,
    /// The number of outputs that are present.
    pub present: usize,
    /// Stages of one epoch have the same dynamics and sensors.
    pub epoch: u64,
    /// How many stages, up to and with this one, are of this epoch and without gaps.
    pub run: usize,
}

/// A row of a log, as it came. What it did not bring is NaN.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row<'a> {
    pub time: f64,
    pub y: &'a [f64],
    pub u: &'a [f64],
}

/// One stage, to read: the linear system that holds at a row, and the estimate that it led to.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stage<'a, S = Dynamic> {
    pub header: &'a Header,
    pub posterior: View<'a, S>,
    pub drive: &'a [f64],
    /// `y − D u − output_offset`, and NaN where it is missing or was gated.
    pub measured: &'a [f64],
    rows: &'a [f64],
}

impl<'a, S: Size> Stage<'a, S> {
    #[inline(always)]
    pub fn motion(&self) -> Motion<'a, S, f64> {
        let Prepared { transition, noise, .. } = &*self.header.dynamics;
        Motion { transition, drive: self.drive, noise: noise.sized(self.posterior.size()) }
    }

    /// One of the scalar measurements that the outputs which are present come to.
    #[inline(always)]
    pub fn row(&self, index: usize) -> Measurement<'a, f64> {
        let d = self.posterior.size().get();
        let row = &self.rows[index * (d + 2)..][..d + 2];
        Measurement { c: &row[..d], noise: row[d], y: row[d + 1] }
    }

    #[inline(always)]
    pub fn rows(self) -> impl DoubleEndedIterator<Item = Measurement<'a, f64>> {
        (0..self.header.present).map(move |index| self.row(index))
    }
}

#[derive(Debug)]
pub(crate) struct History {
    size: Dynamic,
    headers: Vec<Header>,
    /// For each slot: the posterior, the drive, the measurement, its scalar rows, and the row as
    /// it came.
    numbers: Vec<f64>,
    stride: usize,
    /// This many more for each slot, which only a model with equations or angles has.
    notes: Vec<f64>,
    note_len: usize,
    outputs: usize,
    inputs: usize,
    draft: usize,
    /// Whether the draft's motion is set, by a prediction or by the start.
    moved: bool,
    /// The dynamics of no time passing, which lead from the prior to the first stage.
    still: Arc<Prepared>,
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
    belief_len(d) + d + q + q * (d + 2) + (1 + q + system.inputs())
}

impl History {
    pub fn bytes_per_stage(system: &System) -> usize {
        8 * stride(system) + size_of::<Header>()
    }

    /// Makes room for this many more stages, in one that keeps them all.
    pub fn reserve(&mut self, stages: usize) {
        self.headers.reserve_exact(stages);
        self.numbers.reserve_exact(stages * self.stride);
        self.notes.reserve_exact(stages * self.note_len);
    }

    /// `span` is the most stages in a window; `usize::MAX` keeps them all. At least `depth` are kept.
    pub fn new(model: &Model, span: usize, depth: usize) -> Result<Self, Error> {
        let system = model.system();
        let (d, q, m) = (system.states(), system.outputs(), system.inputs());
        let (size, set) = (Dynamic::new(d), model.constraints().clone());
        let still = Prepared::still(size, system)?;
        let (dynamics, sensors) = (still.clone(), still.clone());
        let header = Header { dynamics, sensors, set, present: 0, epoch: 0, run: 0 };
        // The last window and its arrival outlive a draft that fails.
        let depth = depth.max(span);
        let (slots, stride) = (depth.checked_add(2).unwrap_or(2), stride(system));
        let mut numbers = vec![0.0; slots * stride];
        let note_len = if model.needs_linearizing() { Moment::LEN + 2 * m } else { 0 };
        Belief::new(size, &mut numbers[..])
            .assign(arithmetic::from_gaussian(size, model.prior()).view());
        Ok(Self {
            size,
            headers: vec![header; slots],
            numbers,
            stride,
            notes: vec![0.0; slots * note_len],
            note_len,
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
            notes: [2, 1, 0].map(|age| &self.notes[self.note_range(age)]).concat(),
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

    /// The numbers of states and of outputs. Methods that take these gain when they are constants.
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
        Row { time: numbers[0], y, u }
    }

    /// Says which dynamics lead to the draft, and gives its drive to fill in.
    #[inline(always)]
    pub fn draft_motion(&mut self, size: impl Size, dynamics: &Arc<Prepared>) -> &mut [f64] {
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
        let notes = self.note_range(0);
        self.notes[notes].fill(0.0);
        self.moved = moved;
    }

    /// Keeps the draft's row, and derives its measurement. The row may leave out an input that
    /// the sensors do not need.
    #[inline(always)]
    pub fn draft_row(
        &mut self,
        (d, q): (usize, usize),
        row: &Row<'_>,
        sensors: &System,
    ) -> Result<(), Error> {
        let (measured, rest) =
            self.numbers[self.draft * self.stride + belief_len(d) + d..].split_at_mut(q);
        sensors.net_output(row.y, row.u, measured)?;
        let kept = &mut rest[q * (d + 2)..][..=q];
        kept[0] = row.time;
        kept[1..].copy_from_slice(row.y);
        self.note_input(0, row.u);
        Ok(())
    }

    /// Makes the draft a row that brings only this input.
    pub fn draft_gap(&mut self, u: &[f64]) {
        let range = self.row_range(0);
        self.numbers[range].fill(f64::NAN);
        self.draft_measurement().fill(f64::NAN);
        self.note_input(0, u);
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

    pub fn draft_measurement(&mut self) -> &mut [f64] {
        let d = self.size.get();
        &mut self.numbers[self.draft * self.stride + belief_len(d) + d..][..self.outputs]
    }

    #[inline(always)]
    pub fn draft_posterior<S: Size>(&mut self, size: S) -> ViewMut<'_, S> {
        Belief::new(size, &mut self.numbers[self.draft * self.stride..][..belief_len(size.get())])
    }

    /// Derives the rest of the draft from its motion and its measurement.
    #[inline(always)]
    pub fn complete(
        &mut self,
        (d, q): (usize, usize),
        sensors: &Arc<Prepared>,
        set: &ConstraintSet,
    ) {
        let numbers = &mut self.numbers[self.draft * self.stride + belief_len(d) + d..];
        let (measured, rows) = numbers.split_at_mut(q);
        let mut present = 0;
        if sensors.independent {
            for (i, y) in measured.iter().enumerate() {
                if !y.is_nan() {
                    let row = &mut rows[present * (d + 2)..][..d + 2];
                    row[..=d].copy_from_slice(&sensors.sensors[i * (d + 1)..][..=d]);
                    row[d + 1] = *y;
                    present += 1;
                }
            }
        } else {
            present = self.decorrelation.mix(sensors, measured, rows);
        }

        let (last, draft) = (&self.headers[self.slot(1)], &self.headers[self.draft]);
        let same = Prepared::is_same(&last.dynamics, &draft.dynamics)
            && Prepared::is_same(&last.sensors, sensors);
        let (epoch, run) = if same { (last.epoch, last.run) } else { (self.epochs + 1, 0) };
        self.epochs = self.epochs.max(epoch);
        let draft = &mut self.headers[self.draft];
        (draft.present, draft.epoch) = (present, epoch);
        draft.run = if present == q { run.saturating_add(1) } else { 0 };
        share(&mut draft.sensors, sensors);
        if !draft.set.is_shared_with(set) {
            draft.set = set.clone();
        }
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
        self.notes.resize(self.notes.len() + self.note_len, 0.0);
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
fn share(held: &mut Arc<Prepared>, new: &Arc<Prepared>) {
    if !Arc::ptr_eq(held, new) {
        *held = new.clone();
    }
}
