//! A covariance's factor, in the layout of the C.

use super::Precision;
use crate::arithmetic;
use minvar_kernel::{Dynamic, Factor};

/// A kernel's factor as the C keeps it: each column of U above the diagonal, and then its pivot.
///
/// A singular one can hold a real variance as a pivot of rounding's size times a huge column, which
/// single precision has no range for. It is then factored anew, without such pivots.
pub(super) fn packed(d: usize, factor: &[f64], precision: Precision) -> Vec<f64> {
    let (size, mut matrix) = (Dynamic::new(d), vec![0.0; d * d]);
    let mut factor = Factor::new(size, factor.to_vec());
    if precision == Precision::Single {
        factor.write_matrix(&mut matrix, &mut arithmetic::work(size));
        factor.set_matrix(&mut matrix);
    }
    let (pivots, columns) = factor.numbers().split_at(d);
    (0..d).flat_map(|j| columns[j * d..][..j].iter().chain([&pivots[j]])).copied().collect()
}
