//! When a stage is, as the equations see the time.

/// When a stage is, as the time since the prior, and when the motion that leads to it is.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Moment {
    pub time: f64,
    pub start: f64,
    /// 0 if no time passes.
    pub length: f64,
    /// The time is `base + ticks · step`, so that rounding does not add up. Uneven times are
    /// `base + the row's time`.
    base: f64,
    ticks: f64,
}

impl Moment {
    pub(super) const LEN: usize = 5;

    #[inline]
    pub(super) fn from_numbers([time, start, length, base, ticks]: [f64; Self::LEN]) -> Self {
        Self { time, start, length, base, ticks }
    }

    #[inline]
    pub(super) fn numbers(self) -> [f64; Self::LEN] {
        [self.time, self.start, self.length, self.base, self.ticks]
    }

    /// One even step later.
    #[inline]
    pub fn next(self, step: f64) -> Self {
        let ticks = self.ticks + 1.0;
        Self { time: self.base + ticks * step, start: self.time, length: step, ticks, ..self }
    }

    /// This much later, from where even steps count anew.
    pub fn after(self, length: f64) -> Self {
        let time = self.time + length;
        Self { time, start: self.time, length, base: time, ticks: 0.0 }
    }

    /// This much later, at a row of this time. `is_first` if no row has come before it.
    pub fn at_row(self, time: f64, length: f64, is_first: bool) -> Self {
        let base = if is_first { length - time } else { self.base };
        Self { time: base + time, start: self.time, length, base, ticks: 0.0 }
    }

    /// The same instant again.
    pub fn again(self) -> Self {
        Self { start: self.time, length: 0.0, ..self }
    }
}
