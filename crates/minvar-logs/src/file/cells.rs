//! A line to cells. The csv crate must know the separator before it reads, and takes neither
//! aligned columns nor a space before a quote, so the splitting is done here.

use std::fmt::{Display, Write};
use std::ops::Range;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Separator {
    Mark(char),
    /// Runs of at least this many spaces.
    Spaces(usize),
    /// The line is one cell.
    #[default]
    None,
}

impl Separator {
    /// In the order in which they are tried on a header.
    pub const ALL: [Self; 7] = [
        Self::None,
        Self::Mark('\t'),
        Self::Mark(';'),
        Self::Mark(','),
        Self::Mark('|'),
        Self::Spaces(2),
        Self::Spaces(1),
    ];

    /// Where the first separator starts and ends.
    fn find(self, text: &str) -> Option<Range<usize>> {
        match self {
            Self::Mark(mark) => text.bytes().position(|b| b == mark as u8).map(|at| at..at + 1),
            Self::Spaces(1) => text.find([' ', '\t']).map(|at| at..at + 1),
            Self::Spaces(_) => text.find("  ").map(|at| at..at + 2),
            Self::None => None,
        }
    }
}

/// A name without its letter case and its stray spaces.
pub fn normalized(name: &str) -> String {
    name.trim_start_matches('\'').split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// One record's cells, trimmed and without their quotes.
#[derive(Debug, Clone, Default)]
pub struct Cells {
    text: String,
    spans: Vec<Range<usize>>,
    /// The cells that the format holds as numbers, to which no decimal mark applies.
    typed: Vec<(usize, f64)>,
    /// A workbook's times that are finer than milliseconds, as they read to the nearest one.
    rounded: Vec<(usize, String)>,
    /// Whether any cell was in quotes.
    pub quoted: bool,
}

impl Cells {
    pub fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
        self.typed.clear();
        self.rounded.clear();
        self.quoted = false;
    }

    pub fn push(&mut self, cell: &str) {
        let start = self.text.len();
        self.text.push_str(cell.trim());
        self.spans.push(start..self.text.len());
    }

    /// Adds empty cells up to this width.
    pub fn pad(&mut self, width: usize) {
        (self.len()..width).for_each(|_| self.push(""));
    }

    /// Takes another record's text, without allocating anew.
    pub fn copy_from(&mut self, other: &Self) {
        self.clear();
        self.text.push_str(&other.text);
        self.spans.extend_from_slice(&other.spans);
    }

    pub fn push_number(&mut self, number: f64) {
        self.typed.push((self.len(), number));
        self.push_shown(number);
    }

    /// Adds a number with the digits that it was written in.
    pub fn push_typed(&mut self, text: &str, number: f64) {
        self.typed.push((self.len(), number));
        self.push(text);
    }

    pub fn push_shown(&mut self, value: impl Display) {
        let start = self.text.len();
        _ = write!(self.text, "{value}");
        self.spans.push(start..self.text.len());
    }

    /// Adds a time, with its text to the nearest millisecond.
    pub fn push_time(&mut self, text: &str, rounded: String) {
        if rounded != text {
            self.rounded.push((self.len(), rounded));
        }
        self.push(text);
    }

    /// Takes the times in the chosen columns to the nearest millisecond.
    pub fn round_times(&mut self, chosen: impl Fn(usize) -> bool) {
        for (at, rounded) in self.rounded.extract_if(.., |cell| chosen(cell.0)) {
            let start = self.text.len();
            self.text.push_str(&rounded);
            self.spans[at] = start..self.text.len();
        }
    }

    /// A copy with all times so, if that changes any.
    pub fn with_rounded_times(&self) -> Option<Self> {
        let mut cells = (!self.rounded.is_empty()).then(|| self.clone())?;
        cells.round_times(|_| true);
        Some(cells)
    }

    pub fn typed(&self, index: usize) -> Option<f64> {
        self.typed.iter().find(|cell| cell.0 == index).map(|cell| cell.1)
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn get(&self, index: usize) -> Option<&str> {
        self.spans.get(index).map(|span| &self.text[span.clone()])
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.spans.iter().map(|span| &self.text[span.clone()])
    }

    pub fn is_blank(&self) -> bool {
        self.spans.iter().all(Range::is_empty)
    }

    /// Splits a line. False if a quote is still open at its end.
    pub fn split(&mut self, line: &str, separator: Separator) -> bool {
        self.clear();
        if let Separator::Mark(mark) = separator
            && memchr::memchr(b'"', line.as_bytes()).is_none()
        {
            self.split_plain(line, mark as u8);
            return true;
        }
        let aligned = matches!(separator, Separator::Spaces(_));
        let mut rest = if aligned { line.trim() } else { line };
        loop {
            rest = if aligned { rest.trim_start() } else { rest.trim_start_matches(' ') };
            let mut inside = String::new();
            while let Some(open) = rest.strip_prefix('"') {
                let Some((part, after)) = open.split_once('"') else { return false };
                inside.push_str(part);
                inside.push_str(if after.starts_with('"') { "\"" } else { "" });
                (rest, self.quoted) = (after, true);
            }
            let end = separator.find(rest);
            let plain = &rest[..end.as_ref().map_or(rest.len(), |end| end.start)];
            match inside.is_empty() {
                true => self.push(plain),
                false => self.push(&(inside + plain)),
            }
            let Some(end) = end else { break };
            rest = &rest[end.end..];
        }
        true
    }

    /// Most lines have no quotes, and their cells can stay where they are.
    fn split_plain(&mut self, line: &str, mark: u8) {
        self.text.push_str(line);
        let (bytes, mut start) = (line.as_bytes(), 0);
        while start <= bytes.len() {
            let end = memchr::memchr(mark, &bytes[start..]).map_or(bytes.len(), |at| start + at);
            let is_tight = start == end
                || (bytes[start].is_ascii_graphic() && bytes[end - 1].is_ascii_graphic());
            self.spans.push(if is_tight {
                start..end
            } else {
                let cell = line[start..end].trim_start();
                end - cell.len()..end - cell.len() + cell.trim_end().len()
            });
            start = end + 1;
        }
    }

    /// Splits a row of a table that is this wide. False if a quote is still open at its end.
    pub fn split_row(&mut self, line: &str, separator: Separator, width: usize) -> bool {
        let Separator::Spaces(_) = separator else { return self.split(line, separator) };
        if !self.split(line, Separator::Spaces(2)) || self.len() != width {
            self.split(line, Separator::Spaces(1));
            self.join_stamps();
        }
        true
    }

    /// Rejoins dates and times that a split at single spaces took apart.
    fn join_stamps(&mut self) {
        let mut cells: Vec<String> = Vec::new();
        for cell in self.iter() {
            let is_date = |text: &str| {
                text.matches(['-', '/', '.']).count() == 2 && !text.contains([':', 'e'])
            };
            let is_half = cell.eq_ignore_ascii_case("am") || cell.eq_ignore_ascii_case("pm");
            match cells.last_mut() {
                Some(last)
                    if (is_date(last) && cell.contains(':')) || (last.contains(':') && is_half) =>
                {
                    *last += &format!(" {cell}");
                }
                _ => cells.push(cell.into()),
            }
        }
        self.clear();
        cells.iter().for_each(|cell| self.push(cell));
    }
}
