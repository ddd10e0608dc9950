//! Numbers that carry their unit in the cell, as dashboards export them: `20.1 °C`, `45%`.

use super::number::is_number;

/// The signs that a unit may start with, besides letters.
const SIGNS: [char; 5] = ['°', '%', '‰', '℃', '℉'];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quantity<'a> {
    pub number: &'a str,
    pub unit: &'a str,
}

impl<'a> Quantity<'a> {
    pub fn of(cell: &'a str) -> Option<Self> {
        let is_exponent = |rest: &str| {
            let digits = rest.strip_prefix(['e', 'E']).map(|it| it.trim_start_matches(['+', '-']));
            digits.is_some_and(|digits| digits.starts_with(|c: char| c.is_ascii_digit()))
        };
        let (start, _) = cell.char_indices().find(|&(at, c)| {
            (c.is_alphabetic() || SIGNS.contains(&c) || c == '/') && !is_exponent(&cell[at..])
        })?;
        let (number, unit) = (cell[..start].trim_end(), &cell[start..]);
        (is_number(number) && is_unit(unit)).then_some(Self { number, unit })
    }
}

/// False for what is more of the number: `0x1F`, `4k7`, `5 ft 3 in`, `1.5e`, `33.9°S`.
fn is_unit(text: &str) -> bool {
    let is_allowed = |(at, c): (usize, char)| match c {
        // A power, as in m3/h, m/s^2 and min-1.
        '1'..='4' => {
            text[..at].ends_with(['m', 's', 't', '^', '-'])
                && !text[at + 1..].starts_with(char::is_alphanumeric)
        }
        _ => c.is_alphabetic() || SIGNS.contains(&c) || " /^-·*.()²³¹⁻₂".contains(c),
    };
    let hemisphere = text.strip_prefix('°').map(str::trim_start);
    text.char_indices().all(is_allowed)
        && !matches!(text.trim_end_matches('-'), "e" | "E" | "/")
        && !matches!(hemisphere, Some("N" | "S" | "E" | "W"))
}
