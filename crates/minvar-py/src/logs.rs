//! A log's file, read by the command's own reader.

use crate::batch::interruptible;
use crate::model::Model;
use crate::spelling::for_files;
use crate::{MinvarError, Result, times};
use minvar_logs::{Columns, Error, Options, Reader, Source, Warning};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;

#[derive(Default)]
struct Whole {
    /// Row by row: y, u, the deviations, and the times.
    numbers: [Vec<f64>; 4],
    /// In nanoseconds since 1970, for the rows that have a date which NumPy can hold.
    dates: Vec<i64>,
    labels: Vec<String>,
}

fn columns(model: &minvar::Model) -> Columns {
    let timing = match (model.prior_date(), model.prior_time()) {
        (Some(date), _) => times::steps(model).prior_date(date),
        (None, Some(_)) => times::steps(model).prior_number(),
        (None, None) => times::steps(model),
    };
    let mut columns = Columns::new(model.output_names()).inputs(model.input_names()).timing(timing);
    for (output, sd) in model.output_names().iter().zip(model.output_sd()) {
        columns = sd.iter().fold(columns, |columns, sd| columns.output_sd(output, sd));
    }
    model.time_column().into_iter().fold(columns, Columns::time)
}

fn read(mut reader: Reader, stop: &AtomicBool) -> std::result::Result<Whole, Error> {
    let mut whole = Whole::default();
    while !stop.load(Ordering::Relaxed) && reader.advance()? {
        let (row, time) = (reader.row(), reader.row().time());
        let parts = [row.outputs(), row.inputs(), row.output_sd(), time.as_slice()];
        whole.numbers.iter_mut().zip(parts).for_each(|(all, part)| all.extend(part));
        whole.dates.extend(reader.instant().and_then(|instant| i64::try_from(instant).ok()));
        whole.labels.push(row.label().into());
    }
    Ok(whole)
}

type Read<'py> = (usize, [Bound<'py, PyArray1<f64>>; 4], Option<Bound<'py, PyAny>>, Vec<String>);

/// The rows, their numbers, their dates or labels if they have no plain times, and the warnings.
#[pyfunction]
pub fn read_log<'py>(
    py: Python<'py>,
    path: PathBuf,
    model: &Model,
    given: Vec<(String, String)>,
    uses_table: bool,
) -> Result<Read<'py>> {
    let (columns, own) = (columns(&model.0), if uses_table { model.0.log_settings() } else { &[] });
    let refusal = |error: Error| MinvarError::new_err(error.spelt(for_files));
    let options = Options::of_settings(&given, own, &columns).map_err(refusal)?;
    let options = if options.is_long() && !path.is_file() { options.sort(true) } else { options };
    let (sender, warnings) = mpsc::channel();
    let whole = interruptible(py, move |stop| {
        let warn = move |warning: Warning| _ = sender.send(warning.spelt(for_files));
        read(Reader::open(Source::file(path), &columns, &options, warn)?, &stop)
    })?;
    let warnings = Vec::from_iter(warnings.try_iter());
    // A warning may name the cause of an error.
    let Whole { numbers, dates, labels } = whole.map_err(|error| {
        let earlier =
            String::from_iter(warnings.iter().map(|warning| format!("\nwarning: {warning}")));
        MinvarError::new_err(error.spelt(for_files) + &earlier)
    })?;
    let rows = labels.len();
    let are_numbers =
        numbers[3].len() == rows && labels.iter().all(|label| label.parse::<f64>().is_ok());
    let index = match () {
        _ if dates.len() == rows => Some(dates.into_pyarray(py).into_any()),
        _ if are_numbers || model.0.time_column().is_none() => None,
        _ => Some(labels.into_pyobject(py)?),
    };
    Ok((rows, numbers.map(|part| part.into_pyarray(py)), index, warnings))
}
