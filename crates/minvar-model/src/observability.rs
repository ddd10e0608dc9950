//! Whether the outputs determine the state, and after how many steps.

use crate::System;
use nalgebra::{DMatrix, DVector};

/// A direction counts as new when this share of its length lies outside the known ones.
const NEW_DIRECTION: f64 = 1e-10;

impl System {
    /// The least `n` for which `[C; C A; …; C Aⁿ⁻¹]` has full column rank, or `None` when the
    /// system is not observable.
    pub fn observability_index(&self) -> Option<usize> {
        let scale = self.visibility()?;
        let a = self.transition().map_with_location(|i, j, a| a * scale[i] / scale[j]);
        let c = self.observation().map_with_location(|_, j, c| c / scale[j]);
        // Block Arnoldi: powers of A would lose the weak directions to rounding.
        let mut basis: Vec<DVector<f64>> = Vec::new();
        let mut candidates: Vec<DVector<f64>> = c.row_iter().map(|row| row.transpose()).collect();
        for index in 1..=self.states() {
            let known = basis.len();
            for mut direction in candidates {
                let length = direction.norm();
                for earlier in basis.iter().chain(&basis) {
                    direction.axpy(-earlier.dot(&direction), earlier, 1.0);
                }
                if direction.norm() > NEW_DIRECTION * length {
                    basis.push(direction.normalize());
                }
            }
            if basis.len() >= self.states() {
                return Some(index);
            }
            candidates = basis[known..].iter().map(|direction| a.tr_mul(direction)).collect();
        }
        None
    }

    /// How strongly each state first reaches an output. Scaling by it takes the units out.
    fn visibility(&self) -> Option<DVector<f64>> {
        let a: DMatrix<f64> = self.transition().abs();
        let mut scale = self.observation().abs().row_sum_tr();
        while scale.min() == 0.0 {
            let further = a.tr_mul(&scale);
            let next = scale.zip_map(&further, |seen, new| if seen > 0.0 { seen } else { new });
            if next == scale {
                return None;
            }
            scale = next;
        }
        Some(scale)
    }
}
