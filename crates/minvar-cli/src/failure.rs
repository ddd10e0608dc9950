//! Why a command stops, and messages on standard error.

use std::fmt::Display;
use std::io::{self, Write};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq)]
pub enum Failure {
    /// Bad usage or input: exit code 2.
    Input(String),
    /// Anything else: exit code 1.
    Other(String),
    /// The reader of the output has gone. That ends the run quietly.
    ClosedPipe,
    /// This signal left the work unfinished. The process ends by it, so that a shell's loop stops.
    Signal(i32),
}

impl Failure {
    pub fn writing(what: impl Display, cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            io::ErrorKind::ResourceBusy => Self::Input(format!("cannot write {what}: {cause}")),
            _ => Self::Other(format!("cannot write {what}: {cause}")),
        }
    }

    /// What `--strict` stops at.
    pub fn infeasible(conflict: &minvar::Conflict) -> Self {
        Self::Other(format!("the program is infeasible: {conflict}"))
    }

    /// Adds where it happened.
    pub fn at(self, place: impl Display) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{message} ({place})")),
            Self::Other(message) => Self::Other(format!("{message} ({place})")),
            Self::ClosedPipe | Self::Signal(_) => self,
        }
    }
}

impl From<minvar::Error> for Failure {
    fn from(error: minvar::Error) -> Self {
        if matches!(error, minvar::Error::MissingInput { .. }) {
            Self::Input(format!("{error}; --hold-inputs keeps its last value, once it has had one"))
        } else if error.is_bad_input() {
            Self::Input(error.to_string())
        } else {
            Self::Other(error.to_string())
        }
    }
}

/// Returns a [`Failure::Input`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::failure::Failure::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

/// Writes a line to standard error. Unlike `eprintln!`, it survives a closed pipe.
pub fn tell(message: impl Display) {
    // The test harness captures only the macro.
    if cfg!(test) { eprintln!("{message}") } else { _ = writeln!(io::stderr(), "{message}") }
}

pub fn warn(message: impl Display) {
    tell(format_args!("warning: {message}"));
}

/// A flag that does nothing gets a warning, not an error, so that a command that once worked keeps working.
pub fn no_effect(flag: impl Display, why: impl Display) {
    warn(format!("{flag} has no effect {why}"));
}
