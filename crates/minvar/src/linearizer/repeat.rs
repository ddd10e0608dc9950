//! Repeating an update, with the sensors linearised nearer to its estimate.
//!
//! Going to the estimate each time is Newton's method, which can overshoot, or hop across a kink for
//! ever. So the point moves only as far as lowers the cost of a Kalman update,
//! `|x − prediction|²_{P⁻¹} + Σ (y − h(x))² / R`.
//!
//! Where that cost is least at a kink, no tangent settles: each side's estimate lies on the other side,
//! and rounding decides on which the search ends. So an update that does not settle ends with the
//! tangent that was most nearly right at its own estimate.
//!
//! That cost can also refuse good steps. From a point that satisfies a very precise sensor, any step
//! along its tangent leaves its curve, and costs more than it gains (the Maratos effect). So where
//! the line search stalls, or is slow, with every tangent so far wrong by more than the noise, the
//! remaining passes take whole steps.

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
/// An update whose tangent is wrong by more than this many deviations has not settled.
pub(crate) const UNSETTLED: f64 = 1.0;
/// The line search has this many passes to get below that.
pub(crate) const DAMPED_PASSES: u32 = 10;
/// For a sensor without noise, this share of its terms stands for its deviation.
pub(crate) const EXACT: f64 = 1e-8;
/// A pivot of the prediction below this share of its state's variance is rounding.
pub(crate) const CANCELLED: f64 = 1e-12;
pub(crate) const HALVINGS: i32 = 10;

/// The system and the set that hold at the draft.
type Plant<'a> = (&'a Arc<Prepared>, &'a ConstraintSet);

/// How an update stands after a pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The sensors are linearised anew, for another pass.
    Again,
    Settled,
    Unsettled,
}

impl Progress {
    fn ending_with(bend: f64) -> Self {
        if bend <= UNSETTLED * UNSETTLED { Self::Settled } else { Self::Unsettled }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Phase {
    LineSearch,
    WholeSteps,
    /// The last pass, with the best tangent.
    Returned,
}

#[derive(Debug, Clone)]
pub(crate) struct Repeat {
    /// Where the draft's sensors are linearised.
    point: Vec<f64>,
    trial: Vec<f64>,
    /// The point of the best tangent so far.
    best: Vec<f64>,
    /// How wrong that was at its estimate.
    least_bend: f64,
    phase: Phase,
    /// As the tuning has it.
    rounding: f64,
    predicted: Owned,
    work: Vec<f64>,
}

impl Repeat {
    pub fn new(size: Dynamic, rounding: f64) -> Self {
        let point = vec![0.0; size.get()];
        Self {
            trial: point.clone(),
            best: point.clone(),
            least_bend: f64::INFINITY,
            phase: Phase::LineSearch,
            rounding,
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
        (self.least_bend, self.phase) = (f64::INFINITY, Phase::LineSearch);
        linearizer.observe(history, &self.point, (&base.system, set))?;
        linearizer.install_sensors(history, &self.point, (base, set));
        Ok(())
    }

    /// After the estimate of this `pass`, from 1: linearises the sensors at a better point, if there
    /// is one, a need for one, and a pass left of the `most`.
    pub fn improve(
        &mut self,
        linearizer: &mut Linearizer,
        history: &mut History,
        (base, set): Plant<'_>,
        (pass, most): (u32, u32),
    ) -> Progress {
        if self.phase == Phase::Returned {
            return Progress::ending_with(self.least_bend);
        }
        let (stage, d) = (history.at(0), self.point.len());
        let estimate = stage.posterior.mean();
        let present = || (0..stage.measured.len()).filter(|&i| !stage.measured[i].is_nan());
        let sensor = |i: usize| &stage.header.sensors.sensors[i * (d + 1)..][..=d];
        let tangent = |i: usize, x: &[f64]| stage.measured[i] - dot(x, sensor(i));
        let size = |i: usize| {
            let terms: f64 = sensor(i).iter().zip(estimate).map(|(c, x)| (c * x).abs()).sum();
            terms.max(history.row(0).y[i].abs())
        };
        let noise =
            |i: usize| sensor(i)[d].max((EXACT * size(i)).powi(2)).max(f64::MIN_POSITIVE.sqrt());
        let misfit = |residual: &dyn Fn(usize) -> f64| {
            present().map(|i| residual(i).powi(2) / noise(i)).sum::<f64>()
        };
        let observe = |linearizer: &mut Linearizer, x: &[f64]| {
            linearizer.observe(history, x, (&base.system, set)).is_ok()
        };
        self.trial.copy_from_slice(estimate);
        let is_defined = observe(linearizer, estimate);
        let bend = match is_defined {
            true => misfit(&|i| linearizer.residual(history, i) - tangent(i, estimate)),
            false => f64::INFINITY,
        };
        let slack = if self.rounding == 0.0 { 0.0 } else { self.rounding * misfit(&size).sqrt() };
        if bend <= (SETTLED + slack).max(0.0).powi(2) || pass == most {
            return Progress::ending_with(bend);
        }
        let mut found = is_defined;
        if self.phase == Phase::LineSearch {
            self.predicted.assign(history.at(1).posterior);
            self.predicted.predict(stage.motion(), &mut self.work);
            let cost = distance(&self.predicted, &self.point, &mut self.work)
                + misfit(&|i| tangent(i, &self.point));
            found = (0..=HALVINGS).any(|halvings| {
                let share = 0.5_f64.powi(halvings);
                (0..d).for_each(|j| {
                    self.trial[j] = estimate[j] + (1.0 - share) * (self.point[j] - estimate[j])
                });
                (if halvings == 0 { is_defined } else { observe(linearizer, &self.trial) })
                    && distance(&self.predicted, &self.trial, &mut self.work)
                        + misfit(&|i| linearizer.residual(history, i))
                        < cost
            });
        }
        let (was_better, is_last) = (self.least_bend < bend, pass + 1 == most);
        if !was_better {
            self.least_bend = bend;
            self.best.copy_from_slice(&self.point);
        }
        let is_stalled =
            (!found || pass >= DAMPED_PASSES) && self.least_bend > UNSETTLED * UNSETTLED;
        if self.phase == Phase::LineSearch && is_stalled && is_defined && !is_last {
            self.phase = Phase::WholeSteps;
            self.trial.copy_from_slice(estimate);
            found = observe(linearizer, &self.trial);
        } else if was_better && (is_last || !found) {
            self.phase = Phase::Returned;
            self.trial.copy_from_slice(&self.best);
            found = observe(linearizer, &self.trial);
        }
        if !found {
            return Progress::ending_with(bend);
        }
        std::mem::swap(&mut self.point, &mut self.trial);
        linearizer.install_sensors(history, &self.point, (base, set));
        Progress::Again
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
