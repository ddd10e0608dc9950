//! From records of cells to a table of values.

pub mod ahead;
pub mod blend;
pub mod header;
mod hints;
pub mod keyed;
pub mod number;
mod numbered;
mod quantity;
pub mod rows;
pub mod series;
pub mod start;
pub mod tags;
mod under;
pub mod unused;
pub mod values;
