//! The library's tests, in one binary so that they link once.

mod behaviour;
#[cfg(feature = "toml")]
mod cases;
mod common;
#[cfg(feature = "toml")]
mod model_file;
mod properties;
