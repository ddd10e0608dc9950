//! Time cells to times. A file has one order of day, month and year. It is learnt from the first
//! cell that proves it, which may mean reading ahead; it is never guessed in silence.

use super::ahead::Ahead;
use super::header::Header;
use super::quantity::Quantity;
use super::time_column::TimeColumn;
use super::unused;
use super::values::Values;
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::Cells;
use crate::file::records::Records;
use crate::message::{Mention, message};
use crate::time::clock::{Clock, Tick};
use crate::time::count::Counts;
use crate::time::duration;
use crate::time::serial::{self, Epoch, Grain};
use crate::time::stamp::{Moment, Stamp, date_readings, why_unread};
use crate::warning::Warnings;
use crate::{Dates, Onward, Options, Row, Timing};
use std::ops::Range;

/// A spreadsheet's day numbers from 2000 to 2050.
const LIKELY_SERIAL: Range<f64> = 36_526.0..55_153.0;

pub struct TimeCells {
    pub column: TimeColumn,
    counts: Counts,
    dates: Option<Dates>,
    order: Option<Dates>,
    epoch: Epoch,
    /// Whether day numbers are finer than milliseconds, once one has raised the question.
    is_fine: Option<bool>,
    pub needs_times: bool,
    /// Whether the cells are mere labels.
    labels: bool,
    started: bool,
    /// The last time, in nanoseconds, if the first was a duration and none is needed.
    last_duration: Option<i128>,
    /// Whether the first time was a duration.
    has_durations: bool,
}

impl TimeCells {
    pub fn new(
        header: &Header,
        at: usize,
        options: &Options,
        timing: &Timing,
        epoch: Epoch,
    ) -> Result<Self> {
        // Rows cannot be put in order without their times.
        let needs_times =
            timing.needs_times() || options.sort || options.is_long() || options.late.is_some();
        let is_order =
            |kind: &Dates| matches!(kind, Dates::DayFirst | Dates::MonthFirst | Dates::YearFirst);
        Ok(Self {
            column: TimeColumn::new(header, at, options, needs_times)?,
            counts: Counts::new(options.time_unit, timing),
            dates: options.dates,
            order: options.dates.filter(is_order),
            labels: options.dates == Some(Dates::Labels),
            started: false,
            last_duration: None,
            has_durations: false,
            is_fine: None,
            epoch,
            needs_times,
        })
    }

