//! Innovations sensor by sensor, and the gate that sets improbable ones aside.
//!
//! They come from a Kalman filter of their own. An estimate that a constraint has moved no longer
//! fits the measurements, and good ones would look improbable beside it.

pub(crate) mod jump;
pub(crate) mod rhythm;
#[cfg(feature = "serde")]
mod stored;
pub(crate) mod trial;
pub(crate) mod vague;

use crate::arithmetic::{self, Owned, with_size};
use crate::history::History;
use crate::interval::quantile;
use crate::prepared::Prepared;
use crate::tuning::{Tuning, gate_fault};
use crate::{Error, Estimate, Innovation, Model, Status};
use minvar_kernel::{Dynamic, Measurement, Size};
use rhythm::Rhythm;
use trial::{Hearing, Trial};

/// After this many improbable measurements in a row, it is the estimate that is wrong, unless
/// another sensor objects.
pub(crate) const PATIENCE: u8 = 5;
/// The normalised squared innovation from which two sensors contradict each other. Chance gives
/// it once in 100,000, so a wide gate's own false alarms do not lock a sensor out.
pub(crate) const CONTRADICTION: f64 = 20.0;

/// What the gate makes of a sensor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Standing {
    Agrees,
    /// So many readings in a row were improbable.
    Doubted(u8),
    /// Its readings are taken though they are improbable, until it agrees again.
    Believed,
    /// It stays out until it agrees again.
    Contradicted,
}

#[derive(Debug, Clone)]
struct Record {
    standing: Standing,
    rhythm: Option<Rhythm>,
    trial: Option<Trial>,
}

#[derive(Debug)]
pub(crate) struct Gate {
    size: Dynamic,
    /// The largest normalised squared innovation that passes.
    limit: f64,
    /// One for each output, after the last committed stage.
    records: Vec<Record>,
    /// The Kalman filter's belief after the last committed stage.
    belief: Owned,
    /// The same two for the draft, the belief before its measurements.
    next: Vec<Record>,
    predicted: Owned,
    /// The draft's readings: each output's row of C, its value and its variance.
    readings: Vec<f64>,
    improbable: Vec<bool>,
    order: Vec<usize>,
    spare: Owned,
    work: Vec<f64>,
}

#[inline(always)]
fn reading(d: usize, readings: &[f64], output: usize) -> Measurement<'_, f64> {
    let row = &readings[output * (d + 2)..][..d + 2];
    Measurement { c: &row[..d], y: row[d], noise: row[d + 1] }
}

impl Gate {
    /// `None` if the options ask for neither innovations nor a gate.
    pub fn new(model: &Model, tuning: &Tuning) -> Result<Option<Self>, Error> {
        let limit = match tuning.gate {
            None if !tuning.innovations => return Ok(None),
            None => f64::INFINITY,
            Some(probability) => match gate_fault(probability) {
                None => quantile(probability),
                Some(reason) => return Err(Error::invalid("the gate", reason)),
            },
        };
        let (d, q) = (model.system().states(), model.system().outputs());
        let (size, record) =
            (Dynamic::new(d), Record { standing: Standing::Agrees, rhythm: None, trial: None });
        let belief = arithmetic::from_gaussian(size, model.prior());
        Ok(Some(Self {
            size,
            limit,
            records: vec![record.clone(); q],
            next: vec![record; q],
            predicted: belief.clone(),
            spare: belief.clone(),
            belief,
            readings: vec![0.0; q * (d + 2)],
            improbable: vec![false; q],
            order: Vec::with_capacity(q),
            work: arithmetic::work(size),
        }))
    }

    /// Writes the draft's innovations, and blanks the measurements that do not pass.
    #[inline(never)]
    pub fn screen(&mut self, history: &mut History, sensors: &Prepared, out: &mut [Innovation]) {
        with_size!(self.size, size => self.innovations(size, history, sensors, out));
        if self.limit.is_finite() {
            self.judge(history, out);
        }
    }

    #[inline(always)]
    fn innovations(
        &mut self,
        size: impl Size,
        history: &History,
        sensors: &Prepared,
        out: &mut [Innovation],
    ) {
        let (d, draft) = (size.get(), history.stage(size, 0));
        let mut predicted = self.predicted.sized_mut(size);
        predicted.assign(self.belief.sized(size));
        predicted.predict(draft.motion(), &mut self.work);
        for i in 0..out.len() {
            let row = &mut self.readings[i * (d + 2)..][..d + 2];
            row[..=d].copy_from_slice(&sensors.sensors[i * (d + 1)..][..=d]);
            (row[d], row[d + 1]) = (draft.measured[i], row[d]);
        }
        self.compare(size, out);
    }

    /// Holds each reading against the prediction.
    #[inline(always)]
    fn compare(&mut self, size: impl Size, out: &mut [Innovation]) {
        let predicted = self.predicted.sized(size);
        for (i, out) in out.iter_mut().enumerate() {
            let (value, variance) = predicted.innovation(reading(size.get(), &self.readings, i));
            self.improbable[i] = value * value > self.limit * variance;
            let value = (!value.is_nan()).then_some(value);
            *out = Innovation { value, variance, ..Innovation::default() };
        }
    }

