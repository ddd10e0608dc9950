//! The moments of a Gaussian restricted to a polytope, by expectation propagation.
//!
//! Each constraint is stood in for by a made-up measurement, its *site*. A site is chosen so
//! that, together with the others, it gives the moments that the constraint itself would give.

use crate::arithmetic::ViewMut;
use minvar_kernel::dense::dot;
use minvar_kernel::moments::truncated;
use minvar_kernel::{Belief, Measurement, Size, belief_len};
use minvar_model::{ConstraintSet, ModelError};
use nalgebra::{DMatrix, DVector};

const MAX_SWEEPS: usize = 100;
/// A sweep that moves no moment by more than this share of its deviation is the last.
const SETTLED: f64 = 1e-9;

/// Normals and bounds that agree to this share were typed as the same.
const SAME: f64 = 1e-12;
/// A deviation of 1e-11 of those that it is made of is what an exact measurement leaves behind.
const NO_VARIANCE: f64 = 1e-22;
/// A violation counts from this share of its terms, as in a set's own test.
const MARGIN: f64 = 1e-9;
/// A row through the origin has no size. It takes this share of the set's, or at least this much.
const LEAST_SIZE: (f64, f64) = (1e-3, 1e-12);
/// A violation within a deviation whose square has underflowed.
const DROPPED: f64 = 1e-130;
const ROUNDING: f64 = 1e-14;
/// A constraint matters to the status if it leaves less than this share of a variance.
const NOTICEABLE: f64 = 0.99;

/// `lower ≤ normal · x ≤ upper`.
#[derive(Debug, Clone)]
struct Slab {
    normal: Vec<f64>,
    lower: f64,
    upper: f64,
    /// The site's value and variance, while it has any effect.
    site: Option<(f64, f64)>,
    /// The mean and deviation that the site was last fitted to.
    target: (f64, f64),
    /// A variance along the normal that is below this is rounding.
    floor: f64,
    /// And so is a violation below this.
    slack: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Truncation {
    set: Option<ConstraintSet>,
    slabs: Vec<Slab>,
    equalities: Vec<Slab>,
    /// One belief for each level of the recursion.
    beliefs: Vec<f64>,
    gain: Vec<f64>,
}

#[derive(Default)]
struct Progress {
    moved: bool,
    matters: bool,
}

impl Truncation {
    /// Opposed rows become one slab, and a slab without width is an equality.
    fn adopt(&mut self, set: &ConstraintSet) {
        let mut slabs: Vec<Slab> = Vec::new();
        for (normal, bound) in essential_rows(set) {
            let along = |slab: &Slab, sign: f64| {
                slab.normal.iter().zip(&normal).all(|(a, b)| (a - sign * b).abs() <= SAME * a.abs())
            };
            if let Some(slab) = slabs.iter_mut().find(|slab| along(slab, 1.0)) {
                slab.upper = slab.upper.min(bound);
            } else if let Some(slab) = slabs.iter_mut().find(|slab| along(slab, -1.0)) {
                slab.lower = slab.lower.max(-bound);
            } else {
                let (lower, upper) = (f64::NEG_INFINITY, bound);
                slabs.push(Slab {
                    normal,
                    lower,
                    upper,
                    site: None,
                    target: (0.0, 0.0),
                    floor: 0.0,
                    slack: 0.0,
                });
            }
        }
        (self.equalities, self.slabs) =
            slabs.into_iter().partition(|s| s.upper - s.lower <= SAME * s.upper.abs());
        let levels = self.slabs.len().next_power_of_two().ilog2() as usize + 1;
        self.beliefs.resize(levels * belief_len(set.states()), 0.0);
        self.gain.resize(set.states(), 0.0);
        self.set = Some(set.clone());
    }

