//! The calls that a late row could still come before, with checkpoints to go back to.

use crate::checkpoint::damaged;
use crate::checkpoint::layout::{SavedCall, SavedLate};
use crate::driver::Driver;
use crate::stage::pools::{Gathered, Rebuilt};
use crate::stage::{Row, When};
use crate::{ConstraintSet, Error, Estimator, System};
use std::collections::VecDeque;

/// The most calls that are kept, should the times stand still.
const MOST_CALLS: usize = 1_000_000;
/// A checkpoint costs about a step for so many of its bytes. One is made when the calls since the last
/// have cost as much, and are at least `LEAST_BETWEEN`.
const BYTES_PER_STEP: usize = 256;
const LEAST_BETWEEN: usize = 16;

/// An update, a prediction or both, with all that it depends on.
#[derive(Clone)]
pub struct Call {
    /// A prediction has the time of the row before it.
    pub time: f64,
    pub updates: bool,
    pub predicts: bool,
    pub y: Vec<f64>,
    pub u: Vec<f64>,
    pub sd: Vec<f64>,
    pub system: System,
    pub set: ConstraintSet,
}

impl Call {
    /// `held` has the inputs that stand for NaN. It is empty if there are none, and gets this call's.
    pub fn make(&self, driver: &mut Driver, held: &mut Vec<f64>) -> Result<(), Error> {
        let fill = |(k, u): (usize, &f64)| if u.is_nan() { *held.get(k).unwrap_or(u) } else { *u };
        let u = Vec::from_iter(self.u.iter().enumerate().map(fill));
        let is_lacking = |&k: &usize| u[k].is_nan() && driver.required_inputs[k];
        if let Some(k) = (0..u.len().min(held.len())).find(is_lacking) {
            let name = &driver.model.input_names()[k];
            return Err(Error::invalid(
                "the input",
                format!("{name:?} is missing, and has no earlier value to hold"),
            ));
        }
        driver.set_system(&self.system)?;
        driver.set_constraints(&self.set)?;
        if !self.sd.is_empty() {
            driver.set_output_sd(&self.sd)?;
        }
        let made = match self.updates {
            true => driver
                .take(&Row { when: When::At(self.time), y: &self.y, u: &u }, self.predicts)
                .map(|_| ()),
            false => driver.predict(&u),
        };
        driver.output_sd.clear();
        if made.is_ok() && u.len() == held.len() {
            *held = u;
        }
        made
    }

    /// This row with the readings and the inputs of another, if no signal is in both.
    pub fn joined(&self, other: &Self) -> Option<Self> {
        let join = |own: &[f64], other: &[f64]| -> Option<Vec<f64>> {
            let either = |(a, b): (&f64, &f64)| (a.is_nan() || b.is_nan()).then(|| a.max(*b));
            (own.len() == other.len()).then(|| own.iter().zip(other).map(either).collect())?
        };
        let (y, u, sd) =
            (join(&self.y, &other.y)?, join(&self.u, &other.u)?, join(&self.sd, &other.sd)?);
        (self.time == other.time).then(|| Self { y, u, sd, ..other.clone() })
    }
}

/// A checkpoint, and the calls that followed it.
pub struct Leg {
    start: Vec<u8>,
    held: Vec<f64>,
    pub calls: Vec<Call>,
}

/// There is always a leg, and all but the last have calls.
pub struct Journal {
    pub legs: VecDeque<Leg>,
    /// The inputs after the last call.
    pub held: Vec<f64>,
    /// The time of the last call that is no longer kept.
    pub floor: f64,
    count: usize,
}

impl Leg {
    /// A driver like this one, as it was at the start, and a journal to go on with.
    pub fn rewind(&self, like: &Driver) -> Result<(Driver, Journal), Error> {
        Journal::at(like, self.start.clone(), self.held.clone())
    }
}

