//! The recent past: a ring of stages, each with the estimate that it led to.
//!
//! Stages are addressed by age. Age 0 is the draft, which the next update fills in; nothing
//! else changes until it is committed, so a failed step leaves no trace. Before the first stage
//! lies one that holds only the prior.

use crate::kernel::{Dynamic, Size, belief};
use crate::prepared::{Decorrelation, Prepared};
use minvar_model::{ConstraintSet, Window};
use nalgebra::DVector;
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

/// One stage, to read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stage<'a> {
    pub header: &'a Header,
    pub posterior: &'a [f64],
    pub drive: &'a [f64],
    /// `y − D u − output_offset`.
    pub measured: &'a [f64],
    rows: &'a [f64],
}

/// A scalar measurement `y = cᵀ x + v`, whose noise is independent of the others.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row<'a> {
    pub c: &'a [f64],
    pub noise: f64,
    pub y: f64,
}

impl<'a> Stage<'a> {
    /// The arguments of [`belief::predict`].
    #[inline(always)]
    pub fn motion(&self) -> (&'a [f64], &'a [f64], &'a [f64]) {
        (&self.header.dynamics.transition, self.drive, &self.header.dynamics.noise)
    }

    #[inline(always)]
    pub fn row(&self, size: impl Size, index: usize) -> Row<'a> {
        let d = size.get();
        let row = &self.rows[index * (d + 2)..][..d + 2];
        Row { c: &row[..d], noise: row[d], y: row[d + 1] }
    }

    #[inline(always)]
    pub fn rows(self, size: impl Size) -> impl DoubleEndedIterator<Item = Row<'a>> {
        (0..self.header.present).map(move |index| self.row(size, index))
    }
}

#[derive(Debug)]
pub(crate) struct History {
    headers: Vec<Header>,
    /// For each slot: the posterior, the drive, the measurement, and its rows.
    numbers: Vec<f64>,
    stride: usize,
    outputs: usize,
    draft: usize,
    /// The most stages in a window; `usize::MAX` keeps them all.
    pub span: usize,
    /// The number of committed stages.
    pub steps: u64,
    epochs: u64,
    decorrelation: Decorrelation,
}

impl History {
    /// `still` is the dynamics of no time passing, which leads from the prior to the first stage.
    pub fn new(prior: &[f64], still: &Arc<Prepared>, set: &ConstraintSet, span: usize) -> Self {
        let (d, q) = (still.system.states(), still.system.outputs());
        let (dynamics, sensors) = (still.clone(), still.clone());
        let header = Header { dynamics, sensors, set: set.clone(), present: 0, epoch: 0, run: 0 };
        // The last window and its arrival outlive a draft that fails.
        let slots = span.checked_add(2).unwrap_or(2);
        let stride = belief::len(d) + d + q + q * (d + 2);
        let mut numbers = vec![0.0; slots * stride];
        numbers[..prior.len()].copy_from_slice(prior);
        Self {
            headers: vec![header; slots],
            numbers,
            stride,
            outputs: q,
            draft: 1,
            span,
            steps: 0,
            epochs: 0,
            decorrelation: Decorrelation::new(&still.system),
        }
    }

    /// The ages of the window that ends at the age `newest`. Its arrival is at `end`.
    #[inline(always)]
    pub fn ages(&self, newest: usize) -> Range<usize> {
        newest..newest + (self.steps + 1 - newest as u64).min(self.span as u64) as usize
    }

    #[inline(always)]
    fn slot(&self, age: usize) -> usize {
        if age <= self.draft { self.draft - age } else { self.draft + self.headers.len() - age }
    }

