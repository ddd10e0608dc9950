//! Repeating an update, with the sensors linearised nearer to its estimate.
//!
//! Going to the estimate each time is Newton's method, which can overshoot, or hop across a kink for
//! ever. So the point moves only as far as lowers the cost of a Kalman update,
//! `|x − prediction|²_{P⁻¹} + Σ (y − h(x))² / R`.
//!
//! Where that cost is least at a kink, no tangent settles: each side's estimate lies on the other side,
//! and rounding decides on which the search ends. So an update that does not settle ends with the
//! tangent that was most nearly right at its own estimate.

use super::Linearizer;
use crate::arithmetic::{self, Owned, with_size};
use crate::history::History;
use crate::prepared::Prepared;
use crate::{ConstraintSet, Error};
use minvar_kernel::dense::{affine, dot};
use minvar_kernel::{Dynamic, Size};
use std::sync::Arc;

/// An update has settled when the tangent is right at its estimate to this share of a sensor's noise.
pub(crate) const SETTLED: f64 = 0.01;
/// For a sensor without noise, this share of its reading stands for that.
pub(crate) const EXACT: f64 = 1e-8;
/// A pivot of the prediction below this share of its state's variance is rounding.
pub(crate) const CANCELLED: f64 = 1e-12;
pub(crate) const HALVINGS: i32 = 10;

/// The system and the set that hold at the draft.
type Plant<'a> = (&'a Arc<Prepared>, &'a ConstraintSet);

#[derive(Debug, Clone)]
pub(crate) struct Repeat {
    /// Where the draft's sensors are linearised.
    point: Vec<f64>,
    trial: Vec<f64>,
    /// The point of the best tangent so far.
    best: Vec<f64>,
    /// How wrong that was at its estimate. `None` once the search has gone back to it.
    least_bend: Option<f64>,
    predicted: Owned,
    work: Vec<f64>,
}

impl Repeat {
    pub fn new(size: Dynamic) -> Self {
        let point = vec![0.0; size.get()];
        Self {
            trial: point.clone(),
            best: point.clone(),
            least_bend: None,
            point,
            predicted: arithmetic::blank(size),
            work: arithmetic::work(size),
        }
    }

    /// Completes a draft that has its row, with the sensors linearised at the prediction.
    #[inline]
    pub fn start(
        &mut self,
        linearizer: &mut Linearizer,
        history: &mut History,
        (base, set): Plant<'_>,
    ) -> Result<(), Error> {
        with_size!(history.size(), size => {
            let motion = history.stage(size, 0).motion();
            affine(size, &mut self.point, motion.transition, history.stage(size, 1).posterior.mean(), motion.drive);
        });
        if !linearizer.observation.as_ref().is_none_or(|function| function.is_affine()) {
            linearizer.scale_by(history.at(1).posterior);
            if linearizer.inside {
                arithmetic::clamp(&mut self.point, set);
            }
        }
        self.least_bend = Some(f64::INFINITY);
        linearizer.observe(history, &self.point, (&base.system, set))?;
        linearizer.install_sensors(history, &self.point, (base, set));
        Ok(())
    }

    /// After an estimate: linearises the sensors at a better point. False if there is none, or no need.
    pub fn improve(
        &mut self,
        linearizer: &mut Linearizer,
        history: &mut History,
        (base, set): Plant<'_>,
        is_last: bool,
    ) -> bool {
        let Some(least_bend) = self.least_bend else { return false };
        let (stage, d) = (history.at(0), self.point.len());
        let present = || (0..stage.measured.len()).filter(|&i| !stage.measured[i].is_nan());
        let sensor = |i: usize| &stage.header.sensors.sensors[i * (d + 1)..][..=d];
        let tangent = |i: usize, x: &[f64]| stage.measured[i] - dot(x, sensor(i));
        let noise = |i: usize| {
            sensor(i)[d].max((EXACT * history.row(0).y[i]).powi(2)).max(f64::MIN_POSITIVE.sqrt())
        };
        let misfit = |residual: &dyn Fn(usize) -> f64| {
            present().map(|i| residual(i).powi(2) / noise(i)).sum::<f64>()
        };
        let (estimate, mut cost, mut bend) = (stage.posterior.mean(), None, f64::INFINITY);
        let found = (0..=HALVINGS).any(|halvings| {
            let share = 0.5_f64.powi(halvings);
            (0..d).for_each(|j| {
                self.trial[j] = estimate[j] + (1.0 - share) * (self.point[j] - estimate[j])
            });
            if linearizer.observe(history, &self.trial, (&base.system, set)).is_err() {
                return false;
            }
            let residual = |i: usize| linearizer.residual(history, i);
            if halvings == 0 {
                bend = misfit(&|i| residual(i) - tangent(i, estimate));
                if bend <= SETTLED * SETTLED {
                    return true;
                }
            }
            let before = *cost.get_or_insert_with(|| {
                self.predicted.assign(history.at(1).posterior);
                self.predicted.predict(stage.motion(), &mut self.work);
                distance(&self.predicted, &self.point, &mut self.work)
                    + misfit(&|i| tangent(i, &self.point))
            });
            distance(&self.predicted, &self.trial, &mut self.work) + misfit(&residual) < before
        });
        if bend <= SETTLED * SETTLED {
            return false;
        }
        let was_better = least_bend < bend;
        if !was_better {
            self.least_bend = Some(bend);
            self.best.copy_from_slice(&self.point);
        }
        if was_better && (is_last || !found) {
            self.least_bend = None;
            self.trial.copy_from_slice(&self.best);
            if linearizer.observe(history, &self.trial, (&base.system, set)).is_err() {
                return false;
            }
        } else if !found {
            return false;
        }
        std::mem::swap(&mut self.point, &mut self.trial);
        linearizer.install_sensors(history, &self.point, (base, set));
        true
    }
}

/// `|x − mean|²` in the belief's metric.
fn distance(belief: &Owned, x: &[f64], work: &mut [f64]) -> f64 {
    let (mean, covariance) = (belief.mean(), belief.covariance());
    (0..x.len()).for_each(|j| work[j] = x[j] - mean[j]);
    covariance.normalized_square(work, |j| {
        CANCELLED * covariance.variance(j) + (EXACT * mean[j]).powi(2) + f64::MIN_POSITIVE.sqrt()
    })
}
