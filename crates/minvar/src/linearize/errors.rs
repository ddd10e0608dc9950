//! A fault of an equation, in the user's names.

use super::{Linearizer, Point};
use crate::{ConstraintSet, Error, Integration};
use minvar_model::internal::{Evaluator, Fault};

/// A message lists at most this many states, and as many inputs.
const MOST_SHOWN: usize = 12;

#[derive(Debug, Clone, Copy)]
pub(super) enum Half {
    Transition,
    Observation,
}

/// With every digit, as the last may be the one that leaves a function's domain.
fn listed(names: &[String], values: &[f64]) -> impl Iterator<Item = String> {
    let known = names.iter().zip(values).filter(|pair| !pair.1.is_nan()).take(MOST_SHOWN);
    known
        .map(|(name, value)| format!("{name} = {value:?}"))
        .chain((names.len() > MOST_SHOWN).then(|| "…".into()))
}

impl Linearizer {
    /// `x` is where the evaluation or the integration started.
    #[cold]
    pub(super) fn explain(
        &self,
        fault: Fault,
        half: Half,
        Point { step, x, u }: Point<'_>,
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
        let (table, names, evaluator) = match half {
            Half::Transition => ("transition", states, &self.transition),
            Half::Observation => ("observation", self.model.output_names(), &self.observation),
        };
        if let Fault::NotFinite { row, .. } = fault
            && let Some((tape, registers)) = evaluator.as_ref().and_then(Evaluator::last_run)
            && let needs = tape.needs(row..row + 1, Some(registers))
            && let Some(j) = (0..u.len()).find(|&j| u[j].is_nan() && needs[states.len() + j])
        {
            let equation = format!("{table}.{}", names[row]);
            return Error::MissingInput { input: inputs[j].clone(), equation };
        }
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
            Fault::Stuck { t, chatters } => {
                let cure = match chatters {
                    true => {
                        "a rate that switches back and forth needs a smooth form, or integration.steps"
                    }
                    false => {
                        "the time between two rows needs more steps than the integrator allows for one; \
                         add empty rows in the gap, or loosen integration.tolerance"
                    }
                };
                let reason =
                    format!("cannot be integrated past t = {t}, from {}; {cure}", place(x));
                (table.into(), reason + hint(x))
            }
        };
        Error::Equation { step, equation, reason }
    }
}