    /// Writes the row's label, and gives its time if it has one.
    pub fn read(
        &mut self,
        records: &Records,
        label: &mut String,
        values: &mut Values,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<Option<Moment>> {
        let (cells, line) = (&records.cells, records.number);
        let joined = self.column.take(cells, table, label)?;
        if self.labels || (label.is_empty() && !self.needs_times) {
            return Ok(None);
        }
        let mut typed = cells.typed(self.column.at).filter(|_| !joined);
        if self.needs_times && self.respell_duration(label, line, values, table, warnings)? {
            typed = None;
        }
        let is_packed = matches!(label.len(), 8 | 14) && self.order == Some(Dates::YearFirst);
        let number = match is_packed || label.bytes().any(|byte| matches!(byte, b':' | b'/')) {
            true => None,
            false => values.number(label, typed, line, table, warnings)?,
        };
        let moment = match number {
            Some(days) if self.dates == Some(Dates::Serial) => {
                if self.is_fine.is_none()
                    && self.serial(days, label, typed.is_some())
                        != serial::rounded_date(days, self.epoch)
                {
                    self.is_fine = Some(self.has_fine_spacing(table));
                }
                self.serial(days, label, typed.is_some()).map(Moment::Stamp)
            }
            Some(number) => Some(self.number(number, label, line, warnings)?),
            None => self.stamp(label, line, table, warnings)?.map(Moment::Stamp),
        };
        let moment = self.unless_label(moment, label, line, warnings);
        if moment.is_none() && !self.labels {
            self.take_as_label(label, line, warnings)?;
        }
        if !std::mem::replace(&mut self.started, true) {
            let is_count = number.is_some() && self.dates != Some(Dates::Serial);
            unused::for_time(moment, is_count, label, &table.options, warnings);
        }
        if let Some(moment) = moment {
            self.column.watch(moment, cells, table, line, warnings)?;
        }
        Ok(moment)
    }

    /// Writes a duration so that it can be read alone: a bare zero with a unit, and a comma by the
    /// file's decimal mark. True if that changes the label.
    #[inline]
    fn respell_duration(
        &mut self,
        label: &mut String,
        line: u64,
        values: &mut Values,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<bool> {
        if label.ends_with(|c: char| c.is_ascii_alphabetic())
            && label.contains(',')
            && let Some(Quantity { number, unit }) = Quantity::of(label)
            && duration::unit(unit).is_some()
            && let Some(value) = values.number(number, None, line, table, warnings)?
        {
            *label = format!("{value}{}", &label[number.len()..]);
            self.has_durations |= !self.started;
            return Ok(true);
        }
        self.has_durations |= !self.started && duration::parse(label).is_some();
        let is_bare_zero = self.has_durations && label == "0";
        label.extend(is_bare_zero.then_some('s'));
        Ok(is_bare_zero)
    }

    /// The label with a sheet's times to the millisecond, if that is another.
    pub fn rounded_label(&self, cells: &Cells) -> Option<String> {
        let [label, rounded] = [cells, &cells.with_rounded_times()?].map(|cells| {
            let mut text = String::new();
            self.column.text(cells, &mut text);
            text
        });
        (rounded != label).then_some(rounded)
    }

    /// The model's time for what [`Self::read`] gave.
    pub fn tick(
        &self,
        moment: Moment,
        &Row { ref label, line, fold, .. }: &Row,
        clock: &mut Clock,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<f64> {
        let following = |range: Range<i128>| {
            let (mut times, mut text) = (Vec::new(), String::new());
            table.search_from(line + 1, |cells: &Cells| {
                self.column.text(cells, &mut text);
                let time = self.known(&text).and_then(|stamp| Moment::Stamp(stamp).local());
                let time = time.filter(|time| range.contains(time));
                times.extend(time);
                (time.is_none() && !text.is_empty()).then_some(())
            });
            times
        };
        let row = Tick { moment, cell: &|| label.into(), line, following: &following, fold };
        clock.tick(&row, warnings)
    }

    /// The cells that would follow this one, which gave the clock its last time.
    pub fn onward(&self, label: &str, step: f64, clock: &Clock) -> Option<Onward> {
        let serial = self.dates == Some(Dates::Serial);
        match clock.first? {
            _ if duration::parse(label).is_none()
                && let Some(step) = self.counts.step(step) =>
            {
                Onward::numbers(label, step)
            }
            _ if serial && let Some(days) = Onward::numbers(label, clock.days(step)) => Some(days),
            Moment::Number(_) => None,
            Moment::Stamp(_) => {
                let last = self.known(label)?;
                Some(Onward::stamps(label, last, self.order, clock.step_from(last, step)))
            }
        }
    }

    /// Labels such as "2h" and "1d" only look like durations. Where no times are needed, a column that
    /// starts with one holds times for as long as they are in order.
    #[inline]
    fn unless_label(
        &mut self,
        moment: Option<Moment>,
        label: &str,
        line: u64,
        warnings: &mut Warnings<'_>,
    ) -> Option<Moment> {
        if !self.started && !self.needs_times {
            self.last_duration = duration::parse(label).map(|first| first.nanoseconds);
        }
        let Some(last) = self.last_duration else { return moment };
        if let Some(Moment::Stamp(Stamp { nanoseconds, has_date: false, has_zone: false })) = moment
            && nanoseconds >= last
        {
            self.last_duration = Some(nanoseconds);
            return moment;
        }
        warnings.about(line, |line| {
            format!(
                "{} on {line} is not a later duration, so the times from there on are taken as \
                 labels, and dropped rows go unnoticed",
                excerpt(label)
            )
        });
        self.labels = true;
        None
    }

    /// A first cell that is no time makes the column one of labels, if no times are needed.
    fn take_as_label(&mut self, label: &str, line: u64, warnings: &mut Warnings<'_>) -> Result<()> {
        if let Some(fault) = why_unread(label) {
            refuse!(Time, "the time {} {fault}", excerpt(label));
        }
        if self.needs_times || self.started {
            refuse!(
                Time,
                "the time {} is neither a number nor a valid date such as 2024-01-31 15:04:05",
                excerpt(label)
            );
        }
        if label.contains(':') {
            warnings.about(line, |_| {
                format!(
                    "{} is not a known form of time, so dropped rows go unnoticed",
                    excerpt(label)
                )
            });
        }
        self.labels = true;
        Ok(())
    }

    fn number(
        &mut self,
        number: f64,
        label: &mut String,
        line: u64,
        warnings: &mut Warnings<'_>,
    ) -> Result<Moment> {
        if label.bytes().any(|byte| matches!(byte, b',' | b' ' | 0x80..)) {
            *label = number.to_string();
        }
        let is_open = !self.started && self.dates.is_none() && !self.counts.has_unit();
        if is_open {
            self.counts.tell_if_stamp(number, label, line, warnings);
        }
        if is_open && self.needs_times && !self.counts.has_numeric_prior() {
            let serial = LIKELY_SERIAL.contains(&number).then_some("serial");
            let packed = (label.starts_with("20") && Stamp::parse_plain(label).is_some())
                .then_some("year-first");
            if let Some(kind) = serial.or(packed) {
                refuse!(
                    Ambiguous,
                    [
                        "the time {label} may be a date or a plain number; say which with ",
                        Mention::word("dates", kind),
                        " or ",
                        Mention::word("dates", "none")
                    ]
                );
            }
        }
        Ok(self.counts.moment(number, label))
    }

    /// A stream does not show its spacing in time, so it keeps its digits.
    fn has_fine_spacing(&self, table: &Ahead) -> bool {
        let mut grain = Grain::default();
        let found = table.search(|cells| {
            grain.add(cells.get(self.column.at)?.replace(',', ".").parse().ok()?);
            grain.is_fine.then_some(())
        });
        found.is_some() || table.source.is_none()
    }

    fn serial(&self, days: f64, text: &str, typed: bool) -> Option<Stamp> {
        if self.is_fine == Some(false) {
            return serial::rounded_date(days, self.epoch);
        }
        let decimals = text.rsplit_once(['.', ',']).map_or(0, |parts| parts.1.len());
        serial::date(days, (!typed && !text.contains(['e', 'E'])).then_some(decimals), self.epoch)
    }

    /// A date, by what is known of the file so far.
    fn known(&self, text: &str) -> Option<Stamp> {
        let (day, clock) = text.split_once(' ').unwrap_or((text, "0:00"));
        if self.dates == Some(Dates::Serial)
            && let Ok(days) = day.replace(',', ".").parse()
        {
            let (day, clock) = (self.serial(days, day, false)?, Stamp::parse_plain(clock)?);
            return Some(Stamp {
                nanoseconds: day.nanoseconds + clock.nanoseconds,
                has_date: true,
                ..clock
            });
        }
        Stamp::parse(text, self.order.unwrap_or(Dates::DayFirst)).or_else(|| duration::parse(text))
    }

    /// A date or a time of day. An open order is an error only if the times are needed.
    fn stamp(
        &mut self,
        cell: &str,
        line: u64,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<Option<Stamp>> {
        // A year or a day number at the start leaves no order open.
        if self.order.is_some() || cell.bytes().take_while(u8::is_ascii_digit).count() >= 4 {
            return Ok(self.known(cell));
        }
        let mut open = date_readings(cell);
        if open.len() > 1 && open.iter().all(|reading| reading.1 == open[0].1) {
            return Ok(Some(open[0].1));
        }
        if open.len() > 1 {
            table.search(|cells| {
                let other = date_readings(cells.get(self.column.dates())?);
                open.retain(|reading| {
                    other.is_empty() || other.iter().any(|valid| valid.0 == reading.0)
                });
                (open.len() <= 1).then_some(())
            });
        }
        let choices = || {
            let [day, month, year] = ["day-first", "month-first", "year-first"]
                .map(|order| Mention::word("dates", order));
            message!["say which with ", day, ", ", month, " or ", year]
        };
        match open[..] {
            [] => return Ok(duration::parse(cell)),
            [(order, stamp)] => {
                self.order = Some(order);
                return Ok(Some(stamp));
            }
            _ if self.needs_times => refuse!(
                Ambiguous,
                ["the order of day, month and year in ", excerpt(cell), " is open; ", choices()]
            ),
            _ => {
                warnings.about(line, |_| {
                    message![
                        "the times are not checked for dropped rows, as the order in ",
                        excerpt(cell),
                        " is open; ",
                        choices()
                    ]
                });
                self.labels = true;
            }
        }
        Ok(None)
    }
}
