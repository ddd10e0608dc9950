//! Signals that come round again.

/// One turn of an angle.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(missing_docs)]
pub struct Turn {
    pub low: f64,
    pub high: f64,
}

impl Turn {
    #[inline]
    fn holds(self, angle: f64) -> bool {
        self.low <= angle && angle < self.high
    }

    /// The same angle, from `low` up to but without `high`.
    pub fn wrapped(self, angle: f64) -> f64 {
        if self.holds(angle) {
            return angle;
        }
        let wrapped = self.low + (angle - self.low).rem_euclid(self.high - self.low);
        if wrapped >= self.high { self.low } else { wrapped }
    }

    /// The whole turns in a difference. Without them it goes the short way.
    #[inline]
    pub fn whole(self, difference: f64) -> f64 {
        (difference / (self.high - self.low)).round() * (self.high - self.low)
    }
}

/// The entries of a vector that are angles, in order.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Angles(pub Vec<(usize, Turn)>);

impl Angles {
    /// That entry's turn, if it is an angle.
    #[inline]
    pub fn of(&self, entry: usize) -> Option<Turn> {
        self.0.iter().find(|angle| angle.0 == entry).map(|angle| angle.1)
    }

    /// One entry's difference, the short way.
    #[inline]
    pub fn shortest(&self, entry: usize, difference: f64) -> f64 {
        self.of(entry).map_or(difference, |turn| difference - turn.whole(difference))
    }

    #[inline]
    pub(crate) fn are_within(&self, x: &[f64]) -> bool {
        self.0.iter().all(|&(i, turn)| turn.holds(x[i]))
    }

    /// Brings each into its range.
    #[inline]
    pub fn wrap(&self, x: &mut [f64]) {
        self.0.iter().for_each(|&(i, turn)| x[i] = turn.wrapped(x[i]));
    }
}
