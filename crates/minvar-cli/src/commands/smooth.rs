//! `minvar smooth`.

use crate::args::{Files, RobustArgs, SolverArgs};
use crate::failure::{Failure, Result, no_effect, tell, warn};
use crate::input::whole::WholeLog;
use crate::input::{LogReader, ReadArgs};
use crate::output::plot::{Band, Plot};
use crate::output::progress;
use crate::output::row::Row;
use crate::output::sink::{Sink, check_paths};
use crate::output::table::{EstimateColumns, Line};
use crate::summary::Summary;
use crate::unused::{Chosen, NO_CONSTRAINTS, bounds_noise};
use minvar::internal::{Progress, admit_smoothing, smooth_watched};
use minvar::{Method, Model, Options, Smoothed};
use std::time::Duration;

/// The progress display moves once in this many rows, and at this pace between them.
const STRIDE: usize = 1 << 12;
const TICK: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  minvar smooth model.toml log.csv --output smoothed.csv --plot smoothed.png
  minvar smooth model.toml log.csv --unconstrained --covariance")]
pub struct Args {
    #[command(flatten)]
    files: Files,
    /// Ignore the constraints: the Rauch-Tung-Striebel smoother
    #[arg(long, help_heading = "Estimator")]
    unconstrained: bool,
    #[command(flatten)]
    robust: RobustArgs,
    #[command(flatten)]
    solver: SolverArgs,
    #[command(flatten)]
    read: ReadArgs,
}

fn warn_of_unused_flags(args: &Args, model: &Model, method: Method) {
    // With --unconstrained, --soft is refused.
    let soft = args.robust.soft.is_some() && !args.unconstrained;
    let named = if args.unconstrained { "--unconstrained" } else { "smooth" }.into();
    Chosen { model, methods: vec![method], named, smooths: true }.check_solver(&args.solver, soft);
    if args.unconstrained && model.constraints().is_unconstrained() && !bounds_noise(model) {
        no_effect("--unconstrained", NO_CONSTRAINTS);
    }
}

fn read_and_smooth(args: &Args, model: &Model, options: Options) -> Result<(WholeLog, Smoothed)> {
    let reader = LogReader::open(&args.files.data, model, &args.read, args.files.plotted_truth())?;
    let (bar, set) =
        (progress(None, "rows {msg}"), (!args.unconstrained).then(|| model.constraints()));
    let whole = WholeLog::read_while(reader, |rows| {
        bar.clone().with_message("read").set_position(rows as u64);
        Ok(admit_smoothing(model, set, &args.solver.backend(), rows)?)
    })?;
    let rows = whole.log.len();
    if rows > STRIDE && !bar.is_hidden() {
        bar.enable_steady_tick(TICK);
    }
    let watch = &mut |stage| match stage {
        _ if rows <= STRIDE => {}
        Progress::Rows(done) if done == rows => {
            bar.clone().with_message("filtered; smoothing").set_position(done as u64)
        }
        Progress::Rows(done) if done % STRIDE == 0 => {
            bar.clone().with_message(format!("filtered, of {rows}")).set_position(done as u64)
        }
        Progress::Rows(_) => {}
        Progress::Pass(pass) => bar.set_message(format!("smoothed; pass {pass} of the solver")),
        Progress::Conflict => bar.set_message("smoothed; looking for the first conflict"),
    };
    // A strict call would give only the step of a conflict.
    let smoothed = smooth_watched(model, &whole.log, &options.strict(false), watch)
        .map_err(|error| whole.locate(error))?;
    Ok((whole, smoothed))
}

pub fn main(args: &Args) -> Result<()> {
    let files = &args.files;
    check_paths(&[&files.model, &files.data], &[files.output.as_deref(), files.plot.as_deref()])?;
    let model = Model::from_file(&files.model)?;
    let method = if args.unconstrained { Method::Kf } else { Method::Memhe };
    let band = Band::new(files.interval, method, files.plot.is_some())?;
    let options = band.apply(args.robust.apply(args.solver.options(method)?));
    warn_of_unused_flags(args, &model, method);
    let mut plot = files
        .plot
        .as_ref()
        .map(|path| Plot::new(path, &model, vec![band.key("smoothed")]))
        .transpose()?;
    let (columns, names) = EstimateColumns::new(&model, files, Vec::new());
    let mut line = Line::header(&names, files.output.as_deref())?;
    let (whole, smoothed) = read_and_smooth(args, &model, options)?;
    if let Some(conflict) = smoothed.estimates.conflict() {
        let place = whole.place(conflict.step as usize);
        if args.solver.strict {
            return Err(Failure::infeasible(conflict).at(place));
        }
        warn(format!(
            "every row is a fallback, because {conflict} ({place}); --soft lets them give way"
        ));
    }

    smoothed.estimates.notice().into_iter().for_each(warn);

    let (mut sink, mut summary) = (Sink::create(files.output.as_deref())?, Summary::new());
    line.send(&mut sink)?;
    let bar = (whole.log.len() > STRIDE && !sink.is_terminal())
        .then(|| progress(Some(whole.log.len() as u64), "rows written"));
    for (t, row) in Row::each(&smoothed.estimates).enumerate() {
        if let Some(bar) = bar.as_ref().filter(|_| t % STRIDE == 0) {
            bar.set_position(t as u64);
        }
        columns.write(&mut line, t as u64, &whole.labels[t], row, |_| ());
        line.send(&mut sink)?;
        summary.add(row.status, &[]);
        if let Some(plot) = &mut plot {
            plot.add_estimate(0, whole.axis[t], row);
            plot.add_truth(whole.axis[t], whole.truth.column(t).as_slice());
        }
    }
    drop(bar);
    sink.finish()?;
    summary.tell(&model, "smooth");
    smoothed.estimates.extrapolations().iter().for_each(warn);
    tell(format!("log-likelihood: {}", smoothed.log_likelihood));
    plot.map_or(Ok(()), |mut plot| {
        plot.x_label = whole.axis_label;
        plot.save()
    })
}
