//! One row of a log.

use crate::Columns;
use crate::time::stamp::Moment;

/// One row of a log. Its numbers are finite, or NaN where they are missing.
#[derive(Debug, Clone, Default)]
pub struct Row {
    /// The outputs, the inputs, the deviations that have columns, and the extras.
    pub(crate) values: Vec<f64>,
    /// Where the first three of those end.
    pub(crate) ends: [usize; 3],
    pub(crate) output_sd: Vec<f64>,
    /// In a line of a long log, which of the wanted tags it has.
    pub(crate) tag: usize,
    pub(crate) moment: Option<Moment>,
    /// Whether it is in the second pass of a repeated hour, if sorting has settled that.
    pub(crate) fold: Option<bool>,
    pub(crate) time: Option<f64>,
    pub(crate) label: String,
    pub(crate) rounded_label: Option<String>,
    pub(crate) line: u64,
}

impl Row {
    pub(crate) fn unset(columns: &Columns) -> Self {
        let (outputs, all) = (columns.outputs.len(), columns.values().count());
        Self {
            values: vec![f64::NAN; all],
            ends: [outputs, outputs + columns.inputs.len(), all],
            output_sd: vec![f64::NAN; if columns.deviations.is_empty() { 0 } else { outputs }],
            ..Self::default()
        }
    }

    /// Takes another's time and place.
    pub(crate) fn date_as(&mut self, other: &Self) {
        (self.moment, self.fold, self.line) = (other.moment, other.fold, other.line);
        self.label.clone_from(&other.label);
        self.rounded_label.clone_from(&other.rounded_label);
    }

    /// The outputs, in the order of [`Columns::new`].
    pub fn outputs(&self) -> &[f64] {
        &self.values[..self.ends[0]]
    }

    /// The inputs, in the order of [`Columns::inputs`]. None is missing.
    pub fn inputs(&self) -> &[f64] {
        &self.values[self.ends[0]..self.ends[1]]
    }

    /// Each output's standard deviation, or NaN where the row has none. It is empty without
    /// [`Columns::output_sd`].
    pub fn output_sd(&self) -> &[f64] {
        &self.output_sd
    }

    /// The columns that [`Reader::add_extra`](crate::Reader::add_extra) has added.
    pub fn extras(&self) -> &[f64] {
        &self.values[self.ends[2]..]
    }

    /// The model's time, where the log has one that can be read. It always has if the timing
    /// needs it.
    pub fn time(&self) -> Option<f64> {
        self.time
    }

    /// The time as the log has it, for copying to an output. Empty without a time column.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The label with a sheet's time to the millisecond. Unlike the label, it does not depend on
    /// the other rows, so it identifies a row of a log that grows.
    #[doc(hidden)]
    pub fn rounded_label(&self) -> &str {
        self.rounded_label.as_ref().unwrap_or(&self.label)
    }
}

/// A cell of a table that is written. NaN and empty text are missing.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub enum Cell {
    Number(f64),
    Count(u64),
    Text(String),
}
