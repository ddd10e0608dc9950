//! Turns the templates into the C of one estimator.
//!
//! Lines that start with `//!` name the Rust that a template mirrors, and are dropped.
//! Lines between `//? condition`, `//? else` and `//? end` are kept or dropped. A condition joins
//! flags with `!`, `&` and `|`. Then each top-level item that nothing uses is dropped, so that the
//! reader sees only what runs. Items are set apart by an empty line, and have none inside.

use super::spelling::{Token, tokens};
use std::collections::HashSet;

pub(super) fn select(template: &str, has: &dyn Fn(&str) -> bool) -> String {
    let holds = |term: &str| {
        term.trim().strip_prefix('!').map_or_else(|| has(term.trim()), |flag| !has(flag))
    };
    let (mut open, mut text) = (Vec::<bool>::new(), String::new());
    for line in template.lines() {
        match line.strip_prefix("//? ") {
            Some("end") => _ = open.pop(),
            Some("else") => open.iter_mut().next_back().into_iter().for_each(|kept| *kept = !*kept),
            Some(condition) => open.push(condition.split('|').any(|all| all.split('&').all(holds))),
            None if open.contains(&false) || line.starts_with("//!") => {}
            None => text.extend([line, "\n"]),
        }
    }
    text
}

/// A name, and whether it is a function's. A variable of the same name is then no use of it.
type Name<'a> = (&'a str, bool);

struct Item<'a> {
    text: &'a str,
    /// Empty for what other files see, and for a section's heading.
    defines: Vec<Name<'a>>,
    uses: Vec<Name<'a>>,
}

impl<'a> Item<'a> {
    fn new(text: &'a str) -> Self {
        let is_code =
            |token: &Token<'_>| !matches!(token, Token::Comment(_) | Token::Other(" " | "\n"));
        let code = Vec::from_iter(tokens(text).filter(is_code));
        let followed = code.windows(2).filter_map(|pair| match *pair {
            [Token::Word(word), next] => Some((word, next)),
            _ => None,
        });
        let name = |(word, next): (&'a str, Token<'_>)| (word, next == Token::Other("("));
        let before = |marks: &'static [&str]| {
            followed
                .clone()
                .filter(|pair| matches!(pair.1, Token::Other(mark) if marks.contains(&mark)))
                .map(name)
        };
        let defines = match code[..] {
            [Token::Other("#"), Token::Word("define"), Token::Word(word), ..] => {
                vec![(word, false), (word, true)]
            }
            [Token::Word("enum"), ..] => before(&["="]).collect(),
            [Token::Word("typedef"), .., Token::Word(word), _] => vec![(word, false)],
            [Token::Word("static"), ..] => before(&["(", "[", "="]).take(1).collect(),
            _ => Vec::new(),
        };
        let last = code.last().and_then(|token| {
            if let Token::Word(word) = token { Some((*word, false)) } else { None }
        });
        Self { text, defines, uses: followed.map(name).chain(last).collect() }
    }

    fn is_heading(&self) -> bool {
        self.uses.is_empty()
    }

    fn is_short(&self) -> bool {
        self.text.starts_with("#define") && !self.text.contains('\n')
    }
}

pub(super) fn prune(source: &str) -> String {
    let items =
        source.split("\n\n").map(|text| text.trim_matches('\n')).filter(|text| !text.is_empty());
    let (mut used, mut kept) = (HashSet::new(), Vec::<Item<'_>>::new());
    // C defines a name before its uses, so one pass from the end finds them all.
    for item in Vec::from_iter(items.map(Item::new)).into_iter().rev() {
        let is_needed = match item.is_heading() {
            true => kept.last().is_some_and(|next| !next.is_heading()),
            false => item.defines.is_empty() || item.defines.iter().any(|name| used.contains(name)),
        };
        if is_needed {
            used.extend(item.uses.iter().copied());
            kept.push(item);
        }
    }
    let mut text = String::new();
    while let Some(item) = kept.pop() {
        let is_close = kept.last().is_none_or(|next| item.is_short() && next.is_short());
        text.extend([item.text, if is_close { "\n" } else { "\n\n" }]);
    }
    text
}
