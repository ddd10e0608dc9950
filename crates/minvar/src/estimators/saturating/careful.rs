//! The update where one pass over the slabs may not do: with balls, or with tangled slabs.

use super::clip::{Clip, Found};
use super::step::Step;
use super::tangle::Tangle;
use crate::Error;
use crate::arithmetic::{View, ViewMut};
use crate::slabs::{Slab, Slabs};
use crate::stage::History;

/// The most times that the balls turn to face an update's result. This is Newton's method.
const MAX_TURNS: usize = 8;

pub(super) struct Careful<'a> {
    pub history: &'a History,
    pub slabs: &'a mut Slabs,
    /// The last row's slabs, if they were others.
    pub before: Option<&'a mut Slabs>,
    pub clip: &'a mut Clip,
    pub tangle: &'a mut Tangle,
    pub work: &'a mut [f64],
}

impl Careful<'_> {
    /// Takes the prediction to the carried belief. `first` is from a pass that has been made.
    #[inline(never)]
    pub fn update(
        mut self,
        [mut predicted, mut belief]: [ViewMut<'_>; 2],
        first: Option<Found>,
    ) -> Result<Found, Error> {
        self.tangle.forget();
        let mut found = match first {
            Some(found) => found,
            None => self.pass(predicted.view(), &mut belief, false)?,
        };
        if found.may_be_tangled(self.slabs) {
            let Self { history, slabs, before, clip, tangle, work } = &mut self;
            let pushed =
                |slab: &Slab| Step::to_draft(history).pushed(slab, before.as_deref(), work);
            if tangle.find((predicted.view(), history.at(0)), (clip, &slabs.list), pushed) {
                tangle.clip(&mut predicted, &mut slabs.list, work);
                return self.pass(predicted.view(), &mut belief, false);
            }
        }
        // A precise sensor can slide the result along a tangent, and so off the ball.
        let mut last = f64::INFINITY;
        for _ in 0..if self.slabs.has_balls() { MAX_TURNS } else { 0 } {
            self.face(belief.view());
            let miss = self.slabs.miss();
            if miss == 0.0 || miss > 0.9 * last {
                break;
            }
            (found, last) = (self.pass(predicted.view(), &mut belief, true)?, miss);
        }
        Ok(found)
    }

    /// Unless they are `faced`, the balls face the Kalman update.
    fn pass(
        &mut self,
        predicted: View<'_>,
        belief: &mut ViewMut<'_>,
        faced: bool,
    ) -> Result<Found, Error> {
        let (stage, step) = (self.history.at(0), Step::to_draft(self.history));
        belief.assign(predicted);
        self.clip.correct(belief, (stage, self.history.steps()), self.work)?;
        if !faced {
            self.face(belief.view());
        }
        let slabs = (&mut self.slabs.list[..], |slab| self.tangle.holds(slab));
        Ok(self.clip.apply(belief, stage, slabs, |slab| {
            step.pushed(slab, self.before.as_deref(), self.work)
        }))
    }

    fn face(&mut self, belief: View<'_>) {
        self.slabs.face(belief);
        self.before.iter_mut().for_each(|before| before.face(belief));
    }
}
