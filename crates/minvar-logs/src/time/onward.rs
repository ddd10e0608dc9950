//! The time cells of rows beyond the last, written as the log writes its own.

use super::dates::Dates;
use super::stamp::{Stamp, parse_offset, timestamp};
use super::zone::TimeZone;
use super::{DAY, SECOND, duration};
use jiff::civil::{DateTime, date};
use jiff::tz::Offset;

/// More decimals than this in a cell are rounding, and not the log's form.
const MOST_DECIMALS: usize = 9;

/// The cells that follow one, at a fixed step.
#[derive(Debug)]
pub struct Onward(Form);

#[derive(Debug)]
enum Form {
    /// With more digits than a float keeps.
    Whole {
        last: i128,
        step: i128,
    },
    Number {
        last: f64,
        step: f64,
        decimals: Option<usize>,
    },
    Stamp {
        last: Stamp,
        step: Step,
        spelling: Option<Spelling>,
    },
}

#[derive(Debug)]
pub(crate) enum Step {
    Nanoseconds(i128),
    /// The same on the clocks of a zone, with the last row's instant.
    InZone(i128, TimeZone, i128),
    /// Calendar months, and whether each row is a month's last day.
    Months(i64, bool),
}

impl Step {
    /// The months that lead to `last`, if a step of this length is some.
    pub(crate) fn months(last: Stamp, nanoseconds: i128) -> Option<Self> {
        let (from, to) =
            (civil(last.nanoseconds.checked_sub(nanoseconds)?)?, civil(last.nanoseconds)?);
        let ends = [from, to].iter().all(|at| at.day() == at.days_in_month());
        let months = 12 * i64::from(to.year() - from.year()) + i64::from(to.month() - from.month());
        (last.has_date
            && months > 0
            && from.time() == to.time()
            && (ends || from.day() == to.day()))
        .then_some(Self::Months(months, ends))
    }
}

impl Onward {
    /// After the number in this cell.
    pub(crate) fn numbers(cell: &str, step: f64) -> Option<Self> {
        if let Ok(last) = cell.parse::<i64>()
            && last.unsigned_abs() > 1 << f64::MANTISSA_DIGITS
        {
            return Some(Self(Form::Whole {
                last: last.into(),
                step: (step.round() as i64).into(),
            }));
        }
        let last: f64 = cell.replace(',', ".").parse().ok()?;
        let written = cell.split_once(['.', ',']).map_or(0, |parts| parts.1.len());
        // The step is a difference of times, and has their rounding.
        let noise = 4.0 * f64::EPSILON * (last.abs() + step);
        let rounded = |x: f64, decimals: usize| format!("{x:.decimals$}").parse().unwrap_or(x);
        let decimals = (if written > MOST_DECIMALS { 0 } else { written }..=MOST_DECIMALS)
            .find(|&n| [last, step].iter().all(|&x| (rounded(x, n) - x).abs() <= noise));
        let step = decimals.map_or(step, |n| rounded(step, n));
        Some(Self(Form::Number { last, step, decimals }))
    }

    /// After the date or the time of day in this cell. `order` is the log's, if that is known.
    pub(crate) fn stamps(cell: &str, last: Stamp, order: Option<Dates>, step: Step) -> Self {
        let nanoseconds = match step {
            Step::Nanoseconds(nanoseconds) | Step::InZone(nanoseconds, ..) => nanoseconds,
            Step::Months(..) => DAY,
        };
        // A clock's format would start again at each day of a duration.
        let spelling = Spelling::of(cell, last, order, nanoseconds)
            .filter(|_| duration::parse(cell).is_none());
        Self(Form::Stamp { last, spelling, step })
    }

    /// The cell this many rows on. `None` outside the calendar.
    pub fn cell(&self, rows: u32) -> Option<String> {
        match &self.0 {
            Form::Whole { last, step } => Some((last + i128::from(rows) * step).to_string()),
            Form::Number { last, step, decimals } => {
                let time = last + f64::from(rows) * step;
                Some(decimals.map_or(format!("{time:?}"), |decimals| format!("{time:.decimals$}")))
            }
            Form::Stamp { last, step, spelling } => {
                let after =
                    |start: i128, step: i128| start.checked_add(step.checked_mul(rows.into())?);
                let nanoseconds = match step {
                    Step::Nanoseconds(step) => after(last.nanoseconds, *step)?,
                    Step::InZone(step, zone, instant) => zone.local(after(*instant, *step)?)?,
                    Step::Months(months, ends) => {
                        let span = jiff::Span::new().try_months(months * i64::from(rows)).ok()?;
                        let at = civil(last.nanoseconds)?.checked_add(span).ok()?;
                        let at = if *ends { at.last_of_month() } else { at };
                        Offset::UTC.to_timestamp(at).ok()?.as_nanosecond()
                    }
                };
                match spelling {
                    Some(spelling) => spelling.write(nanoseconds),
                    None => Stamp { nanoseconds, ..*last }.text(),
                }
            }
        }
    }
}

