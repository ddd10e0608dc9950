//! Adapters from [`minvar_conic::Solver`] to real solvers. Each is behind the feature of its
//! name, and none writes to standard output.

#[cfg(feature = "clarabel")]
mod clarabel;
#[cfg(feature = "scs")]
mod epigraph;
#[cfg(feature = "osqp")]
mod osqp;
#[cfg(feature = "scs")]
mod scaling;
#[cfg(feature = "scs")]
mod scs;

#[cfg(feature = "clarabel")]
pub use self::clarabel::Clarabel;
#[cfg(feature = "osqp")]
pub use self::osqp::Osqp;
#[cfg(feature = "scs")]
pub use self::scs::Scs;
pub use minvar_conic as conic;
