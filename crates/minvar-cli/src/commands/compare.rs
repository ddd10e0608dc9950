//! `minvar compare`.

use crate::advice;
use crate::args::{RobustArgs, SolverArgs, StepArgs, TruthArgs, WindowArgs};
use crate::digits::brief;
use crate::failure::{Failure, Result, no_effect, refuse, tell};
use crate::input::whole::WholeLog;
use crate::input::{LogReader, ReadArgs};
use crate::output::plot::{Band, Plot};
use crate::output::progress;
use crate::output::row::Row;
use crate::output::sink::{Sink, check_paths};
use crate::simulation::{Planned, SimulationArgs};
use crate::unused::Chosen;
use minvar::internal::Setting;
use minvar::{Defaults, Method, Metric, Model, Options, Score, Simulation};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar compare model.toml --clip --paths 500 --steps 50 --horizon 4
  minvar compare model.toml --clip --start-inside --inputs-from log.csv
  minvar compare model.toml log.csv --truth power=Q1 --plot compare.svg
  minvar compare model.toml --estimator kf,cmhe,cmhe:covariance --json")]
pub struct Args {
    /// The model file
    model: PathBuf,
    /// A log with true states. Without one, paths are simulated
    #[arg(conflicts_with_all = ["paths", "steps", "seed", "initial", "uniform", "clip", "input", "start_inside", "inputs_from"])]
    data: Option<PathBuf>,
    /// Write the table here, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write JSON
    #[arg(long)]
    json: bool,
    /// Draw the log, or the first path, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    step: StepArgs,
    #[command(flatten)]
    truth: TruthArgs,
    /// The estimators, each as NAME or NAME:METRIC. Without the flag, saturating is run after these [default: kf,cmhe,cmhe:covariance,memhe,truncated]
    #[arg(
        long,
        alias = "estimators",
        value_delimiter = ',',
        value_name = "LIST",
        help_heading = "Estimator"
    )]
    estimator: Vec<String>,
    #[command(flatten)]
    window: WindowArgs,
    #[command(flatten)]
    robust: RobustArgs,
    #[command(flatten)]
    solver: SolverArgs,
    /// The number of paths. RAYON_NUM_THREADS limits the threads that run them
    #[arg(long, default_value_t = 200, value_name = "COUNT", help_heading = "Simulation")]
    paths: usize,
    #[command(flatten)]
    simulation: SimulationArgs,
    #[command(flatten)]
    read: ReadArgs,
}

/// What a model file needs to run an estimator as this comparison does.
fn choices(args: &Args, model: &Model, method: Method, metric: Option<Metric>) -> Defaults {
    let mut choices = model.defaults();
    choices.method = Some(method);
    choices.horizon =
        args.window.horizon.filter(|_| method.uses(Setting::Horizon)).or(choices.horizon);
    choices.metric =
        metric.or(args.window.metric).filter(|_| method.uses(Setting::Metric)).or(choices.metric);
    choices.gate = args.robust.gate.or(choices.gate);
    choices.soft = args.robust.soft.filter(|_| method.uses(Setting::Soft)).or(choices.soft);
    choices
}

fn estimators(args: &Args, model: &Model) -> Result<(Vec<String>, Vec<Options>, Vec<Defaults>)> {
    let defaults =
        ["kf", "cmhe", "cmhe:covariance", "memhe", "truncated", "saturating"].map(String::from);
    let (mut names, mut list, mut kinds) = (Vec::new(), Vec::new(), Vec::new());
    for name in if args.estimator.is_empty() { &defaults[..] } else { &args.estimator } {
        let (method, metric) = name.split_once(':').unzip();
        let method: Method = method.unwrap_or(name).parse()?;
        let metric: Option<Metric> = metric.map(str::parse).transpose()?;
        let robust = RobustArgs {
            soft: args.robust.soft.filter(|_| method.uses(Setting::Soft)),
            ..args.robust
        };
        let options = robust.apply(args.window.apply(args.solver.options(method)?));
        let options = metric.into_iter().fold(options, Options::metric);
        match options.build(model) {
            Err(error) if args.estimator.is_empty() && !list.is_empty() => {
                tell(format!("{name} is left out: {error}"))
            }
            built => {
                built?;
                names.push(name.clone());
                list.push(options);
                kinds.push((method, metric));
            }
        }
    }
    warn_of_unused_flags(args, model, &kinds);
    let choices = kinds.into_iter().map(|(method, metric)| choices(args, model, method, metric));
    Ok((names, list, choices.collect()))
}

/// `kinds` has each estimator that will run, with the metric that its name gives.
fn warn_of_unused_flags(args: &Args, model: &Model, kinds: &[(Method, Option<Metric>)]) {
    let chosen = Chosen::new(model, kinds.iter().map(|kind| kind.0).collect());
    let mut with_metric = kinds.iter().filter(|kind| kind.0.uses(Setting::Metric)).peekable();
    let overruled = with_metric.peek().is_some() && with_metric.all(|kind| kind.1.is_some());
    if args.window.metric.is_some() && overruled {
        no_effect("--metric", "as each estimator that has a metric names its own");
    }
    chosen.check_window(&WindowArgs {
        metric: args.window.metric.filter(|_| !overruled),
        ..args.window
    });
    chosen.check_solver(&args.solver, args.robust.soft.is_some());
    for (name, (method, metric)) in args.estimator.iter().zip(kinds) {
        if metric.is_some() {
            let flag = format!("the metric in --estimator {name}");
            Chosen::new(model, vec![*method]).check(flag, Setting::Metric);
        }
    }
    args.truth.warn_if_unused(args.data.is_none().then_some("without a log of true states"));
}

