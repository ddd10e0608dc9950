//! The search for the line that is a table's header.

use super::header::{Header, behind_row_names, could_be_name, resolve};
use super::hints::{Hints, another_column};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::file::cells::{Cells, Separator};
use crate::file::records::Records;
use crate::message::{Mention, Message, message};
use crate::options::is_missing_word;
use crate::{Columns, Options};

pub struct Search<'a> {
    wanted: &'a Columns,
    options: &'a Options,
    /// Whether every column is chosen by its number, so that any row of words could be the header.
    pub by_number: bool,
    /// The line that came closest to being the header: how close, and what is wrong with it.
    nearest: Option<(usize, u64, Message)>,
    /// Whether a line with a number in it has gone by, so that the header should have come.
    pub passed_numbers: bool,
    /// The lines that hold nothing but numbers and times, each with a way to split it and its width.
    pub numeric: Vec<(u64, Separator, usize)>,
    hints: Hints,
}

fn is_numbered(name: &str, options: &Options) -> bool {
    options.source_of(name).is_some_and(|source| source.parse::<usize>().is_ok())
}

impl<'a> Search<'a> {
    pub fn new(wanted: &'a Columns, options: &'a Options) -> Self {
        let by_number = wanted.names().iter().all(|name| is_numbered(name, options));
        let (nearest, passed_numbers, numeric, hints) = Default::default();
        Self { wanted, options, by_number, nearest, passed_numbers, numeric, hints }
    }

    /// The record as a header, if it has every wanted column.
    pub fn header(&mut self, records: &mut Records) -> Result<Option<Header>> {
        let (text, names) = (records.text(), self.wanted.names());
        let any_number = names.iter().any(|name| is_numbered(name, self.options));
        for separator in Separator::ALL {
            let aligned = matches!(separator, Separator::Spaces(_));
            let marked = text.contains([',', ';', '|']);
            let whole = separator == Separator::None
                && any_number
                && (marked || text.contains(['\t', ' ']));
            if (aligned && (records.is_sheet() || marked)) || (whole && !records.is_sheet()) {
                continue;
            }
            records.split_header(separator)?;
            let cells = &records.cells;
            let (columns, faults) = resolve(cells, self.wanted, self.options);
            let has_number = cells.iter().any(|cell| cell.parse::<f64>().is_ok());
            self.passed_numbers |= has_number && !aligned;
            if cells.iter().all(|cell| !could_be_name(cell))
                && cells.iter().any(|cell| !is_missing_word(cell))
            {
                self.numeric.push((records.number, separator, cells.len()));
            }
            let is_data = has_number
                && columns.iter().zip(&names).all(|(&at, name)| {
                    cells.get(at).is_some_and(|cell| cell != *name && !could_be_name(cell))
                });
            // pandas leaves the name of its index out.
            let is_index =
                |at| at == 0 && cells.len() > 1 && !cells.iter().skip(1).any(str::is_empty);
            let named = columns.iter().all(|&at| cells.get(at) != Some("") || is_index(at));
            let all_words = cells.iter().all(|cell| cell.is_empty() || could_be_name(cell));
            if faults.is_empty() && named && !is_data && (!self.by_number || all_words) {
                let header = Header::new(cells.clone(), separator, columns, self.wanted);
                return Ok(Some(Header { line: Some(records.number), ..header }));
            }
            if any_number
                && all_words
                && !faults.is_empty()
                && let Some(header) = self.one_short(records, separator)?
            {
                return Ok(Some(header));
            }
            let cells = &records.cells;
            self.hints.see(cells, separator, self.wanted, self.options);
            // A fault that an option mends is a name that comes twice, which is nearer than none.
            let score = 2 * columns.len() + usize::from(faults.iter().any(Message::has_mention));
            if !cells.is_blank()
                && !faults.is_empty()
                && self.nearest.as_ref().is_none_or(|n| score > n.0)
            {
                let fault = message![Message::join(faults, ", and "), " in ", excerpt(&text)];
                self.nearest = Some((score, records.number, fault));
            }
        }
        Ok(None)
    }

    /// The record as a header that R wrote, where the last column is chosen by a number that counts the
    /// rows' names.
    fn one_short(&self, records: &mut Records, separator: Separator) -> Result<Option<Header>> {
        let names = behind_row_names(&records.cells);
        let (columns, faults) = resolve(&names, self.wanted, self.options);
        let is_row =
            |row: Cells| row.quoted && row.len() == names.len() && !row.iter().all(could_be_name);
        if !faults.is_empty()
            || !records.cells.quoted
            || !records.look_ahead(0, separator)?.is_some_and(is_row)
        {
            return Ok(None);
        }
        let header = Header::new(names, separator, columns, self.wanted);
        Ok(Some(Header {
            others: header.others + 1,
            line: Some(records.number),
            has_row_names: true,
            ..header
        }))
    }

    /// Why no line was the header. It moves the records' number to the line that came closest.
    pub fn failure(self, records: &mut Records) -> Error {
        let numbered = message![
            Mention::Switch("no_header"),
            " with ",
            Mention::word("column", "NAME=NUMBER"),
            " reads a log that has none"
        ];
        let is_bare = self.numeric.len() > 1 && !self.hints.has_header();
        let cause = match self.nearest {
            Some((_, line, fault)) if !(self.by_number && is_bare) => {
                records.number = line;
                match self.hints.advice() {
                    _ if fault.has_mention() => fault,
                    Some(hint) => message![fault, "; ", hint],
                    None if is_bare => {
                        message![fault, ", and no line looks like a header; ", numbered]
                    }
                    None => message![fault, "; ", another_column()],
                }
            }
            _ if self.passed_numbers || is_bare => message!["the log has no header; ", numbered],
            _ => "the log is empty, or has no header".into(),
        };
        Error::new(ErrorKind::Layout, cause)
    }
}
