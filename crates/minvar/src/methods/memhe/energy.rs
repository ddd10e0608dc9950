//! The minimum energy trajectory of a window, for `memhe` and for smoothing.
//!
//! Natively it is the least ξ of the [`Trajectory`] that meets the constraints. The smoother's
//! own trajectory is tried first, and each constraint that then binds costs one pass along it.

use crate::arithmetic::with_size;
use crate::history::History;
use crate::window::trajectory::{SHORT, Trajectory};
use crate::{Error, Model};
use minvar_formulation::EnergyLimits;
use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::{Dynamic, Size, unrolled, vectorized};
use minvar_model::internal::{ActiveSet, Failure, Halfspace, Limit, MAX_CUTS, Polytope, REACH};
use nalgebra::DMatrix;
use std::ops::Range;

/// Up to this many unknowns, any number of constraints may bind natively. The active-set method
/// is cubic in that number, so larger problems go to a sparse solver once it is past a cap.
pub(super) const SMALL: usize = 2_000;
/// That cap, and the most numbers that the active rows may hold.
const MOST_ACTIVE: (usize, usize) = (100, 20_000_000);
/// A violation below this is within the deviations that the trajectory has dropped.
const DROPPED: f64 = 1e10 * SHORT;

#[derive(Debug)]
pub(super) struct Energy {
    size: Dynamic,
    limits: EnergyLimits,
    trajectory: Trajectory,
    solver: ActiveSet,
    /// For each constraint `a · xₖ + b · xₖ₋₁ ≤ bound`: a and b, and then the rest.
    coefficients: Vec<f64>,
    rows: Vec<Row>,
    /// The last trajectory, oldest first.
    pub states: Vec<f64>,
}

#[derive(Debug, Clone, Copy)]
struct Row {
    stage: usize,
    source: Source,
    links_back: bool,
    bound: f64,
    rounding: f64,
    /// By how much the unconstrained trajectory breaks it.
    excess: f64,
}

/// Which constraint a row stands for, by its number in its set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    State(usize),
    ProcessNoise(usize),
    MeasurementNoise(usize),
}

impl Energy {
    pub fn new(model: &Model, penalty: Option<f64>) -> Self {
        let mut limits = EnergyLimits::default();
        let given = |set: &crate::ConstraintSet| (!set.is_unconstrained()).then(|| set.clone());
        limits.process_noise = given(model.process_noise_bounds());
        limits.measurement_noise = given(model.measurement_noise_bounds());
        limits.penalty = penalty;
        let (trajectory, solver) = Default::default();
        Self {
            size: Dynamic::new(model.system().states()),
            limits,
            trajectory,
            solver,
            coefficients: Vec::new(),
            rows: Vec::new(),
            states: Vec::new(),
        }
    }

    pub fn limits(&self) -> &EnergyLimits {
        &self.limits
    }

    pub fn hints(&self) -> &[usize] {
        self.solver.hints()
    }

    pub fn set_hints(&mut self, hints: Vec<usize>) {
        *self.solver.hints_mut() = hints;
    }

    /// Finds the unconstrained trajectory.
    pub fn smooth(&mut self, history: &History, ages: Range<usize>) -> Result<(), Error> {
        self.states.resize(ages.len() * self.size.get(), 0.0);
        self.trajectory.build(history, ages.clone());
        self.release();
        match self.states.iter().all(|x| x.is_finite()) {
            true => Ok(()),
            false => Err(Error::Overflow { step: history.step_of(ages.start) }),
        }
    }

    /// Goes back to the unconstrained trajectory.
    #[inline(never)]
    pub fn release(&mut self) {
        with_size!(self.size, size => self.trajectory.states(size, &[], &mut self.states));
    }

    pub fn covariances(&self) -> Vec<f64> {
        self.trajectory.covariances(self.size)
    }

    /// Lists the linear constraints, and says whether the trajectory breaks any. `cuts` are
    /// halfspaces that stand in for balls, each with its stage.
    #[inline(never)]
    pub fn list(
        &mut self,
        history: &History,
        ages: Range<usize>,
        cuts: &[(usize, Source, Halfspace)],
    ) -> bool {
        with_size!(self.size, size => self.list_sized(size, history, ages, cuts))
    }

