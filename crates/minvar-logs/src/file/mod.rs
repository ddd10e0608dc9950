//! From bytes to records of cells.

pub mod cells;
mod format;
pub mod guard;
mod gzip;
pub mod json;
mod lines;
#[cfg_attr(not(feature = "parquet"), path = "parquet/absent.rs")]
pub mod parquet;
pub mod records;
pub mod sheet;
pub mod source;
