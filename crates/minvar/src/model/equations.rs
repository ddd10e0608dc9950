//! What a model has beyond its matrices: functions, their parameters, and angles.

use super::{Model, checked_names, invalid};
use crate::{ConstraintSet, Error, Function, Integration, Method, System};
use minvar_equations::Table;
use minvar_model::internal::{Angles, Turn};
use nalgebra::DMatrix;
use std::sync::Arc;

/// Below this an integration's error is rounding, and above it its estimate of that is unsound.
const TOLERANCES: std::ops::RangeInclusive<f64> = 1e-13..=1e-2;
const MAX_STEPS: u32 = 100_000;

/// A constant of a model's [functions](Function).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name.
    pub name: String,
    /// Its value, which is also the first guess of a fit.
    pub value: f64,
    /// The least value that a fit may give it.
    pub lower: f64,
    /// The largest.
    pub upper: f64,
    /// Whether [`fit`](crate::fit) estimates it.
    pub fit: bool,
}

impl Parameter {
    /// One that is known.
    pub fn new(name: impl Into<String>, value: f64) -> Self {
        Self {
            name: name.into(),
            value,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            fit: false,
        }
    }

    /// Has [`fit`](crate::fit) estimate it within these bounds, which may be infinite.
    #[must_use]
    pub fn fitted(self, lower: f64, upper: f64) -> Self {
        Self { lower, upper, fit: true, ..self }
    }

    /// What is wrong with it, to follow its name.
    pub(crate) fn fault(&self) -> Option<String> {
        let Self { value, lower, upper, .. } = *self;
        if !value.is_finite() {
            Some(format!("is {value}, where a finite number is needed"))
        } else if !(lower <= value && value <= upper) {
            Some(format!("is {value}, which is not between its bounds {lower} and {upper}"))
        } else {
            (self.fit && lower == upper).then(|| "has equal bounds, so it cannot be fitted".into())
        }
    }
}

/// The text that functions were compiled from. A half that has none is empty.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Written {
    pub transition: Vec<String>,
    pub observation: Vec<String>,
    pub definitions: Vec<(String, String)>,
    pub tables: Vec<(String, Table)>,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Equations {
    pub transition: Option<Function>,
    pub observation: Option<Function>,
    pub written: Arc<Written>,
    pub parameters: Vec<Parameter>,
    pub integration: Integration,
    /// A lower limit on the steps of a row, while a fit tries parameters.
    pub most_steps: Option<u32>,
    pub state_angles: Angles,
    pub output_angles: Angles,
}

impl Equations {
    pub fn is_written(&self) -> bool {
        !(self.written.transition.is_empty() && self.written.observation.is_empty())
    }

    pub fn has_angles(&self) -> bool {
        !(self.state_angles.0.is_empty() && self.output_angles.0.is_empty())
    }

    pub fn values(&self) -> Vec<f64> {
        self.parameters.iter().map(|parameter| parameter.value).collect()
    }

    /// Refuses matrices in the place of a function, which nothing would read.
    pub(super) fn check_system(&self, system: &System) -> Result<(), Error> {
        let halves = [
            (
                &self.transition,
                "transition",
                [
                    ("A", system.transition().as_slice()),
                    ("B", system.input().as_slice()),
                    ("state_offset", system.state_offset().as_slice()),
                ],
            ),
            (
                &self.observation,
                "observation",
                [
                    ("C", system.observation().as_slice()),
                    ("D", system.feedthrough().as_slice()),
                    ("output_offset", system.output_offset().as_slice()),
                ],
            ),
        ];
        for (_, half, parts) in halves.iter().filter(|half| half.0.is_some()) {
            if let Some((name, _)) =
                parts.iter().find(|part| part.1.iter().any(|entry| *entry != 0.0))
            {
                return Err(invalid(
                    name,
                    format!("cannot be set, as the model's {half} is given by equations"),
                ));
            }
        }
        Ok(())
    }
}

