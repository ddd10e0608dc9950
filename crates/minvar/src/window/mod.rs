//! What the estimators share: ways to solve a window of stages.

pub(crate) mod closed_form;
pub(crate) mod general;
pub(crate) mod kalman;
mod memory;
pub(crate) mod program;
pub(crate) mod replay;
pub(crate) mod trajectory;
pub(crate) mod units;

pub(crate) use memory::Memory;
