//! What lies between a header and its data: units and codes. And a first row that shows the header to
//! be one name short.

use super::header::{Header, behind_row_names, could_be_name, resolve};
use super::number::is_number;
use super::quantity::Quantity;
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::{Cells, Separator};
use crate::file::records::Records;
use crate::message::{Mention, message};
use crate::time::duration;
use crate::warning::Warnings;
use crate::{Columns, Options};

const COMPLAINTS: &str = "bad err fail fault timeout shutdown data invalid offline #";
const UNITS: &str = "bar barg mbar psi psig kpa mpa atm degc degf ppm ppb rpm mol mmol min sec kwh \
    unit units avg smp max tot std wvc";
/// How soon a time must come, for a line without one to be the header's.
const MOST_CODES: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Look {
    Units,
    /// Units, if it is the only such line.
    Likely,
    /// Codes, if it lacks the time that the rows have.
    Possible,
    /// A sensor's complaint, or a row of the wrong length.
    Fault,
}

/// A line under the header that is not yet known to be a row.
pub struct Line {
    pub number: u64,
    pub text: String,
    pub look: Look,
}

/// A width and a type, as in the USGS's RDB files: 15s, 20d, 14n.
fn is_format(word: &str) -> bool {
    word.strip_suffix(['s', 'd', 'n'])
        .is_some_and(|width| width.bytes().all(|b| b.is_ascii_digit()))
}

fn complains(word: &str) -> bool {
    word != "#" && COMPLAINTS.split(' ').any(|complaint| word.to_lowercase().contains(complaint))
}

/// Of a line of words.
fn look_of_words(cells: &Cells) -> Look {
    let words: Vec<String> =
        cells.iter().filter(|c| !c.is_empty()).map(str::to_lowercase).collect();
    // What a meter shows for no reading is as short as a unit.
    let blank = |word: &String| ["ol", "--", "?", "??", "*", "**", "xx"].contains(&word.as_str());
    let plainly = |word: &String| {
        word.chars().count() <= 2
            || word.contains(['[', '(', '°', '%', '/', 'µ'])
            || UNITS.split_whitespace().any(|unit| unit == word)
    };
    let has_value = words
        .iter()
        .any(|word| word.starts_with(|c: char| c.is_ascii_digit()) && !word.starts_with("1/"));
    let (plain, varied) = (words.iter().all(plainly), words.iter().any(|word| *word != words[0]));
    let are_formats = words.iter().all(|word| is_format(word))
        && words.iter().any(|word| word.ends_with(['d', 'n']));
    match () {
        _ if are_formats && words.len() > 1 => Look::Units,
        _ if words.iter().any(|word| complains(word)) => Look::Fault,
        _ if has_value || !(plain || varied) => Look::Possible,
        _ if plain && words.len() > 1 && !words.iter().any(blank) => Look::Units,
        _ => Look::Likely,
    }
}

/// Whether a line of words is a row whose cells carry their units. Heights and codes such as "10 m" and
/// "20d" stand under a header too, but the next line is then of another kind.
fn is_row_with_units(records: &mut Records, header: &Header, options: &Options) -> Result<bool> {
    let columns = &header.columns[..header.values];
    let is_duration = |cells: &Cells| {
        header.time().and_then(|at| cells.get(at)).and_then(duration::parse).is_some()
    };
    let has_units = |cells: &Cells| {
        let mut values = columns.iter().map(|&at| cells.get(at).unwrap_or_default());
        values.all(|cell| options.is_missing(cell) || Quantity::of(cell).is_some())
    };
    let cells = &records.cells;
    let has_value = columns.iter().any(|&at| cells.get(at).and_then(Quantity::of).is_some());
    let lacks_time = header.time().is_some_and(|at| cells.get(at).is_none_or(str::is_empty));
    let is_timed = is_duration(cells);
    if !has_units(cells) || lacks_time || !(is_timed || has_value) {
        return Ok(false);
    }
    if header.width == header.values {
        return Ok(true);
    }
    let next = records.look_ahead(0, header.separator)?;
    Ok(next.is_none_or(|next| if is_timed { is_duration(&next) } else { has_units(&next) }))
}

/// What the current record looks like, or `None` for a row.
pub fn look(
    records: &mut Records,
    header: &Header,
    wanted: &Columns,
    options: &Options,
) -> Result<Option<Look>> {
    let cells = &records.cells;
    let is_word = |cell: &str| could_be_name(cell) && !options.is_missing(cell);
    let may_skip = options.skip_rows.is_none() && !cells.is_blank();
    if may_skip && cells.iter().all(|cell| cell.is_empty() || is_word(cell)) {
        let look = look_of_words(cells);
        return Ok((!is_row_with_units(records, header, options)?).then_some(look));
    }
    if matches!(header.separator, Separator::Spaces(_)) && cells.len() != header.width {
        return Ok(Some(Look::Fault));
    }
    // Heights, channels and serial numbers stand under a header too, but they have no time.
    let Some(at) = header.time().filter(|_| may_skip && wanted.timing.needs_times()) else {
        return Ok(None);
    };
    let has_digit =
        |cells: &Cells| cells.get(at).is_some_and(|cell| cell.contains(char::is_numeric));
    let has_word = header.columns.iter().any(|&at| cells.get(at).is_some_and(is_word));
    if has_digit(cells) || !has_word || cells.iter().any(complains) {
        return Ok(None);
    }
    for skipped in 0..MOST_CODES {
        match records.look_ahead(skipped, header.separator)? {
            Some(cells) if has_digit(&cells) => return Ok(Some(Look::Possible)),
            Some(_) => {}
            None => break,
        }
    }
    Ok(None)
}

