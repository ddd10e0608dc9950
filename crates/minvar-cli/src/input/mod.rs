//! Reading a log, row by row, as historians and spreadsheets save it.

mod cells;
pub mod clock;
mod header;
mod lines;
mod number;
mod records;
mod sheet;
mod stamp;
mod values;
pub mod whole;

use crate::args::{TruthArgs, pair};
use crate::failure::{Result, excerpt, refuse, warn};
use cells::Separator;
use clap::{Args, ValueEnum};
use clock::{Clock, Moment};
use header::Header;
use minvar::Model;
use records::Records;
use stamp::{Dates, Stamp};
use std::io::Read;
use std::path::Path;
use values::Values;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum EmptyRows {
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
    decimal: Option<number::Decimal>,
    /// How to read the time column, where the file does not show it
    #[arg(long, value_name = "KIND")]
    dates: Option<Dates>,
    /// What a row with no values is
    #[arg(long, value_name = "MEANING")]
    empty_rows: Option<EmptyRows>,
    /// The rows between the header and the data, such as units [default: one, if it looks like units]
    #[arg(long, value_name = "COUNT")]
    skip_rows: Option<usize>,
    /// The sheet of an .xlsx workbook [default: the first]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl ReadArgs {
    /// The flags that the user gave.
    #[allow(dead_code)]
    pub fn given(&self) -> Vec<&'static str> {
        let flags = [
            ("--missing", !self.missing.is_empty()),
            ("--hold-inputs", self.hold_inputs),
            ("--column", !self.column.is_empty()),
            ("--decimal", self.decimal.is_some()),
            ("--dates", self.dates.is_some()),
            ("--empty-rows", self.empty_rows.is_some()),
            ("--skip-rows", self.skip_rows.is_some()),
            ("--sheet", self.sheet.is_some()),
        ];
        flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect()
    }

    fn is_missing(&self, cell: &str) -> bool {
        number::is_missing_word(cell)
            || self.missing.iter().any(|word| word.eq_ignore_ascii_case(cell))
    }
}

/// Where a log's bytes come from, and how they may end.
#[derive(Default)]
pub struct Feed {
    /// Holds back a last line that has no line end, as its writer may not have finished it.
    pub whole_lines: bool,
    /// A live stream to read in place of the path. An error of the kind `ConnectionAborted` asks
    /// to stop: the log ends there, and a half line is held back.
    pub source: Option<Box<dyn Read>>,
}

/// One row of a log.
#[derive(Debug, Clone, Default)]
pub struct Row {
    pub y: Vec<f64>,
    pub u: Vec<f64>,
    /// The true states, if they were asked for; NaN where one is not known.
    pub truth: Vec<f64>,
    /// The model's time, where the log has one that can be read.
    pub time: Option<f64>,
    /// The time cell, for the output.
    pub label: String,
}

pub struct LogReader {
    name: String,
    args: ReadArgs,
    records: Records,
    header: Header,
    /// Outputs, inputs and time, as in the header's columns.
    names: Vec<String>,
    /// Each state's column of true values, with its name.
    truth: Vec<Option<(usize, String)>>,
    /// What times count from: the prior's date, or the first time cell that could be read.
    start: Option<String>,
    values: Values,
    pub clock: Clock,
    needs_times: bool,
    has_time: bool,
    /// Whether the time column holds mere labels.
    labels: bool,
    /// Whether the current record is data that has not been handed out.
    waiting: bool,
    /// The empty rows before it.
    empty: usize,
    warned_of_empty: bool,
    pub row: Row,
}

impl LogReader {
    /// Opens a file, or standard input for `-`, and reads its header.
    pub fn open(
        path: &Path,
        model: &Model,
        args: &ReadArgs,
        truth: Option<&TruthArgs>,
    ) -> Result<Self> {
        Self::open_fed(path, model, args, truth, Feed::default())
    }

