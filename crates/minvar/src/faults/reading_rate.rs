//! How often a sensor reports, and so how long a jump test waits for it.

/// The fewest rows of silence after which a sensor counts as gone.
pub(crate) const SHORTEST_WAIT: u32 = 10;
/// The most.
pub(crate) const LONGEST_WAIT: u32 = 200;
/// Each reading takes one part in this many off the longest interval.
pub(crate) const MEMORY: u32 = 8;

#[derive(Debug, Clone, Copy)]
pub(super) struct ReadingRate {
    /// The rows since its last reading.
    pub silent: u32,
    /// The most rows between two recent readings; 0 until there are two.
    pub longest: u32,
}

impl ReadingRate {
    /// One row later. `None` until the first reading.
    pub fn after(before: Option<Self>, present: bool) -> Option<Self> {
        let Some(Self { silent, longest }) = before else {
            return present.then_some(Self { silent: 0, longest: 0 });
        };
        let silent = silent.saturating_add(1);
        Some(match present {
            true => Self {
                silent: 0,
                longest: silent.max(longest - longest / MEMORY).min(LONGEST_WAIT),
            },
            false => Self { silent, longest },
        })
    }

    /// Whether another reading is to be expected.
    pub fn is_alive(self) -> bool {
        let wait = if self.longest == 0 { LONGEST_WAIT } else { self.longest.saturating_mul(2) };
        self.silent <= wait.clamp(SHORTEST_WAIT, LONGEST_WAIT)
    }
}
