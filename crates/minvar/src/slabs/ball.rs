//! A ball as a box that faces a belief: one slab along the radius through the mean, and the others
//! across it. Each is as wide as the spread along the others leaves room for, which gives a vague
//! belief exactly the variance of a uniform ball.

use super::rows::{self, Row};
use super::{MARGIN, NO_MASS, Slab};
use crate::arithmetic::View;
use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::moments::beyond;
use std::ops::Range;

/// The room across the radius is taken this many deviations inside the mean.
const INSIDE: f64 = 2.0;

#[derive(Debug, Clone)]
pub(super) struct Ball {
    /// Independent rows of its matrix, each with its entry of the center.
    rows: Vec<Row>,
    radius: f64,
    /// Its slabs in the list. The radial one is first.
    slabs: Range<usize>,
    /// The direction from the center to the mean, and how far that is.
    direction: Vec<f64>,
    distance: f64,
    /// For each slab: the ball's units in one of the normal's, and the variance in the ball's.
    axes: Vec<(f64, f64)>,
}

impl Ball {
    /// The part of a ball that lies in a plane. Adds its slabs to the list.
    pub fn new(ball: &minvar_model::Ball, plane: &[Row], list: &mut Vec<Slab>) -> Option<Self> {
        let (d, given) = (ball.matrix.ncols(), ball.matrix.row_iter().zip(&ball.center));
        let given: Vec<Row> = given
            .map(|(row, c)| rows::within(plane, (row.iter().copied().collect(), *c)))
            .collect();
        let columns = (0..d).map(|j| (given.iter().map(|row| row.0[j]).collect(), 0.0));
        let range = rows::orthonormal(columns);
        let mix = |(shares, _): &Row| {
            let mut mixed = (vec![0.0; d], 0.0);
            for (share, row) in shares.iter().zip(&given) {
                axpy(&mut mixed.0, *share, &row.0);
                mixed.1 += share * row.1;
            }
            mixed
        };
        // What no state can change of the offset is taken from the radius.
        let center = (given.iter().map(|row| row.1).collect(), 0.0);
        let fixed = rows::within(&range, center).0;
        let radius = (ball.radius.powi(2) - dot(&fixed, &fixed)).max(0.0).sqrt();
        let (k, first) = (range.len(), list.len());
        list.resize(first + k, Slab::new(vec![0.0; d], 0.0, 0.0));
        (k > 0).then(|| Self {
            rows: range.iter().map(mix).collect(),
            radius: radius.max(MARGIN * ball.radius),
            slabs: first..first + k,
            direction: vec![0.0; k],
            distance: 0.0,
            axes: vec![(1.0, 0.0); k],
        })
    }

    pub fn rank(&self) -> usize {
        self.rows.len()
    }

    /// With `cutting`, the belief is to be restricted rather than moved: it then has only the room
    /// across the radius that its distance from the center leaves.
    pub fn face(&mut self, belief: View<'_>, list: &mut [Slab], cutting: bool) {
        let (slabs, n) = (&mut list[self.slabs.clone()], &mut self.direction);
        n.iter_mut().zip(&self.rows).for_each(|(n, row)| *n = dot(&row.0, belief.mean()) - row.1);
        self.distance = dot(n, n).sqrt();
        match self.distance > 0.0 {
            true => n.iter_mut().for_each(|n| *n /= self.distance),
            false => n[0] = 1.0,
        }
        // The other directions are the columns of the reflection that takes the first axis to n.
        let (sign, pivot) = (n[0].signum(), 1.0 + n[0].abs());
        for (j, (slab, axis)) in slabs.iter_mut().zip(&mut self.axes).enumerate() {
            slab.normal.fill(0.0);
            slab.upper = 0.0;
            for (i, (row, center)) in self.rows.iter().enumerate() {
                let share = match (j, i) {
                    (0, _) => n[i],
                    (_, 0) => -sign * n[j],
                    _ => f64::from(i == j) - n[i] * n[j] / pivot,
                };
                axpy(&mut slab.normal, share, row);
                slab.upper += share * center;
            }
            let variance = belief.covariance().variance_along(&slab.normal);
            *axis = (dot(&slab.normal, &slab.normal).sqrt(), variance);
        }
        let (square, inner) = (self.radius.powi(2), self.distance - INSIDE * self.axes[0].1.sqrt());
        let taken =
            if cutting && (0.0..self.radius).contains(&inner) { inner * inner } else { 0.0 };
        let most = (square - taken) / (slabs.len() + 2) as f64;
        let spread: f64 = self.axes.iter().map(|axis| axis.1.min(most)).sum();
        for (j, (slab, &(length, variance))) in slabs.iter_mut().zip(&self.axes).enumerate() {
            let room = if j == 0 { square } else { square - taken };
            let (center, half) = (slab.upper, (room - spread + variance.min(most)).sqrt());
            slab.normal.iter_mut().for_each(|a| *a /= length);
            (slab.lower, slab.upper) = ((center - half) / length, (center + half) / length);
            slab.leeway = (self.radius - half) / length;
        }
    }

    /// The surface curves away, so a belief that is pressed against it narrows across the radius.
    /// Gives those slabs with the precision that they gain.
    pub fn bending<'a>(&'a self, list: &'a [Slab]) -> impl Iterator<Item = (&'a Slab, f64)> {
        let force = list[self.slabs.start].site.force.max(0.0) / self.axes[0].0;
        self.across(list).map(move |(slab, length)| (slab, force * length * length / self.radius))
    }

    /// Points that are moved onto the surface come closer together across the radius.
    pub fn narrowing<'a>(&'a self, list: &'a [Slab]) -> impl Iterator<Item = (&'a Slab, f64)> {
        let (length, variance) = self.axes[0];
        let spread: f64 = self.axes[1..].iter().map(|axis| axis.1).sum();
        let (excess, sd) = ((self.distance.powi(2) + spread).sqrt() - self.radius, variance.sqrt());
        let overshoot = match excess.abs() < NO_MASS * sd {
            true => {
                let tail = beyond(-excess / sd);
                sd * tail.depth * tail.scale * tail.exponent.exp()
            }
            false => excess.max(0.0),
        };
        let moved = 1.0 - list[self.slabs.start].share;
        let multiplier = moved * overshoot / (self.radius * length * length);
        let lost = move |length: f64| 1.0 - 1.0 / (1.0 + multiplier * length * length);
        self.across(list).map(move |(slab, length)| (slab, lost(length))).filter(|x| x.1 > 0.0)
    }

    fn across<'a>(&'a self, list: &'a [Slab]) -> impl Iterator<Item = (&'a Slab, f64)> {
        list[self.slabs.clone()].iter().zip(&self.axes).skip(1).map(|(slab, axis)| (slab, axis.0))
    }

    pub fn miss(&self) -> f64 {
        (self.distance - 0.5 * self.axes[0].1.sqrt()) / self.radius - (1.0 + MARGIN)
    }

    /// Whether the belief that it faces is out of its reach.
    pub fn is_missed(&self) -> bool {
        self.distance - NO_MASS * self.axes[0].1.sqrt() > self.radius * (1.0 + 1e3 * MARGIN)
    }
}
