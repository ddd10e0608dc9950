//! CFIE's reduced form.
//!
//! The constraint on the estimate j steps back applies the same weights to the measurements
//! shifted by j. So a [correction](crate::window::replay) Φ moves that estimate by `Φᵀ εⱼ`, where εⱼ is
//! the whitened, shifted series. The least Φ is a projection, and few of its rows ever bind.

use crate::arithmetic;
use crate::window::replay::Replay;
use crate::{Conflict, Metric, Model};
use minvar_kernel::dense::{affine, axpy, dot};
use minvar_kernel::{Size, vectorized};
use minvar_model::ConstraintSet;
use minvar_model::internal::{ActiveSet, Failure, Halfspace, Limit, MAX_CUTS, Polytope};
use nalgebra::{DMatrix, DMatrixView};

pub(super) struct Shifts<'a> {
    pub replay: &'a Replay<'a>,
    pub set: &'a ConstraintSet,
    /// The set's halfspaces, and then any that stand in for its balls.
    rows: Vec<Halfspace>,
    /// The number of the constraint behind each row.
    numbers: Vec<usize>,
    /// The scalar measurements less their open-loop prediction.
    pub series: Vec<f64>,
    /// The metric's root S: the correction is `point · Sᵀ`.
    pub root: DMatrix<f64>,
    /// Column j is the estimate j steps back, under the unconstrained weights.
    pub unconstrained: DMatrix<f64>,
    /// The size of the terms that each entry of those was summed from.
    pub magnitude: DMatrix<f64>,
}

impl<'a> Shifts<'a> {
    pub fn new(replay: &'a Replay<'a>, earlier: usize, metric: Metric) -> Self {
        let (size, d, t) = (replay.size, replay.size.get(), replay.stages.len() - 1);
        let mut unconstrained = DMatrix::zeros(d, earlier + 1);
        let (mut x, mut next, mut series) =
            (replay.arrival.mean().to_vec(), vec![0.0; d], Vec::new());
        for (k, stage) in replay.stages.iter().enumerate() {
            affine(size, &mut next, stage.motion().transition, &x, stage.drive);
            std::mem::swap(&mut x, &mut next);
            series.extend(stage.rows().map(|row| row.y - dot(row.c, &x)));
            if t - k <= earlier {
                unconstrained.column_mut(t - k).copy_from_slice(&x);
            }
        }
        let root = match metric {
            Metric::Euclidean => DMatrix::identity(d, d),
            Metric::Covariance => arithmetic::root_of(replay.belief.view()),
        };
        let (set, magnitude) = (replay.set(), unconstrained.abs());
        let (rows, numbers) = (set.halfspaces().to_vec(), (0..set.halfspaces().len()).collect());
        let mut shifts =
            Self { replay, set, rows, numbers, series, root, unconstrained, magnitude };
        let coefficients = replay.coefficients(&DMatrix::zeros(shifts.series.len(), d), true);
        let sizes: Vec<f64> = shifts.series.iter().map(|e| e.abs()).collect();
        shifts.unconstrained += shifts.convolve(&coefficients, &shifts.series);
        shifts.magnitude += shifts.convolve(&coefficients.abs(), &sizes);
        // The filter has the final estimate without the open-loop prediction's cancellation.
        shifts.unconstrained.column_mut(0).copy_from_slice(replay.belief.mean());
        shifts.magnitude.set_column(0, &shifts.unconstrained.column(0).abs());
        shifts
    }

    /// Column j applies the coefficients to the series shifted by j steps.
    fn convolve(&self, coefficients: &DMatrix<f64>, series: &[f64]) -> DMatrix<f64> {
        let (n, q) = (series.len(), self.replay.stages[0].measured.len());
        let mut out = DMatrix::zeros(self.unconstrained.nrows(), self.unconstrained.ncols());
        vectorized!(self.replay.size, _ => for (state, column) in coefficients.as_slice().chunks_exact(n).enumerate() {
            for j in 0..out.ncols() {
                out[(state, j)] = dot(&column[j * q..], series);
            }
        });
        out
    }

    pub fn correction(&self, point: &[f64]) -> DMatrix<f64> {
        DMatrixView::from_slice(point, self.series.len(), self.root.nrows()) * self.root.transpose()
    }

    fn rounding(&self, row: &Halfspace, j: usize) -> f64 {
        let terms = row.terms.iter().map(|&(i, a)| a.abs() * self.magnitude[(i, j)]);
        Halfspace::ROUNDING * (terms.sum::<f64>() + row.bound.abs())
    }

