//! How a log is read, for `minvar check`.

use super::LogReader;
use crate::digits::brief;
use crate::failure::Result;
use minvar::Model;
use serde::Serialize;
use std::fmt;

/// The most steps that are kept to find their median. A longer log is thinned evenly.
const MOST_STEPS: usize = 1 << 17;

#[derive(Serialize)]
pub struct Survey {
    name: String,
    format: String,
    header_line: Option<u64>,
    rows: u64,
    sorted: bool,
    time: Option<Times>,
    columns: Vec<Column>,
    skipped: Vec<Skipped>,
}

/// The span and the steps are in the model's unit.
#[derive(Serialize)]
struct Times {
    first: String,
    last: String,
    span: f64,
    /// Of the steps that are not zero.
    spacing: Option<Spacing>,
    /// The rows that have the time of the row before.
    repeated: u64,
}

#[derive(Serialize, Clone, Copy)]
struct Spacing {
    least: f64,
    median: f64,
    most: f64,
}

#[derive(Serialize)]
struct Column {
    name: String,
    role: &'static str,
    source: String,
    missing: u64,
    least: Option<f64>,
    most: Option<f64>,
}

#[derive(Serialize)]
struct Skipped {
    kind: &'static str,
    lines: u64,
}

/// Every `2^thinned`-th step.
#[derive(Default)]
struct Steps {
    kept: Vec<f64>,
    thinned: u32,
    count: u64,
    range: Option<(f64, f64)>,
}

fn widened(range: Option<(f64, f64)>, value: f64) -> Option<(f64, f64)> {
    Some(range.map_or((value, value), |(least, most)| (least.min(value), most.max(value))))
}

impl Steps {
    fn add(&mut self, step: f64) {
        if self.kept.len() == MOST_STEPS {
            (self.kept, self.thinned) =
                (self.kept.iter().copied().step_by(2).collect(), self.thinned + 1);
        }
        if self.count.trailing_zeros() >= self.thinned {
            self.kept.push(step);
        }
        (self.count, self.range) = (self.count + 1, widened(self.range, step));
    }

    fn spacing(mut self) -> Option<Spacing> {
        let (least, most) = self.range?;
        self.kept.sort_unstable_by(f64::total_cmp);
        Some(Spacing { least, median: self.kept[(self.kept.len() - 1) / 2], most })
    }
}

impl Survey {
    pub fn of(mut log: LogReader, model: &Model) -> Result<Self> {
        let with_sd = Vec::from_iter(
            (0..model.output_sd().len()).filter(|&i| model.output_sd()[i].is_some()),
        );
        let (q, m) = (log.row.y.len(), log.row.u.len());
        let mut seen = vec![(0, None); q + m + with_sd.len()];
        let (mut rows, mut steps, mut times) = (0, Steps::default(), None::<(Times, f64, f64)>);
        while log.advance()? {
            let row = &log.row;
            rows += 1;
            let deviations = with_sd.iter().map(|&i| (row.sd[i], !row.y[i].is_nan()));
            let values = row.y.iter().chain(&row.u).map(|value| (*value, true)).chain(deviations);
            for ((missing, range), (value, is_needed)) in seen.iter_mut().zip(values) {
                if value.is_nan() {
                    *missing += u64::from(is_needed)
                } else {
                    *range = widened(*range, value)
                }
            }
            match (row.time, &mut times) {
                (None, _) => {}
                (Some(time), None) => {
                    let (first, last) = (row.label.clone(), row.label.clone());
                    times = Some((
                        Times { first, last, span: 0.0, spacing: None, repeated: 0 },
                        time,
                        time,
                    ));
                }
                (Some(time), Some((times, first, last))) => {
                    if time > *last {
                        steps.add(time - *last)
                    } else {
                        times.repeated += 1
                    }
                    (times.span, *last) = (time - *first, time);
                    times.last.clone_from(&row.label);
                }
            }
        }
        log.tell_irregular_steps();
        let layout = log.reader.layout();
        seen[q..].iter_mut().zip(&layout.held).for_each(|(input, held)| input.0 = *held);
        let counts = [
            ("time", usize::from(model.time_column().is_some())),
            ("output", q),
            ("input", m),
            ("deviation", with_sd.len()),
        ];
        let roles = counts.into_iter().flat_map(|(role, count)| std::iter::repeat_n(role, count));
        let seen = std::iter::repeat_n((0, None), counts[0].1).chain(seen);
        let columns = layout.columns.into_iter().zip(roles).zip(seen).map(
            |(((name, source), role), (missing, range))| {
                let (least, most) = range.unzip();
                Column { name, role, source, missing, least, most }
            },
        );
        Ok(Self {
            name: log.reader.place().name().into(),
            format: layout.format,
            header_line: layout.header,
            rows,
            sorted: layout.sorted,
            time: times.map(|times| Times { spacing: steps.spacing(), ..times.0 }),
            columns: columns.collect(),
            skipped: layout
                .skipped
                .into_iter()
                .filter(|it| it.1 > 0)
                .map(|(kind, lines)| Skipped { kind, lines })
                .collect(),
        })
    }

    pub fn usual_step(&self) -> Option<f64> {
        Some(self.time.as_ref()?.spacing?.median)
    }
}

impl fmt::Display for Survey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = self.header_line.map(|line| format!("; the header is line {line}"));
        writeln!(f, "{}: {}{}", self.name, self.format, header.unwrap_or_default())?;
        writeln!(f, "rows: {}{}", self.rows, if self.sorted { ", sorted by time" } else { "" })?;
        let skipped =
            Vec::from_iter(self.skipped.iter().map(|it| format!("{} {}", it.lines, it.kind)));
        writeln!(
            f,
            "skipped lines: {}",
            if skipped.is_empty() { "none".into() } else { skipped.join(", ") }
        )?;
        if let Some(Times { first, last, span, spacing, repeated }) = &self.time {
            let [first, last] = [first, last].map(|label| label.escape_debug());
            writeln!(
                f,
                "time span: {first} to {last}, which is {} in the model's unit",
                brief(*span)
            )?;
            if let Some(Spacing { least, median, most }) = *spacing {
                let [least, median, most] = [least, median, most].map(brief);
                let range = if least == most {
                    String::new()
                } else {
                    format!(" (the median), from {least} to {most}")
                };
                writeln!(f, "spacing: {median}{range}")?;
            }
            if *repeated > 0 {
                writeln!(f, "rows with the time of the row before: {repeated}")?;
            }
        }
        for Column { name, role, source, missing, least, most } in &self.columns {
            write!(f, "{role} {name}: {source}")?;
            if *role != "time" {
                write!(
                    f,
                    "; {missing} missing{}",
                    if *role == "input" && *missing > 0 { " and held" } else { "" }
                )?;
            }
            if let Some((least, most)) = least.zip(*most) {
                write!(f, "; from {} to {}", brief(least), brief(most))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
