//! From continuous time to discrete time.

use crate::evaluator::is_finite;
use crate::{ModelError, System};
use nalgebra::DMatrix;

/// With `|A h| ≤ ¼`, this many terms leave less than rounding in each series.
pub const TERMS: usize = 16;

impl System {
    /// The exact discrete system for a step of `dt`, taking this one as continuous: A, B and the
    /// state offset are rates, Q is a spectral density, and the input is held during the step.
    /// C, D, R and the output offset stay as they are.
    pub fn discretize(&self, dt: f64) -> Result<Self, ModelError> {
        let invalid = |reason: String| ModelError::Invalid { name: "dt", reason };
        let (a, d) = (self.transition(), self.states());
        if !(dt >= 0.0 && (4.0 * a.norm() * dt).is_finite()) {
            return Err(invalid(format!("is {dt}, but must be finite and not negative")));
        }
        let mut integrals = Integrals::new(d);
        if !integrals.solve(a, self.process_noise(), dt) {
            return Err(invalid(format!("is {dt}, and over so long a step the state overflows")));
        }
        let Integrals { change, hold, noise, .. } = integrals;
        self.clone()
            .with_transition(change + DMatrix::identity(d, d))?
            .with_input(&hold * self.input())?
            .with_state_offset(&hold * self.state_offset())?
            .with_process_noise(noise)
    }
}

/// The blocks of Van Loan's exponential (1978). They are summed over a short step and then doubled,
/// since the block matrix holds `exp(−A dt)`, which overflows for a stiff system.
#[derive(Debug, Clone)]
pub(crate) struct Integrals {
    /// `exp(A dt) − I`. Keeping the identity apart saves the slow modes of a stiff system from rounding.
    pub change: DMatrix<f64>,
    /// `∫ exp(A τ) dτ`.
    pub hold: DMatrix<f64>,
    /// `∫ exp(A τ) Q exp(A τ)ᵀ dτ`.
    pub noise: DMatrix<f64>,
    work: [DMatrix<f64>; 3],
}

impl Integrals {
    pub fn new(d: usize) -> Self {
        let zeros = || DMatrix::zeros(d, d);
        Self { change: zeros(), hold: zeros(), noise: zeros(), work: [(); 3].map(|()| zeros()) }
    }

    /// False if they overflow.
    pub fn solve(&mut self, a: &DMatrix<f64>, q: &DMatrix<f64>, dt: f64) -> bool {
        let Self { change, hold, noise, work: [hold_term, noise_term, product] } = self;
        let reach = 4.0 * a.norm() * dt;
        if !reach.is_finite() {
            return false;
        }
        let doublings = reach.log2().ceil().max(0.0) as i32;
        let h = dt * 0.5f64.powi(doublings);
        hold_term.fill(0.0);
        hold_term.fill_diagonal(h);
        noise_term.zip_apply(q, |term, q| *term = q * h);
        hold.copy_from(hold_term);
        noise.copy_from(noise_term);
        for k in 2..=TERMS {
            product.gemm(h / k as f64, a, hold_term, 0.0);
            hold_term.copy_from(product);
            product.gemm(h / k as f64, a, noise_term, 0.0);
            product.transpose_to(noise_term);
            *noise_term += &*product;
            *hold += &*hold_term;
            *noise += &*noise_term;
        }
        a.mul_to(hold, change);
        let (step, turned) = (hold_term, noise_term);
        for _ in 0..doublings {
            step.copy_from(change);
            (0..a.nrows()).for_each(|i| step[(i, i)] += 1.0);
            for integral in [&mut *hold, &mut *change] {
                step.mul_to(integral, product);
                *integral += &*product;
            }
            step.mul_to(noise, turned);
            step.transpose_mut();
            turned.mul_to(step, product);
            *noise += &*product;
        }
        [change, hold, noise].iter().all(|matrix| is_finite(matrix.as_slice()))
    }
}