    fn list_sized(
        &mut self,
        size: impl Size,
        history: &History,
        ages: Range<usize>,
        cuts: &[(usize, Source, Halfspace)],
    ) -> bool {
        let d = size.get();
        self.rows.clear();
        self.coefficients.clear();
        let Self { limits, trajectory, coefficients, rows, states, .. } = self;
        for (k, stage) in ages.rev().map(|age| history.stage(size, age)).enumerate() {
            // The constraint `row` on `now · xₖ − back · xₖ₋₁ − offset`, where `now` defaults to I.
            let mut push = |(source, row): (Source, &Halfspace),
                            now: Option<&DMatrix<f64>>,
                            back: Option<&DMatrix<f64>>,
                            offset: &[f64],
                            sign: f64| {
                let (start, mut bound) = (coefficients.len(), row.bound);
                coefficients.resize(start + 2 * d, 0.0);
                let (a, b) = coefficients[start..][..2 * d].split_at_mut(d);
                for &(i, share) in &row.terms {
                    match now {
                        None => a[i] += sign * share,
                        Some(now) => (0..d).for_each(|j| a[j] += sign * share * now[(i, j)]),
                    }
                    back.iter()
                        .for_each(|back| (0..d).for_each(|j| b[j] -= sign * share * back[(i, j)]));
                    bound += offset.get(i).map_or(0.0, |offset| sign * share * offset);
                }
                let (x, scale, mut terms) =
                    (&states[k * d..][..d], trajectory.scale(size, k), bound.abs());
                unrolled!(size, j => terms += a[j].abs() * (x[j].abs() + scale[j]));
                let excess =
                    dot(a, x) + back.map_or(0.0, |_| dot(b, &states[(k - 1) * d..])) - bound;
                let rounding = Halfspace::ROUNDING * terms + DROPPED;
                // A missing measurement has no noise to bound.
                if bound.is_nan() {
                    coefficients.truncate(start);
                } else {
                    rows.push(Row {
                        stage: k,
                        source,
                        links_back: back.is_some(),
                        bound,
                        rounding,
                        excess,
                    });
                }
            };
            for (number, row) in stage.header.set.halfspaces().iter().enumerate() {
                push((Source::State(number), row), None, None, &[], 1.0);
            }
            for (_, source, row) in cuts.iter().filter(|cut| cut.0 == k) {
                push((*source, row), None, None, &[], 1.0);
            }
            let (a, c) = (
                stage.header.dynamics.system.transition(),
                stage.header.sensors.system.observation(),
            );
            let process = limits.process_noise.iter().filter(|_| k > 0);
            for (number, row) in process.flat_map(|set| set.halfspaces()).enumerate() {
                push((Source::ProcessNoise(number), row), None, Some(a), stage.drive, 1.0);
            }
            let measurement = limits.measurement_noise.iter();
            for (number, row) in measurement.flat_map(|set| set.halfspaces()).enumerate() {
                push((Source::MeasurementNoise(number), row), Some(c), None, stage.measured, -1.0);
            }
        }
        rows.iter().any(|row| row.excess > row.rounding)
    }

    /// Renumbers the rows that bound, for a window that has lost its oldest stage.
    pub fn slide_hints(&mut self) {
        let stage = self.rows.last().map_or(0, |row| row.stage.min(1));
        let lost = self.rows.iter().filter(|row| row.stage == stage).count();
        self.solver
            .hints_mut()
            .retain_mut(|index| index.checked_sub(lost).map(|moved| *index = moved).is_some());
        // Later rows involve fewer of the ξ, so taking them first keeps the solver's basis sparse.
        self.solver.hints_mut().sort_unstable_by(|a, b| b.cmp(a));
    }

    pub fn breaks_a_ball(&self, history: &History, ages: Range<usize>) -> bool {
        let sets = ages.rev().map(|age| &history.at(age).header.set);
        sets.zip(self.states.chunks_exact(self.size.get()))
            .any(|(set, x)| !set.balls().is_empty() && !set.contains(x))
    }

