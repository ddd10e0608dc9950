//! Cells to values. A file has one decimal mark and one date order. Each is learnt from the
//! first cell that proves it, which may mean reading ahead; it is never guessed in silence.

use super::cells::{Cells, Separator};
use super::clock::Moment;
use super::header::Header;
use super::number::{Decimal, Readings};
use super::records::Records;
use super::stamp::{Dates, Stamp};
use super::{Feed, ReadArgs};
use crate::failure::{Result, excerpt, refuse, warn};
use std::path::PathBuf;

pub struct Values {
    args: ReadArgs,
    header: Header,
    /// The file, if it can be read again, and its first line of data, and whether only whole lines count.
    again: Option<(PathBuf, u64, bool)>,
    decimal: Option<Decimal>,
    /// Whether the file is known to group thousands, so that 1,234 beside 5.6 is no slip.
    groups: Option<bool>,
    order: Option<Dates>,
    /// The numbers that mean missing.
    markers: Vec<f64>,
}

/// The orders in which a date can be read, leaving out those that give nothing new.
fn date_readings(cell: &str) -> Vec<(Dates, Stamp)> {
    // Dates with dots have the day first wherever they are in use, and 24-01-31 is also common.
    let day = cell.split([' ', 'T']).next().unwrap_or_default();
    let orders: &[Dates] = match day {
        _ if day.matches('.').count() == 2 => &[Dates::DayFirst],
        _ if day.len() <= 8 && day.bytes().all(|b| b.is_ascii_digit() || b == b'-') => {
            &[Dates::DayFirst, Dates::MonthFirst, Dates::YearFirst]
        }
        _ => &[Dates::DayFirst, Dates::MonthFirst],
    };
    orders.iter().filter_map(|&order| Some((order, Stamp::parse(cell, order)?))).collect()
}

impl Values {
    pub fn new(args: &ReadArgs, header: &Header, again: Option<(PathBuf, u64, bool)>) -> Self {
        let marker = |text: &String| {
            Some(Readings::of(text)).and_then(|readings| readings.point.or(readings.comma))
        };
        Self {
            decimal: args.decimal,
            groups: args.decimal.map(|_| true),
            order: args.dates.filter(|kind| {
                matches!(kind, Dates::DayFirst | Dates::MonthFirst | Dates::YearFirst)
            }),
            markers: args.missing.iter().filter_map(marker).collect(),
            args: args.clone(),
            header: header.clone(),
            again,
        }
    }

    /// The first answer that any row of the file gives.
    fn search<T>(&self, mut ask: impl FnMut(&Cells) -> Option<T>) -> Option<T> {
        let ((path, first, whole_lines), Header { separator, width, .. }) =
            (self.again.as_ref()?, &self.header);
        let feed = Feed { whole_lines: *whole_lines, source: None };
        let mut records = Records::open(path, self.args.sheet.as_deref(), feed).ok()?;
        while records.advance().ok()? {
            if records.number >= *first && !records.is_remark(Some((*separator, *width))) {
                records.split(*separator, *width).ok().filter(|whole| *whole)?;
                if let answer @ Some(_) = ask(&records.cells) {
                    return answer;
                }
            }
        }
        None
    }

    /// The first decimal mark that such a cell proves: in the model's columns, or else in any.
    fn search_mark(&self, counts: impl Fn(&str) -> bool) -> Option<Decimal> {
        let proof = |cells: &Cells, at: usize| {
            Readings::of(cells.get(at).filter(|cell| cells.typed(at).is_none() && counts(cell))?)
                .proves()
        };
        (self.search(|cells| self.header.columns.iter().find_map(|&at| proof(cells, at))))
            .or_else(|| self.search(|cells| (0..cells.len()).find_map(|at| proof(cells, at))))
    }

    /// Whether the file has more rows of data than this.
    pub fn has_more_rows_than(&self, most: u64) -> bool {
        let mut rows = 0;
        let count = |cells: &Cells| {
            rows += u64::from(!cells.is_blank());
            (rows > most).then_some(())
        };
        self.search(count).is_some()
    }

