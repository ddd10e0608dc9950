//! A log, row by row.

use crate::error::{Error, Place, Result, excerpt, refuse};
use crate::file::cells::Separator;
use crate::file::records::Records;
use crate::table::ahead::Ahead;
use crate::table::values::Values;
use crate::table::{header, rows, unused};
use crate::time::cell::TimeCells;
use crate::warning::Warnings;
use crate::{Clock, ClockState, Columns, Dates, EmptyRows, Onward, Options, Source, Warning};
use std::fmt;

/// One row of a log. Its numbers are finite, or NaN where they are missing.
#[derive(Debug, Clone, Default)]
pub struct Row {
    outputs: Vec<f64>,
    inputs: Vec<f64>,
    extras: Vec<f64>,
    time: Option<f64>,
    label: String,
    rounded_label: Option<String>,
}

impl Row {
    /// The outputs, in the order of [`Columns::new`].
    pub fn outputs(&self) -> &[f64] {
        &self.outputs
    }

    /// The inputs, in the order of [`Columns::inputs`]. None is missing.
    pub fn inputs(&self) -> &[f64] {
        &self.inputs
    }

    /// The columns that [`Reader::add_extra`] has added.
    pub fn extras(&self) -> &[f64] {
        &self.extras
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

/// Reads a log one row at a time. It stays on the thread that opened it.
pub struct Reader {
    name: String,
    columns: Columns,
    records: Records,
    /// The header and the options, and the way to later rows.
    table: Ahead,
    extras: Vec<(usize, String)>,
    values: Values,
    times: Option<TimeCells>,
    clock: Clock,
    warnings: Warnings<'static>,
    /// Whether the current record is data that has not been handed out.
    waiting: bool,
    /// The empty rows before it.
    empty: usize,
    summaries: rows::Summaries,
    ended: bool,
    row: Row,
}

impl Reader {
    /// Reads up to the first row of data, and finds the columns. `on_warning` is called with each
    /// warning as it arises, here and while the rows are read.
    pub fn open(
        source: Source,
        columns: &Columns,
        options: &Options,
        on_warning: impl FnMut(Warning) + Send + 'static,
    ) -> Result<Self> {
        let needs_times = columns.timing.needs_times();
        if needs_times && columns.time.is_none() {
            refuse!(Options, "the steps come from the times, but no time column is named");
        }
        if needs_times && options.dates == Some(Dates::Labels) {
            refuse!(
                Options,
                "--dates labels cannot be used, as this model takes its steps from the times"
            );
        }
        let clock = Clock::new(&columns.timing, options.time_zone.as_ref())?;
        let (name, again) = (source.name.clone(), source.again());
        let in_file =
            |error: Error| error.at(Place { name: name.clone(), line: None, rows: false });
        let mut records = Records::open(source, options.sheet.as_deref()).map_err(in_file)?;
        let mut warnings =
            Warnings::new(on_warning, if records.is_sheet() { "row" } else { "line" });
        unused::for_columns(columns, options, &mut warnings);
        unused::for_format(records.book.as_ref(), options, &mut warnings);
        let found = header::find(&mut records, columns, options, &mut warnings);
        let (header, empty) = found.map_err(|error| error.at(place(&name, &records)))?;
        if let Some(book) = &records.book {
            header
                .columns
                .iter()
                .for_each(|&at| unused::for_formulas(book, &header, at, &mut warnings));
        }
        if empty.is_none() && !records.ending.may_cut() {
            let cause = "the log has a header, but no rows of data".into();
            return Err(in_file(Error::new(crate::ErrorKind::Layout, cause)));
        }
        let epoch = records.book.as_ref().map(|book| book.epoch).unwrap_or_default();
        let times = header
            .columns
            .get(header.values)
            .map(|&at| TimeCells::new(&header, at, options, needs_times, epoch));
        let unset = |names: &[String]| vec![f64::NAN; names.len()];
        Ok(Self {
            times: times.transpose().map_err(in_file)?,
            values: Values::new(options),
            table: Ahead { source: again, header, options: options.clone(), first: records.number },
            row: Row {
                outputs: unset(&columns.outputs),
                inputs: unset(&columns.inputs),
                ..Row::default()
            },
            waiting: empty.is_some(),
            empty: empty.unwrap_or(0),
            extras: Vec::new(),
            summaries: rows::Summaries::default(),
            ended: false,
            columns: columns.clone(),
            name,
            records,
            clock,
            warnings,
        })
    }

    /// The names in the header. There are none if the log has ended before it.
    pub fn header(&self) -> impl Iterator<Item = &str> {
        self.table.header.names.iter()
    }

    /// Reads one more column from the next row on, and gives its index in [`Row::extras`]. `None`
    /// if the log does not have exactly one column of this name.
    pub fn add_extra(&mut self, name: &str) -> Option<usize> {
        let at = self.table.header.find(name)?;
        if let Some(book) = &self.records.book {
            unused::for_formulas(book, &self.table.header, at, &mut self.warnings);
        }
        self.extras.push((at, name.into()));
        self.row.extras.push(f64::NAN);
        Some(self.extras.len() - 1)
    }

    /// Moves to the next row. False at the end, and after an error.
    pub fn advance(&mut self) -> Result<bool> {
        if self.ended {
            return Ok(false);
        }
        let more = self.read();
        self.ended = !matches!(more, Ok(true));
        if let Ok(false) = more {
            self.finish();
        }
        more.map_err(|error| error.at(self.place()))
    }

    /// The row that [`Self::advance`] has moved to.
    pub fn row(&self) -> &Row {
        &self.row
    }

    /// Where that row is.
    pub fn place(&self) -> Place {
        place(&self.name, &self.records)
    }

    /// The line, or the row of a sheet, on which it starts.
    pub fn line(&self) -> u64 {
        self.records.number
    }

    /// The line before which the log has ended, because that line is not complete. See
    /// [`Source::whole_lines`].
    pub fn held_back(&self) -> Option<u64> {
        self.records.held_back()
    }

    /// Whether rows arrive as they happen, and cannot be read twice.
    pub fn is_live(&self) -> bool {
        self.table.source.is_none()
    }

    /// Whether the log is a file with more rows than this. It is read that far, apart from the rows
    /// that are handed out.
    pub fn has_more_rows_than(&self, most: u64) -> bool {
        let mut rows = 0;
        let found = self.table.search(|cells| {
            rows += u64::from(!cells.is_blank());
            (rows > most).then_some(())
        });
        found.is_some()
    }

    /// Whether the times so far are dates or times of day, which the timing's unit has converted.
    pub fn has_dates(&self) -> bool {
        self.clock.first.is_some_and(|first| first.kind().is_some())
    }

    /// How many steps so far were not the usual one, where each row is one step. A warning tells
    /// of the first.
    pub fn irregular_steps(&self) -> u64 {
        self.clock.spacing.irregular
    }

    /// The time cells of rows that would follow the current one, this far apart in the model's
    /// time. `None` if that row has no time.
    #[doc(hidden)]
    pub fn onward(&self, step: f64) -> Option<Onward> {
        self.row.time?;
        self.times.as_ref()?.onward(&self.row.label, step, &self.clock)
    }

    /// The clock after the current row.
    pub fn clock_state(&self) -> ClockState {
        self.clock.state
    }

    /// Goes on from a row of an earlier log: its clock, and its inputs in case they are to be held.
    ///
    /// The next row may be earlier than that one, so that the caller can tell whether the old rows
    /// have come again. It is an error if the number of inputs is not that of the columns.
    pub fn resume(&mut self, clock: ClockState, inputs: &[f64]) -> Result<()> {
        if inputs.len() != self.row.inputs.len() {
            refuse!(
                Options,
                "there are {} inputs to hold, but {} columns of inputs",
                inputs.len(),
                self.row.inputs.len()
            );
        }
        self.row.inputs.copy_from_slice(inputs);
        self.clock.resume(clock);
        Ok(())
    }

    fn finish(&mut self) {
        self.clock.finish(self.records.number, &mut self.warnings);
        if self.records.is_sheet()
            && self.table.options.decimal.is_some()
            && !self.values.has_read_text
        {
            self.warnings
                .no_effect("--decimal", "the sheet holds its numbers as numbers and not as text");
        }
        self.warnings.finish();
    }

    fn read(&mut self) -> Result<bool> {
        while !self.waiting {
            let Ahead { header, options, .. } = &self.table;
            if !self.records.advance()? {
                return Ok(false);
            }
            if !rows::is_row(&self.records, header, options, &mut self.warnings) {
                continue;
            }
            if !self.records.split(header.separator, header.width)? {
                return Ok(false);
            }
            rows::check_quote(&self.records, header, options, &mut self.warnings)?;
            let cells = &self.records.cells;
            // Some tools write a lone missing value as "".
            self.waiting = !cells.is_blank() || (cells.quoted && header.width == 1);
            self.empty += usize::from(!self.waiting && cells.len() >= header.width);
            // In a file, empty rows count only if data follows. A pipe cannot wait for that.
            let settled = header.width > 1 || options.empty_rows.is_some();
            if self.is_live() && settled && self.take_empty_row()? {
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
        let (header, choices) = (&self.table.header, "--empty-rows missing or --empty-rows skip");
        match self.table.options.empty_rows {
            Some(EmptyRows::Missing) if self.columns.timing.needs_times() => self.empty = 0,
            Some(EmptyRows::Missing) => {}
            Some(EmptyRows::Skip) => self.empty = 0,
            // A missed sample would still have its time, or its other columns.
            None if self.times.is_some() || header.others > 0 => self.empty = 0,
            None if header.width == 1 || !self.row.inputs.is_empty() => refuse!(
                Ambiguous,
                "an empty row above may be a missed sample or only spacing; say which with {choices}"
            ),
            None => self.warnings.once("empty", self.records.number, |line| {
                format!(
                    "empty rows count as missed samples; {choices} settles that ({}, {line})",
                    self.name
                )
            }),
        }
        if self.empty == 0 {
            return Ok(false);
        }
        self.empty -= 1;
        self.row.outputs.fill(f64::NAN);
        self.row.extras.fill(f64::NAN);
        self.row.label.clear();
        self.row.rounded_label = None;
        self.row.time = None;
        for k in 0..self.row.inputs.len() {
            self.set_input(k, f64::NAN)?;
        }
        Ok(true)
    }

    fn set_input(&mut self, k: usize, value: f64) -> Result<()> {
        let name = &self.columns.inputs[k];
        match (value.is_nan(), self.table.options.hold_inputs) {
            (false, _) => self.row.inputs[k] = value,
            (true, false) => {
                refuse!(Value, "the input {name:?} is missing; --hold-inputs keeps its last value")
            }
            (true, true) if self.row.inputs[k].is_nan() => {
                refuse!(Value, "the input {name:?} is missing, and has no earlier value to hold")
            }
            (true, true) => {}
        }
        Ok(())
    }

    fn check_width(&self) -> Result<()> {
        let (cells, header) = (&self.records.cells, &self.table.header);
        let short = match header.separator {
            Separator::Spaces(_) => cells.len() < header.width,
            _ => header.columns.iter().any(|&at| at >= cells.len()),
        };
        // In text, a cell too many means that the columns have slipped. A sheet's cannot.
        let long = cells.len() > header.width
            && !self.records.is_sheet()
            && cells.iter().skip(header.width).any(|cell| !cell.is_empty());
        if short || long {
            let text = excerpt(&self.records.text());
            refuse!(
                Layout,
                "the row {text} has {} cells, but the header has {}",
                cells.len(),
                header.width
            );
        }
        Ok(())
    }

    fn take_record(&mut self) -> Result<()> {
        self.check_width()?;
        self.summaries.check(&self.records, &self.table, &mut self.warnings)?;
        let outputs = self.row.outputs.len();
        for k in 0..self.table.header.values {
            let name =
                self.columns.outputs.get(k).unwrap_or_else(|| &self.columns.inputs[k - outputs]);
            let at = self.table.header.columns[k];
            let value =
                self.values.value(&self.records, at, name, &self.table, &mut self.warnings)?;
            match k.checked_sub(outputs) {
                None => self.row.outputs[k] = value,
                Some(k) => self.set_input(k, value)?,
            }
        }
        for (value, (at, name)) in self.row.extras.iter_mut().zip(&self.extras) {
            *value =
                self.values.value(&self.records, *at, name, &self.table, &mut self.warnings)?;
        }
        if let Some(times) = &mut self.times {
            let (records, table, warnings) = (&self.records, &self.table, &mut self.warnings);
            let moment =
                times.read(records, &mut self.row.label, &mut self.values, table, warnings)?;
            self.row.rounded_label = times.rounded_label(&records.cells);
            let tick = |moment| {
                times.tick(
                    moment,
                    &self.row.label,
                    records.number,
                    &mut self.clock,
                    table,
                    warnings,
                )
            };
            self.row.time = moment.map(tick).transpose()?;
        }
        Ok(())
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("place", &self.place())
            .field("row", &self.row)
            .finish_non_exhaustive()
    }
}

fn place(name: &str, records: &Records) -> Place {
    Place { name: name.into(), line: Some(records.number), rows: records.is_sheet() }
}
