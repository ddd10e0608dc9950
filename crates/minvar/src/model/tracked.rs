//! Parameters that are tracked, as further states that stay as they are but for their drift.

use super::{Dynamics, Model, checked_names};
use crate::{ConstraintSet, Error, Gaussian, Parameter, System};
use nalgebra::{DMatrix, DVector};

pub(crate) struct Tracked {
    pub parameter: Parameter,
    pub sd: f64,
    /// Its entry of Q.
    pub drift: f64,
}

fn joined(first: &DVector<f64>, rest: impl Iterator<Item = f64>) -> DVector<f64> {
    Vec::from_iter(first.iter().copied().chain(rest)).into()
}

/// A square matrix with these further entries on its diagonal.
fn bordered(matrix: &DMatrix<f64>, rest: impl Iterator<Item = f64>) -> DMatrix<f64> {
    let mut whole = DMatrix::from_diagonal(&joined(&matrix.diagonal(), rest));
    whole.view_mut((0, 0), matrix.shape()).copy_from(matrix);
    whole
}

fn widened(set: &ConstraintSet, bounds: &[(f64, f64)]) -> Result<ConstraintSet, Error> {
    let (d, (g, h), (e, f)) = (set.states() + bounds.len(), set.inequalities(), set.equalities());
    let wide = |rows: &DMatrix<f64>| rows.clone().resize_horizontally(d, 0.0);
    let linear = ConstraintSet::unconstrained(d)
        .with_bounds(
            joined(set.lower(), bounds.iter().map(|pair| pair.0)),
            joined(set.upper(), bounds.iter().map(|pair| pair.1)),
        )?
        .with_inequalities(wide(g), h.clone())?
        .with_equalities(wide(e), f.clone())?;
    Ok(set.balls().iter().try_fold(linear, |set, ball| {
        set.with_ball(wide(&ball.matrix), ball.center.clone(), ball.radius)
    })?)
}

impl Model {
    /// For a model that has its dynamics, and no functions yet.
    pub(crate) fn with_tracked(mut self, tracked: &[Tracked]) -> Result<Self, Error> {
        if tracked.is_empty() {
            return Ok(self);
        }
        let (old, d) = (&self.system, self.states.len() + tracked.len());
        let each = |entry: fn(&Tracked) -> f64| tracked.iter().map(entry);
        let kept = f64::from(self.dynamics == Dynamics::Discrete);
        self.system = System::new(
            bordered(old.transition(), std::iter::repeat_n(kept, tracked.len())),
            old.observation().clone().resize_horizontally(d, 0.0),
            bordered(old.process_noise(), each(|it| it.drift)),
            old.measurement_noise().clone(),
        )?
        .with_input(old.input().clone().resize_vertically(d, 0.0))?
        .with_feedthrough(old.feedthrough().clone())?
        .with_state_offset(joined(old.state_offset(), each(|_| 0.0)))?
        .with_output_offset(old.output_offset().clone())?;
        self.prior = Gaussian::new(
            joined(self.prior.mean(), each(|it| it.parameter.value)),
            bordered(self.prior.covariance(), each(|it| it.sd * it.sd)),
        )?;
        let bounds =
            Vec::from_iter(tracked.iter().map(|it| (it.parameter.lower, it.parameter.upper)));
        self.constraints = widened(&self.constraints, &bounds)?;
        self.process_noise_bounds = widened(
            &self.process_noise_bounds,
            &vec![(f64::NEG_INFINITY, f64::INFINITY); tracked.len()],
        )?;
        let names = self.states.iter().chain(tracked.iter().map(|it| &it.parameter.name));
        self.states = checked_names("states", names, d, "state")?;
        Ok(self)
    }
}
