//! The two steps of a Kalman filter. A belief is a slice: the mean, then its [`factor`].

use super::{Dynamic, STACK, Size, affine, axpy, dot, factor};
use minvar_model::Gaussian;
use nalgebra::DVector;

pub(crate) const fn len(d: usize) -> usize {
    d + factor::len(d)
}

pub(crate) fn from_gaussian(size: Dynamic, gaussian: &Gaussian) -> Vec<f64> {
    [gaussian.mean().as_slice(), &factor::from_root(size, gaussian.covariance_root())].concat()
}

pub(crate) fn to_gaussian(size: Dynamic, belief: &[f64]) -> Gaussian {
    let d = size.get();
    let root = factor::root_matrix(size, &belief[d..]);
    Gaussian::from_root(DVector::from_column_slice(&belief[..d]), root)
}

/// `x ← a x + drive + w`, where `a` is stored by rows and `noise` is the factor of `cov(w)`.
#[inline(always)]
pub(crate) fn predict(
    size: impl Size,
    belief: &mut [f64],
    (a, drive, noise): (&[f64], &[f64], &[f64]),
    heap: &mut [f64],
) {
    size.vectorized(
        #[inline(always)]
        || {
            let (d, mut stack) = (size.get(), [0.0; STACK]);
            let (mean, covariance) = belief.split_at_mut(d);
            let next = &mut size.scratch(&mut stack, heap)[..d];
            affine(size, next, a, mean, drive);
            mean.copy_from_slice(next);
            factor::advance(size, covariance, a, noise, heap);
        },
    );
}

/// What one scalar measurement brought.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Surprise {
    pub innovation: f64,
    /// The reciprocal of the innovation's variance. 0 means that the update was singular.
    pub precision: f64,
}

impl Surprise {
    #[inline(always)]
    pub fn normalized_square(self) -> f64 {
        self.innovation * self.innovation * self.precision
    }
}

/// Takes in `y = cᵀ x + v`, where `c` is zero before the index beside it. Writes the gain.
#[inline(always)]
pub(crate) fn correct(
    size: impl Size,
    belief: &mut [f64],
    (c, first): (&[f64], usize),
    (y, noise): (f64, f64),
    gain: &mut [f64],
) -> Surprise {
    size.vectorized(
        #[inline(always)]
        || {
            let (mean, covariance) = belief.split_at_mut(size.get());
            let innovation = y - dot(&mean[first..], &c[first..]);
            let precision = factor::measure(size, covariance, (c, first), noise, gain);
            axpy(mean, innovation, gain);
            // After a long gap the old mean can dwarf y, and the sum above then rounds y away.
            if noise * precision < 1e-14 {
                let rest = y - dot(&mean[first..], &c[first..]) - innovation * noise * precision;
                axpy(mean, rest, gain);
            }
            Surprise { innovation, precision }
        },
    )
}
