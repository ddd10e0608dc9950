//! The iterated EKF: an update is made again, with the sensors linearised nearer to its estimate.
//!
//! Going to the estimate each time is the Gauss-Newton method, which can overshoot, or hop across a
//! kink for ever. So a line search moves the point only as far as lowers the cost of a Kalman update,
//! `|x − prediction|²_{P⁻¹} + Σ (y − h(x))² / R`. The update has settled when the *linearisation error*
//! is small: `Σ (h(x̂) − tangent(x̂))² / R` at the estimate x̂.
//!
//! Where that cost is least at a kink, no tangent settles: each side's estimate lies on the other side,
//! and rounding decides on which the search ends. So an update that does not settle ends with the
//! tangent that was most nearly right at its own estimate.
//!
//! That cost can also refuse good steps. From a point that satisfies a very precise sensor, any step
//! along its tangent leaves its curve, and costs more than it gains (the Maratos effect). So where
//! the line search stalls, or is slow, with every tangent so far wrong by more than the noise, the
//! remaining passes take whole steps.

use super::{Linearizer, Plant};
use crate::Error;
use crate::arithmetic::{self, Owned, with_size};
use crate::stage::History;
use minvar_kernel::dense::{affine, dot};
use minvar_kernel::{Dynamic, Size};

/// An update has settled when the tangent is right at its estimate to this share of a sensor's noise.
pub(crate) const TANGENT_SETTLED: f64 = 0.01;
/// An update whose tangent is wrong by more than this many deviations has not settled.
pub(crate) const TANGENT_UNSETTLED: f64 = 1.0;
/// The line search has this many passes to get below that.
pub(crate) const DAMPED_PASSES: u32 = 10;
/// For a sensor without noise, this share of its terms stands for its deviation.
pub(crate) const EXACT_SHARE: f64 = 1e-8;
/// A pivot of the prediction below this share of its state's variance is rounding.
pub(crate) const LOST_PIVOT: f64 = 1e-12;
/// The most passes of one update, unless the options say otherwise.
pub(crate) const PASSES: u32 = 20;
pub(crate) const HALVINGS: i32 = 10;

/// How an update stands after a pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Progress {
    /// The sensors are linearised anew, for another pass.
    Again,
    Settled,
    Unsettled,
}

