//! A sheet of an .xlsx workbook, as rows of text.

use super::cells::Cells;
use calamine::{DataRef, Reader, Xlsx, XlsxError};
use std::io::Cursor;

/// The columns that a sheet can have.
const MAX_COLUMNS: u32 = 16_384;

/// Each row that has cells, with its number. Without a name, the first sheet is read.
pub fn read(bytes: Vec<u8>, name: Option<&str>) -> Result<Vec<(u64, Cells)>, String> {
    let broken = |cause: XlsxError| format!("cannot read the workbook: {cause}");
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(broken)?;
    let names = workbook.sheet_names();
    let found = names.iter().find(|sheet| name.is_none_or(|name| sheet.eq_ignore_ascii_case(name)));
    let sheet = found.ok_or(format!("--sheet must be one of {names:?}"))?;
    if name.is_none() && names.len() > 1 {
        crate::failure::warn(format!(
            "reading the sheet {sheet:?}; --sheet picks another of {names:?}"
        ));
    }
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(broken)?;
    let mut rows: Vec<(u64, Cells)> = Vec::new();
    while let Some(cell) = cells.next_cell().map_err(broken)? {
        let (row, column) = cell.get_position();
        let (number, text) = (u64::from(row) + 1, text(cell.get_value()));
        if text.is_empty() {
            continue;
        }
        if rows.last().is_none_or(|last| last.0 != number) {
            rows.push((number, Cells::default()));
        }
        let last = rows.len() - 1;
        let row = &mut rows[last].1;
        if column >= MAX_COLUMNS || (column as usize) < row.len() {
            return Err(format!(
                "the workbook is damaged: the cells of row {number} are out of order"
            ));
        }
        (row.len()..column as usize).for_each(|_| row.push(""));
        match cell.get_value() {
            DataRef::Float(number) if number.is_finite() => row.push_number(*number),
            _ => row.push(&text),
        }
    }
    Ok(rows)
}

fn text(value: &DataRef<'_>) -> String {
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
        // Nothing was logged in 1900: these are clock times that have passed 24 hours.
        DataRef::DateTime(stamp) if stamp.is_duration() || stamp.as_f64() < 366.0 => {
            let milli = (stamp.as_f64() * 86_400e3).round() as u64;
            clock(milli / 3_600_000, milli / 60_000 % 60, milli / 1_000 % 60, milli % 1_000)
        }
        DataRef::DateTime(stamp) => {
            let (year, month, day, hour, minute, second, milli) = stamp.to_ymd_hms_milli();
            let clock = clock(hour.into(), minute.into(), second.into(), milli.into());
            format!("{year:04}-{month:02}-{day:02} {clock}")
        }
    }
}

fn clock(hour: u64, minute: u64, second: u64, milli: u64) -> String {
    let fraction = if milli == 0 { String::new() } else { format!(".{milli:03}") };
    format!("{hour:02}:{minute:02}:{second:02}{fraction}")
}
