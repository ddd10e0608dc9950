//! The time column: from cells to the model's time, with checks on their order and spacing.

use super::stamp::{DAY, NANO, Stamp};
use crate::failure::{Failure, Result, excerpt, refuse, warn};
use minvar::{Dynamics, Model};

/// A time cell, read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Moment {
    Number(f64),
    Stamp(Stamp),
    /// A date whose order is open.
    Unknown,
}

/// What a clock carries from row to row, and across a restart.
#[derive(Debug, Clone, Default)]
pub struct Memory {
    /// The instant that dates count from, in nanoseconds.
    pub origin: Option<i128>,
    pub last: Option<f64>,
    /// The midnights that a time without a date has passed.
    pub days: i128,
}

pub struct Clock {
    pub memory: Memory,
    unit: f64,
    dynamics: Dynamics,
    /// Whether the prior's time is given, and whether as a date.
    prior_is_date: Option<bool>,
    first: Option<Moment>,
    /// The usual step of evenly spaced rows.
    step: Option<f64>,
    /// How many steps were not that.
    pub irregular: u64,
}

impl Clock {
    pub fn new(model: &Model) -> Result<Self> {
        let origin = model.prior_date().map(|date| {
            let stamp = Stamp::parse_plain(date);
            let hint = "write it like 2024-01-31 15:04:05";
            stamp.ok_or(Failure::Input(format!("the model's prior.time is {date:?}; {hint}")))
        });
        Ok(Self {
            memory: Memory {
                origin: origin.transpose()?.map(|s| s.nanoseconds),
                ..Memory::default()
            },
            unit: model.time_unit(),
            dynamics: model.dynamics(),
            prior_is_date: model.prior_time().map(|_| model.prior_date().is_some()),
            first: None,
            step: None,
            irregular: 0,
        })
    }

    /// A time of the model as a date, if the prior has one.
    pub fn date(&self, time: f64) -> Option<String> {
        let instant =
            self.memory.origin?.saturating_add((time * self.unit * NANO as f64).round() as i128);
        let stamp = jiff::Timestamp::from_nanosecond(instant).ok()?;
        Some(stamp.to_string().trim_end_matches('Z').into())
    }

    /// The unit of the times, if they came from dates.
    pub fn unit_name(&self) -> Option<String> {
        matches!(self.first, Some(Moment::Stamp(_))).then(|| match self.unit {
            1.0 => "s".into(),
            60.0 => "min".into(),
            3_600.0 => "h".into(),
            86_400.0 => "days".into(),
            seconds => format!("{seconds} s"),
        })
    }

    pub fn has_started(&self) -> bool {
        self.first.is_some()
    }

    /// The model's time for the next row.
    pub fn tick(&mut self, moment: Moment, cell: &str, line: u64) -> Result<f64> {
        let kind = |moment| match moment {
            Moment::Number(_) | Moment::Unknown => None,
            Moment::Stamp(stamp) => Some((stamp.has_date, stamp.has_zone)),
        };
        if kind(*self.first.get_or_insert(moment)) != kind(moment) {
            refuse!("the time {} is not of the same kind as the first row's", excerpt(cell));
        }
        if self.prior_is_date.is_some_and(|is_date| is_date != kind(moment).is_some()) {
            refuse!("of the time {} and the model's prior.time, only one is a date", excerpt(cell));
        }
        let memory = &mut self.memory;
        let time = match moment {
            Moment::Number(time) => time,
            Moment::Unknown => refuse!("the time {} cannot be read", excerpt(cell)),
            Moment::Stamp(stamp) => {
                let since = stamp.nanoseconds - *memory.origin.get_or_insert(stamp.nanoseconds);
                let scaled = |nanoseconds: i128| nanoseconds as f64 / NANO as f64 / self.unit;
                let far_back = |last| scaled(since + memory.days * DAY + DAY / 2) < last;
                if !stamp.has_date && memory.last.is_some_and(far_back) {
                    memory.days += 1;
                    warn(format!(
                        "the time on line {line} has no date, and is taken to pass midnight"
                    ));
                }
                scaled(since + memory.days * DAY)
            }
        };
        if let Some(last) = memory.last.replace(time) {
            if time < last {
                let even = self.dynamics != Dynamics::Continuous && self.prior_is_date.is_none();
                let other =
                    if even { "; or --dates labels takes the rows as they come" } else { "" };
                refuse!(
                    "time runs backwards at {}; sort the rows, and give times across a clock \
                     change with their UTC offset{other}",
                    excerpt(cell)
                );
            }
            self.check_spacing(time - last, line);
        }
        Ok(time)
    }

    fn check_spacing(&mut self, step: f64, line: u64) {
        let usual = match self.dynamics {
            Dynamics::Sampled(dt) => dt,
            Dynamics::Discrete => *self.step.get_or_insert(step),
            _ => return,
        };
        if step < 1.5 * usual && step > 0.6 * usual {
            self.step = Some(0.9 * usual + 0.1 * step);
            return;
        }
        if step > 0.0 && (step < usual || usual == 0.0) {
            self.step = Some(step);
        }
        if self.irregular == 0 {
            let cause = if step > usual {
                "rows may have been dropped"
            } else {
                "rows may be doubled, or dropped earlier"
            };
            warn(format!(
                "the time jumps by {} at line {line}, where the step is {}: {cause}. The model \
                 takes each row as one step; add rows with empty cells, or use dynamics = \
                 \"continuous\" without dt",
                step as f32, usual as f32
            ));
        }
        self.irregular += 1;
    }
}
