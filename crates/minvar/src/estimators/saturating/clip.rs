//! Moves the mass that a step has pushed out of the set onto its boundary, one slab at a time.

use super::overshoot::Update;
use super::root::{Root, TINY, root_len};
use crate::Error;
use crate::arithmetic::ViewMut;
use crate::slabs::{Slab, Slabs};
use crate::stage::Stage;
use crate::window::kalman;
use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::{STACK, Size, unrolled};

/// A deviation below this share of the mean is lost in the mean's rounding.
pub(crate) const MEAN_ROUNDING: f64 = 1e-14;
/// Sensors that leave less than this share of a shift have fixed the state.
pub(crate) const FIXED: f64 = 1e-9;
/// A limit matters to the status from this probability of resting on it.
pub(crate) const NOTICEABLE: f64 = 0.01;

#[derive(Debug, Clone)]
pub(super) struct Clip {
    /// For each scalar measurement of the update: its gain, innovation and precision, and what it
    /// would see of a shift along the normal in hand.
    update: Vec<f64>,
    root: Vec<f64>,
    vectors: Vec<f64>,
}

#[derive(Debug, Default)]
pub(super) struct Found {
    /// The state may well rest on a limit.
    pub resting: bool,
    /// Some mass outside was not pushed there, and each slab has its share of that.
    pub pending: bool,
    /// The state is certain to be outside.
    pub conflict: bool,
    /// An overshoot was large enough for the sensors to see it.
    pub seen: bool,
}

impl Found {
    /// A cheap test of whether one slab's overshoot can have misled another.
    #[inline(always)]
    pub fn may_be_tangled(&self, slabs: &Slabs) -> bool {
        slabs.list.len() > 1 && (self.seen || self.resting && slabs.slanted)
    }
}

impl Clip {
    pub fn new(states: usize, outputs: usize) -> Self {
        let [update, root, vectors] =
            [outputs * (states + 3), root_len(states), 2 * states].map(|length| vec![0.0; length]);
        Self { update, root, vectors }
    }

