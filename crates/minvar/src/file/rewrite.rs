//! New values in an existing model file, with everything else left as it was typed.

use super::{read, write};
use crate::Model;
use nalgebra::DMatrix;
use std::ops::Range;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The file with this model's Q and R.
pub(super) fn noise_levels(original: &str, model: &Model) -> Option<String> {
    let mut text = read::cleaned(original) + "\n";
    let (document, system) = (DeTable::parse(&text).ok()?, model.system());
    let mut edits = Vec::new();
    for (key, matrix) in [("Q", system.process_noise()), ("R", system.measurement_noise())] {
        covariance(document.get_ref().get(key)?, matrix, &mut edits)?;
    }
    drop(document);
    edits.sort_by_key(|edit| std::cmp::Reverse(edit.0.start));
    for (span, value) in edits {
        // A number that stays keeps its spelling.
        if text[span.clone()].parse::<f64>().ok().is_none_or(|old| value.parse() != Ok(old)) {
            text.replace_range(span, &value);
        }
    }
    Some(if original.contains("\r\n") { text.replace('\n', "\r\n") } else { text })
}

/// Replaces number by number, which keeps the comments between them. One number for all the
/// variances becomes a list if they now differ.
fn covariance(
    value: &Spanned<DeValue<'_>>,
    matrix: &DMatrix<f64>,
    edits: &mut Vec<(Range<usize>, String)>,
) -> Option<()> {
    let number = |i: usize, j: usize| matrix.get((i, j)).map(|entry| format!("{entry:?}"));
    let Some(rows) = value.get_ref().as_array() else {
        let even = matrix.diagonal().iter().all(|variance| *variance == matrix[0]);
        edits.push((value.span(), if even { number(0, 0)? } else { write::covariance(matrix) }));
        return Some(());
    };
    for (i, row) in rows.iter().enumerate() {
        match row.get_ref().as_array() {
            None => edits.push((row.span(), number(i, i)?)),
            Some(entries) => {
                for (j, entry) in entries.iter().enumerate() {
                    edits.push((entry.span(), number(i, j)?));
                }
            }
        }
    }
    Some(())
}
