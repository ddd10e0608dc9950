//! The moments of a Gaussian restricted to a polytope, by expectation propagation.
//!
//! Each constraint is stood in for by a made-up measurement, its *site*. A site is chosen so
//! that, together with the others, it gives the moments that the constraint itself would give.

use super::moments::truncated;
use crate::kernel::{Size, belief, dot, factor};
use minvar_model::ConstraintSet;

const MAX_SWEEPS: usize = 100;
/// A sweep that moves no moment by more than this share of its deviation is the last.
const SETTLED: f64 = 1e-9;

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
}

#[derive(Debug, Default)]
pub(super) struct Truncation {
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
    /// Parallel rows become one slab, so that a constraint stated twice does not count twice.
    fn adopt(&mut self, set: &ConstraintSet) {
        let mut slabs: Vec<Slab> = Vec::new();
        for row in set.halfspaces().iter().filter(|row| !row.terms.is_empty()) {
            let mut normal = vec![0.0; set.states()];
            row.terms.iter().for_each(|&(i, share)| normal[i] = share);
            let along = |slab: &Slab, sign: f64| {
                slab.normal
                    .iter()
                    .zip(&normal)
                    .all(|(a, b)| (a - sign * b).abs() <= 1e-12 * a.abs())
            };
            if let Some(slab) = slabs.iter_mut().find(|slab| along(slab, 1.0)) {
                slab.upper = slab.upper.min(row.bound);
            } else if let Some(slab) = slabs.iter_mut().find(|slab| along(slab, -1.0)) {
                slab.lower = slab.lower.max(-row.bound);
            } else {
                let (lower, upper) = (f64::NEG_INFINITY, row.bound);
                slabs.push(Slab {
                    normal,
                    lower,
                    upper,
                    site: None,
                    target: (0.0, 0.0),
                    floor: 0.0,
                });
            }
        }
        (self.equalities, self.slabs) =
            slabs.into_iter().partition(|s| s.upper - s.lower <= 1e-12 * s.upper.abs());
        let levels = self.slabs.len().next_power_of_two().ilog2() as usize + 1;
        self.beliefs.resize(levels * belief::len(set.states()), 0.0);
        self.gain.resize(set.states(), 0.0);
        self.set = Some(set.clone());
    }

    /// Restricts a belief to the set, and says whether that changed it noticeably.
    pub fn restrict(&mut self, size: impl Size, set: &ConstraintSet, belief: &mut [f64]) -> bool {
        if self.set.as_ref() != Some(set) {
            self.adopt(set);
        }
        let (d, mut progress) = (size.get(), Progress::default());
        let (diagonal, u) = belief[d..].split_at(d);
        for i in 0..d {
            self.gain[i] = (i..d).map(|j| diagonal[j] * u[j * d + i] * u[j * d + i]).sum();
        }
        for slab in self.slabs.iter_mut().chain(&mut self.equalities) {
            let spread: f64 =
                slab.normal.iter().zip(&self.gain).map(|(a, variance)| a * a * variance).sum();
            (slab.site, slab.target, slab.floor) = (None, (f64::NAN, f64::NAN), 1e-22 * spread);
        }
        for slab in &self.equalities {
            if factor::variance(size, &belief[d..], &slab.normal) > slab.floor {
                belief::correct(size, belief, (&slab.normal, 0), (slab.upper, 0.0), &mut self.gain);
                progress.matters = true;
            }
        }
        for _ in 0..if self.slabs.is_empty() { 0 } else { MAX_SWEEPS } {
            progress.moved = false;
            self.beliefs[..belief.len()].copy_from_slice(belief);
            sweep(size, &mut self.slabs, &mut self.beliefs, &mut self.gain, &mut progress);
            if !progress.moved || self.slabs.iter().all(|slab| slab.site.is_none()) {
                break;
            }
        }
        apply(size, &self.slabs, belief, &mut self.gain);
        progress.matters
    }
}

fn apply(size: impl Size, slabs: &[Slab], belief: &mut [f64], gain: &mut [f64]) {
    for slab in slabs {
        if let Some(site) = slab.site {
            belief::correct(size, belief, (&slab.normal, 0), site, gain);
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
    let (belief, deeper) = beliefs.split_at_mut(belief::len(d));
    if let [slab] = slabs {
        let (mean, variance) =
            (dot(&slab.normal, belief), factor::variance(size, &belief[d..], &slab.normal));
        if variance <= slab.floor {
            return;
        }
        let sd = variance.sqrt();
        let (shift, ratio) = truncated((slab.lower - mean) / sd, (slab.upper - mean) / sd);
        let target = (mean + sd * shift, sd * ratio.sqrt());
        let change = (target.0 - slab.target.0).abs() + (target.1 - slab.target.1).abs();
        progress.moved |= change.is_nan() || change > SETTLED * target.1 + 1e-14 * mean.abs();
        progress.matters |= ratio < 0.99;
        slab.target = target;
        slab.site = (1.0 - ratio > 1e-14)
            .then(|| (mean + sd * shift / (1.0 - ratio), variance * ratio / (1.0 - ratio)));
        return;
    }
    let (mut first, mut second) = slabs.split_at_mut(slabs.len() / 2);
    for _ in 0..2 {
        deeper[..belief.len()].copy_from_slice(belief);
        apply(size, second, deeper, gain);
        sweep(size, first, deeper, gain, progress);
        (first, second) = (second, first);
    }
}
