//! Flags that several commands share.

use crate::failure::{Result, refuse};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use minvar::{Backend, Method, Metric, Options};
use std::str::FromStr;
use std::time::Duration;

/// Parses one of the library's named choices, and lists them in the help.
pub fn choice<T>(all: &[T], name: fn(&T) -> &'static str) -> impl TypedValueParser<Value = T> + use<T>
where
    T: FromStr<Err = minvar::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(all.iter().map(name)).try_map(|text| text.parse::<T>())
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Estimator")]
pub struct WindowArgs {
    /// The window holds this many measurements, and one more
    #[arg(long, default_value_t = 10, value_name = "N")]
    pub horizon: usize,
    /// What "nearest" means when an estimate is moved into the set
    #[arg(long, default_value = "euclidean", value_parser = choice(Metric::ALL, Metric::name))]
    pub metric: Metric,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Solver")]
pub struct SolverArgs {
    /// What solves the program
    #[arg(long, default_value = "native", value_parser = choice(Backend::ALL, Backend::name))]
    pub backend: Backend,
    /// Stop at an infeasible program, rather than fall back to a projection
    #[arg(long)]
    strict: bool,
    /// A general solver's tolerance
    #[arg(long, value_name = "EPS")]
    tolerance: Option<f64>,
    /// The most iterations of a general solver in one solve
    #[arg(long, value_name = "COUNT")]
    max_iterations: Option<u32>,
    /// The most time of a general solver in one solve
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
}

impl SolverArgs {
    pub fn options(&self, method: Method) -> Result<Options> {
        let mut options = Options::new(method).backend(self.backend.clone()).strict(self.strict);
        if let Some(tolerance) = self.tolerance {
            options = options.tolerance(tolerance);
        }
        if let Some(iterations) = self.max_iterations {
            options = options.max_iterations(iterations);
        }
        if let Some(seconds) = self.time_limit {
            let Ok(limit) = Duration::try_from_secs_f64(seconds) else {
                refuse!("--time-limit is {seconds}, but must be a positive number of seconds");
            };
            options = options.time_limit(limit);
        }
        Ok(options)
    }
}
