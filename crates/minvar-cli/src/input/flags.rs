//! The flags for reading a log.

use crate::args::pair;
use clap::{Args, ValueEnum};
use minvar_logs::{self as logs, Options, TimeZone};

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
    pub(super) time_zone: Option<TimeZone>,
    /// What a row with no values is
    #[arg(long, value_name = "MEANING")]
    empty_rows: Option<EmptyRows>,
    /// The rows between the header and the data, such as units [default: one, if it looks like units]
    #[arg(long, value_name = "COUNT")]
    skip_rows: Option<usize>,
    /// The sheet of an .xlsx workbook [default: the first that is visible]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl ReadArgs {
    /// The flags that the user gave.
    pub fn given(&self) -> Vec<&'static str> {
        let flags = [
            ("--missing", !self.missing.is_empty()),
            ("--hold-inputs", self.hold_inputs),
            ("--column", !self.column.is_empty()),
            ("--decimal", self.decimal.is_some()),
            ("--dates", self.dates.is_some()),
            ("--clock", self.clock.is_some()),
            ("--time-zone", self.time_zone.is_some()),
            ("--empty-rows", self.empty_rows.is_some()),
            ("--skip-rows", self.skip_rows.is_some()),
            ("--sheet", self.sheet.is_some()),
        ];
        flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect()
    }

    pub(super) fn options(&self) -> Options {
        let decimal = self.decimal.map(|mark| match mark {
            Decimal::Point => logs::Decimal::Point,
            Decimal::Comma => logs::Decimal::Comma,
        });
        let dates = self.dates.map(|kind| match kind {
            Dates::DayFirst => logs::Dates::DayFirst,
            Dates::MonthFirst => logs::Dates::MonthFirst,
            Dates::YearFirst => logs::Dates::YearFirst,
            Dates::Serial => logs::Dates::Serial,
            Dates::None => logs::Dates::None,
            Dates::Labels => logs::Dates::Labels,
        });
        let empty_rows = self.empty_rows.map(|meaning| match meaning {
            EmptyRows::Skip => logs::EmptyRows::Skip,
            EmptyRows::Missing => logs::EmptyRows::Missing,
        });
        let options = Options::new().hold_inputs(self.hold_inputs);
        let options = self.missing.iter().fold(options, Options::missing);
        let options = self
            .column
            .iter()
            .fold(options, |options, (name, column)| options.column(name, column));
        let options = decimal.into_iter().fold(options, Options::decimal);
        let options = dates.into_iter().fold(options, Options::dates);
        let options = self.clock.iter().fold(options, Options::clock);
        let options = self.time_zone.iter().cloned().fold(options, Options::time_zone);
        let options = empty_rows.into_iter().fold(options, Options::empty_rows);
        let options = self.skip_rows.into_iter().fold(options, Options::skip_rows);
        self.sheet.iter().fold(options, Options::sheet)
    }
}
