//! Smoothing, and the likelihood.

use crate::arithmetic;
use crate::filter::Filter;
use crate::history::History;
use crate::interval::Interval;
use crate::methods::memhe::{Solver, first_conflict};
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Error, Estimates, Estimator, Log, Method, Model, Options, Status};
use minvar_kernel::{Size, Surprise};

/// A row counts as constrained if the constraints move it by this share of a deviation.
const MOVED: f64 = 1e-3;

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
/// and strictness apply; the horizon and the metric do not. Of the model's
/// [defaults](Model::defaults), only the gate and the penalty do.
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
    let constrained = options.chosen.method.is_none_or(Method::is_constrained);
    let tuning = &options.tuning(model, constrained);
    let interval = tuning.interval.map(Interval::new).transpose()?;
    tuning.check(constrained)?;
    let mut solver = Solver::new(model, tuning)?;
    if constrained {
        log.constraints
            .iter()
            .chain([model.constraints()])
            .try_for_each(|set| solver.admit(set))?;
    }
    // The full information estimator is the Kalman filter that keeps every stage.
    let forward = Tuning { gate: tuning.gate, ..Tuning::default() };
    let (mut filter, mut statuses) = (Filter::new(model, Method::Fie, &forward)?, Vec::new());
    let log_likelihood = filter_log(&mut filter, log, |status| statuses.push(status))?;
    let (d, history) = (model.system().states(), filter.history());
    if log.is_empty() {
        return Ok(Smoothed { estimates: Estimates::with_capacity(d, 0), log_likelihood });
    }
    solver.smooth(history, history.ages(1))?;
    let (covariances, mut conflict) = (solver.covariances(), None);
    if constrained
        && constrain(&mut solver, history, &covariances, &mut statuses)? == Status::Fallback
    {
        conflict = first_conflict(model, history, history.ages(1));
        if tuning.strict {
            return Err(Error::Infeasible {
                step: conflict.map_or(history.step_of(1), |found| found.step),
            });
        }
    }
    let sets = history.ages(1).rev().map(|age| &history.at(age).header.set);
    let rows = sets.zip(solver.states().chunks(d).zip(covariances.chunks(d * d)));
    let ends = interval.map(|interval| interval.of_rows(rows, constrained));
    let mut estimates = Estimates::from_parts(d, solver.states().into(), covariances, statuses);
    estimates.ends = ends.unwrap_or_default();
    (estimates.notice, estimates.conflict) = (solver.notice(), conflict);
    Ok(Smoothed { estimates, log_likelihood })
}

/// Moves the smoothed trajectory within the constraints, marks its rows, and gives the status of
/// the whole.
fn constrain(
    solver: &mut Solver,
    history: &History,
    covariances: &[f64],
    statuses: &mut [Status],
) -> Result<Status, Error> {
    let (d, free) = (history.size().get(), solver.states().to_vec());
    let whole = solver.constrain(history, history.ages(1))?;
    for (k, age) in history.ages(1).rev().enumerate() {
        let status = solver.settle(history, age, k, whole)?;
        let shift = |i: usize| (solver.state(k)[i] - free[k * d + i]).abs();
        let moved = (0..d).any(|i| shift(i) > MOVED * covariances[(k * d + i) * d + i].sqrt());
        statuses[k] = match status {
            Status::Constrained if moved && statuses[k] != Status::Gated => status,
            Status::Ok | Status::Constrained => statuses[k],
            _ => status,
        };
    }
    Ok(whole)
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
