//! The Kalman filter over a stretch of the history.

use crate::Error;
use crate::arithmetic::{Owned, ViewMut, with_size};
use crate::history::{History, Stage};
use minvar_kernel::{Measurement, STACK, Size, Surprise};
use std::ops::Range;

/// An innovation this much smaller than its measurement is rounding.
pub(crate) const ROUNDING: f64 = 1e-14;
/// A ν below this is none: dividing by it could overflow a covariance.
pub(crate) const NO_EVIDENCE: f64 = 1e-100;

/// Takes in a stage's measurements at this step. `see` gets each with its gain.
#[inline(always)]
pub(crate) fn correct<S: Size>(
    belief: &mut ViewMut<'_, S>,
    (stage, step): (Stage<'_, S>, u64),
    work: &mut [f64],
    mut see: impl FnMut(Measurement<'_, f64>, Surprise<f64>, &[f64]),
) -> Result<(), Error> {
    let size = belief.size();
    for row in stage.rows() {
        let mut stack = [0.0; STACK];
        let gain = &mut size.scratch(&mut stack, work)[..size.get()];
        let surprise = belief.correct(row, gain);
        if surprise.precision == 0.0 {
            return Err(match row.noise == 0.0 && belief.numbers().iter().all(|x| x.is_finite()) {
                true => Error::SingularInnovation { step },
                false => Error::Overflow { step },
            });
        }
        see(row, surprise, gain);
    }
    Ok(())
}

/// Filters the stages of these ages, from the posterior before them.
#[inline(always)]
pub(crate) fn filter<S: Size>(
    belief: &mut ViewMut<'_, S>,
    history: &History,
    ages: Range<usize>,
    work: &mut [f64],
    mut see: impl FnMut(Measurement<'_, f64>, Surprise<f64>, &[f64]),
) -> Result<(), Error> {
    let size = belief.size();
    belief.assign(history.stage(size, ages.end).posterior);
    for stage in ages.rev().map(|age| history.stage(size, age)) {
        belief.predict(stage.motion(), work);
        correct(belief, (stage, history.steps()), work, &mut see)?;
    }
    Ok(())
}

/// What a window's innovations add up to.
#[derive(Debug, Default)]
struct Evidence {
    sum: f64,
    rounding: f64,
}

impl Evidence {
    #[inline(always)]
    fn add(&mut self, row: Measurement<'_, f64>, surprise: Surprise<f64>) {
        self.sum += surprise.normalized_square();
        self.rounding += (ROUNDING * row.y).powi(2) * surprise.precision;
    }

    /// ν, the sum of the normalised squared innovations; 0 if they are only rounding.
    #[inline(always)]
    fn total(&self) -> f64 {
        if self.sum > self.rounding.max(NO_EVIDENCE) { self.sum } else { 0.0 }
    }
}

/// Gets each measurement's surprise and gain.
type Watcher<'a> = &'a mut dyn FnMut(Surprise<f64>, &[f64]);

/// [`filter`], compiled once for all its callers. Returns the window's ν.
#[inline(never)]
pub(crate) fn watch(
    belief: &mut Owned,
    history: &History,
    ages: Range<usize>,
    work: &mut [f64],
    mut see: Option<Watcher<'_>>,
) -> Result<f64, Error> {
    let mut evidence = Evidence::default();
    with_size!(history.size(), size => {
        filter(&mut belief.sized_mut(size), history, ages, work, |row, surprise, gain| {
            evidence.add(row, surprise);
            see.iter_mut().for_each(|see| see(surprise, gain));
        })
    })?;
    Ok(evidence.total())
}

/// The plain route: filters a window, and returns its ν.
#[inline]
pub(crate) fn window(
    belief: &mut Owned,
    history: &History,
    ages: Range<usize>,
    work: &mut [f64],
) -> Result<f64, Error> {
    watch(belief, history, ages, work, None)
}
