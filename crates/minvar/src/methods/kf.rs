//! The Kalman filter.

use super::{Algorithm, Setting, Span, Spec, publish};
use crate::arithmetic::{self, with_size};
use crate::history::History;
use crate::window::kalman;
use crate::{Error, Estimate, Model, Status};
use minvar_kernel::{Belief, Dynamic, STACK, Size, belief_len, vectorized};

pub(super) const SPEC: Spec =
    Spec { span: Span::Newest, uses: &[Setting::Equations], build: |model, _| Ok(build(model)) };

pub(super) fn build(model: &Model) -> Box<dyn Algorithm> {
    let d = Dynamic::new(model.system().states());
    let (numbers, work) = (vec![0.0; belief_len(d.get())], arithmetic::work(d));
    with_size!(d, size => Box::new(Kalman { size, numbers, work }))
}

struct Kalman<S> {
    size: S,
    numbers: Vec<f64>,
    work: Vec<f64>,
}

impl<S: Size + Send> Algorithm for Kalman<S> {
    fn estimate(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        // Even an unrolled size gains from this, through the three-operand instructions.
        vectorized!(history.size(), _ => {
            let (size, mut stack) = (self.size, [0.0; STACK]);
            let mut belief = Belief::new(size, size.scratch(&mut stack, &mut self.numbers));
            kalman::filter(&mut belief, history, 0..1, &mut self.work, |_, _, _| {})?;
            publish((belief.view(), Status::Ok), history, out, &mut self.work)
        })
    }
}
