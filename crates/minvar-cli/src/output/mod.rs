//! Writing results.

pub mod sink;
pub mod table;
