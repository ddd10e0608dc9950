//! Dates and times in their usual spellings.

use clap::ValueEnum;
use jiff::civil::{Date, date};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Dates {
    /// 01/02/2024 is the first of February
    DayFirst,
    /// 01/02/2024 is the second of January
    MonthFirst,
    /// 24-02-01 and 20240201 are the first of February
    YearFirst,
    /// Numbers are a spreadsheet's serial days
    Serial,
    /// Numbers are times in the model's own unit
    None,
    /// The cells are only copied, and their order is not checked
    Labels,
}

pub const NANO: i128 = 1_000_000_000;
pub const DAY: i128 = 86_400 * NANO;
const EPOCH: Date = date(1970, 1, 1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    /// Since 1970, or since midnight without a date.
    pub nanoseconds: i128,
    pub has_date: bool,
    pub has_zone: bool,
}

impl Stamp {
    /// A spreadsheet's day number, to the millisecond.
    pub fn from_serial(days: f64) -> Self {
        let milli = ((days - 25_569.0) * 86_400e3).round() as i64;
        Self { nanoseconds: i128::from(milli) * 1_000_000, has_date: true, has_zone: false }
    }

    /// A spelling that needs no order.
    pub fn parse_plain(text: &str) -> Option<Self> {
        Self::parse(text, Dates::DayFirst)
            .filter(|stamp| Some(*stamp) == Self::parse(text, Dates::MonthFirst))
    }

    /// `order` is one of the three orders. A spelling that shows its own order ignores it.
    pub fn parse(text: &str, order: Dates) -> Option<Self> {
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
    let shift = ["Z", "UTC", "GMT"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let offset = match shift.replace(':', "").split_at_checked(1) {
        None if shift.is_empty() => 0,
        Some((sign @ ("+" | "-"), size)) if size.len() <= 4 => {
            let packed = digits(size)? * if size.len() <= 2 { 100 } else { 1 };
            (packed / 100 * 60 + packed % 100) * if sign == "+" { 60 } else { -60 }
        }
        _ => return None,
    };
    let seconds = i128::from(hour) * 3_600 + i128::from(minute * 60 + second - offset);
    Some((seconds * NANO + i128::from(digits(&format!("{fraction:0<9.9}"))?), !zone.is_empty()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_instant_in_many_spellings() {
        // `date -u -d '2024-01-31 15:04:05' +%s`
        let expected = 1_706_713_445 * NANO;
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
        assert_eq!(Stamp::from_serial(45_322.627_835_648_15).nanoseconds, expected);
        assert_eq!(
            Stamp::parse("12:00:01.25 AM", Dates::DayFirst).unwrap().nanoseconds,
            1_250_000_000
        );
        for text in
            ["", "Total", "2023-02-29", "31/01/2024", "2024-01-31 25:00", "2024-01-31 10:00 CET"]
        {
            assert_eq!(Stamp::parse(text, Dates::MonthFirst), None, "{text}");
        }
    }
}
