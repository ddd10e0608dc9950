//! Cells to values. A file has one decimal mark and one date order. Each is learnt from the
//! first cell that proves it, which may mean reading ahead; it is never guessed in silence.

use super::ReadArgs;
use super::cells::Separator;
use super::clock::Moment;
use super::header::Header;
use super::number::{Decimal, Readings};
use super::records::Records;
use super::stamp::{Dates, Stamp};
use crate::failure::{Result, excerpt, refuse, warn};
use std::path::PathBuf;

pub struct Values {
    args: ReadArgs,
    header: Header,
    /// The file, if it can be read again, and its first line of data.
    again: Option<(PathBuf, u64)>,
    decimal: Option<Decimal>,
    /// Whether the file is known to group thousands, so that 1,234 beside 5.6 is no slip.
    groups: Option<bool>,
    day_first: Option<bool>,
}

/// The two readings of a date: with the day first, and with the month first.
fn date_readings(cell: &str) -> [Option<Stamp>; 2] {
    [true, false].map(|day_first| Stamp::parse(cell, day_first))
}

fn proves_day_first(readings: [Option<Stamp>; 2]) -> Option<bool> {
    (readings[0].is_some() != readings[1].is_some()).then_some(readings[0].is_some())
}

impl Values {
    pub fn new(
        args: &ReadArgs,
        header: &Header,
        again: Option<(PathBuf, u64)>,
        sheet: bool,
    ) -> Self {
        Self {
            decimal: args.decimal.or(sheet.then_some(Decimal::Point)),
            groups: args.decimal.map(|_| true),
            day_first: match args.dates {
                Some(Dates::DayFirst) => Some(true),
                Some(Dates::MonthFirst) => Some(false),
                _ => None,
            },
            args: args.clone(),
            header: header.clone(),
            again,
        }
    }

    /// The first answer that any wanted cell of the file gives.
    fn search<T>(&self, ask: impl Fn(&str) -> Option<T>) -> Option<T> {
        let (path, first) = self.again.as_ref()?;
        let mut records = Records::open(path, self.args.sheet.as_deref()).ok()?;
        while records.advance().ok()? {
            if records.number >= *first && !records.is_remark() {
                records.split(self.header.separator, self.header.width).ok()?;
                let columns = self.header.columns.iter().filter(|_| !records.cells.is_blank());
                let mut cells = columns.filter_map(|&at| records.cells.get(at));
                if let Some(answer) = cells.find_map(&ask) {
                    return Some(answer);
                }
            }
        }
        None
    }

    /// Whether the file has more rows of data than this.
    pub fn has_more_rows_than(&self, most: u64) -> bool {
        let cells = std::cell::Cell::new(0);
        let most = most * self.header.columns.len() as u64;
        self.search(|_| (cells.replace(cells.get() + 1) >= most).then_some(())).is_some()
    }

    /// A measurement or an input; NaN if it is missing.
    pub fn value(&mut self, cell: &str, name: &str) -> Result<f64> {
        if self.args.is_missing(cell) {
            return Ok(f64::NAN);
        }
        let Some(value) = self.number(cell)? else {
            refuse!(
                "{} in column {name:?} is not a number, or not finite; if it marks a gap, add --missing {}",
                excerpt(cell),
                excerpt(cell)
            );
        };
        let is_marker = self.args.missing.iter().any(|marker| marker.parse() == Ok(value));
        Ok(if is_marker { f64::NAN } else { value })
    }

    fn number(&mut self, cell: &str) -> Result<Option<f64>> {
        if self.decimal == Some(Decimal::Point)
            && let Ok(value) = cell.parse::<f64>()
        {
            return Ok(value.is_finite().then_some(value));
        }
        let readings = Readings::of(cell);
        if readings.point == readings.comma {
            return Ok(readings.point);
        }
        let written = if cell.contains(',') { Decimal::Comma } else { Decimal::Point };
        if self.decimal.is_none() {
            let usual = match self.header.separator {
                Separator::Mark(';') => Some(written),
                _ => Some(written).filter(|mark| *mark == Decimal::Point),
            };
            self.decimal = (readings.proves())
                .or(usual.filter(|_| self.header.separator == Separator::Mark(',')))
                .or_else(|| self.search(|cell| Readings::of(cell).proves()))
                .or(usual);
        }
        let hint = "say which with --decimal point or --decimal comma";
        let grouped = readings.proves().is_none() && self.decimal != Some(written);
        if grouped && self.groups.is_none() {
            let both_marks = |cell: &str| {
                cell.matches(['.', ',']).count() > 1 && Readings::of(cell).proves().is_some()
            };
            self.groups = Some(self.search(|cell| both_marks(cell).then_some(())).is_some());
        }
        let Some(decimal) = self.decimal.filter(|_| !grouped || self.groups == Some(true)) else {
            refuse!("{} may have a decimal mark or a thousands separator; {hint}", excerpt(cell));
        };
        match readings.under(decimal) {
            Some(value) => Ok(Some(value)),
            None => refuse!(
                "{} has another decimal mark than the file's; a file can have only one",
                excerpt(cell)
            ),
        }
    }

    /// A time, or `None` if the cell is none. An open date order is an error only if `needed`.
    pub fn moment(&mut self, cell: &str, needed: bool) -> Result<Option<Moment>> {
        if !cell.contains([':', '/'])
            && let Some(number) = self.number(cell)?
        {
            return Ok(Some(match self.args.dates {
                Some(Dates::Serial) => Moment::Stamp(Stamp::from_serial(number)),
                _ => Moment::Number(number),
            }));
        }
        if let Some(day_first) = self.day_first {
            return Ok(Stamp::parse(cell, day_first).map(Moment::Stamp));
        }
        let readings = date_readings(cell);
        if readings[0] == readings[1] {
            return Ok(readings[0].map(Moment::Stamp));
        }
        self.day_first = proves_day_first(readings)
            .or_else(|| self.search(|cell| proves_day_first(date_readings(cell))));
        match self.day_first {
            Some(day_first) => Ok(readings[usize::from(!day_first)].map(Moment::Stamp)),
            None if needed => refuse!(
                "{} may have the day or the month first; say which with --dates day-first or \
                 --dates month-first",
                excerpt(cell)
            ),
            None => {
                warn(format!(
                    "{} may have the day or the month first, so the times are not checked for \
                     dropped rows; --dates settles it",
                    excerpt(cell)
                ));
                Ok(Some(Moment::Unknown))
            }
        }
    }
}
