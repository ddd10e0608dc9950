//! The linear system.

use crate::covariance::Covariance;
use crate::error::{ModelError, check_finite, check_length, check_matrix, not_finite};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// A linear system with additive noise. Clones share their matrices.
///
/// ```text
/// x[t+1] = A x[t] + B u[t] + state_offset  + w[t]     cov(w) = Q
/// y[t]   = C x[t] + D u[t] + output_offset + v[t]     cov(v) = R
/// ```
///
/// ```
/// use minvar_model::System;
/// use minvar_model::nalgebra::{self, dmatrix};
///
/// // A leaking tank with a measured level and a known inflow.
/// let tank = System::new(dmatrix![0.98], dmatrix![1.0], dmatrix![1e-4], dmatrix![0.01])?
///     .with_input(dmatrix![0.5])?;
/// assert_eq!((tank.states(), tank.outputs(), tank.inputs()), (1, 1, 1));
/// # Ok::<(), minvar_model::ModelError>(())
/// ```
#[derive(Debug, Clone)]
pub struct System(Arc<Matrices>);

#[derive(Debug, Clone, PartialEq)]
struct Matrices {
    a: DMatrix<f64>,
    b: DMatrix<f64>,
    c: DMatrix<f64>,
    d: DMatrix<f64>,
    q: Covariance,
    r: Covariance,
    state_offset: DVector<f64>,
    output_offset: DVector<f64>,
}

impl PartialEq for System {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

impl System {
    /// The most states, outputs or inputs that a system may have.
    pub const MAX_SIZE: usize = 2_000;

    /// A system from A, C, Q and R, with no inputs and no offsets. Q and R may be singular.
    pub fn new(
        transition: DMatrix<f64>,
        observation: DMatrix<f64>,
        process_noise: DMatrix<f64>,
        measurement_noise: DMatrix<f64>,
    ) -> Result<Self, ModelError> {
        let states = check_size("A", transition.nrows(), 1, "rows")?;
        let outputs = check_size("C", observation.nrows(), 1, "rows")?;
        check_matrix("A", &transition, (states, states), "states × states")?;
        check_matrix("C", &observation, (outputs, states), "outputs × states")?;
        Ok(Self(Arc::new(Matrices {
            q: Covariance::new("Q", process_noise, states, "states × states")?,
            r: Covariance::new("R", measurement_noise, outputs, "outputs × outputs")?,
            a: transition,
            b: DMatrix::zeros(states, 0),
            c: observation,
            d: DMatrix::zeros(outputs, 0),
            state_offset: DVector::zeros(states),
            output_offset: DVector::zeros(outputs),
        })))
    }

    /// The noises and the number of inputs of a system whose matrices are all zero, as
    /// [functions](crate::Function) are to take their place.
    pub fn from_noise(
        process_noise: DMatrix<f64>,
        measurement_noise: DMatrix<f64>,
        inputs: usize,
    ) -> Result<Self, ModelError> {
        let d = check_size("Q", process_noise.nrows(), 1, "rows")?;
        let q = check_size("R", measurement_noise.nrows(), 1, "rows")?;
        let input = DMatrix::zeros(d, check_size("B", inputs, 0, "columns")?);
        Self::new(DMatrix::zeros(d, d), DMatrix::zeros(q, d), process_noise, measurement_noise)?
            .with_input(input)
    }

    /// A copy with this A, this C, and the Q of this root. They are taken as they are.
    #[doc(hidden)]
    pub fn linearized(&self, a: DMatrix<f64>, c: DMatrix<f64>, root: &DMatrix<f64>) -> Self {
        let q = Covariance::trusted(root * root.transpose());
        Self(Arc::new(Matrices { a, c, q, ..Matrices::clone(&self.0) }))
    }

    /// Sets B. The first of B and D to be set fixes the number of inputs.
    pub fn with_input(mut self, input: DMatrix<f64>) -> Result<Self, ModelError> {
        let inputs = self.admit_inputs("B", input.ncols())?;
        check_matrix("B", &input, (self.states(), inputs), "states × inputs")?;
        Arc::make_mut(&mut self.0).b = input;
        Ok(self)
    }

    /// Sets D.
    pub fn with_feedthrough(mut self, feedthrough: DMatrix<f64>) -> Result<Self, ModelError> {
        let inputs = self.admit_inputs("D", feedthrough.ncols())?;
        check_matrix("D", &feedthrough, (self.outputs(), inputs), "outputs × inputs")?;
        Arc::make_mut(&mut self.0).d = feedthrough;
        Ok(self)
    }

    /// Sets the constant term of the state equation.
    pub fn with_state_offset(mut self, offset: DVector<f64>) -> Result<Self, ModelError> {
        check_finite("state_offset", offset.as_slice(), self.states(), "state")?;
        Arc::make_mut(&mut self.0).state_offset = offset;
        Ok(self)
    }

    /// Sets the constant term of the output equation.
    pub fn with_output_offset(mut self, offset: DVector<f64>) -> Result<Self, ModelError> {
        check_finite("output_offset", offset.as_slice(), self.outputs(), "output")?;
        Arc::make_mut(&mut self.0).output_offset = offset;
        Ok(self)
    }

    /// Replaces A.
    pub fn with_transition(mut self, transition: DMatrix<f64>) -> Result<Self, ModelError> {
        check_matrix("A", &transition, self.0.a.shape(), "states × states")?;
        Arc::make_mut(&mut self.0).a = transition;
        Ok(self)
    }

    /// Replaces C.
    pub fn with_observation(mut self, observation: DMatrix<f64>) -> Result<Self, ModelError> {
        check_matrix("C", &observation, self.0.c.shape(), "outputs × states")?;
        Arc::make_mut(&mut self.0).c = observation;
        Ok(self)
    }

