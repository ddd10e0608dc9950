//! A stretch of steps, summarised as a function of the state `x` before it: the state after it
//! is `N(F x + b, S)`, and its measurements' normalised squared innovations sum to
//! `|L x − r|² + c`, with L upper triangular.
//!
//! A summary grows as a Kalman filter does, with `[F b]` as its mean. Each innovation is rotated
//! into `[L r]`, so `c` is a sum of squares and never a difference.
//!
//! The *matrix part* (F, S, L) does not depend on the data. It records the gains and rotations
//! that made it, and the *vector part* (b, r, c) repeats them on the data, at far less cost.

use super::{STACK, Size, affine, axpy, belief, dot, factor, product, transposed_product};

/// Past this square of a growth in F, applying the summary would cancel too many digits.
const MAX_GROWTH: f64 = 1e4;

/// The length of (F, S, L). A record for each measurement follows.
const fn head_len(d: usize) -> usize {
    2 * d * d + factor::len(d)
}

/// The gain, the cosines, the sines, and the innovation's scale.
const fn record_len(d: usize) -> usize {
    3 * d + 1
}

pub(crate) const fn matrix_len(d: usize, measurements: usize) -> usize {
    head_len(d) + measurements * record_len(d)
}

pub(crate) const fn vector_len(d: usize) -> usize {
    2 * d + 1
}

/// F and L by rows, and S's factor.
#[inline(always)]
pub(crate) fn parts(size: impl Size, matrix: &[f64]) -> (&[f64], &[f64], &[f64]) {
    let d = size.get();
    let (f, rest) = matrix[..head_len(d)].split_at(d * d);
    let (l, s) = rest.split_at(d * d);
    (f, l, s)
}

/// Makes a zeroed matrix part that of no steps.
pub(crate) fn set_empty(d: usize, matrix: &mut [f64]) {
    for i in 0..d {
        matrix[i * d + i] = 1.0;
        matrix[2 * d * d + d + i * d + i] = 1.0;
    }
}

#[inline(always)]
pub(crate) fn copy_matrix(size: impl Size, to: &mut [f64], from: &[f64]) {
    let len = head_len(size.get());
    to[..len].copy_from_slice(&from[..len]);
}

/// Appends the motion `x ← a x + w`. False if F has grown too much.
#[inline(always)]
pub(crate) fn move_matrix(
    size: impl Size,
    matrix: &mut [f64],
    a: &[f64],
    noise: &[f64],
    heap: &mut [f64],
) -> bool {
    let (d, mut stack) = (size.get(), [0.0; STACK]);
    let (f, rest) = matrix[..head_len(d)].split_at_mut(d * d);
    let next = &mut size.scratch(&mut stack, heap)[..d * d];
    product(size, next, a, f);
    // A stable F decays toward the subnormal numbers, which are slow.
    for k in 0..d * d {
        f[k] = if next[k].abs() < 1e-150 { 0.0 } else { next[k] };
    }
    factor::advance(size, &mut rest[d * d..], a, noise, heap);
    // These products do not depend on the states' units.
    let mut growth = 0.0;
    unrolled!(size, i => (0..d).for_each(|j| growth += (f[i * d + j] * f[j * d + i]).abs()));
    growth <= MAX_GROWTH * d as f64
}

/// Appends the measurement `cᵀ x` as record `index`. False if its innovation has no variance.
#[inline(always)]
pub(crate) fn measure_matrix(
    size: impl Size,
    matrix: &mut [f64],
    index: usize,
    c: (&[f64], usize),
    noise: f64,
    heap: &mut [f64],
) -> bool {
    let (d, mut stack) = (size.get(), [0.0; STACK]);
    let (head, records) = matrix.split_at_mut(head_len(d));
    let (f, rest) = head.split_at_mut(d * d);
    let (l, s) = rest.split_at_mut(d * d);
    let (gain, turns) = records[index * record_len(d)..][..record_len(d)].split_at_mut(d);
    let scale = factor::measure(size, s, c, noise, gain).sqrt();
    turns[2 * d] = scale;
    let h = &mut size.scratch(&mut stack, heap)[..d];
    transposed_product(size, h, f, c.0);
    unrolled!(size, i => axpy(&mut f[i * d..][..d], -gain[i], h));
    unrolled!(size, i => h[i] *= scale);
    unrolled!(size, j => {
        let (row, h) = (&mut l[j * d..][j..d], &mut h[j..]);
        let length = (row[0] * row[0] + h[0] * h[0]).sqrt();
        let (cos, sin) = if length > 1e-140 { (row[0] / length, h[0] / length) } else { (1.0, 0.0) };
        (turns[j], turns[d + j]) = (cos, sin);
        for k in 0..d - j { (row[k], h[k]) = (cos * row[k] + sin * h[k], cos * h[k] - sin * row[k]); }
    });
    scale > 0.0
}

