//! The time column, and the column that may complete it: loggers often keep the date and the time
//! of day apart.

use super::ahead::Ahead;
use super::halves::{DayColumn, any_date, bare_date, bare_utc_date, is_step, time_of_day};
use super::header::{Header, without_guard};
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::Cells;
use crate::message::{Mention, message};
use crate::time::stamp::{Moment, Stamp};
use crate::time::{DAY, duration};
use crate::warning::Warnings;
use crate::{Dates, Options};

/// The rows that may show whether a column's midnights are dates or full timestamps.
const MOST_SEARCHED: usize = 10_000;

#[derive(Debug, Clone)]
pub struct TimeColumn {
    /// The column that the model names.
    pub at: usize,
    /// The columns of the dates and of the times of day, if there may be both.
    pair: Option<(usize, usize)>,
    /// Whether the user chose the pair, or chose to have none.
    chosen: bool,
    needs_times: bool,
    /// Whether numbers are dates.
    serial: bool,
    /// What the first of a pair holds, unless the user chose the pair.
    days: DayColumn,
    /// The rows that have been asked about that.
    judged: usize,
    /// Whether a midnight in UTC is a date. Unlike other midnights, it is none until that is shown.
    has_utc_dates: bool,
    /// Whether the pair has given a time that the time column alone does not.
    shifted: bool,
    /// Whether the pair has given a time, so that every row must have both halves.
    joined: bool,
    /// The last row, while the times have only been halves.
    last: Option<(Stamp, Cells)>,
    /// Whether a time has been seen that needs no other half.
    whole: bool,
    /// Whether the file has been searched for such a time.
    searched: bool,
}

impl TimeColumn {
    pub fn new(header: &Header, at: usize, options: &Options, needs_times: bool) -> Result<Self> {
        let pair = match (options.clock.as_deref(), header.date_column()) {
            (Some("none"), _) => None,
            (Some(choice), _) => match header.choose(choice) {
                Some(clock) if clock != at => Some((at, clock)),
                Some(_) => refuse!(
                    Options,
                    [
                        Mention::Key("clock"),
                        " names the time column itself, which must hold the dates; ",
                        Mention::Key("column"),
                        " picks those"
                    ]
                ),
                None => refuse!(
                    Options,
                    [
                        Mention::Key("clock"),
                        " needs exactly one column named {choice:?}, or a column's number"
                    ]
                ),
            },
            (None, Some(day)) if day != at => Some((day, at)),
            (None, day) => header
                .find("time")
                .filter(|clock| *clock != at && (day.is_some() || needs_times))
                .map(|clock| (at, clock)),
        };
        Ok(Self {
            at,
            pair,
            chosen: options.clock.is_some(),
            needs_times,
            serial: options.dates == Some(Dates::Serial),
            days: DayColumn::Unseen,
            judged: 0,
            has_utc_dates: options.clock.is_some(),
            shifted: false,
            joined: false,
            last: None,
            whole: false,
            searched: false,
        })
    }

    /// The columns that may hold the two halves of a time.
    pub fn halves(&self) -> impl Iterator<Item = usize> {
        self.pair.into_iter().flat_map(<[usize; 2]>::from)
    }

    /// The columns that the times so far have come from.
    pub fn sources(&self) -> Vec<usize> {
        if self.joined { self.halves().collect() } else { vec![self.at] }
    }

    /// The column that shows the order of day and month.
    pub fn dates(&self) -> usize {
        self.pair.filter(|_| self.joined).map_or(self.at, |pair| pair.0)
    }

    /// A time column of plain numbers needs no clock, unless they are dates such as 20240131.
    fn is_plain_number(&self, at: usize, cell: &str) -> bool {
        at == self.at
            && !self.chosen
            && !self.serial
            && cell.parse::<f64>().is_ok()
            && (cell.len() != 8 || Stamp::parse_plain(cell).is_none())
    }

