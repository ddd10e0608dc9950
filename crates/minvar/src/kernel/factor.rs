//! Covariances kept as `P = U D Uᵀ`, with U unit upper triangular and D diagonal.
//!
//! This form needs no square roots, cannot lose semidefiniteness, and keeps about twice the
//! digits of P itself. A factor is a slice: D, then U by columns.

use super::{STACK, Size, axpy, by_rows, dot, large_product};
use nalgebra::DMatrix;

/// A variance below this counts as zero, so that its reciprocal stays finite.
const TINY: f64 = 1e-280;
/// A sum this much smaller than its terms is rounding.
const CANCELLED: f64 = 1e-14;

pub(crate) const fn len(d: usize) -> usize {
    d + d * d
}

#[inline(always)]
fn reciprocal(value: f64) -> f64 {
    if value > TINY { 1.0 / value } else { 0.0 }
}

/// The factor of `root · rootᵀ`.
pub(crate) fn from_root(size: impl Size, root: &DMatrix<f64>) -> Vec<f64> {
    let d = size.get();
    let mut factor = vec![0.0; len(d)];
    factor[d..].iter_mut().step_by(d + 1).for_each(|diagonal| *diagonal = 1.0);
    for column in root.clone().as_mut_slice().chunks_exact_mut(d) {
        add_outer(size, &mut factor, 1.0, column);
    }
    factor
}

/// Writes `U √D` by columns.
#[inline(always)]
pub(crate) fn root(size: impl Size, factor: &[f64], out: &mut [f64]) {
    let d = size.get();
    let ((diagonal, u), out) = (factor[..len(d)].split_at(d), &mut out[..d * d]);
    unrolled!(size, j => {
        let scale = diagonal[j].sqrt();
        for i in 0..d { out[j * d + i] = scale * u[j * d + i]; }
    });
}

/// [`root`] as a new matrix.
pub(crate) fn root_matrix(size: impl Size, factor: &[f64]) -> DMatrix<f64> {
    let mut out = DMatrix::zeros(size.get(), size.get());
    root(size, factor, out.as_mut_slice());
    out
}

/// `cᵀ P c`.
#[inline(always)]
pub(crate) fn variance(size: impl Size, factor: &[f64], c: &[f64]) -> f64 {
    let d = size.get();
    let (diagonal, u) = factor[..len(d)].split_at(d);
    let mut sum = 0.0;
    unrolled!(size, j => sum += diagonal[j] * dot(&u[j * d..][..=j], c).powi(2));
    sum
}

/// Bierman's update for a measurement `cᵀ x` with this noise variance. Writes the Kalman gain
/// and returns the reciprocal of the innovation's variance, or 0 if that variance is 0. The
/// entries of `c` before `first` are taken as zero.
#[inline(always)]
pub(crate) fn measure(
    size: impl Size,
    factor: &mut [f64],
    c: (&[f64], usize),
    noise: f64,
    gain: &mut [f64],
) -> f64 {
    if noise > TINY {
        bierman::<false>(size, factor, c, noise, gain)
    } else {
        bierman::<true>(size, factor, c, 0.0, gain)
    }
}

#[inline(always)]
fn bierman<const EXACT: bool>(
    size: impl Size,
    factor: &mut [f64],
    (c, first): (&[f64], usize),
    noise: f64,
    gain: &mut [f64],
) -> f64 {
    let (d, reciprocal) =
        (size.get(), |total: f64| if EXACT { reciprocal(total) } else { 1.0 / total });
    let ((diagonal, u), c, gain) = (factor[..len(d)].split_at_mut(d), &c[..d], &mut gain[..d]);
    let (mut total, mut inverse) = (noise, reciprocal(noise));
    unrolled!(size, j => {
        if j < first {
            gain[j] = 0.0;
            return;
        }
        let column = &mut u[j * d..][..j];
        let mut f = c[j] + dot(&column[first..], &c[first..]);
        // Without noise nothing masks rounding, which would pass for knowledge of the state.
        if EXACT {
            let terms = (0..j).fold(c[j].abs(), |sum, i| sum + (column[i] * c[i]).abs());
            f = if f.abs() > CANCELLED * terms { f } else { 0.0 };
        }
        let (v, earlier, before) = (diagonal[j] * f, inverse, total);
        total += v * f;
        inverse = reciprocal(total);
        if EXACT {
            for i in 0..j {
                let (old, new) = (column[i], column[i] - gain[i] * f * earlier);
                column[i] = if new.abs() > CANCELLED * old.abs() { new } else { 0.0 };
                gain[i] += old * v;
            }
        } else {
            for i in 0..j {
                (column[i], gain[i]) = (column[i] - gain[i] * f * earlier, gain[i] + column[i] * v);
            }
        }
        if !EXACT || total > TINY {
            diagonal[j] = diagonal[j] * before * inverse;
        }
        gain[j] = v;
    });
    unrolled!(size, i => gain[i] *= inverse);
    inverse
}

