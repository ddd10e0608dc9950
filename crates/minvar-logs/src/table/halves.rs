//! Whether a cell is half of a time: a date alone, or a time of day alone.
//!
//! Spreadsheets and databases write a date as its midnight, so one cell cannot tell a date from a
//! full timestamp. The other rows of its column do.

use crate::Dates;
use crate::time::stamp::Stamp;
use crate::time::{DAY, SECOND};

/// A full timestamp shows minutes at least, so it has changed once the clock has gone on this far.
const COARSEST_STAMP: i128 = 60 * SECOND;

/// A date's text without a time of midnight, as spreadsheets add one.
pub fn bare_date(cell: &str) -> Option<&str> {
    let Some(colon) = cell.find(':') else { return Some(cell) };
    let day = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let midnight = Stamp { nanoseconds: 0, has_date: false, has_zone: false };
    (!day.is_empty() && Stamp::parse_plain(&cell[day.len()..]) == Some(midnight))
        .then(|| day.trim_end_matches([' ', 'T']))
}

/// A time of day with colons. `packed` also takes 0930 and 093000, which could be any number.
pub fn time_of_day(cell: &str, packed: bool) -> Option<String> {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let text = match cell.len() {
        4 if packed && digits(cell) => format!("{}:{}", &cell[..2], &cell[2..]),
        6 if packed && digits(cell) => format!("{}:{}:{}", &cell[..2], &cell[2..4], &cell[4..]),
        7 | 8 if cell.matches('.').count() == 2 && digits(&cell.replace('.', "")) => {
            cell.replace('.', ":")
        }
        _ => cell.into(),
    };
    (text.contains(':') && !text.starts_with(['-', '−']) && !Stamp::parse_plain(&text)?.has_date)
        .then_some(text)
}

pub fn any_date(cell: &str) -> bool {
    let is_date = |order| Stamp::parse(cell, order).is_some_and(|stamp| stamp.has_date);
    cell.parse::<f64>().is_err() && [Dates::DayFirst, Dates::MonthFirst].into_iter().any(is_date)
}

/// Whether two dates are this many nanoseconds apart, to the nearest day. Times that step so lose no days.
pub fn is_step(before: &str, now: &str, step: i128) -> bool {
    [Dates::DayFirst, Dates::MonthFirst].into_iter().any(|order| {
        let pair = Stamp::parse(before, order).zip(Stamp::parse(now, order));
        pair.is_some_and(|(before, now)| {
            (now.nanoseconds - before.nanoseconds - step).abs() < DAY / 2
        })
    })
}

/// As [`bare_date`], for a midnight in UTC too.
pub fn bare_utc_date(cell: &str) -> Option<&str> {
    bare_date(cell.strip_suffix('Z').unwrap_or(cell))
}

/// Whether the cell is a time that needs no clock. With `serial`, numbers are dates.
fn is_whole(cell: &str, serial: bool) -> bool {
    let packed = || Stamp::parse_plain(cell).filter(|stamp| stamp.has_date);
    match cell.replace(',', ".").parse::<f64>() {
        Ok(days) if serial => days.fract() != 0.0,
        _ if cell.contains(':') => bare_utc_date(cell).is_none() && any_date(cell),
        _ => packed().is_some_and(|stamp| stamp.nanoseconds % DAY != 0),
    }
}

/// What a column beside a clock holds, as far as its rows have shown.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum DayColumn {
    #[default]
    Unseen,
    /// Only dates or midnights so far: the last, and the clock in the first row that had it.
    Open { day: String, clock: i128 },
    /// A date has stayed while the clock went on.
    Dates,
    /// Times that are complete without the clock.
    Whole,
}

impl DayColumn {
    pub fn is_settled(&self) -> bool {
        matches!(self, Self::Dates | Self::Whole)
    }

    /// Takes the next row's cells, while it is not settled.
    pub fn see(&mut self, day: &str, clock: &str, serial: bool) {
        let clock = time_of_day(clock, false).and_then(|clock| Stamp::parse_plain(&clock));
        match (&*self, clock.map(|clock| clock.nanoseconds)) {
            (Self::Open { day: last, clock: start }, now) if last == day => {
                let has_stayed = now.is_some_and(|now| (now - start).abs() > COARSEST_STAMP);
                if has_stayed {
                    *self = Self::Dates;
                }
            }
            _ if is_whole(day, serial) => *self = Self::Whole,
            (_, Some(clock)) if !day.is_empty() => *self = Self::Open { day: day.into(), clock },
            _ => {}
        }
    }
}
