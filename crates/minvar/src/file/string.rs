//! TOML's strings, as they are typed.

/// A key, in quotes if it needs them.
pub(super) fn key(name: &str) -> String {
    if !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-') {
        return name.into();
    }
    let escaped = name.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04x}", u32::from(c)),
        _ => c.into(),
    });
    format!("\"{}\"", String::from_iter(escaped))
}

/// Where a byte of a string's value is in the string as it was typed, with its quotes and escapes.
pub(super) fn typed_offset(typed: &str, at: usize) -> usize {
    let mut rest = match ["\"\"\"\n", "'''\n", "\"\"\"", "'''", "\"", "'"]
        .iter()
        .find_map(|quote| typed.strip_prefix(quote))
    {
        Some(rest) => rest,
        None => return 0,
    };
    let (has_escapes, mut read) = (typed.starts_with('"'), 0);
    while let Some(first) = rest.chars().next() {
        let (length, stands_for) = match rest.strip_prefix('\\').filter(|_| has_escapes) {
            Some(escape) => escaped(escape),
            None => (first.len_utf8(), first.len_utf8()),
        };
        read += stands_for;
        match rest.get(length..).filter(|_| read <= at) {
            Some(after) => rest = after,
            None => break,
        }
    }
    typed.len() - rest.len()
}

/// From the text after a backslash: the bytes of the escape, and of what it stands for.
fn escaped(text: &str) -> (usize, usize) {
    let digits = match text.chars().next() {
        Some('x') => 2,
        Some('u') => 4,
        Some('U') => 8,
        Some(c) if c.is_ascii_whitespace() => {
            return (1 + text.len() - text.trim_ascii_start().len(), 0);
        }
        _ => return (2, 1),
    };
    let code =
        text.get(1..=digits).and_then(|hex| char::from_u32(u32::from_str_radix(hex, 16).ok()?));
    (2 + digits, code.map_or(1, char::len_utf8))
}
