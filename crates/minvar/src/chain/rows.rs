//! Writing down a chain: each stage's move and its constraints, from the oldest on.

use super::ball::{Ball, length};
use super::{Chain, Row, move_len, reserve};
use minvar_kernel::Size;
use minvar_kernel::dense::{axpy, dot};
use minvar_model::ConstraintSet;
use minvar_model::internal::Halfspace;

/// A violation below this is within deviations that are dropped, as their squares would underflow.
const DROPPED: f64 = 1e-130;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    AtMost,
    /// One side of an equality, which stands for both.
    Equal,
    /// The other side, this many rows later.
    Twin(u32),
    /// One entry of a vector that must lie in a ball.
    Ball,
    /// It only keeps the numbering.
    Absent,
}

/// The kinds of the halfspaces of the set that was last asked about.
#[derive(Debug, Default)]
pub(crate) struct Kinds {
    set: Option<ConstraintSet>,
    kinds: Vec<Kind>,
}

impl Kinds {
    #[inline(always)]
    pub fn of<'a>(
        &'a mut self,
        set: &'a ConstraintSet,
    ) -> impl Iterator<Item = (Kind, &'a Halfspace)> {
        if !self.set.as_ref().is_some_and(|held| held.is_shared_with(set)) {
            self.derive(set);
        }
        self.kinds.iter().copied().zip(set.halfspaces())
    }

    /// Opposed halfspaces with nothing between them are an equality, however they were written.
    #[inline(never)]
    fn derive(&mut self, set: &ConstraintSet) {
        let cancel = |a: f64, b: f64| (a + b).abs() <= Halfspace::ROUNDING * a.abs();
        let opposed = |a: &Halfspace, b: &Halfspace| {
            cancel(a.bound, b.bound)
                && a.terms.len() == b.terms.len()
                && a.terms.iter().zip(&b.terms).all(|(a, b)| a.0 == b.0 && cancel(a.1, b.1))
        };
        self.set = Some(set.clone());
        self.kinds.clear();
        for (j, row) in set.halfspaces().iter().enumerate() {
            let mut earlier = self.kinds.iter().zip(set.halfspaces());
            let twin =
                earlier.position(|(kind, other)| *kind == Kind::AtMost && opposed(row, other));
            twin.inspect(|&i| self.kinds[i] = Kind::Equal);
            self.kinds.push(twin.map_or(Kind::AtMost, |i| Kind::Twin((j - i) as u32)));
        }
    }
}

/// A state as `mean + root · z`, for the first entries of a stage's z.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Affine<'a, S> {
    pub mean: &'a [f64],
    /// The size of the terms that each entry of the mean was summed from.
    pub magnitude: &'a [f64],
    /// By rows, each of this width.
    pub root: &'a [f64],
    pub width: S,
}

impl<S: Size> Affine<'_, S> {
    /// Adds the normal of `Σ coefficient · x[index]`. Gives that sum at z = 0, and its terms' size.
    #[inline(always)]
    pub fn add(
        &self,
        terms: impl IntoIterator<Item = (usize, f64)>,
        normal: &mut [f64],
    ) -> [f64; 2] {
        let (width, mut sum, mut size) = (self.width.get(), 0.0, 0.0);
        for (i, a) in terms {
            axpy(&mut normal[..width], a, &self.root[i * width..]);
            sum += a * self.mean[i];
            size += a.abs() * (self.mean[i].abs() + self.magnitude[i]);
        }
        [sum, size]
    }
}

impl Chain {
    /// Starts anew, with room for these numbers of stages and of rows.
    pub fn clear(&mut self, stages: usize, rows: usize) {
        [&mut self.moves, &mut self.normals, &mut self.turns].into_iter().for_each(Vec::clear);
        self.starts.clear();
        self.rows.clear();
        self.balls.clear();
        reserve(&mut self.moves, stages * move_len(self.size.get()));
        reserve(&mut self.starts, stages + 1);
        reserve(&mut self.rows, rows);
        self.normals.resize(rows * self.size.get(), 0.0);
        self.starts.push(0);
        self.factored = false;
    }

