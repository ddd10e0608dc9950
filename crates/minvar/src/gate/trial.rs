//! A trial of an improbable sensor: a Kalman filter that supposes the state has really jumped to
//! where that sensor says. Another sensor *objects* if it is much farther from that filter than
//! from the estimate. Sensors that cannot see the jump never object, so a real step is followed.

use super::Reading;
use crate::kernel::{Dynamic, Size, belief, dot, factor};

/// The jump's prior variance over the square of the innovation: wide enough to leave it free.
const FREE_JUMP: f64 = 1e4;
/// Keeps the jump's variance finite, whatever a broken sensor reports.
const WIDEST: f64 = 1e150;
/// An objector is this many times farther from the trial than from the estimate. Two sensors on
/// either side of the estimate give 2, and neither is then the better witness.
const FARTHER: f64 = 3.0;

#[derive(Debug, Clone)]
pub(crate) struct Trial {
    pub belief: Vec<f64>,
    /// For each output, whether it objects.
    pub objectors: Vec<bool>,
    /// The rows since the trial began.
    pub rows: u32,
}

impl Trial {
    pub fn new(predicted: &[f64], outputs: usize) -> Self {
        Self { belief: predicted.into(), objectors: vec![false; outputs], rows: 0 }
    }

    /// Takes in the suspect's own reading. If that does not fit, the state jumps (again), each
    /// entry in proportion to its deviation in the estimate's prediction.
    pub fn believe(
        &mut self,
        size: Dynamic,
        suspect: Reading<'_>,
        (predicted, limit): (&[f64], f64),
        work: &mut [f64],
    ) {
        let (d, (error, variance)) = (size.get(), suspect.against(size, &self.belief));
        if self.rows == 0 || error * error > limit * variance {
            let root = factor::root_matrix(size, &predicted[d..]);
            let variances: Vec<f64> = root.row_iter().map(|row| row.norm_squared()).collect();
            let seen: f64 = suspect.c.iter().zip(&variances).map(|(c, p)| c * c * p).sum();
            let factor =
                if seen > 0.0 { (FREE_JUMP * error * error / seen).min(WIDEST) } else { 0.0 };
            for (k, variance) in variances.into_iter().enumerate() {
                (0..d).for_each(|j| work[j] = f64::from(j == k));
                factor::add_outer(size, &mut self.belief[d..], factor * variance, work);
            }
        }
        belief::correct(size, &mut self.belief, (suspect.c, 0), (suspect.y, suspect.noise), work);
    }

    /// Hears another output, which is `off` from the estimate, and `improbable` or not.
    pub fn hear(
        &mut self,
        size: Dynamic,
        (output, witness): (usize, Reading<'_>),
        (off, improbable): (f64, bool),
        limit: f64,
        work: &mut [f64],
    ) {
        let (error, variance) = witness.against(size, &self.belief);
        if error * error <= limit * variance && variance.is_finite() {
            belief::correct(
                size,
                &mut self.belief,
                (witness.c, 0),
                (witness.y, witness.noise),
                work,
            );
            // A slower sensor has now seen the step too.
            self.objectors[output] &= !improbable;
        } else if error.abs() > FARTHER * off.abs() {
            self.objectors[output] = true;
        }
    }

    /// Whether a reading of this sensor would tell the trial from the estimate.
    pub fn could_tell(
        &self,
        size: Dynamic,
        sensor: Reading<'_>,
        predicted: &[f64],
        limit: f64,
    ) -> bool {
        let (error, variance) =
            Reading { y: dot(sensor.c, predicted), ..sensor }.against(size, &self.belief);
        error * error > limit * variance
    }
}
