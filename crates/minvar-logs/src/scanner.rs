//! A table's rows in the order of the file, with their numbers and their times as they are written.

use crate::error::{Error, ErrorKind, Place, Result, excerpt, refuse};
use crate::file::cells::Separator;
use crate::file::records::Records;
use crate::message::{Mention, message};
use crate::table::ahead::Ahead;
use crate::table::blend::Blend;
use crate::table::series::{self, SeriesColumn, SeriesSearch};
use crate::table::summaries::Summaries;
use crate::table::tags::{self, Tags};
use crate::table::times::TimeCells;
use crate::table::values::{Signal, Values};
use crate::table::{keyed, rows, start, unused};
use crate::warning::Warnings;
use crate::{Columns, EmptyRows, Layout, Options, Row, Source};

/// The rows at which a log is first judged for several series, and again at each doubling.
const FIRST_JUDGED: u64 = 1 << 10;
/// In a file that must be in the order of time, series that share their times show within so many rows.
const MOST_WATCHED: u64 = 1 << 13;

pub struct Scanner {
    name: String,
    /// Those of the file: for a long log, the value, the time and the tag.
    pub columns: Columns,
    pub records: Records,
    /// The header and the options, and the way to later rows.
    pub table: Ahead,
    /// The place and the name of each of a row's values.
    cells: Vec<(usize, String)>,
    pub tags: Option<Tags>,
    values: Values,
    pub times: Option<TimeCells>,
    pub warnings: Warnings<'static>,
    /// Whether the current record is data that has not been handed out.
    waiting: bool,
    /// The empty rows before it.
    empty: usize,
    summaries: Summaries,
    blend: Blend,
    series: SeriesSearch,
    /// Whether that search goes on to the end, as the rows may be out of order or cannot be read again.
    watches_all: bool,
    /// What it has found, and a warning has told.
    series_column: Option<SeriesColumn>,
    /// The lines among the data that were comments or blank.
    remarks: u64,
    /// The lines of tags that are not wanted.
    other_tags: u64,
}

impl Scanner {
    /// Reads up to the first row of data, and finds the columns.
    pub fn open(
        source: Source,
        wanted: &Columns,
        given: &Options,
        mut warnings: Warnings<'static>,
    ) -> Result<Self> {
        let (name, again) = (source.name.clone(), source.again());
        let (columns, options) = tags::as_lines(wanted, given);
        let in_file = |error: Error| {
            error.at(Place { name: name.clone(), line: None, rows: false, part: None })
        };
        let mut records = Records::open(source, options.sheet.as_deref()).map_err(in_file)?;
        warnings.noun = if records.is_sheet() { "row" } else { "line" };
        unused::for_columns(wanted, given, &mut warnings);
        keyed::detect(&mut records, again.as_ref().and_then(Source::again), &columns, &options)
            .map_err(|error| error.at(place(&name, &records, records.number)))?;
        unused::for_format(&records, &options, &mut warnings);
        let found = start::find(&mut records, &columns, &options, &mut warnings);
        let (header, empty) =
            found.map_err(|error| error.at(place(&name, &records, records.number)))?;
        if let Some(book) = &records.book {
            header
                .columns
                .iter()
                .for_each(|&at| unused::for_formulas(book, &header, at, &mut warnings));
        }
        if empty.is_none() && !records.ending.may_cut() {
            keyed::finish(&records, &mut warnings).map_err(in_file)?;
            let cause = "the log has a header, but no rows of data";
            return Err(in_file(Error::new(ErrorKind::Layout, cause)));
        }
        let epoch = records.book.as_ref().map(|book| book.epoch).unwrap_or_default();
        let times =
            header.time().map(|at| TimeCells::new(&header, at, &options, &columns.timing, epoch));
        let times = times.transpose().map_err(in_file)?;
        let halves = times.iter().flat_map(|times| times.column.halves());
        let watches_all =
            records.is_live || options.sort || options.is_long() || options.late.is_some();
        let may_name_series = |at: &usize| {
            header.names.get(*at).is_some_and(series::is_named)
                || (watches_all && records.has_whole_numbers(*at))
        };
        let labels = Vec::from_iter((0..header.width).filter(may_name_series));
        let unused = halves.chain(Blend::named(&header)).chain(labels);
        let kept = Vec::from_iter(unused.filter(|&at| records.keep(at).is_ok()));
        if records.names().is_some() && empty.is_some() {
            records.split(header.separator, header.width).map_err(in_file)?;
        }
        let (first, keys) = (records.number, records.keys().cloned());
        let table = Ahead { source: again, header, options, first, kept, keys };
        let tags =
            given.is_long().then(|| Tags::new(wanted, given, &table, records.ending.may_cut()));
        Ok(Self {
            tags: tags.transpose().map_err(in_file)?,
            cells: table.header.columns.iter().copied().zip(columns.values().cloned()).collect(),
            values: Values::new(&table.options),
            blend: Blend::new(&table.header, &records.cells, &columns),
            series: SeriesSearch::new(&table.header, &records.cells),
            series_column: None,
            watches_all,
            waiting: empty.is_some(),
            empty: empty.unwrap_or(0),
            summaries: Summaries::default(),
            remarks: 0,
            other_tags: 0,
            name,
            columns,
            records,
            table,
            times,
            warnings,
        })
    }

