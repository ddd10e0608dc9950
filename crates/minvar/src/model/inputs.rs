//! Which inputs a row may leave out. A missing input is NaN.

use super::Model;
use crate::{Error, ModelError, System};
use minvar_model::internal::check_length;

impl Model {
    /// For each input, whether every row needs it, as the transition uses it whatever happens. What
    /// a closure uses cannot be known, so it needs all.
    #[doc(hidden)]
    pub fn required_inputs(&self) -> Vec<bool> {
        let (system, equations) = (&self.system, &self.equations);
        let (d, m) = (system.states(), system.inputs());
        let halves = [&equations.transition, &equations.observation];
        if halves.into_iter().flatten().any(|function| function.tape().is_none()) {
            return vec![true; m];
        }
        match equations.transition.as_ref().and_then(|function| function.tape()) {
            Some(tape) => tape.needs(0..d, None)[d..d + m].into(),
            None => system.input().column_iter().map(|column| column.amax() > 0.0).collect(),
        }
    }

    /// Refuses inputs of the wrong number, an infinite one, and a missing one that is `required` or
    /// that this system's D passes to one of the readings `y`. Equations refuse theirs when they are
    /// evaluated.
    #[inline(never)]
    pub(crate) fn check_missing_inputs(
        &self,
        system: &System,
        required: &[bool],
        y: &[f64],
        u: &[f64],
    ) -> Result<(), Error> {
        check_length("u", u.len(), required.len(), "input")?;
        for (j, &value) in u.iter().enumerate().filter(|(_, value)| !value.is_finite()) {
            if required[j] || value.is_infinite() {
                let place = format!("entry {}", j + 1);
                return Err(ModelError::NotFinite { name: "u", place, value }.into());
            }
            let shares = system.feedthrough().column(j);
            if let Some(i) =
                y.iter().zip(&shares).position(|(y, share)| !y.is_nan() && *share != 0.0)
            {
                let equation = format!("the output {}", self.outputs[i]);
                return Err(Error::MissingInput { input: self.inputs[j].clone(), equation });
            }
        }
        Ok(())
    }
}
