//! Dates and times in their usual spellings.

use super::dates::Dates;
use super::{DAY, SECOND};
use crate::error::{Error, Result, excerpt, refuse};
use jiff::Timestamp;
use jiff::civil::{Date, date};
use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

const EPOCH: Date = date(1970, 1, 1);
/// The largest offset in minutes. None in use, or in the past, has come near it.
const MAX_OFFSET: i32 = 18 * 60;

/// A row's time, before a [`Clock`](crate::Clock) turns it into the model's. It parses from a
/// number, and from any date or time of day whose spelling leaves no order open.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Time(pub(crate) Moment);

impl Time {
    /// A number in the model's own unit.
    pub fn number(time: f64) -> Self {
        Self(Moment::Number(time))
    }

    /// An instant, in nanoseconds since 1970 began in UTC.
    pub fn utc(nanoseconds: i128) -> Self {
        Self(Moment::Stamp(Stamp { nanoseconds, has_date: true, has_zone: true }))
    }

    /// A date and time without a UTC offset, in nanoseconds since 1970 began on the same clock.
    pub fn local(nanoseconds: i128) -> Self {
        Self(Moment::Stamp(Stamp { nanoseconds, has_date: true, has_zone: false }))
    }
}

impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
        match number
            .map(Moment::Number)
            .or_else(|| Stamp::parse_alone(text.trim()).map(Moment::Stamp))
        {
            Some(moment) => Ok(Self(moment)),
            None => refuse!(
                Time,
                "the time {} {}",
                excerpt(text),
                why_unread(text)
                    .unwrap_or("is neither a number nor a date such as 2024-01-31 15:04:05")
            ),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Moment::Number(number) => number.fmt(f),
            Moment::Stamp(stamp) => match stamp.text() {
                Some(text) => f.write_str(&text),
                None => write!(f, "{} ns after 1970", stamp.nanoseconds),
            },
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Moment {
    Number(f64),
    Stamp(Stamp),
}

impl Moment {
    /// Whether a stamp has a date, and whether it has a zone.
    pub fn kind(self) -> Option<(bool, bool)> {
        if let Self::Stamp(stamp) = self { Some((stamp.has_date, stamp.has_zone)) } else { None }
    }

    /// Which is earlier, as they are written. Numbers come before stamps.
    pub fn order(self, other: Self) -> Ordering {
        match (self, other) {
            // Adding zero makes -0 equal to 0.
            (Self::Number(a), Self::Number(b)) => (a + 0.0).total_cmp(&(b + 0.0)),
            (Self::Stamp(a), Self::Stamp(b)) => a.nanoseconds.cmp(&b.nanoseconds),
            _ => self.kind().cmp(&other.kind()),
        }
    }

    /// The nanoseconds of a date that has no zone.
    pub fn local(self) -> Option<i128> {
        match self {
            Self::Stamp(Stamp { nanoseconds, has_date: true, has_zone: false }) => {
                Some(nanoseconds)
            }
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Since 1970, or since midnight without a date.
    pub nanoseconds: i128,
    pub has_date: bool,
    pub has_zone: bool,
}

/// `None` outside the years that a date can have.
pub(crate) fn timestamp(nanoseconds: i128) -> Option<Timestamp> {
    let range = Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond();
    range.contains(&nanoseconds).then(|| Timestamp::from_nanosecond(nanoseconds).ok())?
}

/// What is wrong with a date and time, if that is only its offset.
pub(crate) fn why_unread(text: &str) -> Option<&'static str> {
    let (start, offset) = text.trim().rsplit_once(['+', '-'])?;
    let is_stamp =
        |order| Stamp::parse(start.trim_end(), order).is_some_and(|stamp| stamp.has_date);
    (start.contains(':')
        && offset.bytes().all(|byte| byte.is_ascii_digit() || byte == b':')
        && parse_offset(&format!("+{offset}")).is_none()
        && [Dates::DayFirst, Dates::MonthFirst].into_iter().any(is_stamp))
    .then_some("has a UTC offset that no place has")
}

/// The orders in which a date can be read, leaving out those that give nothing new.
pub(crate) fn date_readings(cell: &str) -> Vec<(Dates, Stamp)> {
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

impl Stamp {
    /// A spelling that can be read in only one way, though no other date shows the order.
    pub fn parse_alone(text: &str) -> Option<Self> {
        Self::parse_plain(text)
            .or_else(|| if let [(_, only)] = date_readings(text)[..] { Some(only) } else { None })
    }

    /// Text that reads back as this stamp.
    pub fn text(self) -> Option<String> {
        let (start, clock) = match self.has_date {
            true => {
                let day = jiff::tz::Offset::UTC.to_datetime(timestamp(self.nanoseconds)?).date();
                (format!("{day} "), self.nanoseconds.rem_euclid(DAY))
            }
            false => (
                if self.nanoseconds < 0 { "-" } else { "" }.into(),
                self.nanoseconds.checked_abs()?,
            ),
        };
        let (seconds, fraction) = (clock / SECOND, format!(".{:09}", clock % SECOND));
        Some(format!(
            "{start}{:02}:{:02}:{:02}{}{}",
            seconds / 3_600,
            seconds / 60 % 60,
            seconds % 60,
            match clock % SECOND {
                0 => "",
                part if part % 1_000_000 == 0 => &fraction[..4],
                part if part % 1_000 == 0 => &fraction[..7],
                _ => &fraction,
            },
            if self.has_zone { "Z" } else { "" }
        ))
    }

    /// A spelling that needs no order.
    pub fn parse_plain(text: &str) -> Option<Self> {
        Self::parse(text, Dates::DayFirst)
            .filter(|stamp| Some(*stamp) == Self::parse(text, Dates::MonthFirst))
    }

    /// `order` is one of the three orders. A spelling that shows its own order ignores it.
    pub fn parse(text: &str, order: Dates) -> Option<Self> {
        if let Some(span) = text.strip_prefix(['-', '−']) {
            let (size, has_zone) = parse_clock(span, true)?;
            return (!has_zone).then_some(Self { nanoseconds: -size, has_date: false, has_zone });
        }
        let packed: String = text.replacen(['T', ' ', '_'], "", 1);
        if packed.len() >= 14 && packed.bytes().take(14).all(|byte| byte.is_ascii_digit()) {
            let [day, hour, minute, rest] =
                [&packed[..8], &packed[8..10], &packed[10..12], &packed[12..]];
            return Self::parse(&format!("{day}-{hour}:{minute}:{rest}"), order);
        }
        let (day, clock) = match text.find(':') {
            None => (text, None),
            Some(colon) => {
                let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
                (day.trim_end_matches(['T', ' ', '_', ',', '-']), Some(&text[day.len()..]))
            }
        };
        let (time, has_zone) =
            clock.map_or(Some((0, false)), |clock| parse_clock(clock, day.is_empty()))?;
        let days = match day.is_empty() && clock.is_some() {
            true => None,
            false => Some(parse_date(day, order)?.duration_since(EPOCH).as_nanos()),
        };
        Some(Self { nanoseconds: days.unwrap_or(0) + time, has_date: days.is_some(), has_zone })
    }
}

/// Seconds east of Greenwich, from upper-case text such as `Z`, `+01:30`, `-0500` or `UTC+1`.
pub(crate) fn parse_offset(text: &str) -> Option<i32> {
    let shift = match ["Z", "UTC", "GMT"].iter().find_map(|name| text.strip_prefix(name)) {
        Some("") => return Some(0),
        shift => shift.unwrap_or(text),
    };
    let size = shift.strip_prefix(['+', '-']).filter(|size| size.is_ascii())?;
    let (hours, minutes) = match size.split_once(':') {
        Some(parts) => parts,
        None if size.len() <= 2 => (size, "00"),
        None => size.split_at(size.len() - 2),
    };
    if hours.len() > 2 || minutes.len() != 2 {
        return None;
    }
    let (hours, minutes) = (digits(hours)?, digits(minutes)?);
    let total = hours * 60 + minutes;
    (minutes < 60 && total <= MAX_OFFSET)
        .then_some(total * if shift.starts_with('+') { 60 } else { -60 })
}

fn digits(text: &str) -> Option<i32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn month_name(word: &str) -> Option<i32> {
    const MONTHS: &str =
        "january february march april may june july august september october november december";
    let word = word.to_lowercase();
    (1..)
        .zip(MONTHS.split(' '))
        .find(|month| word.len() >= 3 && month.1.starts_with(&word))
        .map(|m| m.0)
}

fn parse_date(text: &str, order: Dates) -> Option<Date> {
    let parts: Vec<&str> =
        text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    let weekday = usize::from(parts.len() == 4 && parts[0].chars().all(char::is_alphabetic));
    let (year, month, day) = match parts[weekday..] {
        [packed] if packed.len() == 8 && packed.is_ascii() => {
            (&packed[..4], &packed[4..6], &packed[6..])
        }
        [year, month, day] if year.len() == 4 && digits(year).is_some() => (year, month, day),
        [month, day, year] if month_name(month).is_some() => (year, month, day),
        [year, month, day] if order == Dates::YearFirst => (year, month, day),
        [day, month, year] if order == Dates::DayFirst || month_name(month).is_some() => {
            (year, month, day)
        }
        [month, day, year] => (year, month, day),
        _ => return None,
    };
    let year = match (year.len(), digits(year)?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    let month = digits(month).or_else(|| month_name(month))?;
    Date::new(year.try_into().ok()?, month.try_into().ok()?, digits(day)?.try_into().ok()?).ok()
}

/// Nanoseconds after midnight UTC, and whether a zone was given. `elapsed` allows any hour.
fn parse_clock(text: &str, elapsed: bool) -> Option<(i128, bool)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let (clock, suffix) = (&text[..end], text[end..].trim().to_ascii_uppercase());
    let milliseconds = clock
        .rsplit_once(':')
        .filter(|(rest, last)| rest.matches(':').count() == 2 && last.len() == 3);
    let (clock, fraction) = clock.split_once(['.', ',']).or(milliseconds).unwrap_or((clock, ""));
    let fields: Vec<i32> = clock.split(':').map(digits).collect::<Option<_>>()?;
    let (mut hour, minute, second) = match fields[..] {
        [hour, minute] if fraction.is_empty() => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        [minute, second] if elapsed => (0, minute, second),
        _ => return None,
    };
    let half = ["AM", "PM"].iter().position(|half| suffix.starts_with(half));
    if let Some(half) = half {
        hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i32)?;
    }
    if minute > 59 || second > 60 || (hour > 24 && !elapsed) {
        return None;
    }
    let zone = suffix[if half.is_some() { 2 } else { 0 }..].trim_start();
    // 10:00-10:15 is a period, and not ten o'clock at an offset.
    if elapsed && fields.len() == 2 && zone.starts_with('-') && zone.contains(':') {
        return None;
    }
    let offset = if zone.is_empty() { 0 } else { parse_offset(zone)? };
    let seconds = i128::from(hour) * 3_600 + i128::from(minute * 60 + second - offset);
    Some((seconds * SECOND + i128::from(digits(&format!("{fraction:0<9.9}"))?), !zone.is_empty()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_instant_in_many_spellings() {
        // `date -u -d '2024-01-31 15:04:05' +%s`
        let expected = 1_706_713_445 * SECOND;
        for text in [
            "2024-01-31T15:04:05",
            "2024-01-31 15:04:05.000Z",
            "2024-01-31T16:34:05+01:30",
            "2024-01-31 10:04:05 -0500",
            "2024/01/31 15:04:05 UTC",
            "2024.01.31 15:04:05,0",
            "20240131T150405Z",
            "Wed, 31 Jan 2024 15:04:05 GMT",
            "2024-01-31 15:04:05:000",
            "1/31/2024 3:04:05 PM",
            "31-Jan-24 15:04:05",
            "January 31, 2024 3:04:05pm",
            "20240131 15:04:05",
        ] {
            assert_eq!(
                Stamp::parse(text, Dates::MonthFirst).map(|s| s.nanoseconds),
                Some(expected),
                "{text}"
            );
        }
        assert_eq!(Stamp::parse_plain("-1:30").unwrap().nanoseconds, -5_400 * SECOND);
        assert_eq!(
            Stamp::parse("12:00:01.25 AM", Dates::DayFirst).unwrap().nanoseconds,
            1_250_000_000
        );
        for text in [
            "",
            "Total",
            "2023-02-29",
            "31/01/2024",
            "2024-01-31 25:00",
            "2024-01-31 10:00 CET",
            "2024-01-31 10:00+99:99",
            "2024-01-31 10:00+05:60",
            "2024-01-31 10:00+24",
            "2024-01-31 10:00+1:5",
            "10:00-10:15",
            "-2024-01-31",
        ] {
            assert_eq!(Stamp::parse(text, Dates::MonthFirst), None, "{text}");
        }
    }
}
