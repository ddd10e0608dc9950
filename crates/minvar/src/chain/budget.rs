//! How much work one solve may take.

use super::{Effort, Stop};
use minvar_conic::Settings;
use std::time::Instant;

/// Is told the number of each pass before it starts, and says whether to go on.
type Watcher<'a> = &'a mut dyn FnMut(u32) -> bool;

/// The default has no limit.
#[derive(Default)]
pub(crate) struct Budget<'a> {
    pub effort: Effort,
    passes: Option<u32>,
    deadline: Option<Instant>,
    watcher: Option<Watcher<'a>>,
}

impl<'a> Budget<'a> {
    /// Its time counts from now.
    #[inline]
    pub fn start(settings: &Settings) -> Self {
        let deadline = settings.time_limit.and_then(|limit| Instant::now().checked_add(limit));
        Self { passes: settings.max_iterations, deadline, ..Self::default() }
    }

    pub fn watched(self, watcher: Watcher<'a>) -> Self {
        Self { watcher: Some(watcher), ..self }
    }

    pub(super) fn is_limited(&self) -> bool {
        self.passes.is_some() || self.deadline.is_some()
    }

    /// Whether there is time left, and the wish to go on.
    pub fn lasts(&mut self) -> bool {
        self.deadline.is_none_or(|deadline| Instant::now() < deadline)
            && self
                .watcher
                .as_mut()
                .is_none_or(|watcher| watcher(self.effort.passes.max(self.effort.iterations)))
    }

    /// Takes one pass from it.
    pub(super) fn spend(&mut self) -> Result<(), Stop> {
        let next = self.effort.passes.saturating_add(1);
        if self.passes.is_some_and(|most| next > most)
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
            || self.watcher.as_mut().is_some_and(|watcher| !watcher(next))
        {
            return Err(Stop::Limited);
        }
        self.effort.passes = next;
        Ok(())
    }
}
