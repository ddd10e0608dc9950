//! A model as the text of a model file.

use super::TIME_UNITS;
use crate::{ConstraintSet, Defaults, Dynamics, Model};
use nalgebra::DMatrix;

#[derive(Default)]
struct Text(String);

impl Text {
    fn entry(&mut self, key: &str, value: String) {
        self.0 += &format!("{key} = {value}\n");
    }

    fn section(&mut self, name: &str) {
        self.0 += &format!("\n[{name}]\n");
    }

    fn bounds(&mut self, section: &str, set: &ConstraintSet) {
        let sides = [("lower", set.lower()), ("upper", set.upper())];
        let mut sides = sides.iter().filter(|side| side.1.iter().any(|b| b.is_finite())).peekable();
        if sides.peek().is_some() {
            self.section(section);
        }
        sides.for_each(|(key, bounds)| self.entry(key, list(*bounds)));
    }
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn list<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> String {
    let numbers: Vec<String> = numbers.into_iter().map(|number| format!("{number:?}")).collect();
    format!("[{}]", numbers.join(", "))
}

fn matrix(matrix: &DMatrix<f64>) -> String {
    let rows: String = matrix.row_iter().map(|row| format!("  {},\n", list(row))).collect();
    format!("[\n{rows}]")
}

pub(super) fn covariance(covariance: &DMatrix<f64>) -> String {
    let diagonal = covariance.diagonal();
    if DMatrix::from_diagonal(&diagonal) == *covariance {
        list(&diagonal)
    } else {
        matrix(covariance)
    }
}

pub(super) fn model(model: &Model) -> String {
    let (system, set, mut text) = (model.system(), model.constraints(), Text::default());
    for (key, names) in [
        ("states", model.state_names()),
        ("outputs", model.output_names()),
        ("inputs", model.input_names()),
    ] {
        if !names.is_empty() {
            text.entry(key, toml::Value::from(names.to_vec()).to_string());
        }
    }
    if let Some(column) = model.time_column() {
        text.entry("time", quoted(column));
    }
    if model.time_unit() != 1.0 {
        let named = TIME_UNITS.iter().find(|unit| unit.1 == model.time_unit());
        text.entry(
            "time_unit",
            named.map_or(format!("{:?}", model.time_unit()), |unit| quoted(unit.0)),
        );
    }
    if model.dynamics() != Dynamics::Discrete {
        text.entry("dynamics", quoted("continuous"));
    }
    if let Dynamics::Sampled(dt) = model.dynamics() {
        text.entry("dt", format!("{dt:?}"));
    }
    text.0.push('\n');
    text.entry("A", matrix(system.transition()));
    if system.inputs() > 0 {
        text.entry("B", matrix(system.input()));
    }
    text.entry("C", matrix(system.observation()));
    if system.feedthrough().iter().any(|entry| *entry != 0.0) {
        text.entry("D", matrix(system.feedthrough()));
    }
    text.entry("Q", covariance(system.process_noise()));
    text.entry("R", covariance(system.measurement_noise()));
    for (key, offset) in
        [("state_offset", system.state_offset()), ("output_offset", system.output_offset())]
    {
        if offset.iter().any(|entry| *entry != 0.0) {
            text.entry(key, list(offset));
        }
    }

    text.section("prior");
    text.entry("mean", list(model.prior().mean()));
    text.entry("covariance", covariance(model.prior().covariance()));
    if let Some(time) = model.prior_time() {
        text.entry("time", model.prior_date().map_or(format!("{time:?}"), quoted));
    }

    text.bounds("constraints", set);
    for (section, key, (rows, side)) in [
        ("constraints.inequality", "upper", set.inequalities()),
        ("constraints.equality", "value", set.equalities()),
    ] {
        if !side.is_empty() {
            text.section(section);
            text.entry("matrix", matrix(rows));
            text.entry(key, list(side));
        }
    }
    for ball in set.balls() {
        text.section("[constraints.ball]");
        text.entry("matrix", matrix(&ball.matrix));
        text.entry("center", list(&ball.center));
        text.entry("radius", format!("{:?}", ball.radius));
    }
    text.bounds("constraints.process_noise", model.process_noise_bounds());
    text.bounds("constraints.measurement_noise", model.measurement_noise_bounds());
    text.0 + &defaults(model.defaults())
}

/// The table `[estimator]` after an empty line, or nothing if it would have no keys.
pub fn defaults(defaults: Defaults) -> String {
    let (Defaults { method, horizon, metric, gate, soft }, mut text) = (defaults, Text::default());
    if defaults != Defaults::default() {
        text.section("estimator");
    }
    for (key, value) in [
        ("method", method.map(|method| quoted(method.name()))),
        ("horizon", horizon.map(|horizon| horizon.to_string())),
        ("metric", metric.map(|metric| quoted(metric.name()))),
        ("gate", gate.map(|gate| format!("{gate:?}"))),
        ("soft", soft.map(|soft| format!("{soft:?}"))),
    ] {
        value.into_iter().for_each(|value| text.entry(key, value));
    }
    text.0
}
