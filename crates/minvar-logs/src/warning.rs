//! What the user should know of a log that is still read.

use std::fmt;

/// An assumption that was made, a line that was left out, or an option that had no effect.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning {
    message: String,
    line: Option<u64>,
}

impl Warning {
    /// The line that it is about, as in [`Place::line`](crate::Place::line).
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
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

    pub fn tell(&mut self, message: String) {
        (self.listener)(Warning { message, line: None });
    }

    /// `message` is given the line in words.
    pub fn about(&mut self, line: u64, message: impl FnOnce(&str) -> String) {
        let message = message(&format!("{} {line}", self.noun));
        (self.listener)(Warning { message, line: Some(line) });
    }

    /// Tells of a subject only the first time.
    pub fn once(&mut self, subject: &'static str, line: u64, message: impl FnOnce(&str) -> String) {
        if !self.told.contains(&subject) {
            self.told.push(subject);
            self.about(line, message);
        }
    }

    pub fn no_effect(&mut self, option: &str, reason: &str) {
        self.tell(format!("{option} has no effect, as {reason}"));
    }

    /// Tells of a line that could be data, and is not read as such.
    pub fn left_out(&mut self, line: u64, message: impl FnOnce(&str) -> String) {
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
