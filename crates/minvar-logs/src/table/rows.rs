//! Which lines under a header are samples. One that could be is never left out without a word.

use super::header::{Header, Lead, could_be_name};
use super::number::is_number;
use crate::Options;
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::Separator;
use crate::file::json;
use crate::file::records::Records;
use crate::warning::Warnings;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Row,
    /// A row that could also be one that was commented out.
    MarkedRow,
    /// A comment, a code fence, or a rule.
    Remark,
    /// A remark that could also be a row.
    DoubtfulRemark,
    /// A JSON object with neither a time nor any other wanted value.
    OtherObject,
}

fn is_rule(text: &str) -> bool {
    text.starts_with("----") && text.bytes().all(|b| b"- +|".contains(&b))
}

/// Whether these cells have a value or a gap for each output and input, and one value at least.
fn hold_values(cells: &[&str], header: &Header, options: &Options) -> bool {
    let wanted = || header.columns[..header.values].iter().map(|&at| cells.get(at).copied());
    wanted().all(|cell| cell.is_some_and(|cell| options.is_missing(cell) || !could_be_name(cell)))
        && wanted().flatten().any(|cell| !cell.is_empty())
}

/// What the current record is, before it is split.
pub fn kind(records: &Records, header: &Header, options: &Options) -> Kind {
    let start = records.start();
    if records.keys().is_some() {
        let is_empty = |at: &usize| records.cells.get(*at).is_none_or(str::is_empty);
        return match header.time() {
            _ if json::is_remark(start) => Kind::Remark,
            Some(_) if header.columns.iter().all(is_empty) => Kind::OtherObject,
            _ => Kind::Row,
        };
    }
    let is_marked = matches!(start.as_bytes(), [b'#', ..] | [b'`', b'`', b'`', ..]);
    if !(is_marked || is_rule(start)) || records.names().is_some() {
        return Kind::Row;
    }
    let split = records.peek(header.separator, header.width);
    let mut cells: Vec<&str> = split.iter().collect();
    let first = cells.first().copied().unwrap_or_default();
    let rest = first.trim_start_matches('#').trim_start();
    let is_bare = !first.starts_with("# ") && first != "#";
    if options.is_missing(first) && !first.is_empty() && cells.len() >= header.width {
        return Kind::Row;
    }
    // A spreadsheet's error code, or a cell that a text file's row can hardly do without.
    let fills_row = !records.is_sheet() && header.width > 1 && cells.len() == header.width;
    if first.starts_with('#') && is_bare && (fills_row || !first.contains(char::is_lowercase)) {
        let was_value =
            header.lead == Lead::Values && !could_be_name(rest) && !header.columns.contains(&0);
        return if was_value { Kind::MarkedRow } else { Kind::Row };
    }
    if let Some(cell) = cells.first_mut() {
        *cell = rest;
    }
    let is_label = !rest.contains(char::is_whitespace);
    let is_numbered = is_label && rest.starts_with(|c: char| c.is_ascii_digit());
    let has_values = hold_values(&cells, header, options);
    let fits = cells.iter().skip(header.width).all(|cell| cell.is_empty());
    let first_is_free = !header.columns.contains(&0) && fits;
    // A lone mark with a separator straight after it is a cell, as no comment starts that way.
    let is_cell = first == "#"
        && fits
        && if records.is_sheet() { has_values } else { start != "#" && !start.starts_with("# ") };
    let is_value = |&at: &usize| {
        let cell = split.get(at);
        at > 0 && cell.is_some_and(|cell| options.is_missing(cell) || !could_be_name(cell))
    };
    let may_label = first_is_free || header.lead != Lead::Values;
    if is_cell && may_label && header.columns[..header.values].iter().all(is_value) {
        return if header.lead == Lead::Marked { Kind::Row } else { Kind::MarkedRow };
    }
    match header.lead {
        _ if !first.starts_with('#') => match has_values {
            true if first_is_free => Kind::Row,
            true => Kind::DoubtfulRemark,
            // Instruments print dashes for a reading that they do not have.
            false if header.width == 1 && header.lead != Lead::Unknown && is_rule(first) => {
                Kind::DoubtfulRemark
            }
            false => Kind::Remark,
        },
        Lead::Marked
            if first_is_free
                && (has_values && (is_label || is_bare)
                    || is_numbered && cells.len() == header.width) =>
        {
            Kind::Row
        }
        _ if first_is_free && has_values && is_bare => Kind::Row,
        Lead::Words | Lead::Unknown
            if first_is_free && has_values && is_numbered && !rest.contains([':', '/', '-']) =>
        {
            Kind::MarkedRow
        }
        _ if has_values || (is_numbered && cells.len() >= header.width) => Kind::DoubtfulRemark,
        _ => Kind::Remark,
    }
}

/// Whether the current record is to be read as a row, with a warning if that is in doubt.
pub fn is_row(
    records: &Records,
    header: &Header,
    options: &Options,
    warnings: &mut Warnings<'_>,
) -> bool {
    let (kind, text) = (kind(records, header, options), || excerpt(&records.text()));
    match kind {
        Kind::MarkedRow => warnings.once("marked", records.number, |line| {
            format!(
                "{line}, {}, is taken as a row and not as a comment, as are others like it",
                text()
            )
        }),
        Kind::DoubtfulRemark => warnings.left_out(records.number, |line| {
            format!("{line}, {}, is left out as a comment, though it could be a row", text())
        }),
        Kind::OtherObject => warnings.left_out(records.number, |line| {
            format!("{line}, {}, is left out, as it has no time and no reading", text())
        }),
        Kind::Row | Kind::Remark => {}
    }
    matches!(kind, Kind::Row | Kind::MarkedRow)
}

/// Tells a note of several lines from a stray quote, which takes the rows up to the next one.
pub fn check_quote(
    records: &Records,
    header: &Header,
    options: &Options,
    warnings: &mut Warnings<'_>,
) -> Result<()> {
    let (Some(text), Separator::Mark(mark)) = (records.several_lines(), header.separator) else {
        return Ok(());
    };
    let is_row = |line: &&str| {
        let cells: Vec<&str> = line.split(mark).map(|cell| cell.trim().trim_matches('"')).collect();
        cells.len() >= header.width
            && hold_values(&cells, header, options)
            && header.columns[..header.values].iter().any(|&at| is_number(cells[at]))
    };
    // If the wanted cells come only after the note, its last line rightly looks like a row.
    let mut lines = text.lines();
    let opens_row = lines
        .next()
        .is_some_and(|first| header.columns.iter().all(|&at| at < first.split(mark).count()));
    let mut later: Vec<&str> = lines.collect();
    let last = records.number + later.len() as u64;
    if !opens_row {
        later.pop();
    }
    later.retain(|line| !line.trim().is_empty());
    if !later.is_empty() && opens_row && later.iter().all(is_row) {
        refuse!(
            Layout,
            "a quote that opens here closes only on line {last}, and swallows the rows between"
        );
    }
    if later.iter().any(is_row) {
        warnings.left_out(records.number, |line| {
            format!("a quote that opens on {line} closes only on line {last}; the lines between are taken as one cell, though they could be rows")
        });
    }
    Ok(())
}
