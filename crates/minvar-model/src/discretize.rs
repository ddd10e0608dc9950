//! From continuous time to discrete time.

use crate::{ModelError, System};
use nalgebra::DMatrix;

/// With `|A h| ≤ ¼`, this many terms leave less than rounding in each series.
const TERMS: usize = 16;

impl System {
    /// The exact discrete system for a step of `dt`, taking this one as continuous: A, B and the
    /// state offset are rates, Q is a spectral density, and the input is held during the step.
    /// C, D, R and the output offset stay as they are.
    ///
    /// The three integrals are the blocks of Van Loan's exponential (1978). They are summed over
    /// a short step and then doubled, since the block matrix holds `exp(−A dt)`, which overflows
    /// for a stiff system.
    pub fn discretize(&self, dt: f64) -> Result<Self, ModelError> {
        let invalid = |reason: String| ModelError::Invalid { name: "dt", reason };
        let (a, d) = (self.transition(), self.states());
        let reach = 4.0 * a.norm() * dt;
        if !(dt >= 0.0 && reach.is_finite()) {
            return Err(invalid(format!("is {dt}, but must be finite and not negative")));
        }
        let doublings = reach.log2().ceil().max(0.0) as i32;
        let h = dt * 0.5f64.powi(doublings);

        // change = exp(A h) − I,  hold = ∫ exp(A τ) dτ,  noise = ∫ exp(A τ) Q exp(A τ)ᵀ dτ
        let (mut hold_term, mut noise_term) =
            (DMatrix::identity(d, d) * h, self.process_noise() * h);
        let (mut hold, mut noise) = (hold_term.clone(), noise_term.clone());
        let mut product = DMatrix::zeros(d, d);
        for k in 2..=TERMS {
            product.gemm(h / k as f64, a, &hold_term, 0.0);
            hold_term.copy_from(&product);
            product.gemm(h / k as f64, a, &noise_term, 0.0);
            product.transpose_to(&mut noise_term);
            noise_term += &product;
            hold += &hold_term;
            noise += &noise_term;
        }
        // Keeping the identity apart saves the slow modes of a stiff system from rounding.
        let mut change = a * &hold;
        for _ in 0..doublings {
            let step = &change + DMatrix::identity(d, d);
            noise += &step * &noise * step.transpose();
            hold += &step * &hold;
            change += step * &change;
        }
        if [&change, &hold, &noise].iter().any(|m| m.iter().any(|value| !value.is_finite())) {
            return Err(invalid(format!("is {dt}, and over so long a step the state overflows")));
        }
        self.clone()
            .with_transition(change + DMatrix::identity(d, d))?
            .with_input(&hold * self.input())?
            .with_state_offset(&hold * self.state_offset())?
            .with_process_noise(noise)
    }
}
