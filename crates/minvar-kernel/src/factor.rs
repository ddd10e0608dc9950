//! Covariances in factored form, and their updates.

use crate::dense::{axpy, dot};
use crate::{Real, STACK, Size};
use core::ops::{Deref, DerefMut};

/// The numbers in a [`Factor`] for this many states.
pub const fn factor_len(states: usize) -> usize {
    states + states * states
}

/// A covariance `P = U D Uᵀ`, as a view of a slice or a `Vec`: the diagonal of D, and then the unit
/// upper triangular U by columns.
///
/// This form needs no square roots, cannot lose semidefiniteness, and keeps about twice the digits
/// of P itself.
#[derive(Debug, Clone, Copy)]
pub struct Factor<S, N> {
    size: S,
    numbers: N,
}

impl<S: Size, T: Real, N: Deref<Target = [T]>> Factor<S, N> {
    /// A view of the first [`factor_len`] numbers. To start one from nothing, use
    /// [`set_diagonal`](Self::set_diagonal).
    #[inline(always)]
    pub fn new(size: S, numbers: N) -> Self {
        Self { size, numbers }
    }

    /// The number of states.
    #[inline(always)]
    pub fn size(&self) -> S {
        self.size
    }

    /// All its numbers, to store them.
    #[inline(always)]
    pub fn numbers(&self) -> &[T] {
        &self.numbers[..factor_len(self.size.get())]
    }

    /// The same covariance, borrowed.
    #[inline(always)]
    pub fn view(&self) -> Factor<S, &[T]> {
        self.sized(self.size)
    }

    /// The same, with another type for the same size.
    #[doc(hidden)]
    #[inline(always)]
    pub fn sized<Z: Size>(&self, size: Z) -> Factor<Z, &[T]> {
        Factor::new(size, &self.numbers[..factor_len(size.get())])
    }

    /// One state's variance.
    #[inline(always)]
    pub fn variance(&self, state: usize) -> T {
        let d = self.size.get();
        let (diagonal, u) = self.numbers().split_at(d);
        let mut sum = T::ZERO;
        for j in state..d {
            sum += diagonal[j] * u[j * d + state] * u[j * d + state];
        }
        sum
    }

    /// `cᵀ P c`.
    #[inline(always)]
    pub fn variance_along(&self, c: &[T]) -> T {
        let (d, mut sum) = (self.size.get(), T::ZERO);
        let (diagonal, u) = self.numbers().split_at(d);
        unrolled!(self.size, j => {
            let share = dot(&u[j * d..][..=j], c);
            sum += diagonal[j] * (share * share);
        });
        sum
    }

    /// `eᵀ P⁻¹ e`, with these floors under the pivots. Overwrites `e`.
    #[doc(hidden)]
    #[inline(always)]
    pub fn normalized_square(&self, e: &mut [T], floor: impl Fn(usize) -> T) -> T {
        let (d, mut sum) = (self.size.get(), T::ZERO);
        let (diagonal, u) = self.numbers[..factor_len(d)].split_at(d);
        for j in (0..d).rev() {
            let share = e[j];
            axpy(&mut e[..j], -share, &u[j * d..]);
            sum += share * share / (diagonal[j] + floor(j));
        }
        sum
    }

    /// Writes P, exactly symmetric.
    #[inline(always)]
    pub fn write_matrix(&self, out: &mut [T], work: &mut [T]) {
        dispatch_expand(self.size, self.numbers(), out, work);
    }

    /// Writes the upper triangular root `U √D`, by columns.
    #[inline(always)]
    pub fn write_root(&self, out: &mut [T]) {
        root(self.size, self.numbers(), out);
    }
}

impl<S: Size, T: Real, N: DerefMut<Target = [T]>> Factor<S, N> {
    /// Makes P diagonal. A full matrix is a zero diagonal, and then each column of a root of it
    /// through [`add_outer`](Self::add_outer).
    pub fn set_diagonal(&mut self, variances: &[T]) {
        let d = self.size.get();
        let (diagonal, u) = self.numbers[..factor_len(d)].split_at_mut(d);
        diagonal.copy_from_slice(&variances[..d]);
        u.fill(T::ZERO);
        u.iter_mut().step_by(d + 1).for_each(|entry| *entry = T::ONE);
    }

    /// The same covariance, borrowed to change it, with another type for the same size.
    #[doc(hidden)]
    #[inline(always)]
    pub fn sized_mut<Z: Size>(&mut self, size: Z) -> Factor<Z, &mut [T]> {
        Factor::new(size, &mut self.numbers[..factor_len(size.get())])
    }