    fn judge(&mut self, history: &mut History, out: &mut [Innovation]) {
        for ((next, record), innovation) in self.next.iter_mut().zip(&self.records).zip(&*out) {
            next.standing = record.standing;
            next.rhythm = Rhythm::after(record.rhythm, innovation.value.is_some());
            next.trial.clone_from(&record.trial);
        }
        self.compare_vague_readings(out);
        if let Some(refuted) = self.hold_trials(history) {
            self.undo_jump(refuted);
            self.compare(self.size, out);
            self.compare_vague_readings(out);
            self.hold_trials(history);
        }
        for (i, out) in out.iter_mut().enumerate() {
            let present = out.value.is_some();
            let standing = self.verdict(i, present);
            self.next[i].standing = standing;
            out.gated = present && !matches!(standing, Standing::Agrees | Standing::Believed);
            out.contradicted = present && standing == Standing::Contradicted;
            if out.gated {
                history.draft_measurement()[i] = f64::NAN;
            }
        }
    }

    /// The draft as this sensor's trial sees it, the draft's records, and room to work.
    fn hearing(&mut self, suspect: usize) -> (Hearing<'_>, &mut [Record], &mut [f64]) {
        let hearing = Hearing {
            suspect,
            predicted: self.predicted.view(),
            readings: &self.readings,
            improbable: &self.improbable,
            records: &self.records,
            limit: self.limit.max(CONTRADICTION),
        };
        (hearing, &mut self.next, &mut self.work)
    }

    /// Takes each trial through the draft, and opens one for each newly improbable sensor. Gives a
    /// sensor that the estimate has followed, and to which a witness now objects.
    fn hold_trials(&mut self, history: &History) -> Option<usize> {
        (0..self.next.len()).find(|&i| {
            let (hearing, next, work) = self.hearing(i);
            let Record { standing, trial, .. } = &mut next[i];
            if let Some(trial) = trial {
                trial.resume(hearing, history.at(0).motion(), work);
                return trial.unmoved.is_some() && trial.has_objector(hearing);
            }
            if hearing.improbable[i] && *standing != Standing::Contradicted {
                *trial = Some(Trial::open(hearing, work));
            }
            false
        })
    }

    /// Goes back to the belief that never followed this sensor. The doubts about the others rested
    /// on the belief that did, so they are dropped. The estimator comes back as it takes them in.
    fn undo_jump(&mut self, refuted: usize) {
        if let Some(unmoved) = self.next[refuted].trial.take().and_then(|trial| trial.unmoved) {
            self.predicted = unmoved;
        }
        self.next[refuted].standing = Standing::Contradicted;
        for record in self.next.iter_mut().filter(|r| r.standing != Standing::Contradicted) {
            (record.standing, record.trial) = (Standing::Agrees, None);
        }
    }

    /// A sensor's new standing. Its trial is closed if nothing is left to decide.
    fn verdict(&mut self, i: usize, present: bool) -> Standing {
        let agrees = present && !self.improbable[i];
        let (hearing, next, work) = self.hearing(i);
        let Some(mut trial) = next[i].trial.take() else {
            return if agrees { Standing::Agrees } else { next[i].standing };
        };
        let is_awaited = |(j, _): (usize, _)| {
            next[j].rhythm.is_some_and(Rhythm::is_alive) && trial.awaits(hearing, j)
        };
        let standing = match next[i].standing {
            standing if !present => standing,
            _ if agrees => Standing::Agrees,
            Standing::Agrees => Standing::Doubted(1),
            Standing::Doubted(count) if count < PATIENCE => Standing::Doubted(count + 1),
            _ if trial.has_objector(hearing) => Standing::Contradicted,
            doubted @ Standing::Doubted(_) if hearing.witnesses().any(is_awaited) => doubted,
            _ => Standing::Believed,
        };
        trial.adjourn(hearing, standing == Standing::Believed, work);
        let stays_open = match standing {
            Standing::Agrees => trial.is_unconfirmed(hearing),
            standing => standing != Standing::Contradicted,
        };
        next[i].trial = stays_open.then_some(trial);
        standing
    }

    /// Takes in the draft of a step that succeeded.
    #[inline(never)]
    pub fn commit(&mut self, history: &History, estimate: &mut Estimate) {
        std::mem::swap(&mut self.belief, &mut self.predicted);
        std::mem::swap(&mut self.records, &mut self.next);
        with_size!(self.size, size => for row in history.stage(size, 0).rows() {
            self.belief.sized_mut(size).correct(row, &mut self.work);
        });
        if estimate.innovations.iter().any(|innovation| innovation.gated)
            && matches!(estimate.status, Status::Ok | Status::Constrained)
        {
            estimate.status = Status::Gated;
        }
    }
}
