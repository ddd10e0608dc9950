//! CMHE without an optimisation over the window.
//!
//! Let the Kalman filter over the window give `x*` and `P*`, and let χ² be its sum of normalised
//! squared innovations. The cheapest weights that move the estimate by δ add `δ δᵀ / χ²` to the
//! covariance. So the estimate is the point of the set nearest to `x*`.

use super::replay::Replay;
use crate::arithmetic::{self, Owned, ViewMut};
use crate::stage::History;
use crate::{Conflict, Error, Metric, Model, Status};
use minvar_kernel::{STACK, Size, unrolled};
use minvar_model::ConstraintSet;
use minvar_model::internal::{Failure, Projector};

#[derive(Debug, Clone)]
pub(crate) struct ClosedForm {
    projector: Projector,
    metric: Metric,
    nearest: Vec<f64>,
    shift: Vec<f64>,
    root: Vec<f64>,
}

impl ClosedForm {
    pub fn new(d: usize, metric: Metric) -> Self {
        Self {
            projector: Projector::default(),
            metric,
            nearest: vec![0.0; d],
            shift: vec![0.0; d],
            root: vec![0.0; if metric == Metric::Covariance { d * d } else { 0 }],
        }
    }

    pub fn metric(&self) -> Metric {
        self.metric
    }

    /// The constraints that bound last time.
    pub fn save(&self) -> Vec<usize> {
        self.projector.hints().into()
    }

    pub fn restore(&mut self, hints: Vec<usize>) {
        self.projector.set_hints(hints);
    }

    /// Turns a window's unconstrained belief into the constrained one. `nis_sum` is χ².
    #[inline(always)]
    pub fn constrain<S: Size>(
        &mut self,
        belief: &mut ViewMut<'_, S>,
        set: &ConstraintSet,
        step: u64,
        nis_sum: f64,
    ) -> Result<Status, Error> {
        let (size, d) = (belief.size(), belief.size().get());
        let (mean, mut covariance) = belief.parts_mut();
        self.nearest[..d].copy_from_slice(mean);
        let mut feasible = nis_sum > 0.0;
        let moved = match self.metric {
            Metric::Euclidean => self.projector.project(set.region(), &mut self.nearest[..d], None),
            Metric::Covariance => {
                covariance.write_root(&mut self.root);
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
        covariance.add_outer(if nis_sum > 0.0 { 1.0 / nis_sum } else { 1.0 }, shift);
        Ok(if feasible { Status::Constrained } else { Status::Fallback })
    }

    /// The same for a window that has been replayed.
    pub fn answer(&mut self, replay: &Replay<'_>) -> Result<(Owned, Status), Error> {
        let mut belief = arithmetic::owned(replay.belief.view());
        let status = self.constrain(
            &mut belief.sized_mut(replay.size),
            replay.set(),
            replay.step,
            replay.nis_sum,
        )?;
        Ok((belief, status))
    }

    /// Why the window that ends at this age is infeasible, if its final estimate alone makes it so.
    pub fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        let replay = Replay::new(history, newest).ok()?;
        let (_, status) = self.clone().answer(&replay).ok()?;
        let (x, unmoved) = (replay.belief.mean(), replay.nis_sum == 0.0);
        (status == Status::Fallback)
            .then(|| Conflict::out_of_reach(model, replay.set(), x, replay.step, unmoved))
    }

    /// A singular covariance may be unable to reach the set. The Euclidean metric always can.
    fn project_by_covariance(
        &mut self,
        set: &ConstraintSet,
        feasible: &mut bool,
    ) -> Result<bool, Failure> {
        self.projector.project(set.region(), &mut self.nearest, Some(&self.root)).or_else(|_| {
            *feasible = false;
            self.projector.project(set.region(), &mut self.nearest, None)
        })
    }

    /// Moves a mean into a set by the Euclidean metric.
    pub fn project(
        &mut self,
        mean: &mut [f64],
        set: &ConstraintSet,
        step: u64,
    ) -> Result<(), Error> {
        self.projector
            .project(set.region(), mean, None)
            .map(|_| ())
            .map_err(|_| Error::stalled(step))
    }
}
