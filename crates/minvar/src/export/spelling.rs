//! The last pass over the C: the user's name for `est`, and the precision's literals and functions.

use super::Precision;
use super::refusal;
use crate::Error;
use std::collections::HashSet;

/// These enclose a user's text, which no pass changes. [`quoted`] lets neither through.
const QUOTE: [char; 2] = ['\u{1}', '\u{2}'];
/// C99 tells external names apart by 31 characters, and the longest ending has 10.
const LONGEST_NAME: usize = 21;
const MATHS: &str = "acos asin atan atan2 ceil cos cosh exp fabs fmod hypot log log10 pow round sin sinh sqrt tan tanh";
/// The standard headers, and the stems of the `_t` types that they and POSIX define.
const TAKEN: &str = "assert complex ctype errno features fenv float inttypes limits locale math setjmp signal \
    stdarg stdbool stddef stdint stdio stdlib string tgmath time wchar wctype blkcnt blksize clock clockid dev \
    div double fexcept fpos gid id imaxdiv ino int8 int16 int32 int64 intmax intptr key ldiv lldiv max_align \
    mbstate mode nlink nullptr off pid pthread ptrdiff register sig_atomic sigset size ssize timer uid uint8 \
    uint16 uint32 uint64 uintmax uintptr wint caddr daddr fsblkcnt fsfilcnt fsid loff quad suseconds \
    useconds char16 char32";
