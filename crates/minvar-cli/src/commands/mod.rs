//! One module for each command.

pub mod check;
pub mod compare;
pub mod export;
pub mod fit;
pub mod run;
pub mod simulate;
pub mod smooth;
