//! The kernel as this crate uses it: in `f64`, with the size chosen at run time, and to and from
//! nalgebra's types.

use minvar_kernel::{Belief, Dynamic, Factor, Size, belief_len, factor_len};
use minvar_model::Gaussian;
use nalgebra::{DMatrix, DVector};

/// Evaluates a body with the kernel's size for this number of states. That compiles the body seven
/// times, so it is for the steps whose speed is promised.
macro_rules! with_size {
    ($dynamic:expr, $size:ident => $body:expr) => {
        with_size!($dynamic, $size => $body; 1 2 3 4 5 6)
    };
    ($dynamic:expr, $size:ident => $body:expr; $($d:literal)*) => {
        match minvar_kernel::Size::get($dynamic) {
            $($d => { let $size = minvar_kernel::Fixed::<$d>; $body })*
            _ => { let $size = $dynamic; $body }
        }
    };
}
pub(crate) use with_size;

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
