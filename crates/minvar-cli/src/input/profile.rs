//! The inputs and the times of a log, to drive a simulation.

use super::{ReadArgs, clock, plain_source};
use crate::failure::{Result, refuse, warn};
use minvar::nalgebra::DMatrix;
use minvar::{Dynamics, Model};
use minvar_logs::{Columns, Onward, Reader};
use std::path::Path;

pub struct Profile {
    /// As rows × inputs.
    pub inputs: DMatrix<f64>,
    /// Each row's time. Empty unless the model takes its steps from them.
    pub times: Vec<f64>,
    /// Each row's time, as a cell that reads back with no flag. Empty if the log gives none.
    labels: Vec<String>,
    onward: Option<Onward>,
}

impl Profile {
    /// The log needs no outputs.
    pub fn read(path: &Path, model: &Model, args: &ReadArgs) -> Result<Self> {
        let (names, is_uneven) = (model.input_names(), model.dynamics() == Dynamics::Continuous);
        if names.is_empty() && !is_uneven {
            refuse!("--inputs-from needs a model with inputs, or with uneven times");
        }
        let mut columns = Columns::new([""; 0]).inputs(names);
        if let Some(time) = model.time_column() {
            columns = columns.time(time).timing(clock::timing(model));
        }
        let options = args.options(model, &columns)?;
        let mut reader = Reader::open(plain_source(path), &columns, &options, warn)?;
        let (mut inputs, mut times, mut labels) = (Vec::new(), Vec::new(), Vec::new());
        let mut rows = 0;
        while reader.advance()? {
            inputs.extend_from_slice(reader.row().inputs());
            times.extend(reader.row().time());
            labels.extend(reader.plain_label());
            rows += 1;
        }
        if rows == 0 {
            refuse!("the log has no rows of data ({})", reader.place());
        }
        let inputs = DMatrix::from_row_slice(rows, names.len(), &inputs);
        let mut steps = times.windows(2).rev().map(|pair| pair[1] - pair[0]);
        let step = match model.dynamics() {
            Dynamics::Sampled(dt) => Some(dt),
            _ => steps.find(|step| *step > 0.0),
        };
        let onward = step.and_then(|step| reader.plain_onward(step));
        // With a fixed step, the log's times are right only if they have that step, and start at the prior.
        let is_on_step = reader.irregular_steps() == 0
            && model.prior_time().is_none_or(|start| times.first() == Some(&start));
        if labels.len() < rows || !(is_uneven || is_on_step) {
            labels.clear();
        }
        times.retain(|_| is_uneven);
        Ok(Self { inputs, times, labels, onward })
    }

    /// The time cells of this many rows, if the log has them or can be continued.
    pub fn labels(&self, rows: usize) -> Option<impl Iterator<Item = String>> {
        let further = u32::try_from(rows.saturating_sub(self.labels.len())).ok()?;
        let cell = |k| self.onward.as_ref()?.cell(k);
        let is_whole = !self.labels.is_empty() && (further == 0 || cell(further).is_some());
        is_whole.then(|| self.labels.iter().cloned().chain((1..=further).map_while(cell)))
    }
}
