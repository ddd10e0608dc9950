//! The one interface of all estimators.

use crate::{Conflict, Error, Estimate, Estimates, Extrapolation, Log, Model};
use minvar_model::{ConstraintSet, Gaussian, System};
use nalgebra::DMatrix;

pub trait Sealed {}

/// A running estimator, from [`Options::build`](crate::Options::build).
///
/// Each instant is an [`update`](Self::update) with its measurement, then a
/// [`predict`](Self::predict) with its input. Two updates in a row are two measurements of one
/// instant, and two predictions in a row skip an instant that has none. A call that fails
/// leaves the estimator as it was.
///
/// The trait is sealed, so that it can grow.
///
/// ```
/// use minvar::nalgebra::{self, dmatrix, dvector};
/// use minvar::{ConstraintSet, Gaussian, Model, Options, System};
///
/// let tank = System::new(dmatrix![0.98], dmatrix![1.0], dmatrix![1e-4], dmatrix![0.01])?
///     .with_input(dmatrix![0.5])?;
/// let model = Model::new(tank, Gaussian::new(dvector![0.0], dmatrix![1.0])?)?
///     .with_constraints(ConstraintSet::non_negative(1))?;
/// let mut estimator = Options::default().build(&model)?;
/// for reading in [-0.05, 0.48, f64::NAN, 0.85] {
///     let level = estimator.update(&[reading], &[])?.mean()[0];
///     assert!(level >= 0.0);
///     estimator.predict(&[1.0 - level])?; // The controller acts on the estimate.
/// }
/// # Ok::<(), minvar::Error>(())
/// ```
pub trait Estimator: Sealed + Send {
    /// Takes in `y[t]` and gives the estimate of `x[t]`. NaN is a missing entry. `u[t]` is
    /// needed only if the sensors use it, and may otherwise be empty. In any call, an input may be NaN
    /// where neither the transition nor a reading that is present uses it.
    fn update(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error>;

    /// [`update`](Self::update) for a model that [needs times](Model::needs_times). Other
    /// models ignore the time.
    fn update_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error>;

    /// Moves on to the next instant under the input `u[t]`. With uneven times, the input is held
    /// until the next [`update_at`](Self::update_at).
    fn predict(&mut self, u: &[f64]) -> Result<(), Error>;

    /// An update and then a prediction. Gives the update's estimate.
    fn step(&mut self, y: &[f64], u: &[f64]) -> Result<&Estimate, Error>;

    /// [`step`](Self::step) with the row's time.
    fn step_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error>;

    /// One step on a row of a log, with that row's time, deviations, system and set where the log has them.
    fn step_row(&mut self, log: &Log, row: usize) -> Result<&Estimate, Error>;

    /// One step for each row. On an error, the estimator has taken the rows before the one that
    /// the error names; use [`step_row`](Self::step_row) to keep their estimates too. With a
    /// [lag](crate::Options::lag), each row's estimate is the lagged one, or for the last rows the pending one.
    fn run(&mut self, log: &Log) -> Result<Estimates, Error>;

    /// Uses this system from now on: its C, D and R in updates, and its A, B and Q in
    /// predictions. For a continuous model it holds rates.
    fn set_system(&mut self, system: &System) -> Result<(), Error>;

    /// Uses this set from the next update on.
    fn set_constraints(&mut self, constraints: &ConstraintSet) -> Result<(), Error>;

    /// Gives each reading of the next update this standard deviation, in place of R's. Correlations
    /// are kept, and NaN keeps R's own. A checkpoint that is saved before that update lacks them.
    fn set_output_sd(&mut self, sd: &[f64]) -> Result<(), Error>;

    /// The system in use.
    fn system(&self) -> &System;

    /// The model that it was built from.
    fn model(&self) -> &Model;

    /// The number of updates so far.
    fn steps(&self) -> u64;

    /// The last update's estimate.
    fn estimate(&self) -> Option<&Estimate>;

    /// With a [lag](crate::Options::lag) of L, the estimate of the row L before the last, given all
    /// rows so far. `None` until there is such a row. Without a lag it is what the last update gave.
    fn lagged(&self) -> Option<&Estimate>;

    /// The estimates of the rows after that one, oldest first, given all rows so far. They end a
    /// log, and are worked out when you ask.
    fn pending(&self) -> Result<Vec<Estimate>, Error>;

    /// What the native solver of `memhe` last took.
    #[doc(hidden)]
    fn effort(&self) -> crate::chain::Effort;

    /// The last estimate carried through the prediction that followed it, if one did. It is
    /// the prior before any update, and need not lie in the set. With uneven times the step is
    /// not known yet, so it is the last estimate.
    fn prediction(&self) -> Result<Gaussian, Error>;

    /// The estimates of the `rows` instants after the last update, with the status
    /// [`Forecast`](crate::Status::Forecast). The last input, the system and the set are held, and
    /// the estimator does not change. `step` is the time between rows for
    /// [`Dynamics::Continuous`](crate::Dynamics::Continuous), and `None` for any other model.
    ///
    /// Unless the estimator has a way of its own, the last estimate is carried on as by a Kalman
    /// prediction, and a constrained estimator's mean is moved into the set at each row.
    ///
    /// ```
    /// let options = minvar::Options::default().interval(0.95);
    /// let mut estimator = options.build(&minvar::examples::reactor())?;
    /// estimator.step(&[18.1], &[])?;
    /// let ahead = estimator.forecast(20, None)?;
    /// assert!(ahead.lower(19).is_some_and(|lower| lower.min() >= 0.0));
    /// # Ok::<(), minvar::Error>(())
    /// ```
    fn forecast(&self, rows: usize, step: Option<f64>) -> Result<Estimates, Error>;

    /// The optimal weights behind the last estimate of `fie`, `mhe`, `cfie` or `cmhe`, newest
    /// first, as [`Window`](crate::Window) takes them.
    fn weights(&self) -> Result<Vec<DMatrix<f64>>, Error>;

    /// Where the estimator has had to depart from its definition, in words for a user.
    fn notice(&self) -> Option<&'static str>;

    /// The tables that it has read beyond their points, since it was built or restored.
    fn extrapolations(&self) -> Vec<Extrapolation>;

    /// What could not be met in the last update, if that ended in [`Error::Infeasible`] or gave
    /// [`Status::Fallback`](crate::Status::Fallback). It is worked out when you ask.
    fn conflict(&self) -> Option<Conflict>;

    /// A checkpoint: everything needed to go on from here, with a format version and a checksum.
    #[cfg(feature = "serde")]
    fn save(&self) -> Vec<u8>;

    /// Goes on from a checkpoint, exactly as the saved estimator would have. The model, method,
    /// horizon, metric, penalty, gate, lag and span for late rows must be the same; the backend may differ.
    #[cfg(feature = "serde")]
    fn restore(&mut self, checkpoint: &[u8]) -> Result<(), Error>;
}
