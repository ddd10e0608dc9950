//! One pass: a Kalman filter from the newest stage to the oldest, and its smoother back.

use super::{Chain, Row, move_len};
use crate::arithmetic::with_size;
use minvar_kernel::dense::{axpy, dot, transposed_product};
use minvar_kernel::{Factor, STACK, Size, factor_len, unrolled, vectorized};

/// A row that has only this share of its deviation left depends on the rows before it.
const DEPENDENT: f64 = 1e-11;

impl Row {
    /// A variance below this is rounding.
    #[inline(always)]
    pub(super) fn floor(&self) -> f64 {
        (DEPENDENT * self.deviation).powi(2) + self.rounding * self.rounding
    }
}

/// B, and the numbers of the factor of `E Eᵀ`.
#[inline(always)]
pub(super) fn move_of(n: usize, moves: &[f64], stage: usize) -> (&[f64], &[f64]) {
    moves[stage * move_len(n)..][..move_len(n)].split_at(n * n)
}

impl Chain {
    /// Finds the gains for the rows' variances. A stage whose rows and whose entering covariance
    /// are those of the last pass, to the bit, is passed over.
    #[inline(never)]
    pub(super) fn factor(&mut self) {
        let (n, newest) = (self.size.get(), self.stages() - 1);
        if !self.factored {
            self.work[..n].fill(1.0);
            Factor::new(self.size, &mut self.entering[newest * factor_len(n)..])
                .set_diagonal(&self.work);
        }
        with_size!(self.size, size => vectorized!(size, size => self.factor_sized(size)));
        self.factored = true;
    }

    #[inline(always)]
    fn factor_sized(&mut self, size: impl Size) {
        let (n, length, mut same) = (size.get(), factor_len(size.get()), self.factored);
        let mut stack = [0.0; STACK];
        for k in (0..self.stages()).rev() {
            if !std::mem::take(&mut self.stale[k]) && same {
                continue;
            }
            let numbers = &mut size.scratch(&mut stack, &mut self.room)[..length];
            numbers.copy_from_slice(&self.entering[k * length..][..length]);
            let mut covariance = Factor::new(size, numbers);
            for i in self.starts[k]..self.starts[k + 1] {
                let row = &mut self.rows[i];
                row.precision = 0.0;
                if row.variance < f64::INFINITY {
                    let (normal, floor) = (&self.normals[i * n..][..n], row.floor());
                    if row.variance >= floor || covariance.variance_along(normal) > floor {
                        row.precision =
                            covariance.measure(normal, row.variance, &mut self.gains[i * n..]);
                    }
                }
            }
            if k > 0 {
                let (b, noise) = move_of(n, &self.moves, k);
                covariance.advance(b, Factor::new(size, noise), &mut self.work);
                let next = &mut self.entering[(k - 1) * length..][..length];
                same = self.factored && next == covariance.numbers();
                next.copy_from_slice(covariance.numbers());
            }
        }
    }

    /// With `solving`, turns the rows' steps from r into f. Then finds what those multipliers would change.
    #[inline(never)]
    pub(super) fn sweep(&mut self, solving: bool) {
        self.reflect(|row| &mut row.step);
        with_size!(self.size, size => vectorized!(size, size => {
            if solving {
                self.innovate(size);
            }
            self.pull(size, solving);
            self.respond(size);
        }));
        self.reflect(|row| &mut row.step);
        self.reflect(|row| &mut row.change);
    }

    /// Each step becomes its innovation over that one's variance.
    #[inline(always)]
    fn innovate(&mut self, size: impl Size) {
        let (n, mut stack) = (size.get(), [0.0; STACK]);
        let (mean, next) = size.scratch(&mut stack, &mut self.room)[..2 * n].split_at_mut(n);
        mean.fill(0.0);
        for k in (0..self.starts.len() - 1).rev() {
            for i in self.starts[k]..self.starts[k + 1] {
                let row = &mut self.rows[i];
                if row.precision > 0.0 {
                    let innovation = row.step - dot(mean, &self.normals[i * n..]);
                    axpy(mean, innovation, &self.gains[i * n..]);
                    row.step = innovation * row.precision;
                } else {
                    row.step = 0.0;
                }
            }
            let b = move_of(n, &self.moves, k).0;
            unrolled!(size, i => next[i] = dot(mean, &b[i * n..]));
            mean.copy_from_slice(next);
        }
    }

