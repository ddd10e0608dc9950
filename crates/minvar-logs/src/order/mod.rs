//! Rows that are not handed out as the file has them: they are sorted, or gathered from the lines of
//! a long log, or both.

mod entry;
mod folds;
mod sorted;

use crate::error::Result;
use crate::message::{Mention, message};
use crate::scanner::Scanner;
use crate::time::stamp::Moment;
use crate::warning::Warnings;
use crate::{Columns, Options, Row};
use sorted::Sorted;

pub struct Order {
    /// The options as they were given, until the first row is asked for.
    options: Option<Options>,
    sorted: Option<Sorted>,
    /// In a long log: the last line, and whether it is still to go into a row.
    line: Row,
    is_pending: bool,
    /// The wanted tags that the current row has.
    present: Vec<bool>,
    has_ended: bool,
}

/// Whether a long file's wanted lines are in the order of time, so that none need be held.
fn is_in_order(scanner: &Scanner, wanted: &Columns, options: &Options) -> Option<bool> {
    let source = scanner.table.source.as_ref()?.again()?;
    let mut other = Scanner::open(source, wanted, options, Warnings::new(|_| {}, "line")).ok()?;
    other.tags.clone_from(&scanner.tags);
    let (mut line, mut last) = (Row::unset(&other.columns), None);
    // A fault is met again, after the rows before it.
    while other.next(&mut line).unwrap_or(false) {
        let steps_back = |(last, now): (Moment, _)| last.order(now).is_gt();
        if std::mem::replace(&mut last, line.moment).zip(line.moment).is_some_and(steps_back) {
            return Some(false);
        }
    }
    Some(true)
}

impl Order {
    pub fn new(scanner: &Scanner, options: &Options) -> Option<Self> {
        (options.sort || options.is_long()).then(|| Self {
            options: Some(options.clone()),
            sorted: None,
            line: Row::unset(&scanner.columns),
            is_pending: false,
            present: Vec::new(),
            has_ended: false,
        })
    }

    pub fn has_sorted(&self) -> bool {
        self.sorted.is_some()
    }

    /// Before the first row, once all the wanted columns are known.
    fn begin(&mut self, scanner: &mut Scanner, wanted: &Columns, row: &Row) -> Result<()> {
        let Some(options) = &self.options.take() else { return Ok(()) };
        let may_sort = options.is_long() && options.late.is_none();
        if options.sort || (may_sort && is_in_order(scanner, wanted, options) == Some(false)) {
            let room = if options.is_long() { &self.line } else { row };
            self.sorted = Some(Sorted::read(scanner, room.clone())?);
        }
        Ok(())
    }

    /// Reads the next row into this one. False at the end.
    pub fn next(&mut self, scanner: &mut Scanner, wanted: &Columns, row: &mut Row) -> Result<bool> {
        self.begin(scanner, wanted, row)?;
        if scanner.tags.is_none() {
            return Ok(self.sorted.as_mut().is_some_and(|sorted| sorted.next(row)));
        }
        loop {
            if !self.gather(scanner, row)? {
                return Ok(false);
            }
            let slots = scanner.tags.as_ref().map_or(&[][..], |tags| &tags.slots[..row.ends[2]]);
            let is_partial = slots.iter().any(|&tag| !self.present[tag]);
            if self.has_ended && is_partial && scanner.records.ending.whole_lines {
                scanner.warnings.about(row.line, |line| {
                    format!(
                        "the readings at {}, from {line}, are left for a later run, as other tags may still come for \
                         that time; they are lost unless its log has them again",
                        row.label
                    )
                });
                return Ok(false);
            }
            // A time that only an extra tag or a deviation has is no row of the model's.
            if slots[..row.ends[1]].iter().any(|&tag| self.present[tag]) {
                return Ok(true);
            }
            let is_deviation = slots[row.ends[1]..].iter().any(|&tag| self.present[tag]);
            if is_deviation && scanner.table.options.late.is_some() && self.sorted.is_none() {
                scanner.warnings.left_out(row.line, |line| {
                    message![
                        "the deviation on {line} is not used, as with ",
                        Mention::Key("late"),
                        " it must come next to its reading"
                    ]
                });
            }
        }
    }

    /// Takes lines until the time changes, a tag comes again, or the row has every tag.
    fn gather(&mut self, scanner: &mut Scanner, row: &mut Row) -> Result<bool> {
        row.values.fill(f64::NAN);
        self.present.clear();
        self.present.resize(scanner.tags.as_ref().map_or(0, |tags| tags.spellings.len()), false);
        let mut count = 0;
        while count < self.present.len() && !self.has_ended {
            self.is_pending = self.is_pending
                || match &mut self.sorted {
                    Some(sorted) => sorted.next(&mut self.line),
                    None => scanner.next(&mut self.line)?,
                };
            self.has_ended = !self.is_pending;
            let line = &self.line;
            let is_apart =
                || self.present[line.tag] || (line.moment, line.fold) != (row.moment, row.fold);
            if self.has_ended || (count > 0 && is_apart()) {
                break;
            }
            if count == 0 {
                row.date_as(line);
            }
            let slots = scanner.tags.iter().flat_map(|tags| &tags.slots);
            for (value, _) in row.values.iter_mut().zip(slots).filter(|slot| *slot.1 == line.tag) {
                *value = line.values[0];
            }
            (self.present[line.tag], self.is_pending, count) = (true, false, count + 1);
        }
        Ok(count > 0)
    }
}
