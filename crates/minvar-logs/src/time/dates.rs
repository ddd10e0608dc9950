//! The ways to read a column of times.

/// How to read the time column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dates {
    /// 01/02/2024 is the first of February.
    DayFirst,
    /// 01/02/2024 is the second of January.
    MonthFirst,
    /// 24-02-01 and 20240201 are the first of February.
    YearFirst,
    /// Numbers are a spreadsheet's serial days.
    Serial,
    /// Numbers are times in the model's own unit.
    None,
    /// The cells are only copied, and their order is not checked.
    Labels,
}
