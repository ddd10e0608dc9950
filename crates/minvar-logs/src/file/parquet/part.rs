//! One Parquet file: a whole log, or a part of one. Only a few pages of each column are in memory at a
//! time.

use super::column::{Column, Kind};
use super::notes::{Notes, RangeIndex};
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::file::cells::Cells;
use crate::file::guard::guarded;
use parquet::basic::Type;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, SerializedFileReader};

const WHAT: &str = "the Parquet file";

fn broken(cause: ParquetError) -> Error {
    let cause = cause.to_string();
    let cause = cause.trim_start_matches("Parquet error: ").escape_debug();
    Error::new(
        ErrorKind::Unreadable,
        format!("cannot read {WHAT}, which may be damaged or unfinished: {cause}"),
    )
}

/// Where a column's cells come from.
#[derive(Debug, Clone)]
enum Origin {
    /// The file's column with this number.
    Stored(usize),
    Range(RangeIndex),
    /// The name of a folder above the file.
    Constant(String),
}

#[derive(Debug, Clone)]
pub struct Field {
    pub name: String,
    pub kind: Kind,
    pub has_whole_numbers: bool,
    origin: Origin,
}

impl Field {
    pub fn constant(name: &str, value: &str) -> Self {
        let origin = Origin::Constant(value.into());
        Self { name: name.into(), kind: Kind::Text, has_whole_numbers: false, origin }
    }
}

pub struct Part {
    file: Box<dyn FileReader>,
    pub fields: Vec<Field>,
    pub rows: u64,
    /// The stored columns of the current row group that have been opened.
    columns: Vec<Option<Column>>,
    /// The row groups that have been begun, and the rows at which the last starts and ends.
    groups: usize,
    group_start: u64,
    group_end: u64,
    /// The rows that have been begun.
    begun: u64,
}

impl Part {
    pub fn open(bytes: impl ChunkReader + 'static) -> Result<Self> {
        let file = guarded(WHAT, || SerializedFileReader::new(bytes).map_err(broken))?;
        let about = file.metadata().file_metadata();
        let counts = file.metadata().row_groups().iter().map(|group| i128::from(group.num_rows()));
        if counts.clone().any(|rows| rows < 0) || counts.sum::<i128>() != about.num_rows().into() {
            refuse!(Unreadable, "cannot read {WHAT}: its counts of rows disagree");
        }
        let rows = about.num_rows() as u64;
        let notes = Notes::read(about.key_value_metadata().map_or(&[], Vec::as_slice), rows);
        let mut fields = Vec::new();
        for (at, column) in about.schema_descr().columns().iter().enumerate() {
            let path = column.path();
            let name =
                if column.max_rep_level() > 0 { path.parts()[0].clone() } else { path.string() };
            let kind = Kind::of(column, notes.meanings.get(&name).copied());
            let has_whole_numbers = matches!(column.physical_type(), Type::INT32 | Type::INT64);
            fields.push(Field { name, kind, has_whole_numbers, origin: Origin::Stored(at) });
        }
        let columns = fields.iter().map(|_| None).collect();
        let file = Box::new(file);
        let mut part =
            Self { file, fields, rows, columns, groups: 0, group_start: 0, group_end: 0, begun: 0 };
        if let Some(index) = notes.index {
            let (name, origin) = (index.name.clone(), Origin::Range(index));
            part.add(Field { name, kind: Kind::Number, has_whole_numbers: true, origin });
        }
        Ok(part)
    }

    /// Adds a column, unless there is one of its name.
    pub fn add(&mut self, field: Field) {
        if self.fields.iter().all(|own| own.name != field.name) {
            self.fields.push(field);
        }
    }

    /// Moves to the next row. False at the end.
    pub fn advance(&mut self) -> bool {
        while self.begun == self.group_end {
            let Some(group) = self.file.metadata().row_groups().get(self.groups) else {
                return false;
            };
            (self.groups, self.group_start) = (self.groups + 1, self.group_end);
            self.group_end += group.num_rows() as u64;
            self.columns.iter_mut().for_each(|column| *column = None);
        }
        self.begun += 1;
        true
    }

    /// Gives the current row. A column that is not kept has an empty cell.
    pub fn fill(&mut self, kept: &[bool], cells: &mut Cells) -> Result<()> {
        cells.clear();
        let row = self.begun - 1;
        guarded(WHAT, || {
            for (field, is_kept) in self.fields.iter().zip(kept) {
                match &field.origin {
                    _ if !is_kept || field.kind == Kind::Null => cells.push(""),
                    Origin::Constant(text) => cells.push(text),
                    Origin::Range(index) => {
                        cells.push_shown(index.start + i128::from(row) * index.step)
                    }
                    &Origin::Stored(at) => {
                        let column = match &mut self.columns[at] {
                            Some(column) => column,
                            slot => {
                                let group =
                                    self.file.get_row_group(self.groups - 1).map_err(broken)?;
                                let depth =
                                    group.metadata().column(at).column_descr().max_def_level();
                                let reader = group.get_column_reader(at).map_err(broken)?;
                                slot.insert(Column::new(reader, depth))
                            }
                        };
                        let value =
                            column.value(row - self.group_start, field.kind).map_err(broken)?;
                        value.write(field.kind, cells)?;
                    }
                }
            }
            Ok(())
        })
    }
}