    /// Ends a stage, with the move that leads from it to the one before.
    #[inline(always)]
    pub fn end_stage(&mut self, step: &[f64]) {
        self.moves.extend_from_slice(step);
        self.starts.push(self.rows.len());
    }

    /// Adds `sum ≤ bound`. `write` adds the sum's normal, as [`Affine::add`] does. The sum is known
    /// to have at most this variance.
    #[inline(always)]
    pub fn add_row(
        &mut self,
        size: impl Size,
        kind: Kind,
        bound: f64,
        variance: f64,
        write: impl FnOnce(&mut [f64]) -> [f64; 2],
    ) {
        let normal = &mut self.normals[self.rows.len() * size.get()..][..size.get()];
        let [sum, terms] = write(normal);
        let (excess, rounding) =
            (sum - bound, Halfspace::ROUNDING * (terms + bound.abs()) + DROPPED);
        let deviation = dot(normal, normal).min(variance).sqrt().max(rounding);
        let [multiplier, warm_start, precision, step, change] = [0.0; 5];
        let (value, variance) = (excess, f64::INFINITY);
        self.rows.push(Row {
            kind,
            excess,
            rounding,
            deviation,
            value,
            multiplier,
            warm_start,
            variance,
            precision,
            step,
            change,
        });
    }

    pub fn add_absent(&mut self) {
        self.add_row(self.size, Kind::Absent, 0.0, 0.0, |_| [0.0; 2]);
    }

    /// Adds a set's halfspaces.
    #[inline(always)]
    pub fn add_halfspaces<'a>(
        &mut self,
        size: impl Size,
        halfspaces: impl Iterator<Item = (Kind, &'a Halfspace)>,
        x: &Affine<'_, impl Size>,
    ) {
        for (kind, row) in halfspaces {
            self.add_row(
                size,
                kind,
                row.bound,
                f64::INFINITY,
                #[inline(always)]
                |normal| x.add(row.terms.iter().copied(), normal),
            );
        }
    }

    /// Adds a ball. Its rows share their rounding and their deviation, as they will be mixed.
    pub fn add_ball(&mut self, ball: &minvar_model::Ball, x: &Affine<'_, impl Size>) {
        if ball.center.is_empty() {
            return;
        }
        let (first, n, radius) = (self.rows.len(), self.size.get(), ball.radius);
        for (row, center) in ball.matrix.row_iter().zip(&ball.center) {
            let terms = row.iter().copied().enumerate().filter(|term| term.1 != 0.0);
            self.add_row(self.size, Kind::Ball, *center, f64::INFINITY, |normal| {
                x.add(terms, normal)
            });
        }
        let (rows, at) = (first..self.rows.len(), self.turns.len());
        let own = &mut self.rows[first..];
        let rounding = length(own, |row| row.rounding) + Halfspace::ROUNDING * radius;
        let deviation = length(own, |row| row.deviation).max(rounding);
        own.iter_mut().for_each(|row| (row.rounding, row.deviation) = (rounding, deviation));
        self.turns.resize(at + rows.len(), 0.0);
        self.turns.extend_from_slice(&self.normals[first * n..rows.end * n]);
        self.balls.push(Ball { stage: self.stages(), rows, radius, at });
    }

    /// The rows that a set takes.
    pub fn rows_for(set: &ConstraintSet) -> usize {
        set.halfspaces().len() + set.balls().iter().map(|ball| ball.center.len()).sum::<usize>()
    }

    /// Whether ξ = 0 breaks a constraint by more than rounding.
    pub fn is_broken(&self) -> bool {
        self.rows.iter().any(|row| row.kind != Kind::Ball && row.excess > row.rounding)
            || self.balls.iter().any(|ball| {
                let rows = &self.rows[ball.rows.clone()];
                length(rows, |row| row.excess) - ball.radius > rows[0].rounding
            })
    }
}
