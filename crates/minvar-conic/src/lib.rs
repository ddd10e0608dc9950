//! One standard form for convex problems, a way to write them, and a trait for solving them.
//!
//! ```text
//! minimise ½ xᵀ P x + qᵀ x + constant    subject to    A x + s = b,  s in a product of cones
//! ```
//!
//! A [`Program`] collects matrix [`Variable`]s, a [`Cost`] and [`Constraint`]s, written with the
//! [`Expression`] trait, and builds a [`Problem`]. A [`Solver`] solves it, through a [`Session`].
//!
//! ```
//! use minvar_conic::nalgebra::{self, dmatrix, dvector};
//! use minvar_conic::{Cone, Expression, Program};
//!
//! let mut program = Program::new();
//! let x = program.variable(2, 1);
//! program.minimize((x - dvector![3.0, 4.0]).sum_squares());
//! program.subject_to((&dmatrix![1.0, 1.0] * x).at_most(dvector![1.0]));
//! let problem = program.build()?;
//! assert_eq!(problem.cones(), [Cone::NonNegative(1)]);
//! assert_eq!(problem.objective(&[0.0, 1.0]), Some(18.0));
//! # Ok::<(), minvar_conic::ConicError>(())
//! ```

mod affine;
mod expression;
mod problem;
mod program;
mod solver;

pub use affine::{Affine, Variable};
pub use expression::{Constraint, Cost, Expression};
pub use nalgebra;
pub use problem::{Cone, Problem, SparseMatrix};
pub use program::Program;
pub use solver::{Session, Settings, Solution, SolveStatus, Solver};

/// Why a problem could not be built or handed to a solver. How a solve ended is a
/// [`SolveStatus`], not an error.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)] // Each message shows what its fields mean.
pub enum ConicError {
    #[error("cannot {operation} a {}×{} and a {}×{} expression", left.0, left.1, right.0, right.1)]
    Shape { operation: &'static str, left: (usize, usize), right: (usize, usize) },
    #[error("the {part} has a number that is not finite")]
    NotFinite { part: &'static str },
    #[error("an expression uses a variable of another program")]
    ForeignVariable,
    #[error("the setting {name} must be positive and finite")]
    Setting { name: &'static str },
    #[error("{solver} cannot handle the cone {cone:?}")]
    UnsupportedCone { solver: String, cone: Cone },
    #[error("{solver} failed: {reason}")]
    Solver { solver: String, reason: String },
}