/// Thornton's update `P ← A P Aᵀ + noise`, by weighted Gram-Schmidt on the rows of `[A U, G]`.
/// `a` is stored by rows, and `noise` is a factor.
#[inline(always)]
pub(crate) fn advance(
    size: impl Size,
    factor: &mut [f64],
    a: &[f64],
    noise: &[f64],
    heap: &mut [f64],
) {
    let (d, mut stack) = (size.get(), [0.0; STACK]);
    let (diagonal, u) = factor[..len(d)].split_at_mut(d);
    let ((noise_diagonal, g), a) = (noise[..len(d)].split_at(d), &a[..d * d]);
    let (rows, rest) = size.scratch(&mut stack, heap).split_at_mut(2 * d * d);
    let (weights, weighted) = rest[..4 * d].split_at_mut(2 * d);
    if size.is_large() {
        large_product(d, (rows, 2 * d), by_rows(a, d), by_rows(u, d).transpose());
    }
    // G's columns are reversed, so that the part of row j that is not zero is its first 2d − j.
    unrolled!(size, i => {
        (weights[i], weights[2 * d - 1 - i]) = (diagonal[i], noise_diagonal[i]);
        let (row, a) = (&mut rows[2 * d * i..][..2 * d], &a[i * d..][..d]);
        unrolled!(size, j => {
            if !size.is_large() {
                row[j] = a[j] + dot(&u[j * d..][..j], a);
            }
            row[2 * d - 1 - j] = if j > i { g[j * d + i] } else { f64::from(j == i) };
        });
    });
    unrolled!(size, step => {
        let (j, live) = (d - 1 - step, d + step);
        let (above, row) = rows.split_at_mut(2 * d * j);
        let (row, weighted) = (&row[..=live], &mut weighted[..=live]);
        for k in 0..row.len() {
            weighted[k] = weights[k] * row[k];
        }
        diagonal[j] = dot(weighted, row);
        let pivot = if diagonal[j] > TINY { diagonal[j] } else { TINY };
        unrolled!(size, i => if i < j {
            let other = &mut above[2 * d * i..][..=live];
            u[j * d + i] = dot(weighted, other) / pivot;
            axpy(other, -u[j * d + i], row);
        });
    });
}

/// `P ← P + weight · v vᵀ`, by Gentleman's rotations. Overwrites `v`.
#[inline(always)]
pub(crate) fn add_outer(size: impl Size, factor: &mut [f64], mut weight: f64, v: &mut [f64]) {
    let d = size.get();
    let ((diagonal, u), v) = (factor[..len(d)].split_at_mut(d), &mut v[..d]);
    unrolled!(size, step => {
        let j = d - 1 - step;
        let (pivot, before) = (v[j], diagonal[j]);
        diagonal[j] += weight * pivot * pivot;
        if diagonal[j] > TINY {
            let inverse = 1.0 / diagonal[j];
            let (keep, take) = (before * inverse, weight * pivot * inverse);
            let column = &mut u[j * d..][..j];
            for i in 0..j {
                (column[i], v[i]) = (keep * column[i] + take * v[i], v[i] - pivot * column[i]);
            }
            weight *= keep;
        }
    });
}

/// Writes P, exactly symmetric.
#[inline(always)]
pub(crate) fn expand(size: impl Size, factor: &[f64], out: &mut [f64], heap: &mut [f64]) {
    let d = size.get();
    let ((diagonal, u), out) = (factor[..len(d)].split_at(d), &mut out[..d * d]);
    if size.is_large() {
        root(size, factor, heap);
        large_product(d, (out, d), by_rows(heap, d).transpose(), by_rows(heap, d));
    } else {
        unrolled!(size, j => {
            let column = &mut out[j * d..][..=j];
            for i in 0..j { column[i] = diagonal[j] * u[j * d + i]; }
            column[j] = diagonal[j];
            unrolled!(size, k => if k > j {
                axpy(column, diagonal[k] * u[k * d + j], &u[k * d..]);
            });
        });
    }
    unrolled!(size, j => (0..j).for_each(|i| out[i * d + j] = out[j * d + i]));
}
