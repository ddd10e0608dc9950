//! New values in an existing model file, with everything else left as it was typed.

use super::{read, write};
use crate::Model;
use nalgebra::DMatrix;
use std::ops::Range;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The file with this model's Q, R and parameters.
pub(super) fn fitted_values(original: &str, model: &Model) -> Option<String> {
    let mut text = read::cleaned(original) + "\n";
    let (document, system) = (DeTable::parse(&text).ok()?, model.system());
    let (root, q, mut edits) = (document.get_ref(), system.process_noise(), Vec::new());
    let named = root.get("states")?.get_ref().as_array()?.len().min(q.nrows());
    covariance(root.get("Q")?, &q.view((0, 0), (named, named)).into(), &mut edits)?;
    covariance(root.get("R")?, system.measurement_noise(), &mut edits)?;
    let fitted =
        model.parameters().iter().filter(|it| it.fit).map(|it| (&it.name, "value", it.value));
    let drifts = (named..q.nrows()).map(|i| (&model.state_names()[i], "drift", q[(i, i)]));
    for (name, key, value) in fitted.chain(drifts.filter(|drift| drift.2 > 0.0)) {
        let entry = root.get("parameters")?.get_ref().get(name.as_str())?.get_ref().get(key)?;
        edits.push((entry.span(), format!("{value:?}")));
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
