//! The two number types, and the thresholds that depend on their range and precision.

use core::fmt::Debug;
use core::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

pub trait Sealed {}

/// `(d, (out, stride), left, right)` gives `out = left · right`, for square matrices stored by
/// rows. A factor is transposed if its flag is set.
pub type Product<T> = fn(usize, (&mut [T], usize), (&[T], bool), (&[T], bool));

/// [`f32`] or [`f64`].
pub trait Real:
    Sealed
    + 'static
    + Copy
    + Debug
    + PartialOrd
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
{
    #[doc(hidden)]
    const ZERO: Self;
    #[doc(hidden)]
    const ONE: Self;
    /// A variance below this counts as zero, so that its reciprocal stays finite.
    #[doc(hidden)]
    const TINY: Self;
    /// The square root of that: a length below this counts as zero.
    #[doc(hidden)]
    const SHORT: Self;
    /// A decaying entry is flushed to zero below this, before its square becomes subnormal and slow.
    #[doc(hidden)]
    const DECAYED: Self;
    /// A sum this much smaller than its terms is rounding: some 45 times the type's epsilon.
    #[doc(hidden)]
    const CANCELLED: Self;
    /// A product that beats plain loops on large matrices, if this type has one.
    #[doc(hidden)]
    const LARGE_PRODUCT: Option<Product<Self>>;

    #[doc(hidden)]
    fn of(value: f64) -> Self;
    #[doc(hidden)]
    fn abs(self) -> Self;
    #[doc(hidden)]
    fn sqrt(self) -> Self;
    #[doc(hidden)]
    fn exp(self) -> Self;
    #[doc(hidden)]
    fn min(self, other: Self) -> Self;
    #[doc(hidden)]
    fn max(self, other: Self) -> Self;
}

macro_rules! real {
    ($type:ident, $product:expr, [$tiny:expr, $short:expr, $decayed:expr, $cancelled:expr], $($name:ident = $portable:ident),*) => {
        impl Sealed for $type {}

        impl Real for $type {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const TINY: Self = $tiny;
            const SHORT: Self = $short;
            const DECAYED: Self = $decayed;
            const CANCELLED: Self = $cancelled;
            const LARGE_PRODUCT: Option<Product<Self>> = $product;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn abs(self) -> Self {
                $type::abs(self)
            }

            #[inline(always)]
            fn min(self, other: Self) -> Self {
                if other < self { other } else { self }
            }

            #[inline(always)]
            fn max(self, other: Self) -> Self {
                if other > self { other } else { self }
            }

            $(#[inline(always)]
            fn $name(self) -> Self {
                #[cfg(feature = "std")]
                return $type::$name(self);
                #[cfg(not(feature = "std"))]
                libm::$portable(self)
            })*
        }
    };
}

real!(f32, None, [1e-30, 1e-15, 1e-18, 5e-6], sqrt = sqrtf, exp = expf);
real!(f64, FAER, [1e-280, 1e-140, 1e-150, 1e-14], sqrt = sqrt, exp = exp);

const FAER: Option<Product<f64>> = cfg_select! {
    feature = "std" => Some(faer_product),
    _ => None,
};

/// Not generic, so that faer's product is compiled once, here.
#[cfg(feature = "std")]
#[inline(never)]
fn faer_product(
    d: usize,
    (out, stride): (&mut [f64], usize),
    left: (&[f64], bool),
    right: (&[f64], bool),
) {
    // faer writes by columns, so it is given (left · right)ᵀ.
    let [left, right] = [left, right].map(|(matrix, flip)| {
        let matrix = faer::MatRef::from_row_major_slice(&matrix[..d * d], d, d);
        if flip { matrix } else { matrix.transpose() }
    });
    let out = faer::MatMut::from_column_major_slice_mut(&mut out[..d * stride], stride, d);
    faer::linalg::matmul::matmul(
        out.subrows_mut(0, d),
        faer::Accum::Replace,
        right,
        left,
        1.0,
        faer::Par::Seq,
    );
}
