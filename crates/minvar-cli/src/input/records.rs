//! A text file, a pipe or a sheet, as one stream of records.

use super::Feed;
use super::cells::{Cells, Separator};
use super::lines::{Ending, Lines, Stoppable};
use super::sheet;
use crate::failure::{Failure, Result, refuse};
use std::io::{self, Read};
use std::path::Path;

/// The most lines that one quoted cell may span.
const MAX_CELL_LINES: usize = 200;

enum Source {
    Text(Lines),
    Sheet(std::vec::IntoIter<(u64, Cells)>),
}

pub struct Records {
    source: Source,
    line: String,
    pub cells: Cells,
    /// The line or sheet row on which the record starts.
    pub number: u64,
    /// Whether rows arrive as they happen, and cannot be read twice.
    pub live: bool,
    pub ending: Ending,
}

fn unreadable(cause: io::Error) -> Failure {
    Failure::Input(format!("cannot read the log: {cause}"))
}

impl Records {
    pub fn open(path: &Path, sheet: Option<&str>, feed: Feed) -> Result<Self> {
        let ending = Ending { whole_lines: feed.whole_lines, ..Ending::default() };
        let (mut reader, live): (Box<dyn Read>, _) = match feed.source {
            Some(source) => (Box::new(Stoppable(source, ending.clone())), true),
            None if path == Path::new("-") => (Box::new(io::stdin()), true),
            None => (Box::new(std::fs::File::open(path).map_err(unreadable)?), !path.is_file()),
        };
        let mut start = Vec::new();
        reader.by_ref().take(4).read_to_end(&mut start).map_err(unreadable)?;
        let source = match &start[..] {
            b"PK\x03\x04" => {
                reader.read_to_end(&mut start).map_err(unreadable)?;
                let rows =
                    if ending.stopped.get() { Ok(Vec::new()) } else { sheet::read(start, sheet) };
                Source::Sheet(rows.map_err(Failure::Input)?.into_iter())
            }
            b"\xd0\xcf\x11\xe0" => {
                refuse!("this is an .xls or encrypted workbook; save it as .xlsx or CSV")
            }
            [0x1f, 0x8b, ..] => refuse!("this file is compressed; unpack it, or pipe it in as -"),
            _ => Source::Text(Lines::new(start, reader, ending.clone())),
        };
        Ok(Self { source, line: String::new(), cells: Cells::default(), number: 0, live, ending })
    }

    pub fn is_sheet(&self) -> bool {
        matches!(self.source, Source::Sheet(_))
    }

    /// Moves to the next record, without splitting it. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        match &mut self.source {
            Source::Text(lines) => {
                self.line.clear();
                self.number = lines.number + 1;
                lines.read(&mut self.line).map_err(unreadable)
            }
            Source::Sheet(rows) => {
                let Some(next) = rows.as_slice().first().map(|row| row.0) else { return Ok(false) };
                self.number += 1;
                self.cells = match next > self.number || next + 1 < self.number {
                    true if next > self.number && self.number < 1 << 20 => Cells::default(),
                    true => refuse!("the workbook is damaged: its rows are out of order"),
                    false => rows.next().unwrap_or_default().1,
                };
                Ok(true)
            }
        }
    }

    /// The record as it was written.
    pub fn text(&self) -> String {
        match self.source {
            Source::Text(_) => self.line.clone(),
            Source::Sheet(_) => self.cells.iter().collect::<Vec<_>>().join(","),
        }
    }

    /// A comment, a code fence, or a rule under a header. Once the table's shape is known, a line
    /// such as `#N/A,2` or `#7,2` that fits it is a row.
    pub fn is_remark(&self, table: Option<(Separator, usize)>) -> bool {
        let line = if self.is_sheet() {
            self.cells.get(0).unwrap_or_default()
        } else {
            self.line.trim_start()
        };
        let Some(rest) = line.strip_prefix('#') else {
            return line.starts_with("```")
                || (line.starts_with("----") && line.bytes().all(|b| b"- +|".contains(&b)));
        };
        let Some((separator, width)) = table.filter(|_| !rest.starts_with(' ') && !rest.is_empty())
        else {
            return true;
        };
        let mut cells = Cells::default();
        cells.split(line, separator);
        let is_code = cells.get(0).is_some_and(|cell| {
            cell.eq_ignore_ascii_case("#n/a") || !cell.contains(char::is_lowercase)
        });
        !(is_code
            || (width > 1
                && cells.len().max(self.cells.len() * usize::from(self.is_sheet())) == width))
    }

    /// Whether the record ended with the file rather than with a line end.
    pub fn is_unterminated(&self) -> bool {
        matches!(&self.source, Source::Text(lines) if lines.unterminated)
    }

    /// The line on which a last, incomplete record starts, if it was left unread.
    pub fn held_back(&self) -> Option<u64> {
        if let Source::Text(lines) = &self.source { lines.held_back } else { None }
    }

    /// Splits the record as a possible header, which may be behind a comment mark.
    pub fn split_header(&mut self, separator: Separator) -> Result<()> {
        let Source::Text(lines) = &mut self.source else { return Ok(()) };
        // A header cell may hold a line break. A stray quote in a title has no separator before it.
        for _ in 0..MAX_CELL_LINES {
            let closed = self.cells.split(self.line.trim_start_matches('#'), separator);
            if closed || self.cells.len() == 0 || !matches!(separator, Separator::Mark(_)) {
                break;
            }
            self.line.push('\n');
            if !lines.read(&mut self.line).map_err(unreadable)? {
                lines.held_back = self.ending.may_cut().then_some(self.number);
                break;
            }
        }
        Ok(())
    }

    /// Splits the record as a row of a table that is this wide. False if it is held back.
    pub fn split(&mut self, separator: Separator, width: usize) -> Result<bool> {
        let Source::Text(lines) = &mut self.source else {
            (self.cells.len()..width).for_each(|_| self.cells.push(""));
            return Ok(true);
        };
        if let Separator::Spaces(_) = separator {
            if !self.cells.split(&self.line, Separator::Spaces(2)) || self.cells.len() != width {
                self.cells.split(&self.line, Separator::Spaces(1));
                self.cells.join_stamps();
            }
            return Ok(true);
        }
        for _ in 0..MAX_CELL_LINES {
            if self.cells.split(&self.line, separator) {
                let is_row = |line: &str| matches!(separator, Separator::Mark(mark) if line.split(mark).count() >= width);
                let looks_like_data = |line: &str| {
                    is_row(line) && line.starts_with(|c: char| c.is_ascii_digit() || c == '-')
                };
                if lines.number > self.number && self.line.lines().skip(1).all(looks_like_data) {
                    refuse!(
                        "a quote that opens here closes only on line {}, and swallows the rows between",
                        lines.number
                    );
                }
                return Ok(true);
            }
            self.line.push('\n');
            if !lines.read(&mut self.line).map_err(unreadable)? {
                if self.ending.may_cut() {
                    lines.held_back = Some(self.number);
                    return Ok(false);
                }
                break;
            }
        }
        refuse!("a quote is opened and never closed")
    }
}
