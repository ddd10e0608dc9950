//! A sheet of an .xlsx workbook, as rows of text.

use super::cells::Cells;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::time::serial::{self, Epoch, Grain};
use calamine::{DataRef, Reader, Sheet, SheetType, SheetVisible, Xlsx, XlsxError};
use std::collections::BTreeMap;
use std::io::Cursor;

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

fn broken(cause: XlsxError) -> Error {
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
        (None, Some(_)) => refuse!(Options, "--sheet must be one of {names:?}"),
        (None, None) => {
            refuse!(Ambiguous, "the sheets are all hidden; --sheet picks one of {names:?}")
        }
    }
}

/// Each row that has cells, with its number.
pub fn read(bytes: Vec<u8>, name: Option<&str>) -> Result<(Vec<(u64, Cells)>, Book)> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(broken)?;
    let (sheet, sheets) = choose(workbook.sheets_metadata(), name)?;
    let epoch = if workbook.has_1904_epoch() { Epoch::Year1904 } else { Epoch::Year1900 };
    let mut cells = workbook.worksheet_cells_reader(&sheet).map_err(broken)?;
    let mut book = Book { sheet, sheets, epoch, formulas: BTreeMap::new() };
    let mut rows: Vec<(u64, Cells)> = Vec::new();
    let mut grains: BTreeMap<usize, Grain> = BTreeMap::new();
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(broken)? {
        let (number, column) = (u64::from(cell.pos.0) + 1, cell.pos.1);
        if cell.formula.is_some() {
            let formulas = book.formulas.entry(column as usize).or_default();
            formulas.count += 1;
            match cell.value {
                DataRef::Empty => {
                    formulas.without_result += 1;
                    formulas.first_without.get_or_insert(number);
                }
                DataRef::Float(0.0) => formulas.zero += 1,
                DataRef::DateTime(time) if time.as_f64() == 0.0 => formulas.zero += 1,
                _ => {}
            }
        }
        let text = text(&cell.value, epoch);
        if text.is_empty() {
            continue;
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
        match cell.value {
            DataRef::Float(number) if number.is_finite() => row.push_number(number),
            DataRef::DateTime(time) => {
                grains.entry(column as usize).or_default().add(time.as_f64());
                let rounded = serial::rounded_text(time.as_f64(), time.is_duration(), epoch);
                row.push_time(&text, rounded.unwrap_or_else(|| text.clone()));
            }
            _ => row.push(&text),
        }
    }
    for (_, row) in &mut rows {
        row.round_times(|column| grains.get(&column).is_none_or(|grain| !grain.is_fine));
    }
    Ok((rows, book))
}

fn text(value: &DataRef<'_>, epoch: Epoch) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => u8::from(*truth).to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        // A spreadsheet shows a date that is out of its range in the same way.
        DataRef::DateTime(time) => {
            serial::text(time.as_f64(), time.is_duration(), epoch).unwrap_or_else(|| "#####".into())
        }
    }
}
