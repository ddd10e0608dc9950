//! How far one step moves the state along a slab, beside how well the state is known there.

use crate::arithmetic::{View, ViewMut};
use crate::slabs::{NO_MASS, Slab, Slabs};
use crate::stage::History;
use minvar_kernel::dense::{axpy, dot};
use minvar_kernel::{Dynamic, Measurement, Motion, STACK, Size, unrolled};

/// A step of half a deviation can have pushed all of the mass that is outside.
pub(crate) const REACH: f64 = 4.0;
/// A carried mean this many deviations outside is given up for the reported one.
pub(crate) const STRAY: f64 = 0.5;
/// So is one with this many times the reported variance, which has half of its mass outside a band,
pub(crate) const WIDE_RATIO: f64 = 6.0;
/// if a step's clip would then add more than this share to the reported variance.
pub(crate) const WIDE_SHARE: f64 = 0.1;
/// A smaller loss of variance is rounding.
pub(crate) const LEAST_SETTLING: f64 = 1e-12;
/// A report that is narrower by less than this share was not cut, though it may have been projected.
/// Single precision can still tell this much, so exported C decides alike.
pub(crate) const UNCUT: f64 = 1e-4;

#[derive(Clone, Copy)]
pub(super) struct Step<'a, S> {
    /// The last estimate.
    pub reported: View<'a, S>,
    pub motion: Motion<'a, S, f64>,
}

impl<'a> Step<'a, Dynamic> {
    pub fn to_draft(history: &'a History) -> Self {
        Self { reported: history.at(1).posterior, motion: history.at(0).motion() }
    }
}

impl<S: Size> Step<'_, S> {
    /// The mean of the step along a normal, and the part of its variance that is not noise.
    #[inline(always)]
    fn along(self, normal: &[f64], work: &mut [f64]) -> (f64, f64) {
        let (size, mut stack) = (self.reported.size(), [0.0; STACK]);
        let (d, rate) = (size.get(), &mut size.scratch(&mut stack, work)[..size.get()]);
        unrolled!(size, i => rate[i] = -normal[i]);
        unrolled!(size, i => if S::UNROLLED || normal[i] != 0.0 {
            axpy(rate, normal[i], &self.motion.transition[i * d..]);
        });
        let mean = dot(rate, self.reported.mean()) + dot(&normal[..d], self.motion.drive);
        (mean, self.reported.covariance().variance_along(rate))
    }

    /// The share of the mass outside a slab that this step can have pushed there. The rest was
    /// outside before, where no state is. `before` has the last row's slabs, if they were others.
    #[inline(always)]
    pub fn pushed(self, slab: &Slab, before: Option<&Slabs>, work: &mut [f64]) -> f64 {
        let known = self.reported.covariance().variance_along(&slab.normal);
        let mut square = self.motion.noise.variance_along(&slab.normal);
        if REACH * square <= known {
            let (mut mean, variance) = self.along(&slab.normal, work);
            let place = dot(self.reported.mean(), &slab.normal);
            let toward = slab.side(place + mean);
            if let Some(before) = before {
                let side = slab.side(place);
                mean -= slab.edge(side) - before.edge_like(slab, side);
            }
            square += variance;
            // Of a step inward, only the tail of its spread pushes anything out.
            square = match toward * mean < 0.0 {
                true => square * (-mean * mean / square).exp(),
                false => square + mean * mean,
            };
        }
        if REACH * square > known {
            1.0
        } else if square > 0.0 {
            REACH * square / known
        } else {
            0.0
        }
    }

    /// Before the step, moves the carried belief toward the reported one along each of the last
    /// row's slabs, as far as the step would mix the mass outside with the rest or take it inside.
    /// `after` has this row's slabs, if they are others.
    #[inline(never)]
    pub fn settle(
        self,
        carried: &mut ViewMut<'_, S>,
        (slabs, after): (&Slabs, Option<&Slabs>),
        work: &mut [f64],
    ) {
        for slab in &slabs.list {
            let c = &slab.normal[..carried.size().get()];
            let (mean, variance) = (dot(carried.mean(), c), carried.covariance().variance_along(c));
            let (excess, sd) = (slab.excess(mean), variance.sqrt());
            if excess <= -NO_MASS * sd {
                continue;
            }
            if excess > NO_MASS * sd {
                return carried.assign(self.reported);
            }
            let (target, known) =
                (dot(self.reported.mean(), c), self.reported.covariance().variance_along(c));
            let (side, (mut drift, mixing)) = (slab.side(target), self.along(c, work));
            if let Some(after) = after {
                drift -= after.edge_like(slab, side) - slab.edge(side);
            }
            let square = mixing + (-side * drift).max(0.0).powi(2);
            let is_wide = variance > WIDE_RATIO * known && {
                let step = mixing + drift * drift + self.motion.noise.variance_along(c);
                REACH * step * variance > WIDE_SHARE * known * known
            };
            let wholly = excess > STRAY * sd || is_wide || square >= known;
            let share = if wholly { 1.0 } else { (square / known).sqrt() };
            let lost = share * (1.0 - known / variance);
            if lost > LEAST_SETTLING.max(share * UNCUT) {
                // A reading of the mean itself narrows the belief, and gives the gain to move it by.
                let noise = variance * (1.0 - share + share * known / variance) / lost;
                carried.correct(Measurement { c, y: mean, noise }, work);
                axpy(carried.mean_mut(), share * (target - mean) / lost, work);
            }
        }
    }
}
