//! The trajectory of least energy for a model with equations, by Gauss-Newton: each stage is
//! linearised at a trajectory, and the linear problem gives the next.
//!
//! The line search takes a point if the correction from there is the least so far, or if its energy
//! is lower. Energy alone would crawl when Q is small, as a full step leaves defects of second order
//! that then cost dearly. The correction alone would not get past a saddle or a kink.

use super::solver::TrajectorySolver;
use crate::arithmetic::{self, Owned, with_size};
use crate::chain::Budget;
use crate::linearize::{Departure, Linearizer, Plant, Point};
use crate::stage::{Header, History};
use crate::tuning::Tuning;
use crate::{Error, Model, Status};
use minvar_kernel::dense::{affine, dot};
use minvar_kernel::{Dynamic, Size};
use std::ops::Range;

/// When the iterations end.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Goal {
    /// The correction that counts as none, in deviations.
    tolerance: f64,
    most_iterations: u32,
}

impl Goal {
    pub const WINDOW: Self = Self { tolerance: 1e-3, most_iterations: 50 };
    pub const WHOLE_LOG: Self = Self { tolerance: 1e-6, most_iterations: 200 };
}

/// A correction below this share of its state is rounding.
const CORRECTION_ROUNDING: f64 = 1e-12;
/// In the energy, each noise has at least this share of its state's variance, so that a defect
/// in a direction without noise costs much but not all.
const SLACK: f64 = 1e-4;
/// The least share of a correction that is tried.
const SHORTEST: f64 = 1e-4;
/// A state this many deviations from a bound rests on it. A root's slope just inside would be huge.
const RESTING: f64 = 1e-6;

pub(crate) struct GaussNewton {
    linearizer: Linearizer,
    /// Whether the motions, and the sensors, depend on where they are linearised.
    curved: [bool; 2],
    constrained: bool,
    penalty: f64,
    goal: Goal,
    /// Where the stages are linearised, oldest first.
    pub points: Vec<f64>,
    /// The last points that were taken, and the correction from there.
    base: Vec<f64>,
    correction: Vec<f64>,
    /// For each entry, the correction that counts as none.
    units: Vec<f64>,
    belief: Owned,
    work: Vec<f64>,
}

impl GaussNewton {
    pub fn new(model: &Model, tuning: &Tuning, constrained: bool, goal: Goal) -> Self {
        let ([transition, observation], size) =
            (model.curved_halves(), Dynamic::new(model.system().states()));
        let [points, base, correction, units] = Default::default();
        Self {
            linearizer: Linearizer::new(model, constrained),
            curved: [transition, observation || !model.equations.output_angles.0.is_empty()],
            constrained,
            penalty: tuning.penalty.filter(|_| constrained).unwrap_or(0.0),
            goal: Goal {
                most_iterations: tuning.iterations.unwrap_or(goal.most_iterations),
                ..goal
            },
            points,
            base,
            correction,
            units,
            belief: arithmetic::blank(size),
            work: arithmetic::work(size),
        }
    }

    /// Adds the stored estimates of these stages to the points.
    pub fn add_estimates(&mut self, history: &History, ages: Range<usize>) {
        for stage in ages.rev().map(|age| history.at(age)) {
            let first = self.points.len();
            self.points.extend_from_slice(stage.posterior.mean());
            if self.constrained {
                arithmetic::clamp(&mut self.points[first..], &stage.header.set);
            }
        }
    }

    /// Linearises these stages of the window. The oldest comes from the estimate before the window.
    pub fn linearize(
        &mut self,
        window: &mut History,
        ages: Range<usize>,
        stages: impl Iterator<Item = usize>,
    ) -> Result<(), Error> {
        let (d, linearizer) = (window.shape().0, &mut self.linearizer);
        for k in stages {
            let (x, age) = (&self.points[k * d..][..d], ages.end - 1 - k);
            let (stage, last, origin) = (window.at(age), window.at(age + 1), window.origin(age));
            linearizer.scale_by(last.posterior);
            if self.curved[0] && origin.moment.length > 0.0 {
                let (from, set) = match k {
                    0 => (last.posterior.mean(), &stage.header.set),
                    _ => (&self.points[(k - 1) * d..][..d], &last.header.set),
                };
                let from = Point { step: window.step_of(age), x: from, u: origin.driving };
                let system = &stage.header.dynamics.system;
                linearizer.advance(&Departure { from, moment: origin.moment, system, set })?;
                linearizer.turn_toward(x);
                linearizer.install_motion(window, age);
            }
            if self.curved[1] {
                let Header { sensors, set, .. } = window.at(age).header;
                let plant = Plant { system: &sensors.clone(), set: &set.clone() };
                linearizer.observe(window, age, x, plant)?;
                linearizer.install_sensors(window, age, x, plant);
            }
        }
        Ok(())
    }