/// Takes these lines as the header's, or refuses them. `is_timed` says that the first row has a time.
pub fn settle(
    lines: &[Line],
    is_timed: bool,
    records: &mut Records,
    warnings: &mut Warnings<'_>,
) -> Result<()> {
    for (k, Line { number, text, look }) in lines.iter().enumerate() {
        match look {
            Look::Units if k == 0 || is_timed => {}
            Look::Likely if k == 0 => warnings.about(*number, |line| {
                message![
                    "{line}, ",
                    excerpt(text),
                    ", is taken as units; ",
                    Mention::Key("skip_rows"),
                    " settles that"
                ]
            }),
            Look::Likely | Look::Possible if is_timed => warnings.left_out(*number, |line| {
                message![
                    "{line}, ",
                    excerpt(text),
                    ", has no time, and is taken as part of the header; ",
                    Mention::Key("skip_rows"),
                    " settles that"
                ]
            }),
            _ => {
                records.number = *number;
                refuse!(
                    Layout,
                    [
                        excerpt(text),
                        " is not a number for each column; use ",
                        Mention::Literal("skip_rows", lines.len().to_string()),
                        " if it belongs to the header, or ",
                        Mention::Key("missing"),
                        " if it marks a gap"
                    ]
                );
            }
        }
    }
    Ok(())
}

/// R writes each row's name before it, and no name above those. If the current record is such a row,
/// this is the header with that column.
///
/// A decimal comma, or a column that was added later, also gives a cell too many. So the first cell must
/// be a name as R writes one, and unless it is R's own "1", there is a warning.
pub fn with_row_names(
    records: &mut Records,
    header: &Header,
    wanted: &Columns,
    options: &Options,
    warnings: &mut Warnings<'_>,
) -> Result<Option<Header>> {
    let is_quoted = records.start().starts_with('"');
    let marks = [',', ';', '\t'].map(Separator::Mark).into_iter().chain([Separator::Spaces(1)]);
    let separator = match header.separator {
        _ if records.is_sheet() || header.has_row_names => None,
        Separator::None => marks.filter(|_| is_quoted).find(|it| records.peek(*it, 2).len() == 2),
        own => Some(own),
    };
    let Some(separator) = separator else { return Ok(None) };
    let cells = records.peek(separator, header.width + 1);
    let (Some(first), Some(last)) = (cells.get(0), cells.get(header.width)) else {
        return Ok(None);
    };
    if cells.len() > header.width + 1
        || last.is_empty()
        || !cells.iter().skip(1).any(|cell| !could_be_name(cell))
    {
        return Ok(None);
    }
    let is_own =
        is_quoted && header.names.quoted && first.bytes().all(|byte| byte.is_ascii_digit());
    let is_value = header.columns[..header.values].contains(&0) || header.time() == Some(0);
    let is_misfit = (is_value && could_be_name(first))
        || (!is_number(first) && header.columns[..header.values].contains(&0));
    let counts = first == "1" && separator != Separator::Mark(',') && {
        let next = records.look_ahead(0, separator)?;
        next.is_some_and(|next| next.get(0) == Some("2") && next.len() == cells.len())
    };
    if !(is_own || is_misfit || counts) {
        return Ok(None);
    }
    let names = behind_row_names(&header.names);
    let (columns, faults) = resolve(&names, wanted, options);
    if !faults.is_empty() {
        return Ok(None);
    }
    if !is_own && !columns.contains(&0) {
        warnings.about(records.number, |line| {
            format!("{line} has a cell more than the header, so the first cell is taken as the row's name, as R writes it")
        });
    }
    let moved = wanted.names().into_iter().zip(columns.iter().zip(&header.columns));
    for (name, (&at, _)) in moved.filter(|(_, (new, old))| new == old && **new > 0) {
        warnings.about(records.number, |_| {
            format!(
                "the rows' names count as column 1, so {name:?} is read from {}",
                excerpt(names.get(at).unwrap_or_default())
            )
        });
    }
    let shifted = Header::new(names, separator, columns, wanted);
    Ok(Some(Header {
        others: shifted.others + 1,
        line: header.line,
        has_row_names: true,
        ..shifted
    }))
}
