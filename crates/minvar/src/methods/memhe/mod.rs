//! Minimum-energy moving horizon estimation. Smoothing is the same problem over a whole log.

mod energy;
mod feasibility;
mod solver;

use super::{Algorithm, Memory, Setting, Span, Spec, publish};
use crate::arithmetic::{self, Owned, with_size};
use crate::history::History;
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Conflict, ConstraintSet, Error, Estimate, Model, Status};
pub(crate) use feasibility::first_conflict;
use minvar_kernel::Dynamic;
pub(crate) use solver::Solver;

pub(super) const SPEC: Spec = Spec {
    span: Span::Horizon,
    uses: &[Setting::Solver, Setting::Strict, Setting::Soft, Setting::NoiseBounds],
    build,
};

fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let size = Dynamic::new(model.system().states());
    let (belief, work) = (arithmetic::blank(size), arithmetic::work(size));
    Ok(Box::new(Memhe { solver: Solver::new(model, tuning)?, belief, work }))
}

struct Memhe {
    solver: Solver,
    belief: Owned,
    work: Vec<f64>,
}

impl Algorithm for Memhe {
    fn estimate(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        // The covariance is that of one Kalman step.
        kalman::window(&mut self.belief, history, 0..1, &mut self.work)?;
        let (ages, newest) = (history.ages(0), history.ages(0).len() - 1);
        self.solver.smooth(history, ages.clone())?;
        let status = self.solver.constrain(history, ages.clone())?;
        let status = self.solver.settle(history, 0, newest, status)?;
        if ages.len() == history.span() && status != Status::Fallback {
            self.solver.slide();
        }
        self.belief.mean_mut().copy_from_slice(self.solver.state(newest));
        with_size!(history.size(), size => publish((self.belief.sized(size), status), history, out, &mut self.work))
    }

    fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        self.solver.admit(set)
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        first_conflict(model, history, history.ages(newest))
    }

    fn notice(&self, _: &History) -> Option<&'static str> {
        self.solver.notice()
    }

    fn save(&self, _: &History) -> Memory {
        Memory { hints: self.solver.save(), numbers: Vec::new() }
    }

    fn restore(&mut self, _: &History, memory: Memory) -> bool {
        self.solver.restore(memory.hints);
        true
    }
}
