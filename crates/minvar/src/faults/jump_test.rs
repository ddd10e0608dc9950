//! The hypothesis test that an outlier opens. Either the *tested* sensor is wrong, or the state has
//! really jumped to where it says:
//!
//! - H₀, the *null*: there was no jump. Its belief is the filter's without that sensor.
//! - H₁, the *alternative*: there was. Its beliefs are Kalman filters that follow the sensor.
//!
//! The other sensors are *references*. With ν₀ and ν₁ a reference's innovations under the two, it
//! *contradicts* the tested sensor if its NIS under H₁ is above the threshold, and `|ν₁| > FARTHER · |ν₀|`.
//! A reference that cannot see the jump has ν₁ = ν₀, so a real step is followed.

use super::{Record, SensorState, jump};
use crate::arithmetic::{self, Owned, View};
use crate::stage::Stage;
use minvar_kernel::Measurement;
use minvar_kernel::dense::dot;

/// The least `|ν₁| / |ν₀|` of a contradiction. Two sensors on either side of the null's belief give 2,
/// and neither is then the more credible.
pub(crate) const FARTHER: f64 = 3.0;
/// The same, to undo a jump that the estimate has followed, for a reference that fits neither hypothesis.
pub(crate) const FAR_FARTHER: f64 = 10.0;
/// The readings that settle a matter. One may be a spike, or be taken up by the free jump.
pub(crate) const ENOUGH: u8 = 2;

/// The new row, as one sensor's test sees it.
#[derive(Clone, Copy)]
pub(super) struct TestRow<'a> {
    pub tested: usize,
    pub stage: Stage<'a>,
    pub predicted: View<'a>,
    pub is_outlier: &'a [bool],
    /// Each sensor's, before this row.
    pub records: &'a [Record],
    /// The NIS above which a reading does not fit a belief.
    pub threshold: f64,
}

impl<'a> TestRow<'a> {
    /// The other sensors that are not excluded, whether or not they have a reading.
    pub fn references(self) -> impl Iterator<Item = (usize, Measurement<'a, f64>)> {
        (0..self.records.len())
            .filter(move |&j| {
                j != self.tested && self.records[j].state != SensorState::Contradicted
            })
            .map(move |j| (j, self.stage.reading(j)))
    }

    /// False for a missing reading.
    fn fits(self, belief: View<'_>, reading: Measurement<'_, f64>) -> bool {
        let (innovation, variance) = belief.innovation(reading);
        innovation * innovation <= self.threshold * variance && variance.is_finite()
    }

    /// Whether the reading that one belief expects of this sensor would not fit the other.
    fn discriminates(self, sensor: Measurement<'_, f64>, one: View<'_>, other: View<'_>) -> bool {
        let expected = Measurement { y: dot(sensor.c, other.mean()), ..sensor };
        !self.fits(one, Measurement { noise: other.innovation(expected).1, ..expected })
    }
}

/// What one reference has shown in a test.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct CrossCheck {
    /// Up to [`ENOUGH`].
    pub readings_seen: u8,
    /// Whether its last reading did not fit the null.
    pub left_null: bool,
    pub contradicts: bool,
}

#[derive(Debug)]
pub(super) struct JumpTest {
    /// Two forms of H₁. In the first, every state jumped when the test began. In the second, only
    /// what the tested sensor sees is pushed, as by an unmodelled input.
    pub alternatives: [Owned; 2],
    /// The belief under H₀, from when the estimate follows the sensor until the jump is confirmed.
    /// Until then it is the prediction itself.
    pub null_belief: Option<Owned>,
    /// One for each output.
    pub checks: Vec<CrossCheck>,
    /// The rows in which a reference saw the jump too, up to [`ENOUGH`].
    pub confirmations: u8,
}

impl Clone for JumpTest {
    fn clone(&self) -> Self {
        Self {
            alternatives: self.alternatives.clone(),
            null_belief: self.null_belief.clone(),
            checks: self.checks.clone(),
            confirmations: self.confirmations,
        }
    }

    /// A test can stay open through healthy rows, which must not allocate.
    fn clone_from(&mut self, other: &Self) {
        for (alternative, other) in self.alternatives.iter_mut().zip(&other.alternatives) {
            alternative.assign(other.view());
        }
        match (&mut self.null_belief, &other.null_belief) {
            (Some(own), Some(other)) => own.assign(other.view()),
            (own, other) => own.clone_from(other),
        }
        self.checks.clone_from(&other.checks);
        self.confirmations = other.confirmations;
    }
}

impl JumpTest {
    /// Opens at an outlier.
    pub fn open(row: TestRow<'_>, work: &mut [f64]) -> Self {
        let mut test = Self {
            alternatives: [row.predicted; 2].map(arithmetic::owned),
            null_belief: None,
            checks: vec![CrossCheck::default(); row.records.len()],
            confirmations: 0,
        };
        test.update_alternatives(row, true, work);
        test.cross_check(row, work);
        test
    }

    /// Goes on through a further row.
    pub fn resume(&mut self, row: TestRow<'_>, work: &mut [f64]) {
        for belief in self.alternatives.iter_mut().chain(&mut self.null_belief) {
            belief.predict(row.stage.motion(), work);
        }
        if !row.stage.measured[row.tested].is_nan() {
            self.update_alternatives(row, false, work);
        }
        self.cross_check(row, work);
    }

