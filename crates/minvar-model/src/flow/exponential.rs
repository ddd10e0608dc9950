//! Steps for stiff systems. The rates are replaced by their tangents at evenly spaced nodes, each of
//! which holds for half a spacing either way and is solved exactly. The results for one to five
//! spacings are extrapolated to none.
//!
//! An implicit method would need systems of the order d² for S, and this needs only products.

use super::{Integrator, Leg};
use crate::discretize::Integrals;
use crate::evaluator::{Context, Evaluator, Fault};
use minvar_kernel::dense::{axpy, dot, product};
use minvar_kernel::{Dynamic, Size};
use nalgebra::DMatrix;

/// Lagrange's weights at zero for the spacings 1, ½, …, and the same without the first.
pub const WEIGHTS: [(f64, f64); 5] = [
    (1.0 / 24.0, 0.0),
    (-8.0 / 3.0, -4.0 / 3.0),
    (81.0 / 4.0, 13.5),
    (-128.0 / 3.0, -32.0),
    (625.0 / 24.0, 125.0 / 6.0),
];

/// A tangent of the rates, and its exact step. Matrices are stored by rows.
#[derive(Debug, Clone)]
pub(super) struct Frozen {
    size: Dynamic,
    point: Vec<f64>,
    value: Vec<f64>,
    jacobian: Vec<f64>,
    /// The J, Q and step that the integrals are for, which an affine system repeats.
    solved: ([DMatrix<f64>; 2], f64),
    integrals: Integrals,
    /// `exp(J h) − I`.
    change: Vec<f64>,
    work: Vec<f64>,
}

impl Frozen {
    pub fn new(d: usize) -> Self {
        let [point, value, jacobian, change, work] =
            [d, d, d * d, d * d, d * d].map(|length| vec![0.0; length]);
        let solved = ([(); 2].map(|()| DMatrix::zeros(d, d)), f64::NAN);
        Self {
            size: Dynamic::new(d),
            point,
            value,
            jacobian,
            solved,
            integrals: Integrals::new(d),
            change,
            work,
        }
    }

    /// Takes the tangent at its point, and solves it for this step.
    fn freeze(
        &mut self,
        rates: &mut Evaluator,
        at: &Context<'_>,
        noise: &[f64],
        step: f64,
    ) -> Result<(), Fault> {
        rates.tangent(&self.point, at, &mut self.value, &mut self.jacobian)?;
        let (d, ([a, q], solved)) = (self.size.get(), &mut self.solved);
        let same = |i: usize| (0..d).all(|j| a.as_slice()[j * d + i] == self.jacobian[i * d + j]);
        if *solved != step || q.as_slice() != noise || !(0..d).all(same) {
            a.copy_from_slice(&self.jacobian);
            a.transpose_mut();
            q.copy_from_slice(noise);
            *solved = f64::NAN;
            if !self.integrals.solve(a, q, step) {
                return Err(Fault::Diverged);
            }
            *solved = step;
            self.change.copy_from_slice(self.integrals.change.as_slice());
            transpose(d, &mut self.change);
        }
        Ok(())
    }

    /// Moves a state by one step.
    fn carry(&mut self, x: &mut [f64]) {
        let d = x.len();
        axpy(x, -1.0, &self.point);
        (0..d).for_each(|i| self.work[i] = self.value[i] + dot(x, &self.jacobian[i * d..]));
        (0..d).for_each(|j| axpy(x, self.work[j], &self.integrals.hold.as_slice()[j * d..]));
        axpy(x, 1.0, &self.point);
    }

    /// Moves a whole path by one step.
    fn advance(&mut self, path: &mut [f64]) {
        let d = self.size.get();
        let (x, rest) = path.split_at_mut(d);
        let (transition, spread) = rest.split_at_mut(d * d);
        self.carry(x);
        self.multiply(transition);
        self.multiply(spread);
        transpose(d, spread);
        self.multiply(spread);
        axpy(spread, 1.0, self.integrals.noise.as_slice());
    }

    /// `matrix ← exp(J h) · matrix`.
    fn multiply(&mut self, matrix: &mut [f64]) {
        product(self.size, &mut self.work, &self.change, matrix);
        axpy(matrix, 1.0, &self.work);
    }
}

fn transpose(d: usize, matrix: &mut [f64]) {
    (0..d).for_each(|i| (0..i).for_each(|j| matrix.swap(i * d + j, j * d + i)));
}

impl Integrator {
    /// For affine rates, from the start of a leg.
    pub(super) fn exact_step(&mut self, rates: &mut Evaluator, leg: &Leg<'_>) -> Result<(), Fault> {
        let (d, frozen) = (self.size.get(), &mut self.frozen);
        frozen.point.copy_from_slice(leg.x);
        frozen.freeze(rates, &leg.at, leg.noise, leg.length)?;
        frozen.carry(&mut self.path[..d]);
        axpy(&mut self.path[d..d + d * d], 1.0, &frozen.change);
        self.path[d + d * d..].copy_from_slice(frozen.integrals.noise.as_slice());
        Ok(())
    }

    /// For a step that is taken whatever its error. Unlike an extrapolation, it cannot be far off.
    pub(super) fn frozen_step(
        &mut self,
        rates: &mut Evaluator,
        leg: &Leg<'_>,
        time: f64,
        step: f64,
    ) -> Result<(), Fault> {
        self.frozen.point.copy_from_slice(&self.path[..self.size.get()]);
        self.frozen.freeze(rates, &leg.after(time), leg.noise, step)?;
        self.trial.copy_from_slice(&self.path);
        self.frozen.advance(&mut self.trial);
        self.error.fill(0.0);
        Ok(())
    }

    pub(super) fn try_exponential(
        &mut self,
        rates: &mut Evaluator,
        leg: &Leg<'_>,
        time: f64,
        step: f64,
    ) -> Result<(), Fault> {
        let (d, frozen) = (self.size.get(), &mut self.frozen);
        let (path, next) = self.stages.split_at_mut(self.path.len());
        self.trial.copy_from_slice(&self.path);
        self.error.fill(0.0);
        for (spacings, (weight, lower)) in (1..).zip(WEIGHTS) {
            let spacing = step / f64::from(spacings);
            path.copy_from_slice(&self.path);
            next[..d].copy_from_slice(&path[..d]);
            for node in 0..=spacings {
                frozen.point.copy_from_slice(&next[..d]);
                frozen.freeze(
                    rates,
                    &leg.after(time + f64::from(node) * spacing),
                    leg.noise,
                    0.5 * spacing,
                )?;
                if node > 0 {
                    frozen.advance(path);
                }
                if node < spacings {
                    frozen.advance(path);
                    next[..d].copy_from_slice(&path[..d]);
                    frozen.carry(&mut next[..d]);
                }
            }
            axpy(path, -1.0, &self.path);
            axpy(&mut self.trial, weight, path);
            axpy(&mut self.error, weight - lower, path);
        }
        Ok(())
    }
}
