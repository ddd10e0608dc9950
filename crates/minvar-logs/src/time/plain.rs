//! Times for a log that we write, which must read back with no option.

use super::duration;
use super::stamp::{Moment, Stamp};

/// The log's own `cell` if that means this moment on its own. Otherwise a number or an ISO date.
pub fn cell(moment: Moment, cell: &str) -> Option<String> {
    let stamp = match moment {
        Moment::Number(time) if cell.parse() == Ok(time) => return Some(cell.into()),
        Moment::Number(time) => return Some(time.to_string()),
        Moment::Stamp(stamp) => stamp,
    };
    // Other dates may leave their order open, or look like numbers.
    let starts_with_year = cell.find(|c: char| !c.is_ascii_digit()) == Some(4);
    let read = Stamp::parse_plain(cell).or_else(|| duration::parse(cell));
    if read == Some(stamp) && (starts_with_year || !stamp.has_date) {
        Some(cell.into())
    } else {
        stamp.text()
    }
}
