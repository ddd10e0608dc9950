//! Innovations sensor by sensor, and the gate that sets improbable ones aside.
//!
//! They come from a Kalman filter of their own. An estimate that a constraint has moved no longer
//! fits the measurements, and good ones would look improbable beside it.

use crate::history::History;
use crate::kernel::{Dynamic, Size, belief, dot, factor, heap_len, transposed_product};
use crate::{Error, Estimate, Innovation, Model, Options, Status, System};

/// After this many improbable measurements in a row, it is the estimate that is wrong. The
/// sensor is then believed until it agrees with the estimate again.
const PATIENCE: u8 = 5;

#[derive(Debug)]
pub(crate) struct Gate {
    /// The largest normalised squared innovation that passes.
    limit: f64,
    /// For each output, the improbable measurements in a row.
    pub rejections: Vec<u8>,
    /// The Kalman filter's belief after the last committed stage.
    pub belief: Vec<f64>,
    work: Vec<f64>,
}

impl Gate {
    /// `None` if the options ask for neither innovations nor a gate.
    pub fn new(model: &Model, options: &Options) -> Result<Option<Self>, Error> {
        let limit = match options.gate {
            None if !options.innovations => return Ok(None),
            None => f64::INFINITY,
            Some(probability) if probability > 0.5 && probability < 1.0 => quantile(probability),
            Some(probability) => {
                let reason = format!(
                    "is {probability}, but must be between 0.5 and 1: it is the share of good \
                     measurements that pass, such as 0.999"
                );
                return Err(Error::invalid("the gate", reason));
            }
        };
        let (d, rejections) = (model.system().states(), vec![0; model.system().outputs()]);
        let belief = belief::from_gaussian(Dynamic::new(d), model.prior());
        Ok(Some(Self { limit, rejections, belief, work: vec![0.0; heap_len(d)] }))
    }

    /// Writes the draft's innovations, and blanks the measurements that do not pass.
    #[inline(never)]
    pub fn screen(
        &mut self,
        size: impl Size,
        history: &mut History,
        sensors: &System,
        out: &mut [Innovation],
    ) {
        let d = size.get();
        let (c, carried) = self.work[..2 * d].split_at_mut(d);
        for (i, out) in out.iter_mut().enumerate() {
            let (draft, (mean, covariance)) = (history.stage(size, 0), self.belief.split_at(d));
            let (a, drive, noise) = draft.motion();
            (0..d).for_each(|j| c[j] = sensors.observation()[(i, j)]);
            transposed_product(size, carried, a, c);
            let value = draft.measured[i] - dot(carried, mean) - dot(c, drive);
            let variance = factor::variance(size, covariance, carried)
                + factor::variance(size, noise, c)
                + sensors.measurement_noise()[(i, i)];
            let gated = value * value > self.limit * variance && self.rejections[i] < PATIENCE;
            *out = Innovation { value: (!value.is_nan()).then_some(value), variance, gated };
            if gated {
                history.draft_measurement(size)[i] = f64::NAN;
            }
        }
    }

    /// Takes in the draft of a step that succeeded, and counts its rejections.
    #[inline(never)]
    pub fn commit(&mut self, size: impl Size, history: &History, estimate: &mut Estimate) {
        let draft = history.stage(size, 0);
        belief::predict(size, &mut self.belief, draft.motion(), &mut self.work);
        for row in draft.rows(size) {
            belief::correct(size, &mut self.belief, (row.c, 0), (row.y, row.noise), &mut self.work);
        }
        for (count, innovation) in self.rejections.iter_mut().zip(&estimate.innovations) {
            if innovation.gated {
                *count += 1;
                if matches!(estimate.status, Status::Ok | Status::Constrained) {
                    estimate.status = Status::Gated;
                }
            } else if innovation.value.is_some_and(|e| e * e <= self.limit * innovation.variance) {
                *count = 0;
            }
        }
    }
}

/// The quantile of χ² with one degree of freedom, by bisection.
fn quantile(probability: f64) -> f64 {
    let (mut low, mut high) = (0.0_f64, 100.0);
    for _ in 0..60 {
        let middle = low.midpoint(high);
        *(if libm::erfc((0.5 * middle).sqrt()) > 1.0 - probability {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    high
}
