//! The constrained full information estimator: `cmhe` over the whole log, whose weights must keep
//! the earlier estimates in the set too.

mod rounds;
mod shifts;

use super::{Algorithm, Setting, Span, Spec, publish};
use crate::arithmetic::{self, Owned};
use crate::stage::History;
use crate::tuning::{self, Tuning};
use crate::window::Memory;
use crate::window::closed_form::ClosedForm;
use crate::window::program::{Program, Task};
use crate::window::replay::{self, Replay};
use crate::{Conflict, ConstraintSet, Error, Estimate, Model, Status, System};
use minvar_conic::SolveStatus;
use minvar_kernel::Dynamic;
use minvar_model::internal::{ActiveSet, Failure, intermediate_constraints};
use nalgebra::DMatrix;
use shifts::Shifts;
use std::cell::RefCell;

pub(super) const SPEC: Spec =
    Spec { span: Span::All, uses: &[Setting::Metric, Setting::Solver, Setting::Strict], build };

fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let d = model.system().states();
    Ok(Box::new(Cfie {
        route: if tuning.is_native() { Cfie::natively } else { Cfie::on_backend },
        closed_form: ClosedForm::new(d, tuning.metric),
        program: Program::new(tuning, tuning.metric)?,
        solver: ActiveSet::default(),
        observability: RefCell::new(None),
        work: arithmetic::work(Dynamic::new(d)),
    }))
}

/// From the draft's window, and how many earlier estimates are constrained, to its answer.
type Route = fn(&mut Cfie, &History, &Replay<'_>, usize) -> Result<(Owned, Status), Error>;

struct Cfie {
    route: Route,
    closed_form: ClosedForm,
    program: Program,
    solver: ActiveSet,
    /// The last system that was asked about, with its observability index.
    observability: RefCell<Option<(System, Option<usize>)>>,
    work: Vec<f64>,
}

impl Cfie {
    /// How many earlier estimates are constrained in the window that ends at this age, or `None`
    /// where the paper does not define them.
    fn earlier(&self, history: &History, newest: usize) -> Option<usize> {
        let stages = history.ages(newest).rev().map(|age| history.at(age));
        let one_set = stages.clone().all(|stage| stage.header.set == history.at(newest).header.set);
        let parts =
            stages.map(|s| (&s.header.dynamics.system, &s.header.sensors.system, s.measured));
        let index = |system: &System| {
            let mut known = self.observability.borrow_mut();
            known.take_if(|known| known.0 != *system);
            known.get_or_insert_with(|| (system.clone(), system.observability_index())).1
        };
        intermediate_constraints(parts, index).filter(|_| one_set)
    }

    fn natively(
        &mut self,
        history: &History,
        replay: &Replay<'_>,
        earlier: usize,
    ) -> Result<(Owned, Status), Error> {
        match earlier {
            0 => self.closed_form.answer(replay),
            _ => self.with_earlier(history, replay, earlier, true),
        }
    }

    fn on_backend(
        &mut self,
        history: &History,
        replay: &Replay<'_>,
        earlier: usize,
    ) -> Result<(Owned, Status), Error> {
        match earlier {
            0 => self.program.constrain_final(&mut self.closed_form, history, replay),
            _ => self.with_earlier(history, replay, earlier, !self.program.is_defined(replay)),
        }
    }

    /// Where the constraints cannot all be met, the answer is the closed form's, on every backend.
    fn with_earlier(
        &mut self,
        history: &History,
        replay: &Replay<'_>,
        earlier: usize,
        try_reduced: bool,
    ) -> Result<(Owned, Status), Error> {
        let (closed, status) = self.closed_form.answer(replay)?;
        if status == Status::Fallback {
            return Ok((closed, status));
        }
        let mut shifts = Shifts::new(replay, earlier, self.closed_form.metric());
        let met = status == Status::Ok && shifts.is_met();
        let answer = match try_reduced.then(|| shifts.solve(&mut self.solver)) {
            Some(Ok(correction)) => Some(replay.corrected(&correction)),
            Some(Err(Failure::Infeasible)) => None,
            _ if (!met && replay.nis_sum == 0.0) || !self.program.is_defined(replay) => None,
            Some(Err(Failure::Stalled)) => return Err(Error::stalled(replay.step)),
            None => {
                let task = Task { history, replay, set: replay.set(), closed: closed.view() };
                self.solve_program(task, &mut shifts)?
            }
        };
        let Some(mut belief) = answer else { return Ok((closed, Status::Fallback)) };
        // A solver meets the constraints only to its tolerance.
        self.closed_form.project(belief.mean_mut(), replay.set(), replay.step)?;
        Ok((belief, if met { Status::Ok } else { Status::Constrained }))
    }

    /// `None` if the solver calls the program infeasible, and the reduced form confirms that.
    fn solve_program(
        &mut self,
        task: Task<'_>,
        shifts: &mut Shifts<'_>,
    ) -> Result<Option<Owned>, Error> {
        if let answer @ Some(_) = self.program.solve(task, true)? {
            return Ok(answer);
        }
        match shifts.solve(&mut ActiveSet::default()) {
            Ok(correction) => {
                self.program.solver.overrule();
                Ok(Some(task.replay.corrected(&correction)))
            }
            Err(Failure::Infeasible) => Ok(None),
            Err(Failure::Stalled) => {
                Err(self.program.solver.failure(task.replay.step, SolveStatus::Infeasible))
            }
        }
    }

    fn weights_of(&self, history: &History, last: &Estimate) -> Result<Vec<DMatrix<f64>>, Error> {
        let Some(earlier @ 1..) = self.earlier(history, 1) else {
            return replay::weights(history, last);
        };
        let replay = Replay::new(history, 1)?;
        let correction = Shifts::new(&replay, earlier, self.closed_form.metric())
            .solve(&mut ActiveSet::default());
        let reason = "the solver's answer is no longer at hand";
        Ok(replay.weights(&correction.map_err(|_| Error::NoWeights { reason })?))
    }
}

impl Algorithm for Cfie {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        self.admit_steps(history.steps() + 1)?;
        let earlier = self.earlier(history, 0).unwrap_or(0);
        let (belief, status) = (self.route)(self, history, &Replay::new(history, 0)?, earlier)?;
        publish(belief.view(), status, history, out, &mut self.work)
    }

    fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        self.program.solver.admit(set)
    }

    fn admit_steps(&self, steps: u64) -> Result<(), Error> {
        tuning::admit_growth("cfie", steps)
    }

    fn weights(
        &self,
        history: &History,
        last: &Estimate,
    ) -> Option<Result<Vec<DMatrix<f64>>, Error>> {
        Some(self.program.weights(history).map_or_else(|| self.weights_of(history, last), Ok))
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        self.closed_form.conflict(model, history, newest).or_else(|| {
            let replay = Replay::new(history, newest).ok()?;
            Shifts::new(&replay, self.earlier(history, newest)?, self.closed_form.metric())
                .conflict(model)
        })
    }

    fn notice(&self, history: &History) -> Option<&'static str> {
        let reduced = history.steps() > 0 && self.earlier(history, 1).is_none();
        self.program.solver.notice().or(reduced.then_some(
            "cfie constrained the final estimate alone: its intermediate constraints need an \
             observable model that does not change, and a log without gaps",
        ))
    }

    fn save(&self, _: &History) -> Memory {
        Memory::of_hints(self.closed_form.save(), self.solver.hints().into())
    }

    fn restore(&mut self, _: &History, Memory { hints: [projection, window], .. }: Memory) -> bool {
        self.closed_form.restore(projection);
        *self.solver.hints_mut() = window;
        true
    }
}
