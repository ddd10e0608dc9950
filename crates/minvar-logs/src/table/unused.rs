//! Warnings of what the user gave, or the file holds, and the reader cannot use.

use super::header::Header;
use crate::file::records::Records;
use crate::file::sheet::Book;
use crate::message::{Mention, message};
use crate::time::stamp::Moment;
use crate::warning::Warnings;
use crate::{Columns, Dates, EmptyRows, Options};

/// The options that these columns give nothing to do.
pub fn for_columns(columns: &Columns, options: &Options, warnings: &mut Warnings<'_>) {
    let for_times = [
        (Mention::Key("dates"), options.dates.is_some()),
        (Mention::Key("clock"), options.clock.is_some()),
        (Mention::Key("time_zone"), options.time_zone.is_some()),
        (Mention::Key("time_unit"), options.time_unit.is_some()),
    ];
    for (option, _) in for_times.into_iter().filter(|option| option.1 && columns.time.is_none()) {
        warnings.no_effect(option, "the model has no time column");
    }
    if columns.time.is_some() && options.dates == Some(Dates::Labels) && options.time_zone.is_some()
    {
        warnings.no_effect(
            Mention::Key("time_zone"),
            message![Mention::word("dates", "labels"), " leaves the times unread"],
        );
    }
    if options.sort && options.late.is_some() {
        warnings.no_effect(
            Mention::Key("late"),
            message![Mention::Switch("sort"), " leaves no row out of order"],
        );
    }
    if options.empty_rows == Some(EmptyRows::Missing) && (options.sort || options.is_long()) {
        warnings
            .no_effect(Mention::word("empty_rows", "missing"), "a row without a time has no place");
    } else if options.empty_rows == Some(EmptyRows::Missing) && columns.timing.needs_times() {
        warnings
            .no_effect(Mention::word("empty_rows", "missing"), "this model needs each row's time");
    }
    if options.hold_inputs && columns.inputs.is_empty() {
        warnings.no_effect(Mention::Switch("hold_inputs"), "the model has no inputs");
    }
    for (k, (name, column)) in options.columns.iter().enumerate() {
        if options.columns[..k].iter().any(|earlier| earlier.0 == *name && earlier.1 != *column) {
            warnings.no_effect(
                Mention::Word("column", format!("{name}={column}")),
                format!("an earlier one places {name:?}"),
            );
        }
    }
}

/// The other sheets of a workbook, and the options that this format has no use for.
pub fn for_format(records: &Records, options: &Options, warnings: &mut Warnings<'_>) {
    let named =
        records.names().map(|_| if records.keys().is_some() { "JSON Lines" } else { "Parquet" });
    let for_lines = [
        (Mention::Switch("no_header"), options.no_header),
        (Mention::Key("skip_rows"), options.skip_rows.is_some()),
        (Mention::Key("empty_rows"), options.empty_rows.is_some()),
    ];
    if let Some(format) = named {
        for (option, _) in for_lines.into_iter().filter(|option| option.1) {
            warnings.no_effect(
                option,
                format!("{format} has its columns' names, and nothing else but rows"),
            );
        }
    }
    match (&records.book, &options.sheet) {
        (None, Some(_)) if let Some(format) = named => {
            warnings.no_effect(Mention::Key("sheet"), format!("the log is {format}"))
        }
        (None, Some(_)) => {
            warnings.no_effect(Mention::Key("sheet"), "the log is text and not a workbook")
        }
        (Some(Book { sheet, sheets, .. }), None) if sheets.len() > 1 => {
            warnings.tell(message![
                "reading the sheet {sheet:?}; ",
                Mention::Key("sheet"),
                " picks another of {sheets:?}"
            ]);
        }
        _ => {}
    }
}

/// Formulas in this column that were never calculated.
pub fn for_formulas(book: &Book, header: &Header, at: usize, warnings: &mut Warnings<'_>) {
    let Some(formulas) = book.formulas.get(&at) else { return };
    let (name, cure) = (header.name(at), "open the workbook in a spreadsheet, and save it");
    if let Some(row) = formulas.first_without {
        warnings.about(row, |row| {
            format!(
                "column {name} has formulas with no stored result ({}, from {row}), which are \
                 read as empty cells; {cure}",
                formulas.without_result
            )
        });
    } else if formulas.zero == formulas.count {
        warnings.tell(format!(
            "every formula in column {name} has the stored result 0, so they may never have been \
             calculated; if so, {cure}"
        ));
    }
}

/// The options that the first row's time shows to be idle. `None` is a label, and a count is a
/// number of some unit.
pub fn for_time(
    moment: Option<Moment>,
    is_count: bool,
    cell: &str,
    options: &Options,
    warnings: &mut Warnings<'_>,
) {
    let quoted = crate::error::excerpt(cell);
    let is_number =
        cell.split(' ').next().is_some_and(|day| day.replace(',', ".").parse::<f64>().is_ok());
    if options.time_unit.is_some() && !is_count {
        warnings.no_effect(
            Mention::Key("time_unit"),
            format!("the time {quoted} is not a plain number"),
        );
    }
    let reason = match (options.dates, moment) {
        (Some(Dates::None), _) if is_count => None,
        (None, _) | (Some(Dates::None), Some(Moment::Number(_))) => None,
        (_, None) => Some("is taken as a label"),
        (Some(Dates::Serial | Dates::None), _) => (!is_number).then_some("is not a number"),
        (_, Some(Moment::Number(_))) => Some("is a number"),
        (_, Some(Moment::Stamp(stamp))) if !stamp.has_date => Some("has no date"),
        (Some(Dates::YearFirst), _) => None,
        _ => (cell.bytes().take_while(u8::is_ascii_digit).count() >= 4)
            .then_some("starts with its year"),
    };
    if let Some(reason) = reason {
        warnings.no_effect(Mention::Key("dates"), format!("the time {quoted} {reason}"));
    }
    if moment.is_none() && options.time_zone.is_some() {
        warnings
            .no_effect(Mention::Key("time_zone"), format!("the time {quoted} is taken as a label"));
    }
}