#[inline(always)]
pub(crate) fn move_vector(
    size: impl Size,
    vector: &mut [f64],
    a: &[f64],
    drive: &[f64],
    heap: &mut [f64],
) {
    let (d, mut stack) = (size.get(), [0.0; STACK]);
    let next = &mut size.scratch(&mut stack, heap)[..d];
    affine(size, next, a, vector, drive);
    vector[..d].copy_from_slice(next);
}

/// Repeats record `index` for the measured value `y`.
#[inline(always)]
pub(crate) fn measure_vector(
    size: impl Size,
    vector: &mut [f64],
    (matrix, index): (&[f64], usize),
    (c, first): (&[f64], usize),
    y: f64,
) {
    let d = size.get();
    let (gain, turns) = matrix[head_len(d) + index * record_len(d)..][..record_len(d)].split_at(d);
    let (b, r) = vector[..vector_len(d)].split_at_mut(d);
    let innovation = y - dot(&b[first..], &c[first..]);
    axpy(b, innovation, gain);
    let mut rest = innovation * turns[2 * d];
    unrolled!(size, j => {
        let (cos, sin) = (turns[j], turns[d + j]);
        (r[j], rest) = (cos * r[j] + sin * rest, cos * rest - sin * r[j]);
    });
    r[d] += rest * rest;
}

/// Appends a whole summary. To the stretch before it, that is the measurements `L x = r` with
/// unit noise, and then the motion F with the noise S.
#[inline(always)]
pub(crate) fn append_matrix(
    size: impl Size,
    matrix: &mut [f64],
    later: &[f64],
    heap: &mut [f64],
) -> bool {
    let (d, (f, l, s), mut sound) = (size.get(), parts(size, later), true);
    unrolled!(size, j => sound &= measure_matrix(size, matrix, j, (&l[j * d..][..d], j), 1.0, heap));
    move_matrix(size, matrix, f, s, heap) && sound
}

/// `matrix` is the result of [`append_matrix`] for the same two stretches.
#[inline(always)]
pub(crate) fn append_vector(
    size: impl Size,
    (matrix, vector): (&[f64], &mut [f64]),
    (later, later_vector): (&[f64], &[f64]),
    heap: &mut [f64],
) {
    let (d, (f, l, _)) = (size.get(), parts(size, later));
    let (b, r) = later_vector[..vector_len(d)].split_at(d);
    unrolled!(size, j => measure_vector(size, vector, (matrix, j), (&l[j * d..][..d], j), r[j]));
    move_vector(size, vector, f, b, heap);
    vector[2 * d] += r[d];
}

/// Takes a belief through the stretch, and returns the stretch's ν.
#[inline(always)]
pub(crate) fn apply(
    size: impl Size,
    belief: &mut [f64],
    matrix: &[f64],
    vector: &[f64],
    heap: &mut [f64],
) -> f64 {
    let (d, (f, l, s)) = (size.get(), parts(size, matrix));
    let (b, r) = vector[..vector_len(d)].split_at(d);
    let mut evidence = r[d];
    unrolled!(size, j => {
        let mut stack = [0.0; STACK];
        let gain = &mut size.scratch(&mut stack, heap)[..d];
        let surprise = belief::correct(size, belief, (&l[j * d..][..d], j), (r[j], 1.0), gain);
        evidence += surprise.normalized_square();
    });
    belief::predict(size, belief, (f, b, s), heap);
    evidence
}
