//! A stretch of steps, summarised as a function of the state `x` before it: the state after it
//! is `N(F x + b, S)`, and its measurements' normalised squared innovations sum to
//! `|L x − r|² + c`, with L upper triangular.
//!
//! A summary grows as a Kalman filter does, with `[F b]` as its mean. Each innovation is rotated
//! into `[L r]`, so `c` is a sum of squares and never a difference.
//!
//! The *matrix part* (F, S, L) does not depend on the data. It records the gains and rotations
//! that made it, and the *vector part* (b, r, c) repeats them on the data, at far less cost.

use crate::dense::{affine, axpy, dot, product, transposed_product};
use crate::{Belief, Measurement, Motion, Real, STACK, Size, belief, factor, factor_len};

/// Past this square of a growth in F, applying the summary would cancel too many digits.
const MAX_GROWTH: f64 = 1e4;

/// The length of (F, S, L). A record for each measurement follows.
const fn head_len(d: usize) -> usize {
    2 * d * d + factor_len(d)
}

/// The gain, the cosines, the sines, and the innovation's scale.
const fn record_len(d: usize) -> usize {
    3 * d + 1
}

/// The numbers in a matrix part that can record this many measurements.
pub const fn matrix_len(d: usize, measurements: usize) -> usize {
    head_len(d) + measurements * record_len(d)
}

/// The numbers in a vector part.
pub const fn vector_len(d: usize) -> usize {
    2 * d + 1
}

/// F and L by rows, and S's factor.
#[inline(always)]
pub fn parts<T: Real>(size: impl Size, matrix: &[T]) -> (&[T], &[T], &[T]) {
    let d = size.get();
    let (f, rest) = matrix[..head_len(d)].split_at(d * d);
    let (l, s) = rest.split_at(d * d);
    (f, l, s)
}

/// Makes a zeroed matrix part that of no steps.
pub fn set_empty<T: Real>(d: usize, matrix: &mut [T]) {
    for i in 0..d {
        matrix[i * d + i] = T::ONE;
        matrix[2 * d * d + d + i * d + i] = T::ONE;
    }
}

#[inline(always)]
fn copy_matrix<T: Real>(size: impl Size, to: &mut [T], from: &[T]) {
    let len = head_len(size.get());
    to[..len].copy_from_slice(&from[..len]);
}

/// Appends the motion `x ← a x + w`. False if F has grown too much.
#[inline(always)]
fn move_matrix<T: Real>(
    size: impl Size,
    matrix: &mut [T],
    a: &[T],
    noise: &[T],
    work: &mut [T],
) -> bool {
    let (d, mut stack) = (size.get(), [T::ZERO; STACK]);
    let (f, rest) = matrix[..head_len(d)].split_at_mut(d * d);
    let next = &mut size.scratch(&mut stack, work)[..d * d];
    product(size, next, a, f);
    // A stable F decays toward the subnormal numbers, which are slow.
    for k in 0..d * d {
        f[k] = if next[k].abs() < T::DECAYED { T::ZERO } else { next[k] };
    }
    factor::advance(size, &mut rest[d * d..], a, noise, work);
    // These products do not depend on the states' units.
    let mut growth = T::ZERO;
    unrolled!(size, i => (0..d).for_each(|j| growth += (f[i * d + j] * f[j * d + i]).abs()));
    growth <= T::of(MAX_GROWTH * d as f64)
}

/// Appends the measurement `cᵀ x` as record `index`. False if its innovation has no variance.
#[inline(always)]
fn measure_matrix<T: Real>(
    size: impl Size,
    matrix: &mut [T],
    index: usize,
    c: (&[T], usize),
    noise: T,
    work: &mut [T],
) -> bool {
    let (d, mut stack) = (size.get(), [T::ZERO; STACK]);
    let (head, records) = matrix.split_at_mut(head_len(d));
    let (f, rest) = head.split_at_mut(d * d);
    let (l, s) = rest.split_at_mut(d * d);
    let (gain, turns) = records[index * record_len(d)..][..record_len(d)].split_at_mut(d);
    let scale = factor::measure(size, s, c, noise, gain).sqrt();
    turns[2 * d] = scale;
    let h = &mut size.scratch(&mut stack, work)[..d];
    transposed_product(size, h, f, c.0);
    unrolled!(size, i => axpy(&mut f[i * d..][..d], -gain[i], h));
    unrolled!(size, i => h[i] *= scale);
    unrolled!(size, j => {
        let (row, h) = (&mut l[j * d..][j..d], &mut h[j..]);
        let length = (row[0] * row[0] + h[0] * h[0]).sqrt();
        let (cos, sin) = if length > T::SHORT { (row[0] / length, h[0] / length) } else { (T::ONE, T::ZERO) };
        (turns[j], turns[d + j]) = (cos, sin);
        for k in 0..d - j { (row[k], h[k]) = (cos * row[k] + sin * h[k], cos * h[k] - sin * row[k]); }
    });
    scale > T::ZERO
}