    /// As [`Self::open`], for a log that may still be being written.
    pub fn open_fed(
        path: &Path,
        model: &Model,
        args: &ReadArgs,
        truth: Option<&TruthArgs>,
        feed: Feed,
    ) -> Result<Self> {
        let name = if path == Path::new("-") {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        let records = Records::open(path, args.sheet.as_deref(), feed)
            .map_err(|failure| failure.at(&name))?;
        Self::new(records, path, name, model, args, truth)
    }

    fn new(
        mut records: Records,
        path: &Path,
        name: String,
        model: &Model,
        args: &ReadArgs,
        truth: Option<&TruthArgs>,
    ) -> Result<Self> {
        if model.needs_times() && model.time_column().is_none() {
            refuse!(
                "a continuous model needs dt, or the key time with the name of the log's time column"
            );
        }
        if model.needs_times() && args.dates == Some(Dates::Labels) {
            refuse!("--dates labels cannot be used, as this model takes its steps from the times");
        }
        let time = model.time_column().map(String::from);
        let names = [model.output_names(), model.input_names(), time.as_slice()].concat();
        let wanted: Vec<&str> = names.iter().map(String::as_str).collect();
        let (header, empty) =
            header::find(&mut records, &wanted, args).map_err(|f| f.at(place(&name, &records)))?;
        if empty.is_none() && !records.ending.may_cut() {
            refuse!("the log has a header, but no rows of data ({name})");
        }
        let truth = truth
            .filter(|_| header.width > 0)
            .map_or(Ok(Vec::new()), |truth| truth_columns(&header, model, truth))
            .map_err(|f| f.at(&name))?;
        let again =
            (!records.live).then(|| (path.to_owned(), records.number, records.ending.whole_lines));
        let unset = |count: usize| vec![f64::NAN; count];
        let (y, u) = (unset(model.output_names().len()), unset(model.input_names().len()));
        Ok(Self {
            values: Values::new(args, &header, again),
            clock: Clock::new(model)?,
            needs_times: model.needs_times(),
            has_time: time.is_some(),
            labels: args.dates == Some(Dates::Labels),
            waiting: empty.is_some(),
            empty: empty.unwrap_or(0),
            warned_of_empty: false,
            row: Row { y, u, truth: unset(truth.len()), ..Row::default() },
            truth,
            start: model.prior_date().map(String::from),
            args: args.clone(),
            name,
            records,
            header,
            names,
        })
    }

    /// The file and the line of the last row.
    pub fn place(&self) -> String {
        place(&self.name, &self.records)
    }

    /// Whether the last row may be only half written.
    pub fn is_unterminated(&self) -> bool {
        self.records.is_unterminated()
    }

    /// The line before which the log ended, because it is not complete.
    #[allow(dead_code)]
    pub fn held_back(&self) -> Option<u64> {
        self.records.held_back()
    }

    /// Whether rows arrive as they happen.
    pub fn is_live(&self) -> bool {
        self.records.live
    }

    /// Refuses a file that is too long for this estimator, before any work is done on it.
    pub fn limit_rows(&self, most: u64, estimator: &str) -> Result<()> {
        if self.values.has_more_rows_than(most) {
            refuse!(
                "{estimator} takes at most {most} rows, as its steps grow with the log; use cmhe ({})",
                self.name
            );
        }
        Ok(())
    }

    /// Where the last row goes in a plot.
    pub fn axis(&self, step: u64) -> f64 {
        self.clock.memory.last.unwrap_or(step as f64)
    }

    pub fn axis_label(&self) -> String {
        match (&self.start, self.clock.unit_name(), self.names.last()) {
            (Some(start), Some(unit), Some(name)) => {
                format!("{name}, in {unit} after {start}")
            }
            (Some(_), None, Some(name)) => name.clone(),
            _ => "step".into(),
        }
    }

    pub fn tell_irregular_steps(&self) {
        if self.clock.irregular > 1 {
            warn(format!(
                "in all, {} steps of the time column are not the usual one",
                self.clock.irregular
            ));
        }
    }

    /// Moves to the next row. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        self.read().map_err(|failure| failure.at(self.place()))
    }

