//! A log may hold several series of the same signals: rooms, subjects, machines. Read as one, they
//! blend. An unused column tells them apart if its values cover the same times, and each value's rows
//! are in order where the log's are not.

use super::blend::{NOTES, has_word};
use super::header::{Header, could_be_name};
use super::number::is_number;
use crate::Row;
use crate::error::{Error, ErrorKind, excerpt};
use crate::file::cells::Cells;
use crate::time::SECOND;
use crate::time::stamp::Moment;
use std::collections::BTreeMap;

/// Words in the header of a column that names a series.
const NAMES: &str = "id subject subj patient animal room site station location host device sensor \
    vehicle machine asset batch trial series";
/// Those that mean several series even if no time repeats. An id may be a counter that wraps, and
/// sensors that take turns may measure one thing.
const SUBJECTS: &str =
    "subject subj patient animal room site station host vehicle machine asset series";
/// The most columns that are followed, and the most series of each.
const MOST_COLUMNS: usize = 64;
const MOST_SERIES: usize = 1_024;
/// By so many changes, a column of numbers that the times do not follow is a signal.
const SIGNAL_CHANGES: u64 = 1_024;

/// The column that tells a log's series apart, and two of its values.
#[derive(Debug, Clone)]
pub struct SeriesColumn {
    /// As a user would give it.
    name: String,
    examples: [String; 2],
}

impl SeriesColumn {
    fn finding(&self) -> String {
        let [first, second] = self.examples.each_ref().map(|value| excerpt(value));
        format!("column {} has {first} and {second} over the same times", self.name)
    }

    fn advice(&self) -> String {
        format!("give each value of {} a log of its own", self.name)
    }

    pub fn warning(&self) -> String {
        format!(
            "{}; if those are different series, they are blended into one, so {}",
            self.finding(),
            self.advice()
        )
    }

    /// For time that runs backwards at this cell.
    pub fn refusal(&self, time: &str) -> Error {
        let cause = format!(
            "time runs backwards at {}, and {}; those seem to be different series, so {}",
            excerpt(time),
            self.finding(),
            self.advice()
        );
        Error::new(ErrorKind::Time, cause)
    }
}

/// How often the time has gone each way from one row to the next.
#[derive(Debug, Clone, Copy, Default)]
struct Steps {
    forward: u64,
    back: u64,
    repeated: u64,
}

impl Steps {
    fn add(&mut self, step: f64) {
        match step {
            0.0 => self.repeated += 1,
            ..0.0 => self.back += 1,
            _ => self.forward += 1,
        }
    }

    /// Those against the order of the rest, which may be newest first.
    fn reversed(self) -> u64 {
        self.back.min(self.forward)
    }

    fn conflicts(self) -> u64 {
        self.reversed() + self.repeated
    }
}

/// The times of the rows with one value and one tag.
#[derive(Debug, Clone, Copy)]
struct Span {
    start: f64,
    end: f64,
    last: f64,
}

impl Span {
    /// Whether half of the shorter is in both. Exports that follow each other overlap by less.
    fn overlaps(self, other: Self) -> bool {
        let shared = self.end.min(other.end) - self.start.max(other.start);
        2.0 * shared >= (self.end - self.start).min(other.end - other.start)
    }
}

struct Candidate {
    at: usize,
    is_named: bool,
    names_subjects: bool,
    has_words: bool,
    has_fractions: bool,
    /// Each value's place in `spans`.
    values: BTreeMap<String, usize>,
    /// For each value, by tag.
    spans: Vec<Vec<Option<Span>>>,
    /// The last value, and its place unless there were too many.
    cell: String,
    current: Option<usize>,
    changes: u64,
    rows: u64,
    /// The steps within each series.
    steps: Steps,
}

fn is_whole_number(cell: &str) -> bool {
    cell.parse::<f64>().is_ok_and(|number| number.fract() == 0.0)
}

impl Candidate {
    fn new(at: usize, header: &Header, cell: &str) -> Option<Self> {
        let name = header.names.get(at).unwrap_or_default();
        let (is_named, has_words) = (is_named(name), could_be_name(cell));
        let could = is_named || has_words || is_number(cell);
        (could && !header.columns.contains(&at) && !has_word(name, NOTES)).then(|| Self {
            at,
            is_named,
            names_subjects: has_word(name, SUBJECTS),
            has_words,
            has_fractions: !is_named && !has_words && !is_whole_number(cell),
            values: BTreeMap::new(),
            spans: Vec::new(),
            cell: String::new(),
            current: None,
            changes: 0,
            rows: 0,
            steps: Steps::default(),
        })
    }