    /// All its numbers, to restore them.
    #[doc(hidden)]
    #[inline(always)]
    pub fn numbers_mut(&mut self) -> &mut [T] {
        &mut self.numbers[..factor_len(self.size.get())]
    }

    /// Makes P this matrix, of which the lower triangle by rows is read and overwritten. What an
    /// integration's error has left of it that no covariance can have is dropped.
    #[doc(hidden)]
    #[inline(always)]
    pub fn set_matrix(&mut self, matrix: &mut [T]) {
        let (size, d) = (self.size, self.size.get());
        let ((diagonal, u), rest) =
            (self.numbers[..factor_len(d)].split_at_mut(d), &mut matrix[..d * d]);
        unrolled!(size, j => diagonal[j] = rest[j * d + j]);
        unrolled!(size, step => {
            let j = d - 1 - step;
            let (column, pivot) = (&mut u[j * d..][..d], rest[j * d + j]);
            column.fill(T::ZERO);
            column[j] = T::ONE;
            diagonal[j] = if pivot > T::CANCELLED * diagonal[j] + T::TINY { pivot } else { T::ZERO };
            let inverse = reciprocal(diagonal[j]);
            for i in 0..j {
                let (share, left) = (rest[j * d + i] * inverse, rest[i * d + i]);
                let taken = share * share * pivot;
                column[i] = if taken <= left + T::CANCELLED * diagonal[i] { share } else if left > T::ZERO { share * (left / taken).sqrt() } else { T::ZERO };
                (0..=i).for_each(|k| rest[i * d + k] -= column[i] * column[k] * pivot);
            }
        });
    }

    /// `P ← P + weight · v vᵀ`, for a weight that is not negative. Overwrites `v`.
    #[inline(always)]
    pub fn add_outer(&mut self, weight: T, v: &mut [T]) {
        dispatch_add_outer(self.size, &mut self.numbers, weight, v);
    }

    /// The covariance's part of [`Belief::correct`](crate::Belief::correct). Gives the precision.
    #[doc(hidden)]
    #[inline(always)]
    pub fn measure(&mut self, c: &[T], noise: T, gain: &mut [T]) -> T {
        measure(self.size, &mut self.numbers, (c, 0), noise, gain)
    }

    /// `P ← A P Aᵀ + noise`, with A by rows.
    #[inline(always)]
    pub fn advance(&mut self, a: &[T], noise: Factor<S, &[T]>, work: &mut [T]) {
        dispatch_advance(self.size, &mut self.numbers, a, noise.numbers(), work);
    }
}

// These are free functions, so that views of every kind of storage share one copy of each kernel.

#[inline(always)]
fn dispatch_expand<T: Real>(size: impl Size, factor: &[T], out: &mut [T], work: &mut [T]) {
    vectorized!(size, size => expand(size, factor, out, work));
}

#[inline(always)]
fn dispatch_add_outer<T: Real>(size: impl Size, factor: &mut [T], weight: T, v: &mut [T]) {
    vectorized!(size, size => add_outer(size, factor, weight, v));
}

#[inline(always)]
fn dispatch_advance<T: Real>(
    size: impl Size,
    factor: &mut [T],
    a: &[T],
    noise: &[T],
    work: &mut [T],
) {
    vectorized!(size, size => advance(size, factor, a, noise, work));
}

#[inline(always)]
fn reciprocal<T: Real>(value: T) -> T {
    if value > T::TINY { T::ONE / value } else { T::ZERO }
}

#[inline(always)]
fn root<T: Real>(size: impl Size, factor: &[T], out: &mut [T]) {
    let d = size.get();
    let ((diagonal, u), out) = (factor[..factor_len(d)].split_at(d), &mut out[..d * d]);
    unrolled!(size, j => {
        let scale = diagonal[j].sqrt();
        for i in 0..d { out[j * d + i] = scale * u[j * d + i]; }
    });
}

/// Bierman's update for a measurement `cᵀ x` with this noise variance. Writes the Kalman gain
/// and returns the reciprocal of the innovation's variance, or 0 if that variance is 0. The
/// entries of `c` before `first` are taken as zero.
#[inline(always)]
pub(crate) fn measure<T: Real>(
    size: impl Size,
    factor: &mut [T],
    c: (&[T], usize),
    noise: T,
    gain: &mut [T],
) -> T {
    if noise > T::TINY {
        bierman::<T, false>(size, factor, c, noise, gain)
    } else {
        bierman::<T, true>(size, factor, c, T::ZERO, gain)
    }
}

