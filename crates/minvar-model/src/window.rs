//! A window of measurements, and its dual dynamics.

use crate::error::{ModelError, check_length, check_matrix};
use crate::{Gaussian, System};
use nalgebra::{DMatrix, DVector};

/// One instant of a window: how the state got there, and what was measured of it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stage {
    /// The system whose A and Q lead here from the stage before. Unused in the first stage.
    pub dynamics: System,
    /// `B u + state_offset` of that step.
    pub drive: DVector<f64>,
    /// The system whose C and R describe the measurement.
    pub sensors: System,
    /// `y − D u − output_offset`, with NaN where an entry is missing.
    pub measured: DVector<f64>,
}

impl Stage {
    /// The outputs that are not missing.
    pub fn present(&self) -> Vec<usize> {
        (0..self.measured.len()).filter(|&i| !self.measured[i].is_nan()).collect()
    }
}

/// The measurements `y[s..=t]`, with a prior for `x[s]` from before `y[s]`.
///
/// Weights are listed as in the paper, newest first: `weights[i]` is the outputs × states
/// matrix αᵢ that multiplies `y[t − i]`. Their rows for missing entries count as zero.
///
/// ```
/// use minvar_model::nalgebra::{self, dmatrix, dvector};
/// use minvar_model::{Gaussian, System, Window};
///
/// let system = System::new(dmatrix![1.0], dmatrix![1.0], dmatrix![0.0], dmatrix![1.0])?;
/// let mut window = Window::new(Gaussian::new(dvector![0.0], dmatrix![1.0])?);
/// window.push(&system, &[4.0], &[])?;
/// // Equal trust in the prior and the measurement.
/// let estimate = window.evaluate(&[dmatrix![-0.5]])?;
/// assert_eq!((estimate.mean()[0], estimate.covariance()[0]), (2.0, 0.5));
/// # Ok::<(), minvar_model::ModelError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Window {
    arrival: Gaussian,
    stages: Vec<Stage>,
    next_drive: DVector<f64>,
    units: Option<Units>,
}

/// Coordinates in which a solver sees numbers near 1. They change no answer.
#[derive(Debug, Clone)]
pub struct Units {
    /// One for each stage, oldest first.
    pub stages: Vec<StageUnits>,
    /// The typical length of all the window's noises, in deviations.
    pub reach: f64,
}

/// The coordinates of one stage: `x = center + scale ∘ variable`.
#[derive(Debug, Clone)]
pub struct StageUnits {
    /// A typical value of each state.
    pub center: DVector<f64>,
    /// A typical distance from it; positive.
    pub scale: DVector<f64>,
    /// A regular, upper triangular root of the state's covariance before the measurement.
    pub predicted: DMatrix<f64>,
    /// The same, after it.
    pub filtered: DMatrix<f64>,
}

/// The rule of [`Window::intermediate_constraints`], for each stage's dynamics, sensors and
/// measurement, oldest first. `index` gives the observability index, which a caller may have kept.
pub fn intermediate_constraints<'a>(
    mut stages: impl Iterator<Item = (&'a System, &'a System, &'a [f64])>,
    index: impl FnOnce(&System) -> Option<usize>,
) -> Option<usize> {
    let is_whole = |measured: &[f64]| measured.iter().all(|y| !y.is_nan());
    // The first stage is reached from the prior, so its dynamics do not count.
    let (_, system, _) = stages.next().filter(|first| is_whole(first.2))?;
    let later = stages.try_fold(0_usize, |count, (dynamics, sensors, measured)| {
        (dynamics == system && sensors == system && is_whole(measured)).then_some(count + 1)
    })?;
    Some(later.saturating_sub(index(system)?))
}

impl Window {
    /// An empty window that starts from this prior.
    pub fn new(arrival: Gaussian) -> Self {
        Self {
            next_drive: DVector::zeros(arrival.mean().len()),
            arrival,
            stages: Vec::new(),
            units: None,
        }
    }

    /// Appends one row of a log. `system` gives this row's C, D and R, and the A, B and Q of the
    /// step to the next row. NaN in `y` is a missing entry.
    pub fn push(&mut self, system: &System, y: &[f64], u: &[f64]) -> Result<(), ModelError> {
        check_length("prior.mean", self.states(), system.states(), "state")?;
        let mut measured = DVector::zeros(system.outputs());
        system.net_output(y, u, measured.as_mut_slice())?;
        let drive = self.next_drive.clone();
        system.drive(u, self.next_drive.as_mut_slice())?;
        let dynamics = self.stages.last().map_or(system, |stage| &stage.sensors).clone();
        self.push_stage(dynamics, drive, system.clone(), measured);
        Ok(())
    }

