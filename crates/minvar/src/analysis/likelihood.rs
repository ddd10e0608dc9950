//! The likelihood of a log, from a filter's innovations.

use crate::arithmetic;
use crate::filter::Filter;
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Error, Estimate, Estimator, Log, Method, Model};
use minvar_kernel::Surprise;

type Watcher<'a> = &'a mut dyn FnMut(Surprise<f64>);

/// The Gaussian log-likelihood of a log's measurements, from the Kalman filter's innovations. For
/// equations that is the extended filter, which here linearises them only inside the set. Otherwise
/// the constraints play no part.
pub fn log_likelihood(model: &Model, log: &Log) -> Result<f64, Error> {
    of_run(&mut kalman_filter(model)?, log, &mut |_| ())
}

/// Shows each of its terms.
pub(super) fn each_surprise(model: &Model, log: &Log, see: Watcher<'_>) -> Result<(), Error> {
    run(&mut kalman_filter(model)?, log, &mut |_| (), see)
}

fn kalman_filter(model: &Model) -> Result<Filter, Error> {
    Filter::new(model, Method::Kf, &Tuning { inside: true, ..Tuning::default() })
}

/// The same from this filter's estimates. `see` gets each row's estimate.
pub(super) fn of_run(
    filter: &mut Filter,
    log: &Log,
    see: &mut dyn FnMut(&Estimate),
) -> Result<f64, Error> {
    let mut total = 0.0;
    run(filter, log, see, &mut |surprise| {
        total += (surprise.precision / std::f64::consts::TAU).ln() - surprise.normalized_square()
    })?;
    if total.is_finite() {
        Ok(0.5 * total)
    } else {
        Err(Error::Overflow { step: filter.steps().saturating_sub(1) })
    }
}

fn run(
    filter: &mut Filter,
    log: &Log,
    see_row: &mut dyn FnMut(&Estimate),
    see: Watcher<'_>,
) -> Result<(), Error> {
    let size = filter.history().size();
    let (belief, work) = (&mut arithmetic::blank(size), &mut arithmetic::work(size));
    for row in 0..log.len() {
        see_row(filter.step_row(log, row)?);
        kalman::watch(
            belief,
            filter.history(),
            1..2,
            work,
            Some(&mut |surprise, _| see(surprise)),
        )?;
    }
    Ok(())
}
