//! The flags for reading a log.

use crate::args::pair;
use crate::failure::{Result, no_effect};
use clap::{Args, ValueEnum};
use minvar::Model;
use minvar_logs::{Columns, Options, TimeZone};

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Dates {
    /// 01/02/2024 is the first of February
    DayFirst,
    /// 01/02/2024 is the second of January
    MonthFirst,
    /// 24-02-01 and 20240201 are the first of February
    YearFirst,
    /// Numbers are a spreadsheet's serial days
    Serial,
    /// Numbers are times in the model's own unit
    None,
    /// The cells are only copied, and their order is not checked
    Labels,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum EmptyRows {
    /// They are only spacing
    Skip,
    /// Each is a sample with nothing measured
    Missing,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum TimeUnit {
    Ns,
    #[value(alias = "µs")]
    Us,
    Ms,
    S,
    Min,
    H,
    D,
}

#[derive(Debug, Clone, Default, Args)]
#[command(next_help_heading = "Reading the log")]
pub struct ReadArgs {
    /// Another value that means missing, such as -9999 or Bad (repeatable)
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Use the last value where an input is missing
    #[arg(long)]
    hold_inputs: bool,
    /// Read NAME from another column, given by its header or its number from 1 (repeatable)
    #[arg(long, value_name = "NAME=COLUMN", value_parser = pair)]
    column: Vec<(String, String)>,
    /// The decimal mark, where the file does not show it
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// How to read the time column, where the file does not show it
    #[arg(long, value_name = "KIND")]
    dates: Option<Dates>,
    /// The times of day that complete a column of dates, by header or number; or none
    #[arg(long, value_name = "COLUMN")]
    clock: Option<String>,
    /// The zone of dates with no UTC offset, the prior's too, such as Europe/Berlin or +01:00
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<TimeZone>,
    /// What a row with no values is
    #[arg(long, value_name = "MEANING")]
    empty_rows: Option<EmptyRows>,
    /// The rows between the header and the data, such as units; or with --no-header, above the data [default: those that look so]
    #[arg(long, value_name = "COUNT")]
    skip_rows: Option<usize>,
    /// The sheet of a workbook [default: the first that is visible]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The log has no header, so --column gives each column's number
    #[arg(long)]
    no_header: bool,
    /// The log has one reading a line, with its tag and its value in these columns
    #[arg(long, value_name = "TAG,VALUE")]
    long: Option<String>,
    /// Order the rows by time, in memory
    #[arg(long)]
    sort: bool,
    /// The unit of a time column of numbers [default: the model's]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    /// Ignore the model file's [log]. Otherwise it applies wherever these flags are not given
    #[arg(long)]
    no_log_table: bool,
}

fn word(choice: Option<impl ValueEnum>) -> Vec<String> {
    Vec::from_iter(choice.and_then(|choice| Some(choice.to_possible_value()?.get_name().into())))
}

fn text(value: Option<impl ToString>) -> Vec<String> {
    Vec::from_iter(value.map(|value| value.to_string()))
}

impl ReadArgs {
    /// What the user gave, by the reader's keys.
    fn settings(&self) -> Vec<(String, String)> {
        let switch = |on: bool| text(on.then_some(true));
        let flags = [
            ("missing", self.missing.clone()),
            ("hold_inputs", switch(self.hold_inputs)),
            (
                "column",
                self.column.iter().map(|(name, column)| format!("{name}={column}")).collect(),
            ),
            ("decimal", word(self.decimal)),
            ("dates", word(self.dates)),
            ("clock", text(self.clock.as_ref())),
            ("time_zone", text(self.time_zone.as_ref())),
            ("empty_rows", word(self.empty_rows)),
            ("skip_rows", text(self.skip_rows)),
            ("sheet", text(self.sheet.as_ref())),
            ("no_header", switch(self.no_header)),
            ("long", text(self.long.as_ref())),
            ("sort", switch(self.sort)),
            ("time_unit", word(self.time_unit)),
        ];
        let each = flags
            .into_iter()
            .flat_map(|(key, values)| values.into_iter().map(move |value| (key.into(), value)));
        each.collect()
    }

    /// For a command that has been given no log.
    pub fn warn_of_all(&self) {
        let mut keys = Vec::from_iter(self.settings().into_iter().map(|setting| setting.0));
        keys.extend(self.no_log_table.then(|| "no_log_table".into()));
        keys.dedup();
        keys.iter()
            .for_each(|key| no_effect(format!("--{}", key.replace('_', "-")), "without a log"));
    }

    /// These flags, and the model's `[log]` where they say nothing.
    pub fn options(&self, model: &Model, columns: &Columns) -> Result<Options> {
        if self.no_log_table && model.log_settings().is_empty() {
            no_effect("--no-log-table", "as the model file has no [log]");
        }
        let own = if self.no_log_table { &[] } else { model.log_settings() };
        Ok(Options::of_settings(&self.settings(), own, columns)?)
    }
}
