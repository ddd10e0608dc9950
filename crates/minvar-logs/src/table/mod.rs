//! From records of cells to a table of values and times.

pub mod ahead;
pub mod blend;
mod halves;
pub mod header;
mod header_search;
mod hints;
pub mod keyed;
pub mod number;
mod numbered;
mod quantity;
pub mod rows;
pub mod series;
pub mod start;
pub mod summaries;
pub mod tags;
mod time_column;
pub mod times;
mod under;
pub mod unused;
pub mod values;
