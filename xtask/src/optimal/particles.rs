//! A bootstrap particle filter for `x ← the point of the set nearest to A x + B u + w`. With
//! enough particles its mean is the best possible estimate.

use super::plant::Plant;
use anyhow::{Context, Result};
use minvar::formulation::model::Ball;
use minvar::formulation::model::internal::Projector;
use minvar::nalgebra::{DMatrix, DVector};
use minvar::{ConstraintSet, Log};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// A vague prior wastes most of its draws on the first reading, so it gets this many times more.
const AT_FIRST: usize = 10;

/// The posterior's means and deviations, each as rows × states.
pub fn filter(plant: &Plant, log: &Log, count: usize, seed: u64) -> Result<[DMatrix<f64>; 2]> {
    let (system, set) = (plant.model.system(), plant.model.constraints());
    let (d, rng) = (system.states(), &mut ChaCha8Rng::seed_from_u64(seed));
    let whiten = system.measurement_noise().clone().cholesky().and_then(|r| r.l().try_inverse());
    let whiten = whiten.context("the particle filter needs a positive definite R")?;
    // Particles are rows, so that each state's values lie together.
    let (mut cloud, mut x) = (DMatrix::zeros(AT_FIRST * count, d), DVector::zeros(d));
    for k in 0..cloud.nrows() {
        plant.draw_start(rng, &mut x)?;
        cloud.row_mut(k).tr_copy_from(&x);
    }
    let (mut weights, mut projector) = (DVector::repeat(cloud.nrows(), 1.0), Projector::default());
    let [mut means, mut deviations] = [(); 2].map(|()| DMatrix::zeros(log.len(), d));
    let round = round_ball(set);
    for t in 0..log.len() {
        let [y, u] = [log.output(t), log.input(t)]
            .map(|row| DVector::from_column_slice(row.unwrap_or_default()));
        let target = &whiten * (y - system.feedthrough() * &u - system.output_offset());
        let (seen, mut misfit) =
            (&cloud * (&whiten * system.observation()).transpose(), weights.map(|_| 0.0));
        for (column, target) in seen.column_iter().zip(&target) {
            misfit.zip_apply(&column, |sum, seen| *sum += (seen - target).powi(2));
        }
        let least = misfit.min();
        weights.zip_apply(&misfit, |weight, misfit| *weight *= (0.5 * (least - misfit)).exp());
        weights /= weights.sum();
        for (i, column) in cloud.column_iter().enumerate() {
            let mean = column.dot(&weights);
            let variance: f64 =
                column.iter().zip(&weights).map(|(x, w)| w * (x - mean).powi(2)).sum();
            (means[(t, i)], deviations[(t, i)]) = (mean, variance.sqrt());
        }
        // Resampling loses variety, so it waits until half the particles' worth is gone.
        if cloud.nrows() > count || weights.norm_squared() * count as f64 > 2.0 {
            cloud = cloud.select_rows(&systematic(weights.as_slice(), count, rng.random()));
            weights = DVector::repeat(count, 1.0);
        }
        let (root, drive) =
            (system.process_noise_root(), system.input() * u + system.state_offset());
        let noise = DMatrix::<f64>::from_fn(count, root.ncols(), |_, _| rng.sample(StandardNormal));
        cloud = cloud * system.transition().transpose() + noise * root.transpose();
        let (numbers, x) = (cloud.as_mut_slice(), x.as_mut_slice());
        for k in 0..count {
            (0..d).for_each(|i| x[i] = numbers[i * count + k] + drive[i]);
            match round {
                Some(ball) => onto(ball, x),
                None => {
                    _ = projector
                        .project(set.region(), x, None)
                        .ok()
                        .context("a particle has no nearest point")?
                }
            }
            (0..d).for_each(|i| numbers[i * count + k] = x[i]);
        }
    }
    Ok([means, deviations])
}

/// The set's only constraint, if that is a ball with orthonormal rows.
fn round_ball(set: &ConstraintSet) -> Option<&Ball> {
    let ([ball], []) = (set.balls(), set.halfspaces()) else { return None };
    (&ball.matrix * ball.matrix.transpose()).is_identity(0.0).then_some(ball)
}

/// The nearest point of a round ball lies along its radius. That is far faster than a search.
fn onto(ball: &Ball, x: &mut [f64]) {
    let offset = |k: usize, x: &[f64]| {
        ball.matrix.row(k).iter().zip(x).map(|(a, x)| a * x).sum::<f64>() - ball.center[k]
    };
    let distance = (0..ball.center.len()).map(|k| offset(k, x).powi(2)).sum::<f64>().sqrt();
    for k in (0..ball.center.len()).filter(|_| distance > ball.radius) {
        let shift = offset(k, x) * (1.0 - ball.radius / distance);
        x.iter_mut().zip(&ball.matrix.row(k)).for_each(|(x, a)| *x -= shift * a);
    }
}

/// The particles at evenly spaced quantiles of the weights, from an offset in 0..1.
fn systematic(weights: &[f64], count: usize, offset: f64) -> Vec<usize> {
    let (mut at, mut reached) = (0, weights[0]);
    let pick = |k: usize| {
        while reached < (k as f64 + offset) / count as f64 && at + 1 < weights.len() {
            at += 1;
            reached += weights[at];
        }
        at
    };
    (0..count).map(pick).collect()
}
