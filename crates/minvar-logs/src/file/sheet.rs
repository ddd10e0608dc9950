//! A sheet of an .xlsx, .xls or .ods workbook, as rows of text.

use super::cells::Cells;
use super::guard::guarded;
use super::lines::MAX_LINE;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::message::Mention;
use crate::time::duration;
use crate::time::serial::{self, Epoch, Grain};
use calamine::{Data, Ods, Reader, Sheet, SheetType, SheetVisible, Xls, Xlsx};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Cursor;

/// The most bytes in a workbook's parts. A full sheet of 60 columns is about as long.
const MAX_UNPACKED: u128 = 1 << 31;
/// The columns that a sheet can have.
const MAX_COLUMNS: u32 = 16_384;

/// What a workbook holds besides the rows.
#[derive(Debug, Default)]
pub struct Book {
    /// The sheet that is read.
    pub sheet: String,
    /// All the sheets that have cells, as charts do not.
    pub sheets: Vec<String>,
    pub epoch: Epoch,
    /// For each column that has any.
    pub formulas: BTreeMap<usize, Formulas>,
}

/// A column's formulas. Programs that write workbooks do not calculate them: they store no
/// result, or a zero.
#[derive(Debug, Default)]
pub struct Formulas {
    pub count: u64,
    pub zero: u64,
    pub without_result: u64,
    /// The row of the first that has no result.
    pub first_without: Option<u64>,
}

fn broken(cause: impl Display) -> Error {
    Error::new(ErrorKind::Unreadable, format!("cannot read the workbook: {cause}"))
}

/// The sheet of this name, or else the first that a user sees.
fn choose(sheets: &[Sheet], name: Option<&str>) -> Result<(String, Vec<String>)> {
    let tables = || sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let names: Vec<String> = tables().map(|sheet| sheet.name.clone()).collect();
    let found = match name {
        Some(name) => tables().find(|sheet| sheet.name.to_lowercase() == name.to_lowercase()),
        None => tables().find(|sheet| sheet.visible == SheetVisible::Visible),
    };
    match (found, name) {
        (Some(sheet), _) => Ok((sheet.name.clone(), names)),
        _ if names.is_empty() => refuse!(Layout, "the workbook has no sheet with cells"),
        (None, Some(_)) => refuse!(Options, [Mention::Key("sheet"), " must be one of {names:?}"]),
        (None, None) => {
            refuse!(
                Ambiguous,
                ["the sheets are all hidden; ", Mention::Key("sheet"), " picks one of {names:?}"]
            )
        }
    }
}

/// Each row that has cells, with its number.
pub type Rows = Vec<(u64, Cells)>;

/// A zip archive, which holds an .xlsx or an .ods workbook.
pub fn read_zipped(bytes: Vec<u8>, name: Option<&str>) -> Result<(Rows, Book)> {
    guarded("the workbook", || {
        let archive = zip::ZipArchive::new(Cursor::new(&bytes)).map_err(broken)?;
        if archive.decompressed_size().is_some_and(|size| size > MAX_UNPACKED) {
            refuse!(
                Unreadable,
                "the workbook unpacks to more than {} GB; save it as CSV",
                MAX_UNPACKED >> 30
            );
        }
        let has = |part: &str| archive.index_for_name(part).is_some();
        if has("content.xml") {
            read_whole(Ods::new(Cursor::new(bytes)).map_err(broken)?, name, Epoch::Year1900)
        } else if has("[Content_Types].xml") || has("xl/workbook.xml") {
            read_xlsx(bytes, name)
        } else {
            refuse!(Unreadable, "this zip archive is not a workbook; unpack it")
        }
    })
}

/// A compound file, which holds an .xls workbook, or an encrypted one of any kind.
pub fn read_compound(bytes: Vec<u8>, name: Option<&str>) -> Result<(Rows, Book)> {
    guarded("the workbook", || {
        let workbook = Xls::new(Cursor::new(bytes))
            .map_err(|cause| broken(format!("it is damaged or encrypted ({cause})")))?;
        let epoch = if workbook.has_1904_epoch() { Epoch::Year1904 } else { Epoch::Year1900 };
        read_whole(workbook, name, epoch)
    })
}

fn read_xlsx(bytes: Vec<u8>, name: Option<&str>) -> Result<(Rows, Book)> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(broken)?;
    let epoch = if workbook.has_1904_epoch() { Epoch::Year1904 } else { Epoch::Year1900 };
    let mut table = Table::new(workbook.sheets_metadata(), name, epoch)?;
    let mut cells = workbook.worksheet_cells_reader(&table.book.sheet).map_err(broken)?;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(broken)? {
        let ((row, column), value) = (cell.pos, cell.value.into());
        if cell.formula.is_some() {
            table.note_formula(row, column, &value);
        }
        table.add(row, column, &value)?;
    }
    Ok(table.finish())
}

