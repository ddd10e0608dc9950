//! A convex set in the form that projections and estimators work on.

use nalgebra::{DMatrix, DVector};

/// A point meets a constraint if it is outside by less than this share of the constraint's terms:
/// far more than rounding, and about a solver's tolerance.
const MET: f64 = 1e-9;

/// The rounds of [cuts](Ball::cut) after which a ball that is still broken counts as stalled.
pub const MAX_CUTS: usize = 300;

/// The points that lie in all its halfspaces and balls.
#[derive(Debug, Clone, PartialEq)]
pub struct Region {
    pub(crate) lower: DVector<f64>,
    pub(crate) upper: DVector<f64>,
    /// The finite bounds, and then the other linear constraints. An equality is two of these.
    pub(crate) halfspaces: Vec<Halfspace>,
    pub(crate) balls: Vec<Ball>,
    pub(crate) only_bounds: bool,
}

/// The constraint `|matrix · x − center| ≤ radius`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Ball {
    /// Picks or mixes the states that the ball limits.
    pub matrix: DMatrix<f64>,
    /// One entry per row of the matrix.
    pub center: DVector<f64>,
    /// Positive.
    pub radius: f64,
}

impl Ball {
    /// By how much `x` is outside, and how much of that could be rounding.
    pub(crate) fn excess(&self, x: &[f64]) -> (f64, f64) {
        let (mut square, mut size) = (0.0, 0.0);
        for (row, center) in self.matrix.row_iter().zip(&self.center) {
            let terms = row.iter().zip(x).map(|(a, x)| a * x);
            square += (terms.clone().sum::<f64>() - center).powi(2);
            size += terms.map(f64::abs).sum::<f64>().powi(2);
        }
        (square.sqrt() - self.radius, Halfspace::ROUNDING * (self.radius + size.sqrt()))
    }

    /// The halfspace that holds the ball and touches it toward `x`, unless `x` is inside.
    #[doc(hidden)]
    pub fn cut(&self, x: &[f64]) -> Option<Halfspace> {
        let unit = self.offset(x).try_normalize(0.0).filter(|_| !is_met(self.excess(x)))?;
        let normal = self.matrix.tr_mul(&unit);
        Some(Halfspace::new(
            normal.iter().copied().enumerate(),
            self.radius + unit.dot(&self.center),
        ))
    }

    pub(crate) fn offset(&self, x: &[f64]) -> DVector<f64> {
        &self.matrix * DVector::from_column_slice(x) - &self.center
    }
}

/// `Σ coefficient · x[index] ≤ bound`, with a normal of length 1 (or 0).
#[derive(Debug, Clone, PartialEq)]
pub struct Halfspace {
    /// Each index with its coefficient.
    pub terms: Vec<(usize, f64)>,
    /// The right-hand side.
    pub bound: f64,
}

impl Halfspace {
    /// Relative size of a violation that is only rounding.
    pub const ROUNDING: f64 = 1e-13;

    pub(crate) fn new(terms: impl IntoIterator<Item = (usize, f64)>, bound: f64) -> Self {
        let mut terms: Vec<(usize, f64)> = terms.into_iter().filter(|term| term.1 != 0.0).collect();
        let length = terms.iter().fold(0.0, |length: f64, term| length.hypot(term.1));
        terms.iter_mut().for_each(|term| term.1 /= length);
        Self { bound: if terms.is_empty() { bound } else { bound / length }, terms }
    }

    /// By how much `x` violates the constraint, and how much of that could be rounding.
    #[inline]
    pub fn excess(&self, x: &[f64]) -> (f64, f64) {
        let (mut sum, mut size) = (-self.bound, self.bound.abs());
        for &(index, coefficient) in &self.terms {
            sum += coefficient * x[index];
            size += (coefficient * x[index]).abs();
        }
        (sum, Self::ROUNDING * size)
    }
}

/// Whether an excess is within [`MET`] of the size of its constraint's terms.
pub(crate) fn is_met((excess, rounding): (f64, f64)) -> bool {
    excess <= MET / Halfspace::ROUNDING * rounding
}
