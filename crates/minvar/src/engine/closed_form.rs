//! CMHE without an optimisation over the window.
//!
//! Let the Kalman filter over the window give `x*` and `P*`, and let ν be its sum of normalised
//! squared innovations. The cheapest weights that move the estimate by δ add `δ δᵀ / ν` to the
//! covariance. So the estimate is the point of the set nearest to `x*`.

use crate::history::History;
use crate::kernel::{STACK, Size, factor, unrolled};
use crate::{Error, Metric, Options, Status};
use minvar_model::ConstraintSet;
use minvar_model::internal::{Failure, Projector};

#[derive(Debug, Clone)]
pub(crate) struct ClosedForm {
    pub projector: Projector,
    metric: Metric,
    strict: bool,
    nearest: Vec<f64>,
    shift: Vec<f64>,
    root: Vec<f64>,
}

impl ClosedForm {
    pub fn new(d: usize, options: &Options) -> Self {
        Self {
            projector: Projector::default(),
            metric: options.metric,
            strict: options.strict,
            nearest: vec![0.0; d],
            shift: vec![0.0; d],
            root: vec![0.0; if options.metric == Metric::Covariance { d * d } else { 0 }],
        }
    }

    /// Turns the window's unconstrained belief into the constrained one. `evidence` is ν.
    #[inline(always)]
    pub fn constrain(
        &mut self,
        size: impl Size,
        history: &History,
        belief: &mut [f64],
        evidence: f64,
    ) -> Result<Status, Error> {
        self.constrain_to(size, &history.stage(size, 0).header.set, history.steps, belief, evidence)
    }

    #[inline(always)]
    pub fn constrain_to(
        &mut self,
        size: impl Size,
        set: &ConstraintSet,
        step: u64,
        belief: &mut [f64],
        evidence: f64,
    ) -> Result<Status, Error> {
        let d = size.get();
        let (mean, covariance) = belief.split_at_mut(d);
        self.nearest[..d].copy_from_slice(mean);
        let mut feasible = evidence > 0.0;
        let moved = match self.metric {
            Metric::Euclidean => self.projector.project(set, &mut self.nearest[..d], None),
            Metric::Covariance => {
                factor::root(size, covariance, &mut self.root);
                self.project_by_covariance(set, &mut feasible)
            }
        };
        let moved = moved.map_err(|_| Error::stalled(step))?;
        let mut stack = [0.0; STACK];
        let (shift, nearest) = (size.scratch(&mut stack, &mut self.shift), &self.nearest[..d]);
        unrolled!(size, i => (shift[i], mean[i]) = (nearest[i] - mean[i], nearest[i]));
        if !moved {
            return Ok(Status::Ok);
        }
        let weight = if evidence > 0.0 { 1.0 / evidence } else { 1.0 };
        size.vectorized(
            #[inline(always)]
            || factor::add_outer(size, covariance, weight, shift),
        );
        if feasible { Ok(Status::Constrained) } else { self.fallback(step) }
    }

    /// A singular covariance may be unable to reach the set. The Euclidean metric always can.
    fn project_by_covariance(
        &mut self,
        set: &ConstraintSet,
        feasible: &mut bool,
    ) -> Result<bool, Failure> {
        self.projector.project(set, &mut self.nearest, Some(&self.root)).or_else(|_| {
            *feasible = false;
            self.projector.project(set, &mut self.nearest, None)
        })
    }

    #[inline(always)]
    pub fn is_inside(&mut self, size: impl Size, history: &History, belief: &[f64]) -> bool {
        self.nearest[..size.get()].copy_from_slice(&belief[..size.get()]);
        history.stage(size, 0).header.set.violation(&self.nearest) == 0.0
    }

    /// What an infeasible program gives.
    pub fn fallback(&self, step: u64) -> Result<Status, Error> {
        if self.strict { Err(Error::Infeasible { step }) } else { Ok(Status::Fallback) }
    }

    /// Moves an estimate into the draft's set by the Euclidean metric, and says if it was outside.
    pub fn project(
        &mut self,
        history: &History,
        set: &ConstraintSet,
        mean: &mut [f64],
    ) -> Result<bool, Error> {
        self.projector.project(set, mean, None).map_err(|_| Error::stalled(history.steps))
    }
}
