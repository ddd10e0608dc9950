//! Coordinates in which a general solver sees numbers near 1, whatever the model's units, however
//! vague its prior, and however far the data are from it. They come from the window's
//! unconstrained filter and smoother. A window that is of ordinary size already gets none, so its
//! program is the paper's own, and stays the same from step to step.

use super::kalman;
use super::trajectory::Trajectory;
use crate::Error;
use crate::arithmetic::{self, View};
use crate::stage::History;
use minvar_kernel::Size;
use minvar_model::internal::{Projector, StageUnits, Units, root};
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// The deviations at which the solvers' absolute tolerances are right as they are.
const ORDINARY: Range<f64> = 3e-3..40.0;
/// The distance, in deviations, from which an offset, a misfit or a vague prior costs a solver too many digits.
const FAR: f64 = 1e3;
/// A deviation below this share of a related size is rounding, or a state that has died away.
const NEGLIGIBLE: f64 = 1e-9;
/// A deviation whose square and inverse square are safely finite.
const LEAST: f64 = 1e-60;

/// The length of each row of a root, and 1 for a state that is known exactly.
pub(crate) fn deviations(root: &DMatrix<f64>) -> DVector<f64> {
    let lengths = root.row_iter().map(|row| row.norm());
    DVector::from_iterator(root.nrows(), lengths.map(|sd| if sd > LEAST { sd } else { 1.0 }))
}

/// A triangular root, with a floor under its diagonal so that it has an inverse.
fn regular(mut root: DMatrix<f64>, fallback: &DVector<f64>) -> DMatrix<f64> {
    for i in 0..root.nrows() {
        let sd = root.row(i).norm();
        root[(i, i)] = if sd > LEAST { root[(i, i)].max(NEGLIGIBLE * sd) } else { fallback[i] };
    }
    root
}

/// Each stage's smoothed mean and deviations, the smoothed covariances, and the window's χ².
fn survey(
    history: &History,
    ages: Range<usize>,
) -> Result<(Vec<StageUnits>, Vec<f64>, f64), Error> {
    let (size, d, mut trajectory) =
        (history.size(), history.size().get(), Trajectory::new(history.shape()));
    let (mut means, mut belief, work) =
        (vec![0.0; ages.len() * d], arithmetic::blank(size), &mut arithmetic::work(size));
    let nis_sum = kalman::window(&mut belief, history, ages.clone(), work)?;
    trajectory.build(history, ages.clone());
    trajectory.states(size, &mut means);
    let covariances = trajectory.covariances();
    belief.assign(history.at(ages.end).posterior);
    let stages = ages.rev().enumerate().map(|(k, age)| {
        let stage = history.at(age);
        belief.predict(stage.motion(), work);
        let predicted = arithmetic::root_of(belief.view());
        for row in stage.rows() {
            belief.correct(row, work);
        }
        let (center, before) =
            (DVector::from_column_slice(&means[k * d..][..d]), deviations(&predicted));
        let scale = DVector::from_fn(d, |i, _| {
            let sd = covariances[(k * d + i) * d + i].sqrt().max(NEGLIGIBLE * center[i].abs());
            if sd > LEAST { sd } else { before[i] }
        });
        let filtered = regular(arithmetic::root_of(belief.view()), &before);
        StageUnits { center, scale, predicted: regular(predicted, &before), filtered }
    });
    let stages = stages.collect();
    Ok((stages, covariances, nis_sum))
}

fn is_ordinary(stages: &[StageUnits]) -> bool {
    stages.iter().all(|stage| {
        let before = deviations(&stage.predicted);
        stage.scale.iter().chain(&before).all(|sd| ORDINARY.contains(sd))
            && before.max() < FAR * stage.filtered.diagonal().min()
            && stage.center.iter().zip(&stage.scale).all(|(x, sd)| x.abs() < FAR * sd)
    })
}

/// For the program of a window's weights. `held` is the closed form's belief.
pub(crate) fn for_weights(
    history: &History,
    nis_sum: f64,
    held: View<'_>,
) -> Result<Option<Units>, Error> {
    let (mut stages, ..) = survey(history, history.ages(0))?;
    let spread = deviations(&arithmetic::root_of(held));
    // Weights that cost one variance move an estimate by √χ² deviations.
    let reach = if nis_sum > 0.0 { nis_sum.sqrt() } else { 1.0 };
    let plain =
        spread.iter().all(|sd| ORDINARY.contains(sd)) && (FAR.recip()..FAR).contains(&reach);
    if plain && is_ordinary(&stages) {
        return Ok(None);
    }
    stages.iter_mut().for_each(|stage| stage.scale = &spread * reach);
    Ok(Some(Units { stages, reach }))
}

/// For the program of a window's trajectory.
pub(crate) fn for_energy(history: &History, ages: Range<usize>) -> Result<Option<Units>, Error> {
    let (d, (mut stages, covariances, nis_sum)) =
        (history.size().get(), survey(history, ages.clone())?);
    let (mut reach, mut shift) = (nis_sum.sqrt().max(1.0), DVector::zeros(d));
    let (mut projector, mut thin) = (Projector::default(), Vec::new());
    // Each stage is moved into its set alone, which takes less than moving them all.
    for ((stage, age), covariance) in stages.iter().zip(ages.rev()).zip(covariances.chunks(d * d)) {
        let root = root(&DMatrix::from_column_slice(d, d, covariance)).resize_horizontally(d, 0.0);
        let (set, mut x) = (&history.at(age).header.set, stage.center.clone());
        if projector.project(set.region(), x.as_mut_slice(), Some(root.as_slice())) == Ok(true) {
            reach = projector.step().iter().fold(reach, |most, step| most.max(step.abs()));
            shift = shift.sup(&(x - &stage.center).abs());
        }
        // Each state's deviation if the others were known.
        let alone = |inverse: DMatrix<f64>| deviations(&inverse.transpose()).map(f64::recip);
        thin.push(root.try_inverse().map_or(stage.scale.clone(), alone));
    }
    // The energy is the square of the reach.
    if reach * reach < FAR * stages.len() as f64 && is_ordinary(&stages) {
        return Ok(None);
    }
    for (stage, thin) in stages.iter_mut().zip(thin) {
        let spread = if shift.amax() > 0.0 { &thin } else { &stage.scale };
        stage.scale = (spread * reach).sup(&shift).sup(&(stage.center.abs() * NEGLIGIBLE));
    }
    Ok(Some(Units { stages, reach }))
}
