//! The least move of a Gaussian Markov chain that meets constraints on its stages:
//!
//! ```text
//! minimise ½ |ξ|²    where    z_newest = ξ_newest,    zₖ₋₁ = Bₖ zₖ + Eₖ ξₖ₋₁
//! ```
//!
//! A constraint is a *row* `n · zₖ + excess ≤ 0`, or several rows that form a ball. With G the rows'
//! covariance, Lagrange multipliers f move the rows by `−G f`, and one filter and smoother *pass* (a
//! Riccati recursion) solves `(G + V) f = r` for any variances V. Three methods are tried in turn:
//! [`active_set`] and [`interior`] are made of such passes, and [`dense`] proves conflicts.

mod active_set;
mod ball;
mod budget;
mod cone;
mod dense;
mod interior;
mod rows;
mod sweeps;

use ball::Ball;
pub(crate) use budget::Budget;
pub(crate) use dense::SMALL;
use interior::Interior;
use minvar_kernel::{Dynamic, Size, factor_len, work_len};
use rows::Kind;
pub(crate) use rows::{Affine, Kinds};
use std::ops::Range;

/// The interior-point method starts at most this many deviations away.
const FARTHEST: f64 = 1e13;
/// If no start has led to an answer, and none can be nearer than this, there is none.
const UNREACHABLE: f64 = 1e9;
/// Such a conflict is of the rows with this share of the largest multiplier.
const BLAMED: f64 = 1e-4;

/// Why a solve gave no optimum.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// The budget ran out. The chain holds the best move so far.
    Limited,
    Infeasible,
    Stalled,
}

/// What a solve took.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Effort {
    /// The filter and smoother passes.
    pub passes: u32,
    /// Whether the interior-point method ran.
    pub interior: bool,
    /// Whether the dense active-set method ran after that.
    pub dense: bool,
    /// The linear problems that Gauss-Newton solved.
    pub iterations: u32,
}

#[derive(Debug, Clone, Copy)]
struct Row {
    kind: Kind,
    /// Its value at ξ = 0, and how much of that may be rounding.
    excess: f64,
    rounding: f64,
    /// Its standard deviation, or a bound on that, and at least the rounding.
    deviation: f64,
    value: f64,
    multiplier: f64,
    /// The multiplier that it is expected to have: 0 if it is not expected to bind.
    warm_start: f64,
    /// Its entry of V. It has no part in a pass if that is infinite.
    variance: f64,
    /// Of its innovation. 0 if it has no part, or if the rows before it have fixed its value.
    precision: f64,
    /// Its entry of r before a pass, and of f after it. `change` is then its entry of `−G f`.
    step: f64,
    change: f64,
}

/// Stages are numbered from the oldest.
#[derive(Debug)]
pub(crate) struct Chain {
    size: Dynamic,
    /// How far a unit of multiplier relaxes a constraint: 0 unless they are soft.
    give: f64,
    /// For each stage: B by rows, and the factor of `E Eᵀ`.
    moves: Vec<f64>,
    /// Where each stage's rows start, and where the last one's end.
    starts: Vec<usize>,
    rows: Vec<Row>,
    normals: Vec<f64>,
    balls: Vec<Ball>,
    /// For each ball: its reflection, and its normals as they were given.
    turns: Vec<f64>,

    /// Each row's gain, and each stage's factor before its rows. They hold if `factored`, but for
    /// the stages that are `stale`.
    gains: Vec<f64>,
    entering: Vec<f64>,
    factored: bool,
    stale: Vec<bool>,
    /// Each z, and by how much the last pass's multipliers would lower it.
    shift: Vec<f64>,
    response: Vec<f64>,
    /// Under a budget, the shift that came nearest to the optimum, and how near.
    best: (Vec<f64>, f64),
    interior: Interior,
    conflict: Vec<usize>,
    room: Vec<f64>,
    work: Vec<f64>,
}

pub(crate) const fn move_len(n: usize) -> usize {
    n * n + factor_len(n)
}

/// Makes room for this many entries in all.
fn reserve<T>(list: &mut Vec<T>, entries: usize) {
    list.reserve_exact(entries.saturating_sub(list.len()));
}

impl Chain {
    /// With a penalty, breaking a constraint by s costs `½ penalty · s²`.
    pub fn new(size: Dynamic, penalty: Option<f64>) -> Self {
        let (room, work) = (vec![0.0; work_len(size.get())], vec![0.0; work_len(size.get())]);
        let (moves, starts, rows, normals, balls, turns, gains, entering, stale) =
            Default::default();
        let (shift, response, best, interior, conflict) = Default::default();
        let (give, factored) = (penalty.map_or(0.0, f64::recip), false);
        Self {
            size,
            give,
            moves,
            starts,
            rows,
            normals,
            balls,
            turns,
            gains,
            entering,
            factored,
            stale,
            shift,
            response,
            best,
            interior,
            conflict,
            room,
            work,
        }
    }

    /// The memory for one stage of this size, with this many rows and this many of them in balls.
    pub fn bytes_per_stage(n: usize, rows: usize, round: usize) -> usize {
        let numbers = move_len(n) + factor_len(n) + 3 * n + 2 + 2 * n * rows + (n + 1) * round;
        8 * numbers
            + size_of::<Row>() * rows
            + size_of::<Ball>() * round
            + Interior::bytes(rows, round)
    }

    pub fn size(&self) -> Dynamic {
        self.size
    }

    /// Each stage's z, after a solve.
    pub fn shift(&self) -> &[f64] {
        &self.shift
    }

