//! `minvar run`.

use crate::args::{Files, RobustArgs, SolverArgs, WindowArgs, choice};
use crate::failure::{Failure, Result, warn};
use crate::input::{LogReader, ReadArgs};
use crate::output::plot::Plot;
use crate::output::progress;
use crate::output::sink::{Sink, check_paths};
use crate::output::table::{EstimateColumns, Line};
use crate::resume::Checkpoint;
use crate::summary::Summary;
use minvar::{Estimate, Estimator, Method, Model};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar run model.toml log.csv --output estimates.csv --plot estimates.svg
  minvar run model.toml log.csv --estimator memhe --horizon 20 --gate 0.999
  tail -n +1 -f log.csv | minvar run model.toml - --checkpoint state.bin -o estimates.csv")]
pub struct Args {
    #[command(flatten)]
    files: Files,
    /// Add each output's innovation and its standard deviation
    #[arg(long)]
    innovations: bool,
    /// Which estimator to run
    #[arg(long, default_value = "cmhe", value_parser = choice(Method::ALL, Method::name), help_heading = "Estimator")]
    estimator: Method,
    #[command(flatten)]
    window: WindowArgs,
    #[command(flatten)]
    robust: RobustArgs,
    #[command(flatten)]
    solver: SolverArgs,
    /// Save the estimator here as it runs, and resume from here if the file exists
    #[arg(long, value_name = "FILE", help_heading = "Restart")]
    checkpoint: Option<PathBuf>,
    /// Rows between checkpoints [default: 10000 from a file, 1 from a pipe]
    #[arg(long, value_name = "ROWS", requires = "checkpoint", help_heading = "Restart")]
    checkpoint_every: Option<std::num::NonZeroU64>,
    /// The log holds only the rows after the checkpoint, and does not repeat the earlier ones
    #[arg(long, requires = "checkpoint", help_heading = "Restart")]
    new_rows: bool,
    #[command(flatten)]
    read: ReadArgs,
}

struct Run<'a> {
    args: &'a Args,
    estimator: Box<dyn Estimator>,
    log: LogReader,
    columns: EstimateColumns,
    line: Line,
    sink: Sink,
    summary: Summary,
    plot: Option<Plot>,
    checkpoint: Option<Checkpoint>,
}

pub fn main(args: &Args) -> Result<()> {
    let files = &args.files;
    let outputs = [files.output.as_deref(), files.plot.as_deref(), args.checkpoint.as_deref()];
    check_paths(&[&files.model, &files.data], &outputs)?;
    let model = Model::from_file(&files.model)?;
    let options = args.robust.apply(args.window.apply(args.solver.options(args.estimator)?));
    let mut estimator =
        options.innovations(true).cold_start(args.checkpoint.is_some()).build(&model)?;
    crate::args::warn_of_unused_noise_bounds(&model, args.estimator);
    let plot = files
        .plot
        .as_ref()
        .map(|path| Plot::new(path, &model, &[args.estimator.name()]))
        .transpose()?;

    let (columns, mut names) = EstimateColumns::new(&model, files.covariance);
    for output in model.output_names().iter().filter(|_| args.innovations) {
        names.extend([format!("{output}_innovation"), format!("{output}_innovation_sd")]);
    }
    names.extend(args.robust.gate.map(|_| "gated".into()));
    let mut line = Line::header(&names)?;
    let checkpoint =
        args.checkpoint.as_ref().map(|path| Checkpoint::open(path, &mut *estimator, &names));
    let mut checkpoint = checkpoint.transpose()?;
    let mut log = LogReader::open(
        &files.data,
        &model,
        &args.read,
        files.plot.as_ref().map(|_| &files.truth),
    )?;
    if args.estimator == Method::Cfie && checkpoint.is_none() {
        log.limit_rows(minvar::Options::MAX_HISTORY, "cfie")?;
    }
    let more = match &mut checkpoint {
        Some(checkpoint) => checkpoint.catch_up(&mut log, args.new_rows)?,
        None => log.advance()?,
    };
    let (mut sink, needs_header) = match &checkpoint {
        Some(checkpoint) => checkpoint.sink(files.output.as_deref())?,
        None => (Sink::create(files.output.as_deref())?, true),
    };
    if needs_header {
        line.send(&mut sink)?
    } else {
        line = Line::default()
    }
    Run { args, estimator, log, columns, line, sink, summary: Summary::new(), plot, checkpoint }
        .finish(more, &model)
}

