//! Writing results.

mod envelope;
pub mod place;
pub mod plot;
pub mod report;
pub mod row;
pub mod sink;
pub mod table;

use indicatif::{ProgressBar, ProgressStyle};

/// A bar on standard error if that is a terminal, or a counter when the total is not known.
pub fn progress(total: Option<u64>, unit: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            format!("{{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left"),
        ),
        None => (ProgressBar::new_spinner(), format!("{{spinner}} {{human_pos}} {unit}")),
    };
    let style =
        ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
