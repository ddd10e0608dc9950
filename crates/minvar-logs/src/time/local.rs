//! Local times to instants, across changes of the clocks.
//!
//! When the clocks go back, an hour's times come twice. The rows' order tells the two passes
//! apart: the second starts where the times step back.

use super::zone::{Instants, TimeZone};
use crate::error::{Error, ErrorKind, Result, excerpt, refuse};
use crate::message::{Mention, message};
use std::ops::Range;

/// The local times of the rows that follow, for as long as they are within a range. A stream
/// gives none.
pub type Following<'a> = &'a dyn Fn(Range<i128>) -> Vec<i128>;

#[derive(Debug, Clone)]
pub struct LocalTimes {
    pub zone: TimeZone,
    /// The last row's instant.
    last: Option<i128>,
    /// The last step that was not zero.
    step: Option<i128>,
    /// Whether `last` is from an earlier run, whose rows may now come again.
    resumed: bool,
    /// Whether the last row was in a repeated hour.
    repeated: bool,
    /// The first row that was put in a first pass, while no second pass has yet borne that out.
    pub assumed: Option<String>,
    /// How far behind the newest a row may come.
    pub late: Option<i128>,
}

impl LocalTimes {
    pub fn new(zone: TimeZone) -> Self {
        Self {
            zone,
            last: None,
            step: None,
            resumed: false,
            repeated: false,
            assumed: None,
            late: None,
        }
    }

    pub fn resume(&mut self, last: Option<i128>) {
        *self = Self { last, resumed: true, late: self.late, ..Self::new(self.zone.clone()) };
    }

    /// Notes a row that has its own offset.
    pub fn pass(&mut self, instant: i128) {
        self.assumed = None;
        self.note(instant, false);
    }

    fn note(&mut self, instant: i128, repeated: bool) {
        if self.late.is_some() && !self.resumed && Some(instant) < self.last {
            return;
        }
        let step = self.last.replace(instant).map(|last| instant - last);
        self.step = step.filter(|step| *step > 0 && !self.resumed).or(self.step);
        (self.resumed, self.repeated) = (false, repeated);
    }

    /// The instant of the next row. `fold` is whether it is in a second pass, if that is known, and
    /// `cell` gives its text.
    pub fn place(
        &mut self,
        local: i128,
        fold: Option<bool>,
        cell: &dyn Fn() -> String,
        following: Following<'_>,
    ) -> Result<i128> {
        let (instant, repeated) = match self.zone.instants(local) {
            None => refuse!(Time, "the time {} is outside the calendar", excerpt(&cell())),
            Some(Instants::None) => refuse!(
                Time,
                [
                    "the time ",
                    excerpt(&cell()),
                    " does not exist in ",
                    self.zone.to_string(),
                    ", where the clocks skip it; if the log's clock does not change, give ",
                    Mention::Key("time_zone"),
                    " a fixed offset"
                ]
            ),
            Some(Instants::One(instant)) => match self.assumed.take() {
                // A time that runs backwards has a message of its own.
                Some(first) if self.last < Some(instant) => {
                    return Err(unsettled(&first, &self.zone));
                }
                _ => (instant, false),
            },
            Some(Instants::Two(first, second)) if let Some(fold) = fold => {
                (if fold { second } else { first }, true)
            }
            // A step back may be a late row, and the clocks' own is told from it by its size.
            Some(Instants::Two(first, second))
                if let Some((late, last)) = self.late.zip(self.last)
                    && (last.saturating_sub(late)..last).contains(&first) =>
            {
                if late >= (second - first) / 2 {
                    return Err(unsettled(&cell(), &self.zone));
                }
                (first, true)
            }
            Some(Instants::Two(first, second)) => {
                let length = second - first;
                let steps_back = || steps_back(local, &following(local - length..local + length));
                (self.choose(first, second, cell, &steps_back)?, true)
            }
        };
        self.note(instant, repeated);
        Ok(instant)
    }

    fn choose(
        &mut self,
        first: i128,
        second: i128,
        cell: &dyn Fn() -> String,
        steps_back: &dyn Fn() -> bool,
    ) -> Result<i128> {
        let length = second - first;
        let is_second = match self.last {
            Some(last) if self.resumed && second < last => false,
            Some(last) if first < last => !(self.resumed && steps_back()),
            // The same time again is the second pass of an hourly log, or else one instant twice.
            Some(last) if first == last => match self.step {
                Some(step) => step >= length && !steps_back(),
                // After a restart the step is not known, but hourly logs keep to the full hour.
                None if self.resumed && first % length != 0 => {
                    self.assumed = Some(cell());
                    false
                }
                None => !steps_back(),
            },
            // Rows this close together will show the step back when it comes.
            Some(last) if first - last <= length => {
                if !self.repeated && !self.resumed {
                    self.assumed = Some(cell());
                }
                false
            }
            _ if self.repeated || steps_back() => false,
            _ => return Err(unsettled(&cell(), &self.zone)),
        };
        if is_second {
            self.assumed = None;
        }
        Ok(if is_second { second } else { first })
    }
}

pub fn unsettled(cell: &str, zone: &TimeZone) -> Error {
    let cause = message![
        "the time ",
        excerpt(cell),
        " comes twice in {zone}, where the clocks go back, and the order of the \
         rows does not show which is meant; give that hour's rows their UTC offset, \
         or ",
        Mention::Key("time_zone"),
        " a fixed offset if the log's clock does not change"
    ];
    Error::new(ErrorKind::Ambiguous, cause)
}

/// Whether a second pass is still to come after the row at this time.
fn steps_back(local: i128, following: &[i128]) -> bool {
    let before = std::iter::once(&local).chain(following);
    following == [local] || before.zip(following).any(|(before, after)| after < before)
}
