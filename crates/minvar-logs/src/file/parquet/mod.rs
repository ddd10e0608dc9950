//! A Parquet file as rows of cells. Only a few pages of each column are in memory at a time.

mod arrow;
mod column;
mod write;

pub use write::ParquetWriter;

use super::cells::Cells;
use super::guard::guarded;
use crate::error::{Error, ErrorKind, Result, excerpt, refuse};
use column::{Column, Kind};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, SerializedFileReader};
use std::fs::File;
use std::path::Path;

const WHAT: &str = "the Parquet file";

fn broken(cause: ParquetError) -> Error {
    let cause = cause.to_string();
    let cause = cause.trim_start_matches("Parquet error: ").escape_debug();
    Error::new(
        ErrorKind::Unreadable,
        format!("cannot read {WHAT}, which may be damaged or unfinished: {cause}"),
    )
}

pub struct Table {
    file: Box<dyn FileReader>,
    names: Cells,
    /// `None` for a column whose cells are lists or bytes.
    kinds: Vec<Option<Kind>>,
    kept: Vec<bool>,
    /// Those of the current row group that have been opened.
    columns: Vec<Option<Column>>,
    /// The row groups that have been begun, the rows of the last, and those of them that have been.
    groups: usize,
    rows: u64,
    begun: u64,
}

impl Table {
    pub fn open_file(path: &Path) -> Result<Self> {
        Self::open(File::open(path).map_err(Error::unreadable)?)
    }

    pub fn open_bytes(bytes: Vec<u8>) -> Result<Self> {
        Self::open(bytes::Bytes::from(bytes))
    }

    fn open(bytes: impl ChunkReader + 'static) -> Result<Self> {
        let file = guarded(WHAT, || SerializedFileReader::new(bytes).map_err(broken))?;
        let about = file.metadata().file_metadata();
        let counts = file.metadata().row_groups().iter().map(|group| i128::from(group.num_rows()));
        if counts.clone().any(|rows| rows < 0) || counts.sum::<i128>() != about.num_rows().into() {
            refuse!(Unreadable, "cannot read {WHAT}: its counts of rows disagree");
        }
        let durations = arrow::durations(about.key_value_metadata().map_or(&[], Vec::as_slice));
        let (mut names, mut kinds) = (Cells::default(), Vec::new());
        for column in about.schema_descr().columns() {
            let path = column.path();
            let name =
                if column.max_rep_level() > 0 { path.parts()[0].clone() } else { path.string() };
            let duration = durations.iter().find(|duration| duration.0 == name);
            kinds.push(Kind::of(column, duration.map(|duration| duration.1)));
            names.push(&name);
        }
        // Words and times show what a log's rows are, even if no one has asked for them.
        let kept = kinds.iter().map(|kind| matches!(kind, Some(Kind::Text | Kind::Time { .. })));
        let (kept, columns) = (kept.collect(), kinds.iter().map(|_| None).collect());
        Ok(Self { file: Box::new(file), names, kinds, kept, columns, groups: 0, rows: 0, begun: 0 })
    }

    pub fn names(&self) -> &Cells {
        &self.names
    }

    pub fn keep(&mut self, at: usize) -> Result<()> {
        if self.kinds[at].is_none() {
            let name = excerpt(self.names.get(at).unwrap_or_default());
            refuse!(Value, "the column {name} holds lists or bytes, not one value in each row");
        }
        self.kept[at] = true;
        Ok(())
    }

    pub fn has_whole_numbers(&self, at: usize) -> bool {
        let column = self.file.metadata().file_metadata().schema_descr().column(at);
        matches!(column.physical_type(), parquet::basic::Type::INT32 | parquet::basic::Type::INT64)
    }

    /// Moves to the next row. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        while self.begun == self.rows {
            let Some(group) = self.file.metadata().row_groups().get(self.groups) else {
                return Ok(false);
            };
            (self.groups, self.rows, self.begun) = (self.groups + 1, group.num_rows() as u64, 0);
            self.columns.iter_mut().for_each(|column| *column = None);
        }
        self.begun += 1;
        Ok(true)
    }

    /// Gives the current row. A column that is not kept has an empty cell.
    pub fn fill(&mut self, cells: &mut Cells) -> Result<()> {
        cells.clear();
        guarded(WHAT, || {
            for (at, slot) in self.columns.iter_mut().enumerate() {
                let Some(kind) = self.kinds[at].filter(|_| self.kept[at]) else {
                    cells.push("");
                    continue;
                };
                let column = match slot {
                    Some(column) => column,
                    None => {
                        let group = self.file.get_row_group(self.groups - 1).map_err(broken)?;
                        let depth = group.metadata().column(at).column_descr().max_def_level();
                        slot.insert(Column::new(
                            group.get_column_reader(at).map_err(broken)?,
                            depth,
                        ))
                    }
                };
                column.value(self.begun - 1, kind).map_err(broken)?.write(kind, cells)?;
            }
            Ok(())
        })
    }
}
