//! A system in the form that the kernels take.

use crate::arithmetic;
use minvar_kernel::{Dynamic, Factor, Measurement, Size};
use minvar_model::{ModelError, System};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

#[derive(Debug, Clone)]
pub(crate) struct LinearSystem {
    /// What it was made from. Once it is linearised, only R is still as here.
    pub system: System,
    /// A by rows.
    pub transition: Vec<f64>,
    /// Q.
    pub noise: Factor<Dynamic, Vec<f64>>,
    /// Each output's row of C, and then its variance.
    sensors: Vec<f64>,
    /// Whether R is diagonal.
    pub independent: bool,
    linearized: bool,
}

impl LinearSystem {
    pub fn new(size: Dynamic, system: System) -> Arc<Self> {
        let (c, r) = (system.observation(), system.measurement_noise());
        let mut rows = c.transpose().insert_row(size.get(), 0.0);
        rows.set_row(size.get(), &r.diagonal().transpose());
        Arc::new(Self {
            transition: system.transition().transpose().data.into(),
            noise: arithmetic::factor_of_root(size, system.process_noise_root()),
            sensors: rows.data.into(),
            independent: r
                .iter()
                .enumerate()
                .all(|(k, r_k)| *r_k == 0.0 || k % (r.nrows() + 1) == 0),
            linearized: false,
            system,
        })
    }

    /// This value as a reading of an output, with that output's row of C and its variance.
    #[inline(always)]
    pub fn reading(&self, size: impl Size, output: usize, y: f64) -> Measurement<'_, f64> {
        let (c, variance) =
            self.sensors[output * (size.get() + 1)..][..=size.get()].split_at(size.get());
        Measurement { c, y, noise: variance[0] }
    }

    /// Replaces C, which is given by rows.
    #[inline]
    pub fn set_observation(&mut self, c: &[f64]) {
        let d = self.noise.size().get();
        for (own, new) in self.sensors.chunks_exact_mut(d + 1).zip(c.chunks_exact(d)) {
            own[..d].copy_from_slice(new);
        }
    }

    /// Makes this one stage's own form of a system, to write a tangent into.
    #[inline]
    pub fn linearizing<'a>(held: &'a mut Arc<Self>, system: &System) -> &'a mut Self {
        if held.system != *system {
            *held = Self::new(held.noise.size(), system.clone());
        }
        let own = Arc::make_mut(held);
        own.linearized = true;
        own
    }

    #[inline(always)]
    pub fn is_linearized(&self) -> bool {
        self.linearized
    }

    /// Becomes another of the same sizes, without allocating.
    pub fn assign(&mut self, other: &Self) {
        self.system.clone_from(&other.system);
        self.transition.copy_from_slice(&other.transition);
        self.noise.numbers_mut().copy_from_slice(other.noise.numbers());
        self.sensors.copy_from_slice(&other.sensors);
        (self.independent, self.linearized) = (other.independent, other.linearized);
    }

    /// Whether the two are known to hold the same numbers.
    #[inline(always)]
    pub fn is_same(a: &Arc<Self>, b: &Arc<Self>) -> bool {
        Arc::ptr_eq(a, b) || !(a.linearized || b.linearized) && a.system == b.system
    }

    /// The system with the A, C and Q that hold here.
    pub fn to_system(&self) -> System {
        if !self.linearized {
            return self.system.clone();
        }
        let (d, q) = (self.system.states(), self.system.outputs());
        let mut root = DMatrix::zeros(d, d);
        self.noise.write_root(root.as_mut_slice());
        let c = DMatrix::from_fn(q, d, |i, j| self.sensors[i * (d + 1) + j]);
        self.system.linearized(DMatrix::from_row_slice(d, d, &self.transition), c, &root)
    }

    /// What a linearisation may have changed.
    #[cfg(feature = "serde")]
    pub fn numbers(&self) -> Vec<f64> {
        [&self.transition, self.noise.numbers(), &self.sensors].concat()
    }

    /// A linearised copy with those, if they are as many as it needs.
    #[cfg(feature = "serde")]
    pub fn with_numbers(&self, numbers: &[f64]) -> Option<Arc<Self>> {
        let (transition, rest) = numbers.split_at_checked(self.transition.len())?;
        let (noise, sensors) = rest.split_at_checked(self.noise.numbers().len())?;
        let (transition, noise) = (transition.into(), Factor::new(self.noise.size(), noise.into()));
        (sensors.len() == self.sensors.len()).then(|| {
            Arc::new(Self {
                transition,
                noise,
                sensors: sensors.into(),
                linearized: true,
                ..self.clone()
            })
        })
    }

    /// The dynamics of no time passing.
    pub fn still(size: Dynamic, system: &System) -> Result<Arc<Self>, ModelError> {
        let d = size.get();
        let system = (system.clone().with_transition(DMatrix::identity(d, d))?)
            .with_process_noise(DMatrix::zeros(d, d))?
            .with_state_offset(DVector::zeros(d))?;
        Ok(Self::new(size, system))
    }
}
