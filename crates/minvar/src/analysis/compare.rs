//! Estimators side by side, against true states.

use crate::{Error, Estimates, Log, Model, Options, Simulation};
use minvar_model::internal::check_length;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::time::Instant;

/// Half the width of the central 95 % interval, in standard deviations.
const Z95: f64 = 1.959_963_984_540_054;

/// An eigenvalue of a correlation matrix below this is rounding.
const NO_VARIANCE: f64 = 1e-12;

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
}

/// Sums over paths.
#[derive(Debug, Default)]
struct Tally {
    paths: usize,
    errors: Vec<Option<f64>>,
    /// Means that are nearly independent of each other.
    samples: Vec<f64>,
    outside: usize,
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
        for (t, mean, covariance) in rows {
            let set = log.constraints.get(t).unwrap_or(model.constraints());
            if !set.contains(mean.as_slice()) {
                tally.outside += 1;
                tally.worst = tally.worst.max(set.violation(mean.as_slice()));
            }
            let known: Vec<usize> = (0..mean.len()).filter(|&i| !truth[(t, i)].is_nan()).collect();
            let error =
                DVector::from_iterator(known.len(), known.iter().map(|&i| truth[(t, i)] - mean[i]));
            let covariance = covariance.select_rows(&known).select_columns(&known);
            tally.errors.push((!known.is_empty()).then(|| error.norm_squared()));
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
        self.worst = self.worst.max(path.worst);
        self.nees += path.nees;
        self.covered += path.covered;
        self.values += path.values;
        self.seconds += path.seconds;
    }

    fn score(mut self) -> Score {
        let (errors, steps) = (self.known_errors(), (self.paths * self.errors.len()) as f64);
        if self.paths == 1 {
            self.samples = errors.chunks(errors.len().div_ceil(20)).map(mean).collect();
        }
        let (n, center) = (self.samples.len() as f64, mean(&self.samples));
        let spread: f64 = self.samples.iter().map(|sample| (sample - center).powi(2)).sum();
        Score {
            mse: mean(&errors),
            standard_error: (n > 1.0).then(|| (spread / (n * (n - 1.0))).sqrt()),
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
    estimators.iter().map(|options| Ok(Tally::of(model, options, log, truth)?.score())).collect()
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
    Ok(totals.into_iter().map(Tally::score).collect())
}
