//! Where `run` puts each estimate: in its table, its summary and its plot.

use super::plot::Plot;
use super::row::Row;
use super::sink::Sink;
use super::table::{EstimateColumns, Line, SensorColumns};
use crate::failure::{Result, warn};
use crate::input::LogReader;
use crate::summary::Summary;
use minvar::{Estimate, Estimator, Status};
use std::collections::VecDeque;

/// The time cell and the place in a plot of each row that waits for its lagged estimate.
pub type Waiting = VecDeque<(String, f64)>;

pub struct Report<'a> {
    pub columns: EstimateColumns,
    pub sensors: SensorColumns<'a>,
    pub line: Line,
    pub summary: Summary,
    pub plot: Option<Plot>,
    pub lag: u64,
    pub waiting: Waiting,
}

impl Report<'_> {
    /// After the estimator has taken the log's row: reports that, or the one that it makes old enough.
    pub fn add(
        &mut self,
        estimator: &dyn Estimator,
        log: &LogReader,
        sink: &mut Sink,
    ) -> Result<()> {
        let step = estimator.steps() - 1;
        let x = if self.plot.is_some() || self.lag > 0 { log.axis(step) } else { 0.0 };
        let is_behind = log.takes_late && log.row.is_behind;
        if let Some(plot) = self.plot.as_mut().filter(|_| !is_behind) {
            plot.add_truth(x, &log.row.truth);
        }
        if self.lag > 0 {
            self.waiting.push_back((log.row.label.clone(), x));
        }
        let Some(estimate) = estimator.lagged() else { return Ok(()) };
        if is_behind {
            self.summary.add_behind(estimate.status(), log);
        }
        match self.waiting.pop_front() {
            // A plot shows what was known of the newest time.
            None if is_behind => self.write(step, &log.row.label, f64::NAN, estimate, sink)?,
            Some((label, x)) => self.write(step - self.lag, &label, x, estimate, sink)?,
            None => self.write(step - self.lag, &log.row.label, x, estimate, sink)?,
        }
        self.explain(estimate, estimator, log);
        Ok(())
    }

    /// Reports the rows that still wait, from what has come.
    pub fn add_waiting(
        &mut self,
        estimator: &dyn Estimator,
        log: &LogReader,
        pending: &[Estimate],
        sink: &mut Sink,
    ) -> Result<()> {
        let first = estimator.steps() - pending.len() as u64;
        for ((step, (label, x)), estimate) in
            (first..).zip(std::mem::take(&mut self.waiting)).zip(pending)
        {
            self.write(step, &label, x, estimate, sink)?;
            self.explain(estimate, estimator, log);
        }
        Ok(())
    }

    /// `x` is NaN for a row that is not plotted.
    fn write(
        &mut self,
        step: u64,
        label: &str,
        x: f64,
        estimate: &Estimate,
        sink: &mut Sink,
    ) -> Result<()> {
        self.columns.write(&mut self.line, step, label, Row::of(estimate), |line| {
            self.sensors.write(line, estimate.innovations())
        });
        self.summary.add(estimate.status(), estimate.innovations());
        if let Some(plot) = self.plot.as_mut().filter(|_| !x.is_nan()) {
            plot.add_estimate(0, x, Row::of(estimate));
        }
        self.line.send(sink)
    }

    fn explain(&self, estimate: &Estimate, estimator: &dyn Estimator, log: &LogReader) {
        if estimate.status() == Status::Fallback && self.summary.count(Status::Fallback) == 1 {
            let cause = estimator.conflict().map(|conflict| format!(" {conflict}"));
            warn(format!("the first fallback is{} ({})", cause.unwrap_or_default(), log.place()));
        }
    }

    pub fn add_forecast(
        &mut self,
        step: u64,
        label: &str,
        x: f64,
        row: Row<'_>,
        sink: &mut Sink,
    ) -> Result<()> {
        self.columns.write(&mut self.line, step, label, row, |line| self.sensors.write(line, &[]));
        self.summary.add(row.status, &[]);
        if let Some(plot) = &mut self.plot {
            plot.add_forecast(x, row);
        }
        self.line.send(sink)
    }
}
