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

use crate::arithmetic::{self, with_size};
use crate::history::{History, Stage};
use minvar_kernel::dense::{affine, axpy, dot, product, transposed_product};
use minvar_kernel::{Dynamic, Factor, Motion, STACK, Size, unrolled, vectorized};
use nalgebra::DMatrix;
use std::ops::Range;

/// A deviation that has decayed below this is dropped, before its square underflows.
pub(crate) const SHORT: f64 = 1e-140;

#[derive(Debug, Default)]
pub(crate) struct Trajectory {
    links: Vec<f64>,
    len: usize,
    array: Vec<f64>,
    work: Vec<f64>,
}

/// One stage. Matrices are stored by rows.
struct Link<T> {
    m: T,
    g: T,
    /// Each state's magnitude and deviation before the measurement, which set its rounding.
    scale: T,
    s: T,
    b: T,
    e: T,
}

const fn link_len(d: usize) -> usize {
    3 * d + 3 * d * d
}

macro_rules! split_link {
    ($numbers:expr, $d:expr, $split:ident) => {{
        let (m, rest) = $numbers.$split($d);
        let (g, rest) = rest.$split($d);
        let (scale, rest) = rest.$split($d);
        let (s, rest) = rest.$split($d * $d);
        let (b, e) = rest.$split($d * $d);
        Link { m, g, scale, s, b, e }
    }};
}

#[inline(always)]
fn link(size: impl Size, links: &[f64], k: usize) -> Link<&[f64]> {
    let d = size.get();
    split_link!(links[(k + 1) * link_len(d)..][..link_len(d)], d, split_at)
}

impl Trajectory {
    /// Takes in the stages of these ages, from the posterior before them.
    pub fn build(&mut self, history: &History, ages: Range<usize>) {
        let (d, arrival) = (history.size().get(), history.at(ages.end).posterior);
        self.len = ages.len();
        self.links.resize((self.len + 1) * link_len(d), 0.0);
        self.work.resize(STACK.max(2 * d * d + 2 * d), 0.0);
        let first = split_link!(self.links[..link_len(d)], d, split_at_mut);
        first.m.copy_from_slice(arrival.mean());
        arrival.covariance().write_root(&mut self.work);
        for k in 0..d * d {
            first.s[k] = self.work[k / d + k % d * d];
        }
        with_size!(history.size(), size => self.extend_all(size, history, ages));
    }

    #[inline(never)]
    fn extend_all(&mut self, size: impl Size, history: &History, ages: Range<usize>) {
        vectorized!(size, size => for (k, age) in ages.rev().enumerate() {
            match history.stage(size, age) {
                // A known width unrolls the rotation for the commonest case.
                stage if stage.header.present == 1 => self.extend(k, stage, 1),
                stage => self.extend(k, stage, stage.header.present),
            }
        });
    }

    /// The array's columns are independent standard normals: the last η, w, and v. Its rows are
    /// the `present` measurements, the new state, and the last η.
    #[inline(always)]
    fn extend(&mut self, k: usize, stage: Stage<'_, impl Size>, present: usize) {
        let Motion { transition: a, drive, noise } = stage.motion();
        let (size, d) = (noise.size(), noise.size().get());
        let n = 2 * d + present;
        let (before, link) =
            self.links[k * link_len(d)..][..2 * link_len(d)].split_at_mut(link_len(d));
        let (before, link) = (split_link!(before, d, split_at), split_link!(link, d, split_at_mut));
        let (moved, root) = self.work[..2 * d * d].split_at_mut(d * d);
        product(size, moved, a, before.s);
        noise.write_root(root);
        affine(size, link.m, a, before.m, drive);

        self.array.resize(n * n + present, 0.0);
        let (array, innovations) = self.array[..n * n + present].split_at_mut(n * n);
        array.fill(0.0);
        let (outputs, states) = array.split_at_mut(present * n);
        unrolled!(size, i => {
            let row = &mut states[i * n..][..2 * d];
            for j in 0..d { (row[j], row[d + j]) = (moved[i * d + j], root[j * d + i]); }
            link.scale[i] = link.m[i].abs() + dot(row, row).sqrt();
            states[(d + i) * n + i] = 1.0;
        });
        for r in 0..present {
            let (row, out) = (stage.row(r), &mut outputs[r * n..][..n]);
            unrolled!(size, i => axpy(&mut out[..2 * d], row.c[i], &states[i * n..]));
            out[2 * d + r] = row.noise.sqrt();
            innovations[r] = row.y - dot(row.c, link.m);
        }
        for i in 0..present {
            reflect(array, n, i);
        }
        unrolled!(size, i => reflect(array, n, present + i));

        for r in 0..present {
            innovations[r] =
                (innovations[r] - dot(&innovations[..r], &array[r * n..])) / array[r * n + r];
        }
        unrolled!(size, i => {
            let (state, past) = (&array[(present + i) * n..][..n], &array[(present + d + i) * n..][..n]);
            link.m[i] += dot(innovations, state);
            link.g[i] = dot(innovations, past);
            link.s[i * d..][..d].copy_from_slice(&state[present..][..d]);
            link.b[i * d..][..d].copy_from_slice(&past[present..][..d]);
            link.e[i * d..][..d].copy_from_slice(&past[present + d..]);
        });
    }