    /// Writes the row's time as one text. True if that joins two cells.
    pub fn text(&self, cells: &Cells, text: &mut String) -> bool {
        let cell = |at| cells.get(at).unwrap_or_default();
        without_guard(cell(self.at)).clone_into(text);
        let Some((day_at, clock_at)) = self.pair.filter(|_| self.days != DayColumn::Whole) else {
            return false;
        };
        let (day, clock) = (cell(day_at), cell(clock_at));
        let date = if self.has_utc_dates { bare_utc_date(day) } else { bare_date(day) };
        match (date, time_of_day(clock, self.chosen)) {
            (Some(day), Some(clock)) if !self.is_plain_number(day_at, day) => {
                *text = format!("{day} {clock}").trim_start().into()
            }
            _ => return false,
        }
        true
    }

    /// Learns from this row, and at first from those ahead, whether the pair is one.
    fn judge_pair(&mut self, cells: &Cells, table: &Ahead) -> Result<()> {
        let Some((day_at, clock_at)) = self.pair.filter(|_| !self.chosen) else { return Ok(()) };
        let serial = self.serial;
        let see = |days: &mut DayColumn, cells: &Cells| {
            let [day, clock] = [day_at, clock_at].map(|at| cells.get(at).unwrap_or_default());
            days.see(day, clock, serial);
        };
        let is_first = self.days == DayColumn::Unseen;
        see(&mut self.days, cells);
        if is_first && self.is_plain_number(day_at, cells.get(day_at).unwrap_or_default()) {
            self.days = DayColumn::Whole;
        }
        if is_first && matches!(self.days, DayColumn::Open { .. }) {
            let (mut ahead, mut rows) = (DayColumn::Unseen, 0);
            table.search(|cells| {
                see(&mut ahead, cells);
                rows += 1;
                (ahead.is_settled() || rows == MOST_SEARCHED).then_some(())
            });
            self.has_utc_dates = ahead == DayColumn::Dates;
            if ahead.is_settled() {
                self.days = ahead;
            }
        }
        if self.days == DayColumn::Whole {
            if self.shifted {
                let [day, clock] = [day_at, clock_at].map(|at| table.header.name(at));
                refuse!(
                    Ambiguous,
                    [
                        "column {day} has a time of its own here, but the rows above were taken as \
                         dates and joined to column {clock}; ",
                        Mention::word("clock", "none"),
                        " takes the times as they are"
                    ]
                );
            }
            self.joined = false;
        }
        let clock = || Stamp::parse_plain(&time_of_day(cells.get(clock_at)?, false)?);
        self.shifted = self.shifted
            || (self.text(cells, &mut String::new())
                && (self.at == clock_at || clock().is_some_and(|clock| clock.nanoseconds != 0)));
        Ok(())
    }

    /// As [`Self::text`], for the next row, which must have both halves if they are expected.
    pub fn take(&mut self, cells: &Cells, table: &Ahead, text: &mut String) -> Result<bool> {
        if !self.days.is_settled() && self.judged < MOST_SEARCHED {
            self.judged += 1;
            self.judge_pair(cells, table)?;
        }
        let header = &table.header;
        let joined = self.text(cells, text);
        let expected = self.chosen || (self.joined && self.needs_times);
        if let Some((day, clock)) =
            self.pair.filter(|pair| expected && !joined && pair.0 == self.at)
        {
            let [day_cell, clock_cell] = [day, clock].map(|at| cells.get(at).unwrap_or_default());
            if bare_utc_date(day_cell).is_none() && self.chosen {
                refuse!(
                    Time,
                    [
                        Mention::Key("clock"),
                        " completes dates, but ",
                        excerpt(day_cell),
                        " already has a time of day"
                    ]
                );
            }
            // Where times are only checked, a row may have none.
            if bare_utc_date(day_cell).is_some() && !(day_cell.is_empty() && clock_cell.is_empty())
            {
                refuse!(
                    Time,
                    "{} in column {} is not a time of day such as 15:04:05",
                    excerpt(clock_cell),
                    header.name(clock)
                );
            }
        }
        self.joined |= joined;
        Ok(joined)
    }

