//! The last resort: Goldfarb and Idnani's method on ξ itself, with each ball as halfspaces that
//! hold it. It is cubic in the rows that bind, but it cannot cycle, and it proves a conflict.

use super::active_set::LOOSE;
use super::ball::length;
use super::sweeps::move_of;
use super::{Budget, Chain, Kind, Stop};
use minvar_kernel::Size;
use minvar_kernel::dense::{axpy, dot, transposed_product};
use minvar_model::internal::{ActiveSet, Failure, Limit, MAX_CUTS, Polytope, REACH};

/// Up to this many unknowns, any number of rows may bind.
pub(crate) const SMALL: usize = 2_000;
/// Beyond that, at most this many rows may bind,
const MOST_ACTIVE_ROWS: usize = 500;
/// and they may hold at most this many numbers.
const MOST_ACTIVE_NUMBERS: usize = 20_000_000;
/// The multipliers of a conflict grow without bound. One with this share of the largest may be in it.
const SUSPECT: f64 = 1e-6;
/// Cuts meet a ball to this share of its radius.
const TOUCHING: f64 = 1e-11;

/// A halfspace: one of the chain's, or one that touches a ball.
#[derive(Clone, Copy)]
struct Cut {
    stage: usize,
    /// The row behind it, which for a ball is its first.
    row: usize,
    excess: f64,
    /// For a ball, where it touches: a place in `directions`.
    direction: usize,
}

/// A point is ξ, and then a slack for each row if they are soft.
struct Cuts<'a, 'b> {
    chain: &'a mut Chain,
    budget: &'a mut Budget<'b>,
    limited: bool,
    list: Vec<Cut>,
    normals: Vec<f64>,
    directions: Vec<f64>,
}

impl Chain {
    pub(super) fn solve_densely(&mut self, budget: &mut Budget<'_>) -> Result<(), Stop> {
        budget.effort.dense = true;
        for index in 0..self.balls.len() {
            self.rows[self.balls[index].rows.clone()].iter_mut().for_each(|row| row.change = 0.0);
            self.turn(index, [f64::INFINITY; 2]);
        }
        // In a long chain, the rows that merely bind would leave no room for those that conflict.
        if self.shift.len() > SMALL && self.give == 0.0 {
            let suspects = self.suspects(SUSPECT);
            if let outcome @ Err(Stop::Infeasible | Stop::Limited) = self.cut(budget, &suspects) {
                return outcome;
            }
        }
        self.cut(budget, &vec![true; self.rows.len()])?;
        // Cuts leave an error along a ball that is the square root of that across it.
        let shift = self.shift.clone();
        if self.search(budget, true).is_err() {
            self.shift = shift;
        }
        Ok(())
    }

    /// Solves for the `chosen` rows, and leaves the chain with the answer and its multipliers.
    fn cut(&mut self, budget: &mut Budget<'_>, chosen: &[bool]) -> Result<(), Stop> {
        let (list, normals, directions) = Default::default();
        let mut cuts = Cuts { chain: self, budget, limited: false, list, normals, directions };
        cuts.add_halfspaces(chosen);
        let (mut solver, unknowns) = (ActiveSet::default(), cuts.dimension());
        let room = match cuts.chain.shift.len() <= SMALL {
            true => usize::MAX,
            false => MOST_ACTIVE_ROWS.min(MOST_ACTIVE_NUMBERS / unknowns),
        };
        for _ in 0..MAX_CUTS {
            match solver.solve(&mut cuts, REACH, room) {
                _ if cuts.limited => return Err(Stop::Limited),
                Err(Failure::Stalled) => break,
                Err(Failure::Infeasible) => {
                    cuts.chain.conflict =
                        solver.conflict().into_iter().map(|i| cuts.list[i].row).collect();
                    return Err(Stop::Infeasible);
                }
                Ok(_) if cuts.add_tangents(solver.point(), chosen) => {}
                Ok(_) => return cuts.conclude(&solver),
            }
        }
        Err(Stop::Stalled)
    }
}

impl Cuts<'_, '_> {
    fn add_halfspaces(&mut self, chosen: &[bool]) {
        let (chain, n) = (&*self.chain, self.chain.size.get());
        for stage in 0..chain.stages() {
            for row in chain.rows_of(stage).filter(|&row| chosen[row]) {
                if !matches!(chain.rows[row].kind, Kind::Ball | Kind::Absent) {
                    self.list.push(Cut {
                        stage,
                        row,
                        excess: chain.rows[row].excess,
                        direction: 0,
                    });
                    self.normals.extend_from_slice(&chain.normals[row * n..][..n]);
                }
            }
        }
    }

    /// How far a row has given way at this point.
    fn slack(&self, point: &[f64], row: usize) -> f64 {
        point.get(self.chain.shift.len() + row).map_or(0.0, |slack| slack * self.chain.give.sqrt())
    }