fn read_whole<R>(mut workbook: R, name: Option<&str>, epoch: Epoch) -> Result<(Rows, Book)>
where
    R: Reader<Cursor<Vec<u8>>, Error: Display>,
{
    let mut table = Table::new(workbook.sheets_metadata(), name, epoch)?;
    let values = workbook.worksheet_range(&table.book.sheet).map_err(broken)?;
    let formulas = workbook.worksheet_formula(&table.book.sheet).map_err(broken)?;
    let place = |start: Option<(u32, u32)>, row: usize, column: usize| {
        start.map_or((0, 0), |start| (start.0 + row as u32, start.1 + column as u32))
    };
    for (row, column, _) in formulas.used_cells() {
        let (row, column) = place(formulas.start(), row, column);
        table.note_formula(row, column, values.get_value((row, column)).unwrap_or(&Data::Empty));
    }
    for (row, column, value) in values.used_cells() {
        let (row, column) = place(values.start(), row, column);
        table.add(row, column, value)?;
    }
    Ok(table.finish())
}

/// A sheet's cells, as they come row by row. Their places count from 0.
struct Table {
    book: Book,
    rows: Rows,
    grains: BTreeMap<usize, Grain>,
}

impl Table {
    fn new(sheets: &[Sheet], name: Option<&str>, epoch: Epoch) -> Result<Self> {
        let (sheet, sheets) = choose(sheets, name)?;
        let book = Book { sheet, sheets, epoch, formulas: BTreeMap::new() };
        Ok(Self { book, rows: Rows::new(), grains: BTreeMap::new() })
    }

    fn note_formula(&mut self, row: u32, column: u32, result: &Data) {
        let formulas = self.book.formulas.entry(column as usize).or_default();
        formulas.count += 1;
        match result {
            Data::Empty => {
                formulas.without_result += 1;
                formulas.first_without.get_or_insert(u64::from(row) + 1);
            }
            Data::Float(0.0) => formulas.zero += 1,
            Data::DateTime(time) if time.as_f64() == 0.0 => formulas.zero += 1,
            _ => {}
        }
    }

    fn add(&mut self, row: u32, column: u32, value: &Data) -> Result<()> {
        let (number, epoch, rows) = (u64::from(row) + 1, self.book.epoch, &mut self.rows);
        let text = text(value, epoch);
        if text.is_empty() {
            return Ok(());
        }
        if text.len() > MAX_LINE {
            refuse!(Unreadable, "a cell of row {number} is longer than {MAX_LINE} bytes");
        }
        if rows.last().is_none_or(|last| last.0 != number) {
            rows.push((number, Cells::default()));
        }
        let last = rows.len() - 1;
        let row = &mut rows[last].1;
        if column >= MAX_COLUMNS || (column as usize) < row.len() {
            refuse!(
                Unreadable,
                "the workbook is damaged: the cells of row {number} are out of order"
            );
        }
        row.pad(column as usize);
        match *value {
            Data::Float(number) if number.is_finite() => row.push_number(number),
            Data::DateTime(time) => {
                self.grains.entry(column as usize).or_default().add(time.as_f64());
                let rounded = serial::rounded_text(time.as_f64(), time.is_duration(), epoch);
                row.push_time(&text, rounded.unwrap_or_else(|| text.clone()));
            }
            _ => row.push(&text),
        }
        Ok(())
    }

    fn finish(mut self) -> (Rows, Book) {
        for (_, row) in &mut self.rows {
            row.round_times(|column| self.grains.get(&column).is_none_or(|grain| !grain.is_fine));
        }
        (self.rows, self.book)
    }
}

fn text(value: &Data, epoch: Epoch) -> String {
    match value {
        Data::Empty => String::new(),
        Data::Int(number) => number.to_string(),
        Data::Float(number) => number.to_string(),
        Data::Bool(truth) => u8::from(*truth).to_string(),
        Data::Error(error) => error.to_string(),
        Data::String(text) | Data::DateTimeIso(text) => text.clone(),
        Data::DurationIso(text) => clock_of(text).unwrap_or_else(|| text.clone()),
        // A spreadsheet shows a date that is out of its range in the same way.
        Data::DateTime(time) => {
            serial::text(time.as_f64(), time.is_duration(), epoch).unwrap_or_else(|| "#####".into())
        }
    }
}

/// PT10H30M05S, as .ods keeps times of day and durations, is 10:30:05.
fn clock_of(iso: &str) -> Option<String> {
    duration::parse(iso)?.text()
}
