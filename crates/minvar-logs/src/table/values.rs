//! Cells to numbers. A file has one decimal mark. It is learnt from the first cell that proves it,
//! which may mean reading ahead; it is never guessed in silence.

use super::ahead::Ahead;
use super::number::Readings;
use super::quantity::{Quantity, assumption};
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::{Cells, Separator};
use crate::file::records::Records;
use crate::message::{Mention, message};
use crate::warning::Warnings;
use crate::{Decimal, Options};

pub struct Values {
    decimal: Option<Decimal>,
    /// Whether the file is known to group thousands, so that 1,234 beside 5.6 is no slip.
    groups: Option<bool>,
    /// The numbers that mean missing.
    markers: Vec<f64>,
    /// Whether any number has been read from text, as a sheet's are not.
    pub has_read_text: bool,
    /// Each signal's unit, which is empty for plain numbers, once it has had a value.
    units: Vec<Option<String>>,
}

/// A column, or a tag of a long log.
#[derive(Debug, Clone, Copy)]
pub struct Signal<'a> {
    /// Its place among those that are read.
    pub index: usize,
    pub name: &'a str,
    pub column: usize,
}

/// The first decimal mark that such a cell proves: in the model's columns, or else in any.
fn search_mark(table: &Ahead, counts: impl Fn(&str) -> bool) -> Option<Decimal> {
    let proof = |cells: &Cells, at: usize| {
        let cell = cells.get(at).filter(|cell| cells.typed(at).is_none() && counts(cell))?;
        let is_value = table.header.columns[..table.header.values].contains(&at);
        let quantity = is_value.then(|| Quantity::of(cell)).flatten();
        Readings::of(quantity.map_or(cell, |quantity| quantity.number)).proves()
    };
    (table.search(|cells| table.header.columns.iter().find_map(|&at| proof(cells, at))))
        .or_else(|| table.search(|cells| (0..cells.len()).find_map(|at| proof(cells, at))))
}

fn not_a_number(cell: &str, name: &str) -> Result<f64> {
    if cell.eq_ignore_ascii_case(name) {
        refuse!(Layout, "the header appears again; remove it");
    }
    let fault = format!("{} in column {name:?} is not a number, or not finite", excerpt(cell));
    if cell.contains(char::is_numeric) && !cell.starts_with('#') {
        refuse!(Value, "{fault}");
    }
    refuse!(Value, ["{fault}; if it marks a gap, add ", Mention::Literal("missing", excerpt(cell))])
}

fn other_unit(cell: &str, name: &str, known: &str) -> Result<f64> {
    let fault = match known {
        "" => "is not a number without a unit".into(),
        _ => format!("is not in {}", excerpt(known)),
    };
    refuse!(
        Value,
        "{} in column {name:?} {fault}, as the values above it are; units are not converted, so \
         save the log with one unit, or with none",
        excerpt(cell)
    )
}

impl Values {
    pub fn new(options: &Options) -> Self {
        let marker = |text: &String| {
            Some(Readings::of(text)).and_then(|readings| readings.point.or(readings.comma))
        };
        Self {
            decimal: options.decimal,
            groups: options.decimal.map(|_| true),
            markers: options.missing.iter().filter_map(marker).collect(),
            has_read_text: false,
            units: Vec::new(),
        }
    }

    /// A measurement or an input; NaN if it is missing.
    pub fn value(
        &mut self,
        records: &Records,
        signal: Signal<'_>,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<f64> {
        let (cells, line) = (&records.cells, records.number);
        let cell = cells.get(signal.column).unwrap_or_default();
        if table.options.is_missing(cell) {
            return Ok(f64::NAN);
        }
        let switch = || ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word));
        let typed = cells.typed(signal.column);
        let mut value = self
            .number(cell, typed, line, table, warnings)?
            .or_else(|| switch().map(|state| state as f64));
        let mut unit = "";
        if value.is_none()
            && let Some(quantity) = Quantity::of(cell)
        {
            (value, unit) =
                (self.number(quantity.number, None, line, table, warnings)?, quantity.unit);
        }
        let Some(value) = value else { return not_a_number(cell, signal.name) };
        // A column of 32-bit floats has rounded the marker too.
        let marks = |marker: &f64| {
            *marker == value || f64::from(*marker as f32) == value && typed.is_some()
        };
        if self.markers.iter().any(marks) {
            return Ok(f64::NAN);
        }
        match self.units.get(signal.index) {
            Some(Some(known)) if known.is_empty() && unit.is_empty() => {}
            Some(Some(known)) if known == unit => {}
            Some(Some(known)) => return other_unit(cell, signal.name, known),
            _ => self.take_unit(signal, unit, line, warnings),
        }
        Ok(value)
    }

    #[cold]
    fn take_unit(
        &mut self,
        signal: Signal<'_>,
        unit: &str,
        line: u64,
        warnings: &mut Warnings<'_>,
    ) {
        self.units.resize(self.units.len().max(signal.index + 1), None);
        self.units[signal.index] = Some(unit.into());
        if !unit.is_empty() {
            warnings.about(line, |_| {
                format!(
                    "{:?} is in {}, which is taken to be the model's unit{}",
                    signal.name,
                    excerpt(unit),
                    assumption(unit).unwrap_or_default()
                )
            });
        }
    }

    /// The cell's number, if it is one. `typed` is a sheet's own.
    #[inline(always)]
    pub fn number(
        &mut self,
        cell: &str,
        typed: Option<f64>,
        line: u64,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<Option<f64>> {
        if typed.is_some() {
            return Ok(typed);
        }
        self.has_read_text = true;
        if (self.decimal == Some(Decimal::Point) || !cell.contains('.'))
            && let Ok(value) = cell.parse::<f64>()
        {
            return Ok(value.is_finite().then_some(value));
        }
        let readings = Readings::of(cell);
        if readings.point == readings.comma {
            return Ok(readings.point);
        }
        let written = if cell.contains(',') { Decimal::Comma } else { Decimal::Point };
        let hint = || {
            message![
                "say which with ",
                Mention::word("decimal", "point"),
                " or ",
                Mention::word("decimal", "comma")
            ]
        };
        if self.decimal.is_none() {
            let (separator, point) = (table.header.separator, written == Decimal::Point);
            let settled = (point && separator == Separator::Mark(',')).then_some(written);
            self.decimal = readings.proves().or(settled).or_else(|| search_mark(table, |_| true));
            if self.decimal.is_none() && (point || separator == Separator::Mark(';')) {
                if point && separator == Separator::Mark(';') {
                    warnings.about(line, |_| {
                        message![
                            excerpt(cell),
                            " is taken to have a decimal point, not thousands; ",
                            hint()
                        ]
                    });
                }
                self.decimal = Some(written);
            }
        }
        let grouped = readings.proves().is_none() && self.decimal != Some(written);
        if grouped && self.groups.is_none() {
            self.groups =
                Some(search_mark(table, |cell| cell.contains('.') && cell.contains(',')).is_some());
        }
        let Some(decimal) = self.decimal.filter(|_| !grouped || self.groups == Some(true)) else {
            refuse!(
                Ambiguous,
                [excerpt(cell), " may have a decimal mark or a thousands separator; ", hint()]
            );
        };
        match readings.under(decimal) {
            Some(value) => Ok(Some(value)),
            None => refuse!(
                Value,
                "{} has another decimal mark than the file's; a file can have only one",
                excerpt(cell)
            ),
        }
    }
}
