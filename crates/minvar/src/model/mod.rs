//! Everything that is known before the data: system, prior, constraints, names and timing.

mod equations;
mod inputs;
mod logs;
#[cfg(feature = "toml")]
mod tracked;

use crate::{Defaults, Error};
pub(crate) use equations::Equations;
pub use equations::Parameter;
use minvar_model::internal::check_length;
use minvar_model::{ConstraintSet, Gaussian, ModelError, System};
use nalgebra::DVector;
#[cfg(feature = "toml")]
pub(crate) use {equations::Written, tracked::Tracked};

/// How a model's system relates to time.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Dynamics {
    /// The system takes one row to the next.
    Discrete,
    /// The system holds rates (see [`System::discretize`]), and rows are this far apart.
    Sampled(f64),
    /// The system holds rates, and each row brings its own time.
    Continuous,
}

/// A system with its prior, its constraints and the names of its signals.
///
/// The prior describes the first state before the first measurement. A nonlinear model has a function
/// for its [transition](Self::with_transition), its [observation](Self::with_observation), or both.
///
/// ```
/// use minvar::nalgebra::{self, dmatrix, dvector};
/// use minvar::{ConstraintSet, Gaussian, Model, System};
///
/// let tank = System::new(dmatrix![0.98], dmatrix![1.0], dmatrix![1e-4], dmatrix![0.01])?;
/// let model = Model::new(tank, Gaussian::new(dvector![0.5], dmatrix![1.0])?)?
///     .with_constraints(ConstraintSet::non_negative(1))?
///     .with_state_names(["level"])?;
/// assert_eq!((&*model.state_names()[0], &*model.output_names()[0]), ("level", "y1"));
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    pub(crate) system: System,
    prior: Gaussian,
    constraints: ConstraintSet,
    process_noise_bounds: ConstraintSet,
    measurement_noise_bounds: ConstraintSet,
    states: Vec<String>,
    outputs: Vec<String>,
    inputs: Vec<String>,
    time_column: Option<String>,
    dynamics: Dynamics,
    prior_time: Option<f64>,
    pub(crate) prior_date: Option<String>,
    time_unit: f64,
    defaults: Defaults,
    /// For each output, the column of its deviations.
    output_sd: Vec<Option<String>>,
    pub(crate) log_settings: Vec<(String, String)>,
    pub(crate) equations: Equations,
}

impl Model {
    /// A discrete model without constraints. Its signals are named `x1`, `y1`, `u1` and so on.
    pub fn new(system: System, prior: Gaussian) -> Result<Self, Error> {
        check_length("prior.mean", prior.mean().len(), system.states(), "state")?;
        let numbered = |letter, count| (1..=count).map(|i| format!("{letter}{i}")).collect();
        Ok(Self {
            constraints: ConstraintSet::unconstrained(system.states()),
            process_noise_bounds: ConstraintSet::unconstrained(system.states()),
            measurement_noise_bounds: ConstraintSet::unconstrained(system.outputs()),
            states: numbered('x', system.states()),
            outputs: numbered('y', system.outputs()),
            inputs: numbered('u', system.inputs()),
            time_column: None,
            dynamics: Dynamics::Discrete,
            prior_time: None,
            prior_date: None,
            time_unit: 1.0,
            defaults: Defaults::default(),
            output_sd: vec![None; system.outputs()],
            log_settings: Vec::new(),
            equations: Equations::default(),
            system,
            prior,
        })
    }

    /// Replaces the system by one of the same sizes.
    pub fn with_system(mut self, system: System) -> Result<Self, Error> {
        self.check_system(&system)?;
        self.system = system;
        Ok(self)
    }

    /// Sets the set that estimates must lie in.
    pub fn with_constraints(mut self, constraints: ConstraintSet) -> Result<Self, Error> {
        check_length("constraints", constraints.states(), self.system.states(), "state")?;
        self.check_angles_are_free(&constraints)?;
        self.constraints = constraints;
        Ok(self)
    }

    /// Bounds the process noise w of one step. Only `memhe` and smoothing use this.
    pub fn with_process_noise_bounds(
        mut self,
        lower: DVector<f64>,
        upper: DVector<f64>,
    ) -> Result<Self, Error> {
        let states = self.system.states();
        self.process_noise_bounds =
            noise_box("constraints.process_noise", states, "state", lower, upper)?;
        Ok(self)
    }

    /// Bounds the measurement noise v. Only `memhe` and smoothing use this.
    pub fn with_measurement_noise_bounds(
        mut self,
        lower: DVector<f64>,
        upper: DVector<f64>,
    ) -> Result<Self, Error> {
        let outputs = self.system.outputs();
        self.measurement_noise_bounds =
            noise_box("constraints.measurement_noise", outputs, "output", lower, upper)?;
        Ok(self)
    }

    /// Names the states.
    pub fn with_state_names(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        let names = checked_names("states", names, self.system.states(), "row of A")?;
        self.check_renaming("states", &self.states, &names)?;
        self.states = names;
        Ok(self)
    }

    /// Names the outputs, which are columns of a log.
    pub fn with_output_names(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        self.outputs = checked_names("outputs", names, self.system.outputs(), "row of C")?;
        Ok(self)
    }

