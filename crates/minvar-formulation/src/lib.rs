//! Each estimator's program in a standard conic form, and a solution back into an estimate.
//! No solver is involved: hand the [`Problem`](conic::Problem) to any that you like.
//!
//! ```
//! use minvar_formulation::DualProgram;
//! use minvar_formulation::conic::{Solution, SolveStatus};
//! use minvar_formulation::model::nalgebra::{self, dmatrix, dvector};
//! use minvar_formulation::model::{ConstraintSet, Gaussian, System, Window};
//!
//! let system = System::new(dmatrix![1.0], dmatrix![1.0], dmatrix![0.0], dmatrix![1.0])?;
//! let mut window = Window::new(Gaussian::new(dvector![1.0], dmatrix![1.0])?);
//! window.push(&system, &[-3.0], &[])?;
//! let program = DualProgram::cmhe(&window, &ConstraintSet::non_negative(1), None)?;
//! assert_eq!(program.problem().variables(), 3); // α₀, z₀ and the estimate
//!
//! let solution = Solution::new(SolveStatus::Optimal, vec![-0.25, 0.75, 0.0], 0);
//! let (_weights, estimate) = program.decode(&solution)?;
//! assert_eq!((estimate.mean()[0], estimate.covariance()[0]), (0.0, 0.625));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod dual;
mod energy;
mod membership;

pub use dual::DualProgram;
pub use energy::{EnergyLimits, EnergyProgram};
pub use minvar_conic as conic;
pub use minvar_model as model;

use conic::{Affine, Expression, Program, Solution, SolveStatus};
use nalgebra::{DMatrix, DVector};

/// Why a program could not be written, or a solution not be read.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)] // Each message shows what its fields mean.
pub enum FormulationError {
    #[error("the window has no measurements")]
    EmptyWindow,
    #[error("the metric must be a positive definite {states}×{states} matrix")]
    Metric { states: usize },
    #[error("the solve ended with the status '{0}', so there is no estimate")]
    NotOptimal(SolveStatus),
    #[error("the solution has {found} entries, but the problem has {expected} variables")]
    SolutionLength { found: usize, expected: usize },
    #[error(transparent)]
    Model(#[from] model::ModelError),
    #[error(transparent)]
    Conic(#[from] conic::ConicError),
}

/// A program for this window.
fn program_for(window: &model::Window) -> Program {
    let mut program = Program::new();
    if window.units().is_some() {
        program.normalize_constraints();
    }
    program
}

/// A new matrix of unknowns: `units` times the solver's variables, if any units are given.
fn unknown(program: &mut Program, shape: (usize, usize), units: Option<DMatrix<f64>>) -> Affine {
    let variable = program.variable(shape.0, shape.1);
    units.map_or_else(|| variable.affine().into_owned(), |units| &units * variable)
}

/// The units of the stage at this position, oldest first.
fn units(window: &model::Window, stage: usize) -> Option<&model::internal::StageUnits> {
    window.units().map(|units| &units.stages[stage])
}

/// A new unknown state of this stage, less its centre.
fn deviation(program: &mut Program, window: &model::Window, stage: usize) -> Affine {
    let scale = units(window, stage).map(|units| DMatrix::from_diagonal(&units.scale));
    unknown(program, (window.states(), 1), scale)
}

fn center(window: &model::Window, stage: usize) -> DVector<f64> {
    units(window, stage).map_or(DVector::zeros(window.states()), |units| units.center.clone())
}

/// The values of some expressions in an optimal solution.
fn values(
    problem: &conic::Problem,
    solution: &Solution,
    variables: &[Affine],
) -> Result<Vec<DMatrix<f64>>, FormulationError> {
    if solution.status != SolveStatus::Optimal {
        return Err(FormulationError::NotOptimal(solution.status));
    }
    let (found, expected) = (solution.x.len(), problem.variables());
    if found != expected {
        return Err(FormulationError::SolutionLength { found, expected });
    }
    model::internal::check_finite("the solution", &solution.x, expected, "variable")?;
    Ok(variables.iter().filter_map(|variable| variable.value(&solution.x)).collect())
}

/// The rows of the identity that pick these entries out of a vector.
fn picker(entries: &[usize], size: usize) -> DMatrix<f64> {
    DMatrix::from_fn(entries.len(), size, |i, j| f64::from(entries[i] == j))
}
