//! A text file, a pipe or a sheet, as one stream of records.

use super::cells::{Cells, Separator};
use super::lines::Lines;
use super::sheet::{self, Book};
use super::source::{Ending, Source};
use crate::error::{Error, Result, refuse};
use std::io::Read;

/// The most lines that one quoted cell may span.
const MAX_CELL_LINES: usize = 200;

enum Format {
    Text(Lines),
    Sheet(std::vec::IntoIter<(u64, Cells)>),
}

pub struct Records {
    format: Format,
    line: String,
    pub cells: Cells,
    /// The line or sheet row on which the record starts.
    pub number: u64,
    pub ending: Ending,
    /// What else is known of a workbook.
    pub book: Option<Book>,
}

impl Records {
    pub fn open(source: Source, sheet: Option<&str>) -> Result<Self> {
        let (mut reader, ending) = source.open().map_err(Error::unreadable)?;
        let (mut start, mut book) = (Vec::new(), None);
        reader.by_ref().take(4).read_to_end(&mut start).map_err(Error::unreadable)?;
        let format = match &start[..] {
            b"PK\x03\x04" => {
                reader.read_to_end(&mut start).map_err(Error::unreadable)?;
                let (rows, facts) = if ending.is_stopped() {
                    Default::default()
                } else {
                    sheet::read(start, sheet)?
                };
                book = Some(facts);
                Format::Sheet(rows.into_iter())
            }
            b"\xd0\xcf\x11\xe0" => {
                refuse!(
                    Unreadable,
                    "this is an .xls or encrypted workbook; save it as .xlsx or CSV"
                )
            }
            [0x1f, 0x8b, ..] => {
                refuse!(Unreadable, "this file is compressed; unpack it, or pipe it in as -")
            }
            _ => Format::Text(Lines::new(start, reader, ending.clone())),
        };
        Ok(Self { format, line: String::new(), cells: Cells::default(), number: 0, ending, book })
    }

    pub fn is_sheet(&self) -> bool {
        matches!(self.format, Format::Sheet(_))
    }

    /// Moves to the next record, without splitting it. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        match &mut self.format {
            Format::Text(lines) => {
                self.line.clear();
                self.number = lines.number + 1;
                lines.read(&mut self.line).map_err(Error::unreadable)
            }
            Format::Sheet(rows) => {
                let Some(next) = rows.as_slice().first().map(|row| row.0) else { return Ok(false) };
                self.number += 1;
                self.cells = match next > self.number || next + 1 < self.number {
                    true if next > self.number && self.number < 1 << 20 => Cells::default(),
                    true => {
                        refuse!(Unreadable, "the workbook is damaged: its rows are out of order")
                    }
                    false => rows.next().unwrap_or_default().1,
                };
                Ok(true)
            }
        }
    }

    /// The record as it was written.
    pub fn text(&self) -> String {
        match self.format {
            Format::Text(_) => self.line.clone(),
            Format::Sheet(_) => self.cells.iter().collect::<Vec<_>>().join(","),
        }
    }

    /// The record's line, or a sheet's first cell.
    pub fn start(&self) -> &str {
        match self.format {
            Format::Text(_) => self.line.trim_start(),
            Format::Sheet(_) => self.cells.get(0).unwrap_or_default(),
        }
    }

    /// The record's text, if a quoted cell has taken it over more than one line.
    pub fn several_lines(&self) -> Option<&str> {
        matches!(&self.format, Format::Text(lines) if lines.number > self.number)
            .then_some(&self.line)
    }

    /// The line on which a last, incomplete record starts, if it was left unread.
    pub fn held_back(&self) -> Option<u64> {
        if let Format::Text(lines) = &self.format { lines.held_back } else { None }
    }

    /// The record's cells, without reading on if a quote is open.
    pub fn peek(&self, separator: Separator, width: usize) -> Cells {
        let mut cells = self.cells.clone();
        match self.format {
            Format::Text(_) => _ = cells.split_row(&self.line, separator, width),
            Format::Sheet(_) => cells.pad(width),
        }
        cells
    }

    /// Splits the record as a possible header, which may be behind a comment mark.
    pub fn split_header(&mut self, separator: Separator) -> Result<()> {
        let Format::Text(lines) = &mut self.format else { return Ok(()) };
        // A header cell may hold a line break. A stray quote in a title has no separator before it.
        for _ in 0..MAX_CELL_LINES {
            let closed = self.cells.split(self.line.trim_start_matches('#'), separator);
            if closed || self.cells.len() == 0 || !matches!(separator, Separator::Mark(_)) {
                break;
            }
            self.line.push('\n');
            if !lines.read(&mut self.line).map_err(Error::unreadable)? {
                if !self.ending.may_cut() {
                    break;
                }
                lines.held_back = Some(self.number);
                break;
            }
        }
        Ok(())
    }

    /// Splits the record as a row of a table that is this wide. False if it is held back.
    pub fn split(&mut self, separator: Separator, width: usize) -> Result<bool> {
        let Format::Text(lines) = &mut self.format else {
            self.cells.pad(width);
            return Ok(true);
        };
        for _ in 0..MAX_CELL_LINES {
            if self.cells.split_row(&self.line, separator, width) {
                return Ok(true);
            }
            self.line.push('\n');
            if !lines.read(&mut self.line).map_err(Error::unreadable)? {
                if !self.ending.may_cut() {
                    break;
                }
                lines.held_back = Some(self.number);
                return Ok(false);
            }
        }
        refuse!(Layout, "a quote is opened and never closed")
    }
}
