//! The paper's program for a window whose final estimate alone is constrained.

use crate::arithmetic::{self, Owned};
use crate::estimators::{Algorithm, publish};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::closed_form::ClosedForm;
use crate::window::program::{Program, Task};
use crate::window::replay::{self, Replay};
use crate::{Conflict, ConstraintSet, Error, Estimate, Metric, Model, Status};
use minvar_kernel::Dynamic;
use nalgebra::DMatrix;

pub(in crate::estimators) struct Solved {
    program: Program,
    closed_form: Option<ClosedForm>,
    work: Vec<f64>,
}

impl Solved {
    pub fn new(
        model: &Model,
        tuning: &Tuning,
        closed_form: Option<ClosedForm>,
    ) -> Result<Self, Error> {
        let metric = closed_form.as_ref().map_or(Metric::Euclidean, ClosedForm::metric);
        let work = arithmetic::work(Dynamic::new(model.system().states()));
        Ok(Self { program: Program::new(tuning, metric)?, closed_form, work })
    }

    fn answer(&mut self, history: &History) -> Result<(Owned, Status), Error> {
        let replay = &Replay::new(history, 0)?;
        let Some(closed_form) = &mut self.closed_form else {
            let (set, closed) =
                (&ConstraintSet::unconstrained(replay.belief.mean().len()), replay.belief.view());
            return Ok((
                self.program.solve_final(Task { history, replay, set, closed })?,
                Status::Ok,
            ));
        };
        self.program.constrain_final(closed_form, history, replay)
    }
}

impl Algorithm for Solved {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        let (belief, status) = self.answer(history)?;
        publish(belief.view(), status, history, out, &mut self.work)
    }

    fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        if self.closed_form.is_some() { self.program.solver.admit(set) } else { Ok(()) }
    }

    fn weights(
        &self,
        history: &History,
        last: &Estimate,
    ) -> Option<Result<Vec<DMatrix<f64>>, Error>> {
        Some(self.program.weights(history).map_or_else(|| replay::weights(history, last), Ok))
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        self.closed_form.as_ref()?.conflict(model, history, newest)
    }

    fn save(&self, _: &History) -> Memory {
        Memory::of_hints(self.closed_form.iter().flat_map(ClosedForm::save).collect(), Vec::new())
    }

    fn restore(&mut self, _: &History, Memory { hints: [hints, _], .. }: Memory) -> bool {
        if let Some(closed_form) = &mut self.closed_form {
            closed_form.restore(hints);
        }
        true
    }
}