/// More such stems start with these.
const TAKEN_STARTS: [&str; 5] = ["int_fast", "int_least", "uint_fast", "uint_least", "pthread_"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Token<'a> {
    Comment(&'a str),
    Word(&'a str),
    Number(&'a str),
    /// One character.
    Other(&'a str),
}

fn is_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

pub(super) fn tokens(mut text: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let first = text.chars().next()?;
        let (kind, length): (fn(_) -> _, _) = if text.starts_with("/*") {
            (Token::Comment, text.find("*/").map(|at| at + 2))
        } else if first.is_ascii_digit() {
            let goes_on = |(at, c): &(usize, char)| {
                is_word(*c) || *c == '.' || *c == '-' && text[..*at].ends_with('e')
            };
            (Token::Number, text.char_indices().find(|pair| !goes_on(pair)).map(|pair| pair.0))
        } else if is_word(first) {
            (Token::Word, text.find(|c| !is_word(c)))
        } else {
            (Token::Other, Some(first.len_utf8()))
        };
        let token;
        (token, text) = text.split_at(length.unwrap_or(text.len()));
        Some(kind(token))
    })
}

/// A user's text, for one line of a comment. It cannot end that, start another, join two lines, or
/// turn the direction of writing.
pub(super) fn quoted(text: &str) -> String {
    let mut safe = String::from(QUOTE[0]);
    for c in text.chars() {
        if matches!(
            (safe.chars().next_back(), c),
            (Some('*'), '/') | (Some('/'), '*') | (Some('?'), '?')
        ) {
            safe.push(' ');
        }
        match c {
            _ if c.is_whitespace() => safe.push(' '),
            _ if c.is_ascii_graphic() && c != '\\' || c.is_alphanumeric() || c == '°' => {
                safe.push(c)
            }
            _ => safe.push_str(&format!("<U+{:04X}>", u32::from(c))),
        }
    }
    format!("{safe}{}", QUOTE[1])
}

/// A literal in double precision.
pub(super) fn number(value: f64) -> String {
    match value {
        f64::INFINITY => "INFINITY".into(),
        f64::NEG_INFINITY => "-INFINITY".into(),
        _ if value.is_nan() => "NAN".into(),
        _ => format!("{value:?}"),
    }
}

/// An item: a constant array with this many entries to a row, under its comment.
pub(super) fn array(comment: &str, name: &str, values: &[f64], row: usize) -> String {
    const MOST_IN_A_LINE: usize = 5;
    let line =
        |values: &[f64]| Vec::from_iter(values.iter().map(|value| number(*value))).join(", ");
    let body = match values.len() <= row.min(MOST_IN_A_LINE) {
        true => line(values),
        false => {
            let lines = values.chunks(row.max(1)).flat_map(|row| row.chunks(MOST_IN_A_LINE));
            String::from_iter(lines.map(|values| format!("\n    {},", line(values)))) + "\n"
        }
    };
    format!("/* {comment} */\nstatic const real {name}[{}] = {{{body}}};\n\n", values.len())
}

/// An item: a macro.
pub(super) fn define(name: &str, value: impl std::fmt::Display, comment: &str) -> String {
    format!("#define {name} {value} /* {comment} */\n\n")
}

pub(super) struct Spelling {
    name: String,
    precision: Precision,
}

impl Spelling {
    pub fn new(name: &str, precision: Precision) -> Result<Self, Error> {
        let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(is_word)
            && !format!("{name}_").contains("__");
        let fault = if !is_plain || name.len() > LONGEST_NAME {
            format!(
                "must start with a letter, and have at most {LONGEST_NAME} letters, digits and single _ between them"
            )
        } else if TAKEN.split_whitespace().any(|taken| taken.eq_ignore_ascii_case(name))
            || TAKEN_STARTS.iter().any(|start| name.starts_with(start))
        {
            "is taken by the C library; choose another".into()
        } else if name.to_ascii_lowercase().ends_with("_test") {
            "would share its file with the self-test of another export; choose another".into()
        } else {
            return Ok(Self { name: name.into(), precision });
        };
        Err(Error::invalid("the name", format!("{name:?} {fault}")))
    }

    fn renamed(&self, word: &str) -> Option<String> {
        match word
            .split_at_checked(3)
            .filter(|(_, rest)| rest.is_empty() || rest.starts_with('_'))?
        {
            ("est", rest) => Some(format!("{}{rest}", self.name)),
            ("EST", rest) => Some(format!("{}{rest}", self.name.to_uppercase())),
            _ => None,
        }
    }

    fn comment(&self, comment: &str) -> String {
        let pieces = comment.split(QUOTE).enumerate().map(|(k, piece)| match k % 2 {
            0 => String::from_iter(
                piece
                    .split_inclusive(|c| !is_word(c))
                    .map(|word| self.renamed(word).unwrap_or_else(|| word.into())),
            ),
            _ => piece.into(),
        });
        pieces.collect()
    }

    fn literal(&self, text: &str) -> Result<String, Error> {
        match text.parse::<f64>() {
            Ok(value) if self.precision == Precision::Single && text.contains(['.', 'e']) => {
                match value as f32 {
                    f32::INFINITY => Err(refusal(format_args!(
                        "the number {value:e} in single precision; use larger units, inf for no bound, or double precision"
                    ))),
                    near if near.is_normal() => Ok(format!("{near:?}f")),
                    _ => Ok("0.0f".into()),
                }
            }
            _ => Ok(text.into()),
        }
    }

    pub fn apply(&self, text: &str) -> Result<String, Error> {
        let words = HashSet::<&str>::from_iter(tokens(text).filter_map(|token| match token {
            Token::Word(word) if self.renamed(word).is_none() => Some(word),
            _ => None,
        }));
        let mut out = String::with_capacity(text.len());
        for token in tokens(text) {
            match token {
                Token::Comment(comment) => out += &self.comment(comment),
                Token::Number(text) => out += &self.literal(text)?,
                Token::Word(word) if let Some(new) = self.renamed(word) => {
                    if word.contains('_') && words.contains(new.as_str()) {
                        let reason = format!(
                            "{:?} would make {new}, which the C has already; choose another",
                            self.name
                        );
                        return Err(Error::invalid("the name", reason));
                    }
                    out += &new;
                }
                Token::Word(word)
                    if self.precision == Precision::Single
                        && MATHS.split(' ').any(|name| name == word) =>
                {
                    out.extend([word, "f"]);
                }
                Token::Word(text) | Token::Other(text) => out += text,
            }
        }
        Ok(out)
    }
}
