//! Systems, sets and models.

use crate::Result;
use crate::convert::{Matrix, Vector, array, matrix, vector};
use minvar::nalgebra::DMatrix;
use minvar::{ConstraintSet, Defaults, Dynamics, Gaussian};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

#[pyclass(frozen, module = "minvar._core")]
pub struct System(pub minvar::System);

#[pymethods]
impl System {
    #[new]
    fn new(a: Matrix<'_>, c: Matrix<'_>, q: Matrix<'_>, r: Matrix<'_>) -> Result<Self> {
        Ok(Self(minvar::System::new(matrix(&a), matrix(&c), matrix(&q), matrix(&r))?))
    }

    /// A copy with these parts replaced.
    fn replace(&self, parts: Vec<Part>) -> Result<Self> {
        Ok(Self(parts.into_iter().try_fold(self.0.clone(), Part::put_in)?))
    }

    /// States, outputs and inputs.
    fn sizes(&self) -> (usize, usize, usize) {
        (self.0.states(), self.0.outputs(), self.0.inputs())
    }
}

/// A part of a system: its name and its value. An offset is given as a column.
#[derive(FromPyObject)]
pub struct Part(String, #[pyo3(from_py_with = owned)] DMatrix<f64>);

fn owned(value: &Bound<'_, PyAny>) -> PyResult<DMatrix<f64>> {
    Ok(matrix(&value.extract()?))
}

impl Part {
    pub fn put_in(system: minvar::System, Self(name, value): Self) -> Result<minvar::System> {
        Ok(match name.as_str() {
            "A" => system.with_transition(value),
            "B" => system.with_input(value),
            "C" => system.with_observation(value),
            "D" => system.with_feedthrough(value),
            "Q" => system.with_process_noise(value),
            "R" => system.with_measurement_noise(value),
            "state_offset" => system.with_state_offset(value.as_slice().to_vec().into()),
            "output_offset" => system.with_output_offset(value.as_slice().to_vec().into()),
            _ => {
                return Err(
                    crate::MinvarError::new_err(format!("a system has no part {name:?}")).into()
                );
            }
        }?)
    }
}

#[pyclass(frozen, module = "minvar._core")]
pub struct Set(pub ConstraintSet);

#[pymethods]
impl Set {
    #[new]
    fn new(
        bounds: (Vector<'_>, Vector<'_>),
        inequality: Option<(Matrix<'_>, Vector<'_>)>,
        equality: Option<(Matrix<'_>, Vector<'_>)>,
        balls: Vec<(Matrix<'_>, Vector<'_>, f64)>,
        states: usize,
    ) -> Result<Self> {
        let mut set = ConstraintSet::unconstrained(states)
            .with_bounds(vector(&bounds.0), vector(&bounds.1))?;
        if let Some((g, h)) = inequality {
            set = set.with_inequalities(matrix(&g), vector(&h))?;
        }
        if let Some((e, f)) = equality {
            set = set.with_equalities(matrix(&e), vector(&f))?;
        }
        for (m, center, radius) in balls {
            set = set.with_ball(matrix(&m), vector(&center), radius)?;
        }
        Ok(Self(set))
    }

    fn bounds(&self) -> [&[f64]; 2] {
        [self.0.lower().as_slice(), self.0.upper().as_slice()]
    }
}

#[pyclass(frozen, module = "minvar._core")]
pub struct Model(pub minvar::Model);

/// The method, horizon, metric, gate and penalty.
type Choices<Name> = (Option<Name>, Option<usize>, Option<Name>, Option<f64>, Option<f64>);

type Bounds<'py> = Option<(Vector<'py>, Vector<'py>)>;

#[pymethods]
impl Model {
    #[new]
    fn new(
        system: &System,
        prior: (Vector<'_>, Matrix<'_>),
        set: &Set,
        noise_bounds: [Bounds<'_>; 2],
        names: [Option<Vec<String>>; 3],
        timing: (Option<String>, bool, Option<f64>, f64, Option<f64>),
    ) -> Result<Self> {
        let ([process, measurement], [states, outputs, inputs]) = (noise_bounds, names);
        let (time, continuous, dt, unit, prior_time) = timing;
        let dynamics = if continuous {
            dt.map_or(Dynamics::Continuous, Dynamics::Sampled)
        } else {
            Dynamics::Discrete
        };
        let model = minvar::Model::new(
            system.0.clone(),
            Gaussian::new(vector(&prior.0), matrix(&prior.1))?,
        )?;
        let model =
            model.with_constraints(set.0.clone())?.with_dynamics(dynamics)?.with_time_unit(unit)?;
        let model = process
            .iter()
            .try_fold(model, |m, b| m.with_process_noise_bounds(vector(&b.0), vector(&b.1)))?;
        let model = measurement
            .iter()
            .try_fold(model, |m, b| m.with_measurement_noise_bounds(vector(&b.0), vector(&b.1)))?;
        let model = states.into_iter().try_fold(model, minvar::Model::with_state_names)?;
        let model = outputs.into_iter().try_fold(model, minvar::Model::with_output_names)?;
        let model = inputs.into_iter().try_fold(model, minvar::Model::with_input_names)?;
        let model = time.into_iter().try_fold(model, minvar::Model::with_time_column)?;
        Ok(Self(prior_time.into_iter().try_fold(model, minvar::Model::with_prior_time)?))
    }

    #[staticmethod]
    fn from_file(path: std::path::PathBuf) -> Result<Self> {
        Ok(Self(minvar::Model::from_file(path)?))
    }

    #[staticmethod]
    fn from_text(text: &str) -> Result<Self> {
        Ok(Self(minvar::Model::from_toml(text)?))
    }

    fn with_equations(&self, text: &str) -> Result<Self> {
        Ok(Self(self.0.clone().with_equations(text)?))
    }

    fn with_output_sd(&self, output: &str, column: &str) -> Result<Self> {
        Ok(Self(self.0.clone().with_output_sd(output, column)?))
    }

    fn text(&self) -> String {
        self.0.to_toml()
    }

    fn system(&self) -> System {
        System(self.0.system().clone())
    }

    fn set(&self) -> Set {
        Set(self.0.constraints().clone())
    }

    fn has_constraints(&self) -> bool {
        !self.0.constraints().is_unconstrained()
    }

    fn bounds_noise(&self) -> bool {
        let sets = [self.0.process_noise_bounds(), self.0.measurement_noise_bounds()];
        sets.iter().any(|set| !set.is_unconstrained())
    }

    fn curved_halves(&self) -> [bool; 2] {
        self.0.curved_halves()
    }

    fn defaults(&self) -> Choices<&'static str> {
        let Defaults { method, horizon, metric, gate, soft, .. } = self.0.defaults();
        (method.map(|it| it.name()), horizon, metric.map(|it| it.name()), gate, soft)
    }

    fn with_defaults(&self, choices: Choices<String>) -> Result<Self> {
        let mut defaults = Defaults::default();
        defaults.method = choices.0.map(|name| name.parse()).transpose()?;
        defaults.metric = choices.2.map(|name| name.parse()).transpose()?;
        (defaults.horizon, defaults.gate, defaults.soft) = (choices.1, choices.3, choices.4);
        Ok(Self(self.0.clone().with_defaults(defaults)?))
    }

    /// Copies of what Python shows as attributes.
    fn attributes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (model, s, out) = (&self.0, self.0.system(), PyDict::new(py));
        for (name, value) in [
            ("A", s.transition()),
            ("B", s.input()),
            ("C", s.observation()),
            ("D", s.feedthrough()),
            ("Q", s.process_noise()),
            ("R", s.measurement_noise()),
            ("prior_covariance", model.prior().covariance()),
        ] {
            out.set_item(name, array(py, value))?;
        }
        for (name, value) in [
            ("state_offset", s.state_offset()),
            ("output_offset", s.output_offset()),
            ("prior_mean", model.prior().mean()),
            ("lower", model.constraints().lower()),
            ("upper", model.constraints().upper()),
        ] {
            out.set_item(name, PyArray1::from_slice(py, value.as_slice()))?;
        }
        for (name, value) in [
            ("states", model.state_names()),
            ("outputs", model.output_names()),
            ("inputs", model.input_names()),
        ] {
            out.set_item(name, pyo3::types::PyTuple::new(py, value)?)?;
        }
        let replaced = [["A", "B", "state_offset"], ["C", "D", "output_offset"]]
            .into_iter()
            .zip(model.functions());
        replaced
            .filter(|half| half.1)
            .flat_map(|half| half.0)
            .try_for_each(|name| out.del_item(name))?;
        out.set_item(
            "parameters",
            model.parameters().iter().map(|it| (&it.name, it.value)).into_py_dict(py)?,
        )?;
        let deviations = model.output_names().iter().zip(model.output_sd());
        let deviations = deviations.filter_map(|(output, column)| Some((output, column.as_ref()?)));
        out.set_item("output_sd", deviations.into_py_dict(py)?)?;
        out.set_item("_method", model.method().name())?;
        out.set_item("time", model.time_column())?;
        out.set_item("time_unit", model.time_unit())?;
        out.set_item("needs_times", model.needs_times())?;
        out.set_item("_prior_date", model.prior_date())?;
        let dt = if let Dynamics::Sampled(dt) = model.dynamics() { Some(dt) } else { None };
        out.set_item("_dt", dt)?;
        Ok(out)
    }
}
