//! From time cells to the model's time.

pub mod cell;
pub mod clock;
mod column;
mod count;
pub mod duration;
mod halves;
pub mod local;
pub mod onward;
pub mod serial;
mod spacing;
pub mod stamp;
pub mod timing;
pub mod zone;

/// A second and a day, in nanoseconds.
pub const SECOND: i128 = 1_000_000_000;
pub const DAY: i128 = 86_400 * SECOND;
