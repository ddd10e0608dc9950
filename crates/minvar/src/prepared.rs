//! A system in the form that the kernels take.

use crate::arithmetic;
use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::{Dynamic, Factor, Size};
use minvar_model::{ModelError, System};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// What is left of a variance, when the rest is explained to 1e-13 of its deviation, is rounding.
pub(crate) const CANCELLED: f64 = 1e-26;

#[derive(Debug, Clone)]
pub(crate) struct Prepared {
    /// What it was made from. Once it is linearised, only R is still as here.
    pub system: System,
    /// A by rows.
    pub transition: Vec<f64>,
    /// Q.
    pub noise: Factor<Dynamic, Vec<f64>>,
    /// Each output's row of C, and then its variance.
    pub sensors: Vec<f64>,
    /// Whether R is diagonal.
    pub independent: bool,
    linearized: bool,
}

impl Prepared {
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

/// The outputs that are present, mixed so that their noises are independent.
#[derive(Debug, Default)]
pub(crate) struct Decorrelation {
    system: Option<System>,
    present: Vec<bool>,
    /// For each present output: its row of C, its variance, its mix of y, and its row of R's root.
    table: Vec<f64>,
    width: usize,
}

impl Decorrelation {
    /// Room for any gap pattern of this system.
    pub fn new(system: &System) -> Self {
        let (d, q) = (system.states(), system.outputs());
        let table = Vec::with_capacity(q * (d + 1 + 2 * q));
        Self { system: None, present: Vec::with_capacity(q), table, width: 0 }
    }

    /// Each mixed output as `(c and variance, mix)`: `mix · y = c · x + v`.
    pub fn rows(&mut self, system: &System, y: &[f64]) -> impl Iterator<Item = (&[f64], &[f64])> {
        let (d, q) = (system.states(), system.outputs());
        let present = y.iter().map(|y| !y.is_nan());
        if self.system.as_ref() != Some(system) || !present.clone().eq(self.present.iter().copied())
        {
            self.system = Some(system.clone());
            self.present.clear();
            self.present.extend(present);
            self.orthogonalize(system);
        }
        self.table.chunks_exact(self.width).map(move |row| (&row[..=d], &row[d + 1..][..q]))
    }

    /// Writes each mixed output as its row of C, its variance and its value. Says how many there are.
    #[inline(never)]
    pub fn mix(&mut self, sensors: &Prepared, y: &[f64], out: &mut [f64]) -> usize {
        let (d, mut present) = (sensors.system.states(), 0);
        for ((sensor, mix), row) in self.rows(&sensors.system, y).zip(out.chunks_exact_mut(d + 2)) {
            row[..=d].copy_from_slice(sensor);
            if sensors.linearized {
                row[..d].fill(0.0);
                mix.iter()
                    .zip(sensors.sensors.chunks_exact(d + 1))
                    .for_each(|(share, c)| axpy(&mut row[..d], *share, c));
            }
            row[d + 1] =
                mix.iter().zip(y).filter(|(_, y)| !y.is_nan()).map(|(share, y)| share * y).sum();
            present += 1;
        }
        present
    }

    /// Gram-Schmidt on the rows of R's root, with C and the mix carried along.
    fn orthogonalize(&mut self, system: &System) {
        let (d, q, root) = (system.states(), system.outputs(), system.measurement_noise_root());
        let tail = d + 1 + q;
        self.width = tail + root.ncols();
        self.table.clear();
        for i in (0..q).filter(|&i| self.present[i]) {
            let start = self.table.len();
            self.table.extend(system.observation().row(i).iter().chain(&[0.0]));
            self.table.extend((0..q).map(|k| f64::from(k == i)));
            self.table.extend(root.row(i).iter());
            let (earlier, row) = self.table.split_at_mut(start);
            for other in earlier.chunks_exact(self.width).filter(|other| other[d] > 0.0) {
                axpy(row, -dot(&row[tail..], &other[tail..]) / other[d], other);
            }
            let variance = dot(&row[tail..], &row[tail..]);
            let rounding = CANCELLED * system.measurement_noise()[(i, i)];
            row[d] = if variance > rounding { variance } else { 0.0 };
        }
    }
}
