//! The constrained trajectory of some stages, natively or from a general solver.

use super::energy::Energy;
use super::feasibility::first_conflict;
use crate::history::History;
use crate::tuning::Tuning;
use crate::window::general::General;
use crate::window::units;
use crate::{ConstraintSet, Error, Model, Status};
use minvar_conic::SolveStatus;
use minvar_formulation::EnergyProgram;
use minvar_model::internal::{Failure, Projector, Units};
use std::ops::Range;

/// Moves the trajectory within the constraints, given whether it breaks any. False if it cannot.
type Route = fn(&mut Solver, &History, Range<usize>, bool) -> Result<bool, Error>;

pub(crate) struct Solver {
    model: Model,
    route: Route,
    energy: Energy,
    general: General,
    projector: Projector,
}

impl Solver {
    pub fn new(model: &Model, tuning: &Tuning) -> Result<Self, Error> {
        Ok(Self {
            model: model.clone(),
            route: if tuning.is_native() { Self::natively } else { Self::on_backend },
            energy: Energy::new(model, tuning.penalty),
            general: General::new(&tuning.backend, &tuning.settings)?,
            projector: Projector::default(),
        })
    }

    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        self.general.admit(set)
    }

    pub fn notice(&self) -> Option<&'static str> {
        self.general.notice()
    }

    /// The rows that bound last time: in the projection, and in the window.
    pub fn save(&self) -> [Vec<usize>; 2] {
        [self.projector.hints(), self.energy.hints()].map(Vec::from)
    }

    pub fn restore(&mut self, [projection, window]: [Vec<usize>; 2]) {
        self.projector.set_hints(projection);
        self.energy.set_hints(window);
    }

    /// Prepares for a window that has lost its oldest stage.
    pub fn slide(&mut self) {
        self.energy.slide_hints();
    }

    /// Finds the unconstrained trajectory.
    pub fn smooth(&mut self, history: &History, ages: Range<usize>) -> Result<(), Error> {
        self.energy.smooth(history, ages)
    }

    /// Its covariances, oldest first.
    pub fn covariances(&mut self) -> Vec<f64> {
        self.energy.covariances()
    }

    /// The last trajectory, oldest first.
    pub fn states(&self) -> &[f64] {
        &self.energy.states
    }

    pub fn state(&self, k: usize) -> &[f64] {
        let d = self.model.system().states();
        &self.energy.states[k * d..][..d]
    }

    /// Moves the unconstrained trajectory to the constrained one, or leaves it if there is none.
    pub fn constrain(&mut self, history: &History, ages: Range<usize>) -> Result<Status, Error> {
        let broken = self.energy.list(history, ages.clone(), &[])
            || self.energy.breaks_a_ball(history, ages.clone());
        if (self.route)(self, history, ages, broken)? {
            return Ok(if broken { Status::Constrained } else { Status::Ok });
        }
        self.energy.release();
        Ok(Status::Fallback)
    }

    fn natively(
        &mut self,
        history: &History,
        ages: Range<usize>,
        broken: bool,
    ) -> Result<bool, Error> {
        match broken.then(|| self.energy.solve()) {
            None => Ok(true),
            Some(Ok(_)) if !self.energy.breaks_a_ball(history, ages.clone()) => Ok(true),
            Some(Err(Failure::Infeasible)) => Ok(false),
            _ => self.on_backend(history, ages, broken),
        }
    }

    fn on_backend(
        &mut self,
        history: &History,
        ages: Range<usize>,
        _broken: bool,
    ) -> Result<bool, Error> {
        let Some(units) = units::for_energy(history, ages.clone())? else {
            return self.in_units(history, ages, None);
        };
        // The units suit the unconstrained trajectory, and the constrained one may be far from it.
        self.in_units(history, ages.clone(), Some(units)).or_else(|error| match error {
            Error::Solver { .. } => self.in_units(history, ages, None).map_err(|_| error),
            _ => Err(error),
        })
    }

    fn in_units(
        &mut self,
        history: &History,
        ages: Range<usize>,
        units: Option<Units>,
    ) -> Result<bool, Error> {
        let sets: Vec<_> =
            ages.clone().rev().map(|age| history.at(age).header.set.clone()).collect();
        let window = history.window(ages.clone()).with_units(units);
        let program = EnergyProgram::new(&window, &sets, self.energy.limits())?;
        let Some(solution) = self.general.solve(program.problem(), history.step_of(ages.start))?
        else {
            return self.check_claim(history, ages);
        };
        self.energy.states = program.decode(&solution)?.iter().flatten().copied().collect();
        Ok(true)
    }

    /// After a solver has called the program infeasible: false if it is, and otherwise solves it.
    fn check_claim(&mut self, history: &History, ages: Range<usize>) -> Result<bool, Error> {
        let penalty = self.energy.limits().penalty;
        if penalty.is_none() && first_conflict(&self.model, history, ages.clone()).is_some() {
            return Ok(false);
        }
        let mut native = Energy::new(&self.model, penalty);
        native.smooth(history, ages.clone())?;
        let failure = self.general.failure(history.step_of(ages.start), SolveStatus::Infeasible);
        native.solve_by_cuts(history, ages.clone(), ages.len()).map_err(|_| failure)?;
        self.energy.states = native.states;
        self.general.overrule();
        Ok(true)
    }

    /// Puts the state at position `k` into its set exactly, unless the constraints are soft.
    pub fn settle(
        &mut self,
        history: &History,
        age: usize,
        k: usize,
        status: Status,
    ) -> Result<Status, Error> {
        let (d, set) = (self.model.system().states(), &history.at(age).header.set);
        let soft = self.energy.limits().penalty.is_some();
        let x = &mut self.energy.states[k * d..][..d];
        if soft && status != Status::Fallback {
            return Ok(if set.contains(x) { status } else { Status::Relaxed });
        }
        self.projector
            .project(set.region(), x, None)
            .map_err(|_| Error::stalled(history.step_of(age)))?;
        Ok(status)
    }
}
