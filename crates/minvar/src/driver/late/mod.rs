//! An estimator that takes rows out of order. For a late one it goes back to a checkpoint, and makes
//! the calls since then again with that row in its place. So it works for every method and model.

mod journal;

use super::{Driver, calls, deviations};
use crate::chain::Effort;
use crate::estimator::Sealed;
use crate::stage::Row;
use crate::{
    Conflict, ConstraintSet, Error, Estimate, Estimates, Estimator, Extrapolation, Gaussian, Log,
    Model, Status, System,
};
use journal::{Call, Journal};
use minvar_model::internal::{check_finite, check_length};
use nalgebra::DMatrix;

/// Times and spans are rounded, so a row that is late by just the span may seem later by this share
/// of its time.
const TIME_ROUNDING: f64 = 4.0 * f64::EPSILON;

pub(crate) struct Late {
    /// It has taken every row, in the order of time.
    driver: Driver,
    journal: Journal,
    span: f64,
    /// Whether readings of one time make one row.
    gathers: bool,
    output_sd: Vec<f64>,
    /// The last row's estimate and its conflict, if that row was not the newest.
    own: Option<(Estimate, Option<Conflict>)>,
}

impl Late {
    pub fn new(
        driver: Driver,
        span: f64,
        [holds_inputs, gathers]: [bool; 2],
    ) -> Result<Self, Error> {
        if !(span >= 0.0 && span.is_finite()) {
            return Err(Error::invalid(
                "late",
                format!("is {span}, but must be a finite span of time, from 0"),
            ));
        }
        if driver.lag.is_some() {
            return Err(Error::invalid(
                "late",
                "does not go with a lag, which reports rows in their order",
            ));
        }
        let held = vec![f64::NAN; if holds_inputs { driver.source.inputs() } else { 0 }];
        let journal = Journal::new(driver.saved(), held);
        Ok(Self { driver, journal, span, gathers, output_sd: Vec::new(), own: None })
    }

    fn call(&self, time: f64, y: Option<&[f64]>, u: &[f64], predicts: bool) -> Call {
        let (system, set) = (self.driver.source.clone(), self.driver.set.clone());
        let sd = if y.is_some() { self.output_sd.clone() } else { Vec::new() };
        Call {
            time,
            updates: y.is_some(),
            predicts,
            y: y.unwrap_or_default().into(),
            u: u.into(),
            sd,
            system,
            set,
        }
    }

    /// The time of the oldest row that can still be taken.
    fn oldest(&self) -> f64 {
        let newest = self.journal.newest();
        (newest - self.span - TIME_ROUNDING * (newest.abs() + self.span)).max(self.journal.floor)
    }

    fn take(
        &mut self,
        time: f64,
        y: &[f64],
        u: &[f64],
        predicts: bool,
    ) -> Result<&Estimate, Error> {
        check_finite("the time", &[time], 1, "row")?;
        check_length("y", y.len(), self.driver.source.outputs(), "output")?;
        let (call, newest) = (self.call(time, Some(y), u, predicts), self.journal.newest());
        if time > newest || (time == newest && !self.gathers) {
            self.journal.append(&mut self.driver, call)?;
            self.own = None;
        } else if !predicts {
            let reason = format!(
                "{time} is before {newest}, and a late row must come with its input, by step_at"
            );
            return Err(Error::invalid("the time", reason));
        } else if time < self.oldest() {
            let mut estimate = self.driver.latest().clone();
            estimate.status = Status::Late;
            estimate.innovations.clear();
            self.own = Some((estimate, None));
        } else {
            self.insert(call)?;
        }
        self.output_sd.clear();
        self.journal.forget(self.oldest());
        Ok(self.own.as_ref().map_or(self.driver.latest(), |own| &own.0))
    }

    /// After the rows of its own time. The work is on a copy, so a failure changes nothing.
    fn insert(&mut self, mut call: Call) -> Result<(), Error> {
        let legs = &self.journal.legs;
        let starts_by_then =
            |leg: &journal::Leg| leg.calls.first().is_some_and(|first| first.time <= call.time);
        let leg = legs.partition_point(starts_by_then).saturating_sub(1);
        let (mut driver, mut journal) = legs[leg].rewind(&self.driver)?;
        if let (Some(new), Some(old)) = (&mut driver.nonlinear, &self.driver.nonlinear) {
            new.linearizer.extents.clone_from(&old.linearizer.extents);
        }
        let mut calls = Vec::from_iter(legs.range(leg..).flat_map(|leg| &leg.calls).cloned());
        let later = calls.split_off(calls.partition_point(|other| other.time <= call.time));
        if let Some(joined) =
            calls.last().filter(|_| self.gathers).and_then(|last| last.joined(&call))
        {
            calls.pop();
            call = joined;
        }
        calls.into_iter().chain([call]).try_for_each(|call| journal.append(&mut driver, call))?;
        let own = (driver.latest().clone(), driver.conflict());
        later.into_iter().try_for_each(|call| journal.append(&mut driver, call))?;
        driver.set_system(&self.driver.source)?;
        driver.set_constraints(&self.driver.set)?;
        self.journal.replace_from(leg, journal);
        (self.driver, self.own) = (driver, Some(own));
        Ok(())
    }

