//! Why a log is refused, and where.

use crate::message::{Mention, Message};
use std::fmt;
use std::io;

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// What is wrong, in a form to match on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes cannot be read, or are in a format that is not known or is damaged.
    Unreadable,
    /// An option or a timing is not valid, or does not go with the columns.
    Options,
    /// There is no table with the wanted columns, or a row does not fit it.
    Layout,
    /// A cell is not a number, or an input is missing.
    Value,
    /// A time cannot be read, or does not go with the others.
    Time,
    /// The log can be read in more than one way.
    Ambiguous,
}

/// A log, and a line in it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    pub(crate) name: String,
    pub(crate) line: Option<u64>,
    /// Whether the lines are a sheet's or an array's rows.
    pub(crate) rows: bool,
    /// In words, where a folder of parts has that row.
    pub(crate) part: Option<String>,
}

impl Place {
    /// The file's path, or the stream's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The line of text or the row of a sheet, from 1; or the index in a slice of times.
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        let noun = if self.rows { "row" } else { "line" };
        self.line.map_or(Ok(()), |line| write!(f, ", {noun} {line}"))?;
        self.part.as_ref().map_or(Ok(()), |part| write!(f, ", which is {part}"))
    }
}

/// Why a log is refused. It prints as its cause, and then its place in brackets.
#[derive(Debug, thiserror::Error)]
#[error("{}", self.spelt(Mention::for_command))]
pub struct Error {
    kind: ErrorKind,
    message: Message,
    /// The message as the command spells it, which [`Self::cause`] lends.
    cause: String,
    place: Option<Box<Place>>,
    source: Option<io::Error>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, cause: impl Into<Message>) -> Self {
        let message = cause.into();
        Self { kind, cause: message.to_flags(), message, place: None, source: None }
    }

    pub(crate) fn unreadable(cause: io::Error) -> Self {
        let error = Self::new(ErrorKind::Unreadable, format!("cannot read the log: {cause}"));
        Self { source: Some(cause), ..error }
    }

    pub(crate) fn at(self, place: Place) -> Self {
        Self { place: Some(Box::new(place)), ..self }
    }

    /// Adds to the end of the cause.
    pub(crate) fn and(self, more: Message) -> Self {
        let message = self.message.and(more);
        Self { cause: message.to_flags(), message, ..self }
    }

    /// The cause and the place, for a caller with its own names for options. `spell` gives `None`
    /// for an option that the caller does not have.
    #[doc(hidden)]
    pub fn spelt(&self, spell: impl Fn(&Mention) -> Option<String>) -> String {
        let place = self.place.as_ref().map(|place| format!(" ({place})"));
        self.message.spelt(spell) + &place.unwrap_or_default()
    }

    /// The kind of fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What is wrong and what to change, in words, without the place.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// Where it is, unless the fault is in the options alone.
    pub fn place(&self) -> Option<&Place> {
        self.place.as_deref()
    }
}

/// Returns an [`Error`] of this kind. The cause is the parts of a [`Message`] in square brackets, or
/// what `format!` takes.
macro_rules! refuse {
    ($kind:ident, [$($part:tt)*] $(,)?) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, $crate::message::message![$($part)*]))
    };
    ($kind:ident, $($cause:tt)*) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($cause)*)))
    };
}
pub(crate) use refuse;

/// Text from a file, made short and safe for a terminal.
pub fn excerpt(text: &str) -> String {
    let short: String = text.chars().take(120).collect();
    format!("{short:?}{}", if short.len() < text.len() { "…" } else { "" })
}
