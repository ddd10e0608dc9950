//! A system in the form that the kernels take.

use crate::arithmetic;
use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::{Dynamic, Factor, Size};
use minvar_model::{ModelError, System};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// What is left of a variance, when the rest is explained to 1e-13 of its deviation, is rounding.
const CANCELLED: f64 = 1e-26;

#[derive(Debug)]
pub(crate) struct Prepared {
    pub system: System,
    /// A by rows.
    pub transition: Vec<f64>,
    /// Q.
    pub noise: Factor<Dynamic, Vec<f64>>,
    /// For a diagonal R, each output's row of C and then its variance.
    pub independent: Option<Vec<f64>>,
}

impl Prepared {
    pub fn new(size: Dynamic, system: System) -> Arc<Self> {
        let (c, r) = (system.observation(), system.measurement_noise());
        let diagonal = r.iter().enumerate().all(|(k, r_k)| *r_k == 0.0 || k % (r.nrows() + 1) == 0);
        let mut rows = c.transpose().insert_row(size.get(), 0.0);
        rows.set_row(size.get(), &r.diagonal().transpose());
        Arc::new(Self {
            transition: system.transition().transpose().data.into(),
            noise: arithmetic::factor_of_root(size, system.process_noise_root()),
            independent: diagonal.then(|| rows.data.into()),
            system,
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