    /// The Kalman update that [`apply`](Self::apply) will follow.
    #[inline(always)]
    pub fn correct<S: Size>(
        &mut self,
        belief: &mut ViewMut<'_, S>,
        stage: (Stage<'_, S>, u64),
        work: &mut [f64],
    ) -> Result<(), Error> {
        let (d, mut present) = (belief.size().get(), 0);
        kalman::correct(
            belief,
            stage.0,
            stage.1,
            work,
            #[inline(always)]
            |_, residual, gain| {
                let entry = &mut self.update[present * (d + 3)..][..d + 3];
                entry[..d].copy_from_slice(&gain[..d]);
                (entry[d], entry[d + 1]) = (residual.innovation, residual.precision);
                present += 1;
            },
        )
    }

    /// What the update would leave of a shift along a normal, negated, and what each measurement
    /// would see of it, in that one's deviations. Gives the variance that it took along the normal.
    pub fn follow(
        &self,
        stage: Stage<'_>,
        normal: &[f64],
        lag: &mut [f64],
        seen: &mut [f64],
    ) -> f64 {
        let (d, mut taken) = (normal.len(), 0.0);
        lag.iter_mut().zip(normal).for_each(|(lag, a)| *lag = -a);
        for ((entry, row), seen) in self.update.chunks_exact(d + 3).zip(stage.rows()).zip(seen) {
            let shift = -dot(lag, row.c);
            axpy(lag, shift, entry);
            *seen = shift * entry[d + 1].sqrt();
            taken += dot(normal, entry).powi(2) / entry[d + 1];
        }
        taken
    }

    /// Corrects a Kalman update for the slabs, but for those that are `done`. `pushed` gives the
    /// share of each to take now.
    #[inline(always)]
    pub fn apply<S: Size>(
        &mut self,
        belief: &mut ViewMut<'_, S>,
        stage: Stage<'_, S>,
        (slabs, done): (&mut [Slab], impl Fn(usize) -> bool),
        mut pushed: impl FnMut(&Slab) -> f64,
    ) -> Found {
        let (size, mut found, mut changed) = (belief.size(), Found::default(), false);
        let (d, mut vectors) = (size.get(), [0.0; STACK]);
        let (variances, lag) =
            size.scratch(&mut vectors, &mut self.vectors)[..2 * d].split_at_mut(d);
        unrolled!(size, i => variances[i] = belief.covariance().variance(i));
        let (mean, factor) = belief.numbers_mut().split_at_mut(d);
        let mut root = Root::new(size, factor, &mut self.root);
        let update = &mut self.update[..stage.header.present * (d + 3)];
        for (index, slab) in slabs.iter_mut().enumerate() {
            if done(index) {
                (found.resting, found.pending) = (true, found.pending || slab.share > 0.0);
                continue;
            }
            (slab.share, slab.overshoot, slab.resting) = (1.0, 0.0, false);
            let normal = &slab.normal[..d];
            // What the update would leave of a shift along the normal, negated.
            unrolled!(size, i => lag[i] = -normal[i]);
            let (mut score, mut information) = (0.0, 0.0);
            for (entry, row) in update.chunks_exact_mut(d + 3).zip(stage.rows()) {
                let seen = -dot(lag, row.c);
                axpy(lag, seen, entry);
                score += seen * entry[d + 1] * entry[d];
                information += seen * entry[d + 1] * seen;
                entry[d + 2] = seen;
            }
            let (kept, value, variance) =
                (-dot(lag, normal), dot(mean, normal), root.along(normal));
            let floor = slab.floor(variances);
            let mut overshoot = 0.0;
            if variance > floor + (MEAN_ROUNDING * value).powi(2) + TINY {
                let (sd, precision) = (variance.sqrt(), variance.recip());
                let [lower, upper] =
                    [slab.lower, slab.upper].map(|edge| (edge - value) * sd * precision);
                let (score, information) = (score * sd, information * variance);
                let Some(m) = (Update { lower, upper, kept, score, information }).posterior()
                else {
                    continue;
                };
                let share = pushed(slab);
                slab.share = 1.0 - share;
                found.pending |= share < 1.0;
                slab.resting = share * m.resting > NOTICEABLE;
                let square = share * share * (m.z * m.z + m.zz);
                slab.overshoot = square * variance;
                found.seen |= square * information > 1.0;
                if share == 0.0 {
                    continue;
                }
                // The state moves by x along the regression on the normal, and by z along the lag.
                let (xx, xz) = (1.0 - share + share * m.xx, share * m.xz);
                let (scale, slope) = if xx > TINY { (xx.sqrt(), xz / xx) } else { (0.0, 0.0) };
                overshoot = share * sd * m.z;
                unrolled!(size, i => {
                    let regression = root.covariance(i) * precision;
                    mean[i] += share * sd * m.x * regression;
                    root.shear(i, (scale - 1.0) * regression + scale * slope * lag[i]);
                });
                root.add(variance * (share * m.zz - slope * xz).max(0.0), lag, factor);
                changed = true;
            } else if slab.excludes(mean, floor) {
                match kept > FIXED && pushed(slab) > 0.0 {
                    true => overshoot = slab.side(value) * slab.excess(value) / kept,
                    false => found.conflict = true,
                }
                (slab.resting, slab.overshoot) = (true, overshoot * overshoot);
                found.seen |= slab.overshoot * information > 1.0;
            }
            found.resting |= slab.resting;
            axpy(mean, overshoot, lag);
            for entry in update.chunks_exact_mut(d + 3) {
                entry[d] += overshoot * entry[d + 2];
            }
        }
        if changed {
            root.write(factor);
        }
        found
    }

    /// Moves a belief onto orthogonal equalities, and says whether it was off them.
    pub fn onto_plane(&mut self, belief: &mut ViewMut<'_>, equalities: &[Slab]) -> bool {
        let variances = &mut self.vectors[..belief.size().get()];
        variances.iter_mut().enumerate().for_each(|(i, v)| *v = belief.covariance().variance(i));
        let mut moved = false;
        for slab in equalities {
            let (normal, floor) = (&slab.normal, slab.floor(variances));
            moved |= slab.excludes(belief.mean(), floor)
                || belief.covariance().variance_along(normal) > floor;
            let off = slab.upper - dot(belief.mean(), normal);
            axpy(belief.mean_mut(), off, normal);
        }
        self.narrow(belief, equalities.iter().map(|slab| (slab, 1.0)));
        moved
    }

    /// Takes these shares of each departure from the mean along these normals.
    pub fn narrow<'a>(
        &mut self,
        belief: &mut ViewMut<'_>,
        shares: impl Iterator<Item = (&'a Slab, f64)>,
    ) {
        let (size, mut shares) = (belief.size(), shares.peekable());
        if shares.peek().is_none() {
            return;
        }
        let factor = &mut belief.numbers_mut()[size.get()..];
        let mut root = Root::new(size, factor, &mut self.root);
        for (slab, share) in shares {
            root.along(&slab.normal);
            slab.normal.iter().enumerate().for_each(|(i, a)| root.shear(i, -share * a));
        }
        root.write(factor);
    }
}
