//! `minvar fit`.

use crate::failure::{Result, tell, warn};
use crate::input::whole::WholeLog;
use crate::input::{LogReader, ReadArgs};
use crate::output::brief;
use crate::output::sink::{Sink, check_paths};
use minvar::{FitOptions, ModelFile};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar fit model.toml log.csv --output tuned.toml
  minvar fit model.toml log.csv --scale")]
pub struct Args {
    /// The model file, whose Q and R are the first guess
    model: PathBuf,
    /// The log: CSV or .xlsx, or - for standard input
    data: PathBuf,
    /// Write the fitted model here, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Fit one factor for Q and one for R, not each variance
    #[arg(long)]
    scale: bool,
    /// Leave out measurements outside the interval of this probability, such as 0.999
    #[arg(long, value_name = "P")]
    gate: Option<f64>,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn main(args: &Args) -> Result<()> {
    check_paths(&[&args.model, &args.data], &[args.output.as_deref()])?;
    let file = ModelFile::open(&args.model)?;
    let model = file.model();
    let whole = WholeLog::read(LogReader::open(&args.data, model, &args.read, None)?)?;
    let options =
        args.gate.into_iter().fold(FitOptions::default().scales(args.scale), FitOptions::gate);
    let fit = minvar::fit(model, &whole.log, options).map_err(|error| whole.locate(error))?;
    Sink::put(args.output.as_deref(), file.rewrite(&fit.model).as_bytes())?;

    tell(format!(
        "log-likelihood: {:.3}, from {:.3}",
        fit.log_likelihood, fit.initial_log_likelihood
    ));
    let (q, r) = (
        fit.model.system().process_noise().diagonal(),
        fit.model.system().measurement_noise().diagonal(),
    );
    let names = (model.state_names().iter().map(|name| ("Q", name)))
        .chain(model.output_names().iter().map(|name| ("R", name)));
    for (((matrix, name), variance), error) in
        names.zip(q.iter().chain(&r)).zip(&fit.relative_errors)
    {
        let remark = match *error {
            0.0 => "(kept)".into(),
            error if error < 1.0 => format!("± {:.0}%", 100.0 * error),
            _ => "(the log says little about this one)".into(),
        };
        tell(format!("{matrix} of {name}: {} {remark}", brief(*variance)));
    }
    if fit.gated > 0 {
        tell(format!("{} measurements were gated", fit.gated));
    }
    if !fit.converged {
        warn(
            "the fit has not converged: the search did not end at a maximum; try --scale, a better guess, or a longer log",
        );
    }
    Ok(())
}
