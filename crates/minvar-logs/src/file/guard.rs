//! The crates that decode workbooks and Parquet may panic on a damaged file.

use crate::error::{Result, refuse};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

thread_local!(static GUARDED: Cell<bool> = const { Cell::new(false) });

/// Turns a panic into an error. What the work has touched must not be used after an error.
pub(crate) fn guarded<T>(what: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    GUARDED.set(outer);
    outcome.unwrap_or_else(|_| refuse!(Unreadable, "cannot read {what}: it is damaged"))
}

/// Keeps the panic hook from printing those that become errors. The hook belongs to the whole
/// process, so this is for a program to call.
pub fn silence_decoders() {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !GUARDED.get() {
            hook(panic);
        }
    }));
}
