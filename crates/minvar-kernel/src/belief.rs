//! The two steps of a Kalman filter.

use crate::dense::{affine, axpy, dot};
use crate::{Factor, Real, STACK, Size, factor, factor_len};
use core::ops::{Deref, DerefMut};

/// The numbers in a [`Belief`] about this many states.
pub const fn belief_len(states: usize) -> usize {
    states + factor_len(states)
}

/// A Gaussian, as a view of a slice or a `Vec`: the mean, and then a [`Factor`].
#[derive(Debug, Clone, Copy)]
pub struct Belief<S, N> {
    size: S,
    numbers: N,
}

/// `x ← transition · x + drive + w`.
#[derive(Debug, Clone, Copy)]
pub struct Motion<'a, S, T> {
    /// By rows.
    pub transition: &'a [T],
    /// The known part, such as `B u`.
    pub drive: &'a [T],
    /// The covariance of w.
    pub noise: Factor<S, &'a [T]>,
}

/// A scalar measurement `y = cᵀ x + v`, whose noise is independent of any other's.
#[derive(Debug, Clone, Copy)]
pub struct Measurement<'a, T> {
    /// One coefficient for each state.
    pub c: &'a [T],
    /// The value.
    pub y: T,
    /// The variance of v, which may be 0.
    pub noise: T,
}

/// What one measurement brought.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Surprise<T> {
    /// The value less its prediction.
    pub innovation: T,
    /// The reciprocal of the innovation's variance. 0 means that the update was singular.
    pub precision: T,
}

impl<T: Real> Surprise<T> {
    /// The innovation's square over its variance.
    #[inline(always)]
    pub fn normalized_square(self) -> T {
        self.innovation * self.innovation * self.precision
    }
}

impl<S: Size, T: Real, N: Deref<Target = [T]>> Belief<S, N> {
    /// A view of the first [`belief_len`] numbers. To start one from nothing, write its mean and
    /// [set its covariance](Factor::set_diagonal).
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
        &self.numbers[..belief_len(self.size.get())]
    }

    /// The same belief, borrowed.
    #[inline(always)]
    pub fn view(&self) -> Belief<S, &[T]> {
        self.sized(self.size)
    }

    /// The same, with another type for the same size.
    #[doc(hidden)]
    #[inline(always)]
    pub fn sized<Z: Size>(&self, size: Z) -> Belief<Z, &[T]> {
        Belief::new(size, &self.numbers[..belief_len(size.get())])
    }

    /// The mean.
    #[inline(always)]
    pub fn mean(&self) -> &[T] {
        &self.numbers()[..self.size.get()]
    }

    /// The covariance.
    #[inline(always)]
    pub fn covariance(&self) -> Factor<S, &[T]> {
        Factor::new(self.size, &self.numbers()[self.size.get()..])
    }

    /// The innovation that a measurement would have, and its variance.
    #[inline(always)]
    pub fn innovation(&self, measurement: Measurement<'_, T>) -> (T, T) {
        let Measurement { c, y, noise } = measurement;
        (y - dot(self.mean(), c), self.covariance().variance_along(c) + noise)
    }
}

impl<S: Size, T: Real, N: DerefMut<Target = [T]>> Belief<S, N> {
    /// The same belief, borrowed to change it, with another type for the same size.
    #[doc(hidden)]
    #[inline(always)]
    pub fn sized_mut<Z: Size>(&mut self, size: Z) -> Belief<Z, &mut [T]> {
        Belief::new(size, &mut self.numbers[..belief_len(size.get())])
    }

    /// All its numbers, to restore them.
    #[inline(always)]
    pub fn numbers_mut(&mut self) -> &mut [T] {
        &mut self.numbers[..belief_len(self.size.get())]
    }

    /// The mean and the covariance.
    #[inline(always)]
    pub fn parts_mut(&mut self) -> (&mut [T], Factor<S, &mut [T]>) {
        let size = self.size;
        let (mean, covariance) = self.numbers_mut().split_at_mut(size.get());
        (mean, Factor::new(size, covariance))
    }

    /// The mean.
    #[inline(always)]
    pub fn mean_mut(&mut self) -> &mut [T] {
        self.parts_mut().0
    }

    /// The covariance.
    #[inline(always)]
    pub fn covariance_mut(&mut self) -> Factor<S, &mut [T]> {
        self.parts_mut().1
    }

    /// Becomes another belief of the same size.
    #[inline(always)]
    pub fn assign(&mut self, other: Belief<S, &[T]>) {
        self.numbers_mut().copy_from_slice(other.numbers());
    }

    /// Moves on by one step.
    #[inline(always)]
    pub fn predict(&mut self, motion: Motion<'_, S, T>, work: &mut [T]) {
        let Motion { transition, drive, noise } = motion;
        predict(self.size, &mut self.numbers, (transition, drive, noise.numbers()), work);
    }

    /// Takes in a measurement, and writes its Kalman gain to the start of `gain`.
    #[inline(always)]
    pub fn correct(&mut self, measurement: Measurement<'_, T>, gain: &mut [T]) -> Surprise<T> {
        correct(self.size, &mut self.numbers, measurement, 0, gain)
    }
}

#[inline(always)]
pub(crate) fn predict<T: Real>(
    size: impl Size,
    belief: &mut [T],
    (a, drive, noise): (&[T], &[T], &[T]),
    work: &mut [T],
) {
    vectorized!(size, size => {
        let (d, mut stack) = (size.get(), [T::ZERO; STACK]);
        let (mean, covariance) = belief[..belief_len(d)].split_at_mut(d);
        let next = &mut size.scratch(&mut stack, work)[..d];
        affine(size, next, a, mean, drive);
        mean.copy_from_slice(next);
        factor::advance(size, covariance, a, noise, work);
    });
}

/// The coefficients before `first` are taken as zero.
#[inline(always)]
pub(crate) fn correct<T: Real>(
    size: impl Size,
    belief: &mut [T],
    Measurement { c, y, noise }: Measurement<'_, T>,
    first: usize,
    gain: &mut [T],
) -> Surprise<T> {
    vectorized!(size, size => {
        let (mean, covariance) = belief[..belief_len(size.get())].split_at_mut(size.get());
        let innovation = y - dot(&mean[first..], &c[first..]);
        let precision = factor::measure(size, covariance, (c, first), noise, gain);
        axpy(mean, innovation, gain);
        // After a long gap the old mean can dwarf y, and the sum above then rounds y away.
        if noise * precision < T::CANCELLED {
            let rest = y - dot(&mean[first..], &c[first..]) - innovation * noise * precision;
            axpy(mean, rest, gain);
        }
        Surprise { innovation, precision }
    })
}
