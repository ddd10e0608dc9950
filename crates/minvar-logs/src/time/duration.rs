//! Elapsed times that count days or name their units. Those of hours, minutes and seconds alone are
//! read as a [`Stamp`].

use super::stamp::Stamp;
use super::{DAY, SECOND};

/// The units' spellings, each with its length in nanoseconds.
const UNITS: [(&str, i128); 7] = [
    ("d day days", DAY),
    ("h hr hrs hour hours", 3_600 * SECOND),
    ("m min mins minute minutes", 60 * SECOND),
    ("s sec secs second seconds", SECOND),
    ("ms msec", SECOND / 1_000),
    ("us µs μs usec", SECOND / 1_000_000),
    ("ns nsec", 1),
];

/// `1d 00:02:00`, `1 day, 0:02:00`, `1.00:02:00`, `1d 2m`, `90 s` or `P1DT2M`.
pub fn parse(text: &str) -> Option<Stamp> {
    let unsigned = text.strip_prefix(['-', '−']);
    let sign = if unsigned.is_some() { -1 } else { 1 };
    let nanoseconds = match unsigned.unwrap_or(text) {
        iso if iso.starts_with('P') => {
            let span: jiff::Span = iso.parse().ok()?;
            sign * span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.as_nanos()
        }
        rest if rest.contains(':') => days_and_clock(rest, sign)?,
        rest => sign * sum_of_terms(rest)?,
    };
    Some(Stamp { nanoseconds, has_date: false, has_zone: false })
}

pub fn unit(word: &str) -> Option<i128> {
    UNITS.iter().find(|unit| unit.0.split(' ').any(|name| name == word)).map(|unit| unit.1)
}

fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()))
}

/// `sign` is the one before the days.
fn days_and_clock(text: &str, sign: i128) -> Option<i128> {
    let (days, rest) = split_while(text, |c| c.is_ascii_digit());
    let days = i128::from(days.parse::<u32>().ok()?) * DAY;
    let (word, after) = split_while(rest.trim_start(), char::is_alphabetic);
    let clock = match word {
        // .NET has a point after the days, and Slurm a dash.
        "" => rest.strip_prefix(['.', '-']).filter(|clock| clock.matches(':').count() == 2)?,
        _ if unit(&word.to_lowercase())? == DAY => after.trim_start_matches([',', ' ']),
        _ => return None,
    };
    let unsigned = clock.strip_prefix(['+', '-']).unwrap_or(clock);
    let (start, _) = unsigned.split_once(':')?;
    let is_clock = unsigned.bytes().all(|byte| byte.is_ascii_digit() || b":.,".contains(&byte));
    start.parse::<u32>().ok().filter(|_| is_clock)?;
    // Python's "-1 day, 23:00:00" and pandas' "-1 days +23:00:00" are both an hour before zero.
    let clock_sign = match clock.as_bytes()[0] {
        b'-' => -1,
        b'+' => 1,
        _ if word.len() > 1 => 1,
        _ => sign,
    };
    Some(sign * days + clock_sign * Stamp::parse_plain(unsigned)?.nanoseconds)
}

/// Numbers with their units, from the longest unit to the shortest.
fn sum_of_terms(text: &str) -> Option<i128> {
    let (mut rest, mut sum, mut last_unit) = (text, 0_i128, i128::MAX);
    loop {
        let (number, after) = split_while(rest, |c| c.is_ascii_digit() || ".,".contains(c));
        let (exponent, after) = split_exponent(after).unwrap_or((0, after));
        let (word, after) = split_while(after.trim_start(), char::is_alphabetic);
        let length = unit(word).filter(|length| *length < last_unit)?;
        sum = sum.checked_add(term(number, exponent, length)?)?;
        let is_first = last_unit == i128::MAX;
        (rest, last_unit) = (after.trim_start(), length);
        if rest.is_empty() {
            // Alone, "10 m" is a length.
            let is_length = is_first && text.ends_with(" m");
            return (!is_length && sum < i128::from(u32::MAX) * DAY).then_some(sum);
        }
    }
}

/// The power of ten that the text starts with, as `e-3`, and the rest.
fn split_exponent(text: &str) -> Option<(i32, &str)> {
    let signed = text.strip_prefix(['e', 'E'])?;
    let (exponent, rest) = split_while(signed, |c| c.is_ascii_digit() || "+-".contains(c));
    Some((exponent.parse().ok()?, rest))
}

/// In nanoseconds. `None` for `1,500`, whose comma may group thousands.
fn term(number: &str, exponent: i32, unit: i128) -> Option<i128> {
    let may_group = number.split_once(',').is_some_and(|(whole, rest)| {
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3
    });
    if may_group && exponent == 0 {
        return None;
    }
    let (number, scale) = (number.replace(',', "."), 10_i128.checked_pow(exponent.unsigned_abs())?);
    match exponent {
        ..0 => Some(exact(&number, unit)? / scale),
        _ => exact(&number, unit.checked_mul(scale)?),
    }
}

/// In nanoseconds, from all the digits of a plain decimal.
pub fn exact(text: &str, unit: i128) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits: i128 = [whole, fraction].concat().parse().ok()?;
    Some(digits.checked_mul(unit)? / 10_i128.checked_pow(fraction.len().try_into().ok()?)?)
}
