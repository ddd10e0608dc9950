//! Time zones.

use super::SECOND;
use super::stamp::{parse_offset, timestamp};
use crate::error::{Error, Result, refuse};
use jiff::Timestamp;
use jiff::tz::{self, AmbiguousOffset, Offset};
use std::fmt;
use std::str::FromStr;

/// The zone of local times: an IANA name such as `Europe/Berlin`, or a fixed offset east of
/// Greenwich such as `+01:00` or `UTC-5`.
///
/// The rules are compiled in, so they are the same on every machine.
#[derive(Debug, Clone)]
pub struct TimeZone {
    name: String,
    rules: tz::TimeZone,
}

/// The instants at which a zone's clocks show one time, in nanoseconds since 1970.
pub(crate) enum Instants {
    /// The clocks went forward over it.
    None,
    One(i128),
    /// The clocks went back over it.
    Two(i128, i128),
}

impl TimeZone {
    /// What the clocks show at an instant. `None` outside the calendar.
    pub(crate) fn local(&self, instant: i128) -> Option<i128> {
        let offset = self.rules.to_offset(timestamp(instant)?);
        Some(instant + i128::from(offset.seconds()) * SECOND)
    }

    /// `None` for a time outside the calendar.
    pub(crate) fn instants(&self, local: i128) -> Option<Instants> {
        let second = Timestamp::from_second(local.div_euclid(SECOND).try_into().ok()?).ok()?;
        let at = |offset: Offset| local - i128::from(offset.seconds()) * SECOND;
        Some(match self.rules.to_ambiguous_timestamp(Offset::UTC.to_datetime(second)).offset() {
            AmbiguousOffset::Unambiguous { offset } => Instants::One(at(offset)),
            AmbiguousOffset::Gap { .. } => Instants::None,
            AmbiguousOffset::Fold { before, after } => Instants::Two(at(before), at(after)),
        })
    }
}

impl FromStr for TimeZone {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let name = name.trim();
        let fixed = parse_offset(&name.to_ascii_uppercase())
            .and_then(|east| Offset::from_seconds(east).ok());
        let named =
            || tz::TimeZoneDatabase::bundled().get(name).ok().filter(|zone| !zone.is_unknown());
        match fixed.map(tz::TimeZone::fixed).or_else(named) {
            Some(rules) => Ok(Self { name: usual_name(&rules), rules }),
            None => refuse!(
                Options,
                "{name:?} is not a time zone; give a name such as Europe/Berlin, or a UTC offset such as +01:00"
            ),
        }
    }
}

/// One spelling for each zone. Checkpoints hold a digest of it.
fn usual_name(rules: &tz::TimeZone) -> String {
    let Ok(offset) = rules.to_fixed_offset() else {
        return rules.iana_name().unwrap_or_default().into();
    };
    let (sign, minutes) =
        (if offset.is_negative() { '-' } else { '+' }, offset.seconds().abs() / 60);
    format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)
}

impl fmt::Display for TimeZone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