    /// Appends a stage whose parts the caller has checked.
    #[doc(hidden)]
    pub fn push_stage(
        &mut self,
        dynamics: System,
        drive: DVector<f64>,
        sensors: System,
        measured: DVector<f64>,
    ) {
        self.stages.push(Stage { dynamics, drive, sensors, measured });
    }

    /// Asks the formulations to write their variables in these units.
    #[doc(hidden)]
    pub fn with_units(self, units: Option<Units>) -> Self {
        Self { units, ..self }
    }

    #[doc(hidden)]
    pub fn units(&self) -> Option<&Units> {
        self.units.as_ref()
    }

    /// The length of x.
    pub fn states(&self) -> usize {
        self.arrival.mean().len()
    }

    /// The prior of the oldest state.
    pub fn arrival(&self) -> &Gaussian {
        &self.arrival
    }

    /// The stages, oldest first.
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    /// How many earlier estimates CFIE constrains besides the final one: `t − n`, for the
    /// observability index `n`. `None` where the paper does not define them: the system is not
    /// observable, it changes, or an entry is missing.
    pub fn intermediate_constraints(&self) -> Option<usize> {
        let stages = self.stages.iter().map(|s| (&s.dynamics, &s.sensors, s.measured.as_slice()));
        intermediate_constraints(stages, System::observability_index)
    }

    /// The dual process: `z₀ = I + Cᵀ α₀` and `zᵢ₊₁ = Aᵀ zᵢ + Cᵀ αᵢ₊₁`.
    pub fn dual_states(&self, weights: &[DMatrix<f64>]) -> Result<Vec<DMatrix<f64>>, ModelError> {
        let mut carried = DMatrix::identity(self.states(), self.states());
        let stages = self.stages.iter().rev().zip(self.masked(weights)?);
        let states = stages.map(|(stage, alpha)| {
            let z = &carried + stage.sensors.observation().tr_mul(&alpha);
            carried = stage.dynamics.transition().tr_mul(&z);
            z
        });
        Ok(states.collect())
    }

    /// The estimate of the newest state that these weights give, with the covariance of its
    /// error (the paper's Lemma 1):
    ///
    /// ```text
    /// x̂ = z_Nᵀ x̂⁻ − Σ αᵢᵀ y[t−i] + Σ zᵢᵀ drive[t−i]
    /// Σ = z_Nᵀ Σ⁻ z_N + Σ αᵢᵀ R αᵢ + Σ zᵢᵀ Q zᵢ
    /// ```
    pub fn evaluate(&self, weights: &[DMatrix<f64>]) -> Result<Gaussian, ModelError> {
        let (z, alpha) = (self.dual_states(weights)?, self.masked(weights)?);
        let Some(oldest) = z.last() else { return Ok(self.arrival.clone()) };
        let mut mean = oldest.tr_mul(self.arrival.mean());
        let mut root: Vec<f64> = oldest.tr_mul(self.arrival.covariance_root()).data.into();
        for (i, stage) in self.stages.iter().rev().enumerate() {
            mean -= alpha[i].tr_mul(&stage.measured.map(|y| if y.is_nan() { 0.0 } else { y }));
            root.extend(&alpha[i].tr_mul(stage.sensors.measurement_noise_root()));
            if i + 1 < z.len() {
                mean += z[i].tr_mul(&stage.drive);
                root.extend(&z[i].tr_mul(stage.dynamics.process_noise_root()));
            }
        }
        let root = DMatrix::from_vec(self.states(), root.len() / self.states(), root);
        Ok(Gaussian::from_root(mean, root))
    }

    fn masked(&self, weights: &[DMatrix<f64>]) -> Result<Vec<DMatrix<f64>>, ModelError> {
        check_length("weights", weights.len(), self.stages.len(), "measurement")?;
        let masked = self.stages.iter().rev().zip(weights).map(|(stage, alpha)| {
            let shape = (stage.measured.len(), self.states());
            check_matrix("weights", alpha, shape, "outputs × states")?;
            Ok(alpha.map_with_location(|i, _, a| if stage.measured[i].is_nan() { 0.0 } else { a }))
        });
        masked.collect()
    }
}
