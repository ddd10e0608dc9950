//! `minvar simulate`.

use crate::args::StepArgs;
use crate::failure::{Result, tell, warn};
use crate::input::ReadArgs;
use crate::output::progress;
use crate::output::sink::{Sink, check_paths};
use crate::output::table::Line;
use crate::simulation::{Planned, SimulationArgs};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar simulate model.toml --steps 500 --seed 7 --output log.csv
  minvar simulate model.toml --initial 0.5,0.05,0 --clip
  minvar simulate model.toml --clip --start-inside --inputs-from log.csv")]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// Write the log here, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    step: StepArgs,
    #[command(flatten)]
    simulation: SimulationArgs,
    #[command(flatten)]
    read: ReadArgs,
}

pub fn main(args: &Args) -> Result<()> {
    let profile = args.simulation.inputs_from.as_deref();
    let inputs = Vec::from_iter([args.model.as_path()].into_iter().chain(profile));
    check_paths(&inputs, &[args.output.as_deref()])?;
    let model = args.step.load(&args.model, |model| args.simulation.needs_step(model))?;
    let Planned { simulation, rows, profile } = args.simulation.plan(&model, &args.read)?;
    let profile = profile.filter(|_| !args.step.is_given());
    let mut labels = profile.as_ref().and_then(|profile| profile.labels(rows));
    let mut simulator = simulation.start(&model, 0)?;
    let truth: Vec<String> =
        model.state_names().iter().map(|state| format!("true_{state}")).collect();
    let first = [model.time_column().unwrap_or("step").to_owned()];
    // Each column of deviations has R's, so that the log can be estimated from.
    let (mut columns, mut deviations) = (Vec::new(), Vec::new());
    for (i, column) in model.output_sd().iter().enumerate() {
        if let Some(column) =
            column.as_ref().filter(|it| !columns.contains(*it) && !model.input_names().contains(it))
        {
            columns.push(column.clone());
            deviations.push(model.system().measurement_noise()[(i, i)].sqrt());
        }
    }
    let names = [&first, model.output_names(), model.input_names(), &columns, &truth].concat();
    let mut line = Line::header(&names, args.output.as_deref())?;
    if !model.log_settings().is_empty() {
        tell("the log is a plain table, whatever the model's [log] says; --no-log-table reads it");
    }
    let dates = crate::input::clock::Clock::new(&model)?;
    let mut sink = Sink::create(args.output.as_deref())?;
    line.send(&mut sink)?;
    let bar = (!sink.is_terminal()).then(|| progress(Some(rows as u64), "rows"));
    for step in 0..rows as u64 {
        simulator.advance()?;
        match (
            model.time_column(),
            labels.as_mut().map_or_else(|| dates.date(simulator.time()), Iterator::next),
        ) {
            (None, _) => line.count(step),
            (Some(_), Some(date)) => line.text(&date),
            (Some(_), None) => line.number(simulator.time()),
        }
        [simulator.output(), simulator.input(), &deviations, simulator.state()]
            .into_iter()
            .flatten()
            .for_each(|x| line.number(*x));
        line.send(&mut sink)?;
        bar.iter().filter(|_| step % 64 == 63).for_each(|bar| bar.inc(64));
    }
    drop(bar);
    simulator.extrapolations().iter().for_each(warn);
    sink.finish()
}
