//! A log read to its end, for the commands that need all of it.

use super::LogReader;
use crate::failure::{Failure, Result, refuse};
use minvar::nalgebra::DMatrix;
use minvar::{Error, Log};

/// A log's length is put to the caller once in this many rows.
const BATCH: usize = 1 << 14;

pub struct WholeLog {
    pub log: Log,
    /// One column for each row.
    pub truth: DMatrix<f64>,
    pub labels: Vec<String>,
    /// Where each row goes in a plot.
    pub axis: Vec<f64>,
    pub axis_label: String,
    name: String,
    lines: Vec<u64>,
}

impl WholeLog {
    pub fn read(reader: LogReader) -> Result<Self> {
        Self::read_while(reader, |_| Ok(()))
    }

    /// `admit` is told the rows so far from time to time, and may refuse them.
    pub fn read_while(
        mut reader: LogReader,
        mut admit: impl FnMut(usize) -> Result<()>,
    ) -> Result<Self> {
        let [mut y, mut u, mut sd, mut truth, mut times, mut axis] = [const { Vec::new() }; 6];
        let (mut labels, mut lines) = (Vec::new(), Vec::new());
        while reader.advance()? {
            let row = &reader.row;
            y.extend(&row.y);
            u.extend(&row.u);
            sd.extend(&row.sd);
            truth.extend(&row.truth);
            times.push(row.time.unwrap_or_default());
            axis.push(reader.axis(lines.len() as u64));
            labels.push(row.label.clone());
            lines.push(reader.reader.line());
            if lines.len() % BATCH == 0 {
                admit(lines.len()).map_err(|failure| failure.at(reader.place()))?;
            }
        }
        if lines.is_empty() {
            refuse!("the log has no rows of data ({})", reader.place());
        }
        reader.tell_irregular_steps();
        let (rows, last) = (lines.len(), &reader.row);
        let mut log = Log::new(&DMatrix::from_row_slice(rows, last.y.len(), &y))
            .with_inputs(&DMatrix::from_row_slice(rows, last.u.len(), &u))?
            .with_times(times)?;
        if !sd.is_empty() {
            log = log.with_output_sd(&DMatrix::from_row_slice(rows, last.y.len(), &sd))?;
        }
        let truth = DMatrix::from_vec(last.truth.len(), rows, truth);
        Ok(Self {
            log,
            truth,
            labels,
            axis,
            axis_label: reader.axis_label(),
            name: reader.reader.place().name().into(),
            lines,
        })
    }

    pub fn simulated(log: Log, truth: &DMatrix<f64>) -> Self {
        let axis_label = if log.times().is_some() { "time" } else { "step" }.into();
        let axis =
            log.times().map_or_else(|| (0..log.len()).map(|t| t as f64).collect(), Vec::from);
        let (labels, name, lines) = Default::default();
        Self { log, truth: truth.transpose(), labels, axis, axis_label, name, lines }
    }

    /// The file and the line of a row.
    pub fn place(&self, row: usize) -> String {
        format!("{}, line {}", self.name, self.lines[row])
    }

    /// Turns an error's row into the line of the file.
    pub fn locate(&self, error: Error) -> Failure {
        match error {
            Error::Row { row, cause } if row < self.lines.len() => {
                Failure::from(*cause).at(self.place(row))
            }
            other => other.into(),
        }
    }
}
