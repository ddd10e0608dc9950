//! An estimator as plain C.

use crate::Result;
use crate::batch::{Log, interruptible};
use crate::model::Model;
use crate::options::Options;
use minvar::ExportOptions;
use pyo3::prelude::*;
use std::path::PathBuf;

/// The names of the files that it wrote, and the warnings.
#[pyfunction]
pub fn export(
    py: Python<'_>,
    model: &Model,
    options: &Options,
    target: (PathBuf, String, String),
    log: Option<PyRef<'_, Log>>,
    rows: Option<usize>,
) -> Result<(Vec<String>, Vec<String>)> {
    let (folder, name, precision) = target;
    let form = ExportOptions::default().name(name).precision(precision.parse()?);
    let form = rows.into_iter().fold(form, ExportOptions::rows);
    let form = log.map(|log| log.0.clone()).into_iter().fold(form, ExportOptions::self_test);
    let (model, options) = (model.0.clone(), options.options.clone());
    let exported = interruptible(py, move |_| minvar::export(&model, &options, &form))??;
    exported.write(folder)?;
    Ok((exported.files.into_iter().map(|file| file.0).collect(), exported.warnings))
}
