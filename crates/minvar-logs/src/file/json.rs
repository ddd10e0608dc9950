//! JSON Lines: an object a line. A nested value is named by its path, such as `imu.acc[0]`.

use super::cells::{Cells, normalized};
use crate::error::{Error, ErrorKind, Result, excerpt, refuse};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::fmt::{self, Write};

/// Deeper objects and lists are not opened.
const MAX_DEPTH: usize = 16;
/// What Python writes for the floats that JSON lacks.
const NOT_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// A value as it is written, so that a number keeps all its digits.
#[derive(Debug, Clone, Copy)]
pub struct Value<'a>(&'a str);

impl<'a> Value<'a> {
    pub fn is_nested(self) -> bool {
        self.0.starts_with(['{', '['])
    }

    /// The cell that a text file would have.
    pub fn text(self) -> Cow<'a, str> {
        match self.0.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(plain) if !plain.contains('\\') => plain.into(),
            Some(plain) => serde_json::from_str::<String>(self.0).map_or(plain.into(), Cow::Owned),
            None if self.0 == "null" => "".into(),
            None => self.0.into(),
        }
    }
}

/// An object's members in their order, with any key that comes twice.
struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> std::result::Result<Self::Value, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn members(text: &str) -> serde_json::Result<Vec<(String, &RawValue)>> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let members = parser.deserialize_map(Members)?;
    parser.end().map(|()| members)
}

fn descend(
    path: &mut String,
    value: &RawValue,
    depth: usize,
    visit: &mut dyn FnMut(&str, Value<'_>),
) -> serde_json::Result<()> {
    let (text, length) = (value.get(), path.len());
    visit(path, Value(text));
    if depth < MAX_DEPTH && text.starts_with('{') {
        for (key, member) in members(text)? {
            path.extend([".", &key]);
            descend(path, member, depth + 1, visit)?;
            path.truncate(length);
        }
    } else if depth < MAX_DEPTH && text.starts_with('[') {
        for (index, item) in serde_json::from_str::<Vec<&RawValue>>(text)?.into_iter().enumerate() {
            _ = write!(path, "[{index}]");
            descend(path, item, depth + 1, visit)?;
            path.truncate(length);
        }
    }
    Ok(())
}

/// The line with quotes around the words of [`NOT_FINITE`].
fn with_quoted_words(line: &str) -> String {
    let (mut quoted, mut rest, mut is_in_string) = (String::new(), line, false);
    while let Some(next) = rest.chars().next() {
        if !is_in_string && let Some(word) = NOT_FINITE.iter().find(|it| rest.starts_with(**it)) {
            quoted.extend(["\"", word, "\""]);
            rest = &rest[word.len()..];
            continue;
        }
        let taken = rest.chars().take(1 + usize::from(next == '\\')).map(char::len_utf8).sum();
        is_in_string ^= next == '"';
        quoted.push_str(&rest[..taken]);
        rest = &rest[taken..];
    }
    quoted
}

/// Visits each value of the line's object with its path: a nested one, and then its parts.
pub fn walk(line: &str, mut visit: impl FnMut(&str, Value<'_>)) -> Result<()> {
    let mended;
    let members = match members(line) {
        Err(_) if NOT_FINITE.iter().any(|word| line.contains(word)) => {
            mended = with_quoted_words(line);
            members(&mended)
        }
        members => members,
    };
    let walked = members.and_then(|members| {
        members.into_iter().try_for_each(|(mut key, value)| descend(&mut key, value, 0, &mut visit))
    });
    walked.map_err(|cause| {
        let cause = cause.to_string();
        // serde_json counts its own lines.
        let cause = cause.rsplit_once(" at line ").map_or(&*cause, |parts| parts.0);
        let cause = String::from_iter(cause.chars().take(120));
        Error::new(ErrorKind::Layout, format!("{} is not a JSON object: {cause}", excerpt(line)))
    })
}

/// A blank line, a comment or a code fence.
pub fn is_remark(line: &str) -> bool {
    matches!(
        line.trim_start().as_bytes(),
        [] | [b'#', ..] | [b'/', b'/', ..] | [b'`', b'`', b'`', ..]
    )
}

/// A key that differs from a wanted column's only in letter case or spaces.
#[derive(Debug, Clone)]
pub struct Variant {
    pub key: String,
    pub column: usize,
    value: String,
}

/// The keys that are a table's columns.
#[derive(Debug, Clone)]
pub struct Keys {
    pub names: Cells,
    places: HashMap<String, usize>,
    /// The columns that are wanted, and that no line has had yet.
    pub awaited: Vec<usize>,
    /// The wanted columns, by their normalized names.
    wanted: HashMap<String, usize>,
    /// The variants that have shared a line with their column's key, and so are other signals.
    distinct: HashSet<String>,
    /// One that the current line has in the place of its column's key.
    pub variant: Option<Variant>,
    /// The current line's values, as they are written. One that it lacks is empty.
    values: Vec<String>,
}

impl Keys {
    pub fn new(seen: &[String], awaited: &[&str], wanted: &[&str]) -> Self {
        let (mut names, mut places) = (Cells::default(), HashMap::new());
        for name in seen.iter().map(String::as_str).chain(awaited.iter().copied()) {
            places.insert(name.into(), names.len());
            names.push(name);
        }
        let (awaited, values) = (seen.len()..names.len(), vec![String::new(); names.len()]);
        let column = |name: &&str| {
            let like = || names.iter().position(|key| normalized(key) == normalized(name));
            Some((normalized(name), places.get(*name).copied().or_else(like)?))
        };
        let wanted = wanted.iter().filter_map(column).collect();
        let (awaited, distinct) = (awaited.collect(), HashSet::new());
        Self { names, places, awaited, wanted, distinct, variant: None, values }
    }

    /// Gives a cell for each name, in their order.
    pub fn fill(&mut self, line: &str, cells: &mut Cells) -> Result<()> {
        let Self { names, places, awaited, wanted, distinct, variant, values } = self;
        values.iter_mut().for_each(String::clear);
        let (mut twice, mut variants) = (None, Vec::new());
        let mut take = |path: &str, value: Value<'_>| {
            let is_like = |at: &&usize| names.get(**at).map(normalized) == Some(normalized(path));
            if !awaited.is_empty()
                && !places.contains_key(path)
                && let Some(&at) = awaited.iter().find(is_like)
            {
                places.insert(path.into(), at);
            }
            let Some(&at) = places.get(path) else {
                if !value.is_nested()
                    && let Some(&column) = wanted.get(&normalized(path))
                    && !distinct.contains(path)
                {
                    variants.push(Variant { key: path.into(), column, value: value.0.into() });
                }
                return;
            };
            if !values[at].is_empty() && values[at] != value.0 {
                twice = Some(at);
            }
            value.0.clone_into(&mut values[at]);
            awaited.retain(|other| *other != at);
        };
        if !is_remark(line) {
            walk(line, &mut take)?;
        }
        if let Some(name) = twice.and_then(|at| names.get(at)) {
            refuse!(Layout, "the key {} comes twice, with different values", excerpt(name));
        }
        *variant = None;
        for found in variants {
            if values[found.column].is_empty() {
                values[found.column].clone_from(&found.value);
                *variant = Some(found);
            } else {
                distinct.insert(found.key);
            }
        }
        cells.clear();
        for value in values {
            match value.parse::<f64>() {
                Ok(number) if number.is_finite() => cells.push_typed(value, number),
                _ => cells.push(&Value(value).text()),
            }
        }
        Ok(())
    }
}
