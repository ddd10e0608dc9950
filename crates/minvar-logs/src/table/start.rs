//! Finding the table in a file: its header, its separator, and its first row of data.

use super::header::{Header, Lead, could_be_name, resolve};
use super::header_search::Search;
use super::hints::{Hints, another_column};
use super::number::is_number;
use super::under::{self, Line, Look};
use super::{keyed, numbered, rows};
use crate::error::{ErrorKind, Result, excerpt, refuse};
use crate::file::cells::Separator;
use crate::file::records::Records;
use crate::message::Message;
use crate::time::duration;
use crate::warning::Warnings;
use crate::{Columns, Options};

/// The most lines above a file's first row of data.
const MAX_PREAMBLE: u64 = 10_000;
/// A pipe's owner waits to be told that the header is wrong.
const MAX_LIVE_PREAMBLE: u64 = 1_000;
/// Campbell's TOA5 files have so many lines of units and of processing under the header.
const TOA5_LINES: usize = 2;
/// The rows of Parquet or JSON Lines that are searched for a hint.
const HINT_ROWS: usize = 1_000;

/// Reads up to the first row after the header, which is then the current record, and says how
/// many blank rows came before it. `None` in that place means that there is no such row.
pub fn find(
    records: &mut Records,
    wanted: &Columns,
    options: &Options,
    warnings: &mut Warnings<'_>,
) -> Result<(Header, Option<usize>)> {
    let most = if records.is_live { MAX_LIVE_PREAMBLE } else { MAX_PREAMBLE };
    if records.names().is_some() {
        of_names(records, wanted, options, warnings)
    } else if options.no_header {
        let (header, has_row) = numbered::find(records, wanted, options, most, warnings)?;
        Ok((header, has_row.then_some(0)))
    } else {
        let misfit = keyed::misfit(records)?;
        in_lines(records, wanted, options, most, warnings).map_err(|error| match misfit {
            Some(misfit) if error.kind() == ErrorKind::Layout => {
                records.number = 1;
                misfit
            }
            _ => error,
        })
    }
}

fn of_names(
    records: &mut Records,
    wanted: &Columns,
    options: &Options,
    warnings: &mut Warnings<'_>,
) -> Result<(Header, Option<usize>)> {
    let names = records.names().cloned().unwrap_or_default();
    let (columns, faults) = resolve(&names, wanted, options);
    if faults.is_empty() {
        columns.iter().try_for_each(|&at| records.keep(at))?;
        let header = Header::new(names, Separator::None, columns, wanted);
        while records.advance()? {
            if rows::is_row(records, &header, options, warnings) {
                records.split(header.separator, header.width)?;
                return Ok((header, Some(0)));
            }
        }
        return Ok((header, None));
    }
    let mut hints = Hints::default();
    hints.see(&names, Separator::None, wanted, options);
    (0..names.len()).for_each(|at| _ = records.keep(at));
    for _ in 0..HINT_ROWS {
        if !matches!(records.advance(), Ok(true)) || records.split(Separator::None, 0).is_err() {
            break;
        }
        hints.see(&records.cells, Separator::None, wanted, options);
    }
    records.number = 0;
    let hint = hints.advice().unwrap_or_else(another_column);
    let names = excerpt(&Vec::from_iter(names.iter()).join(","));
    refuse!(Layout, [Message::join(faults, ", and "), " in {names}; ", hint])
}

/// A title may happen to hold every name, so a later header replaces an earlier one until data
/// has been seen.
fn in_lines(
    records: &mut Records,
    wanted: &Columns,
    options: &Options,
    most: u64,
    warnings: &mut Warnings<'_>,
) -> Result<(Header, Option<usize>)> {
    let mut search = Search::new(wanted, options);
    let (mut found, mut lines): (Option<Header>, Vec<Line>) = (None, Vec::new());
    let (mut has_data, mut blanks, mut skip, mut usual_skip) = (false, 0, 0, 0);
    while records.number < most && records.advance()? {
        if records.number == 1 && records.start().trim_start_matches('"').starts_with("TOA5") {
            usual_skip = TOA5_LINES;
            continue;
        }
        if found.as_ref().is_some_and(|header| !rows::is_row(records, header, options, warnings)) {
            continue;
        }
        if let Some(header) = search.header(records)?
            && !(search.by_number && found.as_ref().is_some_and(|old| old.width >= header.width))
        {
            rows::check_quote(records, &header, options, warnings)?;
            (found, blanks, skip) = (Some(header), 0, options.skip_rows.unwrap_or(usual_skip));
            lines.clear();
            continue;
        }
        let Some(header) = &mut found else { continue };
        if skip == 0
            && let Some(wider) = under::with_row_names(records, header, wanted, options, warnings)?
        {
            *header = wider;
        }
        if !records.split(header.separator, header.width)? {
            break;
        }
        rows::check_quote(records, header, options, warnings)?;
        let cells = &records.cells;
        if cells.is_blank() && !cells.quoted {
            blanks += usize::from(cells.len() >= header.width);
        } else if skip > 0 && (options.skip_rows.is_some() || !is_timed(records, header)) {
            skip -= 1;
        } else if let Some(look) = under::look(records, header, wanted, options)? {
            lines.push(Line { number: records.number, text: records.text(), look });
        } else {
            has_data = true;
            break;
        }
    }
    let Some(mut header) = found else {
        if records.ending.is_stopped() || (records.held_back().is_some() && !search.passed_numbers)
        {
            return Ok((Header::default(), None));
        }
        return Err(search.failure(records));
    };
    // Until a log that grows has a row, what is under its header cannot be judged.
    if has_data || !records.ending.may_cut() || lines.iter().any(|line| line.look == Look::Fault) {
        under::settle(&lines, has_data && is_timed(records, &header), records, warnings)?;
    }
    let is_above = |line: &&(u64, Separator, usize)| {
        Some(line.0) < header.line && (line.1, line.2) == (header.separator, header.width)
    };
    for (line, ..) in search.numeric.iter().filter(is_above) {
        warnings.left_out(*line, |line| {
            format!("{line} is left out, as it is above the header, though it could be a row")
        });
    }
    if has_data {
        header.lead = Lead::of(records.cells.get(0).unwrap_or_default());
    }
    Ok((header, has_data.then_some(blanks)))
}

/// Whether the current record has a time in the time column, or else a date in its first.
fn is_timed(records: &Records, header: &Header) -> bool {
    let cell = records.cells.get(header.time().unwrap_or(0)).unwrap_or_default();
    cell.contains(char::is_numeric)
        && (!could_be_name(cell) || (header.time().is_some() && duration::parse(cell).is_some()))
        && (header.time().is_some() || !is_number(cell))
}
