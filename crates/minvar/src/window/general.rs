//! A general solver, as an estimator holds it.

use crate::{Backend, ConstraintSet, Error};
use minvar_conic::{Cone, Problem, Session, Settings, Solution, SolveStatus};

/// Empty for the native backend.
pub(crate) struct General {
    session: Option<Session>,
    /// Whether it has called a feasible program infeasible.
    overruled: bool,
}

impl General {
    pub fn new(backend: &Backend, settings: &Settings) -> Result<Self, Error> {
        let session =
            backend.solver()?.map(|solver| Session::new(solver, settings.clone())).transpose()?;
        Ok(Self { session, overruled: false })
    }

    /// Refuses a set that it cannot handle.
    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        match self.session.as_ref().map(Session::solver) {
            Some(solver) if !set.balls().is_empty() && !solver.supports(Cone::SecondOrder(2)) => {
                Err(Error::UnsupportedBall { backend: solver.name().into() })
            }
            _ => Ok(()),
        }
    }

    /// An optimal solution, or `None` if the solver calls the problem infeasible. That claim rests
    /// on its tolerances, so the caller must check it.
    pub fn solve(&mut self, problem: &Problem, step: u64) -> Result<Option<Solution>, Error> {
        let task = "a program in the paper's form";
        let solution = self.session.as_mut().ok_or(Error::NeedsSolver { task })?.solve(problem)?;
        match solution.status {
            SolveStatus::Optimal => Ok(Some(solution)),
            SolveStatus::Infeasible | SolveStatus::AlmostInfeasible => Ok(None),
            status => Err(self.failure(step, status)),
        }
    }

    pub fn failure(&self, step: u64, status: SolveStatus) -> Error {
        let backend = self.session.as_ref().map_or("native", |session| session.solver().name());
        Error::Solver { step, backend: backend.into(), status }
    }

    pub fn overrule(&mut self) {
        self.overruled = true;
    }

    pub fn notice(&self) -> Option<&'static str> {
        self.overruled
            .then_some("the backend called a feasible window infeasible, so native solved it")
    }
}
