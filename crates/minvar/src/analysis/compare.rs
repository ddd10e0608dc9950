//! Estimators side by side, against true states.

use crate::{Ball, ConstraintSet, Error, Estimates, Log, Model, Options, Simulation};
use minvar_model::internal::check_length;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::time::Instant;

/// Half the width of the central 95 % interval, in standard deviations.
const Z95: f64 = 1.959_963_984_540_054;

/// An eigenvalue of a correlation matrix below this is rounding.
const NO_VARIANCE: f64 = 1e-12;

/// A state within this share of a constraint's terms rests on it.
const RESTING: f64 = 1e-9;

/// An error below this share of a path's largest true value is rounding. A state that is certain to
/// rest on a limit has no deviation to cover that.
const SCORE_ROUNDING: f64 = 1e-13;

/// How one estimator did. Only the time depends on the machine and its threads.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Score {
    /// The mean of `|x − x̂|²` over rows and paths.
    pub mse: f64,
    /// Its standard error: across paths, or across up to 20 consecutive parts of a single log.
    /// `None` for a single row.
    pub standard_error: Option<f64>,
    /// The mean of `|x − x̂|²` at each row; `None` where no true state is known.
    pub mse_by_row: Vec<Option<f64>>,
    /// The share of estimates outside the set.
    pub violation_rate: f64,
    /// The farthest that any was outside.
    pub worst_violation: f64,
    /// The normalised estimation error squared, for each state. It is 1 if the covariance is
    /// right, and larger if the estimator is overconfident.
    pub nees: f64,
    /// The share of true values within the 95 % intervals.
    pub coverage: f64,
    /// The mean time of a step.
    pub seconds_per_step: f64,
    /// The standard error of the difference between this `mse` and the least of the comparison.
    /// All estimators see the same data, so it is often far below either's own.
    pub difference_error: Option<f64>,
    /// The share of rows whose true state is on or beyond a bound, an inequality or a ball. It is
    /// the same for each estimator.
    pub truth_at_limit: f64,
}

/// Sums over paths.
#[derive(Debug, Default)]
struct Tally {
    paths: usize,
    errors: Vec<Option<f64>>,
    /// Each path's mean.
    samples: Vec<f64>,
    outside: usize,
    at_limit: usize,
    worst: f64,
    nees: f64,
    covered: usize,
    values: usize,
    seconds: f64,
}

impl Tally {
    fn of(
        model: &Model,
        options: &Options,
        log: &Log,
        truth: &DMatrix<f64>,
    ) -> Result<Self, Error> {
        let (mut estimator, started) = (options.build(model)?, Instant::now());
        let estimates: Estimates = estimator.run(log)?;
        let mut tally =
            Self { paths: 1, seconds: started.elapsed().as_secs_f64(), ..Self::default() };
        let rows = (0..).map_while(|t| Some((t, estimates.mean(t)?, estimates.covariance(t)?)));
        let largest = |column: &[f64]| column.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let floors =
            Vec::from_iter(truth.as_slice().chunks(log.len()).map(|x| SCORE_ROUNDING * largest(x)));
        let least =
            floors.iter().copied().filter(|floor| *floor > 0.0).reduce(f64::min).unwrap_or(0.0);
        for (t, mean, covariance) in rows {
            let set = log.constraints.get(t).unwrap_or(model.constraints());
            if !set.contains(mean.as_slice()) && set.violation(mean.as_slice()) > least {
                tally.outside += 1;
                tally.worst = tally.worst.max(set.violation(mean.as_slice()));
            }
            tally.at_limit += usize::from(is_at_limit(set, truth.row(t).transpose()));
            let known: Vec<usize> = (0..mean.len()).filter(|&i| !truth[(t, i)].is_nan()).collect();
            let error = DVector::from_iterator(
                known.len(),
                known
                    .iter()
                    .map(|&i| model.equations.state_angles.shortest(i, truth[(t, i)] - mean[i])),
            );
            let covariance = covariance.select_rows(&known).select_columns(&known);
            tally.errors.push((!known.is_empty()).then(|| error.norm_squared()));
            let error =
                error.map_with_location(|k, _, e| if e.abs() > floors[known[k]] { e } else { 0.0 });
            tally.values += known.len();
            tally.covered += (0..known.len())
                .filter(|&i| error[i].abs() <= Z95 * covariance[(i, i)].sqrt())
                .count();
            tally.nees += normalized_square(&error, covariance);
        }
        Ok(tally)
    }

    fn known_errors(&self) -> Vec<f64> {
        self.errors.iter().flatten().map(|error| error / self.paths as f64).collect()
    }

    fn add(&mut self, path: &Self) {
        self.samples.push(mean(&path.known_errors()));
        self.errors.resize(path.errors.len(), Some(0.0));
        for (sum, error) in self.errors.iter_mut().zip(&path.errors) {
            *sum = sum.zip(*error).map(|(sum, error)| sum + error);
        }
        self.paths += 1;
        self.outside += path.outside;
        self.at_limit += path.at_limit;
        self.worst = self.worst.max(path.worst);
        self.nees += path.nees;
        self.covered += path.covered;
        self.values += path.values;
        self.seconds += path.seconds;
    }

    /// Means that are nearly independent of each other.
    fn samples(&self) -> Vec<f64> {
        if self.paths > 1 {
            return self.samples.clone();
        }
        let errors = self.known_errors();
        errors.chunks(errors.len().div_ceil(20)).map(mean).collect()
    }

