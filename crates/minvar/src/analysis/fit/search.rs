//! The search for the largest likelihood. Its unknowns are the logarithms of factors on the
//! variances, and then the parameters that are fitted.

use crate::{Error, Log, Model, Parameter, log_likelihood};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Two maxima that differ by less than this in log-likelihood are the same.
pub(super) const SAME: f64 = 1e-4;
/// A variance is on the flat until it changes the log-likelihood by this much.
const NOTICEABLE: f64 = 2.0;
/// A gain in log-likelihood below this is none.
const NEGLIGIBLE: f64 = 1e-6;

/// A scan moves only for this gain, about one standard error's worth.
const CLEAR_GAIN: f64 = 0.5;
/// The steps of the differences for slopes and for curvatures, well above the likelihood's rounding.
const SLOPE_STEP: f64 = 1e-4;
const CURVATURE_STEP: f64 = 0.02;
/// The slope that counts as level.
const LEVEL_SLOPE: f64 = 1e-2;
/// The same, once no step gains any more.
const STALLED_SLOPE: f64 = 0.1;
/// The share of the promised gain that a step must bring.
const ARMIJO: f64 = 1e-4;
/// BFGS skips an update whose curvature is below this cosine, to stay positive definite.
const CURVED: f64 = 1e-10;
/// The least curvature, which caps a standard error at 1000.
const FLAT: f64 = 1e-6;

pub(super) struct Search<'a> {
    pub model: &'a Model,
    pub logs: &'a [Log],
    /// The unknown behind each variance of Q and R, and how many those are.
    pub owners: &'a [Option<usize>],
    pub levels: usize,
    /// Which of the model's parameters each further unknown is.
    pub fitted: &'a [usize],
    /// The least and the largest value of each unknown.
    pub limits: (DVector<f64>, DVector<f64>),
}

pub(super) struct Summit {
    pub theta: DVector<f64>,
    pub cost: f64,
    pub converged: bool,
}

/// The model with each variance scaled by its unknown.
pub(super) fn scaled(
    model: &Model,
    owners: &[Option<usize>],
    theta: &DVector<f64>,
) -> Result<Model, Error> {
    let system = model.system();
    let scale = |noise: &DMatrix<f64>, first: usize| {
        let half = |i: usize| owners[first + i].map_or(0.0, |k| 0.5 * theta[k]);
        noise.map_with_location(|i, j, entry| entry * (half(i) + half(j)).exp())
    };
    let (q, r) =
        (scale(system.process_noise(), 0), scale(system.measurement_noise(), system.states()));
    model.clone().with_system(system.clone().with_process_noise(q)?.with_measurement_noise(r)?)
}

