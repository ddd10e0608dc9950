//! Local times that are to be sorted. When the clocks go back, an hour's times come twice, and only
//! the order of the file tells the two passes apart: the second starts where the times step back.

use super::entry::Entry;
use crate::time::DAY;
use crate::time::zone::Instants;
use crate::{Time, TimeZone};
use std::collections::BTreeMap;

/// A row in a repeated hour: its place among the entries, and the two instants that it may be.
type Open = (usize, [i128; 2]);

/// Where the second pass starts: at the only step back, or where an hourly log repeats its time.
fn second_pass(rows: &[Open]) -> Option<usize> {
    let mut back = (1..rows.len()).filter(|&k| rows[k].1[0] < rows[k - 1].1[0]);
    match (back.next(), back.next(), rows) {
        (Some(start), None, _) => Some(start),
        (None, _, [first, second]) if first.1 == second.1 => Some(1),
        _ => None,
    }
}

/// Gives each local date its instant. An error is the place of an entry that stays open.
pub fn place(entries: &mut [Entry], zone: &TimeZone) -> Result<(), usize> {
    // By the day of the change, and the tag.
    let mut open: BTreeMap<i128, BTreeMap<usize, Vec<Open>>> = BTreeMap::new();
    for (at, entry) in entries.iter_mut().enumerate() {
        let Some(local) = entry.moment.local() else { continue };
        match zone.instants(local) {
            Some(Instants::One(instant)) => entry.instant = Time::utc(instant).0,
            Some(Instants::Two(first, second)) => {
                let tags = open.entry(local.div_euclid(DAY)).or_default();
                tags.entry(entry.tag).or_default().push((at, [first, second]));
            }
            // The clock refuses it.
            _ => {}
        }
    }
    for tags in open.into_values() {
        // Lines that are in the order of time settle it together, even for a tag that is seldom read.
        let mut all = Vec::from_iter(tags.values().flatten().copied());
        all.sort_unstable();
        let is_merged = tags.values().any(|rows| second_pass(rows).is_none());
        for rows in if is_merged { vec![all] } else { tags.into_values().collect() } {
            let start = second_pass(&rows).ok_or(rows[0].0)?;
            for (k, (at, instants)) in rows.into_iter().enumerate() {
                (entries[at].fold, entries[at].instant) =
                    (Some(k >= start), Time::utc(instants[usize::from(k >= start)]).0);
            }
        }
    }
    Ok(())
}
