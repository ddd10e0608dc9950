//! `minvar check`.

use crate::args::StepArgs;
use crate::failure::Result;
use crate::output::sink::{Sink, check_paths};
use minvar::internal::DEFAULT_HORIZON;
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar check model.toml --horizon 4
  minvar check model.toml --json")]
pub struct Args {
    /// The model file
    model: PathBuf,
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
}

pub fn main(args: &Args) -> Result<()> {
    check_paths(&[&args.model], &[args.output.as_deref()])?;
    let model = args.step.load(&args.model, |model| !model.has_equations())?;
    if args.horizon.is_some() && model.has_equations() {
        crate::unused::no_effect("--horizon", "as the theorems are for matrices");
    }
    let horizon = args.horizon.or(model.defaults().horizon).unwrap_or(DEFAULT_HORIZON);
    let report = minvar::check(&model, horizon)?;
    let text = if args.json {
        format!("{:#}\n", serde_json::json!(report))
    } else {
        format!("{report}\n")
    };
    Sink::put(args.output.as_deref(), text.as_bytes())
}
