//! Rows that sum up the others, such as a spreadsheet's totals.

use super::ahead::Ahead;
use super::header::Lead;
use crate::error::{Result, refuse};
use crate::file::cells::Cells;
use crate::file::records::Records;
use crate::warning::Warnings;

const TOTALS: [&str; 3] = ["total", "totals", "sum"];
const MEANS: [&str; 3] = ["average", "avg", "mean"];
const EXTREMES: [&str; 4] = ["min", "max", "minimum", "maximum"];

fn starts_with_any(cells: &Cells, words: &[&str]) -> bool {
    let first = cells.get(0).unwrap_or_default().trim_end_matches(':');
    words.iter().any(|word| first.eq_ignore_ascii_case(word))
}

fn is_summary_word(cells: &Cells) -> bool {
    cells.get(0).is_some_and(|first| first.starts_with(|c: char| c.is_ascii_alphabetic()))
        && [&TOTALS[..], &MEANS, &EXTREMES].iter().any(|words| starts_with_any(cells, words))
}

/// Tells a row that sums up the others from a sample whose label is "Max" or "Mean".
#[derive(Debug, Default)]
pub struct Summaries {
    /// Whether the first sample after such a row has a word as its label, once that has been
    /// looked for and if there is one.
    next_is_word: Option<Option<bool>>,
}

impl Summaries {
    pub fn check(
        &mut self,
        records: &Records,
        table: &Ahead,
        warnings: &mut Warnings<'_>,
    ) -> Result<()> {
        let (cells, header) = (&records.cells, &table.header);
        if !is_summary_word(cells) || header.tag() == Some(0) || records.names().is_some() {
            return Ok(());
        }
        let is_word = |cells: &Cells| {
            (!cells.is_blank() && !is_summary_word(cells))
                .then(|| Lead::of(cells.get(0).unwrap_or_default()) != Lead::Values)
        };
        let is_first = records.number == table.first;
        let is_sample = header.lead == Lead::Words
            && !starts_with_any(cells, &TOTALS)
            && match *self
                .next_is_word
                .get_or_insert_with(|| table.search_from(records.number, is_word))
            {
                Some(is_word) => is_word,
                None if is_first => !header.columns.contains(&0),
                None => !starts_with_any(cells, &MEANS),
            };
        let first = cells.get(0).unwrap_or_default().trim_end_matches(':');
        if !is_sample {
            refuse!(
                Layout,
                "the row that starts with {first:?} is a summary, not a sample; remove it"
            );
        }
        warnings.once("summary", records.number, |line| {
            format!("{line}, which starts with {first:?}, is taken as a sample, as are others like it; remove it if it is a summary")
        });
        Ok(())
    }
}
