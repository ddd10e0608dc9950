//! The number of states, known at compile time or at run time.

use crate::Real;
use crate::real::Product;

/// Runs a body for each index below the size, unrolled when the size is small and fixed.
#[doc(hidden)]
#[macro_export]
macro_rules! unrolled {
    ($size:expr, $index:ident => $body:expr) => {
        $crate::Size::each(
            $size,
            #[inline(always)]
            |$index| $body,
        )
    };
}

/// Evaluates a body with vector instructions, where that gains. The size is bound anew inside, to
/// one that does not dispatch again: nested dispatch would multiply the copies of the code.
#[doc(hidden)]
#[macro_export]
macro_rules! vectorized {
    ($outer:expr, $size:pat => $body:expr) => {
        $crate::Size::vectorized(
            $outer,
            #[inline(always)]
            |$size| $body,
        )
    };
}

/// Evaluates a body with the kernel's size for this number of states. That compiles the body seven
/// times, so it is for the steps whose speed is promised.
#[cfg(not(debug_assertions))]
#[doc(hidden)]
#[macro_export]
macro_rules! with_size {
    ($($all:tt)*) => { $crate::with_size_among!($($all)*; 1 2 3 4 5 6) };
}

/// A debug build promises no speed, and is made often. One fixed size keeps that route in its tests.
#[cfg(debug_assertions)]
#[doc(hidden)]
#[macro_export]
macro_rules! with_size {
    ($($all:tt)*) => { $crate::with_size_among!($($all)*; 3) };
}

#[doc(hidden)]
#[macro_export]
macro_rules! with_size_among {
    ($dynamic:expr, $size:ident => $body:expr; $($d:literal)*) => {
        match $crate::Size::get($dynamic) {
            $($d => { let $size = $crate::Fixed::<$d>; $body })*
            _ => { let $size = $dynamic; $body }
        }
    };
}

/// The largest size that is unrolled. Beyond it the code outgrows its gain.
const MAX_UNROLLED: usize = 6;
/// From this size on, faer's products are faster than plain loops.
const LARGE: usize = 16;

/// Stack room for any one temporary of an unrolled kernel.
pub const STACK: usize = work_len(MAX_UNROLLED);

/// The length of the `work` slice that is enough for any operation on this many states.
pub const fn work_len(states: usize) -> usize {
    2 * states * states + 4 * states + 1
}

pub trait Sealed {}

/// The number of states: [`Fixed`] or [`Dynamic`].
pub trait Size: Sealed + Copy {
    #[doc(hidden)]
    const UNROLLED: bool = false;

    /// The size within [`vectorized`](Self::vectorized).
    #[doc(hidden)]
    type Inner: Size;

    /// The number.
    fn get(self) -> usize;

    #[doc(hidden)]
    fn vectorized<R>(self, body: impl FnOnce(Self::Inner) -> R) -> R;

    #[doc(hidden)]
    #[inline(always)]
    fn each(self, mut body: impl FnMut(usize)) {
        for index in 0..self.get() {
            body(index);
        }
    }

    /// Room for a temporary. On the stack, an unrolled size lets it live in registers.
    #[doc(hidden)]
    #[inline(always)]
    fn scratch<'a, T>(self, stack: &'a mut [T; STACK], work: &'a mut [T]) -> &'a mut [T] {
        if Self::UNROLLED { stack } else { work }
    }

    #[doc(hidden)]
    #[inline(always)]
    fn large_product<T: Real>(self) -> Option<Product<T>> {
        if !Self::UNROLLED && self.get() >= LARGE { T::LARGE_PRODUCT } else { None }
    }
}

/// A size known at compile time. Up to 6 states, the loops are unrolled.
#[derive(Debug, Clone, Copy, Default)]
pub struct Fixed<const D: usize>;

impl<const D: usize> Sealed for Fixed<D> {}

impl<const D: usize> Size for Fixed<D> {
    const UNROLLED: bool = D <= MAX_UNROLLED;

    type Inner = Self;

    #[inline(always)]
    fn get(self) -> usize {
        D
    }

    #[inline(always)]
    fn vectorized<R>(self, body: impl FnOnce(Self) -> R) -> R {
        body(self)
    }

    #[inline(always)]
    fn each(self, mut body: impl FnMut(usize)) {
        macro_rules! visit {
            ($($index:literal)*) => { $(if const { $index < D } { body($index) })* };
        }
        if const { Self::UNROLLED } {
            visit!(0 1 2 3 4 5);
        } else {
            Plain(D).each(body);
        }
    }
}

/// A size known at run time. With the feature `std`, its loops run on the widest vector
/// instructions that the processor has, and large products in `f64` go to faer.
#[derive(Debug, Clone, Copy)]
pub struct Dynamic {
    states: usize,
    #[cfg(feature = "std")]
    processor: pulp::Arch,
}

impl Dynamic {
    /// This many states.
    pub fn new(states: usize) -> Self {
        Self {
            states,
            #[cfg(feature = "std")]
            processor: pulp::Arch::new(),
        }
    }
}

impl Sealed for Dynamic {}

impl Size for Dynamic {
    type Inner = Plain;

    #[inline(always)]
    fn get(self) -> usize {
        self.states
    }

    /// Never inlined, so each kernel is compiled once for run-time sizes, not once for each caller.
    #[inline(never)]
    fn vectorized<R>(self, body: impl FnOnce(Plain) -> R) -> R {
        #[cfg(feature = "std")]
        return self.processor.dispatch(
            #[inline(always)]
            || body(Plain(self.states)),
        );
        #[cfg(not(feature = "std"))]
        body(Plain(self.states))
    }
}

/// A run-time size whose instructions have been chosen.
#[derive(Debug, Clone, Copy)]
pub struct Plain(usize);

impl Sealed for Plain {}

impl Size for Plain {
    type Inner = Self;

    #[inline(always)]
    fn get(self) -> usize {
        self.0
    }

    #[inline(always)]
    fn vectorized<R>(self, body: impl FnOnce(Self) -> R) -> R {
        body(self)
    }
}
