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
/// The share of a step that may be rounding. Adding a step to a date errs by up to 0.3 µs, so this
/// covers a column that was filled down at a hundred rows a second.
const MOST_DRIFT: f64 = 1e-4;
/// The share by which rounding may change a step, when one end goes up and the other down.
const MOST_JITTER: f64 = 0.1;

/// Where a workbook counts its days from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Epoch {
    #[default]
    Year1900,
    Year1904,
}

/// `None` for days that no spreadsheet shows as a time.
fn exact(days: f64) -> Option<i128> {
    (days.abs() < END_OF_DATES)
        .then(|| days.trunc() as i128 * DAY + (days.fract() * DAY as f64).round() as i128)
}

/// The last of a spreadsheet's digits, in days.
fn last_digit(days: f64) -> f64 {
    10f64.powf(days.abs().log10().floor() + f64::from(1 - KEPT_DIGITS))
}

/// The most that rounding to this many decimals changes a number.
fn half_decimal(count: usize) -> f64 {
    0.1f64.powf(count as f64) / 2.0
}

/// Whether a column's spacing is finer than milliseconds. If not, its further digits are only
/// the rounding of formulas and exports.
#[derive(Debug, Clone, Copy, Default)]
pub struct Grain {
    /// The last time, how far it is off a whole millisecond, and how much of that may be rounding.
    last: Option<(i128, f64, f64)>,
    pub is_fine: bool,
}

impl Grain {
    pub fn add(&mut self, days: f64) {
        let Some(time) = exact(days).filter(|_| !self.is_fine) else { return };
        let off = ((time + MILLISECOND / 2).rem_euclid(MILLISECOND) - MILLISECOND / 2) as f64;
        let decimals = days.to_string().split_once('.').map_or(0, |parts| parts.1.len());
        let is_rounded = off.abs() <= half_decimal(decimals) * DAY as f64;
        let stored = 1.0 + last_digit(days) / 2.0 * DAY as f64;
        let noise = if is_rounded { off.abs().max(stored) } else { stored };
        if let Some((before, off_before, noise_before)) = self.last.replace((time, off, noise)) {
            let (step, noise) = ((time - before).abs() as f64, noise + noise_before);
            let change = (off - off_before).abs();
            self.is_fine = change.min(MILLISECOND as f64 - change) > noise.max(MOST_DRIFT * step)
                || change > noise.max(MOST_JITTER * step);
        }
    }
}

/// The roundest time that these days can stand for, when they were rounded to this many decimals
/// or to a spreadsheet's digits. A date in a double is good to a microsecond, and a short span to
/// a nanosecond.
fn nanoseconds(days: f64, decimals: Option<usize>) -> Option<i128> {
    let exact = exact(days)?;
    let rounded = |unit: i128| (exact + unit / 2).div_euclid(unit) * unit;
    let within = |unit: i128, days: f64| (rounded(unit) - exact).abs() as f64 <= days * DAY as f64;
    let written = decimals.map_or(0.0, half_decimal);
    if within(MILLISECOND, last_digit(days).max(written)) {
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

/// As [`text`], to the nearest millisecond. Checkpoints hold a digest of this, so even a tie must
/// always fall the same way.
pub fn rounded_text(days: f64, is_duration: bool, epoch: Epoch) -> Option<String> {
    exact(days)?;
    if is_duration || days < FIRST_DATE {
        let nanoseconds = (days * 86_400e3).round() as i128 * MILLISECOND;
        return Stamp { nanoseconds, has_date: false, has_zone: false }.text();
    }
    rounded_date(days, epoch)?.text()
}

/// The date of a day number, to the nearest millisecond.
pub fn rounded_date(days: f64, epoch: Epoch) -> Option<Stamp> {
    let (mut stamp, seconds) = (date(days.trunc(), None, epoch)?, days.fract() * 86_400.0);
    stamp.nanoseconds +=
        seconds as i128 * SECOND + (seconds.fract() * 1e3).round() as i128 * MILLISECOND;
    Some(stamp)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_fine(days: impl Iterator<Item = f64>) -> bool {
        let mut grain = Grain::default();
        days.for_each(|days| grain.add(days));
        grain.is_fine
    }

    #[test]
    fn rounding_is_told_from_a_fine_spacing() {
        for start in [0.0, 0.4, 45_292.0] {
            let even =
                |seconds: f64| (0..5_000).map(move |k| start + f64::from(k) * seconds / 864e2);
            for seconds in [0.02, 0.1, 1.0, 60.0, 3_600.0] {
                let filled =
                    std::iter::successors(Some(start), |days| Some(days + seconds / 864e2));
                assert!(!is_fine(filled.clone().take(20_000)), "{start}, {seconds}");
                assert!(!is_fine(filled.step_by(500).take(40)), "{start}, {seconds}");
                for decimals in 6..=12 {
                    let written = |days| format!("{days:.decimals$}").parse().unwrap();
                    assert!(!is_fine(even(seconds).map(written)), "{start}, {seconds}, {decimals}");
                }
            }
            for seconds in [20e-6, 250e-6, 2.5e-3, 1.0 / 30.0, 1.000_25] {
                assert!(is_fine(even(seconds)), "{start}, {seconds}");
            }
        }
        assert!(is_fine([499e-6, 1_501e-6].into_iter().map(|seconds| 45_292.0 + seconds / 864e2)));
    }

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
