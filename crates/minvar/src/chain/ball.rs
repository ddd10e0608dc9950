//! A ball in a pass. Its rows are turned so that the first lies along a radius and the others
//! across it: each is then a scalar measurement, with one variance along and another across.

use super::{Chain, Row};
use minvar_kernel::Size;
use minvar_kernel::dense::axpy;
use std::ops::Range;

/// `|the values of its rows| ≤ radius`. Only the normals are kept turned.
#[derive(Debug, Clone)]
pub(super) struct Ball {
    pub stage: usize,
    pub rows: Range<usize>,
    pub radius: f64,
    /// Its place in the chain's `turns`.
    pub at: usize,
}

pub(super) fn length(rows: &[Row], entry: impl Fn(&Row) -> f64) -> f64 {
    rows.iter().map(|row| entry(row).powi(2)).sum::<f64>().sqrt()
}

/// The value and the multiplier together, which at the optimum point the same way.
pub(super) fn pressure(row: &Row) -> f64 {
    row.value + row.deviation * row.deviation * row.multiplier
}

impl Ball {
    /// The multiplier that its rows call for, as a multiple of their [`pressure`], and how far their
    /// values are from those that go with that multiplier. This distance is zero only at an optimum.
    pub fn nearest_multiplier(&self, rows: &[Row], give: f64) -> (f64, f64) {
        let (reach, variance) = (length(rows, pressure), rows[0].deviation.powi(2));
        if reach <= self.radius {
            return (0.0, variance * length(rows, |row| row.multiplier));
        }
        let multiplier = (reach - self.radius) / (variance + give);
        let edge = (self.radius + give * multiplier) / reach;
        (multiplier / reach, length(rows, |row| row.value - edge * pressure(row)))
    }
}

impl Chain {
    /// Turns a ball to the direction in its rows' `change`, which has the length 1 or 0, and gives
    /// it these variances along that direction and across it.
    pub(super) fn turn(&mut self, ball: usize, [along, across]: [f64; 2]) {
        let (n, Ball { stage, rows, at, .. }) = (self.size.get(), self.balls[ball].clone());
        let (mirror, given) = self.turns[at..][..rows.len() * (n + 1)].split_at_mut(rows.len());
        let (normals, rows) =
            (&mut self.normals[rows.start * n..rows.end * n], &mut self.rows[rows]);
        // The reflection I − m mᵀ takes the direction to the first axis, or leaves all as it is.
        let (first, given_direction) = (rows[0].change, rows.iter().any(|row| row.change != 0.0));
        let scale = if given_direction { (1.0 + first.abs()).sqrt().recip() } else { 0.0 };
        let mixed = &mut self.work[..n];
        mixed.fill(0.0);
        for (i, row) in rows.iter_mut().enumerate() {
            mirror[i] = scale * if i == 0 { first + first.signum() } else { row.change };
            row.variance = if i == 0 { along } else { across };
            axpy(mixed, mirror[i], &given[i * n..]);
        }
        normals.copy_from_slice(given);
        normals.chunks_exact_mut(n).zip(&*mirror).for_each(|(normal, m)| axpy(normal, -m, mixed));
        self.stale[stage] = true;
    }

    /// Takes one number of each ball's rows to the turned rows, or back.
    pub(super) fn reflect(&mut self, entry: fn(&mut Row) -> &mut f64) {
        for ball in &self.balls {
            let (rows, mirror) = (&mut self.rows[ball.rows.clone()], &self.turns[ball.at..]);
            let share: f64 = rows.iter_mut().zip(mirror).map(|(row, m)| *entry(row) * m).sum();
            rows.iter_mut().zip(mirror).for_each(|(row, m)| *entry(row) -= share * m);
        }
    }
}
