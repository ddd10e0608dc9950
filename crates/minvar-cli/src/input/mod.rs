//! The log reader of `minvar-logs`, set up from the flags and the model.

pub mod clock;
mod flags;
pub mod profile;
pub mod survey;
pub mod whole;

pub use flags::ReadArgs;

use crate::args::TruthArgs;
use crate::failure::{Failure, Result, refuse, warn};
use clock::{Clock, Memory};
use minvar::Model;
use minvar_logs::{Columns, Onward, Options, Reader, Source, excerpt};
use std::io::{self, Read};
use std::path::Path;

impl From<minvar_logs::Error> for Failure {
    fn from(error: minvar_logs::Error) -> Self {
        Self::Input(error.to_string())
    }
}

/// Where a log's bytes come from, and how they may end.
#[derive(Default)]
pub struct Feed {
    /// Holds back a last line that has no line end, as its writer may not have finished it.
    pub whole_lines: bool,
    /// A live stream to read in place of the path. An error of the kind `ConnectionAborted` asks
    /// to stop: the log ends there, and a half line is held back.
    pub source: Option<Box<dyn Read + Send>>,
}

/// One row of a log.
#[derive(Debug, Clone, Default)]
pub struct Row {
    pub y: Vec<f64>,
    pub u: Vec<f64>,
    /// Each output's own deviation, or NaN. Empty if the model names no column of them.
    pub sd: Vec<f64>,
    /// The true states, if they were asked for; NaN where one is not known.
    pub truth: Vec<f64>,
    /// The model's time, where the log has one that can be read.
    pub time: Option<f64>,
    /// Whether a row of a later time has come before it.
    pub is_behind: bool,
    /// The time cell, for the output.
    pub label: String,
    /// That cell as a checkpoint's digest takes it.
    pub rounded_label: String,
}

pub struct LogReader {
    reader: Reader,
    /// Where each state's true value is among the reader's extra columns.
    truth: Vec<Option<usize>>,
    time_column: Option<String>,
    pub time_unit: f64,
    /// What times count from: the prior's date, or the first time cell that could be read.
    start: Option<String>,
    /// The step from the time before the newest.
    spacing: Option<f64>,
    /// Whether rows may come out of order.
    pub takes_late: bool,
    pub clock: Clock,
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
        let options = args.options(model, &columns(model)?)?;
        // All rows are wanted before the first is used, so a pipe's lines can be sorted as a file's are.
        let sorts =
            options.is_long() && (path == Path::new("-") || !(path.is_file() || path.is_dir()));
        let options = if sorts { options.sort(true) } else { options };
        Self::open_fed(path, model, options, None, truth, Feed::default())
    }

    /// As [`Self::open`], for a log that may still be being written, and whose rows may be so late.
    pub fn open_fed(
        path: &Path,
        model: &Model,
        options: Options,
        late: Option<f64>,
        truth: Option<&TruthArgs>,
        feed: Feed,
    ) -> Result<Self> {
        let name = name(path);
        let source = match feed.source {
            Some(stream) => Source::stream(&name, stream).stoppable(true),
            None => plain_source(path),
        };
        let options = late.into_iter().fold(options, Options::late);
        let mut reader =
            Reader::open(source.whole_lines(feed.whole_lines), &columns(model)?, &options, warn)?;
        let truth = truth
            .map_or(Ok(Vec::new()), |truth| add_truth(&mut reader, model, truth))
            .map_err(|failure| failure.at(&name))?;
        let mut clock = Clock::new(model)?;
        clock.memory = reader.clock_state().into();
        clock.zone = options.zone().cloned();
        let (y, u) = (reader.row().outputs().into(), reader.row().inputs().into());
        Ok(Self {
            row: Row { y, u, truth: vec![f64::NAN; truth.len()], ..Row::default() },
            time_column: model.time_column().map(String::from),
            time_unit: model.time_unit(),
            start: model.prior_date().map(String::from),
            spacing: None,
            takes_late: late.is_some(),
            reader,
            truth,
            clock,
        })
    }

    /// The file and the line of the last row.
    pub fn place(&self) -> String {
        self.reader.place().to_string()
    }

    /// The line before which the log ended, because it is not complete.
    pub fn held_back(&self) -> Option<u64> {
        self.reader.held_back()
    }

    /// Whether rows arrive as they happen.
    pub fn is_live(&self) -> bool {
        self.reader.is_live()
    }

    /// Refuses a file that is too long for this estimator, before any work is done on it.
    pub fn limit_rows(&self, most: u64, estimator: &str) -> Result<()> {
        if self.reader.has_more_rows_than(most) {
            refuse!(
                "{estimator} takes at most {most} rows, as its steps grow with the log; use cmhe ({})",
                self.reader.place().name()
            );
        }
        Ok(())
    }

    /// Where the last row goes in a plot.
    pub fn axis(&self, step: u64) -> f64 {
        self.clock.memory.last.unwrap_or(step as f64)
    }

    pub fn spacing(&self) -> Option<f64> {
        self.spacing
    }

    /// The time cells of rows after the last, this far apart.
    pub fn onward(&self, step: f64) -> Option<Onward> {
        self.reader.onward(step)
    }

    pub fn axis_label(&self) -> String {
        let (Some(start), Some(name)) = (&self.start, &self.time_column) else {
            return "step".into();
        };
        let unit = match self.time_unit {
            _ if !self.reader.has_dates() => return name.clone(),
            1.0 => "s".into(),
            60.0 => "min".into(),
            3_600.0 => "h".into(),
            86_400.0 => "days".into(),
            seconds => format!("{seconds} s"),
        };
        format!("{name}, in {unit} after {start}")
    }

    pub fn tell_irregular_steps(&self) {
        if let steps @ 2.. = self.reader.irregular_steps() {
            warn(format!("in all, {steps} steps of the time column are not the usual one"));
        }
    }

    /// Moves to the next row. False at the end.
    ///
    /// If a checkpoint has replaced the clock's memory or the row's inputs, it goes on from those.
    pub fn advance(&mut self) -> Result<bool> {
        let mut inputs = self.row.u.iter().zip(self.reader.row().inputs());
        if self.clock.memory != Memory::from(self.reader.clock_state())
            || inputs.any(|(ours, read)| ours.to_bits() != read.to_bits())
        {
            self.reader.resume((&self.clock.memory).into(), &self.row.u)?;
        }
        if !self.reader.advance()? {
            return Ok(false);
        }
        let (row, read) = (&mut self.row, self.reader.row());
        row.y.copy_from_slice(read.outputs());
        row.u.copy_from_slice(read.inputs());
        read.output_sd().clone_into(&mut row.sd);
        for (value, at) in row.truth.iter_mut().zip(&self.truth) {
            *value = at.map_or(f64::NAN, |at| read.extras()[at]);
        }
        row.time = read.time();
        read.label().clone_into(&mut row.label);
        read.rounded_label().clone_into(&mut row.rounded_label);
        if row.time.is_some() {
            self.start.get_or_insert_with(|| row.label.clone());
        }
        let step = row.time.zip(self.clock.memory.last).map(|(time, last)| time - last);
        row.is_behind = step.is_some_and(|step| step < 0.0);
        self.spacing = match step {
            Some(step) if step > 0.0 => Some(step),
            Some(step) if step < 0.0 && self.takes_late => {
                Some(self.spacing.unwrap_or(-step).min(-step))
            }
            _ => self.spacing,
        };
        self.clock.memory = self.reader.clock_state().into();
        Ok(true)
    }
}