    fn read(&mut self) -> Result<bool> {
        while !self.waiting {
            if !self.records.advance()? {
                return Ok(false);
            }
            if self.records.is_remark(Some((self.header.separator, self.header.width))) {
                continue;
            }
            if !self.records.split(self.header.separator, self.header.width)? {
                return Ok(false);
            }
            let cells = &self.records.cells;
            // Some tools write a lone missing value as "".
            self.waiting = !cells.is_blank() || (cells.quoted && self.header.width == 1);
            self.empty += usize::from(!self.waiting && cells.len() >= self.header.width);
            // In a file, empty rows count only if data follows. A pipe cannot wait for that.
            let settled = self.header.width > 1 || self.args.empty_rows.is_some();
            if self.records.live && settled && self.take_empty_row()? {
                return Ok(true);
            }
        }
        if !self.take_empty_row()? {
            self.waiting = false;
            self.take_record()?;
        }
        Ok(true)
    }

    /// Hands out one of the empty rows that were passed, if they are samples.
    fn take_empty_row(&mut self) -> Result<bool> {
        if self.empty == 0 {
            return Ok(false);
        }
        let choices = "--empty-rows missing or --empty-rows skip";
        match self.args.empty_rows {
            Some(EmptyRows::Missing) if self.needs_times => self.empty = 0,
            Some(EmptyRows::Missing) => {}
            Some(EmptyRows::Skip) => self.empty = 0,
            // A missed sample would still have its time, or its other columns.
            None if self.has_time || self.header.others > 0 => self.empty = 0,
            None if self.header.width == 1 || !self.row.u.is_empty() => {
                refuse!(
                    "an empty row above may be a missed sample or only spacing; say which with {choices}"
                )
            }
            None if std::mem::replace(&mut self.warned_of_empty, true) => {}
            None => warn(format!(
                "empty rows count as missed samples; {choices} settles that ({})",
                self.place()
            )),
        }
        if self.empty == 0 {
            return Ok(false);
        }
        self.empty -= 1;
        self.row.y.fill(f64::NAN);
        self.row.truth.fill(f64::NAN);
        self.row.label.clear();
        self.row.time = None;
        for k in 0..self.row.u.len() {
            self.set_input(k, f64::NAN)?;
        }
        Ok(true)
    }

    fn set_input(&mut self, k: usize, value: f64) -> Result<()> {
        let name = &self.names[self.row.y.len() + k];
        match (value.is_nan(), self.args.hold_inputs) {
            (false, _) => self.row.u[k] = value,
            (true, false) => {
                refuse!("the input {name:?} is missing; --hold-inputs keeps its last value")
            }
            (true, true) if self.row.u[k].is_nan() => {
                refuse!("the input {name:?} is missing, and has no earlier value to hold")
            }
            (true, true) => {}
        }
        Ok(())
    }

    fn take_record(&mut self) -> Result<()> {
        let (cells, width) = (&self.records.cells, self.header.width);
        let short = match self.header.separator {
            Separator::Spaces(_) => cells.len() < width,
            _ => self.header.columns.iter().any(|&at| at >= cells.len()),
        };
        // In text, a cell too many means that the columns have slipped. A sheet's cannot.
        if short
            || (!self.records.is_sheet() && cells.iter().skip(width).any(|cell| !cell.is_empty()))
        {
            let text = excerpt(&self.records.text());
            refuse!("the row {text} has {} cells, but the header has {width}", cells.len());
        }
        let first = cells.get(0).unwrap_or_default().trim_end_matches(':');
        if ["total", "totals", "sum", "average", "avg", "mean", "min", "max", "minimum", "maximum"]
            .iter()
            .any(|word| first.eq_ignore_ascii_case(word))
        {
            refuse!("the row that starts with {first:?} is a summary, not a sample; remove it");
        }
        let (outputs, inputs) = (self.row.y.len(), self.row.u.len());
        for k in 0..outputs + inputs {
            let value =
                self.values.value(&self.records.cells, self.header.columns[k], &self.names[k])?;
            match k.checked_sub(outputs) {
                None => self.row.y[k] = value,
                Some(k) => self.set_input(k, value)?,
            }
        }
        for (value, column) in self.row.truth.iter_mut().zip(&self.truth) {
            if let Some((at, name)) = column {
                *value = self.values.value(&self.records.cells, *at, name)?;
            }
        }
        if self.has_time { self.take_time() } else { Ok(()) }
    }