    /// Replaces Q.
    pub fn with_process_noise(mut self, noise: DMatrix<f64>) -> Result<Self, ModelError> {
        let noise = Covariance::new("Q", noise, self.states(), "states × states")?;
        Arc::make_mut(&mut self.0).q = noise;
        Ok(self)
    }

    /// Replaces R.
    pub fn with_measurement_noise(mut self, noise: DMatrix<f64>) -> Result<Self, ModelError> {
        let noise = Covariance::new("R", noise, self.outputs(), "outputs × outputs")?;
        Arc::make_mut(&mut self.0).r = noise;
        Ok(self)
    }

    fn admit_inputs(&mut self, name: &'static str, count: usize) -> Result<usize, ModelError> {
        if self.inputs() == 0 {
            check_size(name, count, 0, "columns")?;
            let matrices = Arc::make_mut(&mut self.0);
            matrices.b.resize_horizontally_mut(count, 0.0);
            matrices.d.resize_horizontally_mut(count, 0.0);
        }
        Ok(self.inputs())
    }

    /// The length of x.
    #[inline]
    pub fn states(&self) -> usize {
        self.0.a.nrows()
    }

    /// The length of y.
    #[inline]
    pub fn outputs(&self) -> usize {
        self.0.c.nrows()
    }

    /// The length of u.
    #[inline]
    pub fn inputs(&self) -> usize {
        self.0.b.ncols()
    }

    /// A.
    #[inline]
    pub fn transition(&self) -> &DMatrix<f64> {
        &self.0.a
    }

    /// B.
    pub fn input(&self) -> &DMatrix<f64> {
        &self.0.b
    }

    /// C.
    pub fn observation(&self) -> &DMatrix<f64> {
        &self.0.c
    }

    /// D.
    pub fn feedthrough(&self) -> &DMatrix<f64> {
        &self.0.d
    }

    /// Q.
    pub fn process_noise(&self) -> &DMatrix<f64> {
        &self.0.q.matrix
    }

    /// A matrix `G` with `G Gᵀ = Q`, and as many columns as Q's rank.
    pub fn process_noise_root(&self) -> &DMatrix<f64> {
        &self.0.q.root
    }

    /// R.
    pub fn measurement_noise(&self) -> &DMatrix<f64> {
        &self.0.r.matrix
    }

    /// A matrix `G` with `G Gᵀ = R`, and as many columns as R's rank.
    pub fn measurement_noise_root(&self) -> &DMatrix<f64> {
        &self.0.r.root
    }

    /// The constant term of the state equation.
    pub fn state_offset(&self) -> &DVector<f64> {
        &self.0.state_offset
    }

    /// The constant term of the output equation.
    pub fn output_offset(&self) -> &DVector<f64> {
        &self.0.output_offset
    }

    /// Writes `B u + state_offset`, or nothing if `u` is refused. An input may be NaN, for missing,
    /// if B does not use it.
    #[doc(hidden)]
    #[inline(always)]
    pub fn drive(&self, u: &[f64], out: &mut [f64]) -> Result<(), ModelError> {
        check_input(u, &self.0.b, |_| true)?;
        out.copy_from_slice(self.0.state_offset.as_slice());
        add_product(out, &self.0.b, u, 1.0);
        Ok(())
    }

    /// Writes `y − D u − output_offset`, one for each output. `u` may be empty when D is zero, and an
    /// input may be missing if only missing outputs use it.
    #[doc(hidden)]
    #[inline(always)]
    pub fn net_output(&self, y: &[f64], u: &[f64], out: &mut [f64]) -> Result<(), ModelError> {
        check_length("y", y.len(), out.len(), "output")?;
        let offset = &self.0.output_offset.as_slice()[..out.len()];
        for (i, ((out, y), offset)) in out.iter_mut().zip(y).zip(offset).enumerate() {
            if y.is_infinite() {
                return Err(not_finite("y", i, *y));
            }
            *out = y - offset;
        }
        if !u.is_empty() || self.0.d.as_slice().iter().any(|&entry| entry != 0.0) {
            check_input(u, &self.0.d, |output| !y[output].is_nan())?;
            add_product(out, &self.0.d, u, -1.0);
        }
        Ok(())
    }
}

/// Refuses an input that is infinite, or that is missing although a needed row of the matrix uses it.
#[inline(always)]
fn check_input(
    u: &[f64],
    matrix: &DMatrix<f64>,
    is_needed: impl Fn(usize) -> bool,
) -> Result<(), ModelError> {
    check_length("u", u.len(), matrix.ncols(), "input")?;
    let is_used = |j: usize| (0..matrix.nrows()).any(|i| matrix[(i, j)] != 0.0 && is_needed(i));
    match (0..u.len()).find(|&j| !u[j].is_finite() && (u[j].is_infinite() || is_used(j))) {
        None => Ok(()),
        Some(j) => Err(not_finite("u", j, u[j])),
    }
}

#[inline(always)]
fn add_product(out: &mut [f64], matrix: &DMatrix<f64>, u: &[f64], sign: f64) {
    for (j, u) in u.iter().enumerate().filter(|(_, u)| !u.is_nan()) {
        let column = &matrix.as_slice()[j * out.len()..];
        out.iter_mut().zip(column).for_each(|(out, entry)| *out += sign * u * entry);
    }
}

fn check_size(
    name: &'static str,
    size: usize,
    least: usize,
    what: &str,
) -> Result<usize, ModelError> {
    if (least..=System::MAX_SIZE).contains(&size) {
        return Ok(size);
    }
    let reason = format!("has {size} {what}, but must have {least} to {}", System::MAX_SIZE);
    Err(ModelError::Invalid { name, reason })
}
