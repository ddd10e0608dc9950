//! Rows beyond the last. A copy of the driver takes them as rows without readings.

use super::Driver;
use crate::arithmetic::{self, Owned};
use crate::estimators::{Algorithm, publish};
use crate::stage::{History, Row, When};
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Error, Estimate, Estimates, Estimator, Model, Status};
use minvar_model::internal::Projector;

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

impl Driver {
    pub(super) fn ahead(&self, rows: usize, step: Option<f64>) -> Result<Estimates, Error> {
        admit_forecast(&self.model, rows, 1)?;
        self.check_step(step)?;
        let mut estimates = Estimates::with_capacity(self.source.states(), rows);
        if rows == 0 {
            return Ok(estimates);
        }
        if self.history.steps() == 0 {
            return Err(Error::invalid("a forecast", "starts from an estimate; update first"));
        }
        let (mut copy, input) = (self.forecaster(), self.held_input());
        let (y, idle) = (vec![f64::NAN; self.source.outputs()], vec![0.0; self.source.inputs()]);
        let row =
            Row { when: step.map_or(When::Untimed, When::After), y: &y, u: input.unwrap_or(&idle) };
        // The rates that the clock holds lead to the first row.
        let mut rates = self.clock.held().map_or(&self.source, |held| held.0);
        for _ in 0..rows {
            match input {
                Some(u) if step.is_some() => {
                    copy.clock.hold(std::mem::replace(&mut rates, &self.source), u)
                }
                Some(_) if copy.history.has_motion() => {}
                Some(u) => copy.predict(u)?,
                None => self.repeat_last_motion(&mut copy.history)?,
            }
            estimates.push_as(Status::Forecast, copy.take(&row, false)?);
        }
        Ok(estimates)
    }

    /// A copy that has only the newest stage, and the estimator's way of going on from there.
    fn forecaster(&self) -> Self {
        let (size, d) = (self.history.size(), self.source.states());
        let algorithm = self.algorithm.ahead(&self.history).unwrap_or_else(|| {
            let projector = self.method.is_constrained().then(Projector::default);
            Box::new(Prediction {
                projector,
                belief: arithmetic::blank(size),
                work: arithmetic::work(size),
            })
        });
        Self {
            model: self.model.clone(),
            method: self.method,
            tuning: Tuning::default(),
            required_inputs: self.required_inputs.clone(),
            source: self.source.clone(),
            system: self.system.clone(),
            output_sd: Vec::new(),
            sensors: self.system.clone(),
            set: self.set.clone(),
            clock: self.clock.clone(),
            history: self.history.newest(),
            nonlinear: self.nonlinear.clone(),
            density: None,
            gate: None,
            algorithm,
            lag: None,
            interval: self.interval,
            is_plain: self.is_plain,
            estimates: [(); 2].map(|()| Estimate::zeros(d, 0, self.interval.is_some())),
            refusal: None,
            drive: self.drive.clone(),
        }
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

    /// The last row's input. If that row came without one, the input before it, where that is kept.
    fn held_input(&self) -> Option<&[f64]> {
        let (u, transition) = (self.history.row(1).u, &self.model.equations.transition);
        let is_driven = match transition {
            Some(function) => function.tape().is_none_or(|tape| tape.reads_inputs()),
            None => self.source.input().iter().any(|entry| *entry != 0.0),
        };
        let is_given = |u: &&[f64]| u.is_empty() || u.iter().any(|u| !u.is_nan());
        let origin = transition.as_ref().map(|_| self.history.origin(1));
        let earlier =
            origin.filter(|origin| origin.moment.length > 0.0).map(|origin| origin.driving);
        let is_needed = is_driven || self.required_inputs.contains(&true);
        Some(u)
            .filter(|u| is_given(u) || !is_needed)
            .or(self.clock.held().map(|held| held.1))
            .or(earlier)
    }

    /// Matrices with even times keep no input, but their last motion has its drive.
    fn repeat_last_motion(&self, onward: &mut History) -> Result<(), Error> {
        let last = self.history.at(usize::from(!self.history.has_motion()));
        let is_known = self.history.steps() > 1 || self.history.has_motion();
        let is_fixed = !self.clock.is_uneven() && self.model.equations.transition.is_none();
        if !(is_known && is_fixed && last.header.dynamics.system == self.system.system) {
            return Err(Error::invalid(
                "a forecast",
                "holds the last input, but there is none; predict with one first",
            ));
        }
        onward.draft_motion(onward.size(), &last.header.dynamics).copy_from_slice(last.drive);
        Ok(())
    }
}

/// The Kalman prediction. A constrained estimator's has its mean moved to the nearest point of
/// the set.
struct Prediction {
    projector: Option<Projector>,
    belief: Owned,
    work: Vec<f64>,
}

impl Algorithm for Prediction {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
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
        publish(self.belief.view(), Status::Forecast, history, out, &mut self.work)
    }
}
