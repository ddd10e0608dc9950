//! Noise levels by maximum likelihood.

use super::gated_fit;
use super::noise_guess::{self, Average};
use crate::{Error, Log, Model, log_likelihood};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// The parameters are logarithms of factors on variances, and stay within this of both the first
/// guess and the one from the data: twenty decades.
const RANGE: f64 = 46.0;
/// Two maxima that differ by less than this in log-likelihood are the same.
const SAME: f64 = 1e-4;
/// A variance is on the flat until it changes the log-likelihood by this much.
const NOTICEABLE: f64 = 2.0;
/// The second start from the data has this much less process noise: a slow plant, seen through noise.
const QUIET: f64 = 1e-4;
/// A gain in log-likelihood below this is none.
const NEGLIGIBLE: f64 = 1e-6;

/// A scan moves only for this gain, about one standard error's worth.
const CLEAR_GAIN: f64 = 0.5;
/// The steps of the differences for slopes and for curvatures, well above the likelihood's rounding.
const SLOPE_STEP: f64 = 1e-4;
const CURVATURE_STEP: f64 = 0.02;
/// The slope that counts as level: by itself, and once no step gains any more.
const LEVEL: (f64, f64) = (1e-2, 0.1);
/// The share of the promised gain that a step must bring.
const ARMIJO: f64 = 1e-4;
/// BFGS skips an update whose curvature is below this cosine, to stay positive definite.
const CURVED: f64 = 1e-10;
/// The least curvature, which caps a standard error at 1000.
const FLAT: f64 = 1e-6;

/// How [`fit`] works. By default it fits each variance on the diagonals of Q and R. Zeros stay
/// zeros, and correlations stay as they are.
#[derive(Debug, Clone, Copy, Default)]
#[must_use]
pub struct FitOptions {
    scales: bool,
    gate: Option<f64>,
}

impl FitOptions {
    /// Fits only one factor for Q, and one for R.
    pub fn scales(self, scales: bool) -> Self {
        Self { scales, ..self }
    }

    /// Leaves out what a [gate](crate::Options::gate) sets aside under the fitted model, and fits again.
    /// Without this, or a gate among the model's [defaults](Model::defaults), a few outliers
    /// inflate R.
    pub fn gate(self, probability: f64) -> Self {
        Self { gate: Some(probability), ..self }
    }
}

/// What [`fit`] gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The model with the fitted Q and R.
    pub model: Model,
    /// The log-likelihood before the fit.
    pub initial_log_likelihood: f64,
    /// The log-likelihood after it.
    pub log_likelihood: f64,
    /// The standard error of the logarithm of each variance of Q, and then of R: 0.1 is about
    /// 10 %. It is 0 for a zero that was kept, and above 1 where the log says little.
    pub relative_errors: Vec<f64>,
    /// Whether the search ended at a maximum.
    pub converged: bool,
    /// How many measurements the gate left out.
    pub gated: usize,
}

struct Search<'a> {
    model: &'a Model,
    log: &'a Log,
    /// The parameter behind each variance of Q and R.
    owners: Vec<Option<usize>>,
    /// The least and the largest value of each parameter.
    limits: (DVector<f64>, DVector<f64>),
}

struct Summit {
    theta: DVector<f64>,
    cost: f64,
    converged: bool,
}

