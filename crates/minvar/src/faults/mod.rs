//! The χ² gate, and the fault detection behind it, as hypothesis tests on the predictive density.
//!
//! A reading is an *outlier* if its normalised innovation squared (NIS), `ν² / S`, is above a quantile
//! of χ² with one degree of freedom. The NIS is the squared Mahalanobis distance from the prediction. An
//! outlier is treated as missing, and a [`jump_test`] opens to tell a faulty sensor from a real step of
//! the state.

pub(crate) mod consensus;
pub(crate) mod jump;
pub(crate) mod jump_test;
pub(crate) mod reading_rate;
#[cfg(feature = "serde")]
mod stored;

use crate::arithmetic::{self, Owned, View};
use crate::interval::quantile;
use crate::stage::Stage;
use crate::tuning::gate_refusal;
use crate::{Error, Innovation};
use jump_test::{JumpTest, TestRow};
use minvar_kernel::Dynamic;
use reading_rate::ReadingRate;

/// After this many outliers in a row, it is the estimate that is wrong, unless another sensor
/// contradicts this one.
pub(crate) const PATIENCE: u8 = 5;
/// The NIS from which two sensors contradict each other. Chance gives it once in 100,000, so a wide
/// gate's own false alarms do not lock a sensor out.
pub(crate) const CONTRADICTION: f64 = 20.0;

/// What the gate makes of a sensor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum SensorState {
    Consistent,
    /// This many readings in a row were outliers.
    Suspect(u8),
    /// Its readings are taken though they are outliers, until it is consistent again.
    Accepted,
    /// It stays out until it is consistent again.
    Contradicted,
}

#[derive(Debug, Clone)]
struct Record {
    state: SensorState,
    rate: Option<ReadingRate>,
    test: Option<JumpTest>,
}

#[derive(Debug)]
pub(crate) struct Gate {
    /// The largest NIS that passes.
    threshold: f64,
    /// One for each output, after the last committed stage, and the same after the draft.
    records: Vec<Record>,
    next: Vec<Record>,
    is_outlier: Vec<bool>,
    order: Vec<usize>,
    spare: Owned,
    work: Vec<f64>,
}

impl Gate {
    /// A gate that passes this share of good readings.
    pub fn new(size: Dynamic, outputs: usize, probability: f64) -> Result<Self, Error> {
        if let Some(reason) = gate_refusal(probability) {
            return Err(Error::invalid("the gate", reason));
        }
        let records =
            vec![Record { state: SensorState::Consistent, rate: None, test: None }; outputs];
        Ok(Self {
            threshold: quantile(probability),
            next: records.clone(),
            records,
            is_outlier: vec![false; outputs],
            order: Vec::with_capacity(outputs),
            spare: arithmetic::blank(size),
            work: arithmetic::work(size),
        })
    }

    /// Marks the innovations of the readings that do not pass. Nothing counts until it is committed.
    ///
    /// If a sensor that the estimate has followed turns out to be wrong, this gives the prediction that
    /// never followed it, and the innovations are then held against that one.
    pub fn screen(
        &mut self,
        stage: Stage<'_>,
        predicted: View<'_>,
        innovations: &mut [Innovation],
    ) -> Option<Owned> {
        for ((next, record), innovation) in
            self.next.iter_mut().zip(&self.records).zip(&*innovations)
        {
            next.state = record.state;
            next.rate = ReadingRate::after(record.rate, innovation.value.is_some());
            next.test.clone_from(&record.test);
        }
        self.find_outliers(stage, predicted, innovations);
        let undone =
            self.run_jump_tests(stage, predicted).and_then(|refuted| self.undo_jump(refuted));
        let predicted = undone.as_ref().map_or(predicted, Owned::view);
        if undone.is_some() {
            stage.write_innovations(predicted, innovations);
            self.find_outliers(stage, predicted, innovations);
            self.run_jump_tests(stage, predicted);
        }
        for (i, innovation) in innovations.iter_mut().enumerate() {
            let (state, is_present) =
                (self.next_state(i, stage, predicted), innovation.value.is_some());
            self.next[i].state = state;
            innovation.gated =
                is_present && !matches!(state, SensorState::Consistent | SensorState::Accepted);
            innovation.contradicted = is_present && state == SensorState::Contradicted;
        }
        undone
    }

