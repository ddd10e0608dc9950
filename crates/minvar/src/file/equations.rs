//! The tables of a model file that give equations, their parameters, and angles.

use super::table::{Table, Value};
use crate::model::{Tracked, Written};
use crate::{Dynamics, Error, Function, Integration, Model, Parameter, System};
use minvar_equations::{self as expressions, Names, Place, Scope};
use std::sync::Arc;

pub(super) const KEYS: &[&str] =
    &["transition", "observation", "definitions", "parameters", "tables", "integration", "wrap"];

/// Adds them to a model that has all else.
pub(super) fn read(mut model: Model, root: &Table<'_>) -> Result<Model, Error> {
    let entries = |key| root.get(key).map_or(Ok(Vec::new()), |table| table.entries());
    let (transition, observation) = (
        half(root, "transition", model.state_names())?,
        half(root, "observation", model.output_names())?,
    );
    if let Some(table) = root.get("integration") {
        if transition.is_empty() || model.dynamics() == Dynamics::Discrete {
            return Err(table
                .error(r#"needs a transition given by equations, and dynamics = "continuous""#));
        }
        model = model.with_integration(integration(&table)?)?;
    }
    if !(transition.is_empty() && observation.is_empty()) {
        let (known, tracked) = parameters(&entries("parameters")?, &model)?;
        let tables =
            entries("tables")?.into_iter().map(|(name, value)| Ok((name, lookup(&value)?)));
        let texts = |values: &[Value<'_>]| {
            values.iter().map(Value::expression).collect::<Result<Vec<_>, _>>()
        };
        let (names, definitions): (Vec<_>, Vec<_>) = entries("definitions")?.into_iter().unzip();
        let mut written = Written {
            transition: texts(&transition)?,
            observation: texts(&observation)?,
            definitions: names.into_iter().zip(texts(&definitions)?).collect(),
            tables: tables.collect::<Result<_, Error>>()?,
        };
        if !transition.is_empty() {
            let is_discrete = model.dynamics() == Dynamics::Discrete;
            let unchanged = |it: &Tracked| {
                if is_discrete { expressions::quoted(&it.parameter.name) } else { "0".into() }
            };
            written.transition.extend(tracked.iter().map(unchanged));
        }
        model = model.with_tracked(&tracked)?.with_parameters(known)?;
        model = compiled(model, written, [&definitions, &transition, &observation])?;
    } else if let Some(unused) =
        ["definitions", "parameters", "tables"].into_iter().find_map(|key| root.get(key))
    {
        return Err(unused.error("needs a transition or an observation given by equations"));
    }
    let signals =
        Vec::from_iter(model.state_names().iter().chain(model.output_names()).map(String::as_str));
    root.get("wrap").map(|table| table.table(&signals)).transpose()?;
    for (name, value) in entries("wrap")? {
        let &[low, high] = value.vector(0)?.as_slice() else {
            return Err(value.error("must be [low, high], such as [0, 360]"));
        };
        model = model.with_wrap(&name, low, high).map_err(|error| value.place(error))?;
    }
    Ok(model)
}

/// One value for each name, or none without the table.
fn half<'a>(root: &Table<'a>, key: &str, names: &[String]) -> Result<Vec<Value<'a>>, Error> {
    let Some(table) = root.get(key) else { return Ok(Vec::new()) };
    let table = table.table(&Vec::from_iter(names.iter().map(String::as_str)))?;
    names.iter().map(|name| table.need(name)).collect()
}

