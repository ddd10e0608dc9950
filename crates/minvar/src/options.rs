//! Choosing and building an estimator.

use crate::driver::Driver;
use crate::tuning::{self, Tuning};
use crate::{Backend, Defaults, Error, Estimates, Estimator, Log, Method, Metric, Model};
use rayon::prelude::*;
use std::time::Duration;

/// The choices that make an estimator. Values are checked by [`build`](Self::build).
///
/// What is left unset comes from the model's [`Defaults`], and otherwise from the built-in ones:
/// `cmhe` (`saturating` for a model with equations), horizon 10, the Euclidean metric, no gate and
/// hard constraints. So `Options::default()` follows the model wholly.
///
/// ```
/// use minvar::{Method, Metric, Options};
///
/// let model = minvar::examples::reactor();
/// let mut estimator = Options::new(Method::Cmhe).horizon(4).metric(Metric::Covariance).build(&model)?;
/// assert!(estimator.step(&[18.1], &[])?.mean().min() >= 0.0);
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Options {
    /// What has been set of the choices that a model can make too.
    pub(crate) chosen: Defaults,
    /// The rest. [`tuning`](Self::tuning) puts the two together.
    rest: Tuning,
    /// Whether a late row's NaN input is held, and whether readings of one time make one row.
    #[cfg(feature = "serde")]
    untidy: [bool; 2],
}

impl Options {
    /// The longest horizon.
    pub const MAX_HORIZON: usize = tuning::MAX_HORIZON;
    /// The most rows that `cfie` takes, and `fie` on a general solver.
    pub const MAX_HISTORY: u64 = tuning::MAX_HISTORY;

    /// This method, whichever the model names, on the native backend.
    pub fn new(method: Method) -> Self {
        Self { chosen: Defaults { method: Some(method), ..Defaults::default() }, ..Self::default() }
    }

    /// A horizon of N is a window of N + 1 measurements. Only `mhe`, `cmhe` and `memhe` have one.
    pub fn horizon(mut self, horizon: usize) -> Self {
        self.chosen.horizon = Some(horizon);
        self
    }

    /// What solves the window's program. `kf`, `truncated` and `saturating` have none, and ignore
    /// this unless they have a [lag](Self::lag).
    pub fn backend(mut self, backend: Backend) -> Self {
        self.rest.backend = backend;
        self
    }

    /// The metric of `cmhe` and `cfie`.
    pub fn metric(mut self, metric: Metric) -> Self {
        self.chosen.metric = Some(metric);
        self
    }

    /// Makes an infeasible window an error, rather than a
    /// [`Status::Fallback`](crate::Status::Fallback).
    pub fn strict(mut self, strict: bool) -> Self {
        self.rest.strict = strict;
        self
    }

    /// Makes the constraints of `memhe`, of smoothing and of a lag soft: breaking one by `s` costs
    /// `penalty · s²`, beside an energy in which one standard deviation of noise costs 1.
    pub fn soft(mut self, penalty: f64) -> Self {
        self.chosen.soft = Some(penalty);
        self
    }

    /// Treats a measurement as missing if its innovation is outside the interval that holds this
    /// `probability`, such as 0.999. After five such in a row a sensor is believed again, so
    /// that the estimate follows a real step. One that another sensor contradicts stays out
    /// instead, until it agrees again.
    pub fn gate(mut self, probability: f64) -> Self {
        self.chosen.gate = Some(probability);
        self
    }

    /// Has each estimate carry its [innovations](crate::Estimate::innovations).
    pub fn innovations(mut self, innovations: bool) -> Self {
        self.rest.innovations = innovations;
        self
    }

    /// Has each estimate carry a [lower](crate::Estimate::lower) and an
    /// [upper](crate::Estimate::upper) value for each state, which hold this `probability` between
    /// them, such as 0.95.
    ///
    /// They are the mean ± z standard deviations, cut to the bounds of that row: the quantiles of
    /// a Gaussian that saturates. [`smooth`](crate::smooth) also narrows them by the rest of the set.
    pub fn interval(mut self, probability: f64) -> Self {
        self.rest.interval = Some(probability);
        self
    }

    /// Fixed-lag smoothing: each row is also estimated once this many further rows have come.
    /// [`run`](Estimator::run) then gives those estimates, and so do [`lagged`](Estimator::lagged) and
    /// [`pending`](Estimator::pending) row by row. A step still gives the newest row's.
    ///
    /// The last `rows + 1` rows are [smoothed](crate::smooth), from the estimator's own estimate
    /// before them. `memhe` uses its window if that is longer.
    ///
    /// ```
    /// let mut estimator = minvar::Options::default().lag(2).build(&minvar::examples::reactor())?;
    /// for (row, pressure) in [18.1, 20.1, 21.7, 23.2].into_iter().enumerate() {
    ///     estimator.step(&[pressure], &[])?;
    ///     assert_eq!(estimator.lagged().is_some(), row >= 2);
    /// }
    /// assert_eq!(estimator.pending()?.len(), 2);
    /// # Ok::<(), minvar::Error>(())
    /// ```
    pub fn lag(mut self, rows: usize) -> Self {
        self.rest.lag = rows;
        self
    }

