//! Flags that several commands share. One that was not given is `None`, and its default is then
//! the library's.

use crate::failure::{Result, no_effect, refuse};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use minvar::{Backend, Dynamics, Method, Metric, Model, Options};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

/// Parses one of the library's named choices, and lists them in the help.
pub fn choice<T>(
    all: &[T],
    name: fn(&T) -> &'static str,
) -> impl TypedValueParser<Value = T> + use<T>
where
    T: FromStr<Err = minvar::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(all.iter().map(name)).try_map(|text| text.parse::<T>())
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Estimator")]
pub struct WindowArgs {
    /// The window holds this many measurements, and one more [default: 10]
    #[arg(long, value_name = "N")]
    pub horizon: Option<usize>,
    /// What "nearest" means when an estimate is moved into the set [default: euclidean]
    #[arg(long, value_parser = choice(Metric::ALL, Metric::name))]
    pub metric: Option<Metric>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Solver")]
pub struct SolverArgs {
    /// What solves the program [default: native]
    #[arg(long, value_parser = choice(Backend::ALL, Backend::name))]
    pub backend: Option<Backend>,
    /// Stop at an infeasible program, rather than fall back to a projection
    #[arg(long)]
    pub strict: bool,
    /// A general solver's tolerance
    #[arg(long, value_name = "EPS")]
    tolerance: Option<f64>,
    /// The most iterations in one solve. Native memhe and smooth then give the status limited
    #[arg(long, value_name = "COUNT")]
    max_iterations: Option<u32>,
    /// The most time in one solve, likewise
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
    /// The most times that equations are linearised for one estimate. 1 is the real-time iteration
    #[arg(long, value_name = "COUNT")]
    pub iterations: Option<u32>,
}

impl SolverArgs {
    pub fn backend(&self) -> Backend {
        self.backend.clone().unwrap_or_default()
    }

    /// The flags for a solver that were given.
    pub fn tuning(&self) -> impl Iterator<Item = &'static str> {
        let flags = [
            self.tolerance.map(|_| "--tolerance"),
            self.max_iterations.map(|_| "--max-iterations"),
            self.time_limit.map(|_| "--time-limit"),
        ];
        flags.into_iter().flatten()
    }

    pub fn options(&self, method: Method) -> Result<Options> {
        let mut options = Options::new(method).backend(self.backend()).strict(self.strict);
        options = self.iterations.into_iter().fold(options, Options::iterations);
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

impl WindowArgs {
    pub fn apply(&self, options: Options) -> Options {
        let options = self.horizon.into_iter().fold(options, Options::horizon);
        self.metric.into_iter().fold(options, Options::metric)
    }
}

/// The inputs and outputs of `run` and `smooth`.
#[derive(Debug, Args)]
pub struct Files {
    /// The model file
    pub model: PathBuf,
    /// The log: text, JSON Lines, a workbook or Parquet, with or without gzip; or - for standard input
    pub data: PathBuf,
    /// Write the estimates here, not to standard output: CSV, or Parquet for a name in .parquet
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Add the covariance's upper triangle
    #[arg(long)]
    pub covariance: bool,
    /// Add each state's interval of this probability, such as 0.95, within its bounds
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    pub interval: Option<f64>,
    /// Draw the estimates as .svg or .png
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    pub truth: TruthArgs,
}

impl Files {
    /// The columns of true values, which are read only for a plot.
    pub fn plotted_truth(&self) -> Option<&TruthArgs> {
        self.truth.warn_if_unused(self.plot.is_none().then_some("without --plot"));
        self.plot.as_ref().map(|_| &self.truth)
    }
}

#[derive(Debug, Default, Args)]
pub struct TruthArgs {
    /// The log's column with a state's true values (repeatable) [default: true_STATE]
    #[arg(long, value_name = "STATE=COLUMN", value_parser = pair)]
    pub truth: Vec<(String, String)>,
}

impl TruthArgs {
    /// `unread` says why no true values will be read, if that is so.
    pub fn warn_if_unused(&self, unread: Option<&str>) {
        if let Some(why) = unread.filter(|_| !self.truth.is_empty()) {
            return no_effect("--truth", why);
        }
        for (k, (state, column)) in self.truth.iter().enumerate() {
            if let Some((_, first)) = self.truth[..k].iter().find(|earlier| earlier.0 == *state) {
                no_effect(format!("--truth {state}={column}"), format!("after {state}={first}"));
            }
        }
    }
}

pub fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (name, column) = text.rsplit_once('=').ok_or("write a name, then =, then the column")?;
    Ok((name.into(), column.into()))
}

#[derive(Debug, Clone, Copy, Args)]
#[command(next_help_heading = "Estimator")]
pub struct RobustArgs {
    /// Treat a measurement as missing if it is outside the interval of this probability, such as 0.999
    #[arg(long, value_name = "P")]
    pub gate: Option<f64>,
    /// For memhe and smooth: breaking a constraint by s is allowed, and costs PENALTY · s²
    #[arg(long, value_name = "PENALTY")]
    pub soft: Option<f64>,
}

impl RobustArgs {
    pub fn apply(&self, options: Options) -> Options {
        let options = self.gate.into_iter().fold(options, Options::gate);
        self.soft.into_iter().fold(options, Options::soft)
    }
}

#[derive(Debug, Args)]
pub struct StepArgs {
    /// The step of a continuous model, in place of its own
    #[arg(long, value_name = "STEP")]
    dt: Option<f64>,
}

impl StepArgs {
    pub fn is_given(&self) -> bool {
        self.dt.is_some()
    }

    pub fn load(&self, path: &Path, needs_step: impl Fn(&Model) -> bool) -> Result<Model> {
        let model = Model::from_file(path)?;
        match (self.dt, model.dynamics()) {
            (None, Dynamics::Continuous) if needs_step(&model) => {
                refuse!("this continuous model has no fixed step; give a typical one with --dt")
            }
            (None, _) => Ok(model),
            (Some(_), Dynamics::Discrete) => {
                refuse!("--dt needs a model with dynamics = \"continuous\"")
            }
            (Some(dt), _) => Ok(model.with_dynamics(Dynamics::Sampled(dt))?),
        }
    }
}
