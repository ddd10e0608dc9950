//! Numbers that carry their unit in the cell, as dashboards export them: `20.1 °C`, `45%`.

use super::number::is_number;

/// The signs that a unit may start with, besides letters.
const SIGNS: [char; 5] = ['°', '%', '‰', '℃', '℉'];
/// Words that scale the number before them, or give it a sign.
const NOT_UNITS: &str = "k M G µ μ u n p Ki Mi Gi Ti Mil Bil Tri mn bn thousand million billion \
    CR DR North South East West north south east west";

/// A unit's symbol that logs also use to scale a number, or to give it a sign.
struct Homonym {
    symbol: &'static str,
    unit: &'static str,
    other: &'static str,
}

const HOMONYMS: [Homonym; 6] = [
    Homonym { symbol: "K", unit: "kelvins", other: "thousands" },
    Homonym { symbol: "B", unit: "bytes", other: "billions" },
    Homonym { symbol: "T", unit: "teslas", other: "trillions" },
    Homonym { symbol: "N", unit: "newtons", other: "north" },
    Homonym { symbol: "S", unit: "siemens", other: "south, which would be negative" },
    Homonym { symbol: "W", unit: "watts", other: "west, which would be negative" },
];

/// What is assumed of a unit that has another meaning, as the end of a sentence.
pub fn assumption(symbol: &str) -> Option<String> {
    let Homonym { unit, other, .. } = HOMONYMS.iter().find(|it| it.symbol == symbol)?;
    Some(format!("; the numbers are read as they stand, as {unit} and not as {other}"))
}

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

/// False for what is more of the number: `0x1F`, `4k7`, `5 ft 3 in`, `1.5e`, `33.9°S`, `1.5k`, `5 kg-`.
fn is_unit(text: &str) -> bool {
    let is_allowed = |(at, c): (usize, char)| match c {
        // A power, as in m3/h, m/s^2 and min-1.
        '1'..='4' => {
            text[..at].ends_with(['m', 's', 't', '^', '-'])
                && !text[at + 1..].starts_with(char::is_alphanumeric)
        }
        _ => c.is_alphabetic() || SIGNS.contains(&c) || " /^-·*.()²³¹⁻₂".contains(c),
    };
    let degrees = ["°", "degrees", "deg"].iter().find_map(|word| text.strip_prefix(word));
    let after_degrees = degrees.unwrap_or(text).trim_start();
    let is_hemisphere = degrees.is_some() && matches!(after_degrees, "N" | "S" | "E" | "W");
    let first_word = after_degrees.split(' ').next();
    text.char_indices().all(is_allowed)
        && !matches!(text, "e" | "E" | "/")
        && !text.ends_with(['-', '⁻'])
        && !is_hemisphere
        && !NOT_UNITS.split(' ').any(|word| Some(word) == first_word)
}
