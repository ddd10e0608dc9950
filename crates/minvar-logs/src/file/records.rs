//! Text, JSON Lines, a sheet or Parquet, as one stream of records.

use super::cells::{Cells, Separator};
use super::format::{self, Format};
use super::json::Keys;
use super::sheet::Book;
use super::source::{Ending, Source};
use crate::error::{Error, Result, refuse};

/// The most lines that one quoted cell may span.
const MAX_CELL_LINES: usize = 200;

pub struct Records {
    format: Format,
    line: String,
    /// The columns, if the text is JSON Lines.
    keys: Option<Keys>,
    pub cells: Cells,
    /// The line or the row on which the record starts.
    pub number: u64,
    pub ending: Ending,
    /// What else is known of a workbook.
    pub book: Option<Book>,
    pub is_compressed: bool,
    /// Whether it can be read only once.
    pub is_live: bool,
}

/// Whether some mark splits the line into cells whose quotes all close. Another mark may stand inside
/// those quotes, and make a closing one look like an opening one.
fn has_closed_quotes(line: &str) -> bool {
    let mut cells = Cells::default();
    let mut marks = Separator::ALL.into_iter().filter(|it| matches!(it, Separator::Mark(_)));
    line.matches('"').count().is_multiple_of(2)
        && marks.any(|mark| cells.split(line, mark) && cells.quoted)
}

impl Records {
    pub fn open(source: Source, sheet: Option<&str>) -> Result<Self> {
        let is_live = source.path().is_none();
        let format::Opened { format, book, ending, is_compressed } = format::open(source, sheet)?;
        let (line, cells) = Default::default();
        Ok(Self {
            format,
            line,
            keys: None,
            cells,
            number: 0,
            ending,
            book,
            is_compressed,
            is_live,
        })
    }

    /// Whether the cells come apart, as in a sheet or in Parquet, and not in lines of text.
    pub fn is_sheet(&self) -> bool {
        !matches!(self.format, Format::Text(_))
    }

    /// The columns' names, in a format that keeps them apart.
    pub fn names(&self) -> Option<&Cells> {
        if let Format::Parquet(table) = &self.format {
            Some(table.names())
        } else {
            self.keys().map(|keys| &keys.names)
        }
    }

    pub fn keys(&self) -> Option<&Keys> {
        self.keys.as_ref()
    }

    /// From here on, each line of the text is an object, and is split as soon as it is read.
    pub fn read_as_json(&mut self, keys: Keys) {
        self.keys = Some(keys);
    }

    /// The line of a text that follows the next `skipped` ones. A pipe is waited for.
    pub fn line_ahead(&mut self, skipped: usize) -> Result<Option<&str>> {
        let Format::Text(lines) = &mut self.format else { return Ok(None) };
        lines.look_ahead(skipped).map_err(|cause| {
            self.number += skipped as u64 + 1;
            Error::unreadable(cause)
        })
    }

    /// Says that this column is needed. Parquet leaves the numbers of the others unread.
    pub fn keep(&mut self, at: usize) -> Result<()> {
        if let Format::Parquet(table) = &mut self.format { table.keep(at) } else { Ok(()) }
    }

    /// In words, where a folder of parts has this row.
    pub fn part_of(&self, row: u64) -> Option<String> {
        if let Format::Parquet(table) = &self.format { table.part_of(row) } else { None }
    }

    /// Whether the format says that this column holds whole numbers.
    pub fn has_whole_numbers(&self, at: usize) -> bool {
        matches!(&self.format, Format::Parquet(table) if table.has_whole_numbers(at))
    }

    /// Moves to the next record, without splitting it. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        match &mut self.format {
            Format::Text(lines) => {
                self.line.clear();
                self.number = lines.number + 1;
                let more = lines.read(&mut self.line).map_err(Error::unreadable)?;
                if let Some(keys) = self.keys.as_mut().filter(|_| more) {
                    keys.fill(&self.line, &mut self.cells)?;
                }
                Ok(more)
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
            Format::Parquet(table) => {
                self.number += 1;
                table.advance()
            }
        }
    }

    /// The cells of the record that follows the next `skipped` ones. A pipe is waited for.
    pub fn look_ahead(&mut self, skipped: usize, separator: Separator) -> Result<Option<Cells>> {
        Ok(match &mut self.format {
            Format::Text(lines) => {
                lines.look_ahead(skipped).map_err(Error::unreadable)?.map(|line| {
                    let mut cells = Cells::default();
                    cells.split_row(line, separator, 0);
                    cells
                })
            }
            Format::Sheet(rows) => rows.as_slice().get(skipped).map(|row| row.1.clone()),
            Format::Parquet(_) => None,
        })
    }

    /// The record as it was written.
    pub fn text(&self) -> String {
        match self.format {
            Format::Text(_) => self.line.clone(),
            _ => self.cells.iter().collect::<Vec<_>>().join(","),
        }
    }

    /// The record's line, or a sheet's first cell.
    pub fn start(&self) -> &str {
        match self.format {
            Format::Text(_) => self.line.trim_start(),
            _ => self.cells.get(0).unwrap_or_default(),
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
            _ => cells.pad(width),
        }
        cells
    }

    /// Splits the record as a possible header, which may be behind a comment mark.
    pub fn split_header(&mut self, separator: Separator) -> Result<()> {
        let Format::Text(lines) = &mut self.format else { return Ok(()) };
        // A header cell may hold a line break. A stray quote in a title has no separator before it.
        for _ in 0..MAX_CELL_LINES {
            let closed = self.cells.split(self.line.trim_start_matches(['#', '~']), separator);
            if closed
                || self.cells.len() == 0
                || !matches!(separator, Separator::Mark(_))
                || has_closed_quotes(&self.line)
            {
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
        let lines = match &mut self.format {
            Format::Text(_) if self.keys.is_some() => return Ok(true),
            Format::Text(lines) => lines,
            Format::Sheet(_) => {
                self.cells.pad(width);
                return Ok(true);
            }
            Format::Parquet(table) => return table.fill(&mut self.cells).map(|()| true),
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