    /// Keeps what the last screening found, as its step has succeeded.
    pub fn commit(&mut self) {
        std::mem::swap(&mut self.records, &mut self.next);
    }

    fn find_outliers(&mut self, stage: Stage<'_>, predicted: View<'_>, innovations: &[Innovation]) {
        for (is_outlier, Innovation { value, variance, .. }) in
            self.is_outlier.iter_mut().zip(innovations)
        {
            *is_outlier = value.is_some_and(|value| value * value > self.threshold * variance);
        }
        self.keep_consensus(stage, predicted, innovations);
    }

    /// The row as this sensor's test sees it, the records after it, and room to work.
    fn test_row<'a>(
        &'a mut self,
        tested: usize,
        stage: Stage<'a>,
        predicted: View<'a>,
    ) -> (TestRow<'a>, &'a mut [Record], &'a mut [f64]) {
        let (is_outlier, records, threshold) =
            (&self.is_outlier, &self.records, self.threshold.max(CONTRADICTION));
        (
            TestRow { tested, stage, predicted, is_outlier, records, threshold },
            &mut self.next,
            &mut self.work,
        )
    }

    /// Takes each open test through the row, and opens one for each new outlier. Gives a sensor that the
    /// estimate has followed, and that a reference now contradicts.
    fn run_jump_tests(&mut self, stage: Stage<'_>, predicted: View<'_>) -> Option<usize> {
        (0..self.next.len()).find(|&i| {
            let (row, next, work) = self.test_row(i, stage, predicted);
            let Record { state, test, .. } = &mut next[i];
            if let Some(test) = test {
                test.resume(row, work);
                return test.null_belief.is_some() && test.is_contradicted(row);
            }
            if row.is_outlier[i] && *state != SensorState::Contradicted {
                *test = Some(JumpTest::open(row, work));
            }
            false
        })
    }

    /// Gives the belief that never followed this sensor. The doubts about the others rested on the
    /// belief that did, so they are dropped. The estimator comes back as it takes their readings in.
    fn undo_jump(&mut self, refuted: usize) -> Option<Owned> {
        self.next[refuted].state = SensorState::Contradicted;
        for record in self.next.iter_mut().filter(|it| it.state != SensorState::Contradicted) {
            (record.state, record.test) = (SensorState::Consistent, None);
        }
        self.next[refuted].test.take()?.null_belief
    }

    /// A sensor's state after the row. Its test is closed if nothing is left to decide.
    fn next_state(&mut self, i: usize, stage: Stage<'_>, predicted: View<'_>) -> SensorState {
        let is_present = !stage.measured[i].is_nan();
        let passes = is_present && !self.is_outlier[i];
        let (row, next, work) = self.test_row(i, stage, predicted);
        let Some(mut test) = next[i].test.take() else {
            return if passes { SensorState::Consistent } else { next[i].state };
        };
        let is_awaited = |(j, _): (usize, _)| {
            next[j].rate.is_some_and(ReadingRate::is_alive) && test.awaits(row, j)
        };
        let state = match next[i].state {
            state if !is_present => state,
            _ if passes => SensorState::Consistent,
            SensorState::Consistent => SensorState::Suspect(1),
            SensorState::Suspect(count) if count < PATIENCE => SensorState::Suspect(count + 1),
            _ if test.is_contradicted(row) => SensorState::Contradicted,
            suspect @ SensorState::Suspect(_) if row.references().any(is_awaited) => suspect,
            _ => SensorState::Accepted,
        };
        test.update_null(row, state == SensorState::Accepted, work);
        let stays_open = match state {
            SensorState::Consistent => test.is_unconfirmed(row),
            state => state != SensorState::Contradicted,
        };
        next[i].test = stays_open.then_some(test);
        state
    }
}
