//! The minimum energy program, the paper's baseline (Rao, Rawlings and Lee 2001).

use crate::membership::require;
use crate::{FormulationError, center, deviation, program_for, units, values};
use minvar_conic::{Affine, Expression, Problem, Program, Solution};
use minvar_model::internal::check_length;
use minvar_model::{ConstraintSet, ModelError, Window};
use nalgebra::{DMatrix, DVector};

/// What limits a trajectory besides the sets of its states.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EnergyLimits {
    /// The set of each step's process noise w.
    pub process_noise: Option<ConstraintSet>,
    /// Its bounds limit the measurement noise v of the entries that are present.
    pub measurement_noise: Option<ConstraintSet>,
    /// Makes every constraint soft: breaking one by `s` costs `penalty · s²`.
    pub penalty: Option<f64>,
}

/// The most likely trajectory whose every state lies in its set:
///
/// ```text
/// minimise |x₀ − x̂⁻|²_{Σ⁻⁻¹} + Σ |w|²_{Q⁻¹} + Σ |v|²_{R⁻¹}
/// ```
///
/// Each noise is written as a root of its covariance times a variable, so no covariance is
/// inverted, and any may be singular.
#[derive(Debug, Clone)]
pub struct EnergyProgram {
    problem: Problem,
    states: Vec<Affine>,
}

impl EnergyProgram {
    /// `sets` has one set for each stage of the window, oldest first.
    pub fn new(
        window: &Window,
        sets: &[ConstraintSet],
        limits: &EnergyLimits,
    ) -> Result<Self, FormulationError> {
        let (d, penalty) = (window.states(), limits.penalty);
        window.stages().first().ok_or(FormulationError::EmptyWindow)?;
        check_length("the list of sets", sets.len(), window.stages().len(), "measurement")?;
        for set in sets.iter().chain(&limits.process_noise) {
            check_length("constraints", set.states(), d, "state")?;
        }
        if penalty.is_some_and(|penalty| !(penalty > 0.0 && penalty.is_finite())) {
            let reason = "must be positive and finite".into();
            return Err(ModelError::Invalid { name: "the penalty", reason }.into());
        }
        // The cost is the energy over the square of the reach.
        let reach = window.units().map_or(1.0, |units| units.reach);
        let penalty = penalty.map(|penalty| penalty / (reach * reach));
        let noise = |program: &mut Program, root: &DMatrix<f64>| {
            let unit = program.variable(root.ncols(), 1);
            program.minimize(unit.sum_squares());
            &(root * reach) * unit
        };

        let (mut program, mut states): (_, Vec<Affine>) = (program_for(window), Vec::new());
        for (stage, set) in window.stages().iter().zip(sets) {
            let x = deviation(&mut program, window, states.len()) + center(window, states.len());
            let source = match states.last() {
                None => {
                    noise(&mut program, window.arrival().covariance_root())
                        + window.arrival().mean()
                }
                Some(before) => {
                    let w = noise(&mut program, stage.dynamics.process_noise_root());
                    limits
                        .process_noise
                        .iter()
                        .for_each(|set| require(&mut program, &w, set, penalty));
                    stage.dynamics.transition() * before + &stage.drive + w
                }
            };
            // Under a prior that is vague in one direction, these rows are nearly parallel as they are.
            let whiten = units(window, states.len())
                .and_then(|units| units.predicted.solve_upper_triangular(&DMatrix::identity(d, d)));
            program.subject_to(match whiten {
                None => x.equals(source),
                Some(whiten) => (&whiten * &x).equals(&whiten * source),
            });
            require(&mut program, &x, set, penalty);

            let present = stage.present();
            let v =
                noise(&mut program, &stage.sensors.measurement_noise_root().select_rows(&present));
            if let Some(set) = &limits.measurement_noise {
                check_length(
                    "constraints.measurement_noise",
                    set.states(),
                    stage.measured.len(),
                    "output",
                )?;
                let (lower, upper) =
                    (set.lower().select_rows(&present), set.upper().select_rows(&present));
                let seen = ConstraintSet::unconstrained(present.len()).with_bounds(lower, upper)?;
                require(&mut program, &v, &seen, penalty);
            }
            let c = stage.sensors.observation().select_rows(&present);
            program.subject_to((&c * &x + v).equals(stage.measured.select_rows(&present)));
            states.push(x);
        }
        Ok(Self { problem: program.build()?, states })
    }

    /// The program in standard form.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The states of an optimal solution, oldest first. Any other status is an error.
    pub fn decode(&self, solution: &Solution) -> Result<Vec<DVector<f64>>, FormulationError> {
        let states = values(&self.problem, solution, &self.states)?;
        Ok(states.iter().map(|x| x.column(0).into()).collect())
    }
}