/// Those that a model reads.
pub fn columns(model: &Model) -> Result<Columns> {
    if model.needs_times() && model.time_column().is_none() {
        refuse!(
            "a continuous model needs dt, or the key time with the name of the log's time column"
        );
    }
    let columns =
        Columns::new(model.output_names()).inputs(model.input_names()).timing(clock::timing(model));
    let columns = columns.required_inputs(model.required_inputs());
    let deviations = model.output_names().iter().zip(model.output_sd());
    let columns = deviations.fold(columns, |columns, (output, sd)| {
        sd.iter().fold(columns, |it, sd| it.output_sd(output, sd))
    });
    Ok(model.time_column().into_iter().fold(columns, Columns::time))
}

fn name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

/// A file, or standard input for `-`.
fn plain_source(path: &Path) -> Source {
    if path == Path::new("-") {
        Source::stream(name(path), io::stdin())
    } else {
        Source::file(path)
    }
}

/// A state's truth is in the column that the user names, or else in one named after it.
fn add_truth(reader: &mut Reader, model: &Model, args: &TruthArgs) -> Result<Vec<Option<usize>>> {
    let states = model.state_names();
    let mut columns = vec![None; states.len()];
    for (state, column) in &args.truth {
        let Some(k) = states.iter().position(|name| name == state) else {
            refuse!("--truth names {state:?}, but the states are {states:?}");
        };
        if columns[k].is_some() {
            warn(format!(
                "--truth {state}={column} has no effect, as an earlier one places {state:?}"
            ));
            continue;
        }
        columns[k] = reader.add_extra(column);
        if columns[k].is_none() && reader.header().next().is_some() {
            refuse!("--truth needs exactly one column named {}", excerpt(column));
        }
    }
    for (state, at) in states.iter().zip(&mut columns).filter(|column| column.1.is_none()) {
        *at = [format!("true_{state}"), format!("{state}_true")]
            .iter()
            .find_map(|name| reader.add_extra(name));
    }
    Ok(columns)
}
