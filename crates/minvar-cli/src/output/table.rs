//! CSV rows. Numbers read back exactly, and text stays text in a spreadsheet.

use super::row::Row;
use super::sink::Sink;
use crate::args::Files;
use crate::failure::{Result, refuse};
use minvar::{Innovation, Model};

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
    intervals: bool,
}

impl EstimateColumns {
    /// `between` names the command's own columns, which come before the intervals.
    pub fn new(model: &Model, files: &Files, between: Vec<String>) -> (Self, Vec<String>) {
        let (covariance, intervals) = (files.covariance, files.interval.is_some());
        let states = model.state_names();
        let mut names = vec![model.time_column().unwrap_or("step").to_owned()];
        names.extend(states.iter().cloned());
        names.extend(states.iter().map(|state| format!("{state}_sd")));
        names.push("status".into());
        for (i, a) in states.iter().enumerate().filter(|_| covariance) {
            names.extend(states[i..].iter().map(|b| format!("cov_{a}_{b}")));
        }
        names.extend(between);
        for state in states.iter().filter(|_| intervals) {
            names.extend([format!("{state}_lower"), format!("{state}_upper")]);
        }
        (Self { has_time: model.time_column().is_some(), covariance, intervals }, names)
    }

    pub fn write(
        &self,
        line: &mut Line,
        (step, label): (u64, &str),
        Row { mean, covariance, status, ends }: Row<'_>,
        between: impl FnOnce(&mut Line),
    ) {
        let d = mean.len();
        if self.has_time {
            line.text(label)
        } else {
            line.count(step)
        }
        mean.iter().for_each(|x| line.number(*x));
        (0..d).for_each(|i| line.number(covariance[(i, i)].sqrt()));
        line.text(status.name());
        for i in (0..d).filter(|_| self.covariance) {
            (i..d).for_each(|j| line.number(covariance[(j, i)]));
        }
        between(line);
        if let Some((lower, upper)) = ends.filter(|_| self.intervals) {
            lower.iter().zip(upper).flat_map(<[_; 2]>::from).for_each(|end| line.number(*end));
        }
    }
}

/// The columns that `run` adds for the sensors.
pub struct SensorColumns<'a> {
    pub outputs: &'a [String],
    pub innovations: bool,
    pub gated: bool,
}

impl SensorColumns<'_> {
    pub fn names(&self) -> Vec<String> {
        let outputs = self.outputs.iter().filter(|_| self.innovations);
        let pairs = outputs.flat_map(|y| [format!("{y}_innovation"), format!("{y}_innovation_sd")]);
        pairs.chain(self.gated.then(|| "gated".into())).collect()
    }

    /// A row without innovations has empty cells.
    pub fn write(&self, line: &mut Line, innovations: &[Innovation]) {
        for k in (0..self.outputs.len()).filter(|_| self.innovations) {
            let innovation = innovations.get(k);
            line.number(innovation.and_then(|innovation| innovation.value).unwrap_or(f64::NAN));
            line.number(innovation.map_or(f64::NAN, |innovation| innovation.variance.sqrt()));
        }
        if self.gated {
            let gated = self.outputs.iter().zip(innovations).filter(|sensor| sensor.1.gated);
            line.text(&Vec::from_iter(gated.map(|sensor| sensor.0.as_str())).join("|"));
        }
    }
}