impl Search<'_> {
    /// The parameter that an unknown is, with its first guess.
    pub fn parameter(&self, k: usize) -> Option<&Parameter> {
        k.checked_sub(self.levels).map(|k| &self.model.parameters()[self.fitted[k]])
    }

    pub fn model(&self, theta: &DVector<f64>) -> Result<Model, Error> {
        let mut model = scaled(self.model, self.owners, theta)?;
        for (&k, value) in self.fitted.iter().zip(&theta.as_slice()[self.levels..]) {
            model.equations.parameters[k].value = *value;
        }
        Ok(model)
    }

    /// The negative log-likelihood, infinite where the filter fails.
    pub fn cost(&self, theta: &DVector<f64>) -> f64 {
        let likelihood = self.model(theta).and_then(|model| {
            self.logs.iter().map(|log| log_likelihood(&model, log)).sum::<Result<f64, _>>()
        });
        likelihood
            .ok()
            .filter(|_| (self.clamped(theta) - theta).amax() <= 1.0)
            .map_or(f64::INFINITY, |value| -value)
    }

    pub fn clamped(&self, theta: &DVector<f64>) -> DVector<f64> {
        theta.sup(&self.limits.0).inf(&self.limits.1)
    }

    fn gradient(&self, theta: &DVector<f64>) -> DVector<f64> {
        let step = SLOPE_STEP;
        let costs: Vec<f64> = (0..2 * theta.len())
            .into_par_iter()
            .map(|k| self.cost(&shifted(theta, k / 2, if k % 2 == 0 { step } else { -step })))
            .collect();
        let slopes = costs.chunks(2).map(|pair| (pair[0] - pair[1]) / (2.0 * step));
        DVector::from_iterator(
            theta.len(),
            slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }),
        )
    }

    /// Tries whole decades, for all variances together and then for each. The likelihood is flat
    /// where a variance is far too small, and no gradient leads out of there.
    fn scan(&self, theta: &mut DVector<f64>, cost: &mut f64) -> bool {
        let before = *cost;
        for k in [None].into_iter().chain((0..self.levels).map(Some)) {
            let tried =
                [-8, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 8].into_par_iter().map(|decades: i32| {
                    let shift = f64::from(decades) * std::f64::consts::LN_10;
                    let moves = |j: usize| k.map_or(j < self.levels, |k| j == k);
                    let next =
                        theta.map_with_location(
                            |j, _, value| if moves(j) { value + shift } else { value },
                        );
                    (self.cost(&next), next)
                });
            // Small gains are left to the gradient, so that no variance is sent to the flat.
            for (value, next) in tried.collect::<Vec<_>>() {
                if value < *cost - CLEAR_GAIN {
                    (*cost, *theta) = (value, next);
                }
            }
        }
        *cost < before
    }

    /// A variance that is too small to matter has no gradient, though a larger one may be better.
    /// So each is raised by half decades for as long as that does no clear harm. True if it gained.
    fn leave_flat(&self, theta: &mut DVector<f64>, cost: &mut f64) -> bool {
        let (before, half_decade) = (*cost, 0.5 * std::f64::consts::LN_10);
        for k in 0..self.levels {
            let (start, level) = (theta.clone(), *cost);
            let ladder = (1..).map(|rung| shifted(&start, k, f64::from(rung) * half_decade));
            let tried = ladder.map(|next| (self.cost(&next), next));
            for (value, next) in tried.take_while(|(value, _)| *value < level + NOTICEABLE) {
                if value < *cost - SAME {
                    (*cost, *theta) = (value, next);
                }
            }
        }
        *cost < before
    }

    /// The maximum that this start leads to.
    pub fn climb(&self, mut theta: DVector<f64>) -> Summit {
        let (mut cost, mut converged) = (self.cost(&theta), false);
        let descend = if self.fitted.is_empty() { Self::descend } else { Self::score };
        self.scan(&mut theta, &mut cost);
        for _ in 0..if cost.is_finite() { 12 } else { 0 } {
            let before = cost;
            // The later conditions run either way: they may find a better basin.
            converged = descend(self, &mut theta, &mut cost)
                & !self.leave_flat(&mut theta, &mut cost)
                & !self.scan(&mut theta, &mut cost);
            // Scoring keeps nothing from step to step, so it would end here again.
            if converged || !self.fitted.is_empty() && cost > before - CLEAR_GAIN {
                break;
            }
        }
        Summit { theta, cost, converged }
    }

    /// BFGS with backtracking. True if it ended because nothing more was to be gained.
    fn descend(&self, theta: &mut DVector<f64>, cost: &mut f64) -> bool {
        let identity = DMatrix::identity(theta.len(), theta.len());
        let (mut inverse, mut gradient) = (identity.clone(), self.gradient(theta));
        for _ in 0..100 + 20 * theta.len() {
            let direction = -(&inverse * &gradient);
            if -direction.dot(&gradient) < NEGLIGIBLE && gradient.amax() < LEVEL_SLOPE {
                return true;
            }
            let longest = (2.0 / direction.amax()).min(1.0);
            let accepted = (0..25).find_map(|halvings| {
                let next = self.clamped(&(&*theta + &direction * longest * 0.5_f64.powi(halvings)));
                let value = self.cost(&next);
                (value < *cost + ARMIJO * (&next - &*theta).dot(&gradient).min(0.0))
                    .then_some((value, next))
            });
            let Some((value, next)) = accepted else { return gradient.amax() < STALLED_SLOPE };
            let next_gradient = self.gradient(&next);
            let (s, y) = (&next - &*theta, &next_gradient - &gradient);
            if s.dot(&y) > CURVED * s.norm() * y.norm() {
                let keep = &identity - &s * y.transpose() / s.dot(&y);
                inverse = &keep * inverse * keep.transpose() + &s * s.transpose() / s.dot(&y);
            }
            (*theta, *cost, gradient) = (next, value, next_gradient);
        }
        false
    }

    /// Standard errors from the likelihood's curvature, at most 1000.
    pub fn errors(&self, theta: &DVector<f64>) -> DVector<f64> {
        let column = |k| {
            (self.gradient(&shifted(theta, k, CURVATURE_STEP))
                - self.gradient(&shifted(theta, k, -CURVATURE_STEP)))
                / (2.0 * CURVATURE_STEP)
        };
        let hessian = DMatrix::from_columns(&(0..theta.len()).map(column).collect::<Vec<_>>());
        let mut eigen = (0.5 * (&hessian + hessian.transpose())).symmetric_eigen();
        eigen.eigenvalues.apply(|curvature| *curvature = curvature.max(FLAT).recip());
        eigen.recompose().diagonal().map(f64::sqrt)
    }
}

fn shifted(theta: &DVector<f64>, k: usize, shift: f64) -> DVector<f64> {
    let mut next = theta.clone();
    next[k] += shift;
    next
}
