//! Explicit steps: the classical one, and that of Dormand and Prince (1980) with its error.

use super::{Integrator, Leg};
use crate::evaluator::{Context, Evaluator, Fault};
use minvar_kernel::dense::{axpy, product};
use minvar_kernel::{Dynamic, Size, unrolled, with_size};

/// Each stage after the first: its share of the step, and its weights. The last is the result.
pub const STAGES: [(f64, &[f64]); 6] = [
    (0.2, &[0.2]),
    (0.3, &[3.0 / 40.0, 9.0 / 40.0]),
    (0.8, &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0]),
    (8.0 / 9.0, &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0]),
    (1.0, &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0]),
    (1.0, &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0]),
];
/// The result's weights less those of the fourth-order one.
pub const ERROR: [f64; 7] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339200.0,
    22.0 / 525.0,
    -1.0 / 40.0,
];

/// Writes a path's rate, and the Jacobian there.
#[inline]
fn rate(
    size: Dynamic,
    rates: &mut Evaluator,
    jacobian: &mut [f64],
    at: &Context<'_>,
    noise: &[f64],
    path: &[f64],
    out: &mut [f64],
) -> Result<(), Fault> {
    let ((x, matrices), (value, out)) = (path.split_at(size.get()), out.split_at_mut(size.get()));
    rates.tangent(x, at, value, jacobian)?;
    with_size!(size, size => matrix_rates(size, jacobian, noise, matrices, out));
    Ok(())
}

#[inline(never)]
fn matrix_rates(
    size: impl Size,
    jacobian: &[f64],
    noise: &[f64],
    matrices: &[f64],
    out: &mut [f64],
) {
    let d = size.get();
    let (noise, (transition, spread)) = (&noise[..d * d], out[..2 * d * d].split_at_mut(d * d));
    product(size, transition, jacobian, matrices);
    product(size, spread, jacobian, &matrices[d * d..]);
    unrolled!(size, i => for j in 0..=i {
        let sum = spread[i * d + j] + spread[j * d + i] + noise[i * d + j];
        (spread[i * d + j], spread[j * d + i]) = (sum, sum);
    });
}

/// Adds a weighted sum of stages.
fn add_stages(out: &mut [f64], step: f64, weights: &[f64], stages: &[f64]) {
    for (weight, stage) in weights.iter().zip(stages.chunks_exact(out.len())) {
        if *weight != 0.0 {
            axpy(out, step * weight, stage);
        }
    }
}

impl Integrator {
    pub(super) fn first_stage(
        &mut self,
        rates: &mut Evaluator,
        leg: &Leg<'_>,
        time: f64,
    ) -> Result<(), Fault> {
        rate(
            self.size,
            rates,
            &mut self.jacobian,
            &leg.after(time),
            leg.noise,
            &self.path,
            &mut self.stages,
        )
    }

    pub(super) fn fixed_steps(
        &mut self,
        rates: &mut Evaluator,
        leg: &Leg<'_>,
        count: u32,
    ) -> Result<(), Fault> {
        let (n, step) = (self.path.len(), leg.length / f64::from(count));
        for time in (0..count).map(|k| f64::from(k) * step) {
            self.first_stage(rates, leg, time)?;
            for (k, reach) in [0.5 * step, 0.5 * step, step].into_iter().enumerate() {
                let (last, next) = self.stages[k * n..].split_at_mut(n);
                for ((trial, start), slope) in self.trial.iter_mut().zip(&self.path).zip(&*last) {
                    *trial = start + reach * slope;
                }
                rate(
                    self.size,
                    rates,
                    &mut self.jacobian,
                    &leg.after(time + reach),
                    leg.noise,
                    &self.trial,
                    next,
                )?;
            }
            let ([a, b, c, e], path) =
                ([0, 1, 2, 3].map(|k| &self.stages[k * n..][..n]), &mut self.path[..n]);
            (0..n).for_each(|i| path[i] += step / 6.0 * (a[i] + 2.0 * (b[i] + c[i]) + e[i]));
        }
        Ok(())
    }

    /// The first stage must be there. The last is the first of the step after.
    pub(super) fn try_explicit(
        &mut self,
        rates: &mut Evaluator,
        leg: &Leg<'_>,
        time: f64,
        step: f64,
    ) -> Result<(), Fault> {
        for (share, weights) in STAGES {
            let (earlier, next) = self.stages.split_at_mut(weights.len() * self.path.len());
            self.trial.copy_from_slice(&self.path);
            add_stages(&mut self.trial, step, weights, earlier);
            rate(
                self.size,
                rates,
                &mut self.jacobian,
                &leg.after(time + share * step),
                leg.noise,
                &self.trial,
                next,
            )?;
        }
        self.error.fill(0.0);
        add_stages(&mut self.error, step, &ERROR, &self.stages);
        Ok(())
    }
}