    /// Restricts a belief to the set. Says whether that changed it noticeably, or `None` if the
    /// belief has no variance in a direction in which it is outside.
    pub fn restrict<S: Size>(
        &mut self,
        set: &ConstraintSet,
        belief: &mut ViewMut<'_, S>,
    ) -> Option<bool> {
        if self.set.as_ref() != Some(set) {
            self.adopt(set);
        }
        let (size, mut progress) = (belief.size(), Progress::default());
        for i in 0..size.get() {
            self.gain[i] = belief.covariance().variance(i);
        }
        for slab in self.slabs.iter_mut().chain(&mut self.equalities) {
            let spread: f64 =
                slab.normal.iter().zip(&self.gain).map(|(a, variance)| a * a * variance).sum();
            (slab.site, slab.target, slab.floor) =
                (None, (f64::NAN, f64::NAN), NO_VARIANCE * spread);
            let terms: f64 =
                slab.normal.iter().zip(belief.mean()).map(|(a, x)| (a * x).abs()).sum();
            slab.slack = MARGIN * (terms + spread.sqrt()) + DROPPED;
        }
        for slab in &self.equalities {
            if belief.covariance().variance_along(&slab.normal) > slab.floor {
                belief.correct(
                    Measurement { c: &slab.normal, y: slab.upper, noise: 0.0 },
                    &mut self.gain,
                );
                progress.matters = true;
            }
        }
        for _ in 0..if self.slabs.is_empty() { 0 } else { MAX_SWEEPS } {
            progress.moved = false;
            Belief::new(size, &mut self.beliefs[..]).assign(belief.view());
            sweep(size, &mut self.slabs, &mut self.beliefs, &mut self.gain, &mut progress);
            if !progress.moved || self.slabs.iter().all(|slab| slab.site.is_none()) {
                break;
            }
        }
        apply(&self.slabs, belief, &mut self.gain);
        let met = |slab: &Slab| {
            (slab.lower - slab.slack..=slab.upper + slab.slack)
                .contains(&dot(belief.mean(), &slab.normal))
        };
        self.slabs.iter().chain(&self.equalities).all(met).then_some(progress.matters)
    }
}

/// The set as rows `normal · x ≤ bound`, without those that others imply, which would be counted
/// twice. A row that the whole set lies on comes with its opposite.
fn essential_rows(set: &ConstraintSet) -> Vec<(Vec<f64>, f64)> {
    type Row = (Vec<f64>, f64);
    let d = set.states();
    let dense = set.halfspaces().iter().filter(|row| !row.terms.is_empty()).map(|row| {
        let mut normal = vec![0.0; d];
        row.terms.iter().for_each(|&(i, share)| normal[i] = share);
        (normal, row.bound)
    });
    let mut rows: Vec<Row> = dense.collect();
    let (false, Ok(near)) = (set.has_only_bounds(), set.project(&vec![0.0; d])) else {
        return rows;
    };
    let opposite = |row: &Row| (row.0.iter().map(|a| -a).collect(), -row.1);
    // Whether no point meets the rows, and the one more with a margin.
    let excludes = |rows: &[Row], (normal, bound): Row| {
        let size: f64 =
            bound.abs() + normal.iter().zip(&near).map(|(a, x)| (a * x).abs()).sum::<f64>();
        let all = [
            rows,
            &[(normal, bound - MARGIN * size.max(LEAST_SIZE.0 * near.amax()).max(LEAST_SIZE.1))],
        ]
        .concat();
        let matrix = DMatrix::from_fn(all.len(), d, |i, j| all[i].0[j]);
        let cut = ConstraintSet::unconstrained(d)
            .with_inequalities(matrix, DVector::from_fn(all.len(), |i, _| all[i].1));
        matches!(cut, Err(ModelError::EmptySet { .. }))
    };
    let tight: Vec<bool> = rows.iter().map(|row| excludes(&rows, row.clone())).collect();
    let opposites: Vec<Row> =
        rows.iter().zip(&tight).filter(|row| *row.1).map(|row| opposite(row.0)).collect();
    for k in (0..rows.len()).rev().filter(|&k| !tight[k]) {
        let row = rows.remove(k);
        if !excludes(&rows, opposite(&row)) {
            rows.insert(k, row);
        }
    }
    [rows, opposites].concat()
}

#[inline(never)]
fn apply<S: Size>(slabs: &[Slab], belief: &mut ViewMut<'_, S>, gain: &mut [f64]) {
    for slab in slabs {
        if let Some((y, noise)) = slab.site {
            belief.correct(Measurement { c: &slab.normal, y, noise }, gain);
        }
    }
}

/// Refits each slab's site in turn. The first belief holds every site outside `slabs`.
///
/// Halving builds each "all sites but one" by adding sites. Taking one away instead would
/// cancel, far from the set.
fn sweep(
    size: impl Size,
    slabs: &mut [Slab],
    beliefs: &mut [f64],
    gain: &mut [f64],
    progress: &mut Progress,
) {
    let d = size.get();
    let (belief, deeper) = beliefs.split_at_mut(belief_len(d));
    let belief = Belief::new(size, &*belief);
    if let [slab] = slabs {
        let (mean, variance) =
            (dot(belief.mean(), &slab.normal), belief.covariance().variance_along(&slab.normal));
        if variance <= slab.floor {
            return;
        }
        let sd = variance.sqrt();
        let (shift, ratio) = truncated((slab.lower - mean) / sd, (slab.upper - mean) / sd);
        let target = (mean + sd * shift, sd * ratio.sqrt());
        let change = (target.0 - slab.target.0).abs() + (target.1 - slab.target.1).abs();
        progress.moved |= change.is_nan() || change > SETTLED * target.1 + ROUNDING * mean.abs();
        progress.matters |= ratio < NOTICEABLE;
        slab.target = target;
        slab.site = (1.0 - ratio > ROUNDING)
            .then(|| (mean + sd * shift / (1.0 - ratio), variance * ratio / (1.0 - ratio)));
        return;
    }
    let (mut first, mut second) = slabs.split_at_mut(slabs.len() / 2);
    for _ in 0..2 {
        let mut others = Belief::new(size, &mut *deeper);
        others.assign(belief);
        apply(second, &mut others, gain);
        sweep(size, first, deeper, gain, progress);
        (first, second) = (second, first);
    }
}
