//! `minvar smooth`.

use crate::args::{Files, RobustArgs, SolverArgs};
use crate::failure::{Failure, Result, tell, warn};
use crate::input::whole::WholeLog;
use crate::input::{LogReader, ReadArgs};
use crate::output::plot::{Band, Plot};
use crate::output::row::Row;
use crate::output::sink::{Sink, check_paths};
use crate::output::table::{EstimateColumns, Line};
use crate::summary::Summary;
use crate::unused::{Chosen, NO_CONSTRAINTS, bounds_noise, no_effect};
use minvar::{Method, Model};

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
    Chosen { model, methods: vec![method], named }.check_solver(&args.solver, soft);
    if args.unconstrained && model.constraints().is_unconstrained() && !bounds_noise(model) {
        no_effect("--unconstrained", NO_CONSTRAINTS);
    }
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
    let mut line = Line::header(&names)?;
    let whole =
        WholeLog::read(LogReader::open(&files.data, &model, &args.read, files.plotted_truth())?)?;
    // A strict call would give only the step of a conflict.
    let smoothed = minvar::smooth(&model, &whole.log, &options.strict(false))
        .map_err(|error| whole.locate(error))?;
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
    for (t, row) in Row::each(&smoothed.estimates).enumerate() {
        columns.write(&mut line, (t as u64, &whole.labels[t]), row, |_| ());
        line.send(&mut sink)?;
        summary.add(row.status, &[]);
        if let Some(plot) = &mut plot {
            plot.add_estimate(0, whole.axis[t], row);
            plot.add_truth(whole.axis[t], whole.truth.column(t).as_slice());
        }
    }
    sink.finish()?;
    summary.tell(&model, "smooth");
    tell(format!("log-likelihood: {}", smoothed.log_likelihood));
    plot.map_or(Ok(()), |mut plot| {
        plot.x_label = whole.axis_label;
        plot.save()
    })
}
