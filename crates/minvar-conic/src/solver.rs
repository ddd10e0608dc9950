//! What a backend implements, and the session that drives it from step to step.

use crate::{Cone, ConicError, Problem};
use std::fmt;
use std::time::Duration;

/// A backend: anything that solves a [`Problem`].
pub trait Solver: Send {
    /// The name that messages use.
    fn name(&self) -> &str;

    /// Whether it handles cones of this kind.
    fn supports(&self, cone: Cone) -> bool;

    /// Solves a problem from nothing, and keeps whatever [`resolve`](Self::resolve) can use.
    fn solve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError>;

    /// Solves a problem with the pattern and the settings of the last one, but new numbers. A
    /// backend that can keep its set-up, or start from its last answer, does that here.
    fn resolve(&mut self, problem: &Problem, settings: &Settings) -> Result<Solution, ConicError> {
        self.solve(problem, settings)
    }
}

/// When a solver stops. `None` leaves the choice to the backend.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The residuals and the duality gap at which a solve counts as optimal.
    pub tolerance: Option<f64>,
    /// The most iterations for one solve.
    pub max_iterations: Option<u32>,
    /// The most time for one solve.
    pub time_limit: Option<Duration>,
    /// Solve each problem from nothing, so that its answer does not depend on earlier ones.
    pub cold_start: bool,
}

impl Settings {
    /// Refuses a tolerance or a limit that is not positive.
    pub fn check(&self) -> Result<(), ConicError> {
        let faults = [
            ("tolerance", self.tolerance.is_some_and(|value| !(value > 0.0 && value.is_finite()))),
            ("max_iterations", self.max_iterations == Some(0)),
            ("time_limit", self.time_limit == Some(Duration::ZERO)),
        ];
        faults
            .iter()
            .find(|fault| fault.1)
            .map_or(Ok(()), |f| Err(ConicError::Setting { name: f.0 }))
    }
}

/// How a solve ended. Only `Optimal` is a success.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SolveStatus {
    /// Solved to the tolerance.
    Optimal,
    /// Stopped near an optimum, but short of the tolerance.
    Inaccurate,
    /// No point meets the constraints.
    Infeasible,
    /// Infeasible, by a certificate short of the tolerance.
    AlmostInfeasible,
    /// The objective has no lower limit.
    Unbounded,
    /// Unbounded, by a certificate short of the tolerance.
    AlmostUnbounded,
    /// Ran out of iterations.
    IterationLimit,
    /// Ran out of time.
    TimeLimit,
    /// Broke down, or made no progress.
    NumericalError,
}

impl fmt::Display for SolveStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Optimal => "optimal",
            Self::Inaccurate => "inaccurate",
            Self::Infeasible => "infeasible",
            Self::AlmostInfeasible => "almost infeasible",
            Self::Unbounded => "unbounded",
            Self::AlmostUnbounded => "almost unbounded",
            Self::IterationLimit => "iteration limit",
            Self::TimeLimit => "time limit",
            Self::NumericalError => "numerical error",
        })
    }
}

/// What a solve gave.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// How it ended.
    pub status: SolveStatus,
    /// The variables. Meaningful only when the status is `Optimal`.
    pub x: Vec<f64>,
    /// The iterations used.
    pub iterations: u32,
}

impl Solution {
    /// A backend's answer.
    pub fn new(status: SolveStatus, x: Vec<f64>, iterations: u32) -> Self {
        Self { status, x, iterations }
    }
}

/// A solver with its settings. It sets the solver up again only when the pattern changes.
pub struct Session {
    solver: Box<dyn Solver>,
    settings: Settings,
    solved: Option<Problem>,
}

impl Session {
    /// Checks the settings.
    pub fn new(solver: Box<dyn Solver>, settings: Settings) -> Result<Self, ConicError> {
        settings.check()?;
        Ok(Self { solver, settings, solved: None })
    }

    /// The solver.
    pub fn solver(&self) -> &dyn Solver {
        self.solver.as_ref()
    }

    /// Solves the next problem. An `Optimal` answer has one finite number per variable.
    pub fn solve(&mut self, problem: &Problem) -> Result<Solution, ConicError> {
        if let Some(&cone) = problem.cones().iter().find(|cone| !self.solver.supports(**cone)) {
            return Err(ConicError::UnsupportedCone { solver: self.solver.name().into(), cone });
        }
        let known = self.solved.take().filter(|solved| solved.same_pattern(problem));
        let warm = match known {
            Some(_) => Some(self.solver.resolve(problem, &self.settings)?),
            None => None,
        };
        // A set-up that was scaled for other numbers can be why a solve ended badly.
        let solution = match warm {
            Some(warm) if matches!(warm.status, SolveStatus::Optimal | SolveStatus::TimeLimit) => {
                warm
            }
            _ => self.solver.solve(problem, &self.settings)?,
        };
        if solution.status == SolveStatus::Optimal {
            if solution.x.len() != problem.variables() || solution.x.iter().any(|x| !x.is_finite())
            {
                let reason = "its optimal point is not one finite number per variable".into();
                return Err(ConicError::Solver { solver: self.solver.name().into(), reason });
            }
            if !self.settings.cold_start {
                self.solved = known.or_else(|| Some(problem.clone()));
            }
        }
        Ok(solution)
    }
}
