//! What minvar estimates: a linear [`System`], a [`Gaussian`] prior and a convex
//! [`ConstraintSet`]. A [`Window`] of measurements carries the dual dynamics, which turn any
//! weights into an estimate and its covariance.
//!
//! Every value is checked when it is made, so the layers above need not check it again.

mod active_set;
mod covariance;
mod discretize;
mod error;
mod gaussian;
mod observability;
mod projection;
mod region;
mod set;
mod system;
mod window;

pub use error::ModelError;
pub use gaussian::Gaussian;
pub use nalgebra;
pub use region::Ball;
pub use set::ConstraintSet;
pub use system::System;
pub use window::{Stage, Window};

/// Shared with the other minvar crates, which are released together. Not for users.
#[doc(hidden)]
pub mod internal {
    pub use crate::active_set::{ActiveSet, Failure, Limit, Polytope};
    pub use crate::covariance::root;
    pub use crate::error::{check_finite, check_length};
    pub use crate::projection::{Projector, REACH};
    pub use crate::region::{Halfspace, MAX_CUTS, Region};
    pub use crate::window::{StageUnits, Units, intermediate_constraints};
}
