//! Times that are numbers of some unit.

use super::duration::exact;
use super::stamp::{Moment, Stamp};
use super::timing::{Prior, Steps, Timing};
use super::{DAY, SECOND};
use crate::message::{Mention, message};
use crate::warning::Warnings;
use std::ops::Range;

/// No log runs for three years from its own zero and then starts: a count from here on is from 1970.
const LEAST_DATE: f64 = 1e8;
/// The seconds since 1970 of the years 1980 to 2100.
const LIKELY_DATES: Range<f64> = 3.155e8..4.103e9;

/// The unit of a time column of numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeUnit {
    /// `ns`
    Nanosecond,
    /// `us`
    Microsecond,
    /// `ms`
    Millisecond,
    /// `s`
    Second,
    /// `min`
    Minute,
    /// `h`
    Hour,
    /// `d`
    Day,
}

impl TimeUnit {
    pub(crate) const NAMES: [(&str, Self); 7] = [
        ("ns", Self::Nanosecond),
        ("us", Self::Microsecond),
        ("ms", Self::Millisecond),
        ("s", Self::Second),
        ("min", Self::Minute),
        ("h", Self::Hour),
        ("d", Self::Day),
    ];

    fn nanoseconds(self) -> i128 {
        match self {
            Self::Nanosecond => 1,
            Self::Microsecond => 1_000,
            Self::Millisecond => 1_000_000,
            Self::Second => SECOND,
            Self::Minute => 60 * SECOND,
            Self::Hour => 3_600 * SECOND,
            Self::Day => DAY,
        }
    }

    fn seconds(self) -> f64 {
        self.nanoseconds() as f64 / SECOND as f64
    }
}

pub struct Counts {
    unit: Option<TimeUnit>,
    timing: Timing,
    /// Whether they count from 1970, once there has been one.
    are_dates: Option<bool>,
}

impl Counts {
    pub fn new(unit: Option<TimeUnit>, timing: &Timing) -> Self {
        Self { unit, timing: timing.clone(), are_dates: None }
    }

    pub fn has_unit(&self) -> bool {
        self.unit.is_some()
    }

    /// Whether the prior's time is a number, so that no row can have a date.
    pub fn has_numeric_prior(&self) -> bool {
        self.timing.prior == Some(Prior::Number)
    }

    /// `text` is the number as it was written.
    pub fn moment(&mut self, number: f64, text: &str) -> Moment {
        let Some(unit) = self.unit else {
            self.are_dates = Some(false);
            return Moment::Number(number);
        };
        let (length, own) = (unit.nanoseconds(), self.timing.unit * SECOND as f64);
        let are_dates = *self.are_dates.get_or_insert(match self.timing.prior {
            None => number * unit.seconds() >= LEAST_DATE,
            Some(Prior::Date(_)) => true,
            Some(Prior::Number) => false,
        });
        // A product or a quotient of whole numbers is rounded only once.
        match length as f64 {
            _ if are_dates => {
                let nanoseconds = exact(text, length).unwrap_or((number * length as f64) as i128);
                Moment::Stamp(Stamp { nanoseconds, has_date: true, has_zone: true })
            }
            length if length < own => Moment::Number(number / (own / length)),
            length => Moment::Number(number * (length / own)),
        }
    }

    /// A step of the model's time in the column's unit, if the times are counts.
    pub fn step(&self, step: f64) -> Option<f64> {
        self.are_dates?;
        let nanoseconds = (step * self.timing.unit * SECOND as f64).round();
        Some(self.unit.map_or(step, |unit| nanoseconds / unit.nanoseconds() as f64))
    }

    /// Warns of a first time, with no unit given, that looks like a computer's stamp.
    pub fn tell_if_stamp(&self, number: f64, text: &str, line: u64, warnings: &mut Warnings<'_>) {
        if let Some((name, fault)) = self.timing.misread_stamp(number) {
            warnings.about(line, |_| {
                message![
                    "the time {text} looks like {name} since 1970, but {fault}; say which with ",
                    Mention::word("time_unit", name),
                    " or ",
                    Mention::word("dates", "none")
                ]
            });
        }
    }
}

impl Timing {
    /// If a first time looks like a computer's stamp: its unit, and the harm of taking it as a number.
    #[doc(hidden)]
    pub fn misread_stamp(&self, number: f64) -> Option<(&'static str, &'static str)> {
        let mut fine = TimeUnit::NAMES.iter().filter(|unit| unit.1.nanoseconds() < SECOND);
        let (name, unit) = fine.find(|unit| LIKELY_DATES.contains(&(number * unit.1.seconds())))?;
        match unit.seconds() == self.unit {
            _ if self.steps == Steps::Even => None,
            false => Some((name, "it is taken in the model's own time_unit")),
            true => (*unit == TimeUnit::Nanosecond).then_some((name, "its last digits are lost")),
        }
    }
}
