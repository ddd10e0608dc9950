//! Tools that look at a whole log or a whole model, rather than one step.

pub(crate) mod check;
pub(crate) mod compare;
pub(crate) mod fit;
mod gated_fit;
mod invariance;
pub(crate) mod memory;
mod noise_guess;
pub(crate) mod simulate;
pub(crate) mod smooth;