    /// Looks out for the other half of the times in a column that is not known by its name.
    pub fn watch(
        &mut self,
        moment: Moment,
        cells: &Cells,
        table: &Ahead,
        line: u64,
        warnings: &mut Warnings<'_>,
    ) -> Result<()> {
        let header = &table.header;
        if self.whole {
            return Ok(());
        }
        let stamp = match moment {
            Moment::Stamp(stamp)
                if !self.chosen
                    && !self.joined
                    && (!stamp.has_date || stamp.nanoseconds % DAY == 0)
                    && (self.last.is_some()
                        || cells.get(self.at).and_then(duration::parse).is_none()) =>
            {
                stamp
            }
            _ => {
                self.whole = true;
                return Ok(());
            }
        };
        if let Some((last_stamp, last)) = &self.last {
            let is_half = |cell: &str| match stamp.has_date {
                true => {
                    cell.contains([':', '.'])
                        && (time_of_day(cell, false).is_some()
                            || (cell.contains(':') && any_date(cell)))
                }
                false => cell.matches(['-', '/', '.', ' ']).count() >= 2 && any_date(cell),
            };
            let may_lose_days = |before, now| {
                stamp.nanoseconds <= DAY
                    && !is_step(before, now, stamp.nanoseconds - last_stamp.nanoseconds)
            };
            let other =
                (cells.iter().zip(last.iter()).enumerate()).position(|(at, (now, before))| {
                    !header.columns.contains(&at)
                        && now != before
                        && is_half(now)
                        && is_half(before)
                        && (stamp.has_date || may_lose_days(before, now))
                });
            let repeats = *last_stamp == stamp;
            // Full times may start with midnight twice.
            let has_clock = |cells: &Cells| bare_date(cells.get(self.at)?).is_none().then_some(());
            if stamp.has_date
                && (repeats || other.is_some())
                && !std::mem::replace(&mut self.searched, true)
                && table.search(has_clock).is_some()
            {
                self.whole = true;
                return Ok(());
            }
            self.tell(stamp, repeats, other.map(|at| header.name(at)), line, warnings)?;
        }
        match &mut self.last {
            Some(last) => {
                last.0 = stamp;
                last.1.copy_from(cells);
            }
            None => self.last = Some((stamp, cells.clone())),
        }
        Ok(())
    }

    fn tell(
        &self,
        stamp: Stamp,
        repeats: bool,
        other: Option<String>,
        line: u64,
        warnings: &mut Warnings<'_>,
    ) -> Result<()> {
        let choices = |name: &str| {
            message![
                Mention::Literal("clock", name.into()),
                " adds it to the dates, and ",
                Mention::word("clock", "none"),
                " takes them as they are"
            ]
        };
        match other {
            Some(name) if stamp.has_date && repeats && self.needs_times => {
                let fault = "the date is the same as in the row before";
                refuse!(Ambiguous, ["{fault}, but column {name} has another time of day; ", choices(&name)])
            }
            Some(name) if stamp.has_date && (repeats || self.needs_times) => warnings.once("clock", line, |line| {
                message!["the time on {line} is only a date, and column {name} has a time of day; ", choices(&name)]
            }),
            Some(name) if !stamp.has_date && self.needs_times => warnings.once("clock", line, |line| {
                message![
                    "the times have no date, so whole days between rows are lost, and the date in \
                     column {name} changes on {line}; make that the time column, and name the times \
                     of day with ",
                    Mention::Key("clock")
                ]
            }),
            None if stamp.has_date && repeats && self.needs_times => warnings.once("same date", line, |line| {
                message![
                    "{line} has the date of the row before and no time of day, so they are one \
                     instant; ",
                    Mention::Key("clock"),
                    " names a column of times of day, and ",
                    Mention::word("clock", "none"),
                    " settles it"
                ]
            }),
            _ => {}
        }
        Ok(())
    }
}
