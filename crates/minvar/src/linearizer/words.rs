//! A fault of an equation, in the user's names.

use super::Linearizer;
use crate::{ConstraintSet, Error, Integration};
use minvar_model::internal::Fault;

/// A message lists at most this many states, and as many inputs.
const MOST_SHOWN: usize = 12;

#[derive(Debug, Clone, Copy)]
pub(super) enum Half {
    Transition,
    Observation,
}

fn listed(names: &[String], values: &[f64]) -> impl Iterator<Item = String> {
    let short = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
    let known = names.iter().zip(values).filter(|pair| !pair.1.is_nan()).take(MOST_SHOWN);
    known
        .map(move |(name, value)| format!("{name} = {:?}", short(*value)))
        .chain((names.len() > MOST_SHOWN).then(|| "…".into()))
}

impl Linearizer {
    /// `x` is where the evaluation or the integration started.
    #[cold]
    pub(super) fn explain(
        &self,
        fault: Fault,
        half: Half,
        (step, x, u): (u64, &[f64], &[f64]),
        set: &ConstraintSet,
    ) -> Error {
        let (states, inputs) = (self.model.state_names(), self.model.input_names());
        let place =
            |x: &[f64]| Vec::from_iter(listed(states, x).chain(listed(inputs, u))).join(", ");
        let hint = |x: &[f64]| match self.model.equations.integration {
            _ if !self.inside && !set.is_unconstrained() && !set.contains(x) => {
                "; that is outside the constraints, which this estimator ignores"
            }
            Integration::Steps(_) if matches!(half, Half::Transition) => {
                "; try more integration.steps, or none"
            }
            _ => "",
        };
        let (table, names) = match half {
            Half::Transition => ("transition", states),
            Half::Observation => ("observation", self.model.output_names()),
        };
        let (equation, reason) = match fault {
            Fault::NotFinite { row, by, value, x, t } => {
                let what = by.map_or(format!("is {value}"), |state| {
                    format!("has the derivative {value} by {}", states[state])
                });
                (
                    format!("{table}.{}", names[row]),
                    format!("{what} at {} (t = {t}){}", place(&x), hint(&x)),
                )
            }
            Fault::Diverged => (table.into(), format!("overflows from {}{}", place(x), hint(x))),
            Fault::Stuck { t } => {
                let cure =
                    "a rate that switches back and forth needs a smooth form, or integration.steps";
                (
                    table.into(),
                    format!(
                        "cannot be integrated past t = {t}, from {}; {cure}{}",
                        place(x),
                        hint(x)
                    ),
                )
            }
        };
        Error::Equation { step, equation, reason }
    }
}
