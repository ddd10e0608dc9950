//! Typed access to a TOML table, with errors that name the key and its line.

use crate::Error;
use nalgebra::{DMatrix, DVector};
use std::str::FromStr;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub text: &'a str,
    /// Empty for a text that no user has seen, whose lines mean nothing to them.
    pub file: &'a str,
}

impl Source<'_> {
    /// An error at this byte of the text.
    pub fn error(self, at: Option<usize>, message: String) -> Error {
        let line =
            at.map(|at| 1 + self.text.bytes().take(at).filter(|byte| *byte == b'\n').count());
        Error::ModelFile { file: self.file.into(), line, message }
    }
}

pub(super) struct Table<'a> {
    source: Source<'a>,
    /// The dotted path with its final dot, and where the table starts. Empty at the root.
    prefix: String,
    at: Option<usize>,
    entries: &'a DeTable<'a>,
}

pub(super) struct Value<'a> {
    source: Source<'a>,
    key: String,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Table<'a> {
    pub fn root(source: Source<'a>, entries: &'a DeTable<'a>) -> Self {
        Self { source, prefix: String::new(), at: None, entries }
    }

    /// Refuses any key that is not known, and suggests the nearest that is.
    pub fn allow(self, known: &[&str]) -> Result<Self, Error> {
        let Some(key) = self.entries.keys().find(|key| !known.contains(&key.get_ref().as_ref()))
        else {
            return Ok(self);
        };
        let typed = key.get_ref().to_lowercase();
        let likeness = |known: &&&str| strsim::jaro_winkler(&typed, &known.to_lowercase());
        let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let hint = match nearest.filter(|nearest| likeness(nearest) > 0.7) {
            Some(nearest) => format!("did you mean {}{nearest}?", self.prefix),
            None => format!("the keys here are {}", known.join(", ")),
        };
        let message =
            format!("unknown key {}{}; {hint}", self.prefix, key.get_ref().escape_debug());
        Err(self.source.error(Some(key.span().start), message))
    }

    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        let value = self.entries.get(key)?;
        Some(Value { source: self.source, key: format!("{}{key}", self.prefix), value })
    }

    pub fn need(&self, key: &str) -> Result<Value<'a>, Error> {
        let missing =
            || self.source.error(self.at, format!("the key {}{key} is missing", self.prefix));
        self.get(key).ok_or_else(missing)
    }

    /// Gives an error of the model layer the line of the key that it names.
    pub fn locate(&self, error: Error) -> Error {
        let Error::Model(cause) = error else { return error };
        let path = cause.key().strip_prefix(&self.prefix).unwrap_or_default();
        let (mut entries, mut at) = (Some(self.entries), self.at);
        for value in path.split('.').map_while(|key| {
            let value = entries?.get(key)?;
            entries = value.get_ref().as_table();
            Some(value)
        }) {
            at = Some(value.span().start);
        }
        self.source.error(at, cause.to_string())
    }
}

impl<'a> Value<'a> {
    pub fn error(&self, reason: &str) -> Error {
        self.source.error(Some(self.value.span().start), format!("{} {reason}", self.key))
    }

    /// Gives an error of the model layer this value's line.
    pub fn place(&self, error: Error) -> Error {
        self.source.error(Some(self.value.span().start), error.to_string())
    }

    /// A mistake at this byte of an [expression](Self::expression).
    pub fn mistake(&self, at: usize, reason: &str) -> Error {
        let (Source { text, file }, span) = (self.source, self.value.span());
        let message = format!("in {}, {reason}", self.key);
        if file.is_empty() {
            let character = 1 + self
                .text()
                .map_or(0, |own| own.get(..at).map_or(0, |start| start.chars().count()));
            return self.source.error(None, format!("{message} (character {character})"));
        }
        let before = &text[..span.start + super::string::typed_offset(&text[span], at)];
        let (line, column) = (
            before.split('\n').count(),
            1 + before.chars().rev().take_while(|c| *c != '\n').count(),
        );
        Error::Expression { file: file.into(), line, column, message }
    }

