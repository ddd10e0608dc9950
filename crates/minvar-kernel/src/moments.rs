//! The mean and variance of a standard normal that is cut to an interval.

use crate::Real;
use core::f64::consts::{FRAC_1_SQRT_2, PI};

const NODES: usize = 32;
/// The density's exponent falls this far over the range that is integrated.
const DEPTH: f64 = 40.0;
/// Beyond this many deviations lies less mass than rounding.
const NO_MASS: f64 = 9.0;
/// The closed form cancels too many digits this far out in a tail, or in a band narrower than 1.
const TAIL: f64 = 3.0;
/// Stands in for an infinite bound: the density there is zero in either type.
const ENDLESS: f64 = 40.0;
const FRAC_1_SQRT_TAU: f64 = 0.398_942_280_401_432_7;

/// Gauss-Legendre nodes and weights on [0, 1], by Newton's method on the Legendre polynomial.
const RULE: [(f64, f64); NODES] = {
    let (n, mut rule, mut i) = (NODES as f64, [(0.0, 0.0); NODES], 0);
    while i < NODES {
        // The first guess is the cosine of this angle, by its series.
        let angle = PI * (i as f64 + 0.75) / (n + 0.5);
        let (mut x, mut term, mut k) = (1.0, 1.0, 2.0);
        while k < 30.0 {
            term *= -angle * angle / (k * (k - 1.0));
            (x, k) = (x + term, k + 2.0);
        }
        let (mut slope, mut round) = (0.0, 0);
        while round < 6 {
            let (mut value, mut before, mut k) = (1.0, 0.0, 1.0);
            while k <= n {
                (value, before) = (((2.0 * k - 1.0) * x * value - (k - 1.0) * before) / k, value);
                k += 1.0;
            }
            slope = n * (x * value - before) / (x * x - 1.0);
            (x, round) = (x - value / slope, round + 1);
        }
        rule[i] = (0.5 * (1.0 + x), 1.0 / ((1.0 - x * x) * slope * slope));
        i += 1;
    }
    rule
};

/// For `lower < upper`, either of which may be infinite.
pub fn truncated<T: Real>(lower: T, upper: T) -> (T, T) {
    let half = T::of(0.5);
    if lower + upper < T::ZERO {
        let (mean, variance) = truncated(-upper, -lower);
        return (-mean, variance);
    }
    if lower < T::of(-NO_MASS) {
        return (T::ZERO, T::ONE);
    }
    if lower < T::of(TAIL) && upper - lower > T::ONE {
        let density = |x: T| (-half * x * x).exp() * T::of(FRAC_1_SQRT_TAU);
        let beyond = |x: T| half * (x * T::of(FRAC_1_SQRT_2)).erfc();
        let upper = upper.min(T::of(ENDLESS));
        let mass = beyond(lower) - beyond(upper);
        let mean = (density(lower) - density(upper)) / mass;
        return (
            mean,
            T::ONE + (lower * density(lower) - upper * density(upper)) / mass - mean * mean,
        );
    }
    // In a tail or a sliver that formula cancels, so integrate over the distance from the edge.
    let depth = T::of(2.0 * DEPTH);
    let far = lower.abs().max(T::ONE);
    let reach = depth / (lower + far * ((lower / far) * (lower / far) + depth / far / far).sqrt());
    let width = (upper - lower).min(reach);
    let (mut mass, mut first, mut second) = (T::ZERO, T::ZERO, T::ZERO);
    for (node, weight) in RULE.map(|(node, weight)| (T::of(node), T::of(weight))) {
        let weight = weight * (-node * width * (lower + half * node * width)).exp();
        (mass, first, second) =
            (mass + weight, first + weight * node, second + weight * node * node);
    }
    let center = first / mass;
    (lower + width * center, width * width * (second / mass - center * center))
}
