//! The keys of a model file that speak of its logs. What the values of `[log]` mean is the reader's
//! to say, so only their form is checked here.

use super::table::{Table, Value};
use crate::{Error, Model};

#[derive(Clone, Copy)]
pub(super) enum Form {
    Switch,
    Count,
    Text,
    /// One word or several.
    List,
    /// Two columns, in a list or with a comma.
    Pair,
    /// A table from names to columns.
    Columns,
}

pub(super) const KEYS: &[(&str, Form)] = &[
    ("missing", Form::List),
    ("hold_inputs", Form::Switch),
    ("column", Form::Columns),
    ("decimal", Form::Text),
    ("dates", Form::Text),
    ("clock", Form::Text),
    ("time_zone", Form::Text),
    ("empty_rows", Form::Text),
    ("skip_rows", Form::Count),
    ("sheet", Form::Text),
    ("no_header", Form::Switch),
    ("long", Form::Pair),
    ("sort", Form::Switch),
    ("time_unit", Form::Text),
];

fn words(value: &Value<'_>) -> Result<Vec<String>, Error> {
    match value.is_list() {
        true => value.list("a list")?.iter().map(Value::word).collect(),
        false => Ok(vec![value.word()?]),
    }
}

/// Each as NAME=COLUMN, in which form they may also be given.
fn columns(value: &Value<'_>, model: &Model) -> Result<Vec<String>, Error> {
    let pairs = match value.is_table() {
        true => {
            let pair =
                |(name, column): (String, Value<'_>)| Ok(format!("{name}={}", column.word()?));
            value.entries()?.into_iter().map(pair).collect::<Result<_, Error>>()?
        }
        false => words(value)?,
    };
    let signals = model
        .output_names()
        .iter()
        .chain(model.input_names())
        .chain(model.output_sd().iter().flatten());
    let names = Vec::from_iter(signals.map(String::as_str).chain(model.time_column()));
    for (k, pair) in pairs.iter().enumerate() {
        let name = |pair: &'_ String| pair.rsplit_once('=').map(|pair| pair.0.to_owned());
        match name(pair) {
            None => return Err(value.error("must be a table such as { t = 1, y = \"Level\" }")),
            Some(own) if !names.contains(&own.as_str()) => {
                return Err(
                    value.error(&format!("names {own:?}, but the model's columns are {names:?}"))
                );
            }
            own if pairs[..k].iter().any(|earlier| name(earlier) == own) => {
                return Err(value.error(&format!("names {:?} twice", own.unwrap_or_default())));
            }
            _ => {}
        }
    }
    Ok(pairs)
}

/// For a model that has its names.
pub(super) fn read(mut model: Model, root: &Table<'_>) -> Result<Model, Error> {
    for (output, column) in root.get("output_sd").map_or(Ok(Vec::new()), |table| table.entries())? {
        model =
            model.with_output_sd(&output, column.text()?).map_err(|error| column.place(error))?;
    }
    let Some(table) = root.get("log") else { return Ok(model) };
    let table = table.table(&Vec::from_iter(KEYS.iter().map(|key| key.0)))?;
    for (key, form) in KEYS {
        let Some(value) = table.get(key) else { continue };
        let texts = match form {
            Form::Switch => vec![value.boolean()?.to_string()],
            Form::Count => vec![value.count()?.to_string()],
            Form::Text => vec![value.word()?],
            Form::List => words(&value)?,
            Form::Pair => vec![words(&value)?.join(",")],
            Form::Columns => columns(&value, &model)?,
        };
        model.log_settings.extend(texts.into_iter().map(|text| (key.to_string(), text)));
    }
    Ok(model)
}
