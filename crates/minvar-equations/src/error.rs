//! Mistakes, each with its place.

/// Which text a mistake is in, by its position in its list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// One of the definitions.
    Definition(usize),
    /// One of the expressions that are being compiled.
    Expression(usize),
}

/// A mistake in an expression.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Error {
    /// The text that has it.
    pub place: Place,
    /// The byte of that text.
    pub at: usize,
    /// What is wrong.
    pub reason: String,
}

/// A byte of some text, and what is wrong there.
pub(crate) struct Mistake(pub usize, pub String);

impl Mistake {
    pub fn within(self, place: Place) -> Error {
        Error { place, at: self.0, reason: self.1 }
    }
}

/// The known name that is most like this one, if any is like it at all.
pub fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Longer names are compared by their start, as the time grows with both lengths.
    const COMPARED: usize = 64;
    let start = |name: &str| name.to_lowercase().chars().take(COMPARED).collect::<String>();
    let typed = start(typed);
    let scored = known.into_iter().map(|name| {
        let other = start(name);
        (strsim::damerau_levenshtein(&typed, &other), -strsim::jaro_winkler(&typed, &other), name)
    });
    let best = scored.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then(a.2.cmp(b.2)))?;
    (2 * best.0 <= typed.chars().count() || best.1 < -0.8).then_some(best.2)
}
