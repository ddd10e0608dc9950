//! `minvar run`.

use crate::advice;
use crate::args::{Files, RobustArgs, SolverArgs, WindowArgs, choice};
use crate::failure::{Failure, Result, no_effect, refuse, tell, warn};
use crate::input::{self, Feed, LogReader, ReadArgs};
use crate::output::place::Place;
use crate::output::plot::{Band, Plot};
use crate::output::progress;
use crate::output::report::Report;
use crate::output::row::Row;
use crate::output::sink::{Sink, check_paths};
use crate::output::table::{EstimateColumns, Line, SensorColumns};
use crate::resume::Checkpoint;
use crate::signals::Stop;
use crate::summary::Summary;
use crate::unused::Chosen;
use minvar::internal::admit_forecast;
use minvar::{Dynamics, Error, Estimator, Method, Model, Options};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// Rows that were taken from a pipe cannot be read again, so after a signal they get this long.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar run model.toml log.csv --output estimates.csv --plot estimates.svg
  minvar run model.toml log.csv --estimator memhe --horizon 20 --gate 0.999
  minvar run model.toml log.csv --interval 0.95 --forecast 20
  minvar run model.toml log.csv --estimator memhe --lag 5
  minvar run model.toml historian.csv.gz --long tag,value --time-unit ms
  tail -n +1 -f log.csv | minvar run model.toml - --checkpoint state.bin -o estimates.csv")]
pub struct Args {
    #[command(flatten)]
    files: Files,
    /// Add each output's innovation and its standard deviation
    #[arg(long)]
    innovations: bool,
    /// Add this many rows after the last, with its input held
    #[arg(long, value_name = "K", value_parser = count, allow_negative_numbers = true)]
    forecast: Option<u32>,
    /// Report each row once this many further rows have come, smoothed with them [default: 0]
    #[arg(long, value_name = "L", value_parser = rows, allow_negative_numbers = true)]
    lag: Option<u32>,
    /// Put a row in its place if it is up to this much older than the newest, in the model's time
    #[arg(long, value_name = "SPAN", allow_negative_numbers = true)]
    late: Option<f64>,
    /// Which estimator to run. This and the next four win over the model file's own. For a model with equations the default is saturating [default: cmhe]
    #[arg(long, value_parser = choice(Method::ALL, Method::name), help_heading = "Estimator")]
    estimator: Option<Method>,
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

fn count(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "write a whole number of rows, from 0 to a million")
}

fn rows(text: &str) -> Result<u32, &'static str> {
    text.parse().map_err(|_| "write a whole number of rows, such as 10")
}

struct Run<'a> {
    args: &'a Args,
    model: &'a Model,
    method: Method,
    estimator: Box<dyn Estimator>,
    log: LogReader,
    report: Report<'a>,
    checkpoint: Option<Checkpoint>,
    stop: Stop,
}

pub fn main(args: &Args) -> Result<()> {
    let files = &args.files;
    let outputs = [files.output.as_deref(), files.plot.as_deref(), args.checkpoint.as_deref()];
    check_paths(&[&files.model, &files.data], &outputs)?;
    let model = Model::from_file(&files.model)?;
    let method = args.estimator.unwrap_or(model.method());
    let band = Band::new(files.interval, method, files.plot.is_some())?;
    admit_forecast(&model, args.forecast.unwrap_or(0) as usize, 1)?;
    let options = band.apply(args.robust.apply(args.window.apply(args.solver.options(method)?)));
    let (lag, reading) =
        (args.lag.unwrap_or(0), args.read.options(&model, &input::columns(&model)?)?);
    let options = args.late.into_iter().fold(options, Options::late);
    let mut estimator = options
        .lag(lag as usize)
        .untidy(reading.holds_inputs(), reading.is_long())
        .innovations(true)
        .cold_start(args.checkpoint.is_some())
        .build(&model)?;
    let chosen = Chosen::new(&model, vec![method]);
    chosen.check_window(&args.window);
    let chosen = chosen.lagging(lag > 0);
    chosen.check_solver(&args.solver, args.robust.soft.is_some());
    chosen.check_noise_bounds();
    let name = if lag > 0 { format!("{method} with lag {lag}") } else { method.to_string() };
    let plot = files
        .plot
        .as_ref()
        .map(|path| Plot::new(path, &model, vec![band.key(&name)]))
        .transpose()?;

    let gated = args.robust.gate.or(model.defaults().gate).is_some();
    let sensors =
        SensorColumns { outputs: model.output_names(), innovations: args.innovations, gated };
    let (columns, mut names) = EstimateColumns::new(&model, files, sensors.names());
    let line = Line::header(&names, files.output.as_deref())?;
    if line.is_parquet() && args.checkpoint.is_some() {
        refuse!("--checkpoint needs an output that can be added to, and Parquet cannot; write CSV");
    }
    // A resumed output must go on with the same intervals.
    names.extend(files.interval.map(|probability| format!(" with --interval {probability}")));
    let stop = Stop::on_signal()?;
    let checkpoint = (args.checkpoint.as_ref())
        .map(|path| Checkpoint::open(path, &outputs[..2], &mut *estimator, &names))
        .transpose()?;
    if args.new_rows && !checkpoint.as_ref().is_some_and(Checkpoint::is_resumed) {
        no_effect("--new-rows", "as there is no checkpoint yet; this run starts from the prior");
    }
    let feed = Feed {
        whole_lines: checkpoint.is_some(),
        source: is_stream(&files.data).then(|| stop.pipe(&files.data)).transpose()?,
    };
    let log =
        LogReader::open_fed(&files.data, &model, reading, args.late, files.plotted_truth(), feed)?;
    if method == Method::Cfie && checkpoint.is_none() {
        log.limit_rows(Options::MAX_HISTORY, "cfie")?;
    }
    let waiting = checkpoint.as_ref().map(Checkpoint::waiting).unwrap_or_default();
    let (model, summary) = (&model, Summary::new());
    let report = Report { columns, sensors, line, summary, plot, lag: lag.into(), waiting };
    Run { args, model, method, estimator, log, report, checkpoint, stop }.complete()
}

