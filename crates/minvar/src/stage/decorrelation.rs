//! Readings with correlated noises, as measurements that can be taken in one at a time.

use super::{LinearSystem, packed};
use minvar_kernel::Measurement;
use minvar_kernel::dense::{axpy, dot};
use minvar_model::System;

/// What is left of a variance, when the rest is explained to 1e-13 of its deviation, is rounding.
pub(crate) const EXPLAINED: f64 = 1e-26;

/// The outputs that are present, mixed so that their noises are independent.
#[derive(Debug, Default)]
pub(crate) struct Decorrelation {
    system: Option<System>,
    present: Vec<bool>,
    /// For each present output: its row of C, its variance, its mix of y, and its row of R's root.
    table: Vec<f64>,
    width: usize,
}

/// One mixed output: `mix · y = c · x + v`, where v has this variance.
pub(crate) struct Mixed<'a> {
    pub c: &'a [f64],
    pub variance: f64,
    pub mix: &'a [f64],
}

impl Decorrelation {
    /// Room for any gap pattern of this system.
    pub fn new(system: &System) -> Self {
        let (d, q) = (system.states(), system.outputs());
        let table = Vec::with_capacity(q * (d + 1 + 2 * q));
        Self { system: None, present: Vec::with_capacity(q), table, width: 0 }
    }

    pub fn rows(&mut self, system: &System, y: &[f64]) -> impl Iterator<Item = Mixed<'_>> {
        let (d, q) = (system.states(), system.outputs());
        let present = y.iter().map(|y| !y.is_nan());
        if self.system.as_ref() != Some(system) || !present.clone().eq(self.present.iter().copied())
        {
            self.system = Some(system.clone());
            self.present.clear();
            self.present.extend(present);
            self.orthogonalize(system);
        }
        self.table.chunks_exact(self.width).map(move |row| Mixed {
            c: &row[..d],
            variance: row[d],
            mix: &row[d + 1..][..q],
        })
    }

    /// Writes the mixed outputs, [`packed`], and says how many there are.
    #[inline(never)]
    pub(super) fn mix(&mut self, sensors: &LinearSystem, y: &[f64], out: &mut [f64]) -> usize {
        let (size, mut present) = (sensors.noise.size(), 0);
        for Mixed { c, variance, mix } in self.rows(&sensors.system, y) {
            let terms = mix.iter().zip(y).filter(|(_, y)| !y.is_nan());
            let mixed =
                Measurement { c, noise: variance, y: terms.map(|(share, y)| share * y).sum() };
            let c = packed::set(out, present, mixed);
            if sensors.is_linearized() {
                c.fill(0.0);
                (0..y.len())
                    .for_each(|output| axpy(c, mix[output], sensors.reading(size, output, 0.0).c));
            }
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
            let rounding = EXPLAINED * system.measurement_noise()[(i, i)];
            row[d] = if variance > rounding { variance } else { 0.0 };
        }
    }
}
