//! What to read from a log, and how.

use crate::{Dates, TimeUnit, TimeZone, Timing};

/// The decimal mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// What a row with no values is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum EmptyRows {
    /// Only spacing.
    Skip,
    /// A sample with nothing measured.
    Missing,
}

/// The columns that a model wants, by name. A log's other columns are ignored.
#[derive(Debug, Clone)]
pub struct Columns {
    pub(crate) outputs: Vec<String>,
    pub(crate) inputs: Vec<String>,
    /// For each input, whether a row must have it. Empty if it must have all.
    pub(crate) required: Vec<bool>,
    /// Outputs, each with the column of its deviations.
    pub(crate) deviations: Vec<(String, String)>,
    pub(crate) time: Option<String>,
    /// The column that says what each line of a long log holds.
    pub(crate) tag: Option<String>,
    pub(crate) timing: Timing,
}

impl Columns {
    /// The outputs: measurements, any of which may be missing.
    pub fn new(outputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let outputs = outputs.into_iter().map(Into::into).collect();
        let (inputs, required, deviations, time, tag) = Default::default();
        Self { outputs, inputs, required, deviations, time, tag, timing: Timing::even() }
    }

    /// The inputs, which every row must have, unless [`Options::hold_inputs`] is set.
    #[must_use]
    pub fn inputs(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { inputs: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Says of each input whether a row must have it. Another is NaN where it is missing and not held.
    #[doc(hidden)]
    #[must_use]
    pub fn required_inputs(self, required: Vec<bool>) -> Self {
        Self { required, ..self }
    }

    /// Names the column that has an output's standard deviation on each row.
    #[must_use]
    pub fn output_sd(mut self, output: impl Into<String>, column: impl Into<String>) -> Self {
        self.deviations.push((output.into(), column.into()));
        self
    }

    /// The time column. By default there is none.
    #[must_use]
    pub fn time(self, name: impl Into<String>) -> Self {
        Self { time: Some(name.into()), ..self }
    }

    /// What the times mean to the model. The default is [`Timing::even`].
    #[must_use]
    pub fn timing(self, timing: Timing) -> Self {
        Self { timing, ..self }
    }

    /// The columns of numbers: the outputs, the inputs and the deviations, in that order.
    pub(crate) fn values(&self) -> impl Iterator<Item = &String> {
        self.outputs.iter().chain(&self.inputs).chain(self.deviations.iter().map(|pair| &pair.1))
    }

    /// Those, the time and the tag.
    pub(crate) fn names(&self) -> Vec<&str> {
        self.values().chain(&self.time).chain(&self.tag).map(String::as_str).collect()
    }
}

/// What a file does not show of itself. None of it is needed for a log that is not ambiguous.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub(crate) missing: Vec<String>,
    pub(crate) hold_inputs: bool,
    pub(crate) columns: Vec<(String, String)>,
    pub(crate) decimal: Option<Decimal>,
    pub(crate) dates: Option<Dates>,
    pub(crate) clock: Option<String>,
    pub(crate) time_zone: Option<TimeZone>,
    pub(crate) empty_rows: Option<EmptyRows>,
    pub(crate) skip_rows: Option<usize>,
    pub(crate) sheet: Option<String>,
    pub(crate) no_header: bool,
    /// The columns of the tags and of the values.
    pub(crate) long: Option<(String, String)>,
    pub(crate) sort: bool,
    pub(crate) time_unit: Option<TimeUnit>,
    pub(crate) late: Option<f64>,
}

impl Options {
    /// Leaves everything to be found from the file.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a value that means missing, such as `-9999` or `Bad`.
    #[must_use]
    pub fn missing(mut self, value: impl Into<String>) -> Self {
        self.missing.push(value.into());
        self
    }

    /// Uses the last value where an input is missing.
    #[must_use]
    pub fn hold_inputs(self, hold: bool) -> Self {
        Self { hold_inputs: hold, ..self }
    }

    /// Reads `name` from another column, given by its header or its number from 1.
    #[must_use]
    pub fn column(mut self, name: impl Into<String>, column: impl Into<String>) -> Self {
        self.columns.push((name.into(), column.into()));
        self
    }

