//! A *stage* is one row of a log with the linear system that holds there:
//!
//! ```text
//! x = A x_before + drive + w      cov(w) = Q
//! y = C x + v                     cov(v) = R
//! ```
//!
//! Each stage has its own A, C, Q and R, and shares them with its neighbours while they are the same.
//! Estimators see nothing else of a model.

mod clock;
mod decorrelation;
mod history;
mod moment;
mod packed;
#[cfg(feature = "serde")]
pub(crate) mod pools;
mod system;

use crate::Innovation;
use crate::arithmetic::View;
pub(crate) use clock::Clock;
pub(crate) use decorrelation::{Decorrelation, EXPLAINED};
pub(crate) use history::History;
use minvar_kernel::{Dynamic, Measurement, Motion, Size};
use minvar_model::ConstraintSet;
pub(crate) use moment::Moment;
use std::sync::Arc;
pub(crate) use system::LinearSystem;

/// What a stage can share with others.
#[derive(Debug, Clone)]
pub(crate) struct Header {
    /// It has the A and Q of the step that leads to the stage.
    pub dynamics: Arc<LinearSystem>,
    /// It has the stage's C and R.
    pub sensors: Arc<LinearSystem>,
    pub set: ConstraintSet,
    /// The number of outputs that are present.
    pub present: usize,
    /// Stages of one epoch have the same dynamics and sensors.
    pub epoch: u64,
    /// How many stages, up to and with this one, are of this epoch and without gaps.
    pub run: usize,
}

/// When a row is.
#[derive(Debug, Clone, Copy)]
pub(crate) enum When {
    Untimed,
    At(f64),
    /// This long after the last row, as in a forecast.
    After(f64),
}

impl When {
    #[inline(always)]
    pub fn time(self) -> Option<f64> {
        if let Self::At(time) = self { Some(time) } else { None }
    }
}

/// A row of a log, as it came. What it did not bring is NaN.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row<'a> {
    pub when: When,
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
        let LinearSystem { transition, noise, .. } = &*self.header.dynamics;
        Motion { transition, drive: self.drive, noise: noise.sized(self.posterior.size()) }
    }

    /// One output's reading, with its row of C and its variance. Its value is NaN if it is missing.
    #[inline(always)]
    pub fn reading(&self, output: usize) -> Measurement<'a, f64> {
        self.header.sensors.reading(self.posterior.size(), output, self.measured[output])
    }

    /// Holds each reading against a prediction (x, P): `ν = y − c x`, with the variance `S = c P cᵀ + r`.
    #[inline(always)]
    pub fn write_innovations(&self, predicted: View<'_, S>, out: &mut [Innovation]) {
        for (output, out) in out.iter_mut().enumerate() {
            let (value, variance) = predicted.innovation(self.reading(output));
            *out = Innovation {
                value: (!value.is_nan()).then_some(value),
                variance,
                ..Innovation::default()
            };
        }
    }

    /// One of the measurements with independent noises that the readings which are present come to.
    #[inline(always)]
    pub fn row(&self, index: usize) -> Measurement<'a, f64> {
        packed::get(self.posterior.size().get(), self.rows, index)
    }

    #[inline(always)]
    pub fn rows(self) -> impl DoubleEndedIterator<Item = Measurement<'a, f64>> {
        (0..self.header.present).map(move |index| self.row(index))
    }
}
