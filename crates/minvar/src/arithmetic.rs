//! The kernel as this crate uses it: in `f64`, with the size chosen at run time, and to and from
//! nalgebra's types.

use minvar_kernel::{Belief, Dynamic, Factor, Size, belief_len, factor_len};
use minvar_model::Gaussian;
use nalgebra::{DMatrix, DVector};

pub(crate) use minvar_kernel::with_size;

pub(crate) type View<'a, S = Dynamic> = Belief<S, &'a [f64]>;
pub(crate) type ViewMut<'a, S = Dynamic> = Belief<S, &'a mut [f64]>;
pub(crate) type Owned = Belief<Dynamic, Vec<f64>>;

/// Room for a belief, which is to be assigned.
pub(crate) fn blank(size: Dynamic) -> Owned {
    Belief::new(size, vec![0.0; belief_len(size.get())])
}

pub(crate) fn owned(belief: View<'_>) -> Owned {
    Belief::new(belief.size(), belief.numbers().to_vec())
}

/// Room for the temporaries of any one kernel.
pub(crate) fn work(size: Dynamic) -> Vec<f64> {
    vec![0.0; minvar_kernel::work_len(size.get())]
}

/// The factor of `root · rootᵀ`.
pub(crate) fn factor_of_root(size: Dynamic, root: &DMatrix<f64>) -> Factor<Dynamic, Vec<f64>> {
    let d = size.get();
    let mut factor = Factor::new(size, vec![0.0; factor_len(d)]);
    factor.set_diagonal(&vec![0.0; d]);
    root.clone()
        .as_mut_slice()
        .chunks_exact_mut(d)
        .for_each(|column| factor.add_outer(1.0, column));
    factor
}

/// The upper triangular root of a belief's covariance.
pub(crate) fn root_of(belief: View<'_>) -> DMatrix<f64> {
    let mut root = DMatrix::zeros(belief.size().get(), belief.size().get());
    belief.covariance().write_root(root.as_mut_slice());
    root
}

pub(crate) fn from_gaussian(size: Dynamic, gaussian: &Gaussian) -> Owned {
    let factor = factor_of_root(size, gaussian.covariance_root());
    Belief::new(size, [gaussian.mean().as_slice(), factor.numbers()].concat())
}

pub(crate) fn to_gaussian(belief: View<'_>) -> Gaussian {
    Gaussian::from_root(DVector::from_column_slice(belief.mean()), root_of(belief))
}

/// Moves a state within a set's bounds.
#[inline]
pub(crate) fn clamp(x: &mut [f64], set: &minvar_model::ConstraintSet) {
    let bounds = set.lower().as_slice().iter().zip(set.upper().as_slice());
    x.iter_mut().zip(bounds).for_each(|(x, (lower, upper))| *x = x.clamp(*lower, *upper));
}
