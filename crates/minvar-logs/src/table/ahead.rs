//! Reading a file again, for a row that settles what the current one leaves open.

use super::header::Header;
use super::rows::{self, Kind};
use crate::file::cells::Cells;
use crate::file::json::Keys;
use crate::file::records::Records;
use crate::{Options, Source};

pub struct Ahead {
    /// `None` for a stream, which shows nothing ahead.
    pub source: Option<Source>,
    pub header: Header,
    pub options: Options,
    /// The first line of data.
    pub first: u64,
    /// The columns that are read besides the header's own.
    pub kept: Vec<usize>,
    /// The columns, if the text is JSON Lines.
    pub keys: Option<Keys>,
}

impl Ahead {
    /// The first answer that any row gives.
    pub fn search<T>(&self, ask: impl FnMut(&Cells) -> Option<T>) -> Option<T> {
        self.search_from(self.first, ask)
    }

    /// The first answer that a row from this line on gives.
    pub fn search_from<T>(&self, line: u64, mut ask: impl FnMut(&Cells) -> Option<T>) -> Option<T> {
        let (header, options) = (&self.header, &self.options);
        let mut records =
            Records::open(self.source.as_ref()?.again()?, options.sheet.as_deref()).ok()?;
        if let Some(keys) = &self.keys {
            records.read_as_json(keys.clone());
        }
        header.columns.iter().chain(&self.kept).try_for_each(|&at| records.keep(at)).ok()?;
        while records.advance().ok()? {
            if records.number >= self.first
                && matches!(rows::kind(&records, header, options), Kind::Row | Kind::MarkedRow)
            {
                records.split(header.separator, header.width).ok().filter(|whole| *whole)?;
                if records.number >= line
                    && let answer @ Some(_) = ask(&records.cells)
                {
                    return answer;
                }
            }
        }
        None
    }
}
