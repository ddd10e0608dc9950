//! Smoothing, and the likelihood.

use super::memory::admit_smoothing;
use crate::arithmetic;
use crate::chain::Chain;
use crate::filter::Filter;
use crate::interval::Interval;
use crate::methods::memhe::{Solver, first_conflict};
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Error, Estimates, Estimator, Log, Method, Model, Options, Status};
use minvar_kernel::Surprise;

/// How far a smoothing has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    /// This many rows have been filtered.
    Rows(usize),
    /// The solver starts this pass.
    Pass(u32),
    /// It looks for the first conflict.
    Conflict,
}

/// What [`smooth`] gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Smoothed {
    /// Each state given the whole log. The covariances are those without constraints. If the
    /// constraints [conflict](Estimates::conflict), every row has the status [`Status::Fallback`].
    pub estimates: Estimates,
    /// As [`log_likelihood`] gives it, without the measurements that a gate set aside.
    pub log_likelihood: f64,
}

/// Estimates every state from the whole log, in time linear in its length.
///
/// If the options' method ignores constraints, this is the Rauch-Tung-Striebel smoother.
/// Otherwise it is the trajectory of least energy within them. The backend, the gate, the penalty
/// and strictness apply; the horizon, the metric and the lag do not. Of the model's
/// [defaults](Model::defaults), only the gate and the penalty do. A log that would not fit in memory
/// is refused before the work starts.
///
/// An [interval](Options::interval) of the constrained trajectory comes from the moments of that
/// row's Gaussian restricted to its set. It is widened to hold the mean, and cut to the bounds.
///
/// ```
/// use minvar::nalgebra::{self, dmatrix};
/// use minvar::{Log, Options};
///
/// let log = Log::new(&dmatrix![18.1; 20.1; 21.7]);
/// let smoothed = minvar::smooth(&minvar::examples::reactor(), &log, &Options::default())?;
/// assert!(smoothed.estimates.means().min() >= 0.0);
/// # Ok::<(), minvar::Error>(())
/// ```
pub fn smooth(model: &Model, log: &Log, options: &Options) -> Result<Smoothed, Error> {
    smooth_watched(model, log, options, &mut |_| ())
}

/// [`smooth`], which says how far it has come.
pub fn smooth_watched(
    model: &Model,
    log: &Log,
    options: &Options,
    watch: &mut dyn FnMut(Progress),
) -> Result<Smoothed, Error> {
    let constrained = options.chosen.method.is_none_or(Method::is_constrained);
    let tuning = &options.tuning(model, constrained);
    let interval = tuning.interval.map(Interval::new).transpose()?;
    tuning.check(constrained)?;
    let mut solver = Solver::new(model, tuning)?;
    let sets = log.constraints.iter().chain([model.constraints()]).filter(|_| constrained);
    sets.clone().try_for_each(|set| solver.admit(set))?;
    admit_smoothing(
        model,
        (sets.max_by_key(|set| Chain::rows_for(set)), &tuning.backend),
        log.len(),
    )?;
    // The full information estimator is the Kalman filter that keeps every stage.
    let forward = Tuning { gate: tuning.gate, ..Tuning::default() };
    let (mut filter, mut statuses) = (Filter::new(model, Method::Fie, &forward)?, Vec::new());
    filter.reserve(log.len());
    let log_likelihood = filter_log(&mut filter, log, |status| {
        statuses.push(status);
        watch(Progress::Rows(statuses.len()));
    })?;
    let (d, history) = (model.system().states(), filter.history());
    if log.is_empty() {
        return Ok(Smoothed { estimates: Estimates::with_capacity(d, 0), log_likelihood });
    }
    solver.smooth(history, history.ages(1))?;
    let covariances = solver.trajectory().covariances();
    if constrained {
        let watcher = &mut |pass| {
            watch(Progress::Pass(pass));
            !log.is_stopped()
        };
        solver.constrain(history, history.ages(1), &mut solver.budget().watched(watcher))?;
        log.check_stop()?;
        for (k, age) in history.ages(1).rev().enumerate() {
            let variances = covariances[k * d * d..][..d * d].iter().step_by(d + 1).copied();
            statuses[k] = solver.finish((history, age, k), variances, statuses[k])?;
        }
    }
    let (whole, notice, states) = (solver.status, solver.notice(), solver.into_states());
    let mut conflict = None;
    if whole == Status::Fallback {
        watch(Progress::Conflict);
        conflict = first_conflict(model, history, history.ages(1));
        if tuning.strict {
            return Err(Error::Infeasible {
                step: conflict.map_or(history.step_of(1), |found| found.step),
            });
        }
    }
    let sets = history.ages(1).rev().map(|age| &history.at(age).header.set);
    let rows = sets.zip(states.chunks(d).zip(covariances.chunks(d * d)));
    let ends = interval.map(|interval| interval.of_rows(rows, constrained));
    let mut estimates = Estimates::from_parts(d, states, covariances, statuses);
    (estimates.ends, estimates.notice, estimates.conflict) =
        (ends.unwrap_or_default(), notice, conflict);
    Ok(Smoothed { estimates, log_likelihood })
}

/// The Gaussian log-likelihood of a log's measurements, from the Kalman filter's innovations.
/// The constraints play no part.
pub fn log_likelihood(model: &Model, log: &Log) -> Result<f64, Error> {
    filter_log(&mut Filter::new(model, Method::Kf, &Tuning::default())?, log, |_| ())
}

fn filter_log(filter: &mut Filter, log: &Log, mut see: impl FnMut(Status)) -> Result<f64, Error> {
    let (size, mut total) = (filter.history().size(), 0.0);
    let (belief, work) = (&mut arithmetic::blank(size), &mut arithmetic::work(size));
    for row in 0..log.len() {
        see(filter.step_row(log, row)?.status());
        let add = &mut |surprise: Surprise<f64>, _: &[f64]| {
            total +=
                (surprise.precision / std::f64::consts::TAU).ln() - surprise.normalized_square();
        };
        kalman::watch(belief, filter.history(), 1..2, work, Some(add))?;
    }
    if total.is_finite() {
        Ok(0.5 * total)
    } else {
        Err(Error::Overflow { step: filter.steps().saturating_sub(1) })
    }
}
