//! The joint Gaussian of all states in a window, given its measurements.
//!
//! A square-root filter writes each state as `xₖ = mₖ + Sₖ ηₖ`, with η standard normal. The
//! rotation that takes it one stage on also links the two η:
//!
//! ```text
//! ηₖ₋₁ = gₖ + Bₖ ηₖ + Eₖ ξₖ₋₁        η_N = ξ_N
//! ```
//!
//! The ξ are independent and standard normal given the measurements, so `|ξ|²` is a trajectory's
//! energy above the least, and ξ = 0 gives the Rauch-Tung-Striebel smoother. Nothing is inverted
//! and each B is a contraction, so singular A, Q or R need no care, and errors cannot grow.
//!
//! S, B, E and the gains do not depend on the data, so a window that slides keeps them.

use crate::arithmetic::with_size;
use crate::chain::move_len;
use crate::stage::{History, Stage};
use minvar_kernel::dense::{affine, axpy, dot, product};
use minvar_kernel::{
    Dynamic, Factor, Motion, STACK, Size, factor_len, unrolled, vectorized, work_len,
};
use std::ops::Range;

/// A deviation that has decayed below this is dropped, before its square underflows.
const SHORT: f64 = 1e-140;

/// Gets a stage's position and its covariance.
type Viewer<'a> = &'a mut dyn FnMut(usize, Factor<Dynamic, &[f64]>);

#[derive(Debug)]
pub(crate) struct Trajectory {
    size: Dynamic,
    /// The arrival's, which has only m and S, and then each stage's.
    links: Vec<f64>,
    stride: usize,
    /// The step of the oldest stage, and the number of stages.
    first: u64,
    len: usize,
    array: Vec<f64>,
    work: Vec<f64>,
    factors: Vec<f64>,
}

/// One stage. Matrices are stored by rows.
pub(crate) struct Link<T> {
    m: T,
    g: T,
    /// Each state's deviation before the measurement, and that with its magnitude, which sets its rounding.
    spread: T,
    pub scale: T,
    pub s: T,
    /// B, and the factor of `E Eᵀ`.
    pub back: T,
    /// For each scalar measurement, how its innovation moves m and g.
    gains: T,
}

macro_rules! split_link {
    ($numbers:expr, $d:expr, $split:ident) => {{
        let (m, rest) = $numbers.$split($d);
        let (g, rest) = rest.$split($d);
        let (spread, rest) = rest.$split($d);
        let (scale, rest) = rest.$split($d);
        let (s, rest) = rest.$split($d * $d);
        let (back, gains) = rest.$split(move_len($d));
        Link { m, g, spread, scale, s, back, gains }
    }};
}

#[inline(always)]
fn link(size: impl Size, (links, stride): (&[f64], usize), k: usize) -> Link<&[f64]> {
    split_link!(links[(k + 1) * stride..][..stride], size.get(), split_at)
}

/// The link before a stage's, and its own.
#[inline(always)]
fn link_mut(
    size: impl Size,
    (links, stride): (&mut [f64], usize),
    k: usize,
) -> (Link<&[f64]>, Link<&mut [f64]>) {
    let (before, link) = links[k * stride..][..2 * stride].split_at_mut(stride);
    (split_link!(before, size.get(), split_at), split_link!(link, size.get(), split_at_mut))
}

impl Trajectory {
    /// For these numbers of states and of outputs.
    pub fn new((d, q): (usize, usize)) -> Self {
        let (array, work) = (vec![0.0; (2 * d + q).pow(2)], vec![0.0; work_len(d)]);
        let (size, stride, factors) =
            (Dynamic::new(d), Self::stride((d, q)), vec![0.0; 3 * factor_len(d)]);
        Self { size, links: Vec::new(), stride, first: 0, len: 0, array, work, factors }
    }

    /// The numbers for one stage.
    pub fn stride((d, q): (usize, usize)) -> usize {
        4 * d + d * d + move_len(d) + 2 * d * q
    }

    /// Takes in the stages of these ages, from the posterior before them.
    pub fn build(&mut self, history: &History, ages: Range<usize>) {
        let d = self.size.get();
        history.at(ages.end).posterior.covariance().write_root(&mut self.work);
        self.start(history.step_of(ages.end - 1), |this, k| this.work[k / d + k % d * d]);
        self.take(history, ages, 0);
    }

