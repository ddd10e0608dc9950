//! Rows beyond the last: an estimator's continuation, stepped without measurements on a copy of
//! the newest stage.

use super::Filter;
use crate::arithmetic::{self, Owned};
use crate::history::History;
use crate::methods::{Algorithm, publish};
use crate::prepared::Prepared;
use crate::window::kalman;
use crate::{Error, Estimate, Estimates, Model, Status, System};
use minvar_model::internal::Projector;
use std::sync::Arc;

const MAX_ROWS: usize = 1_000_000;
/// The most numbers in the forecasts of one call: 1 GB.
const MAX_ENTRIES: usize = 1 << 27;

/// Refuses forecasts of this many rows, for this many series, that are too large to hold.
pub fn admit_forecast(model: &Model, rows: usize, series: usize) -> Result<(), Error> {
    let d = model.system().states();
    let most = MAX_ROWS.min(MAX_ENTRIES / (d * (d + 3)) / series.max(1));
    if rows <= most {
        return Ok(());
    }
    Err(Error::invalid("the forecast", format!("has {rows} rows, but can have at most {most}")))
}

/// Dynamics, with their drive.
type Motion = (Arc<Prepared>, Vec<f64>);

impl Filter {
    pub(super) fn ahead(&self, rows: usize, step: Option<f64>) -> Result<Estimates, Error> {
        admit_forecast(&self.model, rows, 1)?;
        let (size, d) = (self.history.size(), self.source.states());
        let mut estimates = Estimates::with_capacity(d, rows);
        self.check_step(step)?;
        if rows == 0 {
            return Ok(estimates);
        }
        if self.history.steps() == 0 {
            return Err(Error::invalid("a forecast", "starts from an estimate; update first"));
        }
        let mut nonlinear =
            self.nonlinear.clone().filter(|_| self.model.equations.transition.is_some());
        let motions = match step {
            _ if nonlinear.is_some() => None,
            Some(step) => Some(self.uneven_motions(step)?),
            None => Some(self.even_motions()?),
        };
        let mut algorithm = self.algorithm.ahead(&self.history).unwrap_or_else(|| {
            let projector = self.method.is_constrained().then(Projector::default);
            let (belief, work) = (arithmetic::blank(size), arithmetic::work(size));
            Box::new(Prediction { projector, belief, work })
        });
        let mut history = self.history.newest();
        let mut estimate = Estimate::zeros(d, 0, self.interval.is_some());
        for row in 0..rows {
            if let Some((dynamics, drive)) = motions.as_ref().map(|motions| &motions[row.min(1)]) {
                history.draft_motion(size, dynamics).copy_from_slice(drive);
            } else if let Some(nonlinear) = nonlinear.as_mut().filter(|_| !history.has_motion()) {
                let moment = step.map_or(nonlinear.next_moment(&history, 1), |step| {
                    history.notes(1).moment.after(step)
                });
                nonlinear.lead(
                    &mut history,
                    (moment, self.held_input()?),
                    (&self.system, &self.set),
                )?;
            }
            history.draft_gap(self.history.row(1).u);
            history.complete(history.shape(), &self.system, &self.set);
            algorithm.estimate(&mut history, &mut estimate)?;
            history.commit();
            estimate.status = Status::Forecast;
            self.model.equations.state_angles.wrap(estimate.mean.as_mut_slice());
            self.interval.inspect(|interval| interval.mark(&self.set, &mut estimate));
            estimates.push(&estimate);
        }
        Ok(estimates)
    }

    fn check_step(&self, step: Option<f64>) -> Result<(), Error> {
        let reason = match (step, self.clock.is_uneven()) {
            (None, false) => return Ok(()),
            (Some(step), true) if step > 0.0 && step.is_finite() => return Ok(()),
            (Some(step), true) => format!("is {step}, but must be positive"),
            (None, true) => "is needed, as this model takes its steps from the times".into(),
            (Some(_), false) => "is only for uneven times, and this model has its own".into(),
        };
        Err(Error::invalid("the forecast's step", reason))
    }

    /// The last row's input, unless that row came without one and the transition may need it.
    fn last_input(&self) -> Option<&[f64]> {
        let (u, transition) = (self.history.row(1).u, &self.model.equations.transition);
        let is_driven = match transition {
            Some(function) => function.tape().is_none_or(|tape| tape.reads_inputs()),
            None => self.source.input().iter().any(|entry| *entry != 0.0),
        };
        (!is_driven || u.is_empty() || u.iter().any(|u| !u.is_nan())).then_some(u)
    }

    /// The same for a transition that is a function, or else the input that led to that row.
    fn held_input(&self) -> Result<&[f64], Error> {
        let earlier = Some(self.history.notes(1)).filter(|notes| notes.moment.length > 0.0);
        let held = self.clock.held().map(|held| held.1).or(earlier.map(|notes| notes.driving));
        self.last_input().or(held).ok_or_else(no_input)
    }

    /// The motion to the first row ahead, which a prediction may have set, and to each after it.
    fn even_motions(&self) -> Result<[Motion; 2], Error> {
        let stored = |age| {
            let stage = self.history.at(age);
            (stage.header.dynamics.clone(), stage.drive.to_vec())
        };
        let predicted = self.history.has_motion().then(|| stored(0));
        let later = match self.last_input() {
            Some(u) => driven(self.system.clone(), u)?,
            // The last motion still holds the input before that row.
            None => Some(predicted.clone().unwrap_or_else(|| stored(1)))
                .filter(|_| self.history.steps() > 1 || predicted.is_some())
                .filter(|motion| motion.0.system == self.system.system)
                .ok_or_else(no_input)?,
        };
        Ok([predicted.unwrap_or_else(|| later.clone()), later])
    }

    /// The same for steps of this length. The rates that the clock holds lead to the first row.
    fn uneven_motions(&self, step: f64) -> Result<[Motion; 2], Error> {
        let held = self.clock.held();
        let u = self.last_input().or(held.map(|held| held.1)).ok_or_else(no_input)?;
        let motion =
            |rates: &System| driven(Prepared::new(self.history.size(), rates.discretize(step)?), u);
        Ok([motion(held.map_or(&self.source, |held| held.0))?, motion(&self.source)?])
    }
}

fn driven(dynamics: Arc<Prepared>, u: &[f64]) -> Result<Motion, Error> {
    let mut drive = vec![0.0; dynamics.system.states()];
    dynamics.system.drive(u, &mut drive)?;
    Ok((dynamics, drive))
}

fn no_input() -> Error {
    Error::invalid("a forecast", "holds the last input, but there is none; predict with one first")
}

/// The Kalman prediction. A constrained estimator's has its mean moved to the nearest point of
/// the set.
struct Prediction {
    projector: Option<Projector>,
    belief: Owned,
    work: Vec<f64>,
}

impl Algorithm for Prediction {
    fn estimate(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        kalman::window(&mut self.belief, history, 0..1, &mut self.work)?;
        let step = history.steps();
        if self.belief.mean().iter().any(|x| !x.is_finite()) {
            return Err(Error::Overflow { step });
        }
        if let Some(projector) = &mut self.projector {
            let set = history.at(0).header.set.region();
            projector
                .project(set, self.belief.mean_mut(), None)
                .map_err(|_| Error::stalled(step))?;
        }
        publish((self.belief.view(), Status::Forecast), history, out, &mut self.work)
    }
}
