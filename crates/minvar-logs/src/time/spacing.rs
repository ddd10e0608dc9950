//! Whether rows that are taken as even steps are evenly spaced.

use super::timing::Steps;
use crate::message::{Mention, message};
use crate::warning::Warnings;
use std::collections::VecDeque;
use std::ops::Range;

/// A step within these multiples of the usual one is jitter, not a dropped or a doubled row.
const JITTER: Range<f64> = 0.6..1.5;
/// The share by which the mean step may differ from the model's. A logger's clock is far better.
const MOST_DRIFT: f64 = 0.05;
/// The steps after which jitter has averaged out, so that a stream need not end to be judged.
const ENOUGH_STEPS: u64 = 100;
/// The most rows that wait for late ones.
const MOST_WAITING: usize = 1 << 16;

#[derive(Debug, Clone)]
pub struct Spacing {
    steps: Steps,
    /// The usual step, as far as the rows have shown it.
    usual: Option<f64>,
    /// The number and the sum of the steps that were near it.
    regular: (u64, f64),
    /// How many were not.
    pub irregular: u64,
    /// Where rows may be late: the times and lines, in order, between which one may still come, and
    /// the time before those.
    waiting: VecDeque<(f64, u64)>,
    pub settled: Option<f64>,
}

impl Spacing {
    pub fn new(steps: Steps) -> Self {
        Self {
            steps,
            usual: None,
            regular: (0, 0.0),
            irregular: 0,
            waiting: VecDeque::new(),
            settled: None,
        }
    }

    /// Notes a row that may be out of order.
    pub fn insert(&mut self, time: f64, line: u64) {
        if self.steps != Steps::Uneven && self.settled.is_none_or(|settled| settled <= time) {
            self.waiting.insert(self.waiting.partition_point(|row| row.0 <= time), (time, line));
        }
    }

    /// Checks the rows before this time.
    pub fn settle(&mut self, before: f64, warnings: &mut Warnings<'_>) {
        while let Some(&(time, line)) = self.waiting.front()
            && (time < before || self.waiting.len() > MOST_WAITING)
        {
            self.waiting.pop_front();
            if let Some(last) = self.settled.replace(time) {
                self.check(time - last, line, warnings);
            }
        }
    }

    pub fn check(&mut self, step: f64, line: u64, warnings: &mut Warnings<'_>) {
        let usual = match self.steps {
            Steps::Fixed(dt) => dt,
            Steps::Even => *self.usual.get_or_insert(step),
            Steps::Uneven => return,
        };
        if step < JITTER.end * usual && step > JITTER.start * usual {
            self.usual = Some(0.9 * usual + 0.1 * step);
            self.regular = (self.regular.0 + 1, self.regular.1 + step);
            if self.regular.0 == ENOUGH_STEPS {
                self.check_mean(line, warnings);
            }
            return;
        }
        if step > 0.0 && (step < usual || usual == 0.0) {
            self.usual = Some(step);
        }
        if self.irregular == 0 {
            let cause = if step > usual {
                "rows may have been dropped"
            } else {
                "rows may be doubled, or dropped earlier"
            };
            warnings.about(line, |line| {
                let (step, usual) = (step as f32, usual as f32);
                message![
                    Mention::UnevenTime,
                    " jumps by {step} at {line}, where the step is {usual}: {cause}. The model \
                     takes each row as one step; add rows with ",
                    Mention::Gaps,
                    ", or use dynamics = \"continuous\" without dt",
                ]
            });
        }
        self.irregular += 1;
    }

    /// Steps that each pass for jitter may still all be too long, or too short.
    pub fn check_mean(&self, line: u64, warnings: &mut Warnings<'_>) {
        let mean = self.regular.1 / self.regular.0 as f64;
        if let Steps::Fixed(dt) = self.steps
            && (mean - dt).abs() > MOST_DRIFT * dt
        {
            warnings.once("mean step", line, |_| {
                format!(
                    "the rows are {} apart on average, but the model's dt is {}; correct dt, or \
                     remove it to take the steps from the times",
                    mean as f32, dt as f32
                )
            });
        }
    }
}
