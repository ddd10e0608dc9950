//! The paper's programs: FIE, MHE, CFIE and CMHE.

use crate::membership::require;
use crate::{FormulationError, center, deviation, picker, program_for, units, unknown, values};
use minvar_conic::{Affine, Expression, Problem, Solution};
use minvar_model::internal::check_length;
use minvar_model::{ConstraintSet, Gaussian, Stage, Window};
use nalgebra::{DMatrix, DVector};

/// The choice of weights α that gives the least variance, as an optimal control problem.
///
/// The variables are α₀, z₀, α₁, z₁, …, each by columns and without the rows of α that belong
/// to missing entries, and then the constrained estimates, newest first.
///
/// A `metric` W changes the cost from `tr Σ` to `tr(W Σ)`. The variables are then `α M` and
/// `z M`, where M is W's Cholesky factor.
#[derive(Debug, Clone)]
pub struct DualProgram<'a> {
    window: &'a Window,
    problem: Problem,
    alpha: Vec<Affine>,
    z: Vec<Affine>,
    scale: DMatrix<f64>,
    unscale: DMatrix<f64>,
}

impl<'a> DualProgram<'a> {
    /// The full information estimator: the window holds the whole log, from the first prior.
    pub fn fie(window: &'a Window) -> Result<Self, FormulationError> {
        Self::mhe(window)
    }

    /// The moving horizon estimator: the window starts from an arrival prior.
    pub fn mhe(window: &'a Window) -> Result<Self, FormulationError> {
        Self::write(window, &ConstraintSet::unconstrained(window.states()), 0, None)
    }

    /// The constrained moving horizon estimator: MHE whose estimate lies in `set`.
    pub fn cmhe(
        window: &'a Window,
        set: &ConstraintSet,
        metric: Option<&DMatrix<f64>>,
    ) -> Result<Self, FormulationError> {
        Self::write(window, set, 1, metric)
    }

    /// The constrained full information estimator. The same weights must also keep the
    /// estimates from the shorter logs in `set`, back to the observability index. That is
    /// defined only where [`Window::intermediate_constraints`] has an answer; elsewhere the
    /// final estimate alone is constrained.
    pub fn cfie(
        window: &'a Window,
        set: &ConstraintSet,
        metric: Option<&DMatrix<f64>>,
    ) -> Result<Self, FormulationError> {
        Self::write(window, set, 1 + window.intermediate_constraints().unwrap_or(0), metric)
    }

    fn write(
        window: &'a Window,
        set: &ConstraintSet,
        constrained: usize,
        metric: Option<&DMatrix<f64>>,
    ) -> Result<Self, FormulationError> {
        let d = window.states();
        check_length("constraints.lower", set.states(), d, "state")?;
        let n = window.stages().len().checked_sub(1).ok_or(FormulationError::EmptyWindow)?;
        let (scale, unscale) = metric_factor(metric, d)?;
        // Dual time runs backwards: index i belongs to the instant t − i.
        let stages: Vec<&Stage> = window.stages().iter().rev().collect();

        let mut program = program_for(window);
        let (mut alpha, mut z): (Vec<Affine>, Vec<Affine>) = (Vec::new(), Vec::new());
        for (i, stage) in stages.iter().enumerate() {
            let (present, units) = (stage.present(), units(window, n - i));
            let c_t = stage.sensors.observation().select_rows(&present).transpose();
            let r_root_t = stage.sensors.measurement_noise_root().select_rows(&present).transpose();
            // A weight's unit is the inverse of the deviation that it multiplies. The rows of the
            // dual dynamics are then orthonormal, however vague the prior or precise the sensors.
            let per_output = units.map(|units| {
                let seen = units.predicted.tr_mul(&c_t);
                DMatrix::from_diagonal(&DVector::from_fn(present.len(), |k, _| {
                    let spreads = [r_root_t.column(k).norm(), seen.column(k).norm()];
                    spreads.into_iter().find(|spread| *spread > 0.0).map_or(1.0, f64::recip)
                }))
            });
            let per_state = units.and_then(|units| {
                units.predicted.tr_solve_upper_triangular(&DMatrix::identity(d, d))
            });
            alpha.push(unknown(&mut program, (present.len(), d), per_output));
            z.push(unknown(&mut program, (d, d), per_state));
            // z₀ = I + Cᵀ α₀  and  zᵢ = Aᵀ zᵢ₋₁ + Cᵀ αᵢ
            let source = match i {
                0 => &c_t * &alpha[0] + &scale,
                _ => {
                    &stages[i - 1].dynamics.transition().transpose() * &z[i - 1] + &c_t * &alpha[i]
                }
            };
            program.subject_to(match units.map(|units| units.filtered.transpose()) {
                None => z[i].equals(source),
                Some(weigh) => (&weigh * &z[i]).equals(&weigh * source),
            });
            // tr(αᵢᵀ R αᵢ + zᵢᵀ Q zᵢ), with the arrival cost Γ(z_N) in place of the last Q.
            let root = match i < n {
                true => stage.dynamics.process_noise_root(),
                false => window.arrival().covariance_root(),
            };
            program.minimize((&r_root_t * &alpha[i]).sum_squares());
            program.minimize((&root.transpose() * &z[i]).sum_squares());
        }

        // z_{N−j}ᵀ x̂⁻ − Σ αᵢᵀ y[t−j−i] + Σ zᵢᵀ drive[t−j−i] ∈ X. The dual dynamics cancel any
        // trajectory in this sum, so the data are counted from the centres.
        let row = |v: DVector<f64>| DMatrix::from_vec(1, v.len(), v.data.into());
        let data: Vec<_> = (stages.iter().enumerate().filter(|_| constrained > 0))
            .map(|(i, stage)| {
                let (before, now) =
                    (center(window, n.saturating_sub(i + 1)), center(window, n - i));
                let minus_y = stage.sensors.observation() * &now - &stage.measured;
                let drive = stage.dynamics.transition() * before - now + &stage.drive;
                (row(minus_y.select_rows(&stage.present())), row(drive))
            })
            .collect();
        for j in 0..constrained {
            let mut terms = vec![&row(window.arrival().mean() - center(window, 0)) * &z[n - j]];
            for (i, (minus_y, drive)) in data[j..].iter().enumerate() {
                terms.push(minus_y * &alpha[i]);
                if i < n - j {
                    terms.push(drive * &z[i]);
                }
            }
            let estimate = deviation(&mut program, window, n - j);
            program.subject_to((estimate.t() * &scale).equals(Affine::sum(&terms)));
            require(&mut program, &(estimate + center(window, n - j)), set, None);
        }
        Ok(Self { window, problem: program.build()?, alpha, z, scale, unscale })
    }

