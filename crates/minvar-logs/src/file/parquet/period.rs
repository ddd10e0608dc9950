//! pandas stores a period as its ordinal: how many of its frequency's units it is from 1970. It is read
//! as the time at which it starts.

use crate::time::{DAY, SECOND};
use jiff::civil::{Date, date};

const MONTHS: [&str; 12] =
    ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
const WEEKDAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Frequency {
    /// In nanoseconds: the length, and the start of ordinal 0.
    Fixed {
        length: i128,
        zero: i128,
    },
    /// The same in months.
    Months {
        length: i128,
        zero: i128,
    },
    BusinessDays,
}

impl Frequency {
    /// From pandas' name, old or new: `D`, `15min`, `W-SUN`, `Q-MAR`. A multiple does not change the
    /// ordinals, and what follows the dash is where a week or a year ends.
    pub fn parse(name: &str) -> Option<Self> {
        let name = name.trim_start_matches(|c: char| c.is_ascii_digit());
        let (unit, end) =
            name.split_once('-').map_or((name, None), |(unit, end)| (unit, Some(end)));
        let place = |names: &[&str], usual| {
            names.iter().position(|name| *name == end.unwrap_or(usual)).map(|at| at as i128)
        };
        let fixed = |length| Self::Fixed { length, zero: 0 };
        Some(match unit {
            "Y" | "A" | "YE" => Self::Months { length: 12, zero: place(&MONTHS, "DEC")? - 11 },
            "Q" | "QE" => Self::Months { length: 3, zero: place(&MONTHS, "DEC")? - 11 },
            "M" | "ME" => Self::Months { length: 1, zero: 0 },
            // Week 1 ends on Sunday, 4 January 1970, or on one of the six days after it.
            "W" => Self::Fixed { length: 7 * DAY, zero: (place(&WEEKDAYS, "SUN")? - 10) * DAY },
            "B" => Self::BusinessDays,
            "D" => fixed(DAY),
            "h" | "H" => fixed(3_600 * SECOND),
            "min" | "T" => fixed(60 * SECOND),
            "s" | "S" => fixed(SECOND),
            "ms" | "L" => fixed(SECOND / 1_000),
            "us" | "U" => fixed(SECOND / 1_000_000),
            "ns" | "N" => fixed(1),
            _ => return None,
        })
    }

    pub fn has_whole_days(self) -> bool {
        !matches!(self, Self::Fixed { length: ..DAY, .. })
    }

    /// In nanoseconds since 1970. `None` outside the calendar.
    pub fn start(self, ordinal: i128) -> Option<i128> {
        match self {
            Self::Fixed { length, zero } => Some(ordinal * length + zero),
            Self::Months { length, zero } => {
                let months = ordinal * length + zero;
                let year = (1970 + months.div_euclid(12)).try_into().ok()?;
                let first = Date::new(year, months.rem_euclid(12) as i8 + 1, 1).ok()?;
                Some(first.duration_since(date(1970, 1, 1)).as_nanos())
            }
            // 1970 began on a Thursday, three days after a Monday.
            Self::BusinessDays => {
                Some(((ordinal + 3).div_euclid(5) * 7 + (ordinal + 3).rem_euclid(5) - 3) * DAY)
            }
        }
    }
}
