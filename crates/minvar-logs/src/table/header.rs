//! Finding the table in a file: its header, its separator, and its first row of data.

use super::number::{Readings, is_missing_word};
use super::rows::{self, Lead};
use crate::error::{Result, excerpt, refuse};
use crate::file::cells::{Cells, Separator};
use crate::file::records::Records;
use crate::time::stamp::{Stamp, why_unread};
use crate::warning::Warnings;
use crate::{Columns, Dates, Options};

/// The most lines above the first row of data.
const MAX_PREAMBLE: u64 = 1_000;

#[derive(Debug, Clone, Default)]
pub struct Header {
    pub separator: Separator,
    pub width: usize,
    /// The named cells that are not wanted.
    pub others: usize,
    /// Where the outputs, the inputs and the time are.
    pub columns: Vec<usize>,
    /// How many of those are outputs and inputs.
    pub values: usize,
    pub lead: Lead,
    pub names: Cells,
}

impl Header {
    /// The one column with this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        let found = positions(&self.names, name);
        (found.len() == 1).then(|| found[0])
    }

    /// The column with this number from 1, or else with this name.
    pub fn choose(&self, choice: &str) -> Option<usize> {
        let number =
            choice.parse::<usize>().ok().filter(|number| (1..=self.width).contains(number));
        number.map(|number| number - 1).or_else(|| self.find(choice))
    }

    /// A column as a user would give it: by its name in quotes, or by number if that is not its own.
    pub fn name(&self, at: usize) -> String {
        let name =
            self.names.get(at).filter(|name| !name.is_empty() && self.find(name) == Some(at));
        name.map_or((at + 1).to_string(), excerpt)
    }

    /// A column named Date.
    pub fn date_column(&self) -> Option<usize> {
        positions(&self.names, "date").pop().or(positions(&self.names, "datum").pop())
    }
}

fn normalized(name: &str) -> String {
    name.trim_start_matches('\'').split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The cells that have this name; exact matches, if there are any.
fn positions(cells: &Cells, name: &str) -> Vec<usize> {
    let find = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
        cells.iter().enumerate().filter(|cell| same(cell.1)).map(|cell| cell.0).collect()
    };
    let (exact, loose) = (find(&|cell| cell == name), normalized(name));
    if exact.is_empty() { find(&|cell| normalized(cell) == loose) } else { exact }
}

struct Search<'a> {
    wanted: &'a [&'a str],
    values: usize,
    options: &'a Options,
    /// Whether a column is chosen by its number, so that any row of words could be the header.
    by_number: bool,
    /// The line that came closest to being the header: how close, and what is wrong with it.
    nearest: Option<(usize, u64, String)>,
    /// Whether a line with a number in it has gone by, so that the header should have come.
    passed_numbers: bool,
    /// The lines that hold nothing but numbers and times, each with a way to split it and its width.
    numeric: Vec<(u64, Separator, usize)>,
}

impl Search<'_> {
    /// The record as a header, if it has every wanted column.
    fn header(&mut self, records: &mut Records) -> Result<Option<Header>> {
        let text = records.text();
        for separator in Separator::ALL {
            let aligned = matches!(separator, Separator::Spaces(_));
            let marked = text.contains([',', ';', '|']);
            let whole = separator == Separator::None
                && self.by_number
                && (marked || text.contains(['\t', ' ']));
            if (aligned && (records.is_sheet() || marked)) || (whole && !records.is_sheet()) {
                continue;
            }
            records.split_header(separator)?;
            let cells = &records.cells;
            let (mut columns, mut faults) = (Vec::new(), Vec::new());
            for name in self.wanted {
                let chosen =
                    self.options.columns.iter().find(|choice| choice.0 == *name).map(|c| &c.1);
                let found = match chosen.map(|source| (source, source.parse::<usize>())) {
                    Some((_, Ok(number))) if (1..=cells.len()).contains(&number) => {
                        vec![number - 1]
                    }
                    Some((source, _)) => positions(cells, source),
                    None => positions(cells, name),
                };
                match found[..] {
                    [column] => columns.push(column),
                    [] => faults.push(format!("there is no column {:?}", chosen.map_or(*name, |s| s))),
                    [first, second, ..] => faults.push(format!(
                        "columns {} and {} are both named {name:?}; choose with --column \"{name}={}\"",
                        first + 1,
                        second + 1,
                        first + 1
                    )),
                }
            }
            let has_number = cells.iter().any(|cell| cell.parse::<f64>().is_ok());
            self.passed_numbers |= has_number && !aligned;
            if cells.iter().all(|cell| !could_be_name(cell))
                && cells.iter().any(|cell| !is_missing_word(cell))
            {
                self.numeric.push((records.number, separator, cells.len()));
            }
            let is_data = has_number
                && columns.iter().zip(self.wanted).all(|(&at, name)| {
                    cells.get(at).is_some_and(|cell| cell != *name && !could_be_name(cell))
                });
            let named =
                columns.iter().all(|&at| cells.get(at).is_some_and(|cell| !cell.is_empty()));

            let all_words = cells.iter().all(|cell| cell.is_empty() || could_be_name(cell));
            if faults.is_empty() && named && !is_data && (!self.by_number || all_words) {
                let names = cells
                    .iter()
                    .enumerate()
                    .filter(|(at, c)| !c.is_empty() && !columns.contains(at));
                return Ok(Some(Header {
                    separator,
                    width: cells.len(),
                    others: names.count(),
                    columns,
                    values: self.values,
                    lead: Lead::Unknown,
                    names: cells.clone(),
                }));
            }
            let score = 2 * columns.len() + usize::from(faults.iter().any(|f| f.contains("both")));
            if !cells.is_blank()
                && !faults.is_empty()
                && self.nearest.as_ref().is_none_or(|n| score > n.0)
            {
                let fault = format!("{} in {}", faults.join(", and "), excerpt(&text));
                self.nearest = Some((score, records.number, fault));
            }
        }
        Ok(None)
    }
}