    /// Moves the trajectory within the hard constraints of its first `stages`. Each ball becomes
    /// halfspaces that hold it, until it is met: slow, but it needs no other solver.
    pub fn solve_by_cuts(
        &mut self,
        history: &History,
        ages: Range<usize>,
        stages: usize,
    ) -> Result<(), Failure> {
        let (size, mut cuts) = (self.size, Vec::new());
        for _ in 0..MAX_CUTS {
            self.release();
            self.list(history, ages.clone(), &cuts);
            self.rows.retain(|row| row.stage < stages);
            self.solver.hints_mut().clear();
            self.solve()?;
            let before = cuts.len();
            for (k, age) in ages.clone().rev().enumerate().take(stages) {
                let (set, x) =
                    (&history.stage(size, age).header.set, &self.states[k * size.get()..]);
                for (number, ball) in (set.halfspaces().len()..).zip(set.balls()) {
                    cuts.extend(
                        ball.cut(&x[..size.get()]).map(|row| (k, Source::State(number), row)),
                    );
                }
            }
            if cuts.len() == before {
                return Ok(());
            }
        }
        Err(Failure::Stalled)
    }

    /// After [`Failure::Infeasible`], the constraints that conflict, each after its stage.
    pub fn conflicting(&self) -> Vec<(usize, Source)> {
        let rows = self.solver.conflict().into_iter().map(|index| self.rows[index]);
        let mut list: Vec<_> = rows.map(|row| (row.stage, row.source)).collect();
        list.sort_unstable();
        list.dedup();
        list
    }

    /// Moves the trajectory within the constraints that were listed.
    pub fn solve(&mut self) -> Result<bool, Failure> {
        let Self { size, limits, trajectory, coefficients, rows, states, solver } = self;
        let give = limits.penalty.map(|penalty| penalty.sqrt().recip());
        let (n, slacks) = (states.len(), give.map_or(0, |_| rows.len()));
        let room =
            if n <= SMALL { usize::MAX } else { MOST_ACTIVE.0.min(MOST_ACTIVE.1 / (n + slacks)) };
        with_size!(*size, size => {
            solver.solve(&mut Constraints { size, trajectory, coefficients, rows, states, give }, REACH, room)
        })
    }
}

/// A point is ξ, and then one slack for each soft row.
struct Constraints<'a, S> {
    size: S,
    trajectory: &'a mut Trajectory,
    coefficients: &'a [f64],
    rows: &'a [Row],
    states: &'a mut [f64],
    /// How far a unit of slack relaxes a row.
    give: Option<f64>,
}

impl<S: Size> Polytope for Constraints<'_, S> {
    fn dimension(&self) -> usize {
        self.states.len() + self.give.map_or(0, |_| self.rows.len())
    }

    fn rows(&self) -> usize {
        self.rows.len()
    }

    fn excess(&mut self, point: &[f64], out: &mut [f64]) {
        let (d, (xi, slack)) = (self.size.get(), point.split_at(self.states.len()));
        vectorized!(self.size, size => self.trajectory.states(size, xi, self.states));
        for ((row, ab), out) in
            self.rows.iter().zip(self.coefficients.chunks_exact(2 * d)).zip(&mut *out)
        {
            *out = dot(&ab[..d], &self.states[row.stage * d..]) - (row.bound + row.rounding);
            if row.links_back {
                *out += dot(&ab[d..], &self.states[(row.stage - 1) * d..]);
            }
        }
        if let Some(give) = self.give {
            axpy(out, -give, slack);
        }
    }

    fn row(&mut self, index: usize, normal: &mut [f64]) -> Limit {
        let (d, row) = (self.size.get(), self.rows[index]);
        let (a, b) = self.coefficients[2 * d * index..][..2 * d].split_at(d);
        for (back, part) in [a, b].into_iter().enumerate().take(1 + usize::from(row.links_back)) {
            vectorized!(self.size, size => self.trajectory.add_gradient(size, row.stage - back, part, normal));
        }
        // A value that the noise cannot move has a gradient of mere rounding.
        if dot(normal, normal) < row.rounding * row.rounding {
            normal.fill(0.0);
        }
        if let Some(give) = self.give {
            normal[self.states.len() + index] = -give;
        }
        Limit { bound: -row.excess, rounding: row.rounding }
    }
}