    /// Sets the decimal mark.
    #[must_use]
    pub fn decimal(self, mark: Decimal) -> Self {
        Self { decimal: Some(mark), ..self }
    }

    /// Says how to read the time column.
    #[must_use]
    pub fn dates(self, kind: Dates) -> Self {
        Self { dates: Some(kind), ..self }
    }

    /// Names the times of day that complete the time column's dates, by header or by number from
    /// 1. `none` takes the dates as they are.
    #[must_use]
    pub fn clock(self, column: impl Into<String>) -> Self {
        Self { clock: Some(column.into()), ..self }
    }

    /// Sets the zone of the dates that have no UTC offset, the prior's among them.
    #[must_use]
    pub fn time_zone(self, zone: TimeZone) -> Self {
        Self { time_zone: Some(zone), ..self }
    }

    /// Says what a row with no values is.
    #[must_use]
    pub fn empty_rows(self, meaning: EmptyRows) -> Self {
        Self { empty_rows: Some(meaning), ..self }
    }

    /// Sets the number of rows between the header and the data. By default they are those that
    /// look like units and codes. Without a header, it is the number of lines above the data.
    #[must_use]
    pub fn skip_rows(self, count: usize) -> Self {
        Self { skip_rows: Some(count), ..self }
    }

    /// Names the sheet of a workbook. The default is the first visible one that has cells.
    #[must_use]
    pub fn sheet(self, name: impl Into<String>) -> Self {
        Self { sheet: Some(name.into()), ..self }
    }

    /// Says that the log has no header. Each name then needs its [`column`](Self::column)'s number.
    #[must_use]
    pub fn no_header(self, no_header: bool) -> Self {
        Self { no_header, ..self }
    }

    /// Reads one reading a line, from these two columns, by header or by number from 1. The outputs
    /// and inputs are then tags. Lines are gathered by time, inputs are held, and other tags are
    /// ignored. A file need not be in the order of time; a stream must be, or be [sorted](Self::sort).
    #[must_use]
    pub fn long(self, tag: impl Into<String>, value: impl Into<String>) -> Self {
        Self { long: Some((tag.into(), value.into())), ..self }
    }

    /// Orders the rows by time. They are all held in memory.
    #[must_use]
    pub fn sort(self, sort: bool) -> Self {
        Self { sort, ..self }
    }

    /// Sets the unit of a time column of numbers, where that is not the model's. Stamps that count
    /// from 1970 are then dates, and keep every digit.
    #[must_use]
    pub fn time_unit(self, unit: TimeUnit) -> Self {
        Self { time_unit: Some(unit), ..self }
    }

    /// Hands rows out as they come, for an estimator that puts them in their place if they are late by
    /// up to this span. An input that is to be held is then NaN, as only that place shows its value.
    #[doc(hidden)]
    #[must_use]
    pub fn late(self, span: f64) -> Self {
        Self { late: Some(span), ..self }
    }

    /// Whether a missing input keeps its last value.
    #[doc(hidden)]
    pub fn holds_inputs(&self) -> bool {
        self.hold_inputs || self.is_long()
    }

    /// Whether each line is one reading.
    #[doc(hidden)]
    pub fn is_long(&self) -> bool {
        self.long.is_some()
    }

    /// The zone that was set.
    #[doc(hidden)]
    pub fn zone(&self) -> Option<&TimeZone> {
        self.time_zone.as_ref()
    }

    /// The column that was chosen for a name.
    pub(crate) fn source_of(&self, name: &str) -> Option<&str> {
        self.columns.iter().find(|choice| choice.0 == name).map(|choice| choice.1.as_str())
    }

    pub(crate) fn is_missing(&self, cell: &str) -> bool {
        is_missing_word(cell) || self.missing.iter().any(|word| word.eq_ignore_ascii_case(cell))
    }
}

/// Whether a cell means missing in any log.
pub(crate) fn is_missing_word(cell: &str) -> bool {
    matches!(cell.as_bytes(), [] | [b'n' | b'N' | b'#', ..])
        && ["", "nan", "na", "n/a", "#n/a", "null"]
            .iter()
            .any(|word| cell.eq_ignore_ascii_case(word))
}
