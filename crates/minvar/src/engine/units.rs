//! Coordinates in which a general solver sees numbers near 1, whatever the model's units, however
//! vague its prior, and however far the data are from it. They come from the window's
//! unconstrained filter and smoother. A window that is of ordinary size already gets none, so its
//! program is the paper's own, and stays the same from step to step.

use super::kalman;
use super::trajectory::Trajectory;
use crate::Error;
use crate::history::History;
use crate::kernel::{Dynamic, Size, belief, factor, heap_len};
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
pub(super) fn deviations(root: &DMatrix<f64>) -> DVector<f64> {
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

/// Each stage's smoothed mean and deviations, the smoothed covariances, and the window's ν.
fn survey(
    size: Dynamic,
    history: &History,
    ages: Range<usize>,
) -> Result<(Vec<StageUnits>, Vec<f64>, f64), Error> {
    let (d, mut trajectory) = (size.get(), Trajectory::default());
    let (mut means, mut heap) = (vec![0.0; ages.len() * d], vec![0.0; heap_len(d)]);
    let mut belief = vec![0.0; belief::len(d)];
    let evidence = kalman::window(size, history, ages.clone(), &mut belief, &mut heap)?;
    trajectory.build(size, history, ages.clone());
    trajectory.states(size, &[], &mut means);
    let covariances = trajectory.covariances(size);
    belief.copy_from_slice(history.stage(size, ages.end).posterior);
    let stages = ages.rev().enumerate().map(|(k, age)| {
        let stage = history.stage(size, age);
        belief::predict(size, &mut belief, stage.motion(), &mut heap);
        let predicted = factor::root_matrix(size, &belief[d..]);
        for row in stage.rows(size) {
            belief::correct(size, &mut belief, (row.c, 0), (row.y, row.noise), &mut heap);
        }
        let (center, before) =
            (DVector::from_column_slice(&means[k * d..][..d]), deviations(&predicted));
        let scale = DVector::from_fn(d, |i, _| {
            let sd = covariances[(k * d + i) * d + i].sqrt().max(NEGLIGIBLE * center[i].abs());
            if sd > LEAST { sd } else { before[i] }
        });
        let filtered = regular(factor::root_matrix(size, &belief[d..]), &before);
        StageUnits { center, scale, predicted: regular(predicted, &before), filtered }
    });
    let stages = stages.collect();
    Ok((stages, covariances, evidence))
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
pub(super) fn for_weights(
    size: Dynamic,
    history: &History,
    evidence: f64,
    held: &[f64],
) -> Result<Option<Units>, Error> {
    let (mut stages, ..) = survey(size, history, history.ages(0))?;
    let spread = deviations(&factor::root_matrix(size, &held[size.get()..]));
    // Weights that cost one variance move an estimate by √ν deviations.
    let reach = if evidence > 0.0 { evidence.sqrt() } else { 1.0 };
    let plain =
        spread.iter().all(|sd| ORDINARY.contains(sd)) && (FAR.recip()..FAR).contains(&reach);
    if plain && is_ordinary(&stages) {
        return Ok(None);
    }
    stages.iter_mut().for_each(|stage| stage.scale = &spread * reach);
    Ok(Some(Units { stages, reach }))
}

/// For the program of a window's trajectory.
pub(super) fn for_energy(
    size: Dynamic,
    history: &History,
    ages: Range<usize>,
) -> Result<Option<Units>, Error> {
    let (d, (mut stages, covariances, evidence)) =
        (size.get(), survey(size, history, ages.clone())?);
    let (mut reach, mut shift) = (evidence.sqrt().max(1.0), DVector::zeros(d));
    let (mut projector, mut thin) = (Projector::default(), Vec::new());
    // Each stage is moved into its set alone, which takes less than moving them all.
    for ((stage, age), covariance) in stages.iter().zip(ages.rev()).zip(covariances.chunks(d * d)) {
        let root = root(&DMatrix::from_column_slice(d, d, covariance)).resize_horizontally(d, 0.0);
        let (set, mut x) = (&history.stage(size, age).header.set, stage.center.clone());
        if projector.project(set, x.as_mut_slice(), Some(root.as_slice())) == Ok(true) {
            reach = projector.solver.point().iter().fold(reach, |most, step| most.max(step.abs()));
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
