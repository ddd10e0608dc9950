//! `minvar check`.

use crate::args::StepArgs;
use crate::failure::{Result, no_effect};
use crate::input::survey::Survey;
use crate::input::{LogReader, ReadArgs};
use crate::output::sink::{Sink, check_paths};
use minvar::internal::DEFAULT_HORIZON;
use minvar::{Dynamics, Model};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar check model.toml --horizon 4
  minvar check model.toml log.csv --long tag,value
  minvar check model.toml --json")]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// A log, to show how it is read. Nothing is estimated
    data: Option<PathBuf>,
    /// The horizon that cmhe will use, in place of the model's own [default: 10]
    #[arg(long, value_name = "N")]
    horizon: Option<usize>,
    /// Write JSON
    #[arg(long)]
    json: bool,
    /// Write the report here, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    step: StepArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn main(args: &Args) -> Result<()> {
    let inputs = Vec::from_iter([args.model.as_path()].into_iter().chain(args.data.as_deref()));
    check_paths(&inputs, &[args.output.as_deref()])?;
    let survey = args.data.as_ref().map(|data| {
        let model = Model::from_file(&args.model)?;
        Survey::of(LogReader::open(data, &model, &args.read, None)?, &model)
    });
    let survey = survey.transpose()?;
    if survey.is_none() {
        args.read.warn_of_all();
    }
    let mut model =
        args.step.load(&args.model, |model| !model.has_equations() && survey.is_none())?;
    if model.dynamics() == Dynamics::Continuous && !model.has_equations() {
        model = model.with_dynamics(Dynamics::Sampled(
            survey.as_ref().and_then(Survey::usual_step).unwrap_or(1.0),
        ))?;
    }
    if args.horizon.is_some() && model.has_equations() {
        no_effect("--horizon", "as the theorems are for matrices");
    }
    let horizon = args.horizon.or(model.defaults().horizon).unwrap_or(DEFAULT_HORIZON);
    let report = minvar::check(&model, horizon)?;
    let text = if args.json {
        let mut entries = serde_json::json!(report);
        survey.into_iter().for_each(|survey| entries["log"] = serde_json::json!(survey));
        format!("{entries:#}\n")
    } else {
        format!("{report}\n{}", survey.map(|survey| format!("\n{survey}")).unwrap_or_default())
    };
    Sink::put(args.output.as_deref(), text.as_bytes())
}