impl Journal {
    pub fn new(start: Vec<u8>, held: Vec<f64>) -> Self {
        let first = Leg { start, held: held.clone(), calls: Vec::new() };
        Self { legs: [first].into(), held, floor: f64::NEG_INFINITY, count: 0 }
    }

    fn at(like: &Driver, start: Vec<u8>, held: Vec<f64>) -> Result<(Driver, Self), Error> {
        Ok((like.restored(&start)?, Self::new(start, held)))
    }

    pub fn newest(&self) -> f64 {
        self.legs.iter().rev().find_map(|leg| leg.calls.last()).map_or(self.floor, |call| call.time)
    }

    /// Makes a call, and keeps it if that succeeds.
    pub fn append(&mut self, driver: &mut Driver, call: Call) -> Result<(), Error> {
        let last = &self.legs[self.legs.len() - 1];
        if last.calls.len() >= LEAST_BETWEEN.max(last.start.len() / BYTES_PER_STEP) {
            self.legs.push_back(Leg {
                start: driver.saved(),
                held: self.held.clone(),
                calls: Vec::new(),
            });
        }
        call.make(driver, &mut self.held)?;
        let last = self.legs.len() - 1;
        self.legs[last].calls.push(call);
        self.count += 1;
        Ok(())
    }

    /// Drops the legs that end before this time.
    pub fn forget(&mut self, before: f64) {
        while self.legs.len() > 1
            && let Some(last) = self.legs[0].calls.last()
            && (last.time < before || self.count > MOST_CALLS)
        {
            (self.floor, self.count) = (last.time, self.count - self.legs[0].calls.len());
            self.legs.pop_front();
        }
    }

    /// Puts another's legs in the place of those from this one on.
    pub fn replace_from(&mut self, leg: usize, other: Self) {
        let dropped: usize = self.legs.drain(leg..).map(|leg| leg.calls.len()).sum();
        (self.count, self.held) = (self.count - dropped + other.count, other.held);
        self.legs.extend(other.legs);
    }

    /// Only the first checkpoint is stored, as the calls lead to the others.
    pub fn save(&self, driver: &Driver) -> Vec<u8> {
        let mut pools = Gathered::default();
        let calls = self.legs.iter().flat_map(|leg| &leg.calls).map(|call| SavedCall {
            time: call.time,
            does: [call.updates, call.predicts],
            signals: [&call.y, &call.u, &call.sd].map(Vec::clone),
            plant: (pools.system(&call.system), pools.set(&call.set)),
        });
        let calls = calls.collect();
        let plant = (pools.system(&driver.source), pools.set(&driver.set));
        let ((systems, sets), Leg { start, held, .. }) = (pools.finish(), &self.legs[0]);
        SavedLate {
            start: start.clone(),
            floor: self.floor,
            input: held.clone(),
            systems,
            sets,
            calls,
            plant,
        }
        .encode()
    }

    pub fn restore(&self, like: &Driver, checkpoint: &[u8]) -> Result<(Driver, Self), Error> {
        let SavedLate { start, floor, input, systems, sets, calls, plant } =
            SavedLate::decode(checkpoint)?;
        // The inputs are known to a checkpoint only if it was holding them.
        let held =
            if input.len() == self.held.len() { input } else { vec![f64::NAN; self.held.len()] };
        let (mut driver, mut journal) = Self::at(like, start, held)?;
        let pools = Rebuilt::new(&systems, &sets, like.model.system())?;
        journal.floor = floor;
        for SavedCall { time, does: [updates, predicts], signals: [y, u, sd], plant } in calls {
            let (system, set) =
                (pools.system(plant.0)?.system.clone(), pools.set(plant.1)?.clone());
            let is_in_order = time >= journal.newest();
            is_in_order.then_some(()).ok_or_else(damaged)?;
            journal.append(&mut driver, Call { time, updates, predicts, y, u, sd, system, set })?;
        }
        driver.set_system(&pools.system(plant.0)?.system)?;
        driver.set_constraints(pools.set(plant.1)?)?;
        Ok((driver, journal))
    }
}
