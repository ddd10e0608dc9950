//! What an estimator must provide. It sees only stages, and owns all else that it needs.

use crate::arithmetic::{Owned, View};
use crate::chain::Effort;
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::kalman::Evidence;
use crate::{Conflict, ConstraintSet, Error, Estimate, Model, Status};
use minvar_kernel::{Size, unrolled};
use nalgebra::DMatrix;

/// What only some estimators use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setting {
    /// It follows from the span.
    Horizon,
    /// What "nearest" means.
    Metric,
    /// The backend, and what tunes a general solver.
    Solver,
    /// The limits on the native solver's passes and time.
    Budget,
    /// Those that respect the constraints use this, as only they can fail to meet them.
    Strict,
    /// The penalty of soft constraints.
    Soft,
    /// The model's bounds on w and v.
    NoiseBounds,
    /// Those that lack this refuse a model with equations.
    Equations,
    /// The limit on how often those are linearised for one estimate.
    Iterations,
}

/// How many stages an estimator looks at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Span {
    Newest,
    Horizon,
    All,
}

type Build = fn(&Model, &Tuning) -> Result<Box<dyn Algorithm>, Error>;

pub(crate) struct Spec {
    pub span: Span,
    pub uses: &'static [Setting],
    /// Chooses between native and the backend, once.
    pub build: Build,
}

#[cfg_attr(not(feature = "serde"), allow(dead_code))]
pub(crate) trait Algorithm: Send {
    /// Its [predictive density](super::density): the belief about the draft's state before its readings.
    /// Where the options [need one](Tuning::needs_density), this comes once before each row's update.
    fn predict(&mut self, _history: &History) -> Option<View<'_>> {
        None
    }

    /// Turns the history's draft into an estimate, and [`publish`]es it. An iterated update comes several
    /// times for one row. The draft may yet be dropped, and the same step then comes again.
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error>;

    /// How likely it found the readings of its last update, if it has a likelihood of its own.
    fn evidence(&self) -> Option<&Evidence> {
        None
    }

    /// Refuses a set that it cannot handle.
    fn admit(&self, _set: &ConstraintSet) -> Result<(), Error> {
        Ok(())
    }

    /// Refuses a log that is too long for it.
    fn admit_steps(&self, _steps: u64) -> Result<(), Error> {
        Ok(())
    }

    /// Its own continuation for a forecast, in place of the Kalman prediction. That is stepped over
    /// rows without measurements, on a history that has only the newest stage and the same `steps`.
    fn ahead(&self, _history: &History) -> Option<Box<dyn Algorithm>> {
        None
    }

    /// The paper's weights behind the last committed estimate, if it is an estimator that has them.
    fn weights(
        &self,
        _history: &History,
        _last: &Estimate,
    ) -> Option<Result<Vec<DMatrix<f64>>, Error>> {
        None
    }

    /// Why the window that ends at this age gave [`Status::Fallback`].
    fn conflict(&self, _model: &Model, _history: &History, _newest: usize) -> Option<Conflict> {
        None
    }

    /// Writes its estimate of an earlier row of the draft's window, if it has one. A lag then needs no
    /// smoother of its own.
    fn earlier_estimate(
        &mut self,
        _history: &History,
        _age: usize,
        _out: &mut Owned,
    ) -> Option<Result<Status, Error>> {
        None
    }

    fn effort(&self) -> Effort {
        Effort::default()
    }

    /// Where it has had to depart from its definition.
    fn notice(&self, _history: &History) -> Option<&'static str> {
        None
    }

    fn save(&self, _history: &History) -> Memory {
        Memory::default()
    }

    /// False if this is not what it saves.
    fn restore(&mut self, _history: &History, _memory: Memory) -> bool {
        true
    }
}

/// Stores a belief as the draft's posterior, and writes it out as an estimate.
#[inline(always)]
pub(crate) fn publish<S: Size>(
    belief: View<'_, S>,
    status: Status,
    history: &mut History,
    out: &mut Estimate,
    work: &mut [f64],
) -> Result<(), Error> {
    let (size, d, mean) = (belief.size(), belief.size().get(), belief.mean());
    history.posterior_mut(size, 0).assign(belief);
    out.mean.as_mut_slice()[..d].copy_from_slice(mean);
    out.status = status;
    let covariance = &mut out.covariance.as_mut_slice()[..d * d];
    belief.covariance().write_matrix(covariance, work);
    // The variances bound the other entries, and anything not finite shows in their sum.
    let mut sum = 0.0;
    unrolled!(size, i => sum += mean[i].abs() + covariance[i * d + i]);
    if sum.is_finite() { Ok(()) } else { Err(Error::Overflow { step: history.steps() }) }
}
