//! Rows of CSV or Parquet. Numbers read back exactly, and text stays text in a spreadsheet.

use super::row::Row;
use super::sink::Sink;
use crate::args::Files;
use crate::failure::{Result, refuse};
use minvar::{Innovation, Model};
use minvar_logs::{Cell, ParquetWriter};
use std::path::Path;

pub enum Line {
    Csv(Vec<u8>),
    /// With the writer, until the header is sent.
    Parquet(Vec<Cell>, Option<Box<ParquetWriter>>),
}

impl Line {
    /// A header, whose names must differ. The target's name chooses the format.
    pub fn header(names: &[String], target: Option<&Path>) -> Result<Self> {
        let (mut line, mut seen) = (Self::Csv(Vec::new()), std::collections::HashSet::new());
        for name in names {
            if !seen.insert(name) {
                refuse!(
                    "the output would have two columns named {name:?}; rename one in the model"
                );
            }
            // Unquoted, these marks would be taken for a comment's.
            line.quoted_text(name, seen.len() == 1 && name.trim_start().starts_with(['#', '~']));
        }
        match target.and_then(Path::extension).is_some_and(|it| it.eq_ignore_ascii_case("parquet"))
        {
            true => Ok(Self::Parquet(Vec::new(), Some(ParquetWriter::new(names)?.into()))),
            false => {
                super::sink::warn_of_ending(target);
                Ok(line)
            }
        }
    }

    pub fn is_parquet(&self) -> bool {
        matches!(self, Self::Parquet(..))
    }

    #[inline]
    fn add(&mut self, text: impl FnOnce(&mut Vec<u8>), cell: impl FnOnce() -> Cell) {
        match self {
            Self::Csv(bytes) => {
                text(bytes);
                bytes.push(b',');
            }
            Self::Parquet(cells, _) => cells.push(cell()),
        }
    }

    pub fn text(&mut self, text: &str) {
        self.quoted_text(text, false);
    }

    /// An apostrophe keeps a spreadsheet from running text as a formula.
    fn quoted_text(&mut self, text: &str, needs_quotes: bool) {
        let write = |bytes: &mut Vec<u8>| {
            let formula =
                text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
            let guard = if formula { "'" } else { "" };
            if needs_quotes || text.contains([',', ';', '"', '\t', '\n', '\r']) {
                bytes.extend(format!("\"{guard}{}\"", text.replace('"', "\"\"")).bytes());
            } else {
                bytes.extend(guard.bytes().chain(text.bytes()));
            }
        };
        self.add(write, || Cell::Text(text.into()));
    }

    /// NaN is an empty cell.
    pub fn number(&mut self, number: f64) {
        let write = |bytes: &mut Vec<u8>| {
            if !number.is_nan() {
                bytes.extend_from_slice(ryu::Buffer::new().format(number).as_bytes());
            }
        };
        self.add(write, || Cell::Number(number));
    }

    pub fn count(&mut self, count: u64) {
        let write = |bytes: &mut Vec<u8>| {
            bytes.extend_from_slice(itoa::Buffer::new().format(count).as_bytes())
        };
        self.add(write, || Cell::Count(count));
    }

    pub fn clear(&mut self) {
        match self {
            Self::Csv(bytes) => bytes.clear(),
            Self::Parquet(cells, _) => cells.clear(),
        }
    }

    pub fn send(&mut self, sink: &mut Sink) -> Result<()> {
        let sent = match self {
            Self::Csv(bytes) => {
                bytes.pop();
                bytes.push(b'\n');
                sink.write(bytes)
            }
            Self::Parquet(_, writer @ Some(_)) => {
                sink.parquet = writer.take();
                Ok(())
            }
            Self::Parquet(cells, None) => sink.write_cells(cells),
        };
        self.clear();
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
        step: u64,
        label: &str,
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