    /// Leaves the solver with the answer, given a window that is linearised at the points. True if
    /// it still is; otherwise the points are the answer.
    pub fn converge(
        &mut self,
        solver: &mut TrajectorySolver,
        window: &mut History,
        ages: Range<usize>,
        budget: &mut Budget<'_>,
    ) -> Result<bool, Error> {
        self.solve(solver, window, ages.clone(), budget)?;
        let (mut share, mut size, mut least, mut energy) =
            (1.0_f64, 0.0, f64::INFINITY, f64::INFINITY);
        loop {
            let found = self.measure(solver, window.size());
            if found <= 1.0 {
                return Ok(true);
            }
            let (now, iteration) = (self.energy(window, ages.clone()), budget.effort.iterations);
            let is_better = iteration == 1 || found < least || now < energy;
            if is_better {
                share = if iteration == 1 { 1.0 } else { self.next_share(solver.states(), share) };
                (size, least, energy) = (found, least.min(found), now);
                self.base.clone_from(&self.points);
                self.correction.clear();
                self.correction
                    .extend(solver.states().iter().zip(&self.base).map(|(x, base)| x - base));
            } else {
                share *= 0.5;
            }
            let is_spent = iteration >= self.goal.most_iterations
                || solver.status == Status::Limited
                || !budget.lasts();
            let is_stuck = share * size <= 1.0 || share < SHORTEST;
            if is_spent || is_stuck {
                // At a kink the correction stays, though no step along it gains. A single
                // iteration is asked for as it is.
                let is_short = if is_stuck {
                    size * self.goal.tolerance > 1.0
                } else {
                    self.goal.most_iterations > 1
                };
                if is_short && solver.status != Status::Fallback {
                    solver.status = Status::Limited;
                }
                self.place(window, ages, f64::from(is_better && !is_stuck));
                solver.states_mut().copy_from_slice(&self.points);
                return Ok(false);
            }
            // A step that is too long can leave the equations' domain.
            loop {
                self.place(window, ages.clone(), share);
                let tried = self.linearize(window, ages.clone(), 0..ages.len());
                match tried.and_then(|()| self.solve(solver, window, ages.clone(), budget)) {
                    Ok(()) => break,
                    Err(_) if share > SHORTEST => share *= 0.25,
                    Err(error) => return Err(error),
                }
            }
        }
    }

    fn solve(
        &self,
        solver: &mut TrajectorySolver,
        window: &History,
        ages: Range<usize>,
        budget: &mut Budget<'_>,
    ) -> Result<(), Error> {
        solver.smooth(window, ages.clone())?;
        if self.constrained {
            solver.constrain(window, ages, budget)?;
        }
        budget.effort.iterations += 1;
        solver.effort = budget.effort;
        Ok(())
    }

    /// The largest correction, in its units.
    fn measure(&mut self, solver: &mut TrajectorySolver, size: Dynamic) -> f64 {
        self.units.resize(self.points.len(), 0.0);
        with_size!(size, size => for (k, units) in self.units.chunks_exact_mut(size.get()).enumerate() {
            let link = solver.trajectory().link(size, k);
            for (i, row) in link.s.chunks_exact(size.get()).enumerate() {
                units[i] = self.goal.tolerance * dot(row, row).sqrt() + CORRECTION_ROUNDING * link.scale[i] + f64::MIN_POSITIVE.sqrt();
            }
        });
        let entries = solver.states().iter().zip(&self.points).zip(&self.units);
        entries.fold(0.0, |most: f64, ((x, point), unit)| most.max((x - point).abs() / unit))
    }

    /// By the secant: if this share of the last correction has overshot, less of the next is taken.
    fn next_share(&self, states: &[f64], share: f64) -> f64 {
        let (mut square, mut left) = (0.0, 0.0);
        for (k, unit) in self.units.iter().enumerate() {
            let (last, next) = (self.correction[k] / unit, (states[k] - self.points[k]) / unit);
            (square, left) = (square + last * last, left + last * next);
        }
        (share / (1.0 - left / square).clamp(0.5, 4.0)).min(1.0)
    }

    /// Puts the points this share of the correction from the base.
    fn place(&mut self, window: &History, ages: Range<usize>, share: f64) {
        let (d, near) =
            (window.shape().0, RESTING / self.goal.tolerance.max(Goal::WINDOW.tolerance));
        for (k, age) in ages.rev().enumerate() {
            let set = &window.at(age).header.set;
            for (i, (lower, upper)) in
                set.lower().as_slice().iter().zip(set.upper().as_slice()).enumerate()
            {
                let x = self.base[k * d + i] + share * self.correction[k * d + i];
                let rests = |bound: &&f64| {
                    self.constrained && (x - **bound).abs() <= near * self.units[k * d + i]
                };
                self.points[k * d + i] = *[lower, upper].into_iter().find(rests).unwrap_or(&x);
            }
        }
    }

    /// That of the points, at which the stages are exact.
    fn energy(&mut self, window: &History, ages: Range<usize>) -> f64 {
        self.belief.assign(window.at(ages.end).posterior);
        self.belief.predict(window.at(ages.end - 1).motion(), &mut self.work);
        let (d, mut sum) = (window.shape().0, 0.0);
        for (k, age) in ages.rev().enumerate() {
            let (stage, x, defect) =
                (window.at(age), &self.points[k * d..][..d], &mut self.work[..d]);
            let motion = stage.motion();
            let noise = if k == 0 {
                defect.copy_from_slice(self.belief.mean());
                self.belief.covariance()
            } else {
                affine(
                    window.size(),
                    defect,
                    motion.transition,
                    &self.points[(k - 1) * d..],
                    motion.drive,
                );
                motion.noise
            };
            (0..d).for_each(|i| defect[i] -= x[i]);
            let slack = |i: usize| SLACK * (self.units[k * d + i] / self.goal.tolerance).powi(2);
            sum += noise.normalized_square(defect, slack);
            for row in stage.rows() {
                let floor = if row.noise > 0.0 {
                    0.0
                } else {
                    (0..d).map(|i| row.c[i] * row.c[i] * slack(i)).sum()
                };
                sum += (row.y - dot(x, row.c)).powi(2) / (row.noise + floor);
            }
            if self.penalty > 0.0 {
                sum += self.penalty * stage.header.set.violation(x).powi(2);
            }
        }
        sum
    }
}