    /// Names the inputs, which are columns of a log.
    pub fn with_input_names(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, Error> {
        let names = checked_names("inputs", names, self.system.inputs(), "column of B and D")?;
        self.check_renaming("inputs", &self.inputs, &names)?;
        self.inputs = names;
        Ok(self)
    }

    /// Names a log's time column.
    pub fn with_time_column(mut self, name: impl Into<String>) -> Result<Self, Error> {
        self.time_column = checked_names("time", [name], 1, "model")?.pop();
        Ok(self)
    }

    /// Says how the system relates to time.
    pub fn with_dynamics(mut self, dynamics: Dynamics) -> Result<Self, Error> {
        match dynamics {
            Dynamics::Sampled(0.0) => return Err(invalid("dt", "must be positive".into())),
            Dynamics::Sampled(dt) => _ = self.system.discretize(dt)?,
            Dynamics::Discrete => (self.prior_time, self.prior_date) = (None, None),
            Dynamics::Continuous => {}
        }
        self.dynamics = dynamics;
        Ok(self)
    }

    /// Places the prior at this time rather than at the first row. The model must be continuous,
    /// and the first row's input is taken to have held since then.
    pub fn with_prior_time(mut self, time: f64) -> Result<Self, Error> {
        if self.dynamics == Dynamics::Discrete {
            return Err(invalid("prior.time", "needs continuous dynamics".into()));
        }
        if !time.is_finite() {
            return Err(invalid("prior.time", format!("is {time}, not a finite number")));
        }
        (self.prior_time, self.prior_date) = (Some(time), None);
        Ok(self)
    }

    /// Sets how many seconds one unit of the model's time lasts, for logs with dates.
    pub fn with_time_unit(mut self, seconds: f64) -> Result<Self, Error> {
        if !(seconds > 0.0 && seconds.is_finite()) {
            return Err(invalid("time_unit", format!("is {seconds}, but must be positive")));
        }
        self.time_unit = seconds;
        Ok(self)
    }

    /// Sets the choices of estimator that apply where [`Options`](crate::Options) make none.
    pub fn with_defaults(mut self, defaults: Defaults) -> Result<Self, Error> {
        defaults.check()?;
        self.defaults = defaults;
        Ok(self)
    }

    /// The system, as it was given.
    pub fn system(&self) -> &System {
        &self.system
    }

    /// The prior.
    pub fn prior(&self) -> &Gaussian {
        &self.prior
    }

    /// The set that estimates must lie in.
    pub fn constraints(&self) -> &ConstraintSet {
        &self.constraints
    }

    /// The bounds on w.
    pub fn process_noise_bounds(&self) -> &ConstraintSet {
        &self.process_noise_bounds
    }

    /// The bounds on v.
    pub fn measurement_noise_bounds(&self) -> &ConstraintSet {
        &self.measurement_noise_bounds
    }

    /// The states' names.
    pub fn state_names(&self) -> &[String] {
        &self.states
    }

    /// The outputs' names.
    pub fn output_names(&self) -> &[String] {
        &self.outputs
    }

    /// The inputs' names.
    pub fn input_names(&self) -> &[String] {
        &self.inputs
    }

    /// The name of a log's time column.
    pub fn time_column(&self) -> Option<&str> {
        self.time_column.as_deref()
    }

    /// How the system relates to time.
    pub fn dynamics(&self) -> Dynamics {
        self.dynamics
    }

    /// The prior's time, if that is not the first row's.
    pub fn prior_time(&self) -> Option<f64> {
        self.prior_time
    }

    /// The prior's date as a model file gave it. Times then count from that date.
    pub fn prior_date(&self) -> Option<&str> {
        self.prior_date.as_deref()
    }

    /// The seconds in one unit of the model's time.
    pub fn time_unit(&self) -> f64 {
        self.time_unit
    }

    /// Its own choices of estimator.
    pub fn defaults(&self) -> Defaults {
        self.defaults
    }

    /// Whether each row must come with its time.
    pub fn needs_times(&self) -> bool {
        self.dynamics == Dynamics::Continuous || self.prior_time.is_some()
    }

    /// The system of one step, and its length. Uneven steps have none.
    pub(crate) fn fixed_step(&self) -> Result<(System, f64), Error> {
        match self.dynamics {
            Dynamics::Discrete => Ok((self.system.clone(), 1.0)),
            Dynamics::Sampled(dt) => Ok((self.system.discretize(dt)?, dt)),
            Dynamics::Continuous => {
                Err(Error::invalid("dt", "is needed: this continuous model has no fixed step"))
            }
        }
    }

    pub(crate) fn check_system(&self, system: &System) -> Result<(), Error> {
        let sizes = |system: &System| (system.states(), system.outputs(), system.inputs());
        let (found, expected) = (sizes(system), sizes(&self.system));
        if found == expected {
            return self.equations.check_system(system);
        }
        let reason =
            format!("has (states, outputs, inputs) = {found:?}, but the model has {expected:?}");
        Err(Error::invalid("the system", reason))
    }
}

fn invalid(name: &'static str, reason: String) -> Error {
    ModelError::Invalid { name, reason }.into()
}

fn noise_box(
    name: &'static str,
    size: usize,
    per: &'static str,
    lower: DVector<f64>,
    upper: DVector<f64>,
) -> Result<ConstraintSet, Error> {
    check_length(name, lower.len(), size, per)?;
    check_length(name, upper.len(), size, per)?;
    let bounds = ConstraintSet::unconstrained(size).with_bounds(lower, upper);
    bounds.map_err(|_| invalid(name, "has a NaN, or a lower bound above its upper bound".into()))
}

fn checked_names(
    key: &'static str,
    names: impl IntoIterator<Item = impl Into<String>>,
    count: usize,
    per: &'static str,
) -> Result<Vec<String>, Error> {
    let names: Vec<String> = names.into_iter().map(Into::into).collect();
    check_length(key, names.len(), count, per)?;
    let mut seen = std::collections::HashSet::new();
    for name in &names {
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(invalid(
                key,
                format!("has the name {name:?}, which is blank or unprintable"),
            ));
        }
        if !seen.insert(name) {
            return Err(invalid(key, format!("has the name {name:?} twice")));
        }
    }
    Ok(names)
}
