//! A trial of an improbable sensor: Kalman filters that suppose the state has really gone where
//! that sensor says. Another sensor *objects* if it is much farther from each of them than from
//! the belief without the jump. Sensors that cannot see the jump never object, so a real step is
//! followed.

use super::{Record, Standing, jump, reading};
use crate::arithmetic::{self, Owned, View};
use minvar_kernel::dense::dot;
use minvar_kernel::{Dynamic, Measurement, Motion, Size};

/// An objector is this many times farther from the jump than from the belief without it. Two
/// sensors on either side of that belief give 2, and neither is then the better witness.
pub(crate) const FARTHER: f64 = 3.0;
/// The same, to undo a jump that has been followed, for a witness that fits neither belief.
pub(crate) const FAR_FARTHER: f64 = 10.0;
/// The readings that settle a matter. One may be a spike, or be taken up by the free jump.
pub(crate) const ENOUGH: u8 = 2;

/// The draft, as a trial sees it.
#[derive(Clone, Copy)]
pub(super) struct Hearing<'a> {
    pub suspect: usize,
    pub predicted: View<'a>,
    pub readings: &'a [f64],
    pub improbable: &'a [bool],
    pub records: &'a [Record],
    /// The normalised squared innovation from which a reading contradicts a belief.
    pub limit: f64,
}

impl<'a> Hearing<'a> {
    fn sensor(self, output: usize) -> Measurement<'a, f64> {
        reading(self.predicted.size().get(), self.readings, output)
    }

    /// The other sensors that have a say, whether or not they have a reading.
    pub fn witnesses(self) -> impl Iterator<Item = (usize, Measurement<'a, f64>)> {
        (0..self.records.len())
            .filter(move |&j| j != self.suspect)
            .filter(move |&j| self.records[j].standing != Standing::Contradicted)
            .map(move |j| (j, self.sensor(j)))
    }

    /// False for a missing reading.
    fn fits(self, belief: View<'_>, sensor: Measurement<'_, f64>) -> bool {
        let (error, variance) = belief.innovation(sensor);
        error * error <= self.limit * variance && variance.is_finite()
    }

    /// Whether a reading of this sensor would tell two beliefs apart.
    fn tells(self, sensor: Measurement<'_, f64>, one: View<'_>, other: View<'_>) -> bool {
        let expected = Measurement { y: dot(sensor.c, other.mean()), ..sensor };
        !self.fits(one, Measurement { noise: other.innovation(expected).1, ..expected })
    }
}

/// What one output has said in a trial.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Testimony {
    /// Its readings, up to [`ENOUGH`].
    pub heard: u8,
    /// Whether its last reading was far from the belief without the jump.
    pub moved: bool,
    pub objects: bool,
}

#[derive(Debug)]
pub(super) struct Trial {
    /// Two accounts of the suspect's readings. In the first, every state jumped when the trial
    /// began. In the second, only what the suspect sees is pushed, as by an unmodelled input.
    pub accounts: [Owned; 2],
    /// The belief without the suspect, from when the estimate follows it until that is confirmed.
    pub unmoved: Option<Owned>,
    pub testimonies: Vec<Testimony>,
    /// The rows in which a witness saw the jump too, up to [`ENOUGH`].
    pub confirmations: u8,
}

impl Clone for Trial {
    fn clone(&self) -> Self {
        Self {
            accounts: self.accounts.clone(),
            unmoved: self.unmoved.clone(),
            testimonies: self.testimonies.clone(),
            confirmations: self.confirmations,
        }
    }

    /// A trial can stay open through healthy rows, which must not allocate.
    fn clone_from(&mut self, other: &Self) {
        for (account, other) in self.accounts.iter_mut().zip(&other.accounts) {
            account.assign(other.view());
        }
        match (&mut self.unmoved, &other.unmoved) {
            (Some(unmoved), Some(other)) => unmoved.assign(other.view()),
            (unmoved, other) => unmoved.clone_from(other),
        }
        self.testimonies.clone_from(&other.testimonies);
        self.confirmations = other.confirmations;
    }
}

impl Trial {
    /// Opens at an improbable reading.
    pub fn open(hearing: Hearing<'_>, work: &mut [f64]) -> Self {
        let mut trial = Self {
            accounts: [hearing.predicted; 2].map(arithmetic::owned),
            unmoved: None,
            testimonies: vec![Testimony::default(); hearing.records.len()],
            confirmations: 0,
        };
        trial.believe(hearing, true, work);
        trial.hear(hearing, work);
        trial
    }

    /// Goes on through the draft.
    pub fn resume(
        &mut self,
        hearing: Hearing<'_>,
        motion: Motion<'_, Dynamic, f64>,
        work: &mut [f64],
    ) {
        for belief in self.accounts.iter_mut().chain(&mut self.unmoved) {
            belief.predict(motion, work);
        }
        if !hearing.sensor(hearing.suspect).y.is_nan() {
            self.believe(hearing, false, work);
        }
        self.hear(hearing, work);
    }

