//! The moving horizon estimator: `cmhe` without its set.

use super::{Algorithm, Setting, Span, Spec, cmhe};
use crate::tuning::Tuning;
use crate::{Error, Model};

pub(super) const SPEC: Spec = Spec { span: Span::Horizon, uses: &[Setting::Solver], build };

fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    if tuning.is_native() {
        Ok(cmhe::native(model, tuning, None))
    } else {
        on_backend(model, tuning)
    }
}

pub(super) fn on_backend(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    Ok(Box::new(cmhe::Solved::new(model, tuning, None)?))
}