    /// The same for the draft's window. What it holds of that is kept, so the stored covariances
    /// must be a Kalman filter's, and it must have been given every row.
    pub fn follow(&mut self, history: &History) {
        let ages = history.ages(0);
        let Some(lost) = self.lost(history) else { return self.build(history, ages) };
        self.links.drain(..lost * self.stride);
        self.first += lost as u64;
        // The newest may be from a draft that was dropped.
        self.take(history, ages.clone(), (self.len - lost).min(ages.len() - 1));
    }

    /// How many of its stages are older than the draft's window, if it reaches that far.
    fn lost(&self, history: &History) -> Option<usize> {
        let lost = history.step_of(history.ages(0).end - 1).checked_sub(self.first)?;
        (!self.links.is_empty() && lost <= self.len as u64).then_some(lost as usize)
    }

    /// The S from which the draft's window will follow.
    pub fn root(&self, history: &History) -> Option<&[f64]> {
        Some(
            split_link!(self.links[self.lost(history)? * self.stride..], self.size.get(), split_at)
                .s,
        )
    }

    /// Has the draft's window follow from that S.
    pub fn resume(&mut self, history: &History, root: &[f64]) {
        self.start(history.step_of(history.ages(0).end - 1), |_, k| root[k]);
    }

    /// Holds only an arrival, with these entries of S.
    fn start(&mut self, first: u64, root: impl Fn(&Self, usize) -> f64) {
        (self.first, self.len) = (first, 0);
        self.links.resize(self.stride, 0.0);
        for k in 0..self.size.get().pow(2) {
            let entry = root(self, k);
            split_link!(self.links, self.size.get(), split_at_mut).s[k] = entry;
        }
    }

    /// The first `kept` stages need only their means.
    fn take(&mut self, history: &History, ages: Range<usize>, kept: usize) {
        self.len = ages.len();
        self.links.resize((self.len + 1) * self.stride, 0.0);
        self.links[..self.size.get()].copy_from_slice(history.at(ages.end).posterior.mean());
        with_size!(self.size, size => self.take_sized(size, history, ages, kept));
    }

    #[inline(never)]
    fn take_sized(&mut self, size: impl Size, history: &History, ages: Range<usize>, kept: usize) {
        vectorized!(size, size => for (k, age) in ages.rev().enumerate() {
            let stage = history.stage(size, age);
            match stage.header.present {
                _ if k < kept => {}
                // A known width unrolls the rotation for the commonest case.
                1 => self.rotate(k, stage, 1),
                present => self.rotate(k, stage, present),
            }
            self.filter(k, stage);
        });
    }

    /// The array's columns are independent standard normals: the last η, w, and v. Its rows are
    /// the `present` measurements, the new state, and the last η.
    #[inline(always)]
    fn rotate(&mut self, k: usize, stage: Stage<'_, impl Size>, present: usize) {
        let Motion { transition: a, noise, .. } = stage.motion();
        let (size, d) = (noise.size(), noise.size().get());
        let (n, (before, link)) =
            (2 * d + present, link_mut(size, (&mut self.links, self.stride), k));
        let (moved, root) = self.work[..2 * d * d].split_at_mut(d * d);
        product(size, moved, a, before.s);
        noise.write_root(root);

        let array = &mut self.array[..n * n];
        array.fill(0.0);
        let (outputs, states) = array.split_at_mut(present * n);
        unrolled!(size, i => {
            let row = &mut states[i * n..][..2 * d];
            for j in 0..d { (row[j], row[d + j]) = (moved[i * d + j], root[j * d + i]); }
            link.spread[i] = dot(row, row).sqrt();
            states[(d + i) * n + i] = 1.0;
        });
        for r in 0..present {
            let (row, out) = (stage.row(r), &mut outputs[r * n..][..n]);
            unrolled!(size, i => axpy(&mut out[..2 * d], row.c[i], &states[i * n..]));
            out[2 * d + r] = row.noise.sqrt();
        }
        for i in 0..present {
            reflect(array, n, i);
        }
        unrolled!(size, i => reflect(array, n, present + i));

        for r in 0..present {
            for i in 0..2 * d {
                link.gains[2 * d * r + i] = array[(present + i) * n + r] / array[r * n + r];
            }
        }
        let ((b, noise), past) = (link.back.split_at_mut(d * d), &array[(present + d) * n..]);
        unrolled!(size, i => {
            link.s[i * d..][..d].copy_from_slice(&array[(present + i) * n + present..][..d]);
            b[i * d..][..d].copy_from_slice(&past[i * n + present..][..d]);
        });
        let (mut noise, column) = (Factor::new(size, noise), &mut self.work[..d]);
        column.fill(0.0);
        noise.set_diagonal(column);
        for j in present + d..n {
            unrolled!(size, i => column[i] = past[i * n + j]);
            noise.add_outer(1.0, column);
        }
    }

