//! The Kalman filter. On linearised stages it is the extended Kalman filter (EKF).

use super::{Algorithm, Setting, Span, Spec, publish};
use crate::arithmetic::{self, View, with_size};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::window::kalman::{self, Evidence, KalmanStep};
use crate::{Error, Estimate, Model, Status};
use minvar_kernel::{Belief, Dynamic, STACK, Size, belief_len, vectorized};

pub(super) const SPEC: Spec = Spec { span: Span::Newest, uses: &[Setting::Equations], build };

pub(super) fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let d = Dynamic::new(model.system().states());
    let work = arithmetic::work(d);
    if tuning.needs_density() {
        return Ok(Box::new(Predicting {
            step: KalmanStep::new(d, model.system().outputs()),
            work,
        }));
    }
    let numbers = vec![0.0; belief_len(d.get())];
    Ok(with_size!(d, size => Box::new(Kalman { size, numbers, work })))
}

/// A step in two halves, which shows its prediction in between.
struct Predicting {
    step: KalmanStep,
    work: Vec<f64>,
}

impl Algorithm for Predicting {
    fn predict(&mut self, history: &History) -> Option<View<'_>> {
        Some(self.step.predict(history.at(1).posterior, history))
    }

    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        self.step.update(history)?;
        let numbers = self.step.belief();
        with_size!(history.size(), size => publish(Belief::new(size, numbers.numbers()), Status::Ok, history, out, &mut self.work))
    }

    fn evidence(&self) -> Option<&Evidence> {
        Some(self.step.evidence())
    }
}

/// A step in one piece, whose belief can stay in registers.
struct Kalman<S> {
    size: S,
    numbers: Vec<f64>,
    work: Vec<f64>,
}

impl<S: Size + Send> Algorithm for Kalman<S> {
    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        // Even an unrolled size gains from this, through the three-operand instructions.
        vectorized!(history.size(), _ => {
            let (size, mut stack) = (self.size, [0.0; STACK]);
            let mut belief = Belief::new(size, size.scratch(&mut stack, &mut self.numbers));
            kalman::filter(&mut belief, history, 0..1, &mut self.work, |_, _, _| {})?;
            publish(belief.view(), Status::Ok, history, out, &mut self.work)
        })
    }
}
