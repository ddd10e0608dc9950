//! The point of a polytope nearest to the origin, by the dual active-set method of Goldfarb and
//! Idnani. The polytope is an oracle, so that a caller can keep its structure, and build only
//! the few rows that turn out to bind.

use minvar_kernel::dense::dot;
use minvar_kernel::{Dynamic, vectorized};
use std::ops::Range;

/// The rows `normalᵢ · point ≤ boundᵢ`.
pub trait Polytope {
    /// The length of a point.
    fn dimension(&self) -> usize;
    /// The number of rows.
    fn rows(&self) -> usize;
    /// Writes each row's violation at `point`, less rounding: positive if it is violated.
    fn excess(&mut self, point: &[f64], out: &mut [f64]);
    /// Writes one row's normal into `normal`, which starts as zeros.
    fn row(&mut self, index: usize, normal: &mut [f64]) -> Limit;
}

/// A row's right-hand side.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    /// The bound.
    pub bound: f64,
    /// How much of the bound may be rounding.
    pub rounding: f64,
}

/// Why there is no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Failure {
    /// The rows contradict each other.
    Infeasible,
    /// The method ran out of iterations, or of room for active rows.
    Stalled,
}

/// A unit normal this close to the span of the active ones depends on them.
pub const DEPENDENT: f64 = 1e-11;
/// A row whose share in a contradiction is this much smaller than another's has no part in it.
const NEEDED: f64 = 1e-9;
/// A violation this much smaller than the point's length is rounding in the point.
pub const POINT_ROUNDING: f64 = 1e-14;
/// A dependent row inherits the rounding of the active ones, with this margin.
pub const INHERITED: f64 = 10.0;
/// A normal that keeps less than this share of its square is orthogonalised a second time.
pub const MOSTLY_CANCELLED: f64 = 0.01;
/// Far more changes of the active set than any problem needs that does not cycle: this many,
pub const LEAST_CHANGES: usize = 100;
/// and this many more for each row.
pub const CHANGES_PER_ROW: usize = 20;

#[derive(Debug, Clone, Copy)]
struct Active {
    index: usize,
    /// For the normal scaled to length 1.
    multiplier: f64,
    length: f64,
    rounding: f64,
}

/// The method's workspace, and its last answer.
#[derive(Debug, Clone, Default)]
pub struct ActiveSet {
    /// Rows to try first: those that bound last time. Rows out of range are passed over.
    hints: Vec<usize>,
    point: Vec<f64>,
    active: Vec<Active>,
    /// The active normals are `basis · triangle`: orthonormal columns, and a packed upper triangle.
    basis: Vec<f64>,
    triangle: Vec<f64>,
    /// Where each column of the basis is not zero. Rows that share no variables then cost nothing.
    supports: Vec<Range<usize>>,
    /// Rows whose violation at this point is only rounding.
    excused: Vec<usize>,
    /// The row that was last to be enforced, and whether the active rows span its normal.
    entering: (usize, bool),
    excess: Vec<f64>,
    normal: Vec<f64>,
    outside: Vec<f64>,
    inside: Vec<f64>,
    shift: Vec<f64>,
}

/// [`dot`] with more lanes, so that the additions do not wait for each other.
#[inline(always)]
fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_runs, a_rest), (b_runs, b_rest)) =
        (a.as_chunks::<16>(), b[..a.len()].as_chunks::<16>());
    let mut lanes = [0.0; 16];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for k in 0..16 {
            lanes[k] += a[k] * b[k];
        }
    }
    dot(&lanes, &[1.0; 16]) + dot(a_rest, b_rest)
}

#[inline(always)]
fn support(vector: &[f64]) -> Range<usize> {
    let start = vector.iter().position(|entry| *entry != 0.0).unwrap_or(0);
    start..vector.iter().rposition(|entry| *entry != 0.0).map_or(0, |last| last + 1)
}

fn packed(column: usize) -> usize {
    column * (column + 1) / 2
}

impl ActiveSet {
    /// Makes room for any problem of this size, so that solving it allocates nothing.
    pub fn reserve(&mut self, dimension: usize, rows: usize) {
        fn room<T>(list: &mut Vec<T>, size: usize) {
            list.reserve(size.saturating_sub(list.len()));
        }
        let most = dimension.min(rows);
        room(&mut self.hints, most);
        room(&mut self.active, most);
        room(&mut self.supports, most);
        room(&mut self.excused, rows + most);
        room(&mut self.excess, rows);
        room(&mut self.basis, most * dimension);
        room(&mut self.triangle, packed(most));
        let Self { point, normal, outside, inside, shift, .. } = self;
        [point, normal, outside, inside, shift].into_iter().for_each(|list| room(list, dimension));
    }

    /// The rows to try first, to save them.
    pub fn hints(&self) -> &[usize] {
        &self.hints
    }

