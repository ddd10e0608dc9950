//! When a session keeps a solver's set-up, and when it starts again from nothing.

use minvar_conic::{
    Cone, ConicError, Expression, Problem, Program, Session, Settings, Solution, SolveStatus,
    Solver,
};

/// Ends its calls with these statuses in turn. Its iterations are 1 from nothing, and 2 if warm.
struct Scripted(std::vec::IntoIter<SolveStatus>);

impl Solver for Scripted {
    fn name(&self) -> &str {
        "scripted"
    }

    fn supports(&self, _: Cone) -> bool {
        true
    }

    fn solve(&mut self, _: &Problem, _: &Settings) -> Result<Solution, ConicError> {
        Ok(Solution::new(self.0.next().unwrap(), vec![0.0], 1))
    }

    fn resolve(&mut self, _: &Problem, _: &Settings) -> Result<Solution, ConicError> {
        Ok(Solution::new(self.0.next().unwrap(), vec![0.0], 2))
    }
}

#[test]
fn a_warm_solve_that_fails_is_repeated_from_nothing() {
    use SolveStatus::{Infeasible, NumericalError, Optimal, TimeLimit};
    let mut program = Program::new();
    let x = program.variable(1, 1);
    program.minimize(x.sum_squares());
    // What the solver says to each call of one solve, and which kind of call has the last word.
    let solves: [(&[SolveStatus], u32); 7] = [
        (&[Optimal], 1),
        (&[Optimal], 2),
        (&[NumericalError, Optimal], 1),
        (&[Infeasible, NumericalError], 1),
        (&[Optimal], 1),
        (&[TimeLimit], 2),
        (&[Optimal], 1),
    ];
    let script: Vec<_> = solves.iter().flat_map(|solve| solve.0).copied().collect();
    let mut session =
        Session::new(Box::new(Scripted(script.into_iter())), Settings::default()).unwrap();
    for (statuses, kind) in solves {
        let solution = session.solve(&program.build().unwrap()).unwrap();
        assert_eq!((Some(&solution.status), solution.iterations), (statuses.last(), kind));
    }
}
