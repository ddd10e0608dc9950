//! Which option a log needs, going by the lines in which its header was not found.

use super::header::could_be_name;
use super::number::is_number;
use crate::file::cells::{Cells, Separator, normalized};
use crate::message::{Mention, Message, message};
use crate::{Columns, Options};

#[derive(Default)]
pub struct Hints {
    /// For each way to split, the last line of words.
    words: Vec<(Separator, Cells)>,
    /// Whether such a line has had one with numbers under it.
    headed: bool,
    long: Option<Message>,
    index: Option<Message>,
}

/// The option `long` for these columns, with a value that a shell takes as it is.
pub fn long_option(names: &Cells, tag: usize, value: usize) -> Mention {
    let is_plain =
        |name: &&str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    let [tag, value] = [tag, value]
        .map(|at| names.get(at).filter(is_plain).map_or((at + 1).to_string(), String::from));
    Mention::Word("long", format!("{tag},{value}"))
}

/// The advice where the lines give no better one.
pub fn another_column() -> Message {
    message![Mention::word("column", "NAME=HEADER"), " reads another"]
}

pub fn is_named_value(name: &str) -> bool {
    let name = normalized(name);
    ["value", "reading", "result", "wert"].iter().any(|word| name.contains(word)) || name == "val"
}

impl Hints {
    pub fn see(
        &mut self,
        cells: &Cells,
        separator: Separator,
        wanted: &Columns,
        options: &Options,
    ) {
        let above = self.words.iter().position(|words| words.0 == separator);
        if cells.is_blank() {
            return;
        }
        if cells.iter().all(|cell| cell.is_empty() || could_be_name(cell)) {
            // Units follow the names, and are as many.
            if above.is_none_or(|at| self.words[at].1.len() != cells.len()) {
                self.words.retain(|words| words.0 != separator);
                self.words.push((separator, cells.clone()));
            }
            return;
        }
        let Some(names) = above.map(|at| &self.words[at].1) else { return };
        let is_table = (names.len()..=names.len() + 1).contains(&cells.len());
        let source = |name: &str| normalized(options.source_of(name).unwrap_or(name));
        let is_wanted = |cell: &str| wanted.values().any(|name| source(name) == normalized(cell));
        let is_title = names.len() == 1 && cells.len() > 1 && !names.iter().any(is_wanted);
        if !is_table || is_title || !cells.iter().any(is_number) {
            return;
        }
        self.headed = true;
        let time = wanted.time.as_deref();
        let time_at =
            time.and_then(|time| names.iter().position(|name| normalized(name) == source(time)));
        if let Some(time) = time.filter(|_| time_at.is_none())
            && (names.get(0) == Some("") || cells.len() > names.len())
        {
            let column = Mention::Literal("column", format!("{:?}", format!("{time}=1")));
            self.index = Some(message![
                "if the first column, which has no name, holds the times, add ",
                column
            ]);
        }
        if self.long.is_none()
            && wanted.tag.is_none()
            && let Some(tag) = cells.iter().position(is_wanted)
        {
            let is_value = |at: &usize| {
                ![Some(tag), time_at].contains(&Some(*at)) && cells.get(*at).is_some_and(is_number)
            };
            let value = names.iter().position(is_named_value).or((0..cells.len()).rfind(is_value));
            self.long = value.map(|value| {
                message![
                    "the log seems to have one reading a line, which ",
                    long_option(names, tag, value),
                    " reads"
                ]
            });
        }
    }

    pub fn has_header(&self) -> bool {
        self.headed
    }

    pub fn advice(self) -> Option<Message> {
        self.long.or(self.index)
    }
}
