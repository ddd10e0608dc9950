//! A spreadsheet's times, which are days as floating-point numbers.

use super::stamp::Stamp;
use super::{DAY, SECOND};

const MILLISECOND: i128 = SECOND / 1_000;
/// Nothing was logged in 1900: smaller numbers are clock times that have passed 24 hours.
const FIRST_DATE: f64 = 366.0;
/// The day after 9999-12-31.
const END_OF_DATES: f64 = 2_958_466.0;
/// The significant digits that every spreadsheet keeps.
const KEPT_DIGITS: i32 = 15;

/// Where a workbook counts its days from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Epoch {
    #[default]
    Year1900,
    Year1904,
}

/// The roundest time that these days can stand for, when they were rounded to this many decimals
/// or to a spreadsheet's digits. A date in a double is good to a microsecond, and a short span to
/// a nanosecond.
fn nanoseconds(days: f64, decimals: Option<usize>) -> Option<i128> {
    if days.is_nan() || days.abs() >= END_OF_DATES {
        return None;
    }
    let exact = days.trunc() as i128 * DAY + (days.fract() * DAY as f64).round() as i128;
    let rounded = |unit: i128| (exact + unit / 2).div_euclid(unit) * unit;
    let within = |unit: i128, days: f64| (rounded(unit) - exact).abs() as f64 <= days * DAY as f64;
    let kept = 10f64.powf(days.abs().log10().floor() + f64::from(1 - KEPT_DIGITS));
    let written = decimals.map_or(0.0, |count| 0.1f64.powf(count as f64) / 2.0);
    if within(MILLISECOND, kept.max(written)) {
        return Some(rounded(MILLISECOND));
    }
    let stored = (days.abs() * f64::EPSILON).max(written);
    let units = [100_000, 10_000, 1_000, 100, 10];
    Some(units.into_iter().find(|&unit| within(unit, stored)).map_or(exact, rounded))
}

/// The date of a day number, which text gave to this many decimals.
pub fn date(days: f64, decimals: Option<usize>, epoch: Epoch) -> Option<Stamp> {
    let days_to_1970 = if epoch == Epoch::Year1904 { 24_107 } else { 25_569 };
    let nanoseconds = nanoseconds(days, decimals)? - days_to_1970 * DAY;
    Some(Stamp { nanoseconds, has_date: true, has_zone: false })
}

/// A cell with a date or time format, as text that reads back as its time.
pub fn text(days: f64, is_duration: bool, epoch: Epoch) -> Option<String> {
    match is_duration || days < FIRST_DATE {
        true => {
            Stamp { nanoseconds: nanoseconds(days, None)?, has_date: false, has_zone: false }.text()
        }
        false => date(days, None, epoch)?.text(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_keep_their_sign_and_every_digit_that_is_not_rounding() {
        for (days, expected) in [
            (0.0, "00:00:00"),
            (-3.0 / 1_440.0, "-00:03:00"),
            (-1.5, "-36:00:00"),
            (250e-6 / 86_400.0, "00:00:00.000250"),
            (7e-9 / 86_400.0, "00:00:00.000000007"),
            (45_322.627_835_648_1, "2024-01-31 15:04:05"),
            (45_322.999_999_999_99, "2024-02-01 00:00:00"),
            (45_322.5 + 0.25 / 86_400.0, "2024-01-31 12:00:00.250"),
            (45_322.5 + 125e-6 / 86_400.0, "2024-01-31 12:00:00.000125"),
        ] {
            assert_eq!(text(days, false, Epoch::Year1900).as_deref(), Some(expected));
        }
        assert_eq!(text(43_860.5, false, Epoch::Year1904).unwrap(), "2024-01-31 12:00:00");
        assert_eq!(text(400.0, true, Epoch::Year1900).unwrap(), "9600:00:00");
        // One minute, to nine decimals of a day.
        let minute = date(45_322.000_694_444, Some(9), Epoch::Year1900).and_then(Stamp::text);
        assert_eq!(minute.unwrap(), "2024-01-31 00:01:00");
        for days in [f64::NAN, f64::INFINITY, -1e300, 3e6] {
            assert_eq!(text(days, false, Epoch::Year1900), None);
        }
    }
}
