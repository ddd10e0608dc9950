//! Gauss-Newton on a window that moves. Each row starts from the trajectory that the last one left.
//!
//! It works on a copy of the stages, so that a failed step leaves no trace. The copy is a cache: it is
//! rebuilt from the points, to the bit, when it is stale.

use super::gauss_newton::{GaussNewton, Goal};
use super::solver::TrajectorySolver;
use crate::chain::Budget;
use crate::stage::History;
use crate::tuning::Tuning;
use crate::{Error, Model};

pub(crate) struct MovingWindow {
    newton: GaussNewton,
    window: History,
    /// The points that the last row left, and room for the next. They trade places by the parity of
    /// the step.
    points: [Vec<f64>; 2],
    /// The step for which the window is linearised at those.
    ready: Option<u64>,
}

impl MovingWindow {
    /// For a window of this many stages. `None` if one linear problem gives the answer.
    pub fn new(
        model: &Model,
        tuning: &Tuning,
        span: usize,
        constrained: bool,
    ) -> Result<Option<Box<Self>>, Error> {
        let build = || {
            let (newton, window) = (
                GaussNewton::new(model, tuning, constrained, Goal::WINDOW),
                History::new(model, span, span)?,
            );
            Ok(Box::new(Self { newton, window, points: Default::default(), ready: None }))
        };
        model.is_curved().then(build).transpose()
    }

    /// Solves the window that ends at this age. A stage that has no point starts from its estimate.
    pub fn solve(
        &mut self,
        solver: &mut TrajectorySolver,
        history: &History,
        newest: usize,
        budget: &mut Budget<'_>,
    ) -> Result<(), Error> {
        let Self { newton, window, points: [even, odd], ready } = self;
        let (step, d) = (history.step_of(newest), history.shape().0);
        let (last, next) = if step.is_multiple_of(2) { (even, odd) } else { (odd, even) };
        window.align(history.steps());
        let ages = window.ages(newest);
        let older = ages.len() - 1;
        let kept = last.len().checked_sub(older * d).map(|lost| &last[lost..]);
        newton.points.clear();
        newton.points.extend_from_slice(kept.unwrap_or_default());
        newton.add_estimates(history, newest..if kept.is_some() { newest + 1 } else { ages.end });
        let linearized = if ready.take() == Some(step) && kept.is_some() {
            [newest, ages.end].into_iter().for_each(|age| window.adopt(history, age));
            // The row before was copied as a draft, without its estimate.
            window
                .posterior_mut(window.size(), newest + 1)
                .assign(history.at(newest + 1).posterior);
            newton.linearize(window, ages.clone(), (0..older.min(1)).chain([older]))
        } else {
            (newest..=ages.end).for_each(|age| window.adopt(history, age));
            newton.linearize(window, ages.clone(), 0..ages.len())
        };
        if linearized.is_err() {
            newton.points.clear();
            newton.add_estimates(history, ages.clone());
            newton.linearize(window, ages.clone(), 0..ages.len())?;
        }
        *ready = newton.converge(solver, window, ages, budget)?.then_some(step + 1);
        next.clone_from(&newton.points);
        Ok(())
    }

    /// The stages as they were last solved, if that was for the row of this age, and its age there.
    pub fn stages<'a>(
        moving: Option<&'a Self>,
        history: &'a History,
        newest: usize,
    ) -> (&'a History, usize) {
        let own = moving
            .map(|moving| &moving.window)
            .filter(|window| window.steps() == history.step_of(newest));
        own.map_or((history, newest), |window| (window, 0))
    }

    /// Puts its points before an estimator's other numbers.
    pub fn save(moving: Option<&Self>, history: &History, numbers: &mut Vec<f64>) {
        if let Some(points) = moving.map(|moving| &moving.points[(history.steps() % 2) as usize]) {
            numbers.splice(..0, [points.len() as f64].iter().chain(points).copied());
        }
    }

    /// Takes them off again. False if they are not there.
    pub fn restore(moving: Option<&mut Self>, history: &History, numbers: &mut Vec<f64>) -> bool {
        let Some(moving) = moving else { return true };
        let Some(points) =
            numbers.split_first().and_then(|(count, rest)| rest.get(..*count as usize))
        else {
            return false;
        };
        let (count, is_sound) = (points.len(), points.iter().all(|x| x.is_finite()));
        moving.points[(history.steps() % 2) as usize] = numbers.drain(..=count).skip(1).collect();
        is_sound
    }
}
