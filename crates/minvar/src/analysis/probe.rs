//! A model's values and tangents at one point, whichever of its halves are functions. They are
//! evaluated only inside its set.

use crate::linearize::{Departure, Linearizer, Point};
use crate::stage::Moment;
use crate::{Dynamics, Error, Extrapolation, Model, System};
use nalgebra::{DMatrix, DVector};

#[derive(Debug, Clone)]
pub(super) struct Probe {
    pub model: Model,
    linearizer: Linearizer,
    /// The last step of a transition that is a matrix, with its length.
    discrete: Option<(f64, System)>,
}

impl Probe {
    pub fn new(model: &Model) -> Self {
        Self { model: model.clone(), linearizer: Linearizer::new(model, true), discrete: None }
    }

    /// Has it control the error of its tangents too, for states of about these variances.
    pub fn scaled(mut self, variances: &DVector<f64>) -> Self {
        self.linearizer.variances.copy_from_slice(variances.as_slice());
        self
    }

    /// The state at this moment, and a system with the A and Q of the step that leads there.
    pub fn step(
        &mut self,
        from: Point<'_>,
        moment: Moment,
    ) -> Result<(DVector<f64>, System), Error> {
        let (system, set) = (self.model.system(), self.model.constraints());
        if self.linearizer.has_transition() {
            self.linearizer.advance(&Departure { from, moment, system, set })?;
            self.linearizer.note_transition_tables();
            let (end, dynamics) = self.linearizer.arrival();
            return Ok((DVector::from_column_slice(end), dynamics.to_system()));
        }
        let system = match self.discrete.take().filter(|last| last.0 == moment.length) {
            Some(last) => last.1,
            None if self.model.dynamics() == Dynamics::Discrete => system.clone(),
            None => system.discretize(moment.length)?,
        };
        self.discrete = Some((moment.length, system.clone()));
        let [x, u] = [from.x, from.u].map(DVector::from_column_slice);
        Ok((system.transition() * x + system.input() * u + system.state_offset(), system))
    }

    /// The outputs at this time, and their Jacobian.
    pub fn outputs(
        &mut self,
        place: Point<'_>,
        time: f64,
    ) -> Result<(DVector<f64>, DMatrix<f64>), Error> {
        let system = self.model.system();
        let [y, slopes] =
            self.linearizer.outputs_at(place, time, &[], system, self.model.constraints())?;
        let known =
            system.feedthrough() * DVector::from_column_slice(place.u) + system.output_offset();
        let found = (
            DVector::from_column_slice(y) + known,
            DMatrix::from_row_slice(y.len(), system.states(), slopes),
        );
        self.linearizer.note_observation_tables(&[]);
        Ok(found)
    }

    pub fn extrapolations(&self) -> Vec<Extrapolation> {
        self.linearizer.extrapolations()
    }
}