fn civil(nanoseconds: i128) -> Option<DateTime> {
    Some(Offset::UTC.to_datetime(timestamp(nanoseconds)?))
}

/// A format for `strftime`, and the UTC offset that it shows, in nanoseconds.
#[derive(Debug)]
struct Spelling(String, i128);

impl Spelling {
    /// That of a cell, with the further digits that such a step needs. `None` for a rare one.
    fn of(cell: &str, stamp: Stamp, order: Option<Dates>, step: i128) -> Option<Self> {
        let is_clock = |c: char| c.is_ascii_digit() || ":.,".contains(c);
        let start = cell.find(':').map_or(cell.len(), |colon| {
            cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len()
        });
        let (head, rest) = cell.split_at(start);
        let (clock, suffix) = rest.split_at(rest.find(|c| !is_clock(c)).unwrap_or(rest.len()));
        let zone = suffix.replace("AM", "").replace("PM", "");
        let offset = if stamp.has_zone { parse_offset(zone.trim())? } else { 0 };
        let offset = i128::from(offset) * SECOND;

        let day = head.trim_end_matches(['T', ' ', '_', ',', '-']);
        let mut format = match stamp.has_date {
            true => {
                date_format(day, civil(stamp.nanoseconds + offset)?, order)? + &head[day.len()..]
            }
            false => String::new(),
        };
        if !clock.is_empty() || step % DAY != 0 {
            format += if clock.is_empty() { " " } else { "" };
            format += &clock_format(clock, zone != suffix, step);
            format += &suffix.replace("AM", "%p").replace("PM", "%p");
        }
        let spelling = Self(format, offset);
        let read =
            Stamp::parse(&spelling.write(stamp.nanoseconds)?, order.unwrap_or(Dates::DayFirst));
        (read == Some(stamp)).then_some(spelling)
    }

    fn write(&self, nanoseconds: i128) -> Option<String> {
        jiff::fmt::strtime::format(&self.0, civil(nanoseconds.checked_add(self.1)?)?).ok()
    }
}

/// The format that writes this day so, and in which the reader would not misread another.
fn date_format(text: &str, day: DateTime, order: Option<Dates>) -> Option<String> {
    #[rustfmt::skip]
    const PATTERNS: [&str; 16] = [
        "%Y_%m_%d", "%Y%m%d", "%Y_%-m_%-d", "%y_%m_%d", "%d_%m_%Y", "%m_%d_%Y", "%-d_%-m_%Y",
        "%-m_%-d_%Y", "%d_%m_%y", "%m_%d_%y", "%-d_%-m_%y", "%-m_%-d_%y", "%d_%b_%Y", "%d_%b_%y",
        "%-d_%b_%Y", "%-d_%b_%y",
    ];
    let mark = text.chars().find(|c| !c.is_alphanumeric()).unwrap_or('-').to_string();
    let write = |format: &str, day: DateTime| jiff::fmt::strtime::format(format, day).ok();
    let read = |text: String| match order {
        Some(order) => Stamp::parse(&text, order),
        None => Stamp::parse_plain(&text),
    };
    let probe = date(2001, 2, 3).at(0, 0, 0, 0);
    PATTERNS.iter().map(|pattern| pattern.replace('_', &mark)).find(|format| {
        write(format, day).is_some_and(|written| written == text)
            && write(format, probe).and_then(read).and_then(|at| civil(at.nanoseconds))
                == Some(probe)
    })
}

fn clock_format(text: &str, half_days: bool, step: i128) -> String {
    let (fields, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let unpadded = if fields.find(':') == Some(1) { "-" } else { "" };
    let mut format = format!("%{unpadded}{}:%M", if half_days { 'I' } else { 'H' });
    let needed = (0..9).find(|&digits| step % (SECOND / 10_i128.pow(digits)) == 0).unwrap_or(9);
    let digits = fraction.len().min(9).max(needed as usize);
    if fields.matches(':').count() > 1 || step % (60 * SECOND) != 0 || digits > 0 {
        format += ":%S";
    }
    if digits > 0 {
        format += &format!("{}%{digits}f", if text.contains(',') { ',' } else { '.' });
    }
    format
}