    pub fn place(&self, line: u64) -> Place {
        place(&self.name, &self.records, line)
    }

    /// Gives the rows one more value, if the log has exactly one column or tag of this name.
    pub fn add_extra(&mut self, name: &str) -> Option<()> {
        if let Some(tags) = &mut self.tags {
            return tags.add(name).then_some(());
        }
        let (header, records) = (&self.table.header, &mut self.records);
        let at = header.find(name)?;
        if let Some(book) = &records.book {
            unused::for_formulas(book, header, at, &mut self.warnings);
        }
        records.keep(at).ok()?;
        self.table.kept.push(at);
        self.cells.push((at, name.into()));
        Some(())
    }

    /// Reads the next row into this one. False at the end. An error has its place.
    #[inline]
    pub fn next(&mut self, row: &mut Row) -> Result<bool> {
        let more = self.read(row);
        row.line = self.records.number;
        if matches!(more, Ok(false)) {
            self.judge_series();
        }
        more.map_err(|error| keyed::with_absent(error, &self.records).at(self.place(row.line)))
    }

    /// Tells of what only the end of the log shows.
    pub fn finish(&mut self) -> Result<()> {
        keyed::finish(&self.records, &mut self.warnings)
            .map_err(|error| error.at(self.place(0)))?;
        if let Some(tags) =
            self.tags.as_ref().filter(|tags| !tags.is_met && !self.records.ending.may_cut())
            && let Some(name) = tags.spellings.first()
        {
            return tags.lack(name).map_err(|error| error.at(self.place(0)));
        }
        if (self.records.is_sheet() || self.records.keys().is_some())
            && self.table.options.decimal.is_some()
            && !self.values.has_read_text
        {
            let holder = if self.records.book.is_some() { "sheet" } else { "file" };
            let reason = format!("the {holder} holds its numbers as numbers and not as text");
            self.warnings.no_effect(Mention::Key("decimal"), reason);
        }
        self.warnings.finish();
        Ok(())
    }

    fn read(&mut self, row: &mut Row) -> Result<bool> {
        loop {
            while !self.waiting {
                let Ahead { header, options, .. } = &self.table;
                if !self.records.advance()? {
                    return Ok(false);
                }
                if !rows::is_row(&self.records, header, options, &mut self.warnings) {
                    self.remarks += 1;
                    continue;
                }
                if !self.records.split(header.separator, header.width)? {
                    return Ok(false);
                }
                rows::check_quote(&self.records, header, options, &mut self.warnings)?;
                let cells = &self.records.cells;
                // Some tools write a lone missing value as "".
                self.waiting = !cells.is_blank()
                    || (cells.quoted && header.width == 1)
                    || self.records.names().is_some();
                self.empty += usize::from(!self.waiting && cells.len() >= header.width);
                self.remarks += u64::from(!self.waiting);
                // In a file, empty rows count only if data follows. A pipe cannot wait for that.
                let settled = header.width > 1 || options.empty_rows.is_some();
                if self.records.is_live && settled && self.take_empty_row(row)? {
                    return Ok(true);
                }
            }
            if self.take_empty_row(row)? {
                return Ok(true);
            }
            self.waiting = false;
            if self.take_record(row)? {
                return Ok(true);
            }
            self.other_tags += 1;
        }
    }

