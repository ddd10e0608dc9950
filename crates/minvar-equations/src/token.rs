//! Text as numbers, names and signs.

use crate::MAX_LENGTH;
use crate::error::Mistake;
use std::borrow::Cow;

/// Longer ones come before their beginnings.
const SIGNS: [&str; 15] =
    ["**", "<=", ">=", "==", "!=", "<", ">", "+", "-", "*", "/", "^", "(", ")", ","];

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind<'a> {
    Number(f64),
    Name(Cow<'a, str>),
    Sign(&'static str),
    End,
}

#[derive(Debug, Clone)]
pub(crate) struct Token<'a> {
    pub kind: Kind<'a>,
    pub at: usize,
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

/// A raised digit is left out, so that `x²` gets a hint.
fn is_in_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit() || ('₀'..='₉').contains(&c)
}

/// A name as an expression must write it.
pub fn quoted(name: &str) -> String {
    match name.starts_with(starts_name) && name.chars().all(is_in_name) {
        true => name.into(),
        false => format!("`{}`", name.replace('`', "``")),
    }
}

/// The last is [`Kind::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<Token<'_>>, Mistake> {
    if text.len() > MAX_LENGTH {
        let reason = format!(
            "it is {} bytes long, but may be at most {MAX_LENGTH}; move parts of it to definitions",
            text.len()
        );
        return Err(Mistake(0, reason));
    }
    let (mut rest, mut list) = (text.trim_start(), Vec::new());
    while let Some(first) = rest.chars().next() {
        let at = text.len() - rest.len();
        let (kind, length) = next(rest, first).map_err(|reason| Mistake(at, reason))?;
        list.push(Token { kind, at });
        rest = rest[length..].trim_start();
    }
    list.push(Token { kind: Kind::End, at: text.trim_end().len() });
    Ok(list)
}

fn next(text: &str, first: char) -> Result<(Kind<'_>, usize), String> {
    if let Some(sign) = SIGNS.into_iter().find(|sign| text.starts_with(sign)) {
        return Ok((Kind::Sign(if sign == "**" { "^" } else { sign }), sign.len()));
    }
    let hint = match first {
        '`' => return in_backticks(text),
        '0'..='9' | '.' => return number(text),
        // Text from a paper has these.
        '−' => return Ok((Kind::Sign("-"), first.len_utf8())),
        '×' | '·' | '⋅' => return Ok((Kind::Sign("*"), first.len_utf8())),
        _ if starts_name(first) => {
            let length = text.find(|c| !is_in_name(c)).unwrap_or(text.len());
            return Ok((Kind::Name(text[..length].into()), length));
        }
        '²' | '³' => "; write a power with ^",
        '=' => "; give only the right-hand side, and compare with ==",
        '&' | '|' => "; join conditions by putting one if inside another",
        '[' | ']' | '{' | '}' => "; use round brackets, and call each state by its name",
        _ => "; a name with such characters goes in backticks",
    };
    Err(format!("the character {first:?} has no meaning here{hint}"))
}

/// Two backticks in a row stand for one.
fn in_backticks(text: &str) -> Result<(Kind<'_>, usize), String> {
    let mut end = 1;
    loop {
        end += 1 + text[end..].find('`').ok_or("this backtick is never closed")?;
        if !text[end..].starts_with('`') {
            return Ok((Kind::Name(text[1..end - 1].replace("``", "`").into()), end));
        }
        end += 1;
    }
}

fn number(text: &str) -> Result<(Kind<'_>, usize), String> {
    let span = |from: usize, also: char| {
        text[from..]
            .find(|c: char| !c.is_ascii_digit() && c != also)
            .map_or(text.len(), |end| from + end)
    };
    let mut length = span(0, '.');
    if let Some(exponent) = text[length..].strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if digits.starts_with(|c: char| c.is_ascii_digit()) {
            length = span(text.len() - digits.len(), '0');
        }
    }
    match text[..length].parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Kind::Number(value), length)),
        Ok(_) => Err("this number is too large".into()),
        Err(_) => Err("this is not a number; a name with a dot goes in backticks".into()),
    }
}
