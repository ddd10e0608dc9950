//! The predictive density: what an estimator expects to read, before it has read it. The innovations
//! and the gate come from it. So does the likelihood, unless the estimator has its own
//! [`Algorithm::evidence`].
//!
//! An estimator gives its own by [`Algorithm::predict`]. One that has none gets that of a Kalman filter
//! beside it, which ignores the constraints. Its own estimate would not do: once a constraint has moved
//! that, it no longer fits the readings, and good ones would look like outliers.

use super::interface::Algorithm;
use crate::arithmetic::{self, Owned, View, with_size};
use crate::stage::History;
use crate::window::kalman::{Evidence, KalmanStep};
use crate::{Innovation, Model};
use minvar_kernel::{Belief, Dynamic};

#[derive(Debug)]
pub(crate) struct PredictiveDensity {
    /// The Kalman filter beside the estimator: its belief after the last row, and its step from there.
    belief: Owned,
    step: KalmanStep,
    /// Whether that filter was in use for the last row, and whether it is for the draft.
    was_beside: bool,
    is_beside: bool,
}

impl PredictiveDensity {
    pub fn new(model: &Model) -> Self {
        let size = Dynamic::new(model.system().states());
        let (belief, step) = (
            arithmetic::from_gaussian(size, model.prior()),
            KalmanStep::new(size, model.system().outputs()),
        );
        Self { belief, step, was_beside: false, is_beside: false }
    }

    /// Gives the belief about the draft's state before its readings, and writes their innovations.
    #[inline(never)]
    pub fn predict<'a>(
        &'a mut self,
        algorithm: &'a mut dyn Algorithm,
        history: &History,
        innovations: &mut [Innovation],
    ) -> View<'a> {
        let own = algorithm.predict(history).filter(|_| !self.was_beside);
        self.is_beside = own.is_none();
        let predicted = own.unwrap_or_else(|| self.step.predict(self.belief.view(), history));
        with_size!(history.size(), size => history.stage(size, 0).write_innovations(Belief::new(size, predicted.numbers()), innovations));
        predicted
    }

    /// Goes on from this prediction of the draft's state, and so parts from the estimator's own.
    pub fn restart_from(&mut self, predicted: View<'_>) {
        self.step.set_prediction(predicted);
        self.is_beside = true;
    }

    /// Takes in the draft of a step that has succeeded.
    pub fn commit(&mut self, history: &History) {
        self.was_beside = self.is_beside;
        if self.is_beside {
            // A reading that this filter cannot take is the estimator's to refuse.
            _ = self.step.update(history);
            self.belief.assign(self.step.belief());
        }
    }

    /// That of the last row: the estimator's own, or else the Kalman filter's.
    pub fn evidence<'a>(&'a self, algorithm: &'a dyn Algorithm) -> &'a Evidence {
        algorithm.evidence().unwrap_or(self.step.evidence())
    }
}

#[cfg(feature = "serde")]
impl PredictiveDensity {
    /// The belief that the next prediction starts from.
    pub fn save(&self, history: &History) -> Vec<f64> {
        if self.was_beside {
            self.belief.numbers().into()
        } else {
            history.at(1).posterior.numbers().into()
        }
    }

    /// A run without innovations saved none. The filter then starts from the last estimate.
    pub fn restore(
        &mut self,
        saved: Option<&[f64]>,
        history: &History,
    ) -> Result<(), crate::Error> {
        let last = history.at(1).posterior;
        crate::checkpoint::fill(self.belief.numbers_mut(), saved.unwrap_or(last.numbers()))?;
        self.was_beside = self.belief.numbers() != last.numbers();
        Ok(())
    }
}