    /// Hands out one of the empty rows that were passed, if they are samples.
    fn take_empty_row(&mut self, row: &mut Row) -> Result<bool> {
        if self.empty == 0 {
            return Ok(false);
        }
        let header = &self.table.header;
        let choices = || {
            message![
                Mention::word("empty_rows", "missing"),
                " or ",
                Mention::word("empty_rows", "skip")
            ]
        };
        match self.table.options.empty_rows {
            Some(EmptyRows::Missing) if self.times.as_ref().is_some_and(|it| it.needs_times) => {
                self.empty = 0
            }
            Some(EmptyRows::Missing) => {}
            Some(EmptyRows::Skip) => self.empty = 0,
            // A missed sample would still have its time, or its other columns.
            None if self.times.is_some() || header.others > 0 => self.empty = 0,
            None if header.width == 1 || !self.columns.inputs.is_empty() => refuse!(
                Ambiguous,
                [
                    "an empty row above may be a missed sample or only spacing; say which with ",
                    choices()
                ]
            ),
            None => self.warnings.once("empty", self.records.number, |line| {
                let name = &self.name;
                message![
                    "empty rows count as missed samples; ",
                    choices(),
                    " settles that ({name}, {line})"
                ]
            }),
        }
        if self.empty == 0 {
            return Ok(false);
        }
        self.empty -= 1;
        self.remarks = self.remarks.saturating_sub(1);
        row.values.fill(f64::NAN);
        row.date_as(&Row::default());
        Ok(true)
    }

    fn check_width(&self) -> Result<()> {
        let (cells, header) = (&self.records.cells, &self.table.header);
        let short = match header.separator {
            Separator::Spaces(_) => cells.len() < header.width,
            _ if header.has_row_names => cells.len() < header.width,
            _ => header.columns.iter().any(|&at| at >= cells.len()),
        };
        // In text, a cell too many means that the columns have slipped. A sheet's cannot.
        let long = cells.len() > header.width
            && !self.records.is_sheet()
            && cells.iter().skip(header.width).any(|cell| !cell.is_empty());
        if short || long {
            let (text, count) = (excerpt(&self.records.text()), cells.len());
            let model =
                if header.line.is_some() && !header.has_row_names { "header" } else { "first row" };
            refuse!(
                Layout,
                "the row {text} has {count} cells, but the {model} has {}",
                header.width
            );
        }
        Ok(())
    }

    /// False for a line of a tag that is not wanted.
    fn take_record(&mut self, row: &mut Row) -> Result<bool> {
        if self.records.names().is_some()
            && row.values.len() > self.table.header.values
            && self.records.number == self.table.first
        {
            // Extra columns have been kept since the first row was read.
            self.records.split(Separator::None, 0)?;
        }
        self.check_width()?;
        if self.records.number == keyed::FIRST_LINES && self.records.is_live {
            keyed::tell_absent(&self.records, &mut self.warnings);
        }
        let Self { records, table, warnings, values, .. } = self;
        keyed::tell_variant(records, warnings);
        let mut tag = None;
        if let Some((tags, at)) = self.tags.as_mut().zip(table.header.tag()) {
            let cell = records.cells.get(at).unwrap_or_default();
            let Some(found) = tags.find(cell) else {
                if let Some(like) = tags.pass(cell) {
                    warnings.about(records.number, |line| {
                        message![
                            "the tag ",
                            excerpt(cell),
                            " on {line} is not read as {like:?}; ",
                            Mention::word("column", "NAME=TAG"),
                            " reads it"
                        ]
                    });
                }
                return Ok(false);
            };
            tags.is_met = true;
            (row.tag, tag) = (found, Some(&tags.spellings[found]));
        }
        self.summaries.check(records, table, warnings)?;
        for (index, (value, (at, name))) in row.values.iter_mut().zip(&self.cells).enumerate() {
            let signal = match tag {
                Some(name) => Signal { index: row.tag, name, column: *at },
                None => Signal { index, name, column: *at },
            };
            *value = values.value(records, signal, table, warnings)?;
        }
        if let Some(times) = &mut self.times {
            row.moment = times.read(records, &mut row.label, values, table, warnings)?;
            row.rounded_label = times.rounded_label(&records.cells);
        }
        row.line = records.number;
        self.blend.watch(&records.cells, row, &table.header, warnings);
        if !self.series.is_over() {
            self.watch_series(row);
        }
        Ok(true)
    }

