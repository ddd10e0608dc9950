//! Dense kernels, written once for every size.
//!
//! Each is generic over a [`Size`]. With [`Fixed`] the compiler unrolls the loops and keeps the
//! numbers in registers. With [`Dynamic`] the same code runs on the widest vector instructions
//! that the processor has, and large products go to faer. Both add in the same order.

/// Runs a body for each index below the size, unrolled when the size is fixed.
macro_rules! unrolled {
    ($size:expr, $index:ident => $body:expr) => {
        $size.each(
            #[inline(always)]
            |$index| $body,
        )
    };
}

/// Evaluates a body with the kernel size for this number of states.
macro_rules! with_size {
    ($dynamic:expr, $size:ident => $body:expr) => {
        with_size!($dynamic, $size => $body; 1 2 3 4 5 6)
    };
    ($dynamic:expr, $size:ident => $body:expr; $($d:literal)*) => {
        match $crate::kernel::Size::get($dynamic) {
            $($d => { let $size = $crate::kernel::Fixed::<$d>; $body })*
            _ => { let $size = $dynamic; $body }
        }
    };
}

pub(crate) mod belief;
pub(crate) mod factor;
pub(crate) mod summary;

pub(crate) use minvar_model::internal::dot;
pub(crate) use {unrolled, with_size};

/// The largest fixed size.
const MAX_FIXED: usize = 6;
/// From this size on, faer's products are faster than plain loops.
const LARGE: usize = 16;

/// Stack room for any one temporary of a fixed-size kernel.
pub(crate) const STACK: usize = heap_len(MAX_FIXED);

/// The room that any one kernel needs for its temporaries.
pub(crate) const fn heap_len(d: usize) -> usize {
    2 * d * d + 4 * d + 1
}

/// The number of states.
pub(crate) trait Size: Copy {
    const FIXED: bool;

    fn get(self) -> usize;

    fn each(self, body: impl FnMut(usize));

    /// Runs `body` with the processor's vector instructions enabled.
    fn vectorized<R>(self, body: impl FnOnce() -> R) -> R;

    /// Room for a temporary. On the stack, a fixed size lets it live in registers.
    #[inline(always)]
    fn scratch<'a>(self, stack: &'a mut [f64; STACK], heap: &'a mut [f64]) -> &'a mut [f64] {
        if Self::FIXED { stack } else { heap }
    }

    #[inline(always)]
    fn is_large(self) -> bool {
        !Self::FIXED && self.get() >= LARGE
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Fixed<const D: usize>;

impl<const D: usize> Size for Fixed<D> {
    const FIXED: bool = true;

    #[inline(always)]
    fn get(self) -> usize {
        D
    }

    #[inline(always)]
    fn each(self, mut body: impl FnMut(usize)) {
        const { assert!(D <= MAX_FIXED) };
        macro_rules! visit {
            ($($index:literal)*) => { $(if const { $index < D } { body($index) })* };
        }
        visit!(0 1 2 3 4 5);
    }

    #[inline(always)]
    fn vectorized<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Dynamic(usize, pulp::Arch);

impl Dynamic {
    pub fn new(states: usize) -> Self {
        Self(states, pulp::Arch::new())
    }
}

impl Size for Dynamic {
    const FIXED: bool = false;

    #[inline(always)]
    fn get(self) -> usize {
        self.0
    }

    #[inline(always)]
    fn each(self, mut body: impl FnMut(usize)) {
        for index in 0..self.0 {
            body(index);
        }
    }

    #[inline(always)]
    fn vectorized<R>(self, body: impl FnOnce() -> R) -> R {
        self.1.dispatch(body)
    }
}

/// `y += a x`.
#[inline(always)]
pub(crate) fn axpy(y: &mut [f64], a: f64, x: &[f64]) {
    let x = &x[..y.len()];
    for i in 0..y.len() {
        y[i] += a * x[i];
    }
}

/// `out = a x + offset`, for a square `a` stored by rows.
#[inline(always)]
pub(crate) fn affine(size: impl Size, out: &mut [f64], a: &[f64], x: &[f64], offset: &[f64]) {
    let d = size.get();
    let (out, a, x, offset) = (&mut out[..d], &a[..d * d], &x[..d], &offset[..d]);
    unrolled!(size, i => out[i] = dot(&a[i * d..][..d], x) + offset[i]);
}

/// `out = aᵀ x`, for a square `a` stored by rows.
#[inline(always)]
pub(crate) fn transposed_product(size: impl Size, out: &mut [f64], a: &[f64], x: &[f64]) {
    let d = size.get();
    let (out, a, x) = (&mut out[..d], &a[..d * d], &x[..d]);
    out.fill(-0.0);
    unrolled!(size, i => axpy(out, x[i], &a[i * d..]));
}

/// `out = left · right`, for square matrices stored by rows.
#[inline(always)]
pub(crate) fn product(size: impl Size, out: &mut [f64], left: &[f64], right: &[f64]) {
    let d = size.get();
    if size.is_large() {
        return large_product(d, (out, d), by_rows(left, d), by_rows(right, d));
    }
    unrolled!(size, i => transposed_product(size, &mut out[i * d..], right, &left[i * d..]));
}

fn by_rows(matrix: &[f64], d: usize) -> faer::MatRef<'_, f64> {
    faer::MatRef::from_row_major_slice(&matrix[..d * d], d, d)
}

/// `out` is stored by rows, with the given stride.
#[inline(never)]
fn large_product(
    d: usize,
    (out, stride): (&mut [f64], usize),
    left: faer::MatRef<'_, f64>,
    right: faer::MatRef<'_, f64>,
) {
    let out = faer::MatMut::from_column_major_slice_mut(&mut out[..d * stride], stride, d);
    let (out, replace) = (out.subrows_mut(0, d), faer::Accum::Replace);
    faer::linalg::matmul::matmul(
        out,
        replace,
        right.transpose(),
        left.transpose(),
        1.0,
        faer::Par::Seq,
    );
}
