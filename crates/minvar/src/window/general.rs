//! A general solver, as an estimator holds it.

use crate::{Backend, ConstraintSet, Error};
use minvar_conic::{Cone, Problem, Session, Settings, Solution, SolveStatus};

/// Empty for native without Clarabel: there is then nothing to hand a hard case to.
pub(crate) struct General {
    session: Option<Session>,
    /// Whether it has called a feasible program infeasible.
    overruled: bool,
}

impl General {
    /// The backend's solver. For native, that is the one that it hands its hard cases to.
    pub fn new(backend: &Backend, settings: &Settings) -> Result<Self, Error> {
        let solver = backend.solver()?.or_else(|| Backend::Clarabel.solver().ok().flatten());
        let session = solver.map(|solver| Session::new(solver, settings.clone())).transpose()?;
        Ok(Self { session, overruled: false })
    }

    /// Refuses a set that it cannot handle.
    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        match self.session.as_ref().map(Session::solver) {
            _ if set.balls().is_empty() => Ok(()),
            None => Err(Error::NeedsSolver { task: "a ball on more than the final estimate" }),
            Some(solver) if solver.supports(Cone::SecondOrder(2)) => Ok(()),
            Some(solver) => Err(Error::UnsupportedBall { backend: solver.name().into() }),
        }
    }

    /// An optimal solution, or `None` if the solver calls the problem infeasible. That claim rests
    /// on its tolerances, so the caller must check it.
    pub fn solve(&mut self, problem: &Problem, step: u64) -> Result<Option<Solution>, Error> {
        let task = "a window with this many active constraints";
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
