//! Minimum-energy moving horizon estimation. Smoothing is the same problem over a whole log.

mod energy;
mod feasibility;
mod solver;

use super::{Algorithm, Memory, Setting, Span, Spec, publish};
use crate::arithmetic::{self, Owned, with_size};
use crate::chain::Effort;
use crate::history::History;
use crate::tuning::Tuning;
use crate::window::kalman;
use crate::{Conflict, ConstraintSet, Error, Estimate, Model};
pub(crate) use energy::bytes_per_stage;
pub(crate) use feasibility::first_conflict;
use minvar_kernel::Dynamic;
pub(crate) use solver::Solver;

pub(super) const SPEC: Spec = Spec {
    span: Span::Horizon,
    uses: &[Setting::Solver, Setting::Budget, Setting::Strict, Setting::Soft, Setting::NoiseBounds],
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
        let (mut budget, ages) = (self.solver.budget(), history.ages(0));
        // The covariance is that of one Kalman step.
        kalman::window(&mut self.belief, history, 0..1, &mut self.work)?;
        self.solver.follow(history)?;
        self.solver.constrain(history, ages.clone(), &mut budget)?;
        let newest = ages.len() - 1;
        let status = self.solver.settle(history, 0, newest)?;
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

    fn solver(&mut self) -> Option<&mut Solver> {
        Some(&mut self.solver)
    }

    fn effort(&self) -> Effort {
        self.solver.effort
    }

    fn save(&self, history: &History) -> Memory {
        self.solver.save(history, true)
    }

    fn restore(&mut self, history: &History, memory: Memory) -> bool {
        self.solver.restore(history, memory, true)
    }
}
