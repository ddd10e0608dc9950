//! Whether a text is JSON Lines, and which keys are its columns. It has no header, and a key may
//! first come on any line: a file is searched for those that are wanted, and a stream awaits them.

use super::header::could_be_name;
use crate::error::{Error, ErrorKind, Result, excerpt, refuse};
use crate::file::cells::normalized;
use crate::file::json::{self, Keys};
use crate::file::records::Records;
use crate::message::{Mention, Message, message};
use crate::options::is_missing_word;
use crate::warning::Warnings;
use crate::{Columns, Options, Source};
use std::collections::HashSet;

/// The lines of a file whose keys are all columns. A stream that lacks a key for so long gets a warning.
pub const FIRST_LINES: u64 = 1_000;
/// The most keys that are columns without being wanted.
const MOST_KEYS: usize = 4_096;

/// The keys of some lines, in the order of their coming.
#[derive(Default)]
struct Survey<'a> {
    /// Those that are wanted by name.
    wanted: Vec<&'a str>,
    keys: Vec<String>,
    known: HashSet<String>,
    /// The keys that are wanted, in any letter case.
    like_wanted: HashSet<String>,
    /// Those of them that have shared a line with another spelling, and so are signals of their own.
    distinct: HashSet<String>,
    /// Whether a wanted key has had a value. A CSV file may have an object of units as its title.
    has_data: bool,
}

impl<'a> Survey<'a> {
    fn new(wanted: &'a Columns, options: &'a Options) -> Self {
        let chosen = |name| match options.source_of(name) {
            Some(choice) => choice.parse::<usize>().is_err().then_some(choice),
            None => Some(name),
        };
        let mut wanted = Vec::from_iter(wanted.names().into_iter().filter_map(chosen));
        wanted.sort_unstable();
        wanted.dedup();
        Self { wanted, ..Self::default() }
    }

    fn see(&mut self, line: &str) -> Result<()> {
        let mut spellings: Vec<String> = Vec::new();
        json::walk(line, |path, value| {
            let is_wanted = || self.wanted.iter().any(|name| normalized(name) == normalized(path));
            if value.is_nested() {
                return;
            }
            if !self.known.contains(path) && (self.keys.len() < MOST_KEYS || is_wanted()) {
                self.known.insert(path.into());
                self.keys.push(path.into());
                self.like_wanted.extend(is_wanted().then(|| path.into()));
            }
            if self.like_wanted.contains(path) && spellings.iter().all(|key| key != path) {
                if let Some(twin) = spellings.iter().find(|key| normalized(key) == normalized(path))
                {
                    self.distinct.extend([twin.clone(), path.into()]);
                }
                spellings.push(path.into());
            }
            if !self.has_data && (is_wanted() || self.wanted.is_empty()) {
                let text = value.text();
                self.has_data = is_missing_word(&text) || !could_be_name(&text);
            }
        })
    }

    /// The keys, with one spelling for each that is wanted: its own, or else the first.
    fn columns(&self) -> Vec<String> {
        let exact = self.wanted.iter().filter(|name| self.known.contains(**name));
        let mut taken: HashSet<String> = exact.map(|name| normalized(name)).collect();
        let is_column = |key: &&String| {
            !self.like_wanted.contains(*key)
                || taken.insert(normalized(key))
                || self.wanted.contains(&key.as_str())
                || self.distinct.contains(*key)
        };
        self.keys.iter().filter(is_column).cloned().collect()
    }

    /// The wanted keys that have not come. `T` is not `t` where both are wanted.
    fn lacking(&self) -> Vec<&'a str> {
        let has = |name: &str| {
            let is_like = |key: &String| {
                normalized(key) == normalized(name) && !self.wanted.contains(&&**key)
            };
            self.known.contains(name) || self.keys.iter().any(is_like)
        };
        self.wanted.iter().copied().filter(|name| !has(name)).collect()
    }

    /// Reads a file's first lines, and on until it has had every wanted key. False if a fault ends that.
    fn search(&mut self, source: Source) -> Result<bool> {
        let (mut records, mut judged) = (Records::open(source, None)?, None);
        while records.advance()? {
            if !json::is_remark(records.start()) && self.see(records.start()).is_err() {
                return Ok(false);
            }
            let count = Some(self.keys.len());
            if records.number >= FIRST_LINES
                && std::mem::replace(&mut judged, count) != count
                && self.lacking().is_empty()
            {
                break;
            }
        }
        Ok(true)
    }
}

