//! The moments of a Gaussian restricted to slabs, by expectation propagation.
//!
//! Each slab is stood in for by a made-up measurement, its *site*. A site is chosen so that,
//! together with the others, it gives the moments that the slab itself would give.

use super::{Slab, Slabs};
use crate::arithmetic::ViewMut;
use minvar_kernel::dense::dot;
use minvar_kernel::moments::truncated;
use minvar_kernel::{Belief, Dynamic, Measurement, Size, belief_len};
use minvar_model::ConstraintSet;

/// The most sweeps over the slabs, and the most times that the balls turn to face the result.
pub(crate) const MAX_SWEEPS: usize = 100;
const MAX_TURNS: usize = 30;
/// A sweep that moves no moment by more than this share of its deviation is the last.
const SETTLED: f64 = 1e-9;
pub(crate) const LEAST_CUT: f64 = 1e-14;
/// A constraint matters to the status if it leaves less than this share of a variance.
pub(crate) const NOTICEABLE: f64 = 0.99;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Site {
    /// Its value and variance, while it has any effect.
    reading: Option<(f64, f64)>,
    /// The mean and deviation that it was last fitted to.
    target: Option<(f64, f64)>,
    /// How hard it pushes against the normal: the mean's shift over the variance.
    pub force: f64,
    floor: f64,
}

struct Progress {
    settled: f64,
    moved: bool,
    matters: bool,
}

impl Slabs {
    pub(super) fn reserve(&mut self, states: usize) {
        let levels = self.list.len().next_power_of_two().ilog2() as usize + 1;
        self.beliefs.resize((2 + levels) * belief_len(states), 0.0);
        self.gain.resize(states, 0.0);
    }

    /// Restricts a belief to the set. Says whether that changed it noticeably, or `None` if the
    /// belief has no variance in a direction in which it is outside.
    pub fn restrict<S: Size>(
        &mut self,
        set: &ConstraintSet,
        belief: &mut ViewMut<'_, S>,
    ) -> Option<bool> {
        self.adopt(set);
        let conditioned = self.condition(belief);
        let matters = self.cut(belief, SETTLED);
        let linear =
            &self.list[..self.list.len() - self.balls.iter().map(|b| b.rank()).sum::<usize>()];
        let broken = linear.iter().any(|slab| slab.excludes(belief.mean(), slab.site.floor));
        if self.has_balls() {
            self.face(belief.sized(Dynamic::new(self.gain.len())));
        }
        let missed = self.balls.iter().any(|ball| ball.is_missed());
        Some(conditioned? || matters).filter(|_| !broken && !missed)
    }

    /// Conditions a belief on the equalities, with a result as from [`restrict`](Self::restrict).
    pub fn condition<S: Size>(&mut self, belief: &mut ViewMut<'_, S>) -> Option<bool> {
        if self.equalities.is_empty() {
            return Some(false);
        }
        let mut matters = false;
        start(&mut self.equalities, belief, &mut self.gain);
        for slab in &self.equalities {
            if belief.covariance().variance_along(&slab.normal) > slab.site.floor {
                let exact = Measurement { c: &slab.normal, y: slab.upper, noise: 0.0 };
                belief.correct(exact, &mut self.gain);
                matters = true;
            }
        }
        let broken = |slab: &Slab| slab.excludes(belief.mean(), slab.site.floor);
        (!self.equalities.iter().any(broken)).then_some(matters)
    }

    /// Makes each slab's share of its cut, until no moment moves by more than `settled` deviations.
    /// Says whether that changed the belief noticeably.
    #[inline(never)]
    pub fn cut<S: Size>(&mut self, belief: &mut ViewMut<'_, S>, settled: f64) -> bool {
        let mut progress = Progress { settled, moved: false, matters: false };
        if self.has_balls() {
            self.cut_balls(&mut belief.sized_mut(Dynamic::new(self.gain.len())), &mut progress);
        } else {
            propagate(&mut self.list, belief, &mut self.beliefs, &mut self.gain, &mut progress);
        }
        progress.matters
    }

