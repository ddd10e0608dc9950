//! A model as the text of a model file.

use super::TIME_UNITS;
use super::logs::{self, Form};
use super::string::key;
use crate::{ConstraintSet, Defaults, Dynamics, Integration, Model};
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
    let [transition, observation] = model.functions();
    if !transition {
        text.entry("A", matrix(system.transition()));
    }
    if !transition && system.inputs() > 0 {
        text.entry("B", matrix(system.input()));
    }
    if !observation {
        text.entry("C", matrix(system.observation()));
    }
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
    let columns = model.output_names().iter().zip(model.output_sd());
    let columns =
        columns.filter_map(|(output, column)| Some((output.as_str(), column.as_deref()?)));
    inline_table(columns).into_iter().for_each(|table| text.entry("output_sd", table));

    equations(model, &mut text);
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
    log(model.log_settings(), &mut text);
    text.0 + &defaults(model.defaults())
}

/// `None` if it would be empty.
fn inline_table<'a>(entries: impl Iterator<Item = (&'a str, &'a str)>) -> Option<String> {
    let entries =
        Vec::from_iter(entries.map(|(name, text)| format!("{} = {}", key(name), quoted(text))));
    (!entries.is_empty()).then(|| format!("{{ {} }}", entries.join(", ")))
}

fn log(settings: &[(String, String)], text: &mut Text) {
    if !settings.is_empty() {
        text.section("log");
    }
    for (name, form) in logs::KEYS {
        let mut values =
            settings.iter().filter(|it| it.0 == *name).map(|it| it.1.as_str()).peekable();
        let value = match form {
            _ if values.peek().is_none() => None,
            Form::Columns => inline_table(values.filter_map(|value| value.rsplit_once('='))),
            Form::List => Some(toml::Value::from(Vec::from_iter(values)).to_string()),
            Form::Switch | Form::Count => values.next().map(String::from),
            Form::Text | Form::Pair => values.next().map(quoted),
        };
        value.into_iter().for_each(|value| text.entry(name, value));
    }
}

fn equations(model: &Model, text: &mut Text) {
    let (equations, written) = (&model.equations, &model.equations.written);
    let mut table = |name: &str, entries: &mut dyn Iterator<Item = (&str, String)>| {
        for (k, (entry, value)) in entries.enumerate() {
            if k == 0 {
                text.section(name);
            }
            text.entry(&key(entry), value);
        }
    };
    let mut parameters = equations.parameters.iter().filter(|_| model.has_equations()).map(|it| {
        let bounds = [("lower", it.lower), ("upper", it.upper)]
            .into_iter()
            .filter(|bound| bound.1.is_finite());
        let rest = String::from_iter(
            bounds
                .map(|(side, bound)| format!(", {side} = {bound:?}"))
                .chain(it.fit.then(|| ", fit = true".into())),
        );
        (
            &*it.name,
            if rest.is_empty() {
                format!("{:?}", it.value)
            } else {
                format!("{{ value = {:?}{rest} }}", it.value)
            },
        )
    });
    table("parameters", &mut parameters);
    for (name, lookup) in &written.tables {
        let [x, y, z] = lookup.parts();
        let parts = match lookup.variables() {
            1 => vec![("x", list(x)), ("y", list(z))],
            _ => vec![
                ("x", list(x)),
                ("y", list(y)),
                ("z", matrix(&DMatrix::from_row_slice(x.len(), y.len(), z))),
            ],
        };
        table(&format!("tables.{}", key(name)), &mut parts.into_iter());
    }
    table(
        "definitions",
        &mut written.definitions.iter().map(|(name, text)| (&**name, quoted(text))),
    );
    let halves = [
        ("transition", model.state_names(), &written.transition),
        ("observation", model.output_names(), &written.observation),
    ];
    for ((half, names, texts), is_function) in halves.into_iter().zip(model.functions()) {
        let closure = (is_function && texts.is_empty())
            .then(|| ("a closure, which has no text", "true".into()));
        table(
            half,
            &mut names.iter().zip(texts).map(|(name, text)| (&**name, quoted(text))).chain(closure),
        );
    }
    let integration = match equations.integration {
        _ if equations.transition.is_none() || model.dynamics() == Dynamics::Discrete => None,
        Integration::Steps(steps) => Some(("steps", steps.to_string())),
        own @ Integration::Tolerance(tolerance) if own != Integration::default() => {
            Some(("tolerance", format!("{tolerance:?}")))
        }
        _ => None,
    };
    table("integration", &mut integration.into_iter());
    let halves = [
        (model.state_names(), &equations.state_angles),
        (model.output_names(), &equations.output_angles),
    ];
    let angles = halves.into_iter().flat_map(|(names, angles)| {
        angles.0.iter().map(|(i, turn)| (&*names[*i], list(&[turn.low, turn.high])))
    });
    table("wrap", &mut std::collections::BTreeMap::from_iter(angles).into_iter());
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