    /// Finds a stage's m and g.
    #[inline(always)]
    fn filter(&mut self, k: usize, stage: Stage<'_, impl Size>) {
        let Motion { transition, drive, noise } = stage.motion();
        let (size, d) = (noise.size(), noise.size().get());
        let (before, link) = link_mut(size, (&mut self.links, self.stride), k);
        affine(size, link.m, transition, before.m, drive);
        unrolled!(size, i => (link.g[i], link.scale[i]) = (0.0, link.m[i].abs() + link.spread[i]));
        for (row, gains) in stage.rows().zip(link.gains.chunks_exact(2 * d)) {
            let innovation = row.y - dot(row.c, link.m);
            axpy(link.m, innovation, gains);
            axpy(link.g, innovation, &gains[d..]);
        }
    }

    #[inline(always)]
    pub fn link(&self, size: impl Size, k: usize) -> Link<&[f64]> {
        link(size, (&self.links, self.stride), k)
    }

    /// Writes the states for ξ = 0, oldest first.
    #[inline(always)]
    pub fn states(&mut self, size: impl Size, out: &mut [f64]) {
        let (d, mut stack) = (size.get(), [0.0; STACK]);
        let (eta, next) = size.scratch(&mut stack, &mut self.work)[..2 * d].split_at_mut(d);
        eta.fill(0.0);
        for k in (0..self.len).rev() {
            let link = link(size, (&self.links, self.stride), k);
            affine(size, &mut out[k * d..], link.s, eta, link.m);
            affine(size, next, link.back, eta, link.g);
            eta.copy_from_slice(next);
        }
    }

    /// Shows the covariance of each of these stages, newest first.
    pub fn each_covariance(&mut self, stages: Range<usize>, see: Viewer<'_>) {
        let (size, d, work) = (self.size, self.size.get(), &mut self.work);
        let (eta, rest) = self.factors.split_at_mut(factor_len(d));
        let (zero, room) = rest.split_at_mut(factor_len(d));
        let [mut eta, zero] = [(eta, 1.0), (zero, 0.0)].map(|(numbers, variance)| {
            let mut factor = Factor::new(size, numbers);
            work[..d].fill(variance);
            factor.set_diagonal(work);
            factor
        });
        for k in (stages.start..self.len).rev() {
            let link = link(size, (&self.links, self.stride), k);
            if k < stages.end {
                room.copy_from_slice(eta.numbers());
                let mut state = Factor::new(size, &mut *room);
                state.advance(link.s, zero.view(), work);
                see(k, state.view());
            }
            eta.advance(link.back, Factor::new(size, &link.back[d * d..]), work);
        }
    }

    /// Each state's covariance, oldest first.
    pub fn covariances(&mut self) -> Vec<f64> {
        let d = self.size.get();
        let (mut out, mut work) = (vec![0.0; self.len * d * d], vec![0.0; work_len(d)]);
        self.each_covariance(0..self.len, &mut |k, factor| {
            factor.write_matrix(&mut out[k * d * d..], &mut work)
        });
        out
    }
}

/// A Householder reflection of the columns that clears row i to the right of its diagonal.
#[inline(always)]
fn reflect(array: &mut [f64], n: usize, i: usize) {
    let array = &mut array[i * n..n * n];
    // Leading with the largest entry keeps a tiny noise beside a huge prior.
    let mut pivot = i;
    for j in i + 1..n {
        pivot = if array[j].abs() > array[pivot].abs() { j } else { pivot };
    }
    for r in 0..n - i {
        array.swap(r * n + i, r * n + pivot);
    }
    let (v, below) = array.split_at_mut(n);
    let v = &mut v[i..];
    let length = dot(v, v).sqrt().copysign(v[0]);
    if length.abs() > SHORT {
        v[0] += length;
        let scale = -1.0 / (length * v[0]);
        for r in 0..n - i - 1 {
            let row = &mut below[r * n + i..][..n - i];
            axpy(row, scale * dot(v, row), v);
        }
    }
    v.fill(0.0);
    v[0] = -length;
}
