//! A Kalman filter whose posterior is cut to the set, and replaced by its moments, at each step.

use super::{Algorithm, Setting, Span, Spec, publish};
use crate::arithmetic::{self, Owned, with_size};
use crate::slabs::Slabs;
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::kalman;
use crate::{Conflict, Error, Estimate, Model, Status};
use minvar_kernel::Dynamic;
use minvar_model::internal::Projector;

pub(super) const SPEC: Spec = Spec {
    span: Span::Newest,
    uses: &[Setting::Strict, Setting::Equations, Setting::Iterations],
    build,
};

fn build(model: &Model, _: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let size = Dynamic::new(model.system().states());
    let (belief, work) = (arithmetic::blank(size), arithmetic::work(size));
    Ok(Box::new(Truncated {
        slabs: Slabs::default(),
        projector: Projector::default(),
        belief,
        work,
    }))
}

struct Truncated {
    slabs: Slabs,
    projector: Projector,
    belief: Owned,
    work: Vec<f64>,
}

impl Algorithm for Truncated {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        kalman::window(&mut self.belief, history, 0..1, &mut self.work)?;
        let set = &history.at(0).header.set;
        let status = match with_size!(history.size(), size => self.slabs.restrict(set, &mut self.belief.sized_mut(size)))
        {
            None => Status::Fallback,
            Some(true) => Status::Constrained,
            Some(false) => Status::Ok,
        };
        (self.projector.project(set.region(), self.belief.mean_mut(), None))
            .map_err(|_| Error::stalled(history.steps()))?;
        publish(self.belief.view(), status, history, out, &mut self.work)
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        out_of_reach(model, history, newest)
    }

    fn save(&self, _: &History) -> Memory {
        Memory::of_hints(self.projector.hints().into(), Vec::new())
    }

    fn restore(&mut self, _: &History, Memory { hints: [hints, _], .. }: Memory) -> bool {
        self.projector.set_hints(hints);
        true
    }
}

/// The conflict between the set of this age and a Kalman step that has no variance toward it.
pub(super) fn out_of_reach(model: &Model, history: &History, newest: usize) -> Option<Conflict> {
    let (size, set) = (history.size(), &history.at(newest).header.set);
    let (mut belief, mut work) = (arithmetic::blank(size), arithmetic::work(size));
    kalman::window(&mut belief, history, history.ages(newest), &mut work).ok()?;
    Some(Conflict::out_of_reach(model, set, belief.mean(), history.step_of(newest), false))
}
