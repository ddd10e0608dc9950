//! A log of one reading a line, read as if it were one series, blends its tags.

use super::header::{Header, could_be_name};
use super::hints::{is_named_value, long_option};
use crate::error::excerpt;
use crate::file::cells::{Cells, normalized};
use crate::message::{Mention, Message, message};
use crate::time::stamp::Moment;
use crate::warning::Warnings;
use crate::{Columns, Row};

/// Words in the header of a column of tags.
const TAGS: &str = "tag tagname name variable sensor signal parameter channel point metric series \
    field item key measurement topic entity attribute alias device asset meter";
/// Those of a column that may hold tags, or may count the lines.
const NUMBERS: &str = "id no nr";
/// Those of a column that may change from reading to reading of one series.
pub const NOTES: &str =
    "quality status flag state mode comment note event phase tz zone timezone dst";

pub fn has_word(name: &str, words: &str) -> bool {
    // A capital after a small letter starts a word.
    let mut spaced = String::new();
    for c in name.chars() {
        spaced.extend((c.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(c);
    }
    normalized(&spaced).split(|c: char| !c.is_alphabetic()).any(|part| {
        words.split_whitespace().any(|word| word == part || word == part.trim_end_matches("id"))
    })
}

/// The columns that could hold tags, each with its first cell and its last.
#[derive(Default)]
pub struct Blend {
    columns: Vec<(usize, String, String)>,
    /// The model's name for the values, if it has the times by which a long log is read.
    signal: Option<String>,
    last: Option<Moment>,
    pub has_warned: bool,
}

impl Blend {
    /// The unused columns that are named like one of tags.
    pub fn named(header: &Header) -> impl Iterator<Item = usize> {
        let is_tag = |at: &usize| {
            header
                .names
                .get(*at)
                .is_some_and(|name| has_word(name, TAGS) || has_word(name, NUMBERS))
        };
        (0..header.width).filter(is_tag).filter(|at| !header.columns.contains(at))
    }

    /// `cells` is the first row. Only a log with a single column of values can be long.
    pub fn new(header: &Header, cells: &Cells, wanted: &Columns) -> Self {
        let named = Vec::from_iter(Self::named(header));
        let could = |&(at, cell): &(usize, &str)| {
            let is_note = header.names.get(at).is_some_and(|name| has_word(name, NOTES));
            !header.columns.contains(&at)
                && !is_note
                && (could_be_name(cell) || named.contains(&at))
        };
        let columns =
            cells.iter().enumerate().filter(|_| header.values == 1 && header.tag().is_none());
        Self {
            columns: columns
                .filter(could)
                .map(|(at, cell)| (at, cell.into(), cell.into()))
                .collect(),
            signal: wanted.time.as_ref().and(wanted.values().next()).cloned(),
            last: None,
            has_warned: false,
        }
    }

    #[inline]
    pub fn watch(
        &mut self,
        cells: &Cells,
        row: &Row,
        header: &Header,
        warnings: &mut Warnings<'_>,
    ) {
        if !self.columns.is_empty() {
            self.compare(cells, row, header, warnings);
        }
    }

    fn compare(&mut self, cells: &Cells, row: &Row, header: &Header, warnings: &mut Warnings<'_>) {
        let last = std::mem::replace(&mut self.last, row.moment);
        let steps_back = last.zip(row.moment).is_some_and(|(last, now)| now.order(last).is_le());
        let value = header.columns[0];
        for (at, first, before) in &mut self.columns {
            let now = cells.get(*at).unwrap_or_default();
            if now == before || now.is_empty() {
                continue;
            }
            let has = |words| header.names.get(*at).is_some_and(|name| has_word(name, words));
            let is_named = || has(TAGS) && header.names.get(value).is_some_and(is_named_value);
            // A count of the lines never comes back to its start.
            let is_tag = if has(NUMBERS) && !has(TAGS) && !could_be_name(now) {
                now == first
            } else {
                steps_back || is_named()
            };
            if is_tag {
                let long = self.signal.as_ref().map_or_else(Message::default, |signal| {
                    message![
                        "; or ",
                        long_option(&header.names, *at, value),
                        " keeps them apart, if ",
                        Mention::Literal("column", format!("{:?}", format!("{signal}={now}"))),
                        " picks one"
                    ]
                });
                warnings.about(row.line, |line| {
                    let (name, before, now) = (header.name(*at), excerpt(before), excerpt(now));
                    message![
                        "column {name} has {before} and, on {line}, {now}; if those are different \
                         series, they are blended into one, so give each value of {name} a log of \
                         its own",
                        long
                    ]
                });
                self.has_warned = true;
                return self.columns.clear();
            }
            now.clone_into(before);
        }
    }
}
