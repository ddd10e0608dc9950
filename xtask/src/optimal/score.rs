//! An estimator's errors over many paths of a plant, beside the particle filter's.

use super::plant::Plant;
use anyhow::Result;
use minvar::Options;
use minvar::nalgebra::{DMatrix, DVector, RowDVector};
use rayon::prelude::*;

/// Enough for a standard error under 0.03 in `saturating`'s ratio on every plant.
pub const PATHS: usize = 200;
const NORMAL_95: f64 = 1.96;

pub struct Score {
    /// The mean squared error, as paths × states.
    pub errors: DMatrix<f64>,
    /// For each state, the share of true values within 1.96 deviations, and within the interval.
    pub coverage: [RowDVector<f64>; 2],
}

/// The mean squared error of each state.
pub fn errors(means: &DMatrix<f64>, truth: &DMatrix<f64>) -> RowDVector<f64> {
    (means - truth).map(|error| error * error).row_mean()
}

impl Score {
    pub fn new(plant: &Plant, options: &Options) -> Result<Self> {
        let on_path = |number: u64| -> Result<[RowDVector<f64>; 3]> {
            let (log, truth) = plant.path(number)?;
            let found = options.clone().interval(0.95).build(&plant.model)?.run(&log)?;
            let share = |covers: &dyn Fn(usize, usize, f64) -> Option<bool>| {
                truth
                    .map_with_location(|t, i, x| f64::from(covers(t, i, x) == Some(true)))
                    .row_mean()
            };
            Ok([
                errors(&found.means(), &truth),
                share(&|t, i, x| {
                    let deviation = found.covariance(t)?[(i, i)].sqrt();
                    Some((x - found.mean(t)?[i]).abs() <= NORMAL_95 * deviation)
                }),
                share(&|t, i, x| Some((found.lower(t)?[i]..=found.upper(t)?[i]).contains(&x))),
            ])
        };
        let paths: Vec<_> =
            (0..PATHS as u64).into_par_iter().map(on_path).collect::<Result<_>>()?;
        let part =
            |k: usize| DMatrix::from_rows(&Vec::from_iter(paths.iter().map(|p| p[k].clone())));
        Ok(Self { errors: part(0), coverage: [1, 2].map(|k| part(k).row_mean()) })
    }

    /// The state with the largest mean squared error over the best possible one, and that ratio.
    pub fn worst(&self, best: &RowDVector<f64>) -> (usize, f64) {
        let ratios = self.errors.row_mean().component_div(best);
        ratios.map(|ratio| if ratio.is_nan() { f64::INFINITY } else { ratio }).transpose().argmax()
    }

    /// That ratio with its standard error, given the best errors on each of the same paths.
    pub fn ratio(&self, best: &DMatrix<f64>) -> (f64, f64) {
        let (state, ratio) = self.worst(&best.row_mean());
        let residuals: DVector<f64> = self.errors.column(state) - best.column(state) * ratio;
        (ratio, (residuals.variance() / (PATHS - 1) as f64).sqrt() / best.column(state).mean())
    }
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}
