//! A log without a header. Its data start at the first line that fits the columns, and that the
//! lines after it resemble: a title may have numbers too, but seldom as many.

use super::header::{Header, Lead, could_be_name};
use super::number::is_number;
use super::quantity::Quantity;
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::{Cells, Separator};
use crate::file::records::Records;
use crate::message::{Mention, message};
use crate::warning::Warnings;
use crate::{Columns, Decimal, Options};

/// How many later lines of a file are compared.
const COMPARED: usize = 20;
/// A pipe's have to be waited for.
const COMPARED_LIVE: usize = 2;

/// A line is split at its marks before it is taken whole, as "5 100" could be one number.
const SEPARATORS: [Separator; 6] = [
    Separator::Mark('\t'),
    Separator::Mark(';'),
    Separator::Mark(','),
    Separator::Mark('|'),
    Separator::Spaces(1),
    Separator::None,
];

fn numbers(wanted: &Columns, options: &Options) -> Result<Vec<usize>> {
    let number = |name: &&str| match options.source_of(name).map(str::parse::<usize>) {
        Some(Ok(number @ 1..)) => Ok(number - 1),
        _ if options.is_long() && wanted.time.as_deref() != Some(name) => {
            refuse!(
                Options,
                [
                    "with ",
                    Mention::Switch("no_header"),
                    ", ",
                    Mention::Key("long"),
                    " takes the columns' numbers, from 1"
                ]
            )
        }
        _ => refuse!(
            Options,
            [
                "with ",
                Mention::Switch("no_header"),
                ", {name:?} needs its column's number, from 1: add ",
                Mention::Literal("column", format!("\"{name}=NUMBER\""))
            ]
        ),
    };
    wanted.names().iter().map(number).collect()
}

fn fits(cells: &Cells, columns: &[usize], wanted: &Columns, options: &Options) -> bool {
    let Some(cells) = columns.iter().map(|&at| cells.get(at)).collect::<Option<Vec<_>>>() else {
        return false;
    };
    let (values, rest) = cells.split_at(wanted.values().count());
    let is_value = |cell: &&str| !cell.is_empty() && !could_be_name(cell);
    let is_timed = rest.first().is_some_and(is_value);
    // Beside a time, a word is a fault in a row, which must not pass for a title.
    let is_dated = is_timed && !is_number(rest[0]);
    let has_unit = |cell: &str| is_timed && Quantity::of(cell).is_some();
    let has_values =
        values.iter().all(|cell| options.is_missing(cell) || is_value(cell) || has_unit(cell))
            && (is_timed || values.iter().any(|cell| !cell.is_empty()));
    is_dated
        || (is_timed && options.is_long())
        || (has_values && (is_timed || !wanted.timing.needs_times()))
}

fn is_comment(cells: &Cells) -> bool {
    cells.is_blank() || cells.get(0).is_some_and(|first| first.starts_with('#'))
}

fn is_followed_alike(records: &mut Records, separator: Separator, width: usize) -> Result<bool> {
    let (mut alike, mut all) = (0, 0);
    let compared = if records.is_live { COMPARED_LIVE } else { COMPARED };
    for skipped in 0..compared {
        let Some(cells) = records.look_ahead(skipped, separator)? else { break };
        all += usize::from(!is_comment(&cells));
        alike += usize::from(!is_comment(&cells) && (cells.len() == width || records.is_sheet()));
    }
    Ok(2 * alike >= all)
}

/// Reads up to the first row, which is then the current record. False if there is none.
pub fn find(
    records: &mut Records,
    wanted: &Columns,
    options: &Options,
    most: u64,
    warnings: &mut Warnings<'_>,
) -> Result<(Header, bool)> {
    let columns = numbers(wanted, options)?;
    let least = columns.iter().max().map_or(0, |at| at + 1);
    let (skip, mut first) = (options.skip_rows.unwrap_or(0) as u64, None);
    while records.number < most.saturating_add(skip) && records.advance()? {
        if records.number <= skip || is_comment(&records.peek(Separator::None, 0)) {
            continue;
        }
        first.get_or_insert(records.number);
        let splits =
            SEPARATORS.into_iter().map(|separator| (separator, records.peek(separator, 0)));
        let mut splits = splits.filter(|(separator, cells)| match separator {
            Separator::None => records.is_sheet() || !records.start().contains(['\t', ';', '|']),
            Separator::Mark(',') if options.decimal == Some(Decimal::Comma) => false,
            _ => cells.len() > 1 && !records.is_sheet(),
        });
        let padded = |split: &(Separator, Cells)| {
            if records.is_sheet() { records.peek(split.0, least) } else { split.1.clone() }
        };
        let found = splits.clone().find(|split| fits(&padded(split), &columns, wanted, options));
        // After --skip-rows a line is a row, whatever is wrong with it.
        let found =
            found.or_else(|| options.skip_rows.and(splits.find(|split| split.1.len() >= least)));
        let Some((separator, cells)) = found else {
            if options.skip_rows.is_some() {
                refuse!(
                    Layout,
                    "the row {} has fewer than {least} cells",
                    excerpt(&records.text())
                );
            }
            let could = |separator| {
                columns.iter().any(|&at| records.peek(separator, 0).get(at).is_some_and(is_number))
            };
            if SEPARATORS.into_iter().any(could) {
                tell_left_out(records, warnings);
            }
            continue;
        };
        if options.skip_rows.is_none() && !is_followed_alike(records, separator, cells.len())? {
            tell_left_out(records, warnings);
            continue;
        }
        let mut names = Cells::default();
        names.pad(cells.len().max(least));
        let header = Header::new(names, separator, columns, wanted);
        let has_row = records.split(separator, header.width)?;
        let others = (0..header.width).filter(|at| !header.columns.contains(at)).count();
        let lead = Lead::of(cells.get(0).unwrap_or_default());
        return Ok((Header { others, lead, ..header }, has_row));
    }
    match first {
        _ if records.ending.is_stopped() || (first.is_none() && records.ending.may_cut()) => {
            Ok(Default::default())
        }
        None => refuse!(Layout, "the log is empty"),
        Some(line) => {
            records.number = line;
            let numbers = Vec::from_iter(columns.iter().map(|at| at + 1));
            refuse!(Layout, "no line from here on has numbers or times in the columns {numbers:?}")
        }
    }
}

fn tell_left_out(records: &Records, warnings: &mut Warnings<'_>) {
    warnings.left_out(records.number, |line| {
        message![
            "{line}, ",
            excerpt(&records.text()),
            ", is left out as a title, as it is unlike the rows; ",
            Mention::Key("skip_rows"),
            " settles that"
        ]
    });
}
