//! The library's tests, in one binary so that they link once.

mod accuracy;
mod analysis;
mod behaviour;
#[cfg(feature = "toml")]
mod cases;
#[cfg(feature = "serde")]
mod checkpoint;
mod common;
mod energy;
mod guarantees;
#[cfg(feature = "toml")]
mod model_file;
mod plant;
mod properties;
mod routes;
mod truncated;
mod units;