    fn take_row(&mut self, log: &Log, row: usize) -> Result<(), Error> {
        let Row { when, y, u } = calls::row_of(log, row)?;
        let time = when.time().ok_or_else(untimed)?;
        let before = self.call(time, Some(y), u, true);
        let taken =
            calls::set_up(self, log, row).and_then(|()| self.take(time, y, u, true).map(|_| ()));
        if taken.is_err() {
            self.set_system(&before.system)?;
            self.set_constraints(&before.set)?;
            self.output_sd = before.sd;
        }
        taken
    }
}

fn untimed() -> Error {
    Error::invalid(
        "the time",
        "of each row is needed to put late ones in their place: use step_at, or a log with times",
    )
}

impl Sealed for Late {}

impl Estimator for Late {
    fn update(&mut self, _: &[f64], _: &[f64]) -> Result<&Estimate, Error> {
        Err(untimed())
    }

    fn update_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(time, y, u, false)
    }

    fn predict(&mut self, u: &[f64]) -> Result<(), Error> {
        let call = self.call(self.journal.newest(), None, u, true);
        self.journal.append(&mut self.driver, call)?;
        self.journal.forget(self.oldest());
        Ok(())
    }

    fn step(&mut self, _: &[f64], _: &[f64]) -> Result<&Estimate, Error> {
        Err(untimed())
    }

    fn step_at(&mut self, time: f64, y: &[f64], u: &[f64]) -> Result<&Estimate, Error> {
        self.take(time, y, u, true)
    }

    fn step_row(&mut self, log: &Log, row: usize) -> Result<&Estimate, Error> {
        self.take_row(log, row).map_err(|cause| Error::Row { row, cause: Box::new(cause) })?;
        Ok(self.own.as_ref().map_or(self.driver.latest(), |own| &own.0))
    }

    fn run(&mut self, log: &Log) -> Result<Estimates, Error> {
        self.driver.algorithm.admit_steps(self.steps() + log.len() as u64)?;
        calls::run(self, log, &self.driver.tuning.clone())
    }

    fn set_system(&mut self, system: &System) -> Result<(), Error> {
        self.driver.set_system(system)
    }

    fn set_constraints(&mut self, constraints: &ConstraintSet) -> Result<(), Error> {
        self.driver.set_constraints(constraints)
    }

    fn set_output_sd(&mut self, sd: &[f64]) -> Result<(), Error> {
        deviations::check(sd, self.driver.source.outputs())?;
        sd.clone_into(&mut self.output_sd);
        Ok(())
    }

    fn system(&self) -> &System {
        self.driver.system()
    }

    fn model(&self) -> &Model {
        self.driver.model()
    }

    fn steps(&self) -> u64 {
        self.driver.steps()
    }

    fn estimate(&self) -> Option<&Estimate> {
        self.driver.estimate()
    }

    fn lagged(&self) -> Option<&Estimate> {
        self.own.as_ref().map(|own| &own.0).or(self.driver.estimate())
    }

    fn pending(&self) -> Result<Vec<Estimate>, Error> {
        self.driver.pending()
    }

    fn effort(&self) -> Effort {
        self.driver.effort()
    }

    fn prediction(&self) -> Result<Gaussian, Error> {
        self.driver.prediction()
    }

    fn forecast(&self, rows: usize, step: Option<f64>) -> Result<Estimates, Error> {
        self.driver.forecast(rows, step)
    }

    fn weights(&self) -> Result<Vec<DMatrix<f64>>, Error> {
        self.driver.weights()
    }

    fn notice(&self) -> Option<&'static str> {
        self.driver.notice()
    }

    fn extrapolations(&self) -> Vec<Extrapolation> {
        self.driver.extrapolations()
    }

    fn conflict(&self) -> Option<Conflict> {
        self.own.as_ref().and_then(|own| own.1.clone()).or_else(|| self.driver.conflict())
    }

    fn save(&self) -> Vec<u8> {
        self.journal.save(&self.driver)
    }

    fn restore(&mut self, checkpoint: &[u8]) -> Result<(), Error> {
        (self.driver, self.journal) = self.journal.restore(&self.driver, checkpoint)?;
        (self.output_sd, self.own) = Default::default();
        Ok(())
    }
}
