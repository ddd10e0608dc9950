//! The full information estimator: `mhe` over the whole log. Natively that is the Kalman filter,
//! and the log is kept only for the weights.

use super::{Algorithm, Setting, Span, Spec, kf, mhe};
use crate::arithmetic::View;
use crate::stage::History;
use crate::tuning::{self, Tuning};
use crate::window::kalman::Evidence;
use crate::window::replay;
use crate::{Error, Estimate, Model};
use nalgebra::DMatrix;

pub(super) const SPEC: Spec = Spec { span: Span::All, uses: &[Setting::Solver], build };

fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let solved = !tuning.is_native();
    let inner = if solved { mhe::on_backend(model, tuning) } else { kf::build(model, tuning) }?;
    Ok(Box::new(FullInformation { inner, solved }))
}

struct FullInformation {
    inner: Box<dyn Algorithm>,
    solved: bool,
}

impl Algorithm for FullInformation {
    fn predict(&mut self, history: &History) -> Option<View<'_>> {
        self.inner.predict(history)
    }

    fn evidence(&self) -> Option<&Evidence> {
        self.inner.evidence()
    }

    fn update(&mut self, history: &mut History, out: &mut Estimate) -> Result<(), Error> {
        self.admit_steps(history.steps() + 1)?;
        self.inner.update(history, out)
    }

    fn admit_steps(&self, steps: u64) -> Result<(), Error> {
        if self.solved { tuning::admit_growth("fie", steps) } else { Ok(()) }
    }

    fn weights(
        &self,
        history: &History,
        last: &Estimate,
    ) -> Option<Result<Vec<DMatrix<f64>>, Error>> {
        self.inner.weights(history, last).or_else(|| Some(replay::weights(history, last)))
    }
}
