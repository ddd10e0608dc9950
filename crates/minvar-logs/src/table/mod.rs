//! From records of cells to a table of values.

pub mod ahead;
pub mod header;
pub mod number;
pub mod rows;
pub mod unused;
pub mod values;
