//! Numbers as people and spreadsheets write them.

use crate::Decimal;

impl Decimal {
    fn marks(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }
}

/// A cell's value under each convention, where it is a finite number.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Readings {
    pub point: Option<f64>,
    pub comma: Option<f64>,
}

impl Readings {
    pub fn of(cell: &str) -> Self {
        Self { point: parse(cell, Decimal::Point), comma: parse(cell, Decimal::Comma) }
    }

    pub fn under(self, decimal: Decimal) -> Option<f64> {
        if decimal == Decimal::Point { self.point } else { self.comma }
    }

    /// The convention that the cell proves.
    pub fn proves(self) -> Option<Decimal> {
        match (self.point, self.comma) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    }
}

pub fn is_number(cell: &str) -> bool {
    let readings = Readings::of(cell);
    readings.point.or(readings.comma).is_some()
}

fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, group) = decimal.marks();
    let cell = cell.replace('−', "-");
    let digits = cell.strip_prefix(['-', '+']).unwrap_or(&cell);
    let (whole, rest) = digits.split_at(digits.find([mark, 'e', 'E']).unwrap_or(digits.len()));
    let groups: Vec<&str> = whole.split([group, ' ', '\u{a0}', '\u{202f}', '\'']).collect();
    let in_thousands = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && !rest.starts_with(['e', 'E'])
        && groups[1..].iter().all(|digits| digits.len() == 3);
    if (groups.len() > 1 && !in_thousands) || rest.contains(group) {
        return None;
    }
    let plain =
        [&cell[..cell.len() - digits.len()], &groups.concat(), &rest.replace(mark, ".")].concat();
    plain.parse().ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_convention_reads_what_it_can() {
        for (cell, point, comma) in [
            ("12", Some(12.0), Some(12.0)),
            ("−1.5e3", Some(-1500.0), None),
            ("1,5E-1", None, Some(0.15)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("0,234", None, Some(0.234)),
            ("1,234.5", Some(1234.5), None),
            ("1.234.567", None, Some(1234567.0)),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("12 34", None, None),
            ("1,23.5", None, None),
            ("--1", None, None),
            ("inf", None, None),
            ("1e999", None, None),
        ] {
            assert_eq!(Readings::of(cell), Readings { point, comma }, "{cell}");
        }
    }
}
