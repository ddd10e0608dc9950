//! Smoothing, and the likelihood.

use crate::engine::{Engine, kalman};
use crate::filter::Filter;
use crate::kernel::{Size, belief, heap_len, with_size};
use crate::{Conflict, Error, Estimates, Estimator, Log, Method, Model, Options, Status};

/// What [`smooth`] gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Smoothed {
    /// Each state given the whole log. The covariances are those without constraints.
    pub estimates: Estimates,
    /// As [`log_likelihood`] gives it, without the measurements that a gate set aside.
    pub log_likelihood: f64,
    /// The first constraints that contradict each other, if any do. Every row then has the status
    /// [`Status::Fallback`].
    pub conflict: Option<Conflict>,
}

/// Estimates every state from the whole log, in time linear in its length.
///
/// If the options' method ignores constraints, this is the Rauch-Tung-Striebel smoother.
/// Otherwise it is the trajectory of least energy within them. The backend, the gate, the penalty
/// and strictness apply; the horizon and the metric do not.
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
    let method = if options.method.is_constrained() { Method::Memhe } else { Method::Kf };
    let mut engine = Engine::new(model, &Options { method, ..options.clone() }, 1)?;
    log.constraints.iter().try_for_each(|set| engine.admit(set))?;
    let forward = Options { gate: options.gate, ..Options::new(Method::Kf) };
    let (mut filter, mut gated) = (Filter::with_span(model, &forward, usize::MAX)?, Vec::new());
    let log_likelihood =
        filter_log(&mut filter, log, |status| gated.push(status == Status::Gated))?;
    let (estimates, conflict) = engine.smooth(&filter.history)?;
    let (means, covariances, mut statuses) = estimates.into_parts();
    for (status, gated) in statuses.iter_mut().zip(gated) {
        if gated && matches!(status, Status::Ok | Status::Constrained) {
            *status = Status::Gated;
        }
    }
    let estimates = Estimates::from_parts(model.system().states(), means, covariances, statuses);
    Ok(Smoothed { estimates, log_likelihood, conflict })
}

/// The Gaussian log-likelihood of a log's measurements, from the Kalman filter's innovations.
/// The constraints play no part.
pub fn log_likelihood(model: &Model, log: &Log) -> Result<f64, Error> {
    filter_log(&mut Filter::new(model, &Options::new(Method::Kf))?, log, |_| ())
}

fn filter_log(filter: &mut Filter, log: &Log, mut see: impl FnMut(Status)) -> Result<f64, Error> {
    let (d, mut total) = (filter.size.get(), 0.0);
    let (mut belief, mut heap) = (vec![0.0; belief::len(d)], vec![0.0; heap_len(d)]);
    for row in 0..log.len() {
        see(filter.step_row(log, row)?.status());
        let mut add = |surprise: belief::Surprise| {
            total +=
                (surprise.precision / std::f64::consts::TAU).ln() - surprise.normalized_square();
        };
        with_size!(filter.size, size => {
            kalman::filter(size, &filter.history, 1..2, &mut belief, &mut heap, |_, surprise, _| add(surprise))
        })?;
    }
    if total.is_finite() { Ok(0.5 * total) } else { Err(Error::Overflow { step: filter.steps() }) }
}
