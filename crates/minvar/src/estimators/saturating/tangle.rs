//! Slabs that cannot be clipped one at a time.
//!
//! The exact step along one slab takes the others' overshoots as zero. That fails in a corner, where
//! moving onto one face moves the state along another's normal, and where a sensor sees two limits,
//! as the first slab would take the blame for both. Such slabs are clipped together before the
//! update, with each overshoot replaced by its regression on the state and a noise of its own.

use super::clip::Clip;
use super::overshoot::{Moments, Update};
use super::root::TINY;
use crate::arithmetic::{View, ViewMut};
use crate::slabs::Slab;
use crate::stage::Stage;
use minvar_kernel::Size;
use minvar_kernel::dense::{axpy, dot};

/// A slab is in play within this many deviations of the prediction.
pub(crate) const NEAR: f64 = 2.5;
/// An overshoot disturbs another slab if it moves that one's evidence by this many deviations.
pub(crate) const DISTURBS: f64 = 1.0;
/// Normals whose product is below this are orthogonal.
pub(crate) const ORTHOGONAL: f64 = 1e-9;
/// Sweeps end when none moves the state by this share of its deviation, or by more than rounding.
pub(crate) const SETTLED: f64 = 1e-2;
pub(crate) const TANGLE_ROUNDING: f64 = 1e-15;
/// Enough for a corner of 20° to settle to rounding.
pub(crate) const MAX_SWEEPS: usize = 300;
/// Up to this many numbers are set aside beforehand, so that no step allocates.
const RESERVED: usize = 1 << 20;

/// A slab as the prediction sees it.
#[derive(Debug, Clone, Copy)]
struct Outlook {
    excess: f64,
    sd: f64,
    /// The share of it that this step clips, and the root mean square of that overshoot.
    share: f64,
    overshoot: f64,
    tangled: bool,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Tangle {
    outlooks: Vec<Outlook>,
    numbers: Vec<f64>,
}

/// The overshoot of a scalar Gaussian, in its deviations. `None` if it has none.
fn overshoot(slab: &Slab, mean: f64, sd: f64) -> Option<Moments> {
    let [lower, upper] = [slab.lower, slab.upper].map(|edge| (edge - mean) / sd);
    Update { lower, upper, kept: 1.0, score: 0.0, information: 0.0 }.posterior()
}

fn has_spread(mean: f64, sd: f64) -> bool {
    sd > TANGLE_ROUNDING * mean.abs() + TINY.sqrt()
}

impl Tangle {
    pub fn new(states: usize, outputs: usize, slabs: usize) -> Self {
        let most = (states + slabs + 1).pow(2) + 2 * outputs;
        Self { outlooks: Vec::with_capacity(slabs), numbers: vec![0.0; most.min(RESERVED)] }
    }

    pub fn forget(&mut self) {
        self.outlooks.clear();
    }

    pub fn holds(&self, slab: usize) -> bool {
        self.outlooks.get(slab).is_some_and(|outlook| outlook.tangled)
    }

    /// After the slabs have been taken one at a time, finds those for which that was wrong.
    pub fn find(
        &mut self,
        (predicted, stage): (View<'_>, Stage<'_>),
        (clip, slabs): (&Clip, &[Slab]),
        mut pushed: impl FnMut(&Slab) -> f64,
    ) -> bool {
        self.outlooks.clear();
        self.outlooks.extend(slabs.iter().map(|slab| {
            let mean = dot(predicted.mean(), &slab.normal);
            let (excess, share) = (slab.excess(mean), pushed(slab));
            let sd = predicted.covariance().variance_along(&slab.normal).sqrt();
            let expected = match has_spread(mean, sd) {
                true => overshoot(slab, mean, sd).map_or(0.0, |m| sd * (m.z * m.z + m.zz).sqrt()),
                false => excess.max(0.0),
            };
            let overshoot = (share * expected).max(slab.overshoot.sqrt());
            Outlook { excess, sd, share, overshoot, tangled: false }
        }));
        let (d, q) = (predicted.size().get(), stage.header.present);
        self.numbers.resize(self.numbers.len().max(2 * (d + q)), 0.0);
        let (own, other) = self.numbers[..2 * (d + q)].split_at_mut(d + q);
        let ((own_lag, own_seen), (lag, seen)) = (own.split_at_mut(d), other.split_at_mut(d));
        for (i, slab) in slabs.iter().enumerate() {
            let Outlook { excess, sd, share, .. } = self.outlooks[i];
            let left = (sd * sd - clip.follow(stage, &slab.normal, own_lag, own_seen)).max(0.0);
            let scale = sd.min(dot(own_seen, own_seen).sqrt().recip());
            for (j, neighbour) in slabs.iter().enumerate().filter(|(j, _)| *j != i && share > 0.0) {
                let (z, slant) = (self.outlooks[j].overshoot, dot(&slab.normal, &neighbour.normal));
                if z == 0.0 || excess + slant.abs() * z < -NEAR * sd && !slab.resting {
                    continue;
                }
                clip.follow(stage, &neighbour.normal, lag, seen);
                let shift = z * dot(lag, &slab.normal).abs() - ORTHOGONAL * z;
                if shift > DISTURBS * left.sqrt()
                    || z * scale * dot(seen, own_seen).abs() > DISTURBS
                {
                    self.outlooks[j].tangled = true;
                    self.outlooks[i].tangled |= slant.abs() > ORTHOGONAL;
                }
            }
        }
        self.outlooks.iter().any(|outlook| outlook.tangled)
    }

