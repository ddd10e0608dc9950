//! The window's Kalman filter in constant time, and then the closed form.

use super::sliding::Sliding;
use crate::arithmetic::{self, Owned, with_size};
use crate::estimators::{Algorithm, publish};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::Memory;
use crate::window::closed_form::ClosedForm;
use crate::window::{kalman, replay};
use crate::{Conflict, Error, Estimate, Model, Status};
use minvar_kernel::{Belief, Dynamic, STACK, Size, vectorized};
use nalgebra::DMatrix;

/// A summary cannot tell a χ² this small from rounding.
pub(crate) const FAINT_NIS: f64 = 1e-6;

pub(in crate::estimators) fn build(
    model: &Model,
    tuning: &Tuning,
    closed_form: Option<ClosedForm>,
) -> Box<dyn Algorithm> {
    let d = Dynamic::new(model.system().states());
    let sliding = Sliding::new(d.get(), model.system().outputs(), tuning.horizon + 1);
    let [summarized, filtered] = [(); 2].map(|()| arithmetic::blank(d));
    let (spare, work) = (vec![0.0; d.get()], arithmetic::work(d));
    with_size!(d, size => {
        Box::new(Native { size, sliding, closed_form, summarized, filtered, spare, work })
    })
}

struct Native<S> {
    size: S,
    sliding: Option<Sliding>,
    closed_form: Option<ClosedForm>,
    summarized: Owned,
    filtered: Owned,
    spare: Vec<f64>,
    work: Vec<f64>,
}

impl<S: Size> Native<S> {
    #[inline(always)]
    fn step(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        let size = self.size;
        let (ages, mut stack, work) = (history.ages(0), [0.0; STACK], &mut self.work);
        let (mut belief, set) = (
            Belief::new(size, size.scratch(&mut stack, self.summarized.numbers_mut())),
            &history.stage(size, 0).header.set,
        );
        belief.assign(history.stage(size, ages.end).posterior);
        let summarized = match &mut self.sliding {
            Some(sliding) => sliding.apply(&mut belief, history, work),
            None => None,
        };
        // The copy lets the belief stay in registers.
        let mut is_inside = |mean: &[f64]| {
            self.spare[..mean.len()].copy_from_slice(mean);
            set.violation(&self.spare) == 0.0
        };
        let nis_sum = match summarized {
            Some(nis_sum) if nis_sum > FAINT_NIS || nis_sum == 0.0 => nis_sum,
            Some(nis_sum) if is_inside(belief.mean()) => nis_sum,
            _ => {
                let nis_sum = kalman::window(&mut self.filtered, history, ages, work)?;
                belief.assign(self.filtered.sized(size));
                nis_sum
            }
        };
        let status = match &mut self.closed_form {
            Some(closed_form) => {
                closed_form.constrain(&mut belief, set, history.steps(), nis_sum)?
            }
            None => Status::Ok,
        };
        publish(belief.view(), status, history, out, work)
    }
}

impl<S: Size + Send> Algorithm for Native<S> {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        vectorized!(history.size(), _ => self.step(history, out))
    }

    fn weights(
        &self,
        history: &History,
        last: &Estimate,
    ) -> Option<Result<Vec<DMatrix<f64>>, Error>> {
        Some(replay::weights(history, last))
    }

    fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        self.closed_form.as_ref()?.conflict(model, history, newest)
    }

    fn save(&self, _: &History) -> Memory {
        Memory::of_hints(self.closed_form.iter().flat_map(ClosedForm::save).collect(), Vec::new())
    }

    fn restore(&mut self, _: &History, Memory { hints: [hints, _], .. }: Memory) -> bool {
        if let Some(closed_form) = &mut self.closed_form {
            closed_form.restore(hints);
        }
        true
    }
}
