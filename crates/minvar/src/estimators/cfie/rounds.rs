//! The reduced form with balls, as a [`Chain`] of one stage.
//!
//! The least correction lies in the span of the shifted series of the estimates that bind, which are
//! few. So it is found for a working set of estimates, and those that it breaks are added in rounds.

use super::shifts::Shifts;
use crate::chain::{Affine, Budget, Chain, Kinds, Stop, move_len};
use minvar_kernel::Dynamic;
use minvar_kernel::dense::{axpy, dot};
use minvar_model::internal::Failure;
use nalgebra::{DMatrix, DVector};

/// A series with only this share of its length outside the span lies in it.
const SPANNED: f64 = 1e-12;

#[derive(Default)]
struct Working {
    /// An orthonormal basis of their series.
    basis: Vec<Vec<f64>>,
    /// How far back each estimate is, and its series in that basis.
    members: Vec<(usize, Vec<f64>)>,
}

impl Working {
    fn add(&mut self, back: usize, mut series: Vec<f64>) {
        let (length, mut shares) = (dot(&series, &series).sqrt(), vec![0.0; self.basis.len()]);
        // The second pass takes out what the first one's rounding left.
        for _ in 0..2 {
            for (share, unit) in shares.iter_mut().zip(&self.basis) {
                let part = dot(unit, &series);
                axpy(&mut series, -part, unit);
                *share += part;
            }
        }
        let rest = dot(&series, &series).sqrt();
        if rest > SPANNED * length {
            shares.push(rest);
            self.basis.push(series.iter().map(|entry| entry / rest).collect());
        }
        self.members.push((back, shares));
    }
}

impl Shifts<'_> {
    /// The least correction, for any set.
    pub fn solve_in_rounds(&self) -> Result<DMatrix<f64>, Failure> {
        let (d, n) = (self.root.nrows(), self.series.len());
        let (mut working, mut point, mut warm_starts) =
            (Working::default(), vec![0.0; n * d], Vec::new());
        loop {
            let estimates = self.estimates(&point);
            let broken = (estimates.column_iter().enumerate())
                .filter(|(back, _)| working.members.iter().all(|member| member.0 != *back))
                .filter(|(_, x)| !self.set.contains(x.as_slice()))
                .map(|(back, x)| (self.set.violation(x.as_slice()), back));
            let mut broken = Vec::from_iter(broken);
            if broken.is_empty() {
                return Ok(self.correction(&point));
            }
            // Without innovation no weights move anything.
            if self.replay.nis_sum == 0.0 {
                return Err(Failure::Infeasible);
            }
            broken.sort_by(|a, b| b.0.total_cmp(&a.0));
            broken.truncate(1 + working.members.len() / 2);
            broken.into_iter().for_each(|(_, back)| working.add(back, self.whitened(back)));

            let mut chain = self.chain(&working);
            chain.warm_start_same(&warm_starts);
            chain.solve(&mut Budget::default(), true).map_err(|stop| match stop {
                Stop::Infeasible => Failure::Infeasible,
                Stop::Limited | Stop::Stalled => Failure::Stalled,
            })?;
            warm_starts = chain.warm_starts().collect();
            point.fill(0.0);
            for (unit, shares) in working.basis.iter().zip(chain.shift().chunks_exact(d)) {
                point
                    .chunks_exact_mut(n)
                    .zip(shares)
                    .for_each(|(column, share)| axpy(column, *share, unit));
            }
        }
    }

    /// Its z has d entries for each vector of the basis.
    fn chain(&self, working: &Working) -> Chain {
        let (d, rank) = (self.root.nrows(), working.basis.len().max(1));
        let (width, mut kinds) = (Dynamic::new(rank * d), Kinds::default());
        let mut chain = Chain::new(width, None);
        chain.clear(1, working.members.len() * Chain::rows_for(self.set));
        for (back, shares) in &working.members {
            let shares = DVector::from_column_slice(shares).resize_vertically(rank, 0.0);
            let root = shares.kronecker(&self.root.transpose());
            let [mean, magnitude] =
                [&self.unconstrained, &self.magnitude].map(|all| &all.as_slice()[back * d..][..d]);
            let x = Affine { mean, magnitude, root: root.as_slice(), width };
            chain.add_halfspaces(width, kinds.of(self.set), &x);
            self.set.balls().iter().for_each(|ball| chain.add_ball(ball, &x));
        }
        chain.end_stage(&vec![0.0; move_len(rank * d)]);
        chain.prepare();
        chain
    }
}