    /// Adds a cut for each ball that is broken, and says whether any is.
    fn add_tangents(&mut self, point: &[f64], chosen: &[bool]) -> bool {
        let (n, before) = (self.chain.size.get(), self.list.len());
        for ball in self.chain.balls.clone().into_iter().filter(|ball| chosen[ball.rows.start]) {
            let (stage, row, slack) =
                (ball.stage, ball.rows.start, self.slack(point, ball.rows.start));
            let tolerance = self.chain.rows[row].tolerance(self.chain.moved(stage)) * LOOSE.sqrt()
                + TOUCHING * ball.radius;
            let Chain { rows, normals, shift, .. } = &mut *self.chain;
            for i in ball.rows.clone() {
                rows[i].value = rows[i].excess + dot(&normals[i * n..][..n], &shift[stage * n..]);
            }
            let reach = length(&rows[ball.rows.clone()], |row| row.value);
            if reach - ball.radius - slack > tolerance {
                let (at, direction, mut excess) =
                    (self.normals.len(), self.directions.len(), -ball.radius);
                self.normals.resize(at + n, 0.0);
                for i in ball.rows {
                    self.directions.push(rows[i].value / reach);
                    axpy(&mut self.normals[at..], rows[i].value / reach, &normals[i * n..]);
                    excess += rows[i].value / reach * rows[i].excess;
                }
                self.list.push(Cut { stage, row, excess, direction });
            }
        }
        self.list.len() > before
    }

    fn value(&self, point: &[f64], index: usize) -> f64 {
        let (n, cut) = (self.chain.size.get(), self.list[index]);
        let moved = dot(&self.normals[index * n..][..n], &self.chain.shift[cut.stage * n..]);
        cut.excess + moved - self.slack(point, cut.row)
    }

    /// Checks that every cut is met and that those with a multiplier bind, and hands over the multipliers.
    fn conclude(&mut self, solver: &ActiveSet) -> Result<(), Stop> {
        let miss = |index: usize| {
            let cut = self.list[index];
            self.value(solver.point(), index)
                / self.chain.rows[cut.row].tolerance(self.chain.moved(cut.stage))
        };
        if !((0..self.list.len()).all(|index| miss(index) <= LOOSE * LOOSE)
            && solver.binding().all(|(index, _)| miss(index) >= -LOOSE * LOOSE))
        {
            return Err(Stop::Stalled);
        }
        let Chain { rows, balls, .. } = &mut *self.chain;
        rows.iter_mut().for_each(|row| row.multiplier = 0.0);
        for (index, multiplier) in solver.binding() {
            let Cut { row, direction, .. } = self.list[index];
            match rows[row].kind {
                Kind::Twin(back) => rows[row - back as usize].multiplier -= multiplier,
                Kind::Ball => {
                    let own =
                        balls[balls.partition_point(|ball| ball.rows.start < row)].rows.clone();
                    own.zip(&self.directions[direction..])
                        .for_each(|(i, share)| rows[i].multiplier += multiplier * share);
                }
                _ => rows[row].multiplier += multiplier,
            }
        }
        rows.iter_mut().for_each(|row| row.expect(row.multiplier));
        Ok(())
    }
}

impl Polytope for Cuts<'_, '_> {
    fn dimension(&self) -> usize {
        self.chain.shift.len() + if self.chain.give > 0.0 { self.chain.rows.len() } else { 0 }
    }

    fn rows(&self) -> usize {
        self.list.len()
    }

    fn excess(&mut self, point: &[f64], out: &mut [f64]) {
        // With nothing broken, the method ends.
        if self.budget.spend().is_err() {
            self.limited = true;
            return out.fill(0.0);
        }
        let (n, newest) = (self.chain.size.get(), self.chain.stages() - 1);
        self.chain.shift[newest * n..].copy_from_slice(&point[newest * n..][..n]);
        for k in (0..newest).rev() {
            let (b, noise) = move_of(n, &self.chain.moves, k + 1);
            let (z, newer) = self.chain.shift[k * n..][..2 * n].split_at_mut(n);
            (0..n).for_each(|i| z[i] = dot(newer, &b[i * n..]));
            (0..n).for_each(|j| axpy(z, noise[j].sqrt() * point[k * n + j], &noise[n + j * n..]));
        }
        for (index, out) in out.iter_mut().enumerate() {
            *out = self.value(point, index) - self.chain.rows[self.list[index].row].rounding;
        }
    }

    fn row(&mut self, index: usize, normal: &mut [f64]) -> Limit {
        let (size, n, newest) = (self.chain.size, self.chain.size.get(), self.chain.stages() - 1);
        let (cut, unknowns) = (self.list[index], self.chain.shift.len());
        let (pull, next) = self.chain.room[..2 * n].split_at_mut(n);
        pull.copy_from_slice(&self.normals[index * n..][..n]);
        for k in cut.stage..newest {
            let (b, noise) = move_of(n, &self.chain.moves, k + 1);
            (0..n)
                .for_each(|j| normal[k * n + j] = noise[j].sqrt() * dot(pull, &noise[n + j * n..]));
            transposed_product(size, next, b, pull);
            pull.copy_from_slice(next);
        }
        normal[newest * n..unknowns].copy_from_slice(pull);
        // A value that the noise cannot move has a gradient of mere rounding.
        let rounding = self.chain.rows[cut.row].rounding;
        if dot(normal, normal) < rounding * rounding {
            normal.fill(0.0);
        }
        if let Some(slack) = normal.get_mut(unknowns + cut.row) {
            *slack = -self.chain.give.sqrt();
        }
        Limit { bound: -cut.excess, rounding }
    }
}