    /// Writes the states for this ξ, oldest first. An empty ξ is zero.
    #[inline(always)]
    pub fn states(&mut self, size: impl Size, xi: &[f64], out: &mut [f64]) {
        let (d, mut stack) = (size.get(), [0.0; STACK]);
        let (eta, next) = size.scratch(&mut stack, &mut self.work)[..2 * d].split_at_mut(d);
        if xi.is_empty() {
            eta.fill(0.0)
        } else {
            eta.copy_from_slice(&xi[(self.len - 1) * d..][..d])
        }
        for k in (0..self.len).rev() {
            let link = link(size, &self.links, k);
            affine(size, &mut out[k * d..], link.s, eta, link.m);
            if k == 0 || xi.is_empty() {
                next.copy_from_slice(link.g);
            } else {
                affine(size, next, link.e, &xi[(k - 1) * d..], link.g);
            }
            unrolled!(size, i => next[i] += dot(eta, &link.b[i * d..]));
            eta.copy_from_slice(next);
        }
    }

    /// Adds the gradient of `aᵀ xₖ` with respect to ξ.
    #[inline(always)]
    pub fn add_gradient(&mut self, size: impl Size, k: usize, a: &[f64], out: &mut [f64]) {
        let (d, mut stack) = (size.get(), [0.0; STACK]);
        let (carried, next) = size.scratch(&mut stack, &mut self.work)[..2 * d].split_at_mut(d);
        transposed_product(size, carried, link(size, &self.links, k).s, a);
        for k in k + 1..self.len {
            let link = link(size, &self.links, k);
            transposed_product(size, next, link.e, carried);
            axpy(&mut out[(k - 1) * d..][..d], 1.0, next);
            transposed_product(size, next, link.b, carried);
            carried.copy_from_slice(next);
        }
        axpy(&mut out[(self.len - 1) * d..][..d], 1.0, carried);
    }

    #[inline(always)]
    pub fn scale(&self, size: impl Size, k: usize) -> &[f64] {
        link(size, &self.links, k).scale
    }

    /// Each state's covariance, oldest first.
    pub fn covariances(&self, size: Dynamic) -> Vec<f64> {
        let (d, work) = (size.get(), &mut arithmetic::work(size));
        let (mut out, mut column) = (vec![0.0; self.len * d * d], vec![0.0; d]);
        let [zero, mut eta] = [DMatrix::zeros(d, 0), DMatrix::identity(d, d)]
            .map(|root| arithmetic::factor_of_root(size, &root));
        let mut room = eta.numbers().to_vec();
        for (k, covariance) in out.chunks_exact_mut(d * d).enumerate().rev() {
            let link = link(size, &self.links, k);
            room.copy_from_slice(eta.numbers());
            let mut state = Factor::new(size, &mut room[..]);
            state.advance(link.s, zero.view(), work);
            state.write_matrix(covariance, work);
            eta.advance(link.b, zero.view(), work);
            for j in 0..d {
                for i in 0..d {
                    column[i] = link.e[i * d + j];
                }
                eta.add_outer(1.0, &mut column);
            }
        }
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
