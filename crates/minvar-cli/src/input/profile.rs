//! The inputs of a log, to drive a simulation.

use super::{ReadArgs, clock, plain_source};
use crate::failure::{Result, refuse, warn};
use minvar::Model;
use minvar::nalgebra::DMatrix;
use minvar_logs::{Columns, Reader};
use std::path::Path;

/// As rows × inputs. The log needs no outputs.
pub fn read(path: &Path, model: &Model, args: &ReadArgs) -> Result<DMatrix<f64>> {
    let names = model.input_names();
    if names.is_empty() {
        refuse!("--inputs-from needs a model with inputs");
    }
    let mut columns = Columns::new([""; 0]).inputs(names);
    if let Some(time) = model.time_column() {
        columns = columns.time(time).timing(clock::timing(model));
    }
    let options = args.options(model, &columns)?;
    let (mut reader, mut inputs) =
        (Reader::open(plain_source(path), &columns, &options, warn)?, Vec::new());
    while reader.advance()? {
        inputs.extend_from_slice(reader.row().inputs());
    }
    Ok(DMatrix::from_row_slice(inputs.len() / names.len(), names.len(), &inputs))
}
