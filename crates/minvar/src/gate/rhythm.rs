//! How often a sensor reports, and so how long a verdict waits for it.

/// The fewest and the most rows of silence after which a sensor counts as gone.
pub(crate) const WAIT: (u32, u32) = (10, 200);
/// Each reading takes one part in this many off the longest interval.
pub(crate) const MEMORY: u32 = 8;

#[derive(Debug, Clone, Copy)]
pub(super) struct Rhythm {
    /// The rows since its last reading.
    pub silent: u32,
    /// The most rows between two recent readings; 0 until there are two.
    pub longest: u32,
}

impl Rhythm {
    /// One row later. `None` until the first reading.
    pub fn after(before: Option<Self>, present: bool) -> Option<Self> {
        let Some(Self { silent, longest }) = before else {
            return present.then_some(Self { silent: 0, longest: 0 });
        };
        let silent = silent.saturating_add(1);
        Some(match present {
            true => Self { silent: 0, longest: silent.max(longest - longest / MEMORY).min(WAIT.1) },
            false => Self { silent, longest },
        })
    }

    /// Whether another reading is to be expected.
    pub fn is_alive(self) -> bool {
        let wait = if self.longest == 0 { WAIT.1 } else { self.longest.saturating_mul(2) };
        self.silent <= wait.clamp(WAIT.0, WAIT.1)
    }
}