    /// The same, to restore or to renumber them.
    pub fn hints_mut(&mut self) -> &mut Vec<usize> {
        &mut self.hints
    }

    /// The last answer.
    pub fn point(&self) -> &[f64] {
        &self.point
    }

    /// The rows that bind at the last answer, with their multipliers.
    pub fn binding(&self) -> impl Iterator<Item = (usize, f64)> {
        self.active.iter().map(|row| (row.index, row.multiplier / row.length))
    }

    /// After [`Failure::Infeasible`], rows that contradict each other. The active normals are
    /// independent, so none of the rows can be left out, unless it was the reach that ended it.
    pub fn conflict(&self) -> Vec<usize> {
        let (entering, spanned) = self.entering;
        let largest = self.shift.iter().fold(0.0, |most: f64, share| most.max(share.abs()));
        let needed = |k: usize| self.shift.get(k).is_some_and(|s| s.abs() > NEEDED * largest);
        let others = self.active.iter().enumerate().filter(|(k, _)| !spanned || needed(*k));
        let mut rows: Vec<usize> = others.map(|(_, row)| row.index).chain([entering]).collect();
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    /// Finds the point, and says whether any row binds. The last call of `excess` is at the
    /// answer. An answer farther away than `reach` counts as infeasible, and more than `room`
    /// active rows as stalled. The hints change only on success.
    ///
    /// It is compiled once for all polytopes, and with vector instructions, as a point can be long.
    pub fn solve(
        &mut self,
        polytope: &mut dyn Polytope,
        reach: f64,
        room: usize,
    ) -> Result<bool, Failure> {
        vectorized!(Dynamic::new(0), _ => self.search(polytope, reach, room))
    }

    /// [`solve`](Self::solve), compiled into its caller: for short points and cheap rows.
    #[inline(always)]
    pub(crate) fn search(
        &mut self,
        polytope: &mut (impl Polytope + ?Sized),
        reach: f64,
        room: usize,
    ) -> Result<bool, Failure> {
        let rows = polytope.rows();
        self.point.clear();
        self.point.resize(polytope.dimension(), 0.0);
        self.excess.resize(rows, 0.0);
        self.active.clear();
        self.basis.clear();
        self.triangle.clear();
        self.supports.clear();
        self.excused.clear();
        let (mut hinted, mut entered) = (0, false);
        for _ in 0..LEAST_CHANGES + self.hints.len() + CHANGES_PER_ROW * rows.min(room) {
            // Once some row is known to bind, hints are tried without looking at the others.
            let index = match self.hints.get(hinted).filter(|_| entered) {
                Some(&index) => {
                    hinted += 1;
                    if index >= rows {
                        continue;
                    }
                    index
                }
                None => match self.most_violated(polytope) {
                    Some(_) if !std::mem::replace(&mut entered, true) && !self.hints.is_empty() => {
                        continue;
                    }
                    Some(index) => index,
                    None => {
                        self.hints.clear();
                        self.hints.extend(self.active.iter().map(|row| row.index));
                        return Ok(!self.active.is_empty());
                    }
                },
            };
            if self.active.len() >= room {
                break;
            }
            self.normal.clear();
            self.normal.resize(self.point.len(), 0.0);
            let limit = polytope.row(index, &mut self.normal);
            self.entering = (index, true);
            self.enforce(index, limit)?;
            if long_dot(&self.point, &self.point) > reach * reach {
                self.entering.1 = false;
                return Err(Failure::Infeasible);
            }
        }
        Err(Failure::Stalled)
    }

    #[inline(always)]
    fn most_violated(&mut self, polytope: &mut (impl Polytope + ?Sized)) -> Option<usize> {
        polytope.excess(&self.point, &mut self.excess);
        for index in self.active.iter().map(|row| row.index).chain(self.excused.iter().copied()) {
            self.excess[index] = 0.0;
        }
        let (mut worst, mut most) = (None, 0.0);
        for (index, &excess) in self.excess.iter().enumerate() {
            if excess > most {
                (worst, most) = (Some(index), excess);
            }
        }
        worst
    }

    /// Moves onto the row in `self.normal`, releasing active rows whose multipliers reach zero.
    #[inline(always)]
    fn enforce(&mut self, index: usize, limit: Limit) -> Result<(), Failure> {
        let length = long_dot(&self.normal, &self.normal).sqrt();
        if length == 0.0 {
            self.shift.clear();
            self.excused.push(index);
            return if limit.bound < -limit.rounding { Err(Failure::Infeasible) } else { Ok(()) };
        }
        let scale = 1.0 / length;
        self.normal.iter_mut().for_each(|entry| *entry *= scale);
        let mut violation = long_dot(&self.normal, &self.point) - limit.bound * scale;
        let rounding =
            limit.rounding * scale + POINT_ROUNDING * long_dot(&self.point, &self.point).sqrt();
        if violation <= rounding {
            self.excused.push(index);
            return Ok(());
        }
        let (mut multiplier, mut free) = (0.0, self.split());
        let inherited = match free > 0.0 {
            true => 0.0,
            false => self.active.iter().zip(&self.shift).map(|(a, r)| a.rounding * r.abs()).sum(),
        };
        if violation <= rounding + INHERITED * inherited {
            self.excused.push(index);
            return Ok(());
        }
        loop {
            let mut step = if free > 0.0 { violation / free } else { f64::INFINITY };
            let mut released = None;
            for (k, (row, &shift)) in self.active.iter().zip(&self.shift).enumerate() {
                if shift > DEPENDENT && row.multiplier < step * shift {
                    (step, released) = (row.multiplier / shift, Some(k));
                }
            }
            if !step.is_finite() {
                return Err(Failure::Infeasible);
            }
            if free > 0.0 {
                self.point.iter_mut().zip(&self.outside).for_each(|(x, z)| *x -= step * z);
                violation -= step * free;
            }
            for (row, shift) in self.active.iter_mut().zip(&self.shift) {
                row.multiplier = (row.multiplier - step * shift).max(0.0);
            }
            multiplier += step;
            let Some(released) = released else { break };
            self.release(released);
            free = self.split();
        }
        let height = free.sqrt();
        let scale = 1.0 / height;
        self.basis.extend(self.outside.iter().map(|entry| entry * scale));
        self.triangle.extend_from_slice(&self.inside);
        self.triangle.push(height);
        self.supports.push(support(&self.outside));
        self.active.push(Active { index, multiplier, length, rounding });
        self.excused.clear();
        Ok(())
    }

    /// Splits the normal into `basis · inside + outside`, with `triangle · shift = inside`.
    /// Returns `|outside|²`, or 0 for a dependent row.
    #[inline(always)]
    fn split(&mut self) -> f64 {
        self.outside.clone_from(&self.normal);
        self.inside.clear();
        self.inside.resize(self.active.len(), 0.0);
        let (mut free, mut reached) = (1.0, support(&self.normal));
        // A second pass restores orthogonality when the first cancelled most of the normal.
        for _ in 0..2 {
            for (k, span) in self.supports.iter().enumerate() {
                let column = &self.basis[k * self.point.len()..];
                let both = span.start.max(reached.start)..span.end.min(reached.end);
                if both.is_empty() {
                    continue;
                }
                let share = long_dot(&column[both.clone()], &self.outside[both]);
                for (z, q) in self.outside[span.clone()].iter_mut().zip(&column[span.clone()]) {
                    *z -= share * q;
                }
                self.inside[k] += share;
                reached = span.start.min(reached.start)..span.end.max(reached.end);
            }
            free = long_dot(&self.outside[reached.clone()], &self.outside[reached.clone()]);
            if free > MOSTLY_CANCELLED {
                break;
            }
        }
        self.shift.clone_from(&self.inside);
        for k in (0..self.active.len()).rev() {
            let column = &self.triangle[packed(k)..packed(k + 1)];
            let value = self.shift[k] / column[k];
            self.shift[k] = value;
            self.shift[..k].iter_mut().zip(column).for_each(|(r, entry)| *r -= value * entry);
        }
        if free > DEPENDENT * DEPENDENT { free } else { 0.0 }
    }

    /// Drops one active row, and restores the triangle by Givens rotations.
    #[inline(always)]
    fn release(&mut self, position: usize) {
        let (n, count) = (self.point.len(), self.active.len());
        for k in position + 1..count {
            let (a, b) = (self.triangle[packed(k) + k - 1], self.triangle[packed(k) + k]);
            let length = (a * a + b * b).sqrt();
            let (cos, sin) = (a / length, b / length);
            for column in k..count {
                let at = packed(column) + k - 1;
                let (a, b) = (self.triangle[at], self.triangle[at + 1]);
                (self.triangle[at], self.triangle[at + 1]) = (cos * a + sin * b, cos * b - sin * a);
            }
            let (left, right) = self.basis[(k - 1) * n..(k + 1) * n].split_at_mut(n);
            let (first, second) = (self.supports[k - 1].clone(), self.supports[k].clone());
            let either = first.start.min(second.start)..first.end.max(second.end);
            for (a, b) in left[either.clone()].iter_mut().zip(&mut right[either.clone()]) {
                (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
            }
            // Columns that have nothing in common only trade places.
            (self.supports[k - 1], self.supports[k]) =
                if cos == 0.0 { (second, first) } else { (either.clone(), either) };
            self.triangle.copy_within(packed(k)..packed(k) + k, packed(k - 1));
        }
        self.active.remove(position);
        self.supports.pop();
        self.basis.truncate((count - 1) * n);
        self.triangle.truncate(packed(count - 1));
    }
}
