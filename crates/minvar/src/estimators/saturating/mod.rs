//! A filter for plants that saturate: `x ← the point of the set nearest to A x + B u + w`.
//!
//! It carries one Gaussian and reports another. Of the carried one's mass outside the set, what a
//! step has pushed there is moved onto the boundary, for good. The rest only shows that a Gaussian
//! has tails: it is cut off for the report, but stays in what is carried, as cutting it at every
//! step would count one limit many times. `docs/method.md` has the formulas.

mod careful;
pub(crate) mod clip;
mod overshoot;
mod root;
pub(crate) mod step;
pub(crate) mod tangle;

use super::{Algorithm, Setting, Span, Spec, publish, truncated};
use crate::arithmetic::{self, ViewMut, with_size};
use crate::slabs::Slabs;
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::kalman::{Evidence, KalmanStep};
use crate::{Conflict, Error, Estimate, Model, Status};
use careful::Careful;
use clip::Clip;
use minvar_kernel::{Belief, Dynamic, Size, belief_len, vectorized};
use minvar_model::internal::Projector;
use step::Step;
use tangle::Tangle;

/// The report's cut ends when no moment moves by this share of its deviation. What is then left
/// is of second order, and far below the error of a Gaussian itself.
pub(crate) const SETTLED: f64 = 0.5;

pub(super) const SPEC: Spec = Spec {
    span: Span::Newest,
    uses: &[Setting::Strict, Setting::Equations, Setting::Iterations],
    build: |model, tuning| Ok(build(model, tuning)),
};

fn build(model: &Model, tuning: &Tuning) -> Box<dyn Algorithm> {
    let d = Dynamic::new(model.system().states());
    let (prior, mut slabs) = (arithmetic::from_gaussian(d, model.prior()), Slabs::in_plane());
    slabs.adopt(model.constraints());
    let carried = [(); 2].map(|()| prior.numbers().to_vec());
    let (clip, work) = (Clip::new(d.get(), model.system().outputs()), arithmetic::work(d));
    let (before, reported) = (Slabs::in_plane(), vec![0.0; belief_len(d.get())]);
    let tangle = Tangle::new(d.get(), model.system().outputs(), slabs.list.len());
    let projector = Projector::default();
    let likelihood = tuning.likelihood.then(|| KalmanStep::new(d, model.system().outputs()));
    with_size!(d, size => {
        Box::new(Saturating { size, carried, reported, slabs, before, clip, tangle, projector, likelihood, work })
    })
}

#[derive(Clone)]
struct Saturating<S> {
    size: S,
    /// After the last row, and room for the next. They trade places by the parity of the step.
    carried: [Vec<f64>; 2],
    /// Until the report, it keeps the prediction.
    reported: Vec<f64>,
    /// This row's set, and the last row's while that is another.
    slabs: Slabs,
    before: Slabs,
    clip: Clip,
    tangle: Tangle,
    projector: Projector,
    /// Its likelihood is that of a Kalman step from its last estimate.
    likelihood: Option<KalmanStep>,
    work: Vec<f64>,
}