    #[inline(always)]
    pub fn stage(&self, size: impl Size, age: usize) -> Stage<'_> {
        let (d, slot) = (size.get(), self.slot(age));
        let (posterior, rest) = self.numbers[slot * self.stride..].split_at(belief::len(d));
        let (drive, rest) = rest.split_at(d);
        let (measured, rows) = rest.split_at(self.outputs);
        Stage { header: &self.headers[slot], posterior, drive, measured, rows }
    }

    /// Says which dynamics lead to the draft, and gives its drive to fill in.
    #[inline(always)]
    pub fn draft_motion(&mut self, size: impl Size, dynamics: &Arc<Prepared>) -> &mut [f64] {
        let d = size.get();
        share(&mut self.headers[self.draft].dynamics, dynamics);
        &mut self.numbers[self.draft * self.stride + belief::len(d)..][..d]
    }

    #[inline(always)]
    pub fn draft_measurement(&mut self, size: impl Size) -> &mut [f64] {
        let d = size.get();
        &mut self.numbers[self.draft * self.stride + belief::len(d) + d..][..self.outputs]
    }

    #[inline(always)]
    pub fn draft_posterior(&mut self, size: impl Size) -> &mut [f64] {
        &mut self.numbers[self.draft * self.stride..][..belief::len(size.get())]
    }

    /// Derives the rest of the draft from its motion and its measurement.
    #[inline(always)]
    pub fn complete(&mut self, size: impl Size, sensors: &Arc<Prepared>, set: &ConstraintSet) {
        let d = size.get();
        let numbers = &mut self.numbers[self.draft * self.stride + belief::len(d) + d..];
        let (measured, rows) = numbers.split_at_mut(self.outputs);
        let mut present = 0;
        let mut push = |sensor: &[f64], y: f64| {
            let row = &mut rows[present * (d + 2)..][..d + 2];
            row[..=d].copy_from_slice(&sensor[..=d]);
            row[d + 1] = y;
            present += 1;
        };
        match &sensors.independent {
            Some(table) => (measured.iter().enumerate().filter(|(_, y)| !y.is_nan()))
                .for_each(|(i, y)| push(&table[i * (d + 1)..], *y)),
            None => {
                for (sensor, mix) in self.decorrelation.rows(&sensors.system, measured) {
                    let used = mix.iter().zip(&*measured).filter(|(_, y)| !y.is_nan());
                    push(sensor, used.map(|(share, y)| share * y).sum());
                }
            }
        }

        let (last, draft) = (&self.headers[self.slot(1)], &self.headers[self.draft]);
        let equal = |a: &Arc<Prepared>, b| Arc::ptr_eq(a, b) || a.system == b.system;
        let same = equal(&last.dynamics, &draft.dynamics) && equal(&last.sensors, sensors);
        let (epoch, run) = if same { (last.epoch, last.run) } else { (self.epochs + 1, 0) };
        self.epochs = self.epochs.max(epoch);
        let draft = &mut self.headers[self.draft];
        (draft.present, draft.epoch) = (present, epoch);
        draft.run = if present == self.outputs { run.saturating_add(1) } else { 0 };
        share(&mut draft.sensors, sensors);
        if !draft.set.is_shared_with(set) {
            draft.set = set.clone();
        }
    }

    #[inline(always)]
    pub fn commit(&mut self) {
        self.steps += 1;
        self.draft += 1;
        if self.draft == self.headers.len() {
            if self.span == usize::MAX { self.grow() } else { self.draft = 0 }
        }
    }

    #[cold]
    fn grow(&mut self) {
        self.headers.push(self.headers[0].clone());
        self.numbers.resize(self.numbers.len() + self.stride, 0.0);
    }

    /// The belief about the state of this age, before its measurement.
    pub fn predicted(&self, size: Dynamic, age: usize) -> Vec<f64> {
        let mut predicted = self.stage(size, age + 1).posterior.to_vec();
        let mut heap = vec![0.0; crate::kernel::heap_len(size.get())];
        belief::predict(size, &mut predicted, self.stage(size, age).motion(), &mut heap);
        predicted
    }

    /// These stages, for the formulation layer.
    pub fn window(&self, size: Dynamic, ages: Range<usize>) -> Window {
        let mut window =
            Window::new(belief::to_gaussian(size, &self.predicted(size, ages.end - 1)));
        for stage in ages.rev().map(|age| self.stage(size, age)) {
            window.push_stage(
                stage.header.dynamics.system.clone(),
                DVector::from_column_slice(stage.drive),
                stage.header.sensors.system.clone(),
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
