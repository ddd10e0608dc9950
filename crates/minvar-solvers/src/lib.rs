//! Adapters from [`minvar_conic::Solver`] to real solvers. Each is behind the feature of its
//! name, and none writes to standard output.

#[cfg(feature = "clarabel")]
mod clarabel;

#[cfg(feature = "clarabel")]
pub use self::clarabel::Clarabel;
pub use minvar_conic as conic;
