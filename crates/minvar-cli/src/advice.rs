//! What `run` and `compare` say of which estimator to use.

use crate::digits::brief;
use crate::failure::tell;
use crate::summary::Summary;
use minvar::internal::estimator_table;
use minvar::{Defaults, Score};

/// A lead counts from this many of its standard errors.
const CLEAR: f64 = 2.0;

/// For a run whose estimator nobody chose.
pub fn after_default_run(summary: &Summary) {
    if let Some((bound, rows)) = summary.binding() {
        tell(format!(
            "limits bind on {bound} of {rows} rows: try --estimator saturating, and minvar compare"
        ));
    }
}

/// `choices` has what a model file would need to run each estimator as it was compared.
pub fn after_comparison(names: &[String], choices: &[Defaults], scores: &[Score]) {
    let mut ranks = Vec::from_iter(0..scores.len());
    ranks.sort_by(|&a, &b| scores[a].mse.total_cmp(&scores[b].mse));
    let [best, second, ..] = ranks[..] else { return };
    let (lead, next) = (scores[second].mse - scores[best].mse, &names[second]);
    let margin = match scores[second].difference_error {
        _ if lead == 0.0 => format!("level with {next}"),
        None => format!("{} below {next}, on a single row", brief(lead)),
        Some(error) => {
            let verdict = if lead > CLEAR * error { "beyond" } else { "within" };
            let (lead, error) = (brief(lead), brief(error));
            format!("{lead} ± {error} below {next}, which is {verdict} {CLEAR} standard errors")
        }
    };
    tell(format!("{} has the least error: {margin}", names[best]));
    let table = estimator_table(choices[best]);
    tell(format!(
        "to make it the default, end the model file with this table, in place of any such:\n{}",
        table.trim_end()
    ));
}
