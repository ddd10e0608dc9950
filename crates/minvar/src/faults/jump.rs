//! Widening a belief so that it can jump to a reading. States move in proportion to their
//! deviations in the estimate's prediction, so their units do not matter.

use crate::arithmetic::{self, Owned, View};
use minvar_kernel::Measurement;
use minvar_kernel::dense::dot;

/// The jump's prior variance over the square of the innovation: wide enough to leave it free.
pub(crate) const FREE: f64 = 1e4;
/// Keeps the jump's variance finite, whatever a broken sensor reports.
pub(crate) const WIDEST: f64 = 1e150;
/// The share of its variance that is left to a combination of states which is to stay as it is.
pub(crate) const HELD: f64 = 1e-10;

fn variances(predicted: View<'_>) -> Vec<f64> {
    (0..predicted.mean().len()).map(|k| predicted.covariance().variance(k)).collect()
}

/// The variance that a sensor sees of independent states.
fn seen(sensor: Measurement<'_, f64>, variances: &[f64]) -> f64 {
    sensor.c.iter().zip(variances).map(|(c, p)| c * c * p).sum()
}

/// The factor on a jump of which the sensor sees this variance.
fn width(belief: &Owned, sensor: Measurement<'_, f64>, seen: f64) -> f64 {
    let error = belief.innovation(sensor).0;
    if seen > 0.0 { (FREE * error * error / seen).min(WIDEST) } else { 0.0 }
}

/// Frees each state by itself.
pub(super) fn of_every_state(
    belief: &mut Owned,
    sensor: Measurement<'_, f64>,
    predicted: View<'_>,
    work: &mut [f64],
) {
    let variances = variances(predicted);
    let factor = width(belief, sensor, seen(sensor, &variances));
    for (k, variance) in variances.iter().enumerate() {
        (0..variances.len()).for_each(|j| work[j] = f64::from(j == k));
        belief.covariance_mut().add_outer(factor * variance, work);
    }
}

/// Frees one direction: the shortest move that this sensor sees and no quiet one does. If that
/// takes states which the model holds all but fixed, it is the shortest move that this one sees.
pub(super) fn unseen_by(
    quiet: &[Measurement<'_, f64>],
    belief: &mut Owned,
    sensor: Measurement<'_, f64>,
    predicted: View<'_>,
    work: &mut [f64],
) {
    let (variances, mut moves) = (variances(predicted), arithmetic::blank(predicted.size()));
    moves.covariance_mut().set_diagonal(&variances);
    let hold = |sensor| {
        let noise = (HELD * seen(sensor, &variances)).max(f64::MIN_POSITIVE);
        Measurement { y: 0.0, noise, ..sensor }
    };
    for &other in quiet {
        moves.correct(hold(other), work);
    }
    if FREE * moves.innovation(hold(sensor)).1 < seen(sensor, &variances) {
        moves.covariance_mut().set_diagonal(&variances);
    }
    // The gain is that direction.
    moves.correct(hold(sensor), work);
    let reach = dot(sensor.c, &work[..variances.len()]);
    let factor = width(belief, sensor, reach * reach);
    belief.covariance_mut().add_outer(factor, work);
}
