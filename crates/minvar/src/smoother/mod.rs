//! The most likely trajectory within the constraints: the fixed-interval smoother behind `memhe`,
//! `smooth` and a lag. Without constraints it is the Rauch-Tung-Striebel (RTS) smoother.

mod energy;
mod feasibility;
mod gauss_newton;
mod moving;
mod solver;

pub(crate) use energy::bytes_per_stage;
pub(crate) use feasibility::first_conflict;
pub(crate) use gauss_newton::{GaussNewton, Goal};
pub(crate) use moving::MovingWindow;
pub(crate) use solver::TrajectorySolver;