impl Model {
    /// Puts a function in place of A, B and the state offset. It gives each state's next value, or
    /// its rate if the [dynamics](Self::with_dynamics) are continuous.
    ///
    /// ```
    /// use minvar::nalgebra::{self, dmatrix, dvector};
    /// use minvar::num_dual::DualNum;
    /// use minvar::{ConstraintSet, Dynamics, Function, Gaussian, Model, Options, Parameter, System};
    ///
    /// // A tank that drains through a hole, and has an inflow. Q, R, and one input:
    /// let noise = System::from_noise(dmatrix![1e-4], dmatrix![0.01], 1)?;
    /// let model = Model::new(noise, Gaussian::new(dvector![0.5], dmatrix![1.0])?)?
    ///     .with_parameters([Parameter::new("drain", 0.3)])?
    ///     .with_transition(Function::new(|at, rate| rate[0] = -at.x[0].sqrt() * at.p[0] + at.u[0]))?
    ///     .with_observation(Function::new(|at, y| y[0] = at.x[0]))?
    ///     .with_dynamics(Dynamics::Sampled(0.5))?
    ///     .with_constraints(ConstraintSet::non_negative(1))?;
    /// let mut estimator = Options::default().build(&model)?;
    /// for reading in [0.21, 0.08, -0.06, 0.02] {
    ///     assert!(estimator.step(&[reading], &[0.0])?.mean()[0] >= 0.0);
    /// }
    /// # Ok::<(), minvar::Error>(())
    /// ```
    pub fn with_transition(mut self, transition: Function) -> Result<Self, Error> {
        let (d, m) = (self.system.states(), self.system.inputs());
        self.system = (self.system.with_transition(DMatrix::zeros(d, d))?)
            .with_input(DMatrix::zeros(d, m))?
            .with_state_offset(vec![0.0; d].into())?;
        Arc::make_mut(&mut self.equations.written).transition.clear();
        self.equations.transition = Some(transition);
        Ok(self)
    }

    /// Puts a function in place of C, D and the output offset.
    pub fn with_observation(mut self, observation: Function) -> Result<Self, Error> {
        let (d, q, m) = (self.system.states(), self.system.outputs(), self.system.inputs());
        self.system = (self.system.with_observation(DMatrix::zeros(q, d))?)
            .with_feedthrough(DMatrix::zeros(q, m))?
            .with_output_offset(vec![0.0; q].into())?;
        Arc::make_mut(&mut self.equations.written).observation.clear();
        self.equations.observation = Some(observation);
        Ok(self)
    }

    /// Sets the parameters, whose values the functions get in this order. A model from a file must
    /// keep the names and the order that it has.
    pub fn with_parameters(
        mut self,
        parameters: impl IntoIterator<Item = Parameter>,
    ) -> Result<Self, Error> {
        let parameters = Vec::from_iter(parameters);
        let names = |list: &[Parameter]| {
            Vec::from_iter(list.iter().map(|parameter| parameter.name.clone()))
        };
        let given = checked_names("parameters", names(&parameters), parameters.len(), "parameter")?;
        self.check_renaming("parameters", &names(&self.equations.parameters), &given)?;
        if let Some((name, fault)) =
            parameters.iter().find_map(|each| Some((&each.name, each.fault()?)))
        {
            return Err(invalid("parameters", format!("has {name}, which {fault}")));
        }
        self.equations.parameters = parameters;
        Ok(self)
    }

    /// Says how a continuous transition that is a function is integrated.
    pub fn with_integration(mut self, integration: Integration) -> Result<Self, Error> {
        match integration {
            Integration::Tolerance(tolerance) if !TOLERANCES.contains(&tolerance) => {
                let (least, most) = TOLERANCES.into_inner();
                Err(invalid(
                    "integration.tolerance",
                    format!("is {tolerance:e}, but must be from {least:e} to {most:e}"),
                ))
            }
            Integration::Steps(steps) if !(1..=MAX_STEPS).contains(&steps) => Err(invalid(
                "integration.steps",
                format!("is {steps}, but must be from 1 to {MAX_STEPS}"),
            )),
            _ => {
                self.equations.integration = integration;
                Ok(self)
            }
        }
    }

