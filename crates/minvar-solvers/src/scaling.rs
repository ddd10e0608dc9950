//! The scaling of a problem for SCS, which decides how fast it converges.
//!
//! SCS's own scaling treats all rows alike, and then it crawls along a chain of equalities. With
//! those rows heavy, its linear solve meets them almost exactly at each iteration.

use crate::epigraph::Linear;
use minvar_conic::{Cone, SparseMatrix};

const EQUALITY_WEIGHT: f64 = 100.0;
/// The best weight for the other constraints depends on the data, so these are tried in turn.
const INEQUALITY_WEIGHTS: [f64; 5] = [0.5, 0.05, 4.0, 0.005, 30.0];
/// An early iterate can suggest any gain, so it is kept within these.
const GAINS: (f64, f64) = (1e-4, 1e3);

pub(crate) struct Scaling {
    /// For each column of A, and for each row.
    units: Vec<f64>,
    weights: Vec<f64>,
    /// For b, so that the objective's cone has primal and dual parts of one size.
    gain: f64,
}

fn inverse_root(square: f64) -> f64 {
    if square > 0.0 { square.sqrt().recip() } else { 1.0 }
}

impl Scaling {
    pub fn new(linear: &Linear, [_, y, s]: &[Vec<f64>; 3], attempt: usize) -> Self {
        let (m, n) = linear.a.shape();
        let objective = m - linear.cones.last().map_or(0, |cone| cone.size());
        let (mut units, mut weights) = (vec![0.0; n], vec![0.0; m]);
        linear
            .a
            .entries()
            .filter(|entry| entry.0 >= objective)
            .for_each(|(_, j, a)| units[j] += a * a);
        units.iter_mut().for_each(|unit| *unit = inverse_root(*unit));
        linear.a.entries().for_each(|(i, j, a)| weights[i] += (a * units[j]).powi(2));
        let (mut first, inequality) = (0, INEQUALITY_WEIGHTS[attempt % INEQUALITY_WEIGHTS.len()]);
        for &cone in &linear.cones {
            let rows = &mut weights[first..first + cone.size()];
            let largest = rows.iter().copied().fold(0.0, f64::max);
            for row in rows {
                *row = match cone {
                    _ if first == objective => 1.0,
                    Cone::Zero(_) => EQUALITY_WEIGHT * inverse_root(*row),
                    Cone::NonNegative(_) => inequality * inverse_root(*row),
                    _ => inequality * inverse_root(largest),
                };
            }
            first += cone.size();
        }
        let ratio = y[objective] / s[objective];
        Self { units, weights, gain: if ratio > 0.0 { ratio.clamp(GAINS.0, GAINS.1) } else { 1.0 } }
    }

    pub fn problem(&self, linear: &Linear) -> Linear {
        let (Self { units, weights, gain }, (m, n)) = (self, linear.a.shape());
        let entries = linear.a.entries().map(|(i, j, a)| (i, j, weights[i] * a * units[j]));
        Linear {
            c: linear.c.iter().zip(units).map(|(c, unit)| c * unit).collect(),
            a: SparseMatrix::from_entries(m, n, entries.collect()),
            b: linear.b.iter().zip(weights).map(|(b, weight)| b * weight * gain).collect(),
            cones: linear.cones.clone(),
        }
    }

    /// Applies `with` to each entry of x, y and s, and the factor that scales it.
    pub fn convert(&self, [x, y, s]: &mut [Vec<f64>; 3], with: impl Fn(f64, f64) -> f64) {
        x.iter_mut().zip(&self.units).for_each(|(x, unit)| *x = with(*x, self.gain / unit));
        y.iter_mut().zip(&self.weights).for_each(|(y, weight)| *y = with(*y, weight.recip()));
        s.iter_mut().zip(&self.weights).for_each(|(s, weight)| *s = with(*s, self.gain * weight));
    }
}