fn compiled(
    mut model: Model,
    written: Written,
    [definitions, transition, observation]: [&[Value<'_>]; 3],
) -> Result<Model, Error> {
    let locate = |half: &[Value<'_>], error: expressions::Error| match error.place {
        Place::Definition(k) => definitions[k].mistake(error.at, &error.reason),
        Place::Expression(k) if k < half.len() => half[k].mistake(error.at, &error.reason),
        // That of a tracked parameter, which the file does not hold.
        Place::Expression(_) => half[0].error(&error.reason),
    };
    let parameters =
        Vec::from_iter(model.parameters().iter().map(|parameter| parameter.name.clone()));
    let names =
        Names { states: model.state_names(), inputs: model.input_names(), parameters: &parameters };
    let mut scope = Scope::new(names, &written.tables, &written.definitions)
        .map_err(|error| locate(&[], error))?;
    let mut compile = |texts: &[String], values| {
        scope.compile(texts).map(Function::written).map_err(|error| locate(values, error))
    };
    if !transition.is_empty() {
        model = model.with_transition(compile(&written.transition, transition)?)?;
    }
    if !observation.is_empty() {
        model = model.with_observation(compile(&written.observation, observation)?)?;
    }
    model.equations.written = Arc::new(written);
    Ok(model)
}

fn integration(value: &Value<'_>) -> Result<Integration, Error> {
    let table = value.table(&["tolerance", "steps"])?;
    match (table.get("tolerance"), table.get("steps")) {
        (Some(_), Some(steps)) => {
            Err(steps.error("fixes the steps, so there can be no tolerance beside it"))
        }
        (Some(tolerance), None) => tolerance.number().map(Integration::Tolerance),
        (None, Some(steps)) => {
            Ok(Integration::Steps(steps.count()?.try_into().unwrap_or(u32::MAX)))
        }
        (None, None) => Ok(Integration::default()),
    }
}

fn parameters(
    entries: &[(String, Value<'_>)],
    model: &Model,
) -> Result<(Vec<Parameter>, Vec<Tracked>), Error> {
    let (mut known, mut tracked) = (Vec::new(), Vec::new());
    for (name, value) in entries {
        for (names, kind) in [(model.state_names(), "a state"), (model.input_names(), "an input")] {
            if names.contains(name) {
                return Err(value.error(&format!("is {kind} already")));
            }
        }
        let (parameter, tracking) = match value.is_table() {
            true => {
                described(name, &value.table(&["value", "lower", "upper", "fit", "sd", "drift"])?)?
            }
            false => (Parameter::new(name, value.number()?), None),
        };
        match (parameter.fault(), tracking) {
            (Some(fault), _) => return Err(value.error(&fault)),
            (None, Some(_)) if model.state_names().len() + tracked.len() >= System::MAX_SIZE => {
                return Err(value.error(&format!(
                    "is tracked as a further state, but a model can have at most {} states",
                    System::MAX_SIZE
                )));
            }
            (None, Some([sd, drift])) => tracked.push(Tracked { parameter, sd, drift }),
            (None, None) => known.push(parameter),
        }
    }
    Ok((known, tracked))
}

/// A parameter, with its deviation and its drift if it is tracked.
fn described(name: &str, table: &Table<'_>) -> Result<(Parameter, Option<[f64; 2]>), Error> {
    let mut parameter = Parameter::new(name, table.need("value")?.number()?);
    let number = |key, otherwise| table.get(key).map_or(Ok(otherwise), |value| value.number());
    (parameter.lower, parameter.upper) =
        (number("lower", parameter.lower)?, number("upper", parameter.upper)?);
    parameter.fit = table.get("fit").map_or(Ok(false), |fit| fit.boolean())?;
    let size = |value: Value<'_>| match value.number()? {
        size if size >= 0.0 && (size * size).is_finite() => Ok(size),
        size => Err(value.error(&format!("is {size}, but must be finite and not negative"))),
    };
    match (table.get("sd"), table.get("drift")) {
        (Some(sd), _) if parameter.fit => {
            Err(sd.error("has the parameter tracked, so it cannot have fit = true too"))
        }
        (Some(sd), drift) => Ok((parameter, Some([size(sd)?, drift.map_or(Ok(0.0), size)?]))),
        (None, Some(drift)) => Err(drift.error("needs sd, which has the parameter tracked")),
        (None, None) => Ok((parameter, None)),
    }
}

fn lookup(value: &Value<'_>) -> Result<expressions::Table, Error> {
    let table = value.table(&["x", "y", "z"])?;
    let numbers = |list: &Value<'_>| {
        list.list("a list of numbers")?.iter().map(Value::number).collect::<Result<Vec<_>, _>>()
    };
    let (x, y) = (numbers(&table.need("x")?)?, numbers(&table.need("y")?)?);
    let made = match table.get("z") {
        Some(z) => expressions::Table::surface(
            x,
            y,
            z.list("a list of rows")?.iter().map(numbers).collect::<Result<_, _>>()?,
        ),
        None => expressions::Table::curve(x, y),
    };
    made.map_err(|reason| value.error(&reason))
}