    /// A measurement or an input; NaN if it is missing.
    pub fn value(&mut self, cells: &Cells, at: usize, name: &str) -> Result<f64> {
        let cell = cells.get(at).unwrap_or_default();
        if self.args.is_missing(cell) {
            return Ok(f64::NAN);
        }
        let switch = || ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
        match self.number(cell, cells.typed(at))?.or_else(|| switch().map(|state| state as f64)) {
            Some(value) => Ok(if self.markers.contains(&value) { f64::NAN } else { value }),
            None if cell.eq_ignore_ascii_case(name) => {
                refuse!("the header appears again; remove it")
            }
            None if cell.contains(char::is_numeric) && !cell.starts_with('#') => {
                refuse!("{} in column {name:?} is not a number, or not finite", excerpt(cell))
            }
            None => refuse!(
                "{0} in column {name:?} is not a number, or not finite; if it marks a gap, add --missing {0}",
                excerpt(cell)
            ),
        }
    }

    fn number(&mut self, cell: &str, typed: Option<f64>) -> Result<Option<f64>> {
        if typed.is_some() {
            return Ok(typed);
        }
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
        let hint = "say which with --decimal point or --decimal comma";
        if self.decimal.is_none() {
            let (separator, point) = (self.header.separator, written == Decimal::Point);
            let settled = (point && separator == Separator::Mark(',')).then_some(written);
            self.decimal = readings.proves().or(settled).or_else(|| self.search_mark(|_| true));
            if self.decimal.is_none() && (point || separator == Separator::Mark(';')) {
                if point && separator == Separator::Mark(';') {
                    warn(format!(
                        "{} is taken to have a decimal point, not thousands; {hint}",
                        excerpt(cell)
                    ));
                }
                self.decimal = Some(written);
            }
        }
        let grouped = readings.proves().is_none() && self.decimal != Some(written);
        if grouped && self.groups.is_none() {
            self.groups =
                Some(self.search_mark(|cell| cell.contains('.') && cell.contains(',')).is_some());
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
    pub fn moment(
        &mut self,
        cell: &str,
        typed: Option<f64>,
        needed: bool,
    ) -> Result<Option<Moment>> {
        let packed = matches!(cell.len(), 8 | 14) && self.order == Some(Dates::YearFirst);
        if !packed
            && !cell.contains([':', '/'])
            && let Some(number) = self.number(cell, typed)?
        {
            return Ok(Some(match self.args.dates {
                Some(Dates::Serial) => Moment::Stamp(Stamp::from_serial(number)),
                _ => Moment::Number(number),
            }));
        }
        if self.order.is_none() {
            let mut open = date_readings(cell);
            if open.len() > 1 && open.iter().all(|reading| reading.1 == open[0].1) {
                return Ok(Some(Moment::Stamp(open[0].1)));
            }
            let readings = open.len();
            let column =
                self.header.date_column.or(self.header.columns.last().copied()).unwrap_or(0);
            let narrow = |cells: &Cells| {
                let other = date_readings(cells.get(column)?);
                open.retain(|reading| {
                    other.is_empty() || other.iter().any(|valid| valid.0 == reading.0)
                });
                (open.len() <= 1).then_some(())
            };
            if readings > 1 {
                self.search(narrow);
            }
            let flags =
                "say which with --dates day-first, --dates month-first or --dates year-first";
            match open[..] {
                [] => return Ok(None),
                [(order, _)] => self.order = Some(order),
                _ if needed => refuse!(
                    "the order of day, month and year in {} is open; {flags}",
                    excerpt(cell)
                ),
                _ => {
                    warn(format!(
                        "the times are not checked for dropped rows, as the order in {} is open; {flags}",
                        excerpt(cell)
                    ));
                    return Ok(Some(Moment::Unknown));
                }
            }
        }
        Ok(self.order.and_then(|order| Stamp::parse(cell, order)).map(Moment::Stamp))
    }
}
