//! A trial of an improbable sensor: a Kalman filter that supposes the state has really jumped to
//! where that sensor says. Another sensor *objects* if it is much farther from that filter than
//! from the estimate. Sensors that cannot see the jump never object, so a real step is followed.

use crate::arithmetic::{self, Owned, View};
use minvar_kernel::Measurement;
use minvar_kernel::dense::dot;

/// The jump's prior variance over the square of the innovation: wide enough to leave it free.
const FREE_JUMP: f64 = 1e4;
/// Keeps the jump's variance finite, whatever a broken sensor reports.
const WIDEST: f64 = 1e150;
/// An objector is this many times farther from the trial than from the estimate. Two sensors on
/// either side of the estimate give 2, and neither is then the better witness.
const FARTHER: f64 = 3.0;

#[derive(Debug, Clone)]
pub(super) struct Trial {
    pub belief: Owned,
    /// For each output, whether it objects.
    pub objectors: Vec<bool>,
    /// The rows since the trial began.
    pub rows: u32,
}

impl Trial {
    pub fn new(predicted: View<'_>, outputs: usize) -> Self {
        Self { belief: arithmetic::owned(predicted), objectors: vec![false; outputs], rows: 0 }
    }

    /// Takes in the suspect's own reading. If that does not fit, the state jumps (again), each
    /// entry in proportion to its deviation in the estimate's prediction.
    pub fn believe(
        &mut self,
        suspect: Measurement<'_, f64>,
        (predicted, limit): (View<'_>, f64),
        work: &mut [f64],
    ) {
        let (d, (error, variance)) = (suspect.c.len(), self.belief.innovation(suspect));
        if self.rows == 0 || error * error > limit * variance {
            let variances: Vec<f64> = (0..d).map(|k| predicted.covariance().variance(k)).collect();
            let seen: f64 = suspect.c.iter().zip(&variances).map(|(c, p)| c * c * p).sum();
            let factor =
                if seen > 0.0 { (FREE_JUMP * error * error / seen).min(WIDEST) } else { 0.0 };
            for (k, variance) in variances.into_iter().enumerate() {
                (0..d).for_each(|j| work[j] = f64::from(j == k));
                self.belief.covariance_mut().add_outer(factor * variance, work);
            }
        }
        self.belief.correct(suspect, work);
    }

    /// Hears another output, which is `off` from the estimate, and `improbable` or not.
    pub fn hear(
        &mut self,
        (output, witness): (usize, Measurement<'_, f64>),
        (off, improbable): (f64, bool),
        limit: f64,
        work: &mut [f64],
    ) {
        let (error, variance) = self.belief.innovation(witness);
        if error * error <= limit * variance && variance.is_finite() {
            self.belief.correct(witness, work);
            // A slower sensor has now seen the step too.
            self.objectors[output] &= !improbable;
        } else if error.abs() > FARTHER * off.abs() {
            self.objectors[output] = true;
        }
    }

    /// Whether a reading of this sensor would tell the trial from the estimate.
    pub fn could_tell(
        &self,
        sensor: Measurement<'_, f64>,
        predicted: View<'_>,
        limit: f64,
    ) -> bool {
        let (error, variance) =
            self.belief.innovation(Measurement { y: dot(sensor.c, predicted.mean()), ..sensor });
        error * error > limit * variance
    }
}
