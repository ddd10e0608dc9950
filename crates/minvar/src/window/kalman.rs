//! The Kalman filter over a stretch of the history.

use crate::Error;
use crate::arithmetic::{self, Owned, View, ViewMut, with_size};
use crate::stage::{History, Stage};
use minvar_kernel::{Belief, Dynamic, Measurement, STACK, Size, Surprise};
use std::ops::Range;

/// An innovation this much smaller than its measurement is rounding.
pub(crate) const READING_ROUNDING: f64 = 1e-14;
/// A χ² below this is none: dividing by it could overflow a covariance.
pub(crate) const NEGLIGIBLE_NIS: f64 = 1e-100;

/// Takes in a stage's measurements at this step. `see` gets each with its innovation and its gain.
#[inline(always)]
pub(crate) fn correct<S: Size>(
    belief: &mut ViewMut<'_, S>,
    stage: Stage<'_, S>,
    step: u64,
    work: &mut [f64],
    mut see: impl FnMut(Measurement<'_, f64>, Surprise<f64>, &[f64]),
) -> Result<(), Error> {
    let size = belief.size();
    for row in stage.rows() {
        let mut stack = [0.0; STACK];
        let gain = &mut size.scratch(&mut stack, work)[..size.get()];
        let residual = belief.correct(row, gain);
        if residual.precision == 0.0 {
            return Err(failure_of(row, belief.numbers(), step));
        }
        see(row, residual, gain);
    }
    Ok(())
}

/// Why a measurement had no precision, given the belief after it.
#[inline(always)]
fn failure_of(row: Measurement<'_, f64>, belief: &[f64], step: u64) -> Error {
    match row.noise == 0.0 && belief.iter().all(|x| x.is_finite()) {
        true => Error::SingularInnovation { step },
        false => Error::Overflow { step },
    }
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
        correct(belief, stage, history.steps(), work, &mut see)?;
    }
    Ok(())
}

/// What a window's innovations add up to.
#[derive(Debug, Default)]
struct NisSum {
    sum: f64,
    rounding: f64,
}

impl NisSum {
    #[inline(always)]
    fn add(&mut self, row: Measurement<'_, f64>, residual: Surprise<f64>) {
        self.sum += residual.normalized_square();
        self.rounding += (READING_ROUNDING * row.y).powi(2) * residual.precision;
    }

    /// χ², the sum of the normalised squared innovations; 0 if they are only rounding.
    #[inline(always)]
    fn total(&self) -> f64 {
        if self.sum > self.rounding.max(NEGLIGIBLE_NIS) { self.sum } else { 0.0 }
    }
}

/// Gets each measurement's innovation and gain.
type Watcher<'a> = &'a mut dyn FnMut(Surprise<f64>, &[f64]);

/// [`filter`], compiled once for all its callers. Returns the window's χ².
#[inline(never)]
pub(crate) fn watch(
    belief: &mut Owned,
    history: &History,
    ages: Range<usize>,
    work: &mut [f64],
    mut see: Option<Watcher<'_>>,
) -> Result<f64, Error> {
    let mut nis_sum = NisSum::default();
    with_size!(history.size(), size => {
        filter(&mut belief.sized_mut(size), history, ages, work, |row, residual, gain| {
            nis_sum.add(row, residual);
            see.iter_mut().for_each(|see| see(residual, gain));
        })
    })?;
    Ok(nis_sum.total())
}

/// The plain route: filters a window, and returns its χ².
#[inline]
pub(crate) fn window(
    belief: &mut Owned,
    history: &History,
    ages: Range<usize>,
    work: &mut [f64],
) -> Result<f64, Error> {
    watch(belief, history, ages, work, None)
}

/// A row's innovations, each given the measurements before it. They are independent, so their
/// densities multiply to that of the row.
#[derive(Debug, Clone)]
pub(crate) struct Evidence(pub Vec<Surprise<f64>>);

impl Evidence {
    /// The terms of the row's log-evidence, `ln N(ν; 0, S) = −½ (ln 2πS + ν² / S)`.
    pub fn log_densities(&self) -> impl Iterator<Item = f64> {
        self.0
            .iter()
            .map(|it| 0.5 * ((it.precision / std::f64::consts::TAU).ln() - it.normalized_square()))
    }
}

/// One step of a Kalman filter to the draft, in two halves, so that its prediction can be used
/// before its update.
#[derive(Debug, Clone)]
pub(crate) struct KalmanStep {
    /// The prediction, and after the update the posterior.
    belief: Owned,
    evidence: Evidence,
    work: Vec<f64>,
}

impl KalmanStep {
    pub fn new(size: Dynamic, outputs: usize) -> Self {
        let evidence = Evidence(Vec::with_capacity(outputs));
        Self { belief: arithmetic::blank(size), evidence, work: arithmetic::work(size) }
    }

    #[inline(never)]
    pub fn predict(&mut self, last: View<'_>, history: &History) -> View<'_> {
        with_size!(history.size(), size => {
            let mut belief = self.belief.sized_mut(size);
            belief.assign(Belief::new(size, last.numbers()));
            belief.predict(history.stage(size, 0).motion(), &mut self.work);
        });
        self.belief.view()
    }

    pub fn set_prediction(&mut self, predicted: View<'_>) {
        self.belief.assign(predicted);
    }

    /// Takes in all of the draft's measurements, and gives the error of the first that has no precision.
    #[inline(never)]
    pub fn update(&mut self, history: &History) -> Result<(), Error> {
        let mut outcome = Ok(());
        self.evidence.0.clear();
        with_size!(history.size(), size => for row in history.stage(size, 0).rows() {
            let residual = self.belief.sized_mut(size).correct(row, &mut self.work);
            if residual.precision == 0.0 && outcome.is_ok() {
                outcome = Err(failure_of(row, self.belief.numbers(), history.steps()));
            }
            self.evidence.0.push(residual);
        });
        outcome
    }

    pub fn belief(&self) -> View<'_> {
        self.belief.view()
    }

    pub fn evidence(&self) -> &Evidence {
        &self.evidence
    }
}
