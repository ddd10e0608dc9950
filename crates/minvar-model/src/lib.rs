//! What minvar estimates: a linear [`System`] or a [`Function`], a [`Gaussian`] prior and a convex
//! [`ConstraintSet`]. A [`Window`] of measurements carries the dual dynamics, which turn any
//! weights into an estimate and its covariance.
//!
//! Every value is checked when it is made, so the layers above need not check it again.

mod active_set;
mod angles;
mod covariance;
mod discretize;
mod error;
mod evaluator;
mod flow;
mod function;
mod gaussian;
mod observability;
mod projection;
mod region;
mod set;
mod system;
mod window;

pub use error::ModelError;
pub use flow::Integration;
pub use function::{Function, Point};
pub use gaussian::Gaussian;
pub use region::Ball;
pub use set::ConstraintSet;
pub use system::System;
pub use window::{Stage, Window};
pub use {nalgebra, num_dual};

/// Shared with the other minvar crates, which are released together. Not for users.
#[doc(hidden)]
pub mod internal {
    pub use crate::active_set::{ActiveSet, Failure, Limit, Polytope};
    pub use crate::angles::{Angles, Turn};
    pub use crate::covariance::root;
    pub use crate::error::{check_finite, check_length};
    pub use crate::evaluator::{Context, Evaluator, Fault};
    pub use crate::flow::{Integrator, Leg};
    pub use crate::projection::{Projector, REACH};
    pub use crate::region::{Halfspace, MAX_CUTS, Region};
    pub use crate::window::{StageUnits, Units, intermediate_constraints};

    /// What exported C shares with the code here.
    pub mod shared {
        pub use crate::active_set::{
            CHANGES_PER_ROW, DEPENDENT, INHERITED, LEAST_CHANGES, MOSTLY_CANCELLED, POINT_ROUNDING,
        };
        pub use crate::discretize::TERMS;
        pub use crate::evaluator::cusp::{NEAR, NEIGHBOUR, NUDGES, SHORT, STEEPEST};
        pub use crate::flow::exponential::WEIGHTS;
        pub use crate::flow::runge_kutta::{ERROR, STAGES};
        pub use crate::flow::{
            AT_CUSP, FADED, FORCED, MOST_STEPS, PATH_ROUNDING, SHORTEST, STABLE, STIFF,
            STIFF_EFFORT, STIFF_FLOOR, STIFF_REVIEW,
        };
    }
}