    /// `best` has the samples of the estimator with the least error.
    fn score(&self, best: &[f64]) -> Score {
        let (errors, steps) = (self.known_errors(), (self.paths * self.errors.len()) as f64);
        let samples = self.samples();
        let differences = samples.iter().zip(best).map(|(own, best)| own - best);
        Score {
            mse: mean(&errors),
            standard_error: standard_error(&samples),
            difference_error: standard_error(&Vec::from_iter(differences)),
            truth_at_limit: self.at_limit as f64 / steps,
            mse_by_row: self
                .errors
                .iter()
                .map(|sum| sum.map(|sum| sum / self.paths as f64))
                .collect(),
            violation_rate: self.outside as f64 / steps,
            worst_violation: self.worst,
            nees: self.nees / self.values as f64,
            coverage: self.covered as f64 / self.values as f64,
            seconds_per_step: self.seconds / steps,
        }
    }
}

fn scores(tallies: &[Tally]) -> Vec<Score> {
    let error = |tally: &Tally| mean(&tally.known_errors());
    let best = tallies.iter().min_by(|a, b| error(a).total_cmp(&error(b)));
    let best = best.map(Tally::samples).unwrap_or_default();
    tallies.iter().map(|tally| tally.score(&best)).collect()
}

/// Equalities always hold, so they do not count. Nor does a constraint on a value that is not known.
fn is_at_limit(set: &ConstraintSet, x: DVector<f64>) -> bool {
    let reaches = |value: f64, limit: f64, terms: f64| value >= limit - RESTING * terms;
    let bound = |i: usize| {
        let (lower, upper) = (set.lower()[i], set.upper()[i]);
        lower < upper && (reaches(x[i], upper, x[i].abs()) || reaches(-x[i], -lower, x[i].abs()))
    };
    let (rows, limits) = set.inequalities();
    let inequality = |k: usize| {
        let terms = rows.row(k).transpose().zip_map(&x, |a, x| if a == 0.0 { 0.0 } else { a * x });
        reaches(terms.sum(), limits[k], terms.abs().sum())
    };
    let ball =
        |ball: &Ball| reaches((&ball.matrix * &x - &ball.center).norm(), ball.radius, ball.radius);
    (0..x.len()).any(bound) || (0..limits.len()).any(inequality) || set.balls().iter().any(ball)
}

fn standard_error(samples: &[f64]) -> Option<f64> {
    let (n, center) = (samples.len() as f64, mean(samples));
    let spread: f64 = samples.iter().map(|sample| (sample - center).powi(2)).sum();
    (n > 1.0).then(|| (spread / (n * (n - 1.0))).sqrt())
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// `eᵀ Σ⁻¹ e`. Directions without variance are left out.
fn normalized_square(error: &DVector<f64>, covariance: DMatrix<f64>) -> f64 {
    if error.is_empty() {
        return 0.0;
    }
    let scale = covariance
        .diagonal()
        .map(|variance| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 });
    let eigen = covariance.component_mul(&(&scale * scale.transpose())).symmetric_eigen();
    let along = eigen.eigenvectors.tr_mul(&error.component_mul(&scale));
    along
        .iter()
        .zip(&eigen.eigenvalues)
        .filter(|(_, value)| **value > NO_VARIANCE)
        .map(|(e, value)| e * e / value)
        .sum()
}

/// Scores each estimator on a log whose true states are known. `truth` is rows × states, with
/// NaN where a value is not known.
pub fn compare(
    model: &Model,
    estimators: &[Options],
    log: &Log,
    truth: &DMatrix<f64>,
) -> Result<Vec<Score>, Error> {
    check_length("the truth", truth.nrows(), log.len(), "row of y")?;
    check_length("a row of the truth", truth.ncols(), model.system().states(), "state")?;
    if truth.iter().all(|x| x.is_nan()) || truth.iter().any(|x| x.is_infinite()) {
        return Err(Error::invalid(
            "the truth",
            "must have a known value, and none that is infinite",
        ));
    }
    let tallies = estimators.iter().map(|options| Tally::of(model, options, log, truth));
    Ok(scores(&tallies.collect::<Result<Vec<_>, _>>()?))
}

/// Scores each estimator on the same simulated paths, in parallel. `progress` is called after
/// each path.
///
/// ```
/// use minvar::{Method, Options, Simulation};
///
/// let estimators = [Method::Kf, Method::Cmhe].map(Options::new);
/// let model = minvar::examples::reactor();
/// let scores = minvar::compare_simulated(&model, &estimators, &Simulation::new(1), 30, 50, || ())?;
/// assert!(scores[0].violation_rate > 0.0 && scores[1].violation_rate == 0.0);
/// # Ok::<(), minvar::Error>(())
/// ```
pub fn compare_simulated(
    model: &Model,
    estimators: &[Options],
    simulation: &Simulation,
    rows: usize,
    paths: usize,
    progress: impl Fn() + Sync,
) -> Result<Vec<Score>, Error> {
    if rows == 0 || paths == 0 {
        return Err(Error::invalid("the numbers of rows and paths", "must be at least 1"));
    }
    let mut totals: Vec<Tally> = estimators.iter().map(|_| Tally::default()).collect();
    // Paths are summed in order, a batch at a time, so that memory stays bounded.
    let batch = (1_000_000 / rows).clamp(rayon::current_num_threads().min(256), 256);
    for first in (0..paths).step_by(batch) {
        let one_path = |path: usize| -> Result<Vec<Tally>, Error> {
            let (log, truth) = simulation.path(model, rows, path as u64)?;
            let tallies =
                estimators.iter().map(|options| Tally::of(model, options, &log, &truth)).collect();
            progress();
            tallies
        };
        for path in
            (first..paths.min(first + batch)).into_par_iter().map(one_path).collect::<Vec<_>>()
        {
            totals.iter_mut().zip(path?).for_each(|(total, tally)| total.add(&tally));
        }
    }
    Ok(scores(&totals))
}