    /// The balls face the last result, and the cut is made anew. With their bending, this is
    /// Newton's method for the most likely point when the belief is far outside.
    fn cut_balls(&mut self, belief: &mut ViewMut<'_>, progress: &mut Progress) {
        let (size, length) = (belief.size(), belief.numbers().len());
        let (kept, deeper) = self.beliefs.split_at_mut(2 * length);
        let (uncut, last) = kept.split_at_mut(length);
        let (mut uncut, mut last) = (Belief::new(size, uncut), Belief::new(size, last));
        uncut.assign(belief.view());
        self.list.iter_mut().for_each(|slab| slab.site.force = 0.0);
        for _ in 0..MAX_TURNS {
            last.assign(belief.view());
            belief.assign(uncut.view());
            for ball in &mut self.balls {
                ball.face(last.view(), &mut self.list, true);
                for (slab, precision) in ball.bending(&self.list).filter(|x| x.1.is_normal()) {
                    let (c, y) = (&slab.normal, slab.lower.midpoint(slab.upper));
                    belief.correct(Measurement { c, y, noise: precision.recip() }, &mut self.gain);
                }
            }
            propagate(&mut self.list, belief, deeper, &mut self.gain, progress);
            let is_settled = |i: usize| {
                let [old, new] =
                    [&last, &*belief].map(|b| (b.mean()[i], b.covariance().variance(i).sqrt()));
                (new.0 - old.0).abs() + (new.1 - old.1).abs() <= progress.settled.max(1e-4) * new.1
            };
            if (0..size.get()).all(is_settled) {
                break;
            }
        }
    }
}

fn start<S: Size>(slabs: &mut [Slab], belief: &ViewMut<'_, S>, variances: &mut [f64]) {
    let variances = &mut variances[..belief.size().get()];
    variances.iter_mut().enumerate().for_each(|(i, v)| *v = belief.covariance().variance(i));
    for slab in slabs {
        slab.site = Site { floor: slab.floor(variances), ..Site::default() };
    }
}

fn propagate<S: Size>(
    slabs: &mut [Slab],
    belief: &mut ViewMut<'_, S>,
    beliefs: &mut [f64],
    gain: &mut [f64],
    progress: &mut Progress,
) {
    start(slabs, belief, gain);
    for _ in 0..if slabs.is_empty() { 0 } else { MAX_SWEEPS } {
        progress.moved = false;
        Belief::new(belief.size(), &mut *beliefs).assign(belief.view());
        sweep(belief.size(), slabs, beliefs, gain, progress);
        if !progress.moved || slabs.len() == 1 {
            break;
        }
    }
    apply(slabs, belief, gain);
}

#[inline(never)]
fn apply<S: Size>(slabs: &[Slab], belief: &mut ViewMut<'_, S>, gain: &mut [f64]) {
    for slab in slabs {
        if let Some((y, noise)) = slab.site.reading {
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
    let (belief, deeper) = beliefs.split_at_mut(belief_len(size.get()));
    let belief = Belief::new(size, &*belief);
    if let [slab] = slabs {
        let variance = belief.covariance().variance_along(&slab.normal);
        return refit(slab, dot(belief.mean(), &slab.normal), variance, progress);
    }
    let (mut first, mut second) = slabs.split_at_mut(slabs.len() / 2);
    for _ in 0..2 {
        if first.iter().any(|slab| slab.share > 0.0) {
            let mut others = Belief::new(size, &mut *deeper);
            others.assign(belief);
            apply(second, &mut others, gain);
            sweep(size, first, deeper, gain, progress);
        }
        (first, second) = (second, first);
    }
}

/// Fits a slab's site to a belief that has this mean and variance along it, without the site.
fn refit(slab: &mut Slab, mean: f64, variance: f64, progress: &mut Progress) {
    let (site, share, sd) = (&mut slab.site, slab.share, variance.sqrt());
    if variance <= site.floor {
        return;
    }
    let (shift, full) = truncated((slab.lower - mean) / sd, (slab.upper - mean) / sd);
    let (ratio, lost) = (1.0 - share + share * full, share * (1.0 - full));
    let target = (mean + share * sd * shift, sd * ratio.sqrt());
    let before = site.target.replace(target).unwrap_or((mean, sd));
    let change = (target.0 - before.0).abs() + (target.1 - before.1).abs();
    progress.moved |= change > progress.settled * target.1 + LEAST_CUT * mean.abs();
    progress.matters |= ratio < NOTICEABLE;
    site.force = -share * shift / sd;
    site.reading =
        (lost > LEAST_CUT).then(|| (mean + sd * shift / (1.0 - full), variance * ratio / lost));
}