    /// Takes in the suspect's own reading. Where that does not fit, the state jumps (again). If
    /// every state were freed each time, no witness could object through the dynamics. So only
    /// witnesses that are on the move themselves are left free.
    fn believe(&mut self, hearing: Hearing<'_>, first: bool, work: &mut [f64]) {
        let (suspect, predicted) = (hearing.sensor(hearing.suspect), hearing.predicted);
        let unmoved = self.unmoved.as_ref().map_or(predicted, Owned::view);
        let moves =
            |sensor: Measurement<'_, f64>| !sensor.y.is_nan() && !hearing.fits(unmoved, sensor);
        // The belief without the jump has followed this witness, or the witness is back at it after
        // a spike. An account that stayed behind would draw an objection that is not to the suspect.
        let is_lost = |account: &Owned, (j, witness): (usize, Measurement<'_, f64>)| {
            self.testimonies[j].moved
                && !witness.y.is_nan()
                && !hearing.fits(account.view(), witness)
                && (self.unmoved.is_none() || !moves(witness))
        };
        let widths = [first || self.confirmations >= ENOUGH, false];
        for (account, wide) in self.accounts.iter_mut().zip(widths) {
            let jumps = first || !hearing.fits(account.view(), suspect);
            if jumps && wide {
                jump::of_every_state(account, suspect, predicted, work);
            } else if jumps || hearing.witnesses().any(|witness| is_lost(account, witness)) {
                let (free, quiet): (Vec<_>, Vec<_>) = (hearing.witnesses())
                    .partition(|&witness| moves(witness.1) || is_lost(account, witness));
                let mut held = Vec::from_iter(quiet.into_iter().map(|(_, witness)| witness));
                jump::unseen_by(&held, account, suspect, predicted, work);
                held.push(suspect);
                for (_, witness) in free {
                    jump::unseen_by(&held, account, witness, predicted, work);
                }
            }
            account.correct(suspect, work);
        }
    }

    fn hear(&mut self, hearing: Hearing<'_>, work: &mut [f64]) {
        let unmoved = self.unmoved.as_ref().map_or(hearing.predicted, Owned::view);
        let mut confirmed = false;
        for (j, witness) in hearing.witnesses().filter(|(_, witness)| !witness.y.is_nan()) {
            let (mut fits, mut foreseen, mut nearest) = (false, false, f64::INFINITY);
            for account in &mut self.accounts {
                nearest = nearest.min(account.innovation(witness).0.abs());
                if hearing.fits(account.view(), witness) {
                    foreseen |= hearing.tells(witness, account.view(), unmoved);
                    account.correct(witness, work);
                    fits = true;
                }
            }
            let (moved, testimony) = (!hearing.fits(unmoved, witness), &mut self.testimonies[j]);
            let farther = if moved && self.unmoved.is_some() { FAR_FARTHER } else { FARTHER };
            testimony.heard = if moved { ENOUGH } else { testimony.heard.min(ENOUGH - 1) + 1 };
            if fits {
                // A slower sensor has now seen the step too. A reading that fits only because the
                // account was left free may be a spike, so that takes a second one.
                testimony.objects &= !(hearing.improbable[j] && (foreseen || testimony.moved));
                confirmed |= moved;
            } else if nearest > farther * unmoved.innovation(witness).0.abs() {
                testimony.objects = true;
            }
            testimony.moved = moved;
        }
        self.confirmations = self.confirmations.saturating_add(confirmed.into()).min(ENOUGH);
        if self.confirmations >= ENOUGH && !self.has_objector(hearing) {
            self.unmoved = None;
        }
    }

    pub fn has_objector(&self, hearing: Hearing<'_>) -> bool {
        hearing.witnesses().any(|(j, _)| self.testimonies[j].objects)
    }

    /// Whether this output could still speak against the jump, and has yet to be heard.
    pub fn awaits(&self, hearing: Hearing<'_>, output: usize) -> bool {
        self.testimonies[output].heard < ENOUGH
            && self.could_tell(hearing, hearing.sensor(output), hearing.predicted)
    }

    /// Whether the estimate has followed a jump that a witness could yet undo.
    pub fn is_unconfirmed(&self, hearing: Hearing<'_>) -> bool {
        self.unmoved.as_ref().is_some_and(|unmoved| {
            hearing.witnesses().any(|(_, sensor)| self.could_tell(hearing, sensor, unmoved.view()))
        })
    }

    /// Whether a reading of this sensor would tell one of the accounts from another belief.
    fn could_tell(
        &self,
        hearing: Hearing<'_>,
        sensor: Measurement<'_, f64>,
        other: View<'_>,
    ) -> bool {
        self.accounts.iter().any(|account| hearing.tells(sensor, account.view(), other))
    }

    /// Ends the draft, in which the estimate has `followed` an improbable reading or not.
    pub fn adjourn(&mut self, hearing: Hearing<'_>, followed: bool, work: &mut [f64]) {
        if followed && self.confirmations < ENOUGH {
            self.unmoved.get_or_insert_with(|| arithmetic::owned(hearing.predicted));
        }
        let Some(unmoved) = &mut self.unmoved else { return };
        for (_, witness) in hearing.witnesses() {
            if hearing.fits(unmoved.view(), witness) {
                unmoved.correct(witness, work);
            }
        }
    }
}
