//! A Parquet file, or a folder of parts, as rows of cells.

mod arrow;
mod column;
mod folder;
mod footer;
mod notes;
mod part;
mod period;
mod write;

pub use write::ParquetWriter;

use super::cells::Cells;
use crate::error::{Error, Result, excerpt, refuse};
use column::Kind;
use folder::PartFile;
use part::{Field, Part};
use std::fs::File;
use std::path::Path;

pub struct Table {
    /// The one that is being read.
    part: Part,
    /// A folder's parts that have rows, each with the count of the rows before it.
    files: Vec<(PartFile, u64)>,
    /// How many of those have been begun.
    begun: usize,
    fields: Vec<Field>,
    names: Cells,
    kept: Vec<bool>,
}

/// Puts a part's columns in the order of the log's, with which they must agree. A column that has had
/// only nulls takes the part's type.
fn align(part: &mut Part, name: &str, fields: &mut [Field]) -> Result<()> {
    let name = excerpt(name);
    let mut own = std::mem::take(&mut part.fields);
    for field in fields {
        let column = excerpt(&field.name);
        let Some(at) = own.iter().position(|own| own.name == field.name) else {
            refuse!(
                Layout,
                "the parts disagree: {name} lacks the column {column} of those before it"
            );
        };
        let found = own.remove(at);
        let [here, before] = [found.kind, field.kind].map(Kind::contents);
        if field.kind == Kind::Null {
            field.clone_from(&found);
        } else if found.kind != Kind::Null && here != before {
            refuse!(
                Layout,
                "the parts disagree: the column {column} holds {here} in {name}, but {before} in those before it"
            );
        }
        part.fields.push(found);
    }
    if let Some(extra) = own.first() {
        let column = excerpt(&extra.name);
        refuse!(
            Layout,
            "the parts disagree: {name} has a column {column} that those before it lack"
        );
    }
    Ok(())
}

impl Table {
    pub fn open_file(path: &Path) -> Result<Self> {
        let part = Part::open(File::open(path).map_err(Error::unreadable)?)?;
        Ok(Self::new(part.fields.clone(), part, Vec::new()))
    }

    pub fn open_bytes(bytes: Vec<u8>) -> Result<Self> {
        let part = Part::open(bytes::Bytes::from(bytes))?;
        Ok(Self::new(part.fields.clone(), part, Vec::new()))
    }

    /// All the parts are compared before any row is read. One without rows may have any columns.
    pub fn open_folder(path: &Path) -> Result<Self> {
        let (mut first, mut fields, mut files, mut rows) = (None, Vec::new(), Vec::new(), 0_u64);
        for file in folder::parts(path)? {
            let mut part = file.open()?;
            let count = part.rows;
            if files.is_empty() {
                fields.clone_from(&part.fields);
                first = Some(part);
            } else if count > 0 {
                align(&mut part, &file.name, &mut fields)?;
            }
            files.extend((count > 0).then_some((file, rows)));
            rows = rows.saturating_add(count);
        }
        let Some(first) = first else { refuse!(Unreadable, "the folder has no Parquet parts") };
        Ok(Self::new(fields, first, files))
    }

    fn new(fields: Vec<Field>, part: Part, files: Vec<(PartFile, u64)>) -> Self {
        let mut names = Cells::default();
        fields.iter().for_each(|field| names.push(&field.name));
        // Words and times show what a log's rows are, even if no one has asked for them.
        let shows = |it: &Field| !it.kind.is_number() && !matches!(it.kind, Kind::Unreadable(_));
        Self { kept: fields.iter().map(shows).collect(), part, files, begun: 1, fields, names }
    }

    pub fn names(&self) -> &Cells {
        &self.names
    }

    pub fn keep(&mut self, at: usize) -> Result<()> {
        if let Kind::Unreadable(contents) = self.fields[at].kind {
            refuse!(Value, "the column {} holds {contents}", excerpt(&self.fields[at].name));
        }
        self.kept[at] = true;
        Ok(())
    }

    pub fn has_whole_numbers(&self, at: usize) -> bool {
        self.fields[at].has_whole_numbers
    }

    /// In words, where a folder has the log's row with this number from 1.
    pub fn part_of(&self, row: u64) -> Option<String> {
        let (file, before) =
            self.files[..self.files.partition_point(|file| file.1 < row)].last()?;
        Some(format!("row {} of {}", row - before, excerpt(&file.name)))
    }

    /// Moves to the next row. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        while !self.part.advance() {
            let Some((file, _)) = self.files.get(self.begun) else { return Ok(false) };
            let mut part = file.open()?;
            align(&mut part, &file.name, &mut self.fields)?;
            (self.part, self.begun) = (part, self.begun + 1);
        }
        Ok(true)
    }

    /// Gives the current row. A column that is not kept has an empty cell.
    pub fn fill(&mut self, cells: &mut Cells) -> Result<()> {
        self.part.fill(&self.kept, cells)
    }
}