#[inline(always)]
fn bierman<T: Real, const EXACT: bool>(
    size: impl Size,
    factor: &mut [T],
    (c, first): (&[T], usize),
    noise: T,
    gain: &mut [T],
) -> T {
    let (d, reciprocal) =
        (size.get(), |total: T| if EXACT { reciprocal(total) } else { T::ONE / total });
    let ((diagonal, u), c, gain) =
        (factor[..factor_len(d)].split_at_mut(d), &c[..d], &mut gain[..d]);
    let (mut total, mut inverse) = (noise, reciprocal(noise));
    unrolled!(size, j => {
        if j < first {
            gain[j] = T::ZERO;
            return;
        }
        let column = &mut u[j * d..][..j];
        let mut f = c[j] + dot(&column[first..], &c[first..]);
        // Without noise nothing masks rounding, which would pass for knowledge of the state.
        if EXACT {
            let terms = (0..j).fold(c[j].abs(), |sum, i| sum + (column[i] * c[i]).abs());
            f = if f.abs() > T::CANCELLED * terms { f } else { T::ZERO };
        }
        let (v, earlier, before) = (diagonal[j] * f, inverse, total);
        total += v * f;
        inverse = reciprocal(total);
        if EXACT {
            for i in 0..j {
                let (old, new) = (column[i], column[i] - gain[i] * f * earlier);
                column[i] = if new.abs() > T::CANCELLED * old.abs() { new } else { T::ZERO };
                gain[i] += old * v;
            }
        } else {
            for i in 0..j {
                (column[i], gain[i]) = (column[i] - gain[i] * f * earlier, gain[i] + column[i] * v);
            }
        }
        if !EXACT || total > T::TINY {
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
pub(crate) fn advance<T: Real>(
    size: impl Size,
    factor: &mut [T],
    a: &[T],
    noise: &[T],
    work: &mut [T],
) {
    let (d, mut stack) = (size.get(), [T::ZERO; STACK]);
    let (diagonal, u) = factor[..factor_len(d)].split_at_mut(d);
    let ((noise_diagonal, g), a) = (noise[..factor_len(d)].split_at(d), &a[..d * d]);
    let (rows, rest) = size.scratch(&mut stack, work).split_at_mut(2 * d * d);
    let (weights, weighted) = rest[..4 * d].split_at_mut(2 * d);
    let large = size.large_product();
    if let Some(product) = large {
        product(d, (rows, 2 * d), (a, false), (u, true));
    }
    // G's columns are reversed, so that the part of row j that is not zero is its first 2d − j.
    unrolled!(size, i => {
        (weights[i], weights[2 * d - 1 - i]) = (diagonal[i], noise_diagonal[i]);
        let (row, a) = (&mut rows[2 * d * i..][..2 * d], &a[i * d..][..d]);
        unrolled!(size, j => {
            if large.is_none() {
                row[j] = a[j] + dot(&u[j * d..][..j], a);
            }
            row[2 * d - 1 - j] = if j > i { g[j * d + i] } else if j == i { T::ONE } else { T::ZERO };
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
        let pivot = if diagonal[j] > T::TINY { diagonal[j] } else { T::TINY };
        unrolled!(size, i => if i < j {
            let other = &mut above[2 * d * i..][..=live];
            u[j * d + i] = dot(weighted, other) / pivot;
            axpy(other, -u[j * d + i], row);
        });
    });
}

/// `P ← P + weight · v vᵀ`, by Gentleman's rotations. Overwrites `v`.
#[inline(always)]
fn add_outer<T: Real>(size: impl Size, factor: &mut [T], mut weight: T, v: &mut [T]) {
    let d = size.get();
    let ((diagonal, u), v) = (factor[..factor_len(d)].split_at_mut(d), &mut v[..d]);
    unrolled!(size, step => {
        let j = d - 1 - step;
        let (pivot, before) = (v[j], diagonal[j]);
        diagonal[j] += weight * pivot * pivot;
        if diagonal[j] > T::TINY {
            let inverse = T::ONE / diagonal[j];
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
fn expand<T: Real>(size: impl Size, factor: &[T], out: &mut [T], work: &mut [T]) {
    let d = size.get();
    let ((diagonal, u), out) = (factor[..factor_len(d)].split_at(d), &mut out[..d * d]);
    if let Some(product) = size.large_product() {
        root(size, factor, work);
        product(d, (out, d), (work, true), (work, false));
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