/// Has a text that has not been read yet taken as JSON Lines, if it is. `again` is its file.
pub fn detect(
    records: &mut Records,
    again: Option<Source>,
    wanted: &Columns,
    options: &Options,
) -> Result<()> {
    let (mut survey, mut objects) = (Survey::new(wanted, options), 0);
    for skipped in 0..FIRST_LINES as usize {
        let Some(line) = records.line_ahead(skipped)? else { break };
        if json::is_remark(line) {
            continue;
        }
        if !line.trim_start().starts_with('{') || survey.see(line).is_err() {
            return Ok(());
        }
        objects += 1;
        if survey.has_data {
            break;
        }
    }
    if objects > 0 {
        // A fault is met again, with its line, after the rows before it.
        let is_searched = again.is_some_and(|source| survey.search(source).unwrap_or(false));
        let may_come = !is_searched || records.ending.may_cut();
        let lacking = survey.lacking();
        let is_twin =
            |name: &&&str| survey.keys.iter().any(|key| normalized(key) == normalized(name));
        if !may_come && let Some(name) = lacking.iter().find(is_twin) {
            refuse!(
                Layout,
                [
                    "no line has the key {name:?}; ",
                    Mention::word("column", "NAME=KEY"),
                    " reads another"
                ]
            );
        }
        let awaited = if may_come { lacking } else { Vec::new() };
        records.read_as_json(Keys::new(&survey.columns(), &awaited, &survey.wanted));
    }
    Ok(())
}

/// A better error than that of a missing header, for a text that starts like JSON but is not read so.
pub fn misfit(records: &mut Records) -> Result<Option<Error>> {
    let Some(line) = records.line_ahead(0)? else { return Ok(None) };
    let start = String::from_iter(line.chars().filter(|c| !c.is_whitespace()).take(2));
    let cause: String = match start.as_str() {
        "[" | "[{" => {
            "JSON is read with one object a line, not as a list; `jq -c '.[]'` writes it so".into()
        }
        "{" => "JSON is read with one object a line; `jq -c` writes it so".into(),
        "{\"" if let Err(error) = json::walk(line, |_, _| {}) => error.cause().into(),
        _ => return Ok(None),
    };
    Ok(Some(Error::new(ErrorKind::Layout, cause)))
}

/// The first wanted key that no line has had so far, in words.
fn absent(records: &Records) -> Option<Message> {
    let keys = records.keys()?;
    let name = keys.names.get(*keys.awaited.first()?)?;
    let others = keys.names.iter().enumerate().filter(|key| !keys.awaited.contains(&key.0));
    let others = excerpt(&Vec::from_iter(others.map(|key| key.1)).join(","));
    Some(message![
        "has the key {name:?}; the keys are {others}, and ",
        Mention::word("column", "NAME=KEY"),
        " reads another"
    ])
}

/// A time that is empty may be one whose key has another name.
pub fn with_absent(error: Error, records: &Records) -> Error {
    match absent(records).filter(|_| error.kind() == ErrorKind::Time) {
        Some(absent) => error.and(message!["; no line so far ", absent]),
        None => error,
    }
}

/// Warns if a wanted key has not come so far.
pub fn tell_absent(records: &Records, warnings: &mut Warnings<'_>) {
    if let Some(absent) = absent(records) {
        warnings.once("absent key", records.number, |_| message!["no line so far ", absent]);
    }
}

/// Warns if the current line spells a wanted key otherwise than the rest.
#[inline]
pub fn tell_variant(records: &Records, warnings: &mut Warnings<'_>) {
    if let Some(keys) = records.keys()
        && let Some(variant) = &keys.variant
    {
        warnings.once("key variant", records.number, |line| {
            let name = excerpt(keys.names.get(variant.column).unwrap_or_default());
            let key = excerpt(&variant.key);
            format!("the key {key} on {line} is read as {name}, as are others like it")
        });
    }
}

/// At the end, a key that never came is an error, unless the log may still grow.
pub fn finish(records: &Records, warnings: &mut Warnings<'_>) -> Result<()> {
    match absent(records) {
        Some(absent) if !records.ending.may_cut() => refuse!(Layout, ["no line ", absent]),
        _ => tell_absent(records, warnings),
    }
    Ok(())
}
