//! A covariance as `W D Wᵀ`, where W has any shape. A linear map or one more column is then cheap,
//! and nothing can make it indefinite.

use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::{Size, unrolled};

/// A variance below this counts as zero, so that its reciprocal stays finite.
pub(super) const TINY: f64 = 1e-280;

/// The room that one needs, for this many states.
pub(super) const fn root_len(states: usize) -> usize {
    2 * states * (states + 3)
}

/// W has room for twice as many columns as states.
pub(super) struct Root<'a, S> {
    size: S,
    used: usize,
    rows: &'a mut [f64],
    weights: &'a mut [f64],
    /// `Wᵀ a` for the last normal a, and `D Wᵀ a`.
    shares: &'a mut [f64],
    weighted: &'a mut [f64],
}

impl<'a, S: Size> Root<'a, S> {
    /// From the numbers of a factor.
    #[inline(always)]
    pub fn new(size: S, factor: &[f64], room: &'a mut [f64]) -> Self {
        let d = size.get();
        let (rows, rest) = room[..root_len(d)].split_at_mut(2 * d * d);
        let (weights, rest) = rest.split_at_mut(2 * d);
        let (shares, weighted) = rest.split_at_mut(2 * d);
        let mut root = Self { size, used: d, rows, weights, shares, weighted };
        root.load(factor);
        root
    }

    #[inline(always)]
    fn load(&mut self, factor: &[f64]) {
        let d = self.size.get();
        let (diagonal, u) = factor[..d + d * d].split_at(d);
        unrolled!(self.size, i => {
            (self.weights[i], self.weights[d + i]) = (diagonal[i], 0.0);
            let row = &mut self.rows[2 * d * i..][..2 * d];
            unrolled!(self.size, j => (row[j], row[d + j]) = (u[j * d + i], 0.0));
        });
        self.used = d;
    }

    /// With few states, a fixed width is faster than leaving out the columns that are zero.
    #[inline(always)]
    fn width(&self) -> usize {
        if S::UNROLLED { 2 * self.size.get() } else { self.used }
    }

    /// `aᵀ P a`. The two methods below refer to this a.
    #[inline(always)]
    pub fn along(&mut self, normal: &[f64]) -> f64 {
        let (d, width) = (self.size.get(), self.width());
        let (shares, weighted) = (&mut self.shares[..width], &mut self.weighted[..width]);
        shares.fill(-0.0);
        unrolled!(self.size, i => if S::UNROLLED || normal[i] != 0.0 {
            axpy(shares, normal[i], &self.rows[2 * d * i..]);
        });
        let weights = &self.weights[..width];
        for j in 0..width {
            weighted[j] = weights[j] * shares[j];
        }
        dot(weighted, shares)
    }

    /// One entry of `P a`.
    #[inline(always)]
    pub fn covariance(&self, state: usize) -> f64 {
        dot(&self.weighted[..self.width()], &self.rows[2 * self.size.get() * state..])
    }

    /// Adds a multiple of `a · x` to a state.
    #[inline(always)]
    pub fn shear(&mut self, state: usize, multiple: f64) {
        let (d, width) = (self.size.get(), self.width());
        axpy(&mut self.rows[2 * d * state..][..width], multiple, self.shares);
    }

    /// `P ← P + weight · v vᵀ`. The factor is room to work in.
    #[inline(always)]
    pub fn add(&mut self, weight: f64, v: &[f64], factor: &mut [f64]) {
        let d = self.size.get();
        if self.used == 2 * d {
            self.compress(factor);
        }
        self.weights[self.used] = weight;
        unrolled!(self.size, i => self.rows[2 * d * i + self.used] = v[i]);
        self.used += 1;
    }

    #[cold]
    fn compress(&mut self, factor: &mut [f64]) {
        self.write(factor);
        self.load(factor);
    }

    /// Overwrites a factor, by weighted Gram-Schmidt on the rows. This uses them up.
    #[inline(always)]
    pub fn write(&mut self, factor: &mut [f64]) {
        let (d, width) = (self.size.get(), self.width());
        let (diagonal, u) = factor[..d + d * d].split_at_mut(d);
        let (weights, weighted) = (&self.weights[..width], &mut self.weighted[..width]);
        unrolled!(self.size, step => {
            let j = d - 1 - step;
            let (above, row) = self.rows.split_at_mut(2 * d * j);
            let row = &row[..width];
            for k in 0..width {
                weighted[k] = weights[k] * row[k];
            }
            diagonal[j] = dot(weighted, row);
            let inverse = if diagonal[j] > TINY { 1.0 / diagonal[j] } else { 0.0 };
            unrolled!(self.size, i => if i < j {
                let other = &mut above[2 * d * i..][..width];
                u[j * d + i] = dot(weighted, other) * inverse;
                axpy(other, -u[j * d + i], row);
            });
        });
    }
}
