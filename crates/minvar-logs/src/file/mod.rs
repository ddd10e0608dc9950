//! From bytes to records of cells.

pub mod cells;
mod lines;
pub mod records;
pub mod sheet;
pub mod source;