#[inline(always)]
fn move_vector<T: Real>(size: impl Size, vector: &mut [T], a: &[T], drive: &[T], work: &mut [T]) {
    let (d, mut stack) = (size.get(), [T::ZERO; STACK]);
    let next = &mut size.scratch(&mut stack, work)[..d];
    affine(size, next, a, vector, drive);
    vector[..d].copy_from_slice(next);
}

/// Repeats record `index` for the measured value `y`.
#[inline(always)]
fn measure_vector<T: Real>(
    size: impl Size,
    vector: &mut [T],
    (matrix, index): (&[T], usize),
    (c, first): (&[T], usize),
    y: T,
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

/// Makes `matrix` the stretch `before` with one more step. False if the result is not sound.
#[inline(always)]
pub fn extend_matrix<'a, S: Size, T: Real>(
    (matrix, before): (&mut [T], &[T]),
    motion: Motion<'_, S, T>,
    measurements: impl Iterator<Item = Measurement<'a, T>>,
    work: &mut [T],
) -> bool {
    vectorized!(motion.noise.size(), size => {
        copy_matrix(size, matrix, before);
        let mut sound = move_matrix(size, matrix, motion.transition, motion.noise.numbers(), work);
        for (index, row) in measurements.enumerate() {
            sound &= measure_matrix(size, matrix, index, (row.c, 0), row.noise, work);
        }
        sound
    })
}

/// Appends the same step to a vector part. `matrix` is the result of [`extend_matrix`].
#[inline(always)]
pub fn extend_vector<'a, S: Size, T: Real>(
    (matrix, vector): (&[T], &mut [T]),
    motion: Motion<'_, S, T>,
    measurements: impl Iterator<Item = Measurement<'a, T>>,
    work: &mut [T],
) {
    vectorized!(motion.noise.size(), size => {
        move_vector(size, vector, motion.transition, motion.drive, work);
        for (index, row) in measurements.enumerate() {
            measure_vector(size, vector, (matrix, index), (row.c, 0), row.y);
        }
    });
}

/// Makes `matrix` two stretches in a row. To the earlier, the later is the measurements `L x = r`
/// with unit noise, and then the motion F with the noise S. False if the result is not sound.
#[inline(always)]
pub fn join_matrices<T: Real>(
    size: impl Size,
    matrix: &mut [T],
    earlier: &[T],
    later: &[T],
    work: &mut [T],
) -> bool {
    vectorized!(size, size => {
        let (d, (f, l, s), mut sound) = (size.get(), parts(size, later), true);
        copy_matrix(size, matrix, earlier);
        unrolled!(size, j => sound &= measure_matrix(size, matrix, j, (&l[j * d..][..d], j), T::ONE, work));
        move_matrix(size, matrix, f, s, work) && sound
    })
}

/// Appends the later vector part. `matrix` is the result of [`join_matrices`] for the two stretches.
#[inline(always)]
pub fn join_vectors<T: Real>(
    size: impl Size,
    (matrix, vector): (&[T], &mut [T]),
    (later, later_vector): (&[T], &[T]),
    work: &mut [T],
) {
    vectorized!(size, size => {
        let (d, (f, l, _)) = (size.get(), parts(size, later));
        let (b, r) = later_vector[..vector_len(d)].split_at(d);
        unrolled!(size, j => measure_vector(size, vector, (matrix, j), (&l[j * d..][..d], j), r[j]));
        move_vector(size, vector, f, b, work);
        vector[2 * d] += r[d];
    });
}

/// Takes a belief through the stretch, and returns the stretch's χ².
#[inline(always)]
pub fn apply<S: Size, T: Real>(
    belief: &mut Belief<S, &mut [T]>,
    matrix: &[T],
    vector: &[T],
    work: &mut [T],
) -> T {
    let size = belief.size();
    let (d, (f, l, s), numbers) = (size.get(), parts(size, matrix), belief.numbers_mut());
    let (b, r) = vector[..vector_len(d)].split_at(d);
    let mut evidence = r[d];
    unrolled!(size, j => {
        let mut stack = [T::ZERO; STACK];
        let gain = &mut size.scratch(&mut stack, work)[..d];
        let row = Measurement { c: &l[j * d..][..d], y: r[j], noise: T::ONE };
        evidence += belief::correct(size, numbers, row, j, gain).normalized_square();
    });
    belief::predict(size, numbers, (f, b, s), work);
    evidence
}
