//! The tags of a long log, which stand for the columns of a wide one.

use super::ahead::Ahead;
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::normalized;
use crate::message::Mention;
use crate::{Columns, Options};
use std::collections::BTreeSet;

/// The most tags of a file that are remembered, to find those that are spelt otherwise.
const MOST_SEEN: usize = 100_000;
const MOST_SHOWN: usize = 8;

#[derive(Debug, Clone, Default)]
pub struct Tags {
    /// Those that are wanted, as the log spells them.
    pub spellings: Vec<String>,
    /// For each of a row's values, its tag.
    pub slots: Vec<usize>,
    /// All of a file's, and those of a stream that are not wanted.
    seen: BTreeSet<String>,
    /// Whether any line has had a wanted one.
    pub is_met: bool,
}

/// The columns that a long log has in the place of these, and the options to find them by.
pub fn as_lines(wanted: &Columns, options: &Options) -> (Columns, Options) {
    let Some((tag, value)) = &options.long else { return (wanted.clone(), options.clone()) };
    let (time, timing) = (wanted.time.clone(), wanted.timing.clone());
    let mut options = options.clone();
    options.columns.retain(|choice| Some(&choice.0) == time.as_ref());
    options.columns.extend([tag, value].map(|name| (name.clone(), name.clone())));
    (Columns { time, timing, tag: Some(tag.clone()), ..Columns::new([value]) }, options)
}

impl Tags {
    /// Each wanted tag must be in a file, unless that may still grow. A stream's are taken as given.
    pub fn new(wanted: &Columns, options: &Options, table: &Ahead, may_grow: bool) -> Result<Self> {
        let names =
            Vec::from_iter(wanted.values().map(|name| options.source_of(name).unwrap_or(name)));
        let mut tags = Self::default();
        table.search(|cells| {
            let tag = table.header.tag().and_then(|at| cells.get(at)).unwrap_or_default();
            if !tags.seen.contains(tag) && (tags.seen.len() < MOST_SEEN || names.contains(&tag)) {
                tags.seen.insert(tag.into());
            }
            None::<()>
        });
        for name in names {
            if tags.add(name) {
                continue;
            }
            if table.source.is_some() && !may_grow {
                return tags.lack(name);
            }
            tags.push(name.into());
        }
        Ok(tags)
    }

    /// Refuses a log without this tag.
    pub fn lack<T>(&self, name: &str) -> Result<T> {
        let shown = Vec::from_iter(self.seen.iter().take(MOST_SHOWN).map(|tag| excerpt(tag)));
        let shown = shown.join(", ");
        let more = if self.seen.len() > MOST_SHOWN { " and more" } else { "" };
        refuse!(
            Layout,
            [
                "no line has the tag {name:?}; the tags are {shown}{more}, and ",
                Mention::word("column", "NAME=TAG"),
                " reads another"
            ]
        )
    }

    /// Notes a tag that is not wanted. The first time, gives a wanted one that is like it: a stream
    /// cannot be searched for whether it has both.
    pub fn pass(&mut self, tag: &str) -> Option<&str> {
        let is_new =
            !self.seen.contains(tag) && self.seen.len() < MOST_SEEN && self.seen.insert(tag.into());
        self.spellings
            .iter()
            .map(String::as_str)
            .find(|own| is_new && normalized(own) == normalized(tag))
    }

    /// Gives a row one more value, if the file has this tag, or else just one that is like it.
    pub fn add(&mut self, name: &str) -> bool {
        let like = || {
            let mut like = self.seen.iter().filter(|tag| normalized(tag) == normalized(name));
            like.next().filter(|_| like.next().is_none())
        };
        self.seen.get(name).or_else(like).cloned().map(|spelling| self.push(spelling)).is_some()
    }

    fn push(&mut self, spelling: String) {
        self.slots.push(self.find(&spelling).unwrap_or(self.spellings.len()));
        if self.find(&spelling).is_none() {
            self.spellings.push(spelling);
        }
    }

    pub fn find(&self, cell: &str) -> Option<usize> {
        self.spellings.iter().position(|spelling| spelling == cell)
    }
}
