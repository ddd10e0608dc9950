//! The nearest point of a constraint set.
//!
//! A metric is given by a root `S`: the answer is `x + S ξ` with the least `|ξ|`. The identity
//! gives the Euclidean projection, and a root of `P` the one in the norm of `P⁻¹`.

use crate::active_set::{ActiveSet, Failure, Limit, Polytope};
use crate::region::{Halfspace, Region};
use nalgebra::{DMatrix, DVector};

/// A move of more standard deviations than this follows a direction that only rounding opened.
pub const REACH: f64 = 1e12;

/// Newton steps on balls before their cuts start to accumulate, which is slower but sure.
const NEWTON_STEPS: usize = 12;
const MAX_STEPS: usize = 500;
/// The relative step at which Newton's method has settled.
const NEWTON_SETTLED: f64 = 1e-9;
/// The same for the cuts, whose error along the ball is the square root of that across it.
const CUTS_SETTLED: f64 = 1e-6;
/// A norm has more roundings in it than a halfspace's sum.
const BALL_ROUNDING: f64 = 10.0;

/// A workspace for projections.
#[derive(Debug, Clone, Default)]
pub struct Projector {
    /// Holds the warm start.
    solver: ActiveSet,
    conflict: Vec<usize>,
    start: Vec<f64>,
}

struct Shifted<'a> {
    rows: &'a [Halfspace],
    start: &'a [f64],
    root: Option<&'a [f64]>,
    x: &'a mut [f64],
}

impl Polytope for Shifted<'_> {
    fn dimension(&self) -> usize {
        self.start.len()
    }

    fn rows(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    fn excess(&mut self, point: &[f64], out: &mut [f64]) {
        self.x.copy_from_slice(self.start);
        match self.root {
            None => self.x.iter_mut().zip(point).for_each(|(x, step)| *x += step),
            Some(root) => {
                for (column, step) in root.chunks_exact(point.len()).zip(point) {
                    self.x.iter_mut().zip(column).for_each(|(x, entry)| *x += step * entry);
                }
            }
        }
        for (out, row) in out.iter_mut().zip(self.rows) {
            let (excess, rounding) = row.excess(self.x);
            *out = excess - rounding;
        }
    }

    #[inline(always)]
    fn row(&mut self, index: usize, normal: &mut [f64]) -> Limit {
        let row = &self.rows[index];
        match self.root {
            None => row.terms.iter().for_each(|&(i, coefficient)| normal[i] = coefficient),
            Some(root) => {
                for (entry, column) in normal.iter_mut().zip(root.chunks_exact(self.start.len())) {
                    let terms = row.terms.iter().map(|&(i, coefficient)| coefficient * column[i]);
                    let (sum, size) = terms.fold((0.0, 0.0), |(s, m), t| (s + t, m + t.abs()));
                    *entry = if f64::abs(sum) > Halfspace::ROUNDING * size { sum } else { 0.0 };
                }
            }
        }
        let (excess, rounding) = row.excess(self.start);
        Limit { bound: -excess, rounding }
    }
}

impl Projector {
    /// The rows that bound last time, which are tried first.
    pub fn hints(&self) -> &[usize] {
        self.solver.hints()
    }

    /// Drops them.
    pub fn forget(&mut self) {
        self.solver.hints_mut().clear();
    }

    /// Restores them.
    pub fn set_hints(&mut self, hints: Vec<usize>) {
        *self.solver.hints_mut() = hints;
    }

    /// The ξ of the last search, before any ball was met.
    pub fn step(&self) -> &[f64] {
        self.solver.point()
    }

    /// After [`Failure::Infeasible`], the halfspaces and then the balls that conflict, by number.
    pub fn conflict(&self) -> &[usize] {
        &self.conflict
    }

    /// Moves `x` to the nearest point of `set`, and says whether that was more than rounding.
    /// `root` is square and stored by columns. On failure `x` is unchanged.
    #[inline(always)]
    pub fn project(
        &mut self,
        set: &Region,
        x: &mut [f64],
        root: Option<&[f64]>,
    ) -> Result<bool, Failure> {
        if set.only_bounds && root.is_none() {
            return Ok(clamp(set, x));
        }
        self.search(set, x, root)
    }

    fn search(
        &mut self,
        set: &Region,
        x: &mut [f64],
        root: Option<&[f64]>,
    ) -> Result<bool, Failure> {
        self.start.clear();
        self.start.extend_from_slice(x);
        self.solver.reserve(x.len(), set.halfspaces.len());
        let mut polytope = Shifted { rows: &set.halfspaces, start: &self.start, root, x };
        let reach = if root.is_some() { REACH } else { f64::INFINITY };
        let mut moved = self.solver.search(&mut polytope, reach, usize::MAX);
        if moved.is_ok() && !inside_balls(set, x) {
            let first = self.solver.point();
            moved = onto_balls(set, &self.start, x, root, first, &mut self.conflict).map(|()| true);
        } else if moved == Err(Failure::Infeasible) {
            self.conflict = self.solver.conflict();
        }
        match moved {
            Ok(_) => _ = clamp(set, x),
            Err(_) => x.copy_from_slice(&self.start),
        }
        moved
    }
}

