//! The model's time, as the log reader and a checkpoint know it.

use crate::failure::Result;
use minvar::{Dynamics, Model};
use minvar_logs::{ClockState, TimeZone, Timing};

pub fn timing(model: &Model) -> Timing {
    let timing = match model.dynamics() {
        Dynamics::Continuous => Timing::uneven(),
        Dynamics::Sampled(dt) => Timing::fixed(dt),
        _ => Timing::even(),
    };
    let timing = timing.unit(model.time_unit());
    match (model.prior_date(), model.prior_time()) {
        (Some(date), _) => timing.prior_date(date),
        (None, Some(_)) => timing.prior_number(),
        (None, None) => timing,
    }
}

/// In [`Memory::days`], which dates have no other use for: `--time-zone` has placed them.
pub const ZONED: i128 = -1;

/// What a checkpoint stores for [`ZONED`]: a number below it that stands for the zone.
pub fn zone_mark(zone: &TimeZone) -> i128 {
    ZONED - 1 - i128::from(crc32fast::hash(zone.to_string().as_bytes()))
}

/// A [`ClockState`] in the form that a checkpoint stores.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Memory {
    /// The instant that dates count from, in nanoseconds.
    pub origin: Option<i128>,
    pub last: Option<f64>,
    /// The midnights that a time without a date has passed, or [`ZONED`].
    pub days: i128,
}

impl From<ClockState> for Memory {
    fn from(state: ClockState) -> Self {
        let days = if state.zoned { ZONED } else { state.days };
        Self { origin: state.origin, last: state.last, days }
    }
}

impl From<&Memory> for ClockState {
    fn from(memory: &Memory) -> Self {
        let mut state = Self::default();
        (state.origin, state.last) = (memory.origin, memory.last);
        (state.days, state.zoned) = (memory.days.max(0), memory.days == ZONED);
        state
    }
}

pub struct Clock {
    /// The reader's clock after the last row. If it is replaced, the reader goes on from there.
    pub memory: Memory,
    pub zone: Option<TimeZone>,
    rules: minvar_logs::Clock,
}

impl Clock {
    pub fn new(model: &Model) -> Result<Self> {
        let rules = minvar_logs::Clock::new(&timing(model), None)?;
        Ok(Self { memory: Memory::default(), zone: None, rules })
    }

    /// A time of the model as a date, if the prior has one.
    pub fn date(&self, time: f64) -> Option<String> {
        self.rules.date(time)
    }
}
