//! One step's arithmetic, for [`f32`] and [`f64`], without `std` and without allocation.
//!
//! The caller owns every number. A [`Belief`] or a [`Factor`] is a view of a slice, and a
//! [`Size`] says how many states there are: [`Fixed`] at compile time, or [`Dynamic`] at run time.
//! Both run the same code, and add in the same order.
//!
//! ```
//! use minvar_kernel::{Belief, Factor, Fixed, Measurement, Motion, belief_len, factor_len, work_len};
//!
//! // A position and a speed, of which only the position is measured.
//! let (mut numbers, mut noise, mut work) = ([0.0_f32; belief_len(2)], [0.0; factor_len(2)], [0.0; work_len(2)]);
//! let (mut belief, mut noise) = (Belief::new(Fixed::<2>, &mut numbers[..]), Factor::new(Fixed::<2>, &mut noise[..]));
//! belief.covariance_mut().set_diagonal(&[100.0, 100.0]);
//! noise.set_diagonal(&[0.0, 1e-4]);
//! let motion = Motion { transition: &[1.0, 1.0, 0.0, 1.0], drive: &[0.0; 2], noise: noise.view() };
//! for y in [1.0, 3.0, 5.0] {
//!     belief.predict(motion, &mut work);
//!     belief.correct(Measurement { c: &[1.0, 0.0], y, noise: 0.01 }, &mut work);
//! }
//! assert!((belief.mean()[1] - 2.0).abs() < 0.01);
//! ```
//!
//! Nothing is checked here. A slice that is too short is a bug in the caller, and panics as an
//! index would; a value that is not finite is passed on.
#![no_std]

#[cfg(feature = "std")]
extern crate std;

#[macro_use]
mod size;

mod belief;
#[doc(hidden)]
pub mod dense;
mod factor;
#[doc(hidden)]
pub mod moments;
mod real;
#[doc(hidden)]
pub mod summary;

pub use belief::{Belief, Measurement, Motion, Surprise, belief_len};
pub use factor::{Factor, factor_len};
pub use real::Real;
#[doc(hidden)]
pub use size::STACK;
pub use size::{Dynamic, Fixed, Size, work_len};
