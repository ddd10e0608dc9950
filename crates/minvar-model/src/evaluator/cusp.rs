//! Where a slope is not finite, as that of a root at 0, and close to there.

use super::{Context, Evaluator, enter};
use crate::ConstraintSet;

/// A secant's length for a state without variance, as a share of that state, or of 1.
pub const SHORT: f64 = 1e-6;
/// A point's neighbours are this share of its size away.
pub const NEIGHBOUR: f64 = 1e-3;
/// It moves one of these shares toward them.
pub const NUDGES: [f64; 4] = [1e-11, 1e-9, 1e-7, 1e-5];
/// A slope may be this many times its secants. A root's is, at a sixteenth of their length.
pub const STEEPEST: f64 = 2.0;
/// A state is near a bound within this share of its variance, which is an eighth of its deviation.
pub const NEAR: f64 = 1.0 / 64.0;

impl Evaluator {
    /// An inequality or a ball is met only to rounding, which a root would not survive. This moves the
    /// point toward the middle of its neighbours in the domain, by no more than makes its values finite.
    #[cold]
    pub(super) fn step_inside(
        &mut self,
        at: &Context<'_>,
        values: &mut [f64],
        jacobian: &mut [f64],
    ) -> bool {
        if at.domain.is_none_or(ConstraintSet::has_only_bounds) {
            return false;
        }
        let (d, [end, there, inward, _]) = (self.point.len(), &mut self.spare);
        let (inward, size) =
            (&mut inward[..d], self.point.iter().fold(0.0, |most: f64, x| most.max(x.abs())));
        inward.fill(0.0);
        for (state, side) in (0..d).flat_map(|state| [(state, 1.0), (state, -1.0)]) {
            end.copy_from_slice(&self.point);
            end[state] += side * NEIGHBOUR * (size + at.variances[state].sqrt());
            enter(&mut self.projector, at.domain, end);
            (0..d).for_each(|i| inward[i] += (end[i] - self.point[i]) / (2 * d) as f64);
        }
        let found = NUDGES.into_iter().any(|share| {
            (0..d).for_each(|i| end[i] = self.point[i] + share * inward[i]);
            self.caller.call(end, at, there, jacobian);
            there.iter().enumerate().all(|(row, value)| {
                value.is_finite() || at.needed.get(row).is_some_and(|y| y.is_nan())
            })
        });
        if found {
            self.point.copy_from_slice(end);
        }
        self.caller.call(&self.point, at, values, jacobian);
        found
    }

    /// A value that may have a cusp close by, along this state.
    pub(super) fn suspect(
        &mut self,
        state: usize,
        at: &Context<'_>,
        jacobian: &[f64],
    ) -> Option<usize> {
        let (d, set, [end, there, slopes, _]) =
            (self.point.len(), at.domain.filter(|_| !self.affine)?, &mut self.spare);
        if is_steep(at, jacobian, state, d) {
            return Some(state);
        }
        let bound = near_bound(set, at, state, self.point[state])
            .filter(|bound| *bound != self.point[state])?;
        end.copy_from_slice(&self.point);
        end[state] = bound;
        enter(&mut self.projector, at.domain, end);
        self.caller.call(end, at, there, slopes);
        (0..there.len()).find(|&row| there[row].is_finite() && !slopes[row * d + state].is_finite())
    }

    /// Moves the slopes by one state toward their secants, over one deviation within the domain, as
    /// far as this row's needs. All move alike, which keeps any sum that the equations conserve.
    /// True if they moved.
    pub(super) fn take_secants(
        &mut self,
        row: usize,
        state: usize,
        at: &Context<'_>,
        values: &[f64],
        jacobian: &mut [f64],
    ) -> bool {
        let (d, start, [end, there, unused, secants]) =
            (self.point.len(), self.point[state], &mut self.spare);
        let length = match at.variances[state].sqrt() {
            sd if start + sd > start => sd,
            _ => SHORT * start.abs().max(1.0),
        };
        let mut reach = |side: f64, end: &mut [f64]| {
            end.copy_from_slice(&self.point);
            end[state] += side * length;
            enter(&mut self.projector, at.domain, end);
            end[state] - start
        };
        let (longest, mut steepest) = (reach(1.0, end).max(-reach(-1.0, end)), None);
        // A state that the domain holds fixed has no effect.
        secants.fill(0.0);
        for side in [1.0, -1.0] {
            let run = reach(side, end);
            if run != 0.0 && run.abs() >= 0.5 * longest {
                self.caller.call(end, at, there, unused);
                there
                    .iter_mut()
                    .zip(values)
                    .for_each(|(there, value)| *there = (*there - value) / run);
                if there[row].is_finite() && steepest.is_none_or(|most| there[row].abs() > most) {
                    steepest = Some(there[row].abs());
                    secants.copy_from_slice(there);
                }
            }
        }
        let (slope, Some(steepest)) =
            (jacobian[row * d + state], steepest.or((longest == 0.0).then_some(0.0)))
        else {
            return false;
        };
        let kept = if slope.is_finite() {
            (STEEPEST - 1.0) * steepest / (slope.abs() - steepest)
        } else {
            0.0
        };
        if !(0.0..1.0).contains(&kept) {
            return false;
        }
        self.met_cusp = true;
        for (slope, secant) in
            jacobian[state..].iter_mut().step_by(d).zip(&*secants).filter(|pair| pair.1.is_finite())
        {
            *slope = match slope.is_finite() {
                true if kept == 0.0 => *slope,
                true => secant + kept * (*slope - secant),
                false => *secant,
            };
        }
        if let Some(own) =
            jacobian.get(state * (d + 1)).filter(|own| own.abs() > at.stable).copied()
        {
            jacobian[state..]
                .iter_mut()
                .step_by(d)
                .for_each(|slope| *slope *= at.stable / own.abs());
        }
        true
    }
}

/// The bound that this value of a state is near, or beyond.
#[inline(always)]
pub(crate) fn near_bound(
    set: &ConstraintSet,
    at: &Context<'_>,
    state: usize,
    x: f64,
) -> Option<f64> {
    let (lower, upper) = (set.lower().as_slice()[state], set.upper().as_slice()[state]);
    let (room, bound) = if x - lower < upper - x { (x - lower, lower) } else { (upper - x, upper) };
    (room * room.abs() < NEAR * at.variances[state] || room < 0.0).then_some(bound)
}

#[inline(always)]
pub(super) fn is_steep(at: &Context<'_>, jacobian: &[f64], state: usize, d: usize) -> bool {
    jacobian.get(state * (d + 1)).is_some_and(|slope| slope.abs() > at.steep)
}
