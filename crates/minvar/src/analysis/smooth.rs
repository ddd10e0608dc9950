//! Smoothing.

use super::likelihood;
use super::memory::admit_smoothing;
use crate::arithmetic;
use crate::chain::{Budget, Chain};
use crate::driver::Driver;
use crate::innovation::InnovationStatistics;
use crate::interval::Interval;
use crate::smoother::{GaussNewton, Goal, TrajectorySolver, first_conflict};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Error, Estimates, Estimator, Log, Method, Model, Options, Status};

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
    /// As [`log_likelihood`](crate::log_likelihood) gives it, without the measurements that a gate
    /// set aside. A constrained smoothing of equations takes it from `saturating`'s predictions.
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
/// Equations are solved by Gauss-Newton, from a filter's estimates. That finds the nearest optimum.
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
    if tuning.late.is_some() {
        return Err(Error::invalid(
            "late",
            "is for estimating row by row; sort a log to smooth it",
        ));
    }
    let interval = tuning.interval.map(Interval::new).transpose()?;
    tuning.check(constrained)?;
    let mut solver = TrajectorySolver::new(model, tuning)?;
    let sets = log.constraints.iter().chain([model.constraints()]).filter(|_| constrained);
    sets.clone().try_for_each(|set| solver.admit(set))?;
    admit_smoothing(
        model,
        sets.max_by_key(|set| Chain::rows_for(set)),
        &tuning.backend,
        log.len(),
    )?;
    let forward =
        Tuning { gate: tuning.gate, keeping: true, likelihood: true, ..Tuning::default() };
    let method = if constrained && model.is_curved() { Method::Saturating } else { Method::Kf };
    let (mut driver, mut statuses) = (Driver::new(model, method, &forward)?, Vec::new());
    driver.reserve(log.len());
    let mut sensors = Vec::new();
    let log_likelihood = likelihood::of_run(&mut driver, log, &mut |driver| {
        let estimate = driver.latest();
        InnovationStatistics::add_row(&mut sensors, estimate.innovations());
        let is_gated = estimate.innovations().iter().any(|innovation| innovation.gated);
        statuses.push(if is_gated { Status::Gated } else { Status::Ok });
        watch(Progress::Rows(statuses.len()));
    })?;
    let extrapolations = driver.extrapolations();
    let (d, history) = (model.system().states(), &mut driver.into_history());
    if log.is_empty() {
        return Ok(Smoothed { estimates: Estimates::with_capacity(d, 0), log_likelihood });
    }
    let watcher = &mut |pass| {
        watch(Progress::Pass(pass));
        !log.is_stopped()
    };
    if model.is_curved() {
        let (newton, budget) = (
            GaussNewton::new(model, tuning, constrained, Goal::WHOLE_LOG),
            &mut solver.budget().watched(watcher),
        );
        iterate(&mut solver, newton, history, budget)?;
    } else {
        solver.smooth(history, history.ages(1))?;
        if constrained {
            solver.constrain(history, history.ages(1), &mut solver.budget().watched(watcher))?;
        }
    }
    log.check_stop()?;
    let covariances = solver.trajectory().covariances();
    if !constrained && solver.status == Status::Limited {
        statuses.fill(Status::Limited);
    } else if constrained {
        for (k, age) in history.ages(1).rev().enumerate() {
            let variances = covariances[k * d * d..][..d * d].iter().step_by(d + 1).copied();
            statuses[k] = solver.finish(history, age, k, variances, statuses[k])?;
        }
    }
    let (whole, notice, mut states) = (solver.status, solver.notice(), solver.into_states());
    states.chunks_exact_mut(d).for_each(|x| model.equations.state_angles.wrap(x));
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
    (estimates.extrapolations, estimates.sensors) = (extrapolations, sensors);
    Ok(Smoothed { estimates, log_likelihood })
}

/// Gauss-Newton, from the filter's estimates.
fn iterate(
    solver: &mut TrajectorySolver,
    mut newton: GaussNewton,
    history: &mut History,
    budget: &mut Budget<'_>,
) -> Result<(), Error> {
    let ages = history.ages(1);
    newton.add_estimates(history, ages.clone());
    let linearized = newton.linearize(history, ages.clone(), 0..ages.len());
    linearized.and_then(|()| newton.converge(solver, history, ages.clone(), budget)).map_err(
        |error| match error {
            Error::Equation { step, .. } => {
                Error::Row { row: step as usize, cause: Box::new(error) }
            }
            _ => error,
        },
    )?;
    // The search for a conflict needs posteriors that know nothing of the constraints.
    let (mut belief, mut work) =
        (arithmetic::blank(history.size()), arithmetic::work(history.size()));
    for age in ages.rev().filter(|_| solver.status == Status::Fallback) {
        kalman::window(&mut belief, history, age..age + 1, &mut work)?;
        history.posterior_mut(history.size(), age).assign(belief.view());
    }
    Ok(())
}
