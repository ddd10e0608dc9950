//! The Kalman filter over a stretch of the history.

use crate::Error;
use crate::history::{History, Row};
use crate::kernel::belief::{self, Surprise};
use crate::kernel::{STACK, Size};
use std::ops::Range;

/// An innovation this much smaller than its measurement is rounding.
const ROUNDING: f64 = 1e-14;

/// Filters the stages of these ages, from the posterior before them. `see` gets each scalar
/// measurement with its gain.
#[inline(always)]
pub(crate) fn filter(
    size: impl Size,
    history: &History,
    ages: Range<usize>,
    belief: &mut [f64],
    heap: &mut [f64],
    mut see: impl FnMut(Row<'_>, Surprise, &[f64]),
) -> Result<(), Error> {
    belief.copy_from_slice(history.stage(size, ages.end).posterior);
    for age in ages.rev() {
        let stage = history.stage(size, age);
        belief::predict(size, belief, stage.motion(), heap);
        for row in stage.rows(size) {
            let mut stack = [0.0; STACK];
            let gain = &mut size.scratch(&mut stack, heap)[..size.get()];
            let surprise = belief::correct(size, belief, (row.c, 0), (row.y, row.noise), gain);
            if surprise.precision == 0.0 {
                let step = history.steps;
                return Err(match row.noise == 0.0 && belief.iter().all(|x| x.is_finite()) {
                    true => Error::SingularInnovation { step },
                    false => Error::Overflow { step },
                });
            }
            see(row, surprise, gain);
        }
    }
    Ok(())
}

/// ν, the sum of a window's normalised squared innovations, as it accumulates.
#[derive(Debug, Default)]
pub(super) struct Evidence {
    sum: f64,
    rounding: f64,
}

impl Evidence {
    #[inline(always)]
    pub fn add(&mut self, row: Row<'_>, surprise: Surprise) {
        self.sum += surprise.normalized_square();
        self.rounding += (ROUNDING * row.y).powi(2) * surprise.precision;
    }

    /// ν, or 0 if the measurements equal their predictions but for rounding.
    #[inline(always)]
    pub fn total(&self) -> f64 {
        if self.sum > self.rounding.max(1e-100) { self.sum } else { 0.0 }
    }
}

/// The plain route: filters a window, and returns its ν.
#[inline(never)]
pub(super) fn window(
    size: impl Size,
    history: &History,
    ages: Range<usize>,
    belief: &mut [f64],
    heap: &mut [f64],
) -> Result<f64, Error> {
    let (mut evidence, belief) = (Evidence::default(), &mut belief[..belief::len(size.get())]);
    filter(size, history, ages, belief, heap, |row, surprise, _| evidence.add(row, surprise))?;
    Ok(evidence.total())
}
