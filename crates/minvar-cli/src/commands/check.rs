//! `minvar check`.

use crate::args::StepArgs;
use crate::failure::Result;
use crate::output::sink::{Sink, check_paths};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar check model.toml --horizon 4
  minvar check model.toml --json")]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// The horizon that cmhe will use
    #[arg(long, default_value_t = 10, value_name = "N")]
    horizon: usize,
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
    let report = minvar::check(&args.step.load(&args.model, true)?, args.horizon)?;
    let text = if args.json {
        format!("{:#}\n", serde_json::json!(report))
    } else {
        format!("{report}\n")
    };
    Sink::put(args.output.as_deref(), text.as_bytes())
}