pub fn could_be_name(cell: &str) -> bool {
    let (readings, stamp) = (Readings::of(cell), |order| Stamp::parse(cell, order).is_some());
    !is_missing_word(cell)
        && readings.point.or(readings.comma).is_none()
        && !["true", "false"].iter().any(|word| cell.eq_ignore_ascii_case(word))
        && why_unread(cell).is_none()
        && ![Dates::DayFirst, Dates::MonthFirst].into_iter().any(stamp)
}

/// Whether a row of words under the header holds units, rather than a sensor's complaint:
/// `Some(true)` if it plainly does, and `Some(false)` if it may.
fn looks_like_units(cells: &Cells) -> Option<bool> {
    const COMPLAINTS: &str = "bad err fail fault timeout shutdown data invalid offline #";
    const UNITS: &str =
        "bar barg mbar psi psig kpa mpa atm degc degf ppm ppb rpm mol mmol min sec kwh unit units";
    let words: Vec<String> =
        cells.iter().filter(|c| !c.is_empty()).map(str::to_lowercase).collect();
    // What a meter shows for no reading is as short as a unit.
    let blank = |word: &String| ["ol", "--", "?", "??", "*", "**", "xx"].contains(&word.as_str());
    let plainly = |word: &String| {
        word.chars().count() <= 2
            || word.contains(['[', '(', '°', '%', '/', 'µ'])
            || UNITS.split(' ').any(|unit| unit == word)
    };
    let has_value = words
        .iter()
        .any(|word| word.starts_with(|c: char| c.is_ascii_digit()) && !word.starts_with("1/"));
    let complains = has_value
        || words.iter().any(|word| COMPLAINTS.split(' ').any(|complaint| word.contains(complaint)));
    let (plain, varied) = (words.iter().all(plainly), words.iter().any(|word| *word != words[0]));
    (!complains && (plain || varied))
        .then_some(plain && words.len() > 1 && !words.iter().any(blank))
}

/// Reads up to the first row after the header, which is then the current record, and says how
/// many blank rows came before it. `None` in that place means that there is no such row.
///
/// A title may happen to hold every name, so a later header replaces an earlier one until data
/// has been seen.
pub fn find(
    records: &mut Records,
    columns: &Columns,
    options: &Options,
    warnings: &mut Warnings<'_>,
) -> Result<(Header, Option<usize>)> {
    let (wanted, values) = (&columns.names()[..], columns.outputs.len() + columns.inputs.len());
    if let Some(choice) = options.columns.iter().find(|choice| !wanted.contains(&choice.0.as_str()))
    {
        refuse!(Options, "--column names {:?}, but the model's columns are {wanted:?}", choice.0);
    }
    let by_number = options.columns.iter().any(|choice| choice.1.parse::<usize>().is_ok());
    let mut search = Search {
        wanted,
        values,
        options,
        numeric: Vec::new(),
        by_number,
        nearest: None,
        passed_numbers: false,
    };
    let (mut found, mut blanks): (Option<Header>, usize) = (None, 0);
    // The rows of words since the header: line, text, and whether they look like units.
    let mut words: Vec<(u64, String, Option<bool>)> = Vec::new();
    let (mut has_data, mut skip, mut header_line) = (false, 0, 0);
    while records.number < MAX_PREAMBLE && records.advance()? {
        let remark =
            found.as_ref().is_some_and(|header| !rows::is_row(records, header, options, warnings));
        if !remark
            && let Some(header) = search.header(records)?
            && !(by_number && found.as_ref().is_some_and(|old| old.width >= header.width))
        {
            rows::check_quote(records, &header, options, warnings)?;
            header_line = records.number;
            (found, blanks, skip) = (Some(header), 0, options.skip_rows.unwrap_or(0));
            words.clear();
            continue;
        }
        let Some(header) = found.as_ref().filter(|_| !remark) else { continue };
        if !records.split(header.separator, header.width)? {
            break;
        }
        rows::check_quote(records, header, options, warnings)?;
        let cells = &records.cells;
        let is_word = |cell: &str| could_be_name(cell) && !options.is_missing(cell);
        if cells.is_blank() && !cells.quoted {
            blanks += usize::from(cells.len() >= header.width);
        } else if skip > 0 {
            skip -= 1;
        } else if options.skip_rows.is_none()
            && !cells.is_blank()
            && cells.iter().all(|c| c.is_empty() || is_word(c))
        {
            words.push((records.number, records.text(), looks_like_units(cells)));
        } else if let Separator::Spaces(_) = header.separator
            && cells.len() != header.width
        {
            words.push((records.number, records.text(), None));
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
        let Some((_, line, fault)) = search.nearest else {
            refuse!(Layout, "the log is empty, or has no header")
        };
        records.number = line;
        let hint =
            if fault.contains("--column") { "" } else { "; --column NAME=HEADER reads another" };
        refuse!(Layout, "{fault}{hint}");
    };
    for (k, (line, text, plain)) in words.iter().enumerate() {
        if k > 0 || plain.is_none() {
            records.number = *line;
            refuse!(
                Layout,
                "{} is not a number for each column; use --skip-rows {} if it belongs to the header, \
                 or --missing if it marks a gap",
                excerpt(text),
                words.len()
            );
        }
        if *plain == Some(false) {
            warnings.about(*line, |line| {
                format!("{line}, {}, is taken as units; --skip-rows settles that", excerpt(text))
            });
        }
    }
    let is_above = |line: &&(u64, Separator, usize)| {
        line.0 < header_line && (line.1, line.2) == (header.separator, header.width)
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