    fn take_time(&mut self) -> Result<()> {
        let (cells, column, label) =
            (&self.records.cells, self.header.columns[self.names.len() - 1], &mut self.row.label);
        cells.get(column).unwrap_or_default().clone_into(label);
        // Loggers often keep the date and the time of day apart.
        if let Some(day) = self.header.date_column {
            let clock = if day == column { self.header.find("time") } else { Some(column) };
            let [day, clock] =
                [Some(day), clock].map(|at| at.and_then(|at| cells.get(at)).unwrap_or_default());
            let day = day.trim_end_matches(" 00:00:00");
            if !day.contains(':') && Stamp::parse_plain(clock).is_some_and(|stamp| !stamp.has_date)
            {
                *label = format!("{day} {clock}").trim_start().into();
            }
        }
        self.row.time = None;
        if self.labels {
            return Ok(());
        }
        let started = self.clock.has_started();
        let moment = match self.values.moment(label, cells.typed(column), self.needs_times)? {
            Some(Moment::Unknown) => None,
            None if !self.needs_times && label.is_empty() => return Ok(()),
            None if !self.needs_times && !started => {
                if label.contains(':') {
                    warn(format!(
                        "{} is not a known form of time, so dropped rows go unnoticed",
                        excerpt(label)
                    ));
                }
                None
            }
            None => refuse!(
                "the time {} is neither a number nor a valid date such as 2024-01-31 15:04:05",
                excerpt(label)
            ),
            moment => moment,
        };
        self.labels = moment.is_none();
        let Some(moment) = moment else { return Ok(()) };
        if let Moment::Number(number) = moment {
            if label.contains([',', ' ', '\u{a0}', '−']) {
                *label = number.to_string();
            }
            if !started && self.args.dates.is_none() {
                // Both tests cover the years from 2000.
                let serial = (36_526.0..55_153.0).contains(&number).then_some("serial");
                let packed = (label.starts_with("20") && Stamp::parse_plain(label).is_some())
                    .then_some("year-first");
                if let Some(kind) = serial.or(packed).filter(|_| self.needs_times) {
                    refuse!(
                        "the time {label} may be a date or a plain number; say which with --dates {kind} or --dates none"
                    );
                }
            }
        }
        self.start.get_or_insert_with(|| label.clone());
        self.row.time = Some(self.clock.tick(moment, label, self.records.number)?);
        Ok(())
    }
}

fn place(name: &str, records: &Records) -> String {
    format!("{name}, {} {}", if records.is_sheet() { "row" } else { "line" }, records.number)
}

/// A state's truth is in the column that the user names, or else in one named after it.
fn truth_columns(
    header: &Header,
    model: &Model,
    args: &TruthArgs,
) -> Result<Vec<Option<(usize, String)>>> {
    for (state, column) in &args.truth {
        if !model.state_names().contains(state) {
            refuse!("--truth names {state:?}, but the states are {:?}", model.state_names());
        }
        if header.find(column).is_none() {
            refuse!("--truth needs exactly one column named {column:?}");
        }
    }
    let column = |state: &String| {
        let chosen =
            args.truth.iter().find(|choice| choice.0 == *state).map(|choice| choice.1.clone());
        let usual = [format!("true_{state}"), format!("{state}_true")];
        chosen.into_iter().chain(usual).find_map(|name| Some((header.find(&name)?, name)))
    };
    Ok(model.state_names().iter().map(column).collect())
}

#[cfg(test)]
mod tests;
