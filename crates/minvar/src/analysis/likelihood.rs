//! The likelihood of a log: the sum of each row's log-evidence, from the pass that estimates it.

use crate::driver::Driver;
use crate::tuning::Tuning;
use crate::{Error, Estimator, Log, Method, Model};

/// The Gaussian log-likelihood of a log's measurements, from the Kalman filter's innovations. For
/// equations that is the extended filter (EKF), which here linearises them only inside the set.
/// Otherwise the constraints play no part.
pub fn log_likelihood(model: &Model, log: &Log) -> Result<f64, Error> {
    of_run(&mut kalman_filter(model)?, log, &mut |_| ())
}

pub(super) fn kalman_filter(model: &Model) -> Result<Driver, Error> {
    Driver::new(model, Method::Kf, &Tuning { inside: true, likelihood: true, ..Tuning::default() })
}

/// Runs an estimator whose tuning asks for the likelihood. `see` gets it after each row.
pub(super) fn of_run(
    driver: &mut Driver,
    log: &Log,
    see: &mut dyn FnMut(&Driver),
) -> Result<f64, Error> {
    let mut total = 0.0;
    for row in 0..log.len() {
        driver.step_row(log, row)?;
        driver
            .evidence()
            .into_iter()
            .flat_map(|it| it.log_densities())
            .for_each(|term| total += term);
        see(driver);
    }
    if total.is_finite() {
        Ok(total)
    } else {
        Err(Error::Overflow { step: driver.steps().saturating_sub(1) })
    }
}
