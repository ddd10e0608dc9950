//! From times as they are written to the model's time.

pub mod clock;
pub mod count;
pub mod dates;
pub mod duration;
pub mod local;
pub mod onward;
pub mod plain;
pub mod serial;
mod spacing;
pub mod stamp;
pub mod timing;
pub mod zone;

/// A second and a day, in nanoseconds.
pub const SECOND: i128 = 1_000_000_000;
pub const DAY: i128 = 86_400 * SECOND;