impl Progress {
    fn ending_with(linearization_error: f64) -> Self {
        if linearization_error <= TANGENT_UNSETTLED * TANGENT_UNSETTLED {
            Self::Settled
        } else {
            Self::Unsettled
        }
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
pub(crate) struct IteratedUpdate {
    /// Where the draft's sensors are linearised.
    point: Vec<f64>,
    trial: Vec<f64>,
    /// The point of the best tangent so far.
    best: Vec<f64>,
    /// How wrong that was at its estimate.
    least_error: f64,
    phase: Phase,
    most_passes: u32,
    /// As the tuning has it.
    rounding: f64,
    predicted: Owned,
    work: Vec<f64>,
}

impl IteratedUpdate {
    pub fn new(size: Dynamic, most_passes: u32, rounding: f64) -> Self {
        let point = vec![0.0; size.get()];
        Self {
            trial: point.clone(),
            best: point.clone(),
            least_error: f64::INFINITY,
            phase: Phase::LineSearch,
            most_passes,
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
        plant: Plant<'_>,
    ) -> Result<(), Error> {
        with_size!(history.size(), size => {
            let motion = history.stage(size, 0).motion();
            affine(size, &mut self.point, motion.transition, history.stage(size, 1).posterior.mean(), motion.drive);
        });
        if !linearizer.observation.as_ref().is_none_or(|function| function.is_affine()) {
            linearizer.scale_by(history.at(1).posterior);
            if linearizer.inside {
                arithmetic::clamp(&mut self.point, plant.set);
            }
        }
        (self.least_error, self.phase) = (f64::INFINITY, Phase::LineSearch);
        linearizer.observe(history, 0, &self.point, plant)?;
        linearizer.install_sensors(history, 0, &self.point, plant);
        Ok(())
    }

    /// After a first update, makes further ones until the tangent is right. False if it never was.
    pub fn settle(
        &mut self,
        linearizer: &mut Linearizer,
        history: &mut History,
        plant: Plant<'_>,
        mut update: impl FnMut(&mut History) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        // A limit of one pass is the plain EKF, which is not checked. Otherwise going back to the best
        // tangent may take one pass beyond the limit.
        let passes = if self.most_passes > 1 { self.most_passes.saturating_add(1) } else { 0 };
        for pass in 1..=passes {
            match self.relinearize(linearizer, history, plant, pass) {
                Progress::Again => update(history)?,
                ended => return Ok(ended == Progress::Settled),
            }
        }
        Ok(true)
    }

    /// After the estimate of this `pass`, from 1: linearises the sensors at a better point, if there
    /// is one, a need for one, and a pass left.
    fn relinearize(
        &mut self,
        linearizer: &mut Linearizer,
        history: &mut History,
        plant: Plant<'_>,
        pass: u32,
    ) -> Progress {
        if self.phase == Phase::Returned {
            return Progress::ending_with(self.least_error);
        }
        let (stage, d) = (history.at(0), self.point.len());
        let estimate = stage.posterior.mean();
        let present = || (0..stage.measured.len()).filter(|&i| !stage.measured[i].is_nan());
        let tangent = |i: usize, x: &[f64]| stage.measured[i] - dot(x, stage.reading(i).c);
        let size = |i: usize| {
            let terms: f64 =
                stage.reading(i).c.iter().zip(estimate).map(|(c, x)| (c * x).abs()).sum();
            terms.max(history.row(0).y[i].abs())
        };
        let noise = |i: usize| {
            stage
                .reading(i)
                .noise
                .max((EXACT_SHARE * size(i)).powi(2))
                .max(f64::MIN_POSITIVE.sqrt())
        };
        let misfit = |residual: &dyn Fn(usize) -> f64| {
            present().map(|i| residual(i).powi(2) / noise(i)).sum::<f64>()
        };
        let observe = |linearizer: &mut Linearizer, x: &[f64]| {
            linearizer.observe(history, 0, x, plant).is_ok()
        };
        self.trial.copy_from_slice(estimate);
        let is_defined = observe(linearizer, estimate);
        let linearization_error = match is_defined {
            true => misfit(&|i| linearizer.residual(history, 0, i) - tangent(i, estimate)),
            false => f64::INFINITY,
        };
        let slack = if self.rounding == 0.0 { 0.0 } else { self.rounding * misfit(&size).sqrt() };
        let is_spent = pass == self.most_passes
            && linearization_error <= self.least_error.max(TANGENT_UNSETTLED * TANGENT_UNSETTLED);
        if linearization_error <= (TANGENT_SETTLED + slack).max(0.0).powi(2) || is_spent {
            return Progress::ending_with(linearization_error);
        }
        let mut found = is_defined;
        if self.phase == Phase::LineSearch {
            self.predicted.assign(history.at(1).posterior);
            self.predicted.predict(stage.motion(), &mut self.work);
            let cost = mahalanobis_square(&self.predicted, &self.point, &mut self.work)
                + misfit(&|i| tangent(i, &self.point));
            found = (0..=HALVINGS).any(|halvings| {
                let share = 0.5_f64.powi(halvings);
                (0..d).for_each(|j| {
                    self.trial[j] = estimate[j] + (1.0 - share) * (self.point[j] - estimate[j])
                });
                (if halvings == 0 { is_defined } else { observe(linearizer, &self.trial) })
                    && mahalanobis_square(&self.predicted, &self.trial, &mut self.work)
                        + misfit(&|i| linearizer.residual(history, 0, i))
                        < cost
            });
        }
        let (was_better, is_last) =
            (self.least_error < linearization_error, pass + 1 >= self.most_passes);
        if !was_better {
            self.least_error = linearization_error;
            self.best.copy_from_slice(&self.point);
        }
        let is_stalled = (!found || pass >= DAMPED_PASSES)
            && self.least_error > TANGENT_UNSETTLED * TANGENT_UNSETTLED;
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
            return Progress::ending_with(linearization_error);
        }
        std::mem::swap(&mut self.point, &mut self.trial);
        linearizer.install_sensors(history, 0, &self.point, plant);
        Progress::Again
    }
}

/// The squared Mahalanobis distance of x from a belief.
fn mahalanobis_square(belief: &Owned, x: &[f64], work: &mut [f64]) -> f64 {
    let (mean, covariance) = (belief.mean(), belief.covariance());
    (0..x.len()).for_each(|j| work[j] = x[j] - mean[j]);
    covariance.normalized_square(work, |j| {
        LOST_PIVOT * covariance.variance(j)
            + (EXACT_SHARE * mean[j]).powi(2)
            + f64::MIN_POSITIVE.sqrt()
    })
}