    /// Takes the tested reading into H₁. Where it does not fit, the state jumps (again). If every state
    /// were freed each time, no reference could contradict it through the dynamics. So only the
    /// references that have left the null themselves are left free.
    fn update_alternatives(&mut self, row: TestRow<'_>, is_first: bool, work: &mut [f64]) {
        let (tested, predicted) = (row.stage.reading(row.tested), row.predicted);
        let null = self.null_belief.as_ref().map_or(predicted, Owned::view);
        let leaves_null =
            |reading: Measurement<'_, f64>| !reading.y.is_nan() && !row.fits(null, reading);
        // A reference left H₀ on the last row, and now fits H₀ but not H₁: H₀ has followed it, or it was
        // a spike. H₁ must catch up with it, or that would count against the tested sensor.
        let is_lost = |alternative: &Owned, j: usize, reference: Measurement<'_, f64>| {
            self.checks[j].left_null
                && !reference.y.is_nan()
                && !row.fits(alternative.view(), reference)
                && (self.null_belief.is_none() || !leaves_null(reference))
        };
        let frees_all = [is_first || self.confirmations >= ENOUGH, false];
        for (alternative, frees_all) in self.alternatives.iter_mut().zip(frees_all) {
            let jumps = is_first || !row.fits(alternative.view(), tested);
            if jumps && frees_all {
                jump::of_every_state(alternative, tested, predicted, work);
            } else if jumps
                || row.references().any(|(j, reference)| is_lost(alternative, j, reference))
            {
                let (free, quiet): (Vec<_>, Vec<_>) =
                    row.references().partition(|&(j, reference)| {
                        leaves_null(reference) || is_lost(alternative, j, reference)
                    });
                let mut held = Vec::from_iter(quiet.into_iter().map(|(_, reference)| reference));
                jump::unseen_by(&held, alternative, tested, predicted, work);
                held.push(tested);
                for (_, reference) in free {
                    jump::unseen_by(&held, alternative, reference, predicted, work);
                }
            }
            alternative.correct(tested, work);
        }
    }

    /// Holds each reference's reading against both hypotheses.
    fn cross_check(&mut self, row: TestRow<'_>, work: &mut [f64]) {
        let null = self.null_belief.as_ref().map_or(row.predicted, Owned::view);
        let mut is_confirmed = false;
        for (j, reference) in row.references().filter(|(_, reference)| !reference.y.is_nan()) {
            let (mut fits, mut is_foreseen, mut nearest) = (false, false, f64::INFINITY);
            for alternative in &mut self.alternatives {
                nearest = nearest.min(alternative.innovation(reference).0.abs());
                if row.fits(alternative.view(), reference) {
                    is_foreseen |= row.discriminates(reference, alternative.view(), null);
                    alternative.correct(reference, work);
                    fits = true;
                }
            }
            let (left_null, check) = (!row.fits(null, reference), &mut self.checks[j]);
            let farther =
                if left_null && self.null_belief.is_some() { FAR_FARTHER } else { FARTHER };
            check.readings_seen =
                if left_null { ENOUGH } else { check.readings_seen.min(ENOUGH - 1) + 1 };
            if fits {
                // A slower sensor has now seen the step too. A reading that fits only because H₁ was
                // left free may be a spike, so that takes a second one.
                check.contradicts &= !(row.is_outlier[j] && (is_foreseen || check.left_null));
                is_confirmed |= left_null;
            } else if nearest > farther * null.innovation(reference).0.abs() {
                check.contradicts = true;
            }
            check.left_null = left_null;
        }
        self.confirmations = self.confirmations.saturating_add(is_confirmed.into()).min(ENOUGH);
        if self.confirmations >= ENOUGH && !self.is_contradicted(row) {
            self.null_belief = None;
        }
    }

    pub fn is_contradicted(&self, row: TestRow<'_>) -> bool {
        row.references().any(|(j, _)| self.checks[j].contradicts)
    }

    /// Whether this reference could still contradict the jump, and has not had enough readings.
    pub fn awaits(&self, row: TestRow<'_>, output: usize) -> bool {
        self.checks[output].readings_seen < ENOUGH
            && self.could_discriminate(row, row.stage.reading(output), row.predicted)
    }

    /// Whether the estimate has followed a jump that a reference could yet undo.
    pub fn is_unconfirmed(&self, row: TestRow<'_>) -> bool {
        self.null_belief.as_ref().is_some_and(|null| {
            row.references().any(|(_, sensor)| self.could_discriminate(row, sensor, null.view()))
        })
    }

    /// Whether a reading of this sensor would tell a form of H₁ from another belief.
    fn could_discriminate(
        &self,
        row: TestRow<'_>,
        sensor: Measurement<'_, f64>,
        other: View<'_>,
    ) -> bool {
        self.alternatives
            .iter()
            .any(|alternative| row.discriminates(sensor, alternative.view(), other))
    }

    /// Takes the references into H₀. That needs a belief of its own once the estimate has `followed`
    /// the tested sensor.
    pub fn update_null(&mut self, row: TestRow<'_>, followed: bool, work: &mut [f64]) {
        if followed && self.confirmations < ENOUGH {
            self.null_belief.get_or_insert_with(|| arithmetic::owned(row.predicted));
        }
        let Some(null) = &mut self.null_belief else { return };
        for (_, reference) in row.references() {
            if row.fits(null.view(), reference) {
                null.correct(reference, work);
            }
        }
    }
}