fn is_stream(data: &Path) -> bool {
    data == Path::new("-") || (data.exists() && !data.is_file() && !data.is_dir())
}

/// Whether the log has an end of its own, unlike a pipe, which a signal may end.
fn is_file(data: &Path) -> bool {
    if data != Path::new("-") {
        return data.is_file() || data.is_dir();
    }
    let about = same_file::Handle::stdin().and_then(|handle| handle.as_file().metadata());
    about.is_ok_and(|about| about.is_file())
}

impl Run<'_> {
    fn complete(mut self) -> Result<()> {
        let first = match &mut self.checkpoint {
            Some(checkpoint) => checkpoint.catch_up(&mut self.log, self.args.new_rows, &self.stop),
            None => self.log.advance(),
        };
        let more = match first.inspect_err(|_| self.tell_held_back()) {
            Err(Failure::Signal(_)) => return self.end_before_any_row(),
            more => more?,
        };
        if !more && !self.checkpoint.as_ref().is_some_and(Checkpoint::is_resumed) {
            self.tell_held_back();
            if !self.stop.is_asked() && self.log.held_back().is_none() {
                refuse!("the log has no rows of data ({})", self.log.place());
            }
            return self.end_before_any_row();
        }
        let mut sink = self.open_output()?;
        let result = if more { self.rows(&mut sink) } else { Ok(true) };
        // After a failed write, the estimator is ahead of the output and must not be saved.
        if let Some(checkpoint) = self.checkpoint.as_mut().filter(|_| !sink.has_failed()) {
            checkpoint.save(&*self.estimator, &self.report.waiting, &mut sink)?;
        }
        // These and the forecast come after the checkpoint's mark, so a later run drops them.
        let last_rows = if sink.has_failed() { Ok(()) } else { self.last_rows(&mut sink) };
        let (ended, from_file) = (result?, is_file(&self.args.files.data));
        last_rows?;
        // Standard input ends at a signal, even if it is a file.
        let cut_short = from_file && (!ended || (self.log.is_live() && self.stop.is_asked()));
        if !ended && !from_file {
            warn(format!("rows that had come were not estimated, from {}", self.log.place()));
        }
        self.tell_held_back();
        if cut_short {
            tell(format!("interrupted at {}", self.log.place()));
            sink.flush()?;
            drop(sink);
        } else {
            self.forecast(&mut sink)?;
            sink.finish()?;
        }
        self.report.summary.tell(self.model, self.method.name());
        if self.args.estimator.or(self.model.defaults().method).is_none()
            && !self.model.has_equations()
        {
            advice::after_default_run(&self.report.summary);
        }
        self.log.tell_irregular_steps();
        self.estimator.notice().into_iter().for_each(warn);
        self.estimator.extrapolations().iter().for_each(warn);
        self.draw(more && !cut_short)?;
        if cut_short { Err(self.stop.failure()) } else { Ok(()) }
    }

    /// With nothing to write, no file is made or replaced.
    fn end_before_any_row(mut self) -> Result<()> {
        let files = &self.args.files;
        match Place::of(files.output.as_deref())? {
            Place::Stdout => self.open_output()?.finish()?,
            _ => tell("no row was estimated, so the output was not written"),
        }
        self.report.summary.tell(self.model, self.method.name());
        if self.stop.is_asked() && is_file(&files.data) { Err(self.stop.failure()) } else { Ok(()) }
    }

    fn open_output(&mut self) -> Result<Sink> {
        let target = self.args.files.output.as_deref();
        let (mut sink, needs_header) = match &self.checkpoint {
            Some(checkpoint) => checkpoint.sink(target)?,
            None => (Sink::create(target)?, true),
        };
        if self.checkpoint.is_some() || !is_file(&self.args.files.data) {
            sink.make_precious();
        }
        if needs_header {
            self.report.line.send(&mut sink)?
        } else {
            self.report.line.clear()
        }
        Ok(sink)
    }

    fn tell_held_back(&self) {
        if let Some(line) = self.log.held_back() {
            let cure = if self.args.new_rows {
                "with --new-rows it is lost unless you put it, whole, before the rows of the next log"
            } else {
                "a later run on the same log takes it once it has its line end"
            };
            warn(format!(
                "line {line} of the log has no line end and may be half written, so it was not \
                 estimated; {cure}"
            ));
        }
    }

    fn explain(&self, error: Error) -> Failure {
        match (&error, self.estimator.conflict()) {
            (Error::Infeasible { .. }, Some(conflict)) => Failure::infeasible(&conflict),
            _ => error.into(),
        }
    }

    /// A plot of no rows, or of a part of a file, does not replace another.
    fn draw(&mut self, whole: bool) -> Result<()> {
        let (Some(plot), Some(path)) = (&mut self.report.plot, &self.args.files.plot) else {
            return Ok(());
        };
        if !whole && Place::of(Some(path))?.is_taken() {
            tell(format!("{} is unchanged", path.display()));
            return Ok(());
        }
        plot.x_label = self.log.axis_label();
        plot.save()
    }

    /// The rows whose lag has not passed.
    fn last_rows(&mut self, sink: &mut Sink) -> Result<()> {
        let pending =
            self.estimator.pending().map_err(|error| self.explain(error).at("in the last rows"))?;
        if self.checkpoint.is_some() && !pending.is_empty() {
            tell(format!(
                "the last {} rows have had less than the lag; a resumed run writes them again",
                pending.len()
            ));
        }
        self.report.add_waiting(&*self.estimator, &self.log, &pending, sink)
    }

    fn forecast(&mut self, sink: &mut Sink) -> Result<()> {
        let Some(rows @ 1..) = self.args.forecast else { return Ok(()) };
        let (step, uneven) = match self.model.dynamics() {
            Dynamics::Sampled(dt) => (Some(dt), false),
            dynamics => (self.log.spacing(), dynamics == Dynamics::Continuous),
        };
        if uneven && step.is_none() {
            refuse!("--forecast takes its step from the log, which needs two different times");
        }
        let ahead = self.estimator.forecast(rows as usize, step.filter(|_| uneven));
        let ahead = ahead.map_err(|error| Failure::from(error).at("in the forecast"))?;
        let onward = step.and_then(|step| self.log.onward(step));
        let label = |k| onward.as_ref().and_then(|onward| onward.cell(k));
        if self.model.time_column().is_some() && label(rows).is_none() {
            warn("the log's times cannot be continued, so the forecast has empty time cells");
        }
        let last = self.estimator.steps() - 1;
        let (start, pace) =
            (self.log.axis(last), step.filter(|_| self.log.clock.memory.last.is_some()));
        if let (Some(plot), Some(estimate)) = (&mut self.report.plot, self.estimator.estimate()) {
            plot.add_forecast(start, Row::of(estimate));
        }
        for (k, row) in (1..=rows).zip(Row::each(&ahead)) {
            let x = start + f64::from(k) * pace.unwrap_or(1.0);
            let label = label(k).unwrap_or_default();
            self.report.add_forecast(last + u64::from(k), &label, x, row, sink)?;
        }
        Ok(())
    }

    /// Takes the reader's row, and all that follow. False if a signal left some untaken.
    fn rows(&mut self, sink: &mut Sink) -> Result<bool> {
        let live = self.log.is_live();
        let every =
            self.args.checkpoint_every.map_or(if live { 1 } else { 10_000 }, |rows| rows.get());
        if let Some(partial) = sink.partial().filter(|_| live) {
            warn(format!(
                "the output file exists, so rows go to {} until the input ends",
                partial.display()
            ));
        }
        let bar = (!live && !sink.is_terminal()).then(|| progress(None, "rows"));
        let grace = if is_file(&self.args.files.data) { Duration::ZERO } else { GRACE };
        let mut noticed = None;
        loop {
            let (row, step) = (&self.log.row, self.estimator.steps());
            if !row.sd.is_empty() {
                self.estimator
                    .set_output_sd(&row.sd)
                    .map_err(|error| Failure::from(error).at(self.log.place()))?;
            }
            if let Err(error) = self.estimator.step_at(row.time.unwrap_or_default(), &row.y, &row.u)
            {
                return Err(self.explain(error).at(self.log.place()));
            }
            self.report.add(&*self.estimator, &self.log, sink)?;
            if live {
                sink.flush()?;
            }
            let stopping = self.stop.is_asked();
            // Once it is stopping, the one save at the end will do.
            if let Some(checkpoint) = &mut self.checkpoint
                && checkpoint.note(&self.log) >= every
                && !stopping
            {
                checkpoint.save(&*self.estimator, &self.report.waiting, sink)?;
            }
            if let Some(bar) = bar.as_ref().filter(|_| step % 64 == 63) {
                bar.inc(64);
            }
            if !self.log.advance()? {
                return Ok(true);
            }
            if stopping && noticed.get_or_insert_with(Instant::now).elapsed() >= grace {
                return Ok(false);
            }
        }
    }
}