/// The model with each variance scaled by its parameter.
fn scaled(model: &Model, owners: &[Option<usize>], theta: &DVector<f64>) -> Result<Model, Error> {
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
    fn model(&self, theta: &DVector<f64>) -> Result<Model, Error> {
        scaled(self.model, &self.owners, theta)
    }

    /// The negative log-likelihood, infinite where the filter fails.
    fn cost(&self, theta: &DVector<f64>) -> f64 {
        let likelihood = self.model(theta).and_then(|model| log_likelihood(&model, self.log));
        likelihood
            .ok()
            .filter(|_| (self.clamped(theta) - theta).amax() <= 1.0)
            .map_or(f64::INFINITY, |value| -value)
    }

    fn clamped(&self, theta: &DVector<f64>) -> DVector<f64> {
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

    /// Tries whole decades, for all parameters together and then for each. The likelihood is flat
    /// where a variance is far too small, and no gradient leads out of there.
    fn scan(&self, theta: &mut DVector<f64>, cost: &mut f64) -> bool {
        let before = *cost;
        for k in [None].into_iter().chain((0..theta.len()).map(Some)) {
            let tried =
                [-8, -6, -4, -3, -2, -1, 1, 2, 3, 4, 6, 8].into_par_iter().map(|decades: i32| {
                    let shift = f64::from(decades) * std::f64::consts::LN_10;
                    let next = k.map_or(theta.add_scalar(shift), |k| shifted(theta, k, shift));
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
        for k in 0..theta.len() {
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
    fn climb(&self, mut theta: DVector<f64>) -> Summit {
        let (mut cost, mut converged) = (self.cost(&theta), false);
        self.scan(&mut theta, &mut cost);
        for _ in 0..if cost.is_finite() { 12 } else { 0 } {
            // The later conditions run either way: they may find a better basin.
            converged = self.descend(&mut theta, &mut cost)
                & !self.leave_flat(&mut theta, &mut cost)
                & !self.scan(&mut theta, &mut cost);
            if converged {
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
            if -direction.dot(&gradient) < NEGLIGIBLE && gradient.amax() < LEVEL.0 {
                return true;
            }
            let longest = (2.0 / direction.amax()).min(1.0);
            let accepted = (0..25).find_map(|halvings| {
                let next = self.clamped(&(&*theta + &direction * longest * 0.5_f64.powi(halvings)));
                let value = self.cost(&next);
                (value < *cost + ARMIJO * (&next - &*theta).dot(&gradient).min(0.0))
                    .then_some((value, next))
            });
            let Some((value, next)) = accepted else { return gradient.amax() < LEVEL.1 };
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
    fn errors(&self, theta: &DVector<f64>) -> DVector<f64> {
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

/// Estimates Q and R from a log, by maximising the Kalman filter's [`log_likelihood`]. The
/// model's values are the first guess, and two more come from the data. The constraints play
/// no part. Look at [`Fit::converged`].
///
/// ```
/// use minvar::{FitOptions, Simulation};
///
/// let model = minvar::examples::reactor();
/// let (log, _) = Simulation::new(1).path(&model, 2000, 0)?;
/// let fitted = minvar::fit(&model, &log, FitOptions::default().scales(true))?;
/// assert!((fitted.model.system().measurement_noise()[0] / 0.0625 - 1.0).abs() < 0.5);
/// # Ok::<(), minvar::Error>(())
/// ```
pub fn fit(model: &Model, log: &Log, options: FitOptions) -> Result<Fit, Error> {
    if !log.systems.is_empty() {
        return Err(Error::invalid("fit", "needs one system for the whole log"));
    }
    match options.gate.or(model.defaults().gate) {
        Some(probability) => gated_fit::fit(model, log, options.scales, probability),
        None => maximize(model, log, options.scales),
    }
}

/// Each parameter as the mean of what the data suggest for its variances, with a share of Q.
fn start_from_data(
    model: &Model,
    log: &Log,
    owners: &[Option<usize>],
    share: f64,
    average: Average,
) -> DVector<f64> {
    let (system, count) = (model.system(), owners.iter().flatten().max().map_or(0, |k| k + 1));
    let (q, r) = (system.process_noise().diagonal() / share, system.measurement_noise().diagonal());
    let (mut sums, mut members) = (DVector::zeros(count), DVector::<f64>::zeros(count));
    let guesses = noise_guess::from_data(model, log, average).into_iter().zip(q.iter().chain(&r));
    for ((guess, given), owner) in guesses.zip(owners) {
        if let (Some(k), Some(guess)) = (*owner, guess) {
            sums[k] += guess.ln() - given.ln();
            members[k] += 1.0;
        }
    }
    sums.component_div(&members.map(|members| members.max(1.0)))
}

/// The model with noise levels from the data that faulty readings do not inflate.
pub(super) fn robust_guess(model: &Model, log: &Log, scales: bool) -> Result<Model, Error> {
    let (owners, _) = parameters(model, scales);
    scaled(model, &owners, &start_from_data(model, log, &owners, 1.0, noise_guess::median))
}

/// The parameter behind each variance of Q and R, and how many there are.
fn parameters(model: &Model, scales: bool) -> (Vec<Option<usize>>, usize) {
    let (mut owners, mut count) = (Vec::new(), 0);
    for noise in [model.system().process_noise(), model.system().measurement_noise()] {
        let first = count;
        for &variance in noise.diagonal().iter() {
            count += usize::from(variance > 0.0 && (!scales || count == first));
            owners.push((variance > 0.0).then(|| count - 1));
        }
    }
    (owners, count)
}

pub(super) fn maximize(model: &Model, log: &Log, scales: bool) -> Result<Fit, Error> {
    let (owners, count) = parameters(model, scales);
    let measured = (0..).map_while(|row| log.output(row)).flatten().filter(|y| !y.is_nan()).count();
    if count == 0 {
        return Err(Error::invalid(
            "fit",
            "keeps zeros, and Q and R have nothing else; give a first guess",
        ));
    }
    if measured <= count {
        return Err(Error::invalid(
            "fit",
            format!("has {measured} measurements for {count} noise levels"),
        ));
    }
    let initial_log_likelihood = log_likelihood(model, log)?;
    let [lively, quiet] =
        [1.0, QUIET].map(|share| start_from_data(model, log, &owners, share, noise_guess::mean));
    let zero = DVector::zeros(count);
    let limits = (lively.inf(&zero).add_scalar(-RANGE), lively.sup(&zero).add_scalar(RANGE));
    let search = Search { model, log, owners, limits };
    let mut best = search.climb(zero);
    for other in [lively, quiet].map(|start| search.climb(start)) {
        let margin = if other.converged && !best.converged { -SAME } else { SAME };
        if other.cost < best.cost - margin {
            best = other;
        }
    }
    let Summit { theta, cost, converged } = best;
    let errors = search.errors(&theta);
    Ok(Fit {
        model: search.model(&theta)?,
        initial_log_likelihood,
        log_likelihood: -cost,
        relative_errors: search
            .owners
            .iter()
            .map(|owner| owner.map_or(0.0, |k| errors[k]))
            .collect(),
        converged,
        gated: 0,
    })
}
