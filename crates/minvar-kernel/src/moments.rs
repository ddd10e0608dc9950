//! The mass, mean and variance of the part of a standard normal that lies in an interval.

use crate::Real;
use core::f64::consts::PI;

const NODES: usize = 10;
/// Where the density's exponent has fallen by this much, less mass is left than rounding.
pub const DEPTH: f64 = 42.0;
pub const FRAC_1_SQRT_TAU: f64 = 0.398_942_280_401_432_7;

/// The tail beyond t ≥ 0 has the mean `t + 1/(t + s)`, where `s = 2/(t + 3/(t + …))`. These are
/// the numerator and the denominator of s, good to 6e-15. They interpolate it at the 20 Chebyshev
/// nodes of `(4.5 − t)/(4.5 + t)`.
pub const REMAINDER: [[f64; 11]; 2] = [
    [
        1.2533141373154997,
        1.4638285963090234,
        0.8752351638827018,
        0.342454746751088,
        0.09544388663790061,
        0.019536281095068393,
        0.0029339518079018255,
        0.0003128741964080078,
        2.170743424089004e-05,
        7.630290867669519e-07,
        0.0,
    ],
    [
        1.0,
        1.5104212209468524,
        1.144791573032001,
        0.5643506518668947,
        0.1986957976076598,
        0.0519926253381996,
        0.010232873685050896,
        0.0014995370551470102,
        0.0001575816418349482,
        1.0853717120443585e-05,
        3.815145433834763e-07,
    ],
];
/// From here on three terms of the fraction are as good, and do not overflow.
pub const FAR: f64 = 1e3;

/// Gauss-Legendre nodes and weights on [0, 1], by Newton's method on the Legendre polynomial.
pub const RULE: [(f64, f64); NODES] = {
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

/// A part of the standard normal. Its mass is `scale · exp(exponent)`, which cannot underflow.
#[derive(Debug, Clone, Copy)]
pub struct Part<T> {
    /// Positive.
    pub scale: T,
    /// Not positive.
    pub exponent: T,
    /// From the normal's own mean.
    pub mean: T,
    /// The mean's distance from the nearer edge, with all its digits.
    pub depth: T,
    /// At most 1.
    pub variance: T,
}

/// By Estrin's scheme, whose products do not wait for each other.
#[inline(always)]
fn polynomial<T: Real>(c: &[f64; 11], t: T) -> T {
    let (pair, square) = (|k: usize| T::of(c[k]) + T::of(c[k + 1]) * t, t * t);
    let (low, middle) = (pair(0) + pair(2) * square, pair(4) + pair(6) * square);
    let (high, fourth) = (pair(8) + T::of(c[10]) * square, square * square);
    low + middle * fourth + high * (fourth * fourth)
}

/// The part above an edge, which is finite.
#[inline(always)]
pub fn beyond<T: Real>(edge: T) -> Part<T> {
    let t = edge.abs();
    if edge < T::ZERO && t * t > T::of(2.0 * DEPTH) {
        return Part {
            scale: T::ONE,
            exponent: T::ZERO,
            mean: T::ZERO,
            depth: t,
            variance: T::ONE,
        };
    }
    let (over, under) = match t < T::of(FAR) {
        true => (polynomial(&REMAINDER[0], t), polynomial(&REMAINDER[1], t)),
        false => (T::of(2.0) / (t + T::of(3.0) / (t + T::of(4.0) / t)), T::ONE),
    };
    let (exponent, sum) = (T::of(-0.5) * t * t, t * under + over);
    let scale = T::of(FRAC_1_SQRT_TAU) * sum / (t * sum + under);
    if edge >= T::ZERO {
        let depth = under / sum;
        let variance = depth * (over / under - depth);
        return Part { scale, exponent, mean: t + depth, depth, variance };
    }
    let density = exponent.exp();
    let scale = T::ONE - density * scale;
    let mean = T::of(FRAC_1_SQRT_TAU) * density / scale;
    Part { scale, exponent: T::ZERO, mean, depth: mean + t, variance: T::ONE - mean * (mean + t) }
}

/// The part between two edges. `lower < upper`, and one of them may be infinite.
#[inline(always)]
pub fn between<T: Real>(lower: T, upper: T) -> Part<T> {
    let flipped = lower + upper < T::ZERO;
    let (near, far) = if flipped { (-upper, -lower) } else { (lower, upper) };
    let (mut part, peak) = (beyond(near), near.max(T::ZERO));
    if (far - peak) * (far + peak) < T::of(2.0 * DEPTH) {
        part = band(part, near, far);
    }
    Part { mean: if flipped { -part.mean } else { part.mean }, ..part }
}

/// Takes what lies beyond `far` from the tail beyond `near`.
#[inline(never)]
fn band<T: Real>(tail: Part<T>, near: T, far: T) -> Part<T> {
    let (rest, half, peak, width) = (beyond(far), T::of(0.5), near.max(T::ZERO), far - near);
    let lost = rest.scale / tail.scale * (-half * (far - peak) * (far + peak)).exp();
    if lost < half {
        let (kept, apart) = (T::ONE - lost, width + rest.depth - tail.depth);
        let shift = lost / kept * apart;
        return Part {
            scale: tail.scale * kept,
            exponent: tail.exponent,
            mean: tail.mean - shift,
            depth: tail.depth - shift,
            variance: (tail.variance - lost * rest.variance - shift * apart) / kept,
        };
    }
    // In a sliver that difference cancels, but the density is nearly flat.
    let (mut mass, mut first, mut second) = (T::ZERO, T::ZERO, T::ZERO);
    for (node, weight) in RULE.map(|(node, weight)| (T::of(node), T::of(weight))) {
        let weight = weight * (-node * width * (near + half * node * width)).exp();
        (mass, first, second) =
            (mass + weight, first + weight * node, second + weight * node * node);
    }
    let center = first / mass;
    Part {
        scale: T::of(FRAC_1_SQRT_TAU) * width * mass,
        exponent: -half * near * near,
        mean: near + width * center,
        depth: width * center,
        variance: width * width * (second / mass - center * center),
    }
}

/// The mean and the variance [`between`] two edges.
pub fn truncated<T: Real>(lower: T, upper: T) -> (T, T) {
    let Part { mean, variance, .. } = between(lower, upper);
    (mean, variance)
}
