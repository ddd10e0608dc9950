//! What the user should know of a log that is still read.

use crate::message::{Mention, Message, message};
use std::fmt;

/// An assumption that was made, a line that was left out, or an option that had no effect.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning {
    message: Message,
    line: Option<u64>,
}

impl Warning {
    /// The line that it is about, as in [`Place::line`](crate::Place::line).
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// The text, as [`Error::spelt`](crate::Error::spelt) gives an error's.
    #[doc(hidden)]
    pub fn spelt(&self, spell: impl Fn(&Mention) -> Option<String>) -> String {
        self.message.spelt(spell)
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message.to_flags())
    }
}

/// How many warnings about single lines are told, before the rest are only counted.
const MOST_TOLD: u64 = 5;

/// Hands warnings to the caller as they arise.
pub(crate) struct Warnings<'a> {
    listener: Box<dyn FnMut(Warning) + Send + 'a>,
    /// "line" or "row".
    pub noun: &'static str,
    /// The subjects that have been told of.
    told: Vec<&'static str>,
    left_out: u64,
}

impl<'a> Warnings<'a> {
    pub fn new(listener: impl FnMut(Warning) + Send + 'a, noun: &'static str) -> Self {
        Self { listener: Box::new(listener), noun, told: Vec::new(), left_out: 0 }
    }

    pub fn tell(&mut self, message: impl Into<Message>) {
        (self.listener)(Warning { message: message.into(), line: None });
    }

    /// `message` is given the line in words.
    pub fn about<M: Into<Message>>(&mut self, line: u64, message: impl FnOnce(&str) -> M) {
        let message = message(&format!("{} {line}", self.noun)).into();
        (self.listener)(Warning { message, line: Some(line) });
    }

    /// Tells of a subject only the first time.
    pub fn once<M: Into<Message>>(
        &mut self,
        subject: &'static str,
        line: u64,
        message: impl FnOnce(&str) -> M,
    ) {
        if !self.told.contains(&subject) {
            self.told.push(subject);
            self.about(line, message);
        }
    }

    pub fn no_effect(&mut self, option: Mention, reason: impl Into<Message>) {
        self.tell(message![option, " has no effect, as ", reason]);
    }

    /// Tells of a line that could be data, and is not read as such.
    pub fn left_out<M: Into<Message>>(&mut self, line: u64, message: impl FnOnce(&str) -> M) {
        self.left_out += 1;
        if self.left_out <= MOST_TOLD {
            self.about(line, message);
        }
    }

    /// Tells of what was only counted.
    pub fn finish(&mut self) {
        if self.left_out > MOST_TOLD {
            self.tell(format!(
                "in all, {} {}s that could be data are left out",
                self.left_out, self.noun
            ));
        }
    }
}