/// What the estimators are scored on.
struct Source {
    /// The log, or the first path.
    shown: WholeLog,
    /// Without a log, the simulation and its number of paths.
    simulated: Option<(Simulation, usize)>,
}

impl Source {
    fn open(args: &Args, model: &Model) -> Result<Self> {
        let Some(path) = &args.data else {
            let Planned { simulation, rows, .. } = args.simulation.plan(model, &args.read)?;
            let (log, truth) = simulation.path(model, rows, 0)?;
            return Ok(Self {
                shown: WholeLog::simulated(log, &truth),
                simulated: Some((simulation, args.paths)),
            });
        };
        let whole = WholeLog::read(LogReader::open(path, model, &args.read, Some(&args.truth))?)?;
        if whole.truth.iter().all(|value| value.is_nan()) {
            let state = &model.state_names()[0];
            refuse!(
                "{} has no true states; name a column true_{state}, or use --truth {state}=COLUMN",
                path.display()
            );
        }
        Ok(Self { shown: whole, simulated: None })
    }

    fn scores(&self, model: &Model, list: &[Options]) -> Result<Vec<Score>> {
        let whole = &self.shown;
        let Some((simulation, paths)) = &self.simulated else {
            return minvar::compare(model, list, &whole.log, &whole.truth.transpose())
                .map_err(|error| whole.locate(error));
        };
        let bar = progress(Some(*paths as u64), "paths");
        Ok(minvar::compare_simulated(model, list, simulation, whole.log.len(), *paths, || {
            bar.inc(1)
        })?)
    }
}

pub fn main(args: &Args) -> Result<()> {
    let log = args.data.as_deref().or(args.simulation.inputs_from.as_deref());
    let inputs: Vec<_> = [args.model.as_path()].into_iter().chain(log).collect();
    check_paths(&inputs, &[args.output.as_deref(), args.plot.as_deref()])?;
    let model = args
        .step
        .load(&args.model, |model| args.data.is_none() && args.simulation.needs_step(model))?;
    let (mut names, mut list, mut choices) = estimators(args, &model)?;
    // A path that cannot be written is refused before the work.
    args.plot.as_ref().map(|path| Plot::new(path, &model, Vec::new())).transpose()?;
    let source = Source::open(args, &model)?;
    let scores = loop {
        let (k, failure) = match source.scores(&model, &list) {
            Ok(scores) => break scores,
            Err(failure) => (
                list.chunks(1)
                    .position(|one| source.scores(&model, one).is_err_and(|own| own == failure)),
                failure,
            ),
        };
        match (k, failure) {
            (Some(k), Failure::Other(cause))
                if args.estimator.is_empty() && model.has_equations() && list.len() > 1 =>
            {
                tell(format!("{} is left out: {cause}", names.remove(k)));
                _ = (list.remove(k), choices.remove(k));
            }
            (Some(k), Failure::Other(cause)) => {
                return Err(Failure::Other(format!("{}: {cause}", names[k])));
            }
            (_, failure) => return Err(failure),
        }
    };
    if args.data.is_none() && !args.simulation.clip && !model.constraints().is_unconstrained() {
        tell(
            "the simulated truth is free to leave the set, which favours kf; --clip keeps it inside",
        );
    }
    let text = if args.json {
        let entries = names.iter().zip(&scores).map(|(name, score)| {
            let mut entry = serde_json::json!(score);
            entry["estimator"] = name.as_str().into();
            entry
        });
        format!("{:#}\n", serde_json::Value::from_iter(entries))
    } else {
        table(&names, &scores)
    };
    Sink::put(args.output.as_deref(), text.as_bytes())?;
    if let Some(score) = scores.first().filter(|_| !model.constraints().is_unconstrained()) {
        let place = if args.simulation.clip { "rests on" } else { "is on or beyond" };
        tell(format!(
            "the truth {place} a limit on {:.1}% of the rows",
            100.0 * score.truth_at_limit
        ));
    }
    advice::after_comparison(&names, &choices, &scores);

    let Some(path) = &args.plot else { return Ok(()) };
    let bands =
        choices.iter().map(|choice| Band::new(None, choice.method.unwrap_or_default(), true));
    let (bands, shown): (Vec<Band>, _) = (bands.collect::<Result<_>>()?, source.shown);
    let mut plot = Plot::new(
        path,
        &model,
        bands.iter().zip(&names).map(|(band, name)| band.key(name)).collect(),
    )?;
    for (k, (options, band)) in list.into_iter().zip(bands).enumerate() {
        let mut estimator = band.apply(options).build(&model)?;
        for (t, &x) in shown.axis.iter().enumerate() {
            plot.add_estimate(k, x, Row::of(estimator.step_row(&shown.log, t)?));
        }
    }
    shown
        .axis
        .iter()
        .zip(shown.truth.column_iter())
        .for_each(|(x, truth)| plot.add_truth(*x, truth.as_slice()));
    plot.x_label = shown.axis_label;
    plot.save()
}

fn table(names: &[String], scores: &[Score]) -> String {
    let width = names.iter().map(String::len).max().unwrap_or(0).max(9);
    let line = |name: &str, cells: [String; 7]| {
        format!("{name:width$}{}\n", cells.map(|cell| format!("{cell:>11}")).concat())
    };
    let mut text = line(
        "estimator",
        ["mse", "std.error", "outside", "worst", "nees", "coverage", "µs/step"].map(String::from),
    );
    for (name, score) in names.iter().zip(scores) {
        let percent = |share: f64| format!("{:.1}%", 100.0 * share);
        text += &line(
            name,
            [
                brief(score.mse),
                score.standard_error.map_or("-".into(), brief),
                percent(score.violation_rate),
                brief(score.worst_violation),
                brief(score.nees),
                percent(score.coverage),
                brief(1e6 * score.seconds_per_step),
            ],
        );
    }
    text
}
