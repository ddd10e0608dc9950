//! `minvar run`.

use crate::args::{SolverArgs, WindowArgs, choice};
use crate::failure::{Failure, Result, tell, warn};
use crate::input::{LogReader, ReadArgs};
use crate::output::sink::{Sink, check_paths};
use crate::output::table::{EstimateColumns, Line};
use minvar::{Method, Model, Status};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// The log: CSV or .xlsx, or - for standard input
    data: PathBuf,
    /// Write the estimates here, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Add the covariance's upper triangle
    #[arg(long)]
    covariance: bool,
    /// Which estimator to run
    #[arg(long, default_value = "cmhe", value_parser = choice(Method::ALL, Method::name), help_heading = "Estimator")]
    estimator: Method,
    #[command(flatten)]
    window: WindowArgs,
    #[command(flatten)]
    solver: SolverArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn main(args: &Args) -> Result<()> {
    check_paths(&[&args.model, &args.data], &[args.output.as_deref()])?;
    let model = Model::from_file(&args.model)?;
    let options = args.solver.options(args.estimator)?.horizon(args.window.horizon).metric(args.window.metric);
    let mut estimator = options.build(&model)?;
    let (columns, names) = EstimateColumns::new(&model, args.covariance);
    let mut line = Line::header(&names)?;
    let mut log = LogReader::open(&args.data, &model, &args.read, &[])?;
    let mut sink = Sink::create(args.output.as_deref())?;
    line.send(&mut sink)?;
    let (mut constrained, mut fallback) = (0, 0);
    while log.advance()? {
        let (row, step) = (&log.row, estimator.steps());
        let estimate = (estimator.step_at(row.time.unwrap_or_default(), &row.y, &row.u))
            .map_err(|error| Failure::from(error).at(log.place()))?;
        let status = estimate.status();
        constrained += u64::from(status == Status::Constrained);
        fallback += u64::from(status == Status::Fallback);
        columns.write(&mut line, (step, &row.label), (estimate.mean().as_slice(), estimate.covariance().as_slice(), status));
        line.send(&mut sink)?;
        if log.is_live() {
            sink.flush()?;
        }
    }
    sink.finish()?;
    estimator.notice().into_iter().for_each(warn);
    tell(format!("{} rows, {constrained} constrained, {fallback} fallback", estimator.steps()));
    Ok(())
}