    /// Clips a prediction along those slabs, by Hildreth's method: each in turn takes back its
    /// overshoot and finds it anew. Without variance, that gives the nearest point.
    ///
    /// A variable is its mean, and its shares of independent standard normals: those of the
    /// prediction, and one for each slab.
    pub fn clip(&mut self, belief: &mut ViewMut<'_>, slabs: &mut [Slab], work: &mut [f64]) {
        let d = belief.size().get();
        let count = self.outlooks.iter().filter(|outlook| outlook.tangled).count();
        let width = 1 + d + count;
        self.numbers.clear();
        self.numbers.resize(width * width, 0.0);
        let (free, rest) = self.numbers.split_at_mut(width);
        let (states, overshoots) = rest.split_at_mut(d * width);
        belief.covariance().write_root(work);
        for (i, state) in states.chunks_exact_mut(width).enumerate() {
            state[0] = belief.mean()[i];
            (0..d).for_each(|j| state[1 + j] = work[j * d + i]);
        }
        for _ in 0..MAX_SWEEPS {
            let mut settled = true;
            let members = slabs.iter_mut().zip(&self.outlooks).filter(|pair| pair.1.tangled);
            for (k, ((slab, outlook), z)) in
                members.zip(overshoots.chunks_exact_mut(width)).enumerate()
            {
                let terms = || slab.normal.iter().enumerate().filter(|term| *term.1 != 0.0);
                free.copy_from_slice(z);
                terms().for_each(|(i, a)| axpy(free, *a, &states[i * width..]));
                let size = free[0].abs() + dot(z, z).sqrt();
                let left = regress(slab, outlook.share, free, 1 + d + k);
                // The change, and then the new overshoot.
                axpy(z, -1.0, free);
                terms().for_each(|(i, a)| axpy(&mut states[i * width..][..width], *a, z));
                settled &= dot(z, z).sqrt() <= SETTLED * left + TANGLE_ROUNDING * size;
                z.copy_from_slice(free);
                slab.share = 1.0 - outlook.share;
            }
            if settled {
                break;
            }
        }
        let (mean, mut covariance) = belief.parts_mut();
        work[..d].fill(0.0);
        covariance.set_diagonal(work);
        for j in 0..width {
            (0..d).for_each(|i| work[i] = states[i * width + j]);
            if j == 0 { mean.copy_from_slice(&work[..d]) } else { covariance.add_outer(1.0, work) }
        }
    }
}

/// Turns a free value into this share of its overshoot, whose own noise is the variable `own`.
/// Gives the deviation of the clipped value.
fn regress(slab: &Slab, share: f64, value: &mut [f64], own: usize) -> f64 {
    value[own] = 0.0;
    let (mean, sd) = (value[0], dot(&value[1..], &value[1..]).sqrt());
    let (z, slope, noise) = match has_spread(mean, sd) {
        true => {
            let m = overshoot(slab, mean, sd).unwrap_or_default();
            let slope = share * m.xz;
            (share * sd * m.z, slope, sd * (share * m.zz - slope * slope).max(0.0).sqrt())
        }
        false if slab.excess(mean) > 0.0 => (slab.side(mean) * slab.excess(mean), 1.0, 0.0),
        false => (0.0, 0.0, 0.0),
    };
    value.iter_mut().for_each(|entry| *entry *= slope);
    (value[0], value[own]) = (z, noise);
    noise.hypot((1.0 - slope) * sd)
}
