//! A log, row by row.

use crate::error::{Error, Place, Result, refuse};
use crate::message::{Mention, Message, message};
use crate::order::Order;
use crate::scanner::Scanner;
use crate::table::times::TimeCells;
use crate::time::plain;
use crate::time::stamp::Moment;
use crate::warning::Warnings;
use crate::{Clock, ClockState, Columns, Dates, Layout, Onward, Options, Row, Source, Warning};
use std::fmt;

/// Reads a log one row at a time. It stays on the thread that opened it.
pub struct Reader {
    columns: Columns,
    scanner: Scanner,
    /// `None` where the file's rows are handed out as they are.
    order: Option<Box<Order>>,
    clock: Clock,
    /// The output of each of the deviations' columns.
    deviations: Vec<usize>,
    /// Each input's last value, and how often it was held.
    held: Vec<(f64, u64)>,
    /// The time cell of the newest row, where rows may be late.
    newest: Option<String>,
    ended: bool,
    row: Row,
}

/// Refuses options that do not go with the columns.
fn admit(columns: &Columns, options: &Options) -> Result<()> {
    let (needs_times, names) = (columns.timing.needs_times(), columns.names());
    if needs_times && columns.time.is_none() {
        refuse!(Options, "the steps come from the times, but no time column is named");
    }
    if needs_times && options.dates == Some(Dates::Labels) {
        refuse!(
            Options,
            [
                Mention::word("dates", "labels"),
                " cannot be used, as this model takes its steps from the times"
            ]
        );
    }
    let by_time = [
        (Mention::Key("long"), options.is_long()),
        (Mention::Switch("sort"), options.sort),
        (Mention::Key("late"), options.late.is_some()),
    ];
    if let Some((option, _)) = by_time.into_iter().find(|option| option.1) {
        if columns.time.is_none() {
            refuse!(
                Options,
                [
                    option,
                    " goes by the times, so the model needs the key time, with their column's \
                     name"
                ]
            );
        }
        if options.dates == Some(Dates::Labels) {
            refuse!(
                Options,
                [
                    option,
                    " goes by the times, which ",
                    Mention::word("dates", "labels"),
                    " leaves unread"
                ]
            );
        }
    }
    if let Some((name, _)) = options.columns.iter().find(|it| !names.contains(&it.0.as_str())) {
        refuse!(
            Options,
            [Mention::Key("column"), " names {name:?}, but the model's columns are {names:?}"]
        );
    }
    Ok(())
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
        admit(columns, options)?;
        let output =
            |(name, _): &(String, String)| match columns.outputs.iter().position(|it| it == name) {
                Some(at) => Ok(at),
                None => {
                    refuse!(Options, "{name:?} has a column of deviations, but is not an output")
                }
            };
        let deviations = columns.deviations.iter().map(output).collect::<Result<_>>()?;
        let clock = Clock::new(&columns.timing, options.time_zone.as_ref())?.late(options.late);
        let scanner = Scanner::open(source, columns, options, Warnings::new(on_warning, "line"))?;
        Ok(Self {
            order: Order::new(&scanner, options).map(Box::new),
            held: vec![(f64::NAN, 0); columns.inputs.len()],
            newest: None,
            row: Row { line: scanner.records.number, ..Row::unset(columns) },
            columns: columns.clone(),
            ended: false,
            deviations,
            scanner,
            clock,
        })
    }

    /// The names in the header. There are none if the log has ended before it.
    pub fn header(&self) -> impl Iterator<Item = &str> {
        self.scanner.table.header.names.iter()
    }

    /// Reads one more column, or one more tag of a long file, and gives its index in
    /// [`Row::extras`]. `None` if the log does not have exactly one of this name. Call it before the
    /// first row: rows that have been read or sorted do not get it.
    pub fn add_extra(&mut self, name: &str) -> Option<usize> {
        self.scanner.add_extra(name)?;
        self.row.values.push(f64::NAN);
        Some(self.row.extras().len() - 1)
    }

    /// Moves to the next row. False at the end, and after an error.
    pub fn advance(&mut self) -> Result<bool> {
        if self.ended {
            return Ok(false);
        }
        self.ended = true;
        let more = match &mut self.order {
            None => self.scanner.next(&mut self.row)?,
            Some(order) => order.next(&mut self.scanner, &self.columns, &mut self.row)?,
        };
        if more {
            self.complete().map_err(|error| self.explained(error).at(self.place()))?;
        } else {
            self.clock.finish(self.row.line, &mut self.scanner.warnings);
            self.scanner.finish()?;
        }
        self.ended = !more;
        Ok(more)
    }

    /// The row that [`Self::advance`] has moved to.
    pub fn row(&self) -> &Row {
        &self.row
    }

    /// Where that row is.
    pub fn place(&self) -> Place {
        self.scanner.place(self.row.line)
    }

    /// The line, or the row of a sheet, on which it starts.
    pub fn line(&self) -> u64 {
        self.row.line
    }

    /// The line before which the log has ended, because that line is not complete. See
    /// [`Source::whole_lines`].
    pub fn held_back(&self) -> Option<u64> {
        self.scanner.records.held_back()
    }

    /// The row's date in nanoseconds since 1970, if it has one: in UTC if its zone is known.
    #[doc(hidden)]
    pub fn instant(&self) -> Option<i128> {
        self.clock.instant(self.row.time?, self.row.moment?)
    }

    #[doc(hidden)]
    pub fn layout(&self) -> Layout {
        Layout {
            held: self.held.iter().map(|input| input.1).collect(),
            sorted: self.order.as_ref().is_some_and(|order| order.has_sorted()),
            ..self.scanner.layout(&self.columns)
        }
    }

    /// Whether rows arrive as they happen, and cannot be read twice.
    pub fn is_live(&self) -> bool {
        self.scanner.records.is_live
    }

    /// Whether the log is a file with more rows than this. It is read that far, apart from the rows
    /// that are handed out. It is false for a long log, whose lines do not tell.
    pub fn has_more_rows_than(&self, most: u64) -> bool {
        let mut rows = 0;
        let found = self.scanner.table.search(|cells| {
            rows += u64::from(!cells.is_blank());
            (rows > most).then_some(())
        });
        found.is_some() && self.scanner.tags.is_none()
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
        self.scanner.times.as_ref()?.onward(
            self.newest.as_ref().unwrap_or(&self.row.label),
            step,
            &self.clock,
        )
    }

    /// The row's time as a cell that reads back with no option, if it has such a form.
    #[doc(hidden)]
    pub fn plain_label(&self) -> Option<String> {
        plain::cell(self.clock.without_zone(self.row.time?, self.row.moment?)?, &self.row.label)
    }

    /// As [`Self::onward`], for the cells that would follow [`Self::plain_label`].
    #[doc(hidden)]
    pub fn plain_onward(&self, step: f64) -> Option<Onward> {
        let cell = self.plain_label()?;
        match self.clock.without_zone(self.row.time?, self.row.moment?)? {
            Moment::Number(_) => Onward::numbers(&cell, step),
            Moment::Stamp(last) => {
                Some(Onward::stamps(&cell, last, None, self.clock.step_from(last, step)))
            }
        }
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
        let (given, wanted) = (inputs.len(), self.held.len());
        if given != wanted {
            refuse!(Options, "there are {given} inputs to hold, but {wanted} columns of inputs");
        }
        self.row.values[self.row.ends[0]..][..given].copy_from_slice(inputs);
        self.held.iter_mut().zip(inputs).for_each(|(held, input)| held.0 = *input);
        self.clock.resume(clock);
        Ok(())
    }

    /// Where time runs backwards because another series starts, sorting is no cure.
    #[cold]
    fn explained(&self, error: Error) -> Error {
        let column = self.clock.has_run_backwards.then(|| self.scanner.series_column()).flatten();
        column.map_or(error, |column| column.refusal(&self.row.label))
    }

    /// What depends on the rows before this one: its held inputs, and its time.
    #[inline]
    fn complete(&mut self) -> Result<()> {
        self.hold_inputs()?;
        self.take_deviations()?;
        let (Scanner { times, table, warnings, .. }, row) = (&mut self.scanner, &mut self.row);
        let tick = |(times, moment): (&TimeCells, _)| {
            times.tick(moment, row, &mut self.clock, table, warnings)
        };
        row.time = times.as_ref().zip(row.moment).map(tick).transpose()?;
        if table.options.late.is_some() && row.time == self.clock.state.last {
            row.label.clone_into(self.newest.get_or_insert_default());
        }
        Ok(())
    }

    fn hold_inputs(&mut self) -> Result<()> {
        let (options, values) =
            (&self.scanner.table.options, &mut self.row.values[self.row.ends[0]..]);
        let inputs = values.iter_mut().zip(&mut self.held).zip(&self.columns.inputs);
        for (k, ((value, held), name)) in inputs.enumerate() {
            let is_optional = || self.columns.required.get(k) == Some(&false);
            match held.0 {
                _ if !value.is_nan() => held.0 = *value,
                last if is_optional() && (last.is_nan() || !options.holds_inputs()) => {}
                _ if !options.holds_inputs() => {
                    refuse!(
                        Value,
                        [
                            "the input {name:?} is missing; ",
                            Mention::Switch("hold_inputs"),
                            " keeps its last value"
                        ]
                    )
                }
                _ if options.late.is_some() => {}
                last if !last.is_nan() => (*value, held.1) = (last, held.1 + 1),
                _ if options.is_long() => {
                    let is_unsorted = self.scanner.records.is_live && !options.sort;
                    let sort = if is_unsorted {
                        message![
                            ", or ",
                            Mention::Switch("sort"),
                            " if the lines are not in the order of time"
                        ]
                    } else {
                        Message::default()
                    };
                    refuse!(
                        Value,
                        [
                            "the input {name:?} has no reading yet at this time; add a line with its \
                             first value",
                            sort
                        ]
                    )
                }
                _ => refuse!(
                    Value,
                    "the input {name:?} is missing, and has no earlier value to hold"
                ),
            }
        }
        Ok(())
    }

    /// A deviation counts only beside a reading, as receivers write -1 or 0 where they have no fix.
    fn take_deviations(&mut self) -> Result<()> {
        let Row { values, output_sd, ends, line, .. } = &mut self.row;
        for ((&at, &sd), (output, column)) in
            self.deviations.iter().zip(&values[ends[1]..]).zip(&self.columns.deviations)
        {
            output_sd[at] = if values[at].is_nan() { f64::NAN } else { sd };
            match sd {
                _ if values[at].is_nan() || sd > 0.0 => {}
                0.0 => self.scanner.warnings.once("exact", *line, |line| {
                    format!("{column:?} is 0 on {line}, so that reading of {output:?} is taken as exact, as are others like it")
                }),
                ..0.0 => {
                    let cure = Mention::Literal("missing", sd.to_string());
                    refuse!(Value, ["the deviation {column:?} is {sd}; if that marks a gap, add ", cure])
                }
                _ => self.scanner.warnings.once("no deviation", *line, |line| {
                    format!("{column:?} is missing on {line}, so that reading of {output:?} has R's deviation, as have others like it")
                }),
            }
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
