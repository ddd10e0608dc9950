//! A checkpoint of a driver: each of its parts, saved and restored by that part.

use super::{Driver, place_of, prepare};
use crate::Error;
use crate::checkpoint::damaged;
use crate::checkpoint::layout::{Identity, Saved, SavedGate};
use crate::estimators::Setting;
use crate::faults::Gate;
use crate::stage::pools::{Gathered, Rebuilt};
use crate::window::Memory;

impl Driver {
    fn identity(&self) -> Identity {
        let horizon = self.method.uses(Setting::Horizon).then_some(self.tuning.horizon);
        Identity::new(&self.model, self.method.name(), horizon, &self.tuning)
    }

    pub(super) fn saved(&self) -> Vec<u8> {
        let mut pools = Gathered::default();
        let (history, clock) = (self.history.save(&mut pools), self.clock.save(&mut pools));
        let plant = (pools.system(&self.source), pools.set(&self.set));
        let ((systems, sets), Memory { hints, numbers }) =
            (pools.finish(), self.algorithm.save(&self.history));
        let saved = Saved {
            identity: self.identity(),
            systems,
            sets,
            plant,
            clock,
            history,
            gate: self.density.as_ref().map(|density| SavedGate {
                belief: density.save(&self.history),
                sensors: self.gate.as_ref().map(Gate::save).unwrap_or_default(),
            }),
            memory: (hints, numbers),
            estimate: self.latest().save(),
            lag: self.lag.as_ref().map(|lag| lag.save(&self.history)),
        };
        saved.encode(self.history.save_tangents())
    }

    /// A new driver, built like this one, in the saved state.
    pub(super) fn restored(&self, checkpoint: &[u8]) -> Result<Self, Error> {
        let (saved, tangents) = Saved::decode(checkpoint)?;
        self.identity().admit(&saved.identity)?;
        let mut new = Self::new(&self.model, self.method, &self.tuning)?;
        let pools = Rebuilt::new(&saved.systems, &saved.sets, self.model.system())?;
        pools.sets.iter().try_for_each(|set| new.admit(set))?;
        new.source = pools.system(saved.plant.0)?.system.clone();
        new.system = prepare(&self.model, &new.source)?;
        new.set = pools.set(saved.plant.1)?.clone();
        new.clock.restore(saved.clock, &pools)?;
        new.history.restore(&saved.history, &pools)?;
        new.history.restore_tangents(&tangents)?;
        let (posterior, (hints, numbers)) = (new.history.at(1).posterior, saved.memory);
        if let Some(density) = &mut new.density {
            density.restore(saved.gate.as_ref().map(|gate| &*gate.belief), &new.history)?;
        }
        if let (Some(gate), Some(saved)) = (&mut new.gate, saved.gate) {
            gate.restore(saved.sensors)?;
        }
        if let Some(lag) = &mut new.lag {
            lag.restore(&new.history, saved.lag.ok_or_else(damaged)?)?;
        }
        let estimate = &mut new.estimates[place_of(new.history.steps())];
        estimate.restore(saved.estimate, posterior)?;
        self.model.equations.state_angles.wrap(estimate.mean.as_mut_slice());
        new.interval.inspect(|interval| interval.mark(&new.history.at(1).header.set, estimate));
        new.algorithm
            .restore(&new.history, Memory { hints, numbers })
            .then_some(new)
            .ok_or_else(damaged)
    }
}