    /// Accepts a row that is up to this much older than the newest, in the model's time. It is put in
    /// its place, so that every later estimate is that of the sorted log.
    ///
    /// Rows then need their times, whatever the model, and a late one must come by
    /// [`step_at`](Estimator::step_at). That gives the estimate at the row's own time, and
    /// [`estimate`](Estimator::estimate) the newest. An older row is not used, and gets
    /// [`Status::Late`](crate::Status::Late). The rows within the span are kept, up to a million, and
    /// those after a late one are estimated again. It does not go with a [lag](Self::lag).
    ///
    /// ```
    /// let (model, options) = (minvar::examples::reactor(), minvar::Options::default());
    /// let (mut sorted, mut late) = (options.build(&model)?, options.late(1.5).build(&model)?);
    /// let pressures = [18.1, 20.1, 21.7];
    /// for (row, arrival) in [0, 2, 1].into_iter().enumerate() {
    ///     sorted.step(&[pressures[row]], &[])?;
    ///     late.step_at(arrival as f64, &[pressures[arrival]], &[])?;
    /// }
    /// assert_eq!(late.estimate(), sorted.estimate());
    /// # Ok::<(), minvar::Error>(())
    /// ```
    #[cfg(feature = "serde")]
    pub fn late(mut self, span: f64) -> Self {
        self.rest.late = Some(span);
        self
    }

    /// What a log's reader cannot do for rows that may be late: hold an input that is NaN, and
    /// gather the readings of one time into one row.
    #[cfg(feature = "serde")]
    #[doc(hidden)]
    pub fn untidy(self, holds_inputs: bool, gathers: bool) -> Self {
        Self { untidy: [holds_inputs, gathers], ..self }
    }

    /// The most times that equations are linearised for one estimate: the Gauss-Newton iterations of
    /// `memhe`, of a lag and of smoothing, and the passes of a constrained filter's update. By default
    /// they go on until they settle. 1 is the real-time iteration; a larger limit that ends
    /// either early gives [`Status::Limited`](crate::Status::Limited). An update that has not settled
    /// may be made once more, with its best tangent.
    pub fn iterations(mut self, iterations: u32) -> Self {
        self.rest.iterations = Some(iterations);
        self
    }

    /// Has the native solver go straight to its interior-point method, to test that.
    #[doc(hidden)]
    pub fn without_guessing(mut self) -> Self {
        self.rest.uses_active_set = false;
        self
    }

    /// A general solver's tolerance.
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.rest.settings.tolerance = Some(tolerance);
        self
    }

    /// The most iterations in one solve. For the native solver of `memhe` and of smoothing, these
    /// are passes over the window, and it then gives [`Status::Limited`](crate::Status::Limited).
    /// A general solver that reaches the limit gives an error.
    pub fn max_iterations(mut self, iterations: u32) -> Self {
        self.rest.settings.max_iterations = Some(iterations);
        self
    }

    /// The most time in one solve, with the same outcome. The native solver looks at the clock
    /// before each pass.
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.rest.settings.time_limit = Some(limit);
        self
    }

    /// Sets a general solver up anew at each step. That is slower, but then a restored estimator
    /// repeats an unbroken run to the last bit, as the native backend always does.
    pub fn cold_start(mut self, cold: bool) -> Self {
        self.rest.settings.cold_start = cold;
        self
    }

    /// An estimator that holds the model's prior, and waits for the first measurement.
    pub fn build(&self, model: &Model) -> Result<Box<dyn Estimator>, Error> {
        let method = self.chosen.method.unwrap_or(model.method());
        let tuning = self.tuning(model, method.can_be_soft(self.rest.lag));
        let driver = Driver::new(model, method, &tuning)?;
        #[cfg(feature = "serde")]
        if let Some(span) = tuning.late {
            return Ok(Box::new(crate::driver::Late::new(driver, span, self.untidy)?));
        }
        Ok(Box::new(driver))
    }

    /// These choices, with the model's where they are unset. `soft` says whether the model's
    /// penalty can apply.
    pub(crate) fn tuning(&self, model: &Model, soft: bool) -> Tuning {
        let (chosen, own) = (&self.chosen, model.defaults());
        Tuning {
            horizon: chosen.horizon.or(own.horizon).unwrap_or(self.rest.horizon),
            metric: chosen.metric.or(own.metric).unwrap_or(self.rest.metric),
            gate: chosen.gate.or(own.gate),
            penalty: chosen.soft.or(own.soft.filter(|_| soft)),
            ..self.rest.clone()
        }
    }

    /// Runs one estimator on each log, across the threads of the current rayon pool. The results
    /// are in the logs' order, and do not depend on the number of threads.
    pub fn run_many(&self, model: &Model, logs: &[Log]) -> Vec<Result<Estimates, Error>> {
        logs.par_iter().map(|log| self.build(model)?.run(log)).collect()
    }
}