    fn stages(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    fn rows_of(&self, stage: usize) -> Range<usize> {
        self.starts[stage]..self.starts[stage + 1]
    }

    /// Sets all aside that a solve may need, so that the first hard window allocates nothing.
    pub fn prepare(&mut self) {
        let (n, stages) = (self.size.get(), self.stages());
        self.gains.resize(self.normals.len(), 0.0);
        self.entering.resize(stages * factor_len(n), 0.0);
        self.stale.resize(stages, true);
        self.shift.resize(stages * n, 0.0);
        self.response.resize(stages * n, 0.0);
        reserve(&mut self.best.0, stages * n);
        self.interior.reserve(self.rows.len(), &self.balls);
    }

    /// Finds the move. With `uses_active_set`, it starts from the guess that the rows have.
    pub fn solve(&mut self, budget: &mut Budget<'_>, uses_active_set: bool) -> Result<(), Stop> {
        self.restart(false);
        self.best.1 = f64::INFINITY;
        self.remember(budget);
        let mut outcome =
            if uses_active_set { self.search(budget, false) } else { Err(Stop::Stalled) };
        if outcome == Err(Stop::Stalled) {
            outcome = self.solve_safely(budget);
        }
        if outcome == Err(Stop::Limited) && self.best.1.is_finite() {
            self.shift.copy_from_slice(&self.best.0);
        }
        outcome
    }

    /// In a short chain the dense method is quick, so it comes before any further start.
    fn solve_safely(&mut self, budget: &mut Budget<'_>) -> Result<(), Stop> {
        let (short, mut far) = (self.shift.len() <= SMALL, f64::EPSILON);
        budget.effort.interior = true;
        let mut outcome = self.follow_path(budget, &mut far, !short);
        if short && outcome == Err(Stop::Stalled) {
            outcome = self.solve_densely(budget);
        }
        while outcome == Err(Stop::Stalled) && far < FARTHEST {
            outcome = self.follow_path(budget, &mut far, true);
        }
        if outcome != Err(Stop::Stalled) {
            return outcome;
        }
        if self.give == 0.0 && self.least_move() > UNREACHABLE {
            self.conflict = self
                .suspects(BLAMED)
                .into_iter()
                .enumerate()
                .filter_map(|(i, blamed)| blamed.then_some(i))
                .collect();
            return Err(Stop::Infeasible);
        }
        if short { outcome } else { self.solve_densely(budget) }
    }

    /// Which rows have this share of the largest multiplier. A ball counts as its first row, and an
    /// equality as the side that pushes.
    fn suspects(&self, share: f64) -> Vec<bool> {
        let mut pulls = Vec::from_iter(self.rows.iter().map(|row| row.multiplier * row.deviation));
        for (i, row) in self.rows.iter().enumerate() {
            if let Kind::Twin(back) = row.kind {
                pulls[i] = -pulls[i - back as usize];
            }
        }
        for ball in &self.balls {
            pulls[ball.rows.start] =
                ball.rows.clone().map(|i| std::mem::take(&mut pulls[i]).abs()).sum();
        }
        let least = share * pulls.iter().copied().fold(0.0, f64::max);
        pulls.into_iter().map(|pull| pull >= least).collect()
    }

    /// Under a budget, keeps the shift if none has broken the optimality conditions by less.
    fn remember(&mut self, budget: &Budget<'_>) {
        if !budget.is_limited() {
            return;
        }
        let flat = self.rows.iter().map(|row| {
            let slack = (self.give * row.multiplier - row.value) / row.deviation;
            match row.kind {
                Kind::AtMost => slack.min(row.multiplier * row.deviation),
                Kind::Equal => slack,
                _ => 0.0,
            }
        });
        let round = self.balls.iter().map(|ball| {
            let rows = &self.rows[ball.rows.clone()];
            ball.nearest_multiplier(rows, self.give).1 / rows[0].deviation
        });
        let error: f64 = flat.chain(round).map(|error| error * error).sum();
        if error < self.best.1 {
            self.best.0.clone_from(&self.shift);
            self.best.1 = error;
        }
    }

    /// Each row's multiplier, as a guess for a later solve.
    pub fn warm_starts(&self) -> impl ExactSizeIterator<Item = f64> {
        self.rows.iter().map(|row| row.warm_start)
    }

    /// Takes those of a chain that had the same first rows.
    pub fn warm_start_same(&mut self, warm_starts: &[f64]) {
        self.rows.iter_mut().zip(warm_starts).for_each(|(row, warm_start)| row.expect(*warm_start));
    }

    /// Takes those of a chain that ended one stage earlier. The newest stage follows the one before.
    pub fn warm_start_onward(&mut self, warm_starts: &[f64]) {
        let (older, newest) = self.rows.split_at_mut(self.starts[self.starts.len() - 2]);
        for rows in [older, newest] {
            rows.iter_mut()
                .rev()
                .zip(warm_starts.iter().rev())
                .for_each(|(row, warm_start)| row.expect(*warm_start));
        }
    }

    /// After [`Stop::Infeasible`]: the constraints that conflict, each as its stage and its place
    /// among that stage's. A ball counts as one.
    pub fn conflicting(&self) -> impl Iterator<Item = (usize, usize)> {
        self.conflict.iter().map(|&row| {
            let stage = self.starts.partition_point(|start| *start <= row) - 1;
            let earlier =
                self.balls.iter().filter(|ball| ball.stage == stage && ball.rows.start < row);
            (
                stage,
                row - self.starts[stage] - earlier.map(|ball| ball.rows.len() - 1).sum::<usize>(),
            )
        })
    }
}

impl Row {
    #[inline(always)]
    fn expect(&mut self, multiplier: f64) {
        self.warm_start = match self.kind {
            Kind::AtMost => multiplier.max(0.0),
            Kind::Equal | Kind::Ball => multiplier,
            Kind::Twin(_) | Kind::Absent => 0.0,
        };
    }
}
