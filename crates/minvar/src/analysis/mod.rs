//! Tools that look at a whole log or a whole model, rather than one step.

pub(crate) mod check;
pub(crate) mod compare;
pub(crate) mod fit;
mod invariance;
pub(crate) mod likelihood;
pub(crate) mod memory;
mod null_space;
mod observability;
mod probe;
pub(crate) mod simulate;
pub(crate) mod smooth;
mod tables;
