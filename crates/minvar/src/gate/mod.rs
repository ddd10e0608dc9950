//! Innovations sensor by sensor, and the gate that sets improbable ones aside.
//!
//! They come from a Kalman filter of their own. An estimate that a constraint has moved no longer
//! fits the measurements, and good ones would look improbable beside it.

#[cfg(feature = "serde")]
mod stored;
mod trial;

use crate::arithmetic::{self, Owned, with_size};
use crate::history::History;
use crate::interval::quantile;
use crate::tuning::{Tuning, gate_fault};
use crate::{Error, Estimate, Innovation, Model, Status, System};
use minvar_kernel::{Dynamic, Measurement, Size};
use trial::Trial;

/// After this many improbable measurements in a row, it is the estimate that is wrong, unless
/// another sensor objects.
const PATIENCE: u8 = 5;
/// The normalised squared innovation from which two sensors contradict each other. Chance gives
/// it once in 100,000, so a wide gate's own false alarms do not lock a sensor out.
const CONTRADICTION: f64 = 20.0;
/// A prediction with this many times a sensor's variance is too vague to show that sensor's faults.
const VAGUE: f64 = 25.0;
/// The most rows between a slow sensor's readings for which a verdict waits for the next one.
const LONGEST_WAIT: u32 = 200;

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
    /// The rows since its last reading, and between its last two; `None` before the first.
    rhythm: Option<(u32, u32)>,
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
    pub fn screen(&mut self, history: &mut History, sensors: &System, out: &mut [Innovation]) {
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
        sensors: &System,
        out: &mut [Innovation],
    ) {
        let (d, draft) = (size.get(), history.stage(size, 0));
        let mut predicted = self.predicted.sized_mut(size);
        predicted.assign(self.belief.sized(size));
        predicted.predict(draft.motion(), &mut self.work);
        for (i, out) in out.iter_mut().enumerate() {
            let row = &mut self.readings[i * (d + 2)..][..d + 2];
            (0..d).for_each(|j| row[j] = sensors.observation()[(i, j)]);
            (row[d], row[d + 1]) = (draft.measured[i], sensors.measurement_noise()[(i, i)]);
            let (value, variance) = predicted.innovation(reading(d, &self.readings, i));
            self.improbable[i] = value * value > self.limit * variance;
            let value = (!value.is_nan()).then_some(value);
            *out = Innovation { value, variance, ..Innovation::default() };
        }
    }

    fn judge(&mut self, history: &mut History, out: &mut [Innovation]) {
        self.next.clone_from(&self.records);
        for (record, innovation) in self.next.iter_mut().zip(&*out) {
            record.rhythm = match (record.rhythm, innovation.value) {
                (None, value) => value.map(|_| (0, LONGEST_WAIT)),
                (Some((silent, _)), Some(_)) => Some((0, silent.saturating_add(1))),
                (Some((silent, interval)), None) => Some((silent.saturating_add(1), interval)),
            };
        }
        self.compare_vague_readings(out);
        for i in 0..out.len() {
            let (present, before) = (out[i].value.is_some(), self.records[i].standing);
            let after = match before {
                _ if present && !self.improbable[i] => Standing::Agrees,
                Standing::Contradicted => before,
                Standing::Agrees if !present => before,
                _ => self.try_sensor(i, history, out),
            };
            self.next[i].standing = after;
            if matches!(after, Standing::Agrees | Standing::Contradicted) {
                self.next[i].trial = None;
            }
            out[i].gated = present && !matches!(after, Standing::Agrees | Standing::Believed);
            out[i].contradicted = present && after == Standing::Contradicted;
            if out[i].gated {
                history.draft_measurement(self.size)[i] = f64::NAN;
            }
        }
    }

    /// Under a vague prediction anything passes. Such readings are therefore held against each
    /// other: first those of sensors in good standing, and among them the most probable.
    fn compare_vague_readings(&mut self, innovations: &[Innovation]) {
        let (d, limit) = (self.size.get(), self.limit.max(CONTRADICTION));
        self.order.clear();
        self.order.extend((0..innovations.len()).filter(|&i| {
            innovations[i].value.is_some()
                && !self.improbable[i]
                && innovations[i].variance > VAGUE * reading(d, &self.readings, i).noise
        }));
        if self.order.len() < 2 {
            return;
        }
        let doubted = |i: usize| self.records[i].standing != Standing::Agrees;
        let surprise =
            |i: usize| innovations[i].value.map_or(0.0, |e| e * e / innovations[i].variance);
        self.order.sort_unstable_by(|&a, &b| {
            doubted(a).cmp(&doubted(b)).then(surprise(a).total_cmp(&surprise(b))).then(a.cmp(&b))
        });
        self.spare.assign(self.predicted.view());
        for &i in &self.order {
            let sensor = reading(d, &self.readings, i);
            let (error, variance) = self.spare.innovation(sensor);
            self.improbable[i] = error * error > limit * variance;
            if !self.improbable[i] {
                self.spare.correct(sensor, &mut self.work);
            }
        }
    }

    /// Takes the trial of an improbable sensor through the draft, and gives its new standing.
    fn try_sensor(&mut self, i: usize, history: &History, innovations: &[Innovation]) -> Standing {
        let (d, limit) = (self.size.get(), self.limit.max(CONTRADICTION));
        let mut trial = match self.next[i].trial.take() {
            None if innovations[i].value.is_none() => return self.records[i].standing,
            None => Trial::new(self.predicted.view(), innovations.len()),
            Some(mut trial) => {
                trial.belief.predict(history.at(0).motion(), &mut self.work);
                trial
            }
        };
        let sensor = |j: usize| reading(d, &self.readings, j);
        let witnesses = (0..innovations.len())
            .filter(|&j| j != i && self.records[j].standing != Standing::Contradicted);
        if innovations[i].value.is_some() {
            trial.believe(sensor(i), (self.predicted.view(), limit), &mut self.work);
        }
        for (j, off) in witnesses.clone().filter_map(|j| Some((j, innovations[j].value?))) {
            trial.hear((j, sensor(j)), (off, self.improbable[j]), limit, &mut self.work);
        }
        trial.rows = trial.rows.saturating_add(1);
        let is_awaited = |j: usize| {
            self.next[j].rhythm.is_some_and(|(silent, interval)| {
                (trial.rows..=interval.saturating_mul(2).min(LONGEST_WAIT)).contains(&silent)
            }) && trial.could_tell(sensor(j), self.predicted.view(), limit)
        };
        let standing = match self.records[i].standing {
            standing if innovations[i].value.is_none() => standing,
            Standing::Agrees => Standing::Doubted(1),
            Standing::Doubted(count) if count < PATIENCE => Standing::Doubted(count + 1),
            _ if witnesses.clone().any(|j| trial.objectors[j]) => Standing::Contradicted,
            doubted @ Standing::Doubted(_) if witnesses.clone().any(is_awaited) => doubted,
            _ => Standing::Believed,
        };
        self.next[i].trial = Some(trial);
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