    /// Makes the state and the output of this name angles, for which `low` and `high` are the same
    /// direction. Differences go the short way, and estimates are within the range.
    pub fn with_wrap(mut self, name: &str, low: f64, high: f64) -> Result<Self, Error> {
        if !(low < high && (high - low).is_finite()) {
            return Err(invalid(
                "wrap",
                format!("gives {name} the range [{low}, {high}], which must be finite and rise"),
            ));
        }
        let (Equations { state_angles, output_angles, .. }, mut found) =
            (&mut self.equations, false);
        for (names, Angles(angles)) in
            [(&self.states, state_angles), (&self.outputs, output_angles)]
        {
            if let Some(entry) = names.iter().position(|known| known == name) {
                angles.retain(|angle| angle.0 != entry);
                angles.insert(
                    angles.partition_point(|angle| angle.0 < entry),
                    (entry, Turn { low, high }),
                );
                found = true;
            }
        }
        if !found {
            return Err(invalid(
                "wrap",
                format!("names {name:?}, which is neither a state nor an output"),
            ));
        }
        self.check_angles_are_free(&self.constraints)?;
        Ok(self)
    }

    /// Whether the transition or the observation is a function. [`system`](Self::system) then has
    /// zeros in its place.
    pub fn has_equations(&self) -> bool {
        self.equations.transition.is_some() || self.equations.observation.is_some()
    }

    /// The parameters. One that a model file tracks is a state instead.
    pub fn parameters(&self) -> &[Parameter] {
        &self.equations.parameters
    }

    /// The estimator that runs where the options name none.
    #[doc(hidden)]
    pub fn method(&self) -> Method {
        self.defaults.method.unwrap_or(if self.has_equations() {
            Method::Saturating
        } else {
            Method::default()
        })
    }

    /// Whether the transition, and the observation, is a function.
    #[doc(hidden)]
    pub fn functions(&self) -> [bool; 2] {
        [self.equations.transition.is_some(), self.equations.observation.is_some()]
    }

    /// Whether an output that does not wrap is a state that does, or a bearing.
    #[doc(hidden)]
    pub fn may_be_an_angle(&self, output: usize) -> bool {
        let Equations { observation, state_angles, output_angles, .. } = &self.equations;
        let mut states = state_angles.0.iter().map(|angle| angle.0);
        output_angles.of(output).is_none()
            && match observation {
                Some(function) => function.tape().is_some_and(|tape| tape.is_angle(output, states)),
                None => states.any(|state| self.system.observation()[(output, state)] != 0.0),
            }
    }

    /// Whether its stages depend on the estimate.
    pub(crate) fn needs_linearizing(&self) -> bool {
        self.has_equations() || self.equations.has_angles()
    }

    /// Whether the transition, and the observation, has a tangent that depends on where it is taken.
    #[doc(hidden)]
    pub fn curved_halves(&self) -> [bool; 2] {
        [&self.equations.transition, &self.equations.observation]
            .map(|half| half.as_ref().is_some_and(|function| !function.is_affine()))
    }

    pub(crate) fn is_curved(&self) -> bool {
        self.curved_halves().contains(&true)
    }

    pub(super) fn check_renaming(
        &self,
        key: &'static str,
        old: &[String],
        new: &[String],
    ) -> Result<(), Error> {
        match self.equations.is_written() && old != new {
            true => Err(invalid(
                key,
                format!("must keep the names {old:?}, which the model's equations use"),
            )),
            false => Ok(()),
        }
    }

    /// An angle's estimate counts whole turns, which no limit could know of.
    pub(crate) fn check_angles_are_free(&self, set: &ConstraintSet) -> Result<(), Error> {
        let is_limited = |i: usize| {
            set.halfspaces()
                .iter()
                .flat_map(|row| &row.terms)
                .any(|term| term.0 == i && term.1 != 0.0)
                || set.balls().iter().any(|ball| ball.matrix.column(i).amax() > 0.0)
        };
        match self.equations.state_angles.0.iter().find(|angle| is_limited(angle.0)) {
            Some(&(i, _)) => Err(invalid(
                "wrap",
                format!(
                    "has {}, so no constraint may limit it; give it the bounds -inf and inf",
                    self.states[i]
                ),
            )),
            None => Ok(()),
        }
    }
}