    /// The program in standard form.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The weights of an optimal solution, newest first, and the estimate and covariance that
    /// they give. Any other status is an error.
    pub fn decode(
        &self,
        solution: &Solution,
    ) -> Result<(Vec<DMatrix<f64>>, Gaussian), FormulationError> {
        let stages = self.window.stages().iter().rev();
        let weights: Vec<DMatrix<f64>> = stages
            .zip(self.alpha_of(solution)?)
            .map(|(stage, alpha)| {
                picker(&stage.present(), stage.measured.len()).transpose() * alpha * &self.unscale
            })
            .collect();
        let estimate = self.window.evaluate(&weights)?;
        Ok((weights, estimate))
    }

    /// A solver meets the dual dynamics only to its tolerance, and a vague prior would magnify
    /// what is left. So each α takes up its stage's residual, at the least cost in variance.
    fn alpha_of(&self, solution: &Solution) -> Result<Vec<DMatrix<f64>>, FormulationError> {
        let mut alpha = values(&self.problem, solution, &self.alpha)?;
        let Some(units) = self.window.units() else { return Ok(alpha) };
        let (z, mut carried) = (values(&self.problem, solution, &self.z)?, self.scale.clone());
        let stages = self.window.stages().iter().zip(&units.stages).rev();
        for (((stage, units), alpha), z) in stages.zip(&mut alpha).zip(z) {
            let (d, c) = (z.nrows(), stage.sensors.observation().select_rows(&stage.present()));
            let noise = stage.sensors.measurement_noise_root().select_rows(&stage.present());
            let mut deviations =
                (&c * &units.predicted).resize_horizontally(d + noise.ncols(), 0.0);
            deviations.columns_mut(d, noise.ncols()).copy_from(&noise);
            let residual = units.predicted.tr_mul(&(z - &carried - c.tr_mul(alpha)));
            if (1..=deviations.ncols()).contains(&c.nrows()) {
                let (q, r) = deviations.transpose().qr().unpack();
                if let Some(change) = r.solve_upper_triangular(&q.rows(0, d).tr_mul(&residual)) {
                    *alpha += change;
                }
            }
            carried = stage.dynamics.transition().tr_mul(&(carried + c.tr_mul(alpha)));
        }
        Ok(alpha)
    }
}

/// M with `M Mᵀ = W`, and its inverse.
fn metric_factor(
    metric: Option<&DMatrix<f64>>,
    states: usize,
) -> Result<(DMatrix<f64>, DMatrix<f64>), FormulationError> {
    let identity = DMatrix::identity(states, states);
    let Some(metric) = metric else { return Ok((identity.clone(), identity)) };
    Some(metric)
        .filter(|metric| metric.shape() == identity.shape())
        .and_then(|metric| (0.5 * (metric + metric.transpose())).cholesky())
        .map(|factor| factor.unpack())
        .and_then(|factor| {
            factor.solve_lower_triangular(&identity).map(|inverse| (factor, inverse))
        })
        .ok_or(FormulationError::Metric { states })
}
