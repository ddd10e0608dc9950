//! Minimum-energy moving horizon estimation (MHE): the newest state of the smoother over a window.

use super::{Algorithm, Setting, Span, Spec, publish};
use crate::arithmetic::{self, Owned, with_size};
use crate::chain::Effort;
use crate::smoother::{MovingWindow, TrajectorySolver, first_conflict};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::kalman;
use crate::{Conflict, ConstraintSet, Error, Estimate, Model, Status};
use minvar_kernel::Dynamic;
use minvar_kernel::dense::affine;

pub(super) const SPEC: Spec = Spec {
    span: Span::Horizon,
    uses: &[
        Setting::Solver,
        Setting::Budget,
        Setting::Strict,
        Setting::Soft,
        Setting::NoiseBounds,
        Setting::Equations,
        Setting::Iterations,
    ],
    build,
};

fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let size = Dynamic::new(model.system().states());
    let (belief, work) = (arithmetic::blank(size), arithmetic::work(size));
    let moving = MovingWindow::new(model, tuning, tuning.horizon + 1, true)?;
    Ok(Box::new(Memhe { solver: TrajectorySolver::new(model, tuning)?, moving, belief, work }))
}

struct Memhe {
    solver: TrajectorySolver,
    moving: Option<Box<MovingWindow>>,
    belief: Owned,
    work: Vec<f64>,
}

impl Algorithm for Memhe {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        let (mut budget, ages) = (self.solver.budget(), history.ages(0));
        let newest = ages.len() - 1;
        // The covariance is that of one Kalman step, or of the window as it was last linearised.
        kalman::window(&mut self.belief, history, 0..1, &mut self.work)?;
        if let Some(moving) = &mut self.moving {
            let (motion, last) = (history.at(0).motion(), history.at(1).posterior);
            affine(
                history.size(),
                self.belief.mean_mut(),
                motion.transition,
                last.mean(),
                motion.drive,
            );
            history.posterior_mut(history.size(), 0).assign(self.belief.view());
            moving.solve(&mut self.solver, history, 0, &mut budget)?;
            self.solver.write_covariances(newest, std::slice::from_mut(&mut self.belief));
        } else {
            self.solver.follow(history)?;
            self.solver.constrain(history, ages, &mut budget)?;
        }
        let status = self.solver.settle(history, 0, newest)?;
        self.belief.mean_mut().copy_from_slice(self.solver.state(newest));
        with_size!(history.size(), size => publish(self.belief.sized(size), status, history, out, &mut self.work))
    }

    fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        self.solver.admit(set)
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        let (history, newest) = MovingWindow::stages(self.moving.as_deref(), history, newest);
        first_conflict(model, history, history.ages(newest))
    }

    fn notice(&self, _: &History) -> Option<&'static str> {
        self.solver.notice()
    }

    fn earlier_estimate(
        &mut self,
        history: &History,
        age: usize,
        out: &mut Owned,
    ) -> Option<Result<Status, Error>> {
        let place = (history.ages(0).len() - 1).checked_sub(age)?;
        self.solver.write_covariances(place, std::slice::from_mut(out));
        Some(self.solver.write_mean(history, age, place, true, out))
    }

    fn effort(&self) -> Effort {
        self.solver.effort
    }

    fn save(&self, history: &History) -> Memory {
        let mut memory = self.solver.save(history, self.moving.is_none());
        MovingWindow::save(self.moving.as_deref(), history, &mut memory.numbers);
        memory
    }

    fn restore(&mut self, history: &History, mut memory: Memory) -> bool {
        MovingWindow::restore(self.moving.as_deref_mut(), history, &mut memory.numbers)
            && self.solver.restore(history, memory, self.moving.is_none())
    }
}