    /// False once the column cannot be one of series. `log` has the steps of all the rows.
    fn see(&mut self, cell: &str, tag: usize, time: f64, log: Steps) -> bool {
        // Reports name a series only in its first row.
        if cell != self.cell && !cell.is_empty() {
            self.changes += u64::from(!self.spans.is_empty());
            if !self.is_named && !self.has_words {
                self.has_fractions |= !is_whole_number(cell);
                // Fractions are a signal as soon as they change where the times are in order.
                let allowed = if self.has_fractions { 0 } else { SIGNAL_CHANGES };
                if self.changes > 2 * log.conflicts() + allowed
                    || (self.has_fractions && !is_number(cell))
                {
                    return false;
                }
            }
            cell.clone_into(&mut self.cell);
            self.current = self.values.get(cell).copied();
            if self.current.is_none() && self.spans.len() < MOST_SERIES {
                self.current = Some(self.spans.len());
                self.values.insert(cell.into(), self.spans.len());
                self.spans.push(Vec::new());
            } else if self.current.is_none() && !self.has_long_series() {
                return false;
            }
        }
        let Some(spans) = self.current.map(|current| &mut self.spans[current]) else { return true };
        self.rows += 1;
        spans.resize(spans.len().max(tag + 1), None);
        match &mut spans[tag] {
            Some(span) => {
                self.steps.add(time - span.last);
                *span = Span { start: span.start.min(time), end: span.end.max(time), last: time };
            }
            none => *none = Some(Span { start: time, end: time, last: time }),
        }
        true
    }

    /// False for a count of the rows.
    fn has_long_series(&self) -> bool {
        let Steps { forward, back, repeated } = self.steps;
        2 * (forward + back + repeated) + 1 >= self.rows
    }

    /// Whether the rows are in order once they are split by this column.
    fn explains(&self, log: Steps) -> bool {
        self.steps.reversed() == 0
            && (log.reversed() > 0
                || (!self.has_fractions && 2 * self.steps.repeated <= log.repeated))
            && (self.has_words || self.is_named || 2 * log.conflicts() >= self.changes)
    }

    /// Whether subjects take turns, from one row to the next.
    fn alternates(&self) -> bool {
        self.names_subjects && 2 * self.changes > self.rows
    }

    /// Two values whose times overlap, for one tag.
    fn overlap(&self) -> Option<[String; 2]> {
        let tags = self.spans.iter().map(Vec::len).max()?;
        (0..tags).find_map(|tag| {
            let span = |(value, at): (_, &usize)| Some((value, (*self.spans[*at].get(tag)?)?));
            let mut spans = Vec::from_iter(self.values.iter().filter_map(span));
            spans.sort_by(|a, b| a.1.start.total_cmp(&b.1.start));
            let pair = spans.windows(2).find(|pair| pair[0].1.overlaps(pair[1].1))?;
            Some([pair[0].0, pair[1].0].map(String::clone))
        })
    }
}

/// A battery cycler's "Step ID" names what one series is doing.
pub fn is_named(name: &str) -> bool {
    has_word(name, NAMES) && !has_word(name, "step cycle")
}

/// Follows the columns that could tell series apart.
#[derive(Default)]
pub struct SeriesSearch {
    candidates: Vec<Candidate>,
    /// The first stamp, in nanoseconds.
    origin: Option<i128>,
    /// Each tag's last time.
    last: Vec<Option<f64>>,
    steps: Steps,
    pub rows: u64,
    /// Those with a missing value. Where most have one, each subject may have its own columns.
    partial_rows: u64,
}

impl SeriesSearch {
    /// `cells` is the first row.
    pub fn new(header: &Header, cells: &Cells) -> Self {
        let each =
            cells.iter().enumerate().filter_map(|(at, cell)| Candidate::new(at, header, cell));
        let mut candidates = Vec::from_iter(each);
        candidates.sort_by_key(|it| (!it.is_named, !it.has_words, it.has_fractions));
        candidates.truncate(MOST_COLUMNS);
        Self { candidates, ..Self::default() }
    }

    pub fn is_over(&self) -> bool {
        self.candidates.is_empty()
    }

    pub fn see(&mut self, cells: &Cells, row: &Row) {
        let time = match row.moment {
            None => return,
            Some(Moment::Number(time)) => {
                // Durations may follow a bare zero.
                self.origin = Some(0);
                time
            }
            Some(Moment::Stamp(stamp)) => {
                let origin = *self.origin.get_or_insert(stamp.nanoseconds);
                stamp.nanoseconds.saturating_sub(origin) as f64 / SECOND as f64
            }
        };
        self.rows += 1;
        self.partial_rows += u64::from(row.values.iter().any(|value| value.is_nan()));
        self.last.resize(self.last.len().max(row.tag + 1), None);
        if let Some(last) = self.last[row.tag].replace(time) {
            self.steps.add(time - last);
        }
        self.candidates.retain_mut(|candidate| {
            candidate.see(cells.get(candidate.at).unwrap_or_default(), row.tag, time, self.steps)
        });
    }

    /// The column that the rows so far point to.
    pub fn column(&self, header: &Header) -> Option<SeriesColumn> {
        // A few equal times are the two sides of a switch's edge.
        let has_conflicts = self.steps.reversed() > 0 || 4 * self.steps.repeated >= self.rows;
        let is_long = header.tag().is_some();
        let explaining =
            self.candidates.iter().filter(|it| has_conflicts && it.explains(self.steps));
        // The rows may be shuffled, or it may take two columns to name a series.
        let named = self.candidates.iter().filter(|it| it.is_named && (has_conflicts || is_long));
        let share_columns = 2 * self.partial_rows < self.rows;
        let alternating = self.candidates.iter().filter(|it| share_columns && it.alternates());
        explaining.chain(named).chain(alternating).filter(|it| it.has_long_series()).find_map(
            |candidate| {
                Some(SeriesColumn {
                    examples: candidate.overlap()?,
                    name: header.name(candidate.at),
                })
            },
        )
    }
}
