//! `minvar export`.

use crate::args::{StepArgs, WindowArgs, choice};
use crate::failure::{Result, tell, warn};
use crate::input::whole::WholeLog;
use crate::input::{LogReader, ReadArgs};
use crate::unused::Chosen;
use minvar::{ExportOptions, Method, Options, Precision};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar export model.toml --output firmware
  minvar export model.toml --output firmware --name soc --precision single --self-test log.csv")]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// The folder for NAME.h and NAME.c
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// Names the files, and starts the names of the functions and types
    #[arg(long, default_value = "est")]
    name: String,
    /// The type of every number: float or double
    #[arg(long, default_value_t, value_parser = choice(Precision::ALL, Precision::name))]
    precision: Precision,
    /// Also write NAME_test.c, which replays this log and compares with minvar's estimates
    #[arg(long, value_name = "LOG")]
    self_test: Option<PathBuf>,
    /// The most rows that it holds [default: 500]
    #[arg(long, value_name = "COUNT", requires = "self_test")]
    rows: Option<usize>,
    #[command(flatten)]
    step: StepArgs,
    /// kf, saturating or cmhe [default: the model's own, as for run]
    #[arg(long, value_name = "NAME", help_heading = "Estimator", hide_possible_values = true,
          value_parser = choice(Method::ALL, Method::name))]
    estimator: Option<Method>,
    /// Treat a measurement as missing if it is outside the interval of this probability, such as 0.999
    #[arg(long, value_name = "P", help_heading = "Estimator")]
    gate: Option<f64>,
    /// The most times that the observation is linearised for one estimate [default: 20]
    #[arg(long, value_name = "COUNT", help_heading = "Estimator")]
    iterations: Option<u32>,
    #[command(flatten)]
    window: WindowArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn main(args: &Args) -> Result<()> {
    let model = args.step.load(&args.model, |_| false)?;
    let method = args.estimator.unwrap_or(model.method());
    let options =
        args.gate.into_iter().fold(args.window.apply(Options::new(method)), Options::gate);
    let options = args.iterations.into_iter().fold(options, Options::iterations);
    let mut form = ExportOptions::default().name(&args.name).precision(args.precision);
    form = args.rows.into_iter().fold(form, ExportOptions::rows);
    let exported = match &args.self_test {
        Some(path) => {
            let whole = WholeLog::read(LogReader::open(path, &model, &args.read, None)?)?;
            let exported = minvar::export(&model, &options, &form.self_test(whole.log.clone()));
            exported.map_err(|error| whole.locate(error))?
        }
        None => {
            args.read.warn_of_all();
            minvar::export(&model, &options, &form)?
        }
    };
    let chosen = Chosen::new(&model, vec![method]);
    chosen.check_window(&args.window);
    chosen.check_noise_bounds();
    exported.write(&args.output)?;
    exported.warnings.iter().for_each(warn);
    let test = args.output.join(format!("{}_test.c", args.name));
    if args.self_test.is_none() && test.exists() {
        warn(format!("{} is not of this export; --self-test writes it anew", test.display()));
    }
    let paths = exported.files.iter().map(|file| args.output.join(&file.0).display().to_string());
    tell(format!("wrote {}", Vec::from_iter(paths).join(", ")));
    let rows =
        args.self_test.as_ref().map(|_| format!("; the self-test has {} rows", exported.rows));
    tell(format!(
        "{method} in {} precision, with a state of {} bytes{}",
        args.precision,
        exported.state_bytes,
        rows.unwrap_or_default()
    ));
    Ok(())
}
