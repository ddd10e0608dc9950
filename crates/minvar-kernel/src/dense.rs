//! Vectors and square matrices as slices. Matrices are stored by rows.

use crate::{Real, Size};

/// The dot product over the length of `a`, summed in four lanes so that it vectorises.
#[inline(always)]
pub fn dot<T: Real>(a: &[T], b: &[T]) -> T {
    let ((a_quads, a_rest), (b_quads, b_rest)) =
        (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    // Adding to −0.0 changes nothing, so the compiler drops those additions.
    let mut lanes = [-T::ZERO; 4];
    for (a, b) in a_quads.iter().zip(b_quads) {
        for k in 0..4 {
            lanes[k] += a[k] * b[k];
        }
    }
    let rest = a_rest.iter().zip(b_rest).fold(-T::ZERO, |sum, (a, b)| sum + *a * *b);
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + rest
}

/// `y += a x`.
#[inline(always)]
pub fn axpy<T: Real>(y: &mut [T], a: T, x: &[T]) {
    let x = &x[..y.len()];
    for i in 0..y.len() {
        y[i] += a * x[i];
    }
}

/// `out = a x + offset`.
#[inline(always)]
pub fn affine<T: Real>(size: impl Size, out: &mut [T], a: &[T], x: &[T], offset: &[T]) {
    let d = size.get();
    let (out, a, x, offset) = (&mut out[..d], &a[..d * d], &x[..d], &offset[..d]);
    unrolled!(size, i => out[i] = dot(&a[i * d..][..d], x) + offset[i]);
}

/// `out = aᵀ x`.
#[inline(always)]
pub fn transposed_product<T: Real>(size: impl Size, out: &mut [T], a: &[T], x: &[T]) {
    let d = size.get();
    let (out, a, x) = (&mut out[..d], &a[..d * d], &x[..d]);
    out.fill(-T::ZERO);
    unrolled!(size, i => axpy(out, x[i], &a[i * d..]));
}

/// `out = left · right`.
#[inline(always)]
pub fn product<T: Real>(size: impl Size, out: &mut [T], left: &[T], right: &[T]) {
    let d = size.get();
    match size.large_product() {
        Some(product) => product(d, (out, d), (left, false), (right, false)),
        None => {
            unrolled!(size, i => transposed_product(size, &mut out[i * d..], right, &left[i * d..]))
        }
    }
}