impl<S: Size + Send + 'static> Saturating<S> {
    #[inline(always)]
    fn advance(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        let Self { size, carried: [even, odd], slabs, before, clip, work, .. } = self;
        let (size, steps) = (*size, history.steps());
        let (stage, last) = (history.stage(size, 0), history.stage(size, 1));
        let (set, step) =
            (&stage.header.set, Step { reported: last.posterior, motion: stage.motion() });
        let changed = steps > 0 && *set != last.header.set;
        if changed && slabs.is_of(&last.header.set) {
            std::mem::swap(slabs, before);
        }
        slabs.adopt(set);
        if changed {
            before.adopt(&last.header.set);
        }
        let (old, new) = if steps.is_multiple_of(2) { (even, odd) } else { (odd, even) };
        let mut belief = Belief::new(size, &mut new[..]);
        belief.assign(Belief::new(size, old));
        if belief.numbers() != last.posterior.numbers() {
            if slabs.has_balls() || changed {
                slabs.face(history.at(1).posterior);
                before.face(history.at(1).posterior);
            }
            let sets = if changed { (&*before, Some(&*slabs)) } else { (&*slabs, None) };
            step.settle(&mut belief, sets, work);
        }
        belief.predict(step.motion, work);

        let mut status = Status::Ok;
        if slabs.has_balls() || !slabs.equalities.is_empty() {
            let step = Step::to_draft(history);
            let (belief, before) =
                (&mut belief.sized_mut(history.size()), changed.then_some(&mut *before));
            status = lead_in(belief, (step, steps), (slabs, before), clip, work);
        }
        let mut reported = Belief::new(size, &mut self.reported[..]);
        reported.assign(belief.view());
        let found = if slabs.has_balls() {
            None
        } else {
            clip.correct(&mut belief, (stage, steps), work)?;
            let before = changed.then_some(&*before);
            let found = clip.apply(
                &mut belief,
                stage,
                (&mut slabs.list, |_| false),
                #[inline(always)]
                |slab| step.pushed(slab, before, work),
            );
            Some(found)
        };
        let found = match found {
            Some(found) if !found.may_be_tangled(slabs) => found,
            first => {
                let (before, tangle) = (changed.then_some(before), &mut self.tangle);
                let beliefs = [&mut reported, &mut belief].map(|b| b.sized_mut(history.size()));
                Careful { history, slabs, before, clip, tangle, work }.update(beliefs, first)?
            }
        };

        reported.assign(belief.view());
        let cut = found.pending && slabs.cut(&mut reported, SETTLED);
        let moved =
            self.projector.project(set.region(), reported.mean_mut(), None).map_err(|_| {
                match reported.mean().iter().all(|x| x.is_finite()) {
                    true => Error::stalled(steps),
                    false => Error::Overflow { step: steps },
                }
            })?;
        if found.conflict {
            status = Status::Fallback;
        } else if status == Status::Ok && (found.resting || cut || moved) {
            status = Status::Constrained;
        }
        publish(reported.view(), status, history, out, work)
    }
}

/// What equalities and balls do to the prediction. The prior is conditioned on the equalities,
/// and later predictions are moved onto them.
#[inline(never)]
fn lead_in(
    predicted: &mut ViewMut<'_>,
    (step, steps): (Step<'_, Dynamic>, u64),
    (slabs, mut before): (&mut Slabs, Option<&mut Slabs>),
    clip: &mut Clip,
    work: &mut [f64],
) -> Status {
    let matters = if steps == 0 { slabs.condition(predicted) } else { Some(false) };
    let moved = clip.onto_plane(predicted, &slabs.equalities);
    if slabs.has_balls() {
        slabs.face(predicted.view());
        before.iter_mut().for_each(|before| before.face(predicted.view()));
        for slab in &mut slabs.list {
            slab.share = 1.0 - step.pushed(slab, before.as_deref(), work);
        }
        clip.narrow(predicted, slabs.narrowing());
    }
    match matters {
        None => Status::Fallback,
        Some(matters) if matters || moved => Status::Constrained,
        Some(_) => Status::Ok,
    }
}

impl<S: Size + Send + 'static> Algorithm for Saturating<S> {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        vectorized!(history.size(), _ => self.advance(history, out))?;
        let Some(step) = &mut self.likelihood else { return Ok(()) };
        step.predict(history.at(1).posterior, history);
        step.update(history)
    }

    fn evidence(&self) -> Option<&Evidence> {
        self.likelihood.as_ref().map(KalmanStep::evidence)
    }

    fn ahead(&self, _: &History) -> Option<Box<dyn Algorithm>> {
        Some(Box::new(self.clone()))
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        truncated::out_of_reach(model, history, newest)
    }

    fn save(&self, history: &History) -> Memory {
        let numbers = self.carried[(history.steps() % 2) as usize].clone();
        Memory { numbers, ..Memory::of_hints(self.projector.hints().into(), Vec::new()) }
    }

    fn restore(
        &mut self,
        history: &History,
        Memory { hints: [hints, _], numbers }: Memory,
    ) -> bool {
        let fits = numbers.len() == self.reported.len() && numbers.iter().all(|x| x.is_finite());
        self.carried[(history.steps() % 2) as usize] = numbers;
        self.projector.set_hints(hints);
        fits
    }
}
