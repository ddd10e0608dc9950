//! The mean and variance of a standard normal that is cut to an interval.

use std::f64::consts::{FRAC_1_SQRT_2, PI};
use std::sync::LazyLock;

const NODES: usize = 32;
/// The density's exponent falls this far over the range that is integrated.
const DEPTH: f64 = 40.0;

/// Gauss-Legendre nodes and weights on [0, 1], by Newton's method on the Legendre polynomial.
static RULE: LazyLock<[(f64, f64); NODES]> = LazyLock::new(|| {
    let n = NODES as f64;
    std::array::from_fn(|i| {
        let (mut x, mut slope) = ((PI * (i as f64 + 0.75) / (n + 0.5)).cos(), 0.0);
        for _ in 0..6 {
            let (value, before) = (1..=NODES)
                .map(|k| k as f64)
                .fold((1.0, 0.0), |(p, q), k| (((2.0 * k - 1.0) * x * p - (k - 1.0) * q) / k, p));
            slope = n * (x * value - before) / (x * x - 1.0);
            x -= value / slope;
        }
        (0.5 * (1.0 + x), 1.0 / ((1.0 - x * x) * slope * slope))
    })
});

/// For `lower < upper`, either of which may be infinite.
pub(super) fn truncated(lower: f64, upper: f64) -> (f64, f64) {
    if lower + upper < 0.0 {
        let (mean, variance) = truncated(-upper, -lower);
        return (-mean, variance);
    }
    if lower < -9.0 {
        return (0.0, 1.0);
    }
    if lower < 3.0 && upper - lower > 1.0 {
        let density = |x: f64| (-0.5 * x * x).exp() / (2.0 * PI).sqrt();
        let upper = upper.min(40.0);
        let mass = 0.5 * (libm::erfc(lower * FRAC_1_SQRT_2) - libm::erfc(upper * FRAC_1_SQRT_2));
        let mean = (density(lower) - density(upper)) / mass;
        return (
            mean,
            1.0 + (lower * density(lower) - upper * density(upper)) / mass - mean * mean,
        );
    }
    // In a tail or a sliver that formula cancels, so integrate over the distance from the edge.
    let width = (upper - lower).min(2.0 * DEPTH / (lower + lower.hypot((2.0 * DEPTH).sqrt())));
    let (mut mass, mut first, mut second) = (0.0, 0.0, 0.0);
    for &(node, weight) in RULE.iter() {
        let weight = weight * (-node * width * (lower + 0.5 * node * width)).exp();
        (mass, first, second) =
            (mass + weight, first + weight * node, second + weight * node * node);
    }
    let center = first / mass;
    (lower + width * center, width * width * (second / mass - center * center))
}