    fn watch_series(&mut self, row: &Row) {
        self.series.see(&self.records.cells, row);
        let rows = self.series.rows;
        if rows >= FIRST_JUDGED && rows.is_power_of_two() {
            self.judge_series();
        }
        if rows == MOST_WATCHED && !self.watches_all {
            self.series = SeriesSearch::default();
        }
    }

    /// Warns, once, if the rows so far are of several series.
    fn judge_series(&mut self) {
        let Some(column) = self.series.column(&self.table.header) else { return };
        if !self.blend.has_warned {
            self.warnings.tell(column.warning());
        }
        (self.series, self.series_column) = (SeriesSearch::default(), Some(column));
    }

    /// The column of the series that sorting would blend. A file is read again for it, to its end.
    pub fn series_column(&self) -> Option<SeriesColumn> {
        let again = self.table.source.as_ref().and_then(Source::again);
        let Some(source) = again.filter(|_| !self.watches_all) else {
            return self.series_column.clone().or_else(|| self.series.column(&self.table.header));
        };
        let (options, silent) =
            (self.table.options.clone().sort(true), Warnings::new(|_| {}, "line"));
        let mut other = Self::open(source, &self.columns, &options, silent).ok()?;
        let mut row = Row::unset(&self.columns);
        while !other.series.is_over() && other.next(&mut row).unwrap_or(false) {}
        other.series_column()
    }

    pub fn layout(&self, wanted: &Columns) -> Layout {
        let (header, records) = (&self.table.header, &self.records);
        let format = match (&records.book, header.separator) {
            (Some(book), _) => format!("the sheet {:?} of a workbook", book.sheet),
            _ if records.keys().is_some() => "JSON Lines".into(),
            _ if records.names().is_some() => "Parquet".into(),
            (_, Separator::Mark(mark)) => format!("text, separated by {mark:?}"),
            (_, Separator::Spaces(_)) => "text, separated by spaces".into(),
            (_, Separator::None) => "text, in one column".into(),
        };
        let column = |at: usize| match header.names.get(at).filter(|name| !name.is_empty()) {
            Some(name) => format!("column {}, {}", at + 1, excerpt(name)),
            None => format!("column {}", at + 1),
        };
        let values = wanted.values().enumerate().map(|(k, name)| {
            let tag = |tags: &Tags| format!("the tag {}", excerpt(&tags.spellings[tags.slots[k]]));
            (name.clone(), self.tags.as_ref().map_or_else(|| column(header.columns[k]), tag))
        });
        let time = wanted.time.iter().zip(&self.times).map(|(name, times)| {
            (
                name.clone(),
                Vec::from_iter(times.column.sources().into_iter().map(column)).join(" with "),
            )
        });
        let above = header.line.unwrap_or(self.table.first).saturating_sub(1);
        let under = header.line.map_or(0, |line| self.table.first.saturating_sub(line + 1));
        Layout {
            format: format + if records.is_compressed { ", in gzip" } else { "" },
            header: header.line,
            columns: time.chain(values).collect(),
            skipped: vec![
                (if header.line.is_some() { "above the header" } else { "above the data" }, above),
                ("under the header", under),
                ("blank or comments", self.remarks),
                ("of other tags", self.other_tags),
            ],
            ..Layout::default()
        }
    }
}

fn place(name: &str, records: &Records, line: u64) -> Place {
    Place {
        name: name.into(),
        line: (line > 0).then_some(line),
        rows: records.is_sheet(),
        part: records.part_of(line),
    }
}
