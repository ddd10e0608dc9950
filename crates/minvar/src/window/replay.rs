//! The window's Kalman filter as a linear map, which links innovations and weights.
//!
//! With e the measurements less their prediction from the arrival, and H its covariance, the
//! filter's normalised innovations are `ε = H^{-1/2} e`. Any weights give the estimate
//! `x* + Φᵀ ε` and the covariance `P* + Φᵀ Φ`, for some *correction* Φ with a row for each
//! scalar measurement and a column for each state.

use super::kalman;
use crate::arithmetic::{self, Owned, View, with_size};
use crate::stage::Decorrelation;
use crate::stage::{History, Stage};
use crate::{ConstraintSet, Error, Estimate, Status};
use minvar_kernel::dense::{axpy, dot, transposed_product};
use minvar_kernel::{Dynamic, STACK, Size, Surprise, unrolled};
use nalgebra::{DMatrix, DVector};

/// The weights behind the last committed estimate, if that is the nearest point to the
/// unconstrained one.
pub(crate) fn weights(history: &History, last: &Estimate) -> Result<Vec<DMatrix<f64>>, Error> {
    let replay = Replay::new(history, 1)?;
    Ok(replay.weights(&replay.correction_to(last)))
}

pub(crate) struct Replay<'a> {
    pub size: Dynamic,
    /// That of the newest stage.
    pub step: u64,
    /// Oldest first.
    pub stages: Vec<Stage<'a>>,
    pub arrival: View<'a>,
    /// The unconstrained answer.
    pub belief: Owned,
    /// χ².
    pub nis_sum: f64,
    /// ε.
    pub innovations: Vec<f64>,
    /// For each scalar measurement, its gain and the reciprocal of its innovation's deviation.
    gains: Vec<f64>,
    scales: Vec<f64>,
}

impl<'a> Replay<'a> {
    /// Filters the window that ends at this age.
    pub fn new(history: &'a History, newest: usize) -> Result<Self, Error> {
        let (size, ages) = (history.size(), history.ages(newest));
        let (mut gains, mut scales, mut innovations) = (Vec::new(), Vec::new(), Vec::new());
        let see = &mut |residual: Surprise<f64>, gain: &[f64]| {
            gains.extend_from_slice(gain);
            scales.push(residual.precision.sqrt());
            innovations.push(residual.innovation * residual.precision.sqrt());
        };
        let (mut belief, work) = (arithmetic::blank(size), &mut arithmetic::work(size));
        let nis_sum = kalman::watch(&mut belief, history, ages.clone(), work, Some(see))?;
        if belief.numbers().iter().any(|x| !x.is_finite()) {
            return Err(Error::Overflow { step: history.steps() });
        }
        let (step, arrival) = (history.step_of(newest), history.at(ages.end).posterior);
        let stages = ages.rev().map(|age| history.at(age)).collect();
        Ok(Self { size, step, stages, arrival, belief, nis_sum, innovations, gains, scales })
    }

    /// The newest stage's set.
    pub fn set(&self) -> &'a ConstraintSet {
        &self.stages[self.stages.len() - 1].header.set
    }

    /// `x* + Φᵀ ε` and `P* + Φᵀ Φ`.
    pub fn corrected(&self, correction: &DMatrix<f64>) -> Owned {
        let mut belief = self.belief.clone();
        let (mean, mut covariance) = belief.parts_mut();
        axpy(
            mean,
            1.0,
            correction.tr_mul(&DVector::from_column_slice(&self.innovations)).as_slice(),
        );
        for row in correction.transpose().as_mut_slice().chunks_exact_mut(self.size.get()) {
            if row.iter().any(|entry| *entry != 0.0) {
                covariance.add_outer(1.0, row);
            }
        }
        belief
    }

    /// `series ← H^{-1/2} series`.
    pub fn whiten(&self, series: &mut [f64]) {
        with_size!(self.size, size => self.whiten_sized(size, series));
    }

    fn whiten_sized(&self, size: impl Size, series: &mut [f64]) {
        let (d, mut stack, mut work) = (size.get(), [0.0; STACK], vec![0.0; 2 * size.get()]);
        let (x, next) = size.scratch(&mut stack, &mut work)[..2 * d].split_at_mut(d);
        let mut k = 0;
        for stage in &self.stages {
            unrolled!(size, i => next[i] = dot(x, &stage.header.dynamics.transition[i * d..]));
            x.copy_from_slice(next);
            for row in stage.rows() {
                let innovation = series[k] - dot(x, row.c);
                axpy(x, innovation, &self.gains[k * d..]);
                series[k] = innovation * self.scales[k];
                k += 1;
            }
        }
    }

    /// Turns a correction into each scalar measurement's coefficient in the estimate. With
    /// `whole` those of the unconstrained estimate are included. This is the filter's adjoint.
    pub fn coefficients(&self, correction: &DMatrix<f64>, whole: bool) -> DMatrix<f64> {
        with_size!(self.size, size => self.coefficients_sized(size, correction.clone(), whole))
    }

    fn coefficients_sized(
        &self,
        size: impl Size,
        mut out: DMatrix<f64>,
        whole: bool,
    ) -> DMatrix<f64> {
        let (d, mut stack, mut work) = (size.get(), [0.0; STACK], vec![0.0; 2 * size.get()]);
        let (z, next) = size.scratch(&mut stack, &mut work)[..2 * d].split_at_mut(d);
        for (state, mut column) in out.column_iter_mut().enumerate() {
            unrolled!(size, i => z[i] = f64::from(whole && i == state));
            let mut k = self.scales.len();
            for stage in self.stages.iter().rev() {
                for row in stage.rows().rev() {
                    k -= 1;
                    column[k] = column[k] * self.scales[k] + dot(z, &self.gains[k * d..]);
                    axpy(z, -column[k], row.c);
                }
                transposed_product(size, next, &stage.header.dynamics.transition, z);
                z.copy_from_slice(next);
            }
        }
        out
    }

    /// The least correction that leads to this estimate: `ε δᵀ / χ²`.
    fn correction_to(&self, estimate: &Estimate) -> DMatrix<f64> {
        let shift = &estimate.mean - DVector::from_column_slice(self.belief.mean());
        let moved = estimate.status != Status::Ok && self.nis_sum > 0.0;
        let scale = if moved { 1.0 / self.nis_sum } else { 0.0 };
        DVector::from_column_slice(&self.innovations) * shift.transpose() * scale
    }

    /// The paper's α, newest first.
    pub fn weights(&self, correction: &DMatrix<f64>) -> Vec<DMatrix<f64>> {
        let coefficients = self.coefficients(correction, true);
        let (mut rows, mut decorrelation) = (coefficients.row_iter(), Decorrelation::default());
        let mut weights = Vec::new();
        for stage in &self.stages {
            let mut alpha = DMatrix::zeros(stage.measured.len(), self.size.get());
            let mixes = decorrelation.rows(&stage.header.sensors.system, stage.measured);
            for (mixed, row) in mixes.zip(&mut rows) {
                alpha -= DVector::from_column_slice(mixed.mix) * row;
            }
            weights.push(alpha);
        }
        weights.reverse();
        weights
    }
}