impl Run<'_> {
    fn finish(mut self, more: bool, model: &Model) -> Result<()> {
        let result = if more { self.rows(model) } else { Ok(()) };
        // After a failed write, the estimator is ahead of the output and must not be saved.
        if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| !self.sink.has_failed()) {
            checkpoint.save(&*self.estimator, &mut self.sink)?;
        }
        result?;
        self.sink.finish()?;
        self.summary.tell(model, self.args.estimator.name());
        self.log.tell_irregular_steps();
        self.estimator.notice().into_iter().for_each(warn);
        self.plot.map_or(Ok(()), |mut plot| {
            plot.x_label = self.log.axis_label();
            plot.save()
        })
    }

    /// Takes the reader's row, and all that follow.
    fn rows(&mut self, model: &Model) -> Result<()> {
        let live = self.log.is_live();
        let every =
            self.args.checkpoint_every.map_or(if live { 1 } else { 10_000 }, |rows| rows.get());
        if let Some(partial) = self.sink.partial().filter(|_| live) {
            warn(format!(
                "the output file exists, so rows go to {} until the input ends",
                partial.display()
            ));
        }
        let bar = (!live && !self.sink.is_terminal()).then(|| progress(None, "rows"));
        loop {
            // A last line without its end may be half written. It is estimated, but the
            // checkpoint stays before it, so that the next run takes it again.
            if !live
                && self.log.is_unterminated()
                && let Some(checkpoint) = &mut self.checkpoint
            {
                checkpoint.save(&*self.estimator, &mut self.sink)?;
                checkpoint.close();
            }
            let (row, step) = (&self.log.row, self.estimator.steps());
            let estimate = (self.estimator.step_at(row.time.unwrap_or_default(), &row.y, &row.u))
                .map_err(|error| Failure::from(error).at(self.log.place()))?;
            let (mean, covariance) = (estimate.mean().as_slice(), estimate.covariance().as_slice());
            self.columns.write(
                &mut self.line,
                (step, &row.label),
                (mean, covariance, estimate.status()),
            );
            write_sensors(&mut self.line, self.args, model, estimate);
            self.line.send(&mut self.sink)?;
            self.summary.add(estimate.status(), estimate.innovations());
            if let Some(plot) = &mut self.plot {
                let x = self.log.axis(step);
                plot.add_estimate(0, x, mean, covariance);
                plot.add_truth(x, &row.truth);
            }
            if live {
                self.sink.flush()?;
            }
            if let Some(checkpoint) = &mut self.checkpoint
                && checkpoint.note(&self.log) >= every
            {
                checkpoint.save(&*self.estimator, &mut self.sink)?;
            }
            if let Some(bar) = bar.as_ref().filter(|_| step % 64 == 63) {
                bar.inc(64);
            }
            if !self.log.advance()? {
                return Ok(());
            }
        }
    }
}

fn write_sensors(line: &mut Line, args: &Args, model: &Model, estimate: &Estimate) {
    for innovation in estimate.innovations().iter().filter(|_| args.innovations) {
        line.number(innovation.value.unwrap_or(f64::NAN));
        line.number(innovation.variance.sqrt());
    }
    if args.robust.gate.is_some() {
        let sensors = model.output_names().iter().zip(estimate.innovations());
        line.text(
            &sensors
                .filter(|sensor| sensor.1.gated)
                .map(|sensor| sensor.0.as_str())
                .collect::<Vec<_>>()
                .join("|"),
        );
    }
}
