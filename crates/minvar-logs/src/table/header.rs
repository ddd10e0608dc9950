//! A table's header, and the columns that names stand for in it.

use super::number::is_number;
use crate::error::excerpt;
use crate::file::cells::{Cells, Separator, normalized};
use crate::message::{Mention, Message, message};
use crate::options::is_missing_word;
use crate::time::duration;
use crate::time::stamp::{Stamp, why_unread};
use crate::{Columns, Dates, Options};

#[derive(Debug, Clone, Default)]
pub struct Header {
    pub separator: Separator,
    pub width: usize,
    /// The named cells that are not wanted.
    pub others: usize,
    /// Where the outputs, the inputs, the deviations, the time and the tag are.
    pub columns: Vec<usize>,
    /// How many of those come before the time.
    pub values: usize,
    /// Its line, if it has one.
    pub line: Option<u64>,
    pub has_row_names: bool,
    pub lead: Lead,
    pub names: Cells,
}

impl Header {
    pub fn new(names: Cells, separator: Separator, columns: Vec<usize>, wanted: &Columns) -> Self {
        let others =
            names.iter().enumerate().filter(|(at, c)| !c.is_empty() && !columns.contains(at));
        let (width, others, values) = (names.len(), others.count(), wanted.values().count());
        Self { separator, width, others, columns, values, names, ..Self::default() }
    }

    pub fn time(&self) -> Option<usize> {
        self.columns.get(self.values).copied()
    }

    /// The column of a long log's tags.
    pub fn tag(&self) -> Option<usize> {
        self.columns.get(self.values + 1).copied()
    }

    /// The one column with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        let found = positions(&self.names, name);
        (found.len() == 1).then(|| found[0])
    }

    /// The column with this number from 1, or else with this name.
    pub fn choose(&self, choice: &str) -> Option<usize> {
        let number =
            choice.parse::<usize>().ok().filter(|number| (1..=self.width).contains(number));
        number.map(|number| number - 1).or_else(|| self.find(choice))
    }

    /// A column as a user would give it: by its name in quotes, or by number if that is not its own.
    pub fn name(&self, at: usize) -> String {
        let name =
            self.names.get(at).filter(|name| !name.is_empty() && self.find(name) == Some(at));
        name.map_or((at + 1).to_string(), excerpt)
    }

    /// A column named Date.
    pub fn date_column(&self) -> Option<usize> {
        positions(&self.names, "date").pop().or(positions(&self.names, "datum").pop())
    }
}

/// What the first column holds, going by the first row of data.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Lead {
    /// No row has been seen yet.
    #[default]
    Unknown,
    /// Numbers or times.
    Values,
    Words,
    /// Labels such as `#7`.
    Marked,
}

impl Lead {
    pub fn of(cell: &str) -> Self {
        match cell {
            _ if !could_be_name(cell) => Self::Values,
            _ if cell.starts_with('#') => Self::Marked,
            _ => Self::Words,
        }
    }
}

/// Without the apostrophe that keeps a spreadsheet from running the text as a formula.
#[inline]
pub fn without_guard(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'\'', b'=' | b'+' | b'-' | b'@', ..] => &cell[1..],
        _ => cell,
    }
}

/// The cells that have this name; exact matches, if there are any.
fn positions(cells: &Cells, name: &str) -> Vec<usize> {
    let find = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
        cells.iter().enumerate().filter(|cell| same(cell.1)).map(|cell| cell.0).collect()
    };
    let loose = normalized(name);
    let mut found = find(&|cell| cell == name);
    if found.is_empty() {
        found = find(&|cell| without_guard(cell) == name);
    }
    if found.is_empty() { find(&|cell| normalized(cell) == loose) } else { found }
}

/// The places of those wanted columns that these names have, and what is wrong with the others.
pub fn resolve(names: &Cells, wanted: &Columns, options: &Options) -> (Vec<usize>, Vec<Message>) {
    let (mut columns, mut faults) = (Vec::new(), Vec::new());
    for name in wanted.names() {
        let chosen = options.source_of(name);
        let found = match chosen.map(str::parse::<usize>) {
            Some(Ok(number)) if (1..=names.len()).contains(&number) => vec![number - 1],
            _ => positions(names, chosen.unwrap_or(name)),
        };
        match found[..] {
            [column] => columns.push(column),
            [] => faults.push(format!("there is no column {:?}", chosen.unwrap_or(name)).into()),
            [first, second, ..] => {
                let (first, second) = (first + 1, second + 1);
                faults.push(message![
                    "columns {first} and {second} are both named {name:?}; choose with ",
                    Mention::Literal("column", format!("\"{name}={first}\"")),
                ]);
            }
        }
    }
    faults.dedup();
    (columns, faults)
}

/// These names, after the one that R leaves out for its rows' names.
pub fn behind_row_names(names: &Cells) -> Cells {
    let mut wider = Cells::default();
    [""].into_iter().chain(names.iter()).for_each(|name| wider.push(name));
    wider
}

pub fn could_be_name(cell: &str) -> bool {
    let stamp = |order| Stamp::parse(cell, order).is_some();
    !is_missing_word(cell)
        && !is_number(cell)
        && !["true", "false"].iter().any(|word| cell.eq_ignore_ascii_case(word))
        && why_unread(cell).is_none()
        && (!cell.contains(':') || duration::parse(cell).is_none())
        && ![Dates::DayFirst, Dates::MonthFirst].into_iter().any(stamp)
}