    /// Gathers the pull on each stage of its own multipliers and all older ones, into `response`.
    #[inline(always)]
    fn pull(&mut self, size: impl Size, solving: bool) {
        let (n, mut stack) = (size.get(), [0.0; STACK]);
        let (pull, next) = size.scratch(&mut stack, &mut self.room)[..2 * n].split_at_mut(n);
        pull.fill(0.0);
        for k in 0..self.starts.len() - 1 {
            transposed_product(size, next, move_of(n, &self.moves, k).0, pull);
            pull.copy_from_slice(next);
            for i in (self.starts[k]..self.starts[k + 1]).rev() {
                let row = &mut self.rows[i];
                if solving && row.precision > 0.0 {
                    row.step -= dot(pull, &self.gains[i * n..]);
                }
                axpy(pull, row.step, &self.normals[i * n..]);
            }
            self.response[k * n..][..n].copy_from_slice(pull);
        }
    }

    /// Each ξ is Eᵀ times its stage's pull. So whatever the multipliers, they balance the energy's slope.
    #[inline(always)]
    fn respond(&mut self, size: impl Size) {
        let (n, newest, mut stack) = (size.get(), self.stages() - 1, [0.0; STACK]);
        let (z, next) = size.scratch(&mut stack, &mut self.room)[..2 * n].split_at_mut(n);
        z.copy_from_slice(&self.response[newest * n..][..n]);
        for k in (0..=newest).rev() {
            for i in self.starts[k]..self.starts[k + 1] {
                self.rows[i].change = -dot(z, &self.normals[i * n..]);
            }
            if k > 0 {
                let (b, noise) = move_of(n, &self.moves, k);
                let ((diagonal, u), pull) =
                    (noise.split_at(n), &mut self.response[(k - 1) * n..][..n]);
                unrolled!(size, i => next[i] = dot(z, &b[i * n..]));
                unrolled!(size, j => {
                    let column = &u[j * n..][..=j];
                    axpy(&mut next[..=j], diagonal[j] * dot(column, pull), column);
                });
                z.copy_from_slice(next);
                pull.copy_from_slice(next);
            }
        }
    }

    /// Adds this share of the last sweep's multipliers.
    pub(super) fn advance(&mut self, share: f64) {
        axpy(&mut self.shift, -share, &self.response);
        for row in &mut self.rows {
            (row.value, row.multiplier) =
                (row.value + share * row.change, row.multiplier + share * row.step);
        }
    }

    /// Goes back to ξ = 0. With `keeping`, it then applies the rows' multipliers again.
    pub(super) fn restart(&mut self, keeping: bool) {
        self.shift.fill(0.0);
        self.rows.iter_mut().for_each(|row| {
            (row.value, row.step, row.multiplier) = (row.excess, row.multiplier, 0.0)
        });
        if keeping {
            self.sweep(false);
            self.advance(1.0);
        }
    }

    /// Says what each halfspace is in the next pass: `arm` gives its variance.
    #[inline(always)]
    pub(super) fn arm_halfspaces(&mut self, mut arm: impl FnMut(usize, &mut Row) -> f64) {
        for k in 0..self.stages() {
            for i in self.rows_of(k) {
                let row = &mut self.rows[i];
                if matches!(row.kind, super::Kind::AtMost | super::Kind::Equal) {
                    let variance = arm(i, row);
                    self.stale[k] |= variance != row.variance;
                    row.variance = variance;
                }
            }
        }
    }
}
