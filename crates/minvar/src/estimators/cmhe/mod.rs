//! The constrained moving horizon estimator. Without its closed form, each route is `mhe`.

pub(crate) mod native;
mod sliding;
mod solved;

use super::{Algorithm, Setting, Span, Spec};
use crate::tuning::Tuning;
use crate::window::closed_form::ClosedForm;
use crate::{Error, Model};
pub(super) use native::build as native;
pub(super) use solved::Solved;

pub(super) const SPEC: Spec = Spec {
    span: Span::Horizon,
    uses: &[
        Setting::Metric,
        Setting::Solver,
        Setting::Strict,
        Setting::Equations,
        Setting::Iterations,
    ],
    build,
};

fn build(model: &Model, tuning: &Tuning) -> Result<Box<dyn Algorithm>, Error> {
    let closed_form = Some(ClosedForm::new(model.system().states(), tuning.metric));
    Ok(match tuning.is_native() {
        true => native(model, tuning, closed_form),
        false => Box::new(Solved::new(model, tuning, closed_form)?),
    })
}
