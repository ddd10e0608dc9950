//! What a model says of its logs, beyond the names of its signals.

use super::{Model, checked_names, invalid};
use crate::Error;

impl Model {
    /// Names the column of a log that has this output's standard deviation on each row. A reader
    /// passes those on by [`Log::with_output_sd`](crate::Log::with_output_sd) or
    /// [`set_output_sd`](crate::Estimator::set_output_sd).
    pub fn with_output_sd(
        mut self,
        output: &str,
        column: impl Into<String>,
    ) -> Result<Self, Error> {
        let Some(at) = self.outputs.iter().position(|name| name == output) else {
            return Err(invalid(
                "output_sd",
                format!("names {output:?}, but the outputs are {:?}", self.outputs),
            ));
        };
        let column = checked_names("output_sd", [column], 1, "output")?.pop();
        let mut signals = self.outputs.iter().chain(&self.time_column);
        if let Some(name) = signals.find(|name| column.as_ref() == Some(name)) {
            return Err(invalid(
                "output_sd",
                format!("names the column {name:?}, which holds readings or times"),
            ));
        }
        self.output_sd[at] = column;
        Ok(self)
    }

    /// For each output, the column of its deviations if it has one.
    pub fn output_sd(&self) -> &[Option<String>] {
        &self.output_sd
    }

    /// A model file's `[log]`: keys and values, as `minvar_logs::Options::set` takes them.
    pub fn log_settings(&self) -> &[(String, String)] {
        &self.log_settings
    }
}