    /// Whether the unconstrained weights already meet every constraint.
    pub fn is_met(&self) -> bool {
        let d = self.root.nrows();
        self.unconstrained.as_slice().chunks_exact(d).all(|x| self.set.contains(x))
    }

    /// The least correction. The solver keeps the halfspaces that bind, if there are no balls.
    pub fn solve(&mut self, solver: &mut ActiveSet) -> Result<DMatrix<f64>, Failure> {
        match self.set.balls().is_empty().then(|| self.solve_rows(solver)) {
            None | Some(Err(Failure::Stalled)) => return self.solve_in_rounds(),
            Some(outcome) => outcome?,
        };
        // At the next step, each of these estimates lies one step farther back.
        solver.hints_mut().iter_mut().for_each(|index| *index += self.rows.len());
        Ok(self.correction(solver.point()))
    }

    fn solve_rows(&mut self, solver: &mut ActiveSet) -> Result<bool, Failure> {
        // Without innovation no weights move anything.
        let reach = if self.replay.nis_sum > 0.0 { f64::INFINITY } else { 0.0 };
        solver.solve(self, reach, usize::MAX)
    }

    /// Solves with each ball as halfspaces that hold it, until it is met or they conflict.
    fn solve_by_cuts(&mut self, solver: &mut ActiveSet) -> Result<(), Failure> {
        for _ in 0..MAX_CUTS {
            solver.hints_mut().clear();
            self.solve_rows(solver)?;
            let (estimates, before) = (self.estimates(solver.point()), self.rows.len());
            for (number, ball) in (self.set.halfspaces().len()..).zip(self.set.balls()) {
                for cut in estimates.column_iter().filter_map(|x| ball.cut(x.as_slice())) {
                    self.rows.push(cut);
                    self.numbers.push(number);
                }
            }
            if self.rows.len() == before {
                return Ok(());
            }
        }
        Err(Failure::Stalled)
    }

    /// The constraints that no weights meet together.
    pub fn conflict(&mut self, model: &Model) -> Option<Conflict> {
        let (mut solver, step) = (ActiveSet::default(), self.replay.step);
        self.solve_by_cuts(&mut solver).err().filter(|failure| *failure == Failure::Infeasible)?;
        let words = solver.conflict().into_iter().rev().map(|index| {
            let (back, row) = (index / self.rows.len(), index % self.rows.len());
            (step - back as u64, Conflict::state_limit(model, self.set, self.numbers[row]))
        });
        Some(Conflict::among(step, words))
    }

    /// εⱼ.
    pub fn whitened(&self, j: usize) -> Vec<f64> {
        if j == 0 {
            return self.replay.innovations.clone();
        }
        let (n, shift) = (self.series.len(), j * self.replay.stages[0].measured.len());
        let mut whitened = vec![0.0; n];
        whitened[shift..].copy_from_slice(&self.series[..n - shift]);
        self.replay.whiten(&mut whitened);
        whitened
    }

    /// Column j is the estimate j steps back, at this point.
    pub fn estimates(&self, point: &[f64]) -> DMatrix<f64> {
        let mut estimates = self.unconstrained.clone();
        if point.iter().any(|entry| *entry != 0.0) {
            let coefficients = self.replay.coefficients(&self.correction(point), false);
            estimates += self.convolve(&coefficients, &self.series);
        }
        estimates
    }
}

impl Polytope for Shifts<'_> {
    fn dimension(&self) -> usize {
        self.series.len() * self.root.nrows()
    }

    fn rows(&self) -> usize {
        self.unconstrained.ncols() * self.rows.len()
    }

    fn excess(&mut self, point: &[f64], out: &mut [f64]) {
        let (estimates, rows) = (self.estimates(point), &self.rows);
        for (j, x) in estimates.as_slice().chunks_exact(self.root.nrows()).enumerate() {
            for (k, row) in rows.iter().enumerate() {
                out[j * rows.len() + k] = row.excess(x).0 - self.rounding(row, j);
            }
        }
    }

    fn row(&mut self, index: usize, normal: &mut [f64]) -> Limit {
        let (rows, n) = (&self.rows, self.series.len());
        let (j, row) = (index / rows.len(), &rows[index % rows.len()]);
        let whitened = &self.whitened(j);
        for (k, column) in normal.chunks_exact_mut(n).enumerate() {
            let share: f64 = row.terms.iter().map(|&(i, a)| a * self.root[(i, k)]).sum();
            axpy(column, share, whitened);
        }
        let bound = -row.excess(self.unconstrained.column(j).as_slice()).0;
        Limit { bound, rounding: self.rounding(row, j) }
    }
}
