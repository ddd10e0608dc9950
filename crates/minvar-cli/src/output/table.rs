//! CSV rows. Numbers read back exactly, and text stays text in a spreadsheet.

use super::sink::Sink;
use crate::failure::{Result, refuse};
use minvar::{Model, Status};

#[derive(Default)]
pub struct Line(Vec<u8>);

impl Line {
    /// A header, whose names must differ.
    pub fn header(names: &[String]) -> Result<Self> {
        let (mut line, mut seen) = (Self::default(), std::collections::HashSet::new());
        for name in names {
            if !seen.insert(name) {
                refuse!(
                    "the output would have two columns named {name:?}; rename one in the model"
                );
            }
            line.text(name);
        }
        Ok(line)
    }

    /// An apostrophe keeps a spreadsheet from running text as a formula.
    pub fn text(&mut self, text: &str) {
        let formula =
            text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
        let guard = if formula { "'" } else { "" };
        if text.contains([',', ';', '"', '\t', '\n', '\r']) {
            self.0.extend(format!("\"{guard}{}\"", text.replace('"', "\"\"")).bytes());
        } else {
            self.0.extend(guard.bytes().chain(text.bytes()));
        }
        self.0.push(b',');
    }

    /// NaN is an empty cell.
    pub fn number(&mut self, number: f64) {
        if !number.is_nan() {
            self.0.extend_from_slice(ryu::Buffer::new().format(number).as_bytes());
        }
        self.0.push(b',');
    }

    pub fn count(&mut self, count: u64) {
        self.0.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
        self.0.push(b',');
    }

    pub fn send(&mut self, sink: &mut Sink) -> Result<()> {
        self.0.pop();
        self.0.push(b'\n');
        let sent = sink.write(&self.0);
        self.0.clear();
        sent
    }
}

/// The columns that `run` and `smooth` share.
pub struct EstimateColumns {
    has_time: bool,
    covariance: bool,
}

impl EstimateColumns {
    pub fn new(model: &Model, covariance: bool) -> (Self, Vec<String>) {
        let states = model.state_names();
        let mut names = vec![model.time_column().unwrap_or("step").to_owned()];
        names.extend(states.iter().cloned());
        names.extend(states.iter().map(|state| format!("{state}_sd")));
        names.push("status".into());
        for (i, a) in states.iter().enumerate().filter(|_| covariance) {
            names.extend(states[i..].iter().map(|b| format!("cov_{a}_{b}")));
        }
        (Self { has_time: model.time_column().is_some(), covariance }, names)
    }

    pub fn write(
        &self,
        line: &mut Line,
        (step, label): (u64, &str),
        (mean, covariance, status): (&[f64], &[f64], Status),
    ) {
        let d = mean.len();
        if self.has_time {
            line.text(label)
        } else {
            line.count(step)
        }
        mean.iter().for_each(|x| line.number(*x));
        covariance.iter().step_by(d + 1).for_each(|variance| line.number(variance.sqrt()));
        line.text(status.name());
        for i in (0..d).filter(|_| self.covariance) {
            covariance[i * d + i..(i + 1) * d].iter().for_each(|entry| line.number(*entry));
        }
    }
}
