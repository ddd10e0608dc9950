//! All of a log's rows, in the order of time.

use super::entry::Entry;
use super::folds;
use crate::Row;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::scanner::Scanner;
use crate::time::local::unsettled;
use crate::time::stamp::Moment;
use crate::time::{DAY, duration};

pub struct Sorted {
    entries: std::vec::IntoIter<Entry>,
    width: usize,
    values: Vec<f64>,
    labels: String,
}

impl Sorted {
    /// `row` is room for one.
    pub fn read(scanner: &mut Scanner, mut row: Row) -> Result<Self> {
        let (mut entries, mut values, mut labels) = (Vec::new(), Vec::new(), String::new());
        while scanner.next(&mut row)? {
            let Some(moment) = row.moment else { continue };
            let label = labels.len()..labels.len() + row.label.len();
            labels.extend([&row.label].into_iter().chain(&row.rounded_label).map(String::as_str));
            values.extend_from_slice(&row.values);
            let Row { tag, line, .. } = row;
            let (index, rounded) = (entries.len(), labels.len());
            entries.push(Entry {
                moment,
                instant: moment,
                fold: None,
                tag,
                line,
                index,
                label,
                rounded,
            });
        }
        // Newest first is turned round, so that rows of one time are in the order that they came in too.
        let steps = entries.windows(2).map(|pair| pair[0].moment.order(pair[1].moment) as i64);
        let is_newest_first = steps.sum::<i64>() > 0;
        if is_newest_first {
            entries.reverse();
        }
        let place = |entry: &Entry| (&labels[entry.label.clone()], scanner.place(entry.line));
        if let Some(zone) = &scanner.table.options.time_zone
            && let Err(at) = folds::place(&mut entries, zone)
        {
            let (label, place) = place(&entries[at]);
            return Err(unsettled(label, zone).at(place));
        }
        entries.sort_by(|a, b| a.instant.order(b.instant));
        let is_of_day = |entry: &Entry| duration::parse(&labels[entry.label.clone()]).is_none();
        let is_open = |pair: &&[Entry]| may_wrap(&pair[0], &pair[1]) && is_of_day(&pair[1]);
        if let Some(after) = entries.windows(2).find(is_open) {
            let (label, place) = place(&after[1]);
            let cause = format!(
                "the times have no date, so {} may be before or after midnight, and they cannot be sorted; give the dates too",
                excerpt(label)
            );
            return Err(Error::new(ErrorKind::Ambiguous, cause).at(place));
        }
        Ok(Self { entries: entries.into_iter(), width: row.values.len(), values, labels })
    }

    /// Reads the next row into this one. False at the end.
    pub fn next(&mut self, row: &mut Row) -> bool {
        let Some(entry) = self.entries.next() else { return false };
        row.values[..self.width]
            .copy_from_slice(&self.values[entry.index * self.width..][..self.width]);
        (row.moment, row.fold, row.tag, row.line) =
            (Some(entry.moment), entry.fold, entry.tag, entry.line);
        let rounded = &self.labels[entry.label.end..entry.rounded];
        row.rounded_label = (!rounded.is_empty()).then(|| rounded.into());
        self.labels[entry.label].clone_into(&mut row.label);
        true
    }
}

/// Whether two times of day are nearer to each other across midnight.
fn may_wrap(earlier: &Entry, later: &Entry) -> bool {
    let (Moment::Stamp(a), Moment::Stamp(b)) = (earlier.moment, later.moment) else { return false };
    !a.has_date && b.nanoseconds <= DAY && b.nanoseconds - a.nanoseconds > DAY / 2
}
