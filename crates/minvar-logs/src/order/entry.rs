//! What is sorted in the place of a row.

use crate::time::stamp::Moment;
use std::ops::Range;

/// A row without its numbers and its text.
pub struct Entry {
    /// As it is written, and in UTC where a zone places it.
    pub moment: Moment,
    pub instant: Moment,
    pub fold: Option<bool>,
    pub tag: usize,
    pub line: u64,
    /// Its place in the file's order.
    pub index: usize,
    /// The label, and after it the rounded one if there is one.
    pub label: Range<usize>,
    pub rounded: usize,
}