#[inline(always)]
fn clamp(set: &Region, x: &mut [f64]) -> bool {
    let (lower, upper) = (&set.lower.as_slice()[..x.len()], &set.upper.as_slice()[..x.len()]);
    let mut moved = false;
    for i in 0..x.len() {
        let raised = if x[i] < lower[i] { lower[i] } else { x[i] };
        let inside = if raised > upper[i] { upper[i] } else { raised };
        moved |= (inside - x[i]).abs() > Halfspace::ROUNDING * inside.abs();
        x[i] = inside;
    }
    moved
}

fn inside_balls(set: &Region, x: &[f64]) -> bool {
    set.balls
        .iter()
        .map(|ball| ball.excess(x))
        .all(|(excess, rounding)| excess <= BALL_ROUNDING * rounding)
}

/// Sequential quadratic programming from `x = start + root · first`. Each ball becomes its
/// tangent halfspace, which contains it, so an infeasible subproblem proves an empty set.
fn onto_balls(
    set: &Region,
    start: &[f64],
    x: &mut [f64],
    root: Option<&[f64]>,
    first: &[f64],
    conflict: &mut Vec<usize>,
) -> Result<(), Failure> {
    let (d, fixed) = (x.len(), set.halfspaces.len());
    let reach = if root.is_some() { REACH } else { f64::INFINITY };
    let identity = DMatrix::identity(d, d);
    let root = root.map_or(identity.clone(), |root| DMatrix::from_column_slice(d, d, root));
    let start = DVector::from_column_slice(start);
    let mut point = DVector::from_column_slice(first);
    let mut multipliers = vec![0.0; set.balls.len()];
    let mut rows = set.halfspaces.to_vec();
    let mut cuts: Vec<(usize, f64)> = Vec::new();
    let mut solver = ActiveSet::default();
    let widths = set.balls.iter().map(|ball| ball.radius / ball.matrix.norm());
    let width = widths.fold(f64::MAX, f64::min);
    for iteration in 0..MAX_STEPS {
        if iteration <= NEWTON_STEPS {
            rows.truncate(fixed);
            cuts.clear();
        }
        solver.hints_mut().clear();
        let mut curvature = DMatrix::zeros(d, d);
        for (k, ball) in set.balls.iter().enumerate() {
            let offset = ball.offset(x);
            let Some(unit) = offset.try_normalize(0.0) else { continue };
            let normal = ball.matrix.tr_mul(&unit);
            let bound = ball.radius + unit.dot(&ball.center);
            solver.hints_mut().push(rows.len());
            rows.push(Halfspace::new(normal.iter().copied().enumerate(), bound));
            cuts.push((k, normal.norm()));
            let tangential = (&ball.matrix - &unit * normal.transpose()) * &root;
            let weight = multipliers[k] / offset.norm().max(ball.radius);
            curvature += tangential.tr_mul(&tangential) * weight;
        }
        let hessian = (&identity + &curvature).cholesky().ok_or(Failure::Stalled)?;
        let center = hessian.solve(&(&curvature * &point));
        let unwind = hessian.l().tr_solve_lower_triangular(&identity).ok_or(Failure::Stalled)?;
        let (local_start, local_root) = (&start + &root * &center, &root * &unwind);
        let local = (local_start.as_slice(), Some(local_root.as_slice()));
        let mut polytope = Shifted { rows: &rows, start: local.0, root: local.1, x };
        if let Err(failure) = solver.solve(&mut polytope, reach, usize::MAX) {
            let number = |row: usize| row.checked_sub(fixed).map_or(row, |cut| fixed + cuts[cut].0);
            *conflict = solver.conflict().into_iter().map(number).collect();
            conflict.sort_unstable();
            conflict.dedup();
            return Err(failure);
        }
        multipliers.fill(0.0);
        for (index, multiplier) in solver.binding().filter(|row| row.0 >= fixed) {
            let (ball, length) = cuts[index - fixed];
            multipliers[ball] += multiplier / length;
        }
        let next = center + unwind * DVector::from_column_slice(solver.point());
        let tolerance = if iteration < NEWTON_STEPS { NEWTON_SETTLED } else { CUTS_SETTLED };
        let step = &next - &point;
        let rounding = Halfspace::ROUNDING * (local_start.norm() + width);
        let settled = step.norm() <= tolerance * next.norm() || (&root * step).norm() <= rounding;
        if settled && inside_balls(set, x) {
            return Ok(());
        }
        point = next;
    }
    Err(Failure::Stalled)
}
