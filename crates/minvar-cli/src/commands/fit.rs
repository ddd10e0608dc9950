//! `minvar fit`.

use crate::digits::brief;
use crate::failure::{Result, tell, warn};
use crate::input::whole::WholeLog;
use crate::input::{LogReader, ReadArgs};
use crate::output::sink::{Sink, check_paths};
use minvar::{Error, Fit, FitOptions, ModelFile};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar fit model.toml log.csv --output tuned.toml
  minvar fit model.toml log.csv --scale
  minvar fit model.toml monday.csv tuesday.csv")]
pub struct Args {
    /// The model file, whose Q, R and parameters with fit = true are the first guess
    model: PathBuf,
    /// The log: CSV or .xlsx, or - for standard input
    data: PathBuf,
    /// Further logs of the same plant. Each starts from the prior
    more: Vec<PathBuf>,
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
    let paths = Vec::from_iter(
        [&args.model, &args.data].into_iter().chain(&args.more).map(PathBuf::as_path),
    );
    check_paths(&paths, &[args.output.as_deref()])?;
    let file = ModelFile::open(&args.model)?;
    let model = file.model();
    let wholes = paths[1..]
        .iter()
        .map(|path| WholeLog::read(LogReader::open(path, model, &args.read, None)?));
    let wholes = wholes.collect::<Result<Vec<_>>>()?;
    let options =
        args.gate.into_iter().fold(FitOptions::default().scales(args.scale), FitOptions::gate);
    let logs = Vec::from_iter(wholes.iter().map(|whole| whole.log.clone()));
    let fit = minvar::fit_many(model, &logs, options).map_err(|error| match error {
        Error::Log { log, cause } => wholes[log].locate(*cause),
        _ => error.into(),
    })?;
    Sink::put(args.output.as_deref(), file.rewrite(&fit.model).as_bytes())?;

    tell(format!(
        "log-likelihood: {:.3}, from {:.3}",
        fit.log_likelihood, fit.initial_log_likelihood
    ));
    tell_parameters(&fit);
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

fn tell_parameters(fit: &Fit) {
    for (parameter, error) in
        fit.model.parameters().iter().zip(&fit.parameter_errors).filter(|pair| pair.0.fit)
    {
        let error = if error.is_finite() {
            format!("± {}", brief(*error))
        } else {
            "(the log does not determine this one)".into()
        };
        let bound = if [parameter.lower, parameter.upper].contains(&parameter.value) {
            ", at its bound"
        } else {
            ""
        };
        let value: f64 = format!("{:.4e}", parameter.value).parse().unwrap_or(parameter.value);
        let value = if value.abs() < 1e5 { format!("{value:?}") } else { format!("{value:e}") };
        tell(format!("{}: {value} {error}{bound}", parameter.name));
    }
    for group in &fit.inseparable {
        warn(match group.as_slice() {
            [name] => {
                format!("the data say nothing of {name}; remove its fit = true, or measure more")
            }
            _ => format!(
                "the data cannot tell {} apart; remove fit = true from one of them, or measure more",
                group.join(", ")
            ),
        });
    }
}