    /// Text in quotes, or a number as text.
    pub fn expression(&self) -> Result<String, Error> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            _ => self
                .number()
                .map(|number| format!("{number:?}"))
                .map_err(|_| self.expected("an expression in quotes")),
        }
    }

    pub fn boolean(&self) -> Result<bool, Error> {
        self.value.get_ref().as_bool().ok_or_else(|| self.expected("true or false"))
    }

    pub fn is_table(&self) -> bool {
        self.value.get_ref().is_table()
    }

    /// Those of a table whose keys are the user's, in the file's order.
    pub fn entries(&self) -> Result<Vec<(String, Self)>, Error> {
        let mut entries = Vec::from_iter(
            self.value.get_ref().as_table().ok_or_else(|| self.expected("a table"))?,
        );
        entries.sort_by_key(|entry| entry.0.span().start);
        let named = entries.into_iter().map(|(name, value)| {
            let key = format!("{}.{}", self.key, super::string::key(name.get_ref()));
            (name.get_ref().to_string(), Self { source: self.source, key, value })
        });
        Ok(named.collect())
    }

    fn expected(&self, what: &str) -> Error {
        self.error(&format!(
            "has a TOML {} where {what} is needed",
            self.value.get_ref().type_str()
        ))
    }

    pub fn is_list(&self) -> bool {
        self.value.get_ref().is_array()
    }

    pub fn list(&self, what: &str) -> Result<Vec<Self>, Error> {
        let items = self.value.get_ref().as_array().ok_or_else(|| self.expected(what))?;
        Ok(items
            .iter()
            .map(|value| Self { source: self.source, key: self.key.clone(), value })
            .collect())
    }

    pub fn table(&self, known: &[&str]) -> Result<Table<'a>, Error> {
        let entries = self.value.get_ref().as_table().ok_or_else(|| self.expected("a table"))?;
        let (prefix, at) = (format!("{}.", self.key), Some(self.value.span().start));
        Table { source: self.source, prefix, at, entries }.allow(known)
    }

    /// A string, or a TOML date as text.
    pub fn text(&self) -> Result<String, Error> {
        match self.value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Datetime(date) => Ok(date.to_string()),
            _ => Err(self.expected("text in quotes")),
        }
    }

    /// Text, or a number as it is written.
    pub fn word(&self) -> Result<String, Error> {
        match self.value.get_ref() {
            DeValue::Float(number) => Ok(number.as_str().into()),
            DeValue::Integer(_) => Ok(self.number()?.to_string()),
            _ => self.text(),
        }
    }

    pub fn names(&self) -> Result<Vec<String>, Error> {
        self.list("a list of names")?.iter().map(Self::text).collect()
    }

    pub fn number(&self) -> Result<f64, Error> {
        let number = match self.value.get_ref() {
            DeValue::Float(number) => number.as_str().parse().ok(),
            DeValue::Integer(n) => {
                i128::from_str_radix(n.as_str(), n.radix()).ok().map(|n| n as f64)
            }
            _ => None,
        };
        number.ok_or_else(|| self.expected("a number"))
    }

    /// A whole number that is not negative.
    pub fn count(&self) -> Result<usize, Error> {
        match self.number()? {
            number if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
            number => Err(self.error(&format!("is {number}, but must be a whole number from 0"))),
        }
    }

    /// One of the library's named choices.
    pub fn choice<T: FromStr<Err = Error>>(&self) -> Result<T, Error> {
        self.text()?.parse().map_err(|error| match error {
            Error::Invalid { reason, .. } => self.error(&reason),
            other => other,
        })
    }

    /// A list, or one number for all `size` entries.
    pub fn vector(&self, size: usize) -> Result<DVector<f64>, Error> {
        if !self.is_list() {
            return Ok(DVector::repeat(size, self.number()?));
        }
        let numbers: Result<Vec<f64>, Error> =
            self.list("a list")?.iter().map(Self::number).collect();
        numbers.map(DVector::from_vec)
    }

    pub fn matrix(&self) -> Result<DMatrix<f64>, Error> {
        let what = "a list of rows, such as [[1, 0], [0, 1]],";
        let (rows, mut numbers, mut width) = (self.list(what)?, Vec::new(), None);
        for (i, row) in rows.iter().enumerate() {
            let entries = row.list(what)?;
            let (length, first) = (entries.len(), *width.get_or_insert(entries.len()));
            if length != first {
                return Err(row.error(&format!(
                    "has {first} entries in row 1, but {length} in row {}",
                    i + 1
                )));
            }
            for entry in entries {
                numbers.push(entry.number()?);
            }
        }
        Ok(DMatrix::from_row_slice(rows.len(), width.unwrap_or(0), &numbers))
    }

    /// A matrix, a list (its diagonal) or a number (times the identity).
    pub fn covariance(&self, size: usize) -> Result<DMatrix<f64>, Error> {
        if self.is_list() && self.list("a list")?.iter().any(Self::is_list) {
            return self.matrix();
        }
        let diagonal = self.vector(size)?;
        if diagonal.len() != size {
            return Err(
                self.error(&format!("lists {} variances, but needs {size}", diagonal.len()))
            );
        }
        Ok(DMatrix::from_diagonal(&diagonal))
    }
}
