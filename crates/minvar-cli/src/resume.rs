//! `--checkpoint`: the estimator's own checkpoint, with how far the log and the output had got.
//!
//! The file is a magic word, the version, a body in postcard, and a CRC-32 of all that. The body of
//! version 1 is [`Saved`], and version 2 adds the rows that wait for a lagged estimate. Stored
//! files depend on `Saved` field for field: never change it, but add a version beside it.

use crate::failure::{Failure, Result, refuse, tell, warn};
use crate::input::clock::{Memory, ZONED, zone_mark};
use crate::input::{LogReader, Row};
use crate::output::place::Place;
use crate::output::report::Waiting;
use crate::output::sink::{Mark, Sink};
use crate::signals::Stop;
use minvar::Estimator;
use minvar::internal::frame;
use minvar_files::claim::claim;
use minvar_files::draft::{self, with_suffix};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

const MAGIC: &[u8; 8] = b"MINVARUN";
const VERSION: u32 = 2;
/// In nanoseconds. An earlier origin may be a time of day, whose day only the logs before can tell.
const LEAST_DATE: i128 = 100_000_000_000_000_000;

#[derive(Debug, Default, Serialize, Deserialize)]
struct Saved {
    estimator: Vec<u8>,
    /// The output's columns.
    columns: Vec<String>,
    /// The length and the CRC-32 of the output file, if there is one.
    output: Option<(u64, u32)>,
    /// The rows taken from the current log, and CRC-32s of the first and of all.
    rows: u64,
    first_row: u32,
    all_rows: u32,
    /// The clock's origin, last time, and days or [`zone_mark`]; and the last inputs.
    clock: (Option<i128>, Option<f64>, i128),
    inputs: Vec<f64>,
}

fn digest(before: u32, row: &Row) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(before);
    hasher.update(row.rounded_label.as_bytes());
    for value in row.y.iter().chain(&row.u).chain(&row.sd) {
        hasher.update(&if value.is_nan() { [0xff; 8] } else { value.to_le_bytes() });
    }
    hasher.finalize()
}

fn decode(bytes: &[u8]) -> Result<(Saved, Waiting)> {
    match frame::open(MAGIC, bytes) {
        Ok((1, body)) if let Ok(saved) = body.read() => Ok((saved, Waiting::new())),
        Ok((VERSION, body)) if let Ok(saved) = body.read() => Ok(saved),
        Ok((version, _)) if !(1..=VERSION).contains(&version) => {
            refuse!("the checkpoint has format version {version}, which needs a newer minvar")
        }
        _ => refuse!("the checkpoint is damaged, or was not written by minvar run"),
    }
}

/// Claims `FILE.lock`, as the checkpoint itself is replaced at each save. A file that already has
/// that name may be the user's, so it is never written or removed.
fn lock(checkpoint: &Path, outputs: &[Option<&Path>]) -> Result<File> {
    let path = with_suffix(checkpoint, ".lock");
    let (place, shown) = (Place::of(Some(&path))?, path.display());
    for output in outputs.iter().flatten() {
        if Place::of(Some(output))?.overlaps(&place) {
            refuse!("{} is the checkpoint's lock; choose another name", output.display());
        }
    }
    if path.exists() && !path.is_file() {
        refuse!("{shown} is needed as the checkpoint's lock, but is not a file");
    }
    // NFS grants a lock only on a file that is open for writing.
    let claimed = claim(&path, File::options().append(true).create(true)).or_else(|cause| {
        let foreign = cause.kind() == ErrorKind::PermissionDenied && path.exists();
        if foreign { claim(&path, File::options().read(true)) } else { Err(cause) }
    });
    match claimed {
        Err(cause) if cause.kind() == ErrorKind::ResourceBusy => {
            refuse!("another run is using the checkpoint {}", checkpoint.display())
        }
        claimed => claimed.map_err(|cause| Failure::writing(shown, cause)),
    }
}

/// A checkpoint with hard links is overwritten in place. If that was cut short, its draft is whole.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let bytes = fs::read(path)?;
    if bytes.starts_with(MAGIC)
        && decode(&bytes).is_err()
        && let Ok(newer) = fs::read(draft::spare(path))
        && decode(&newer).is_ok()
    {
        return Ok(newer);
    }
    Ok(bytes)
}

pub struct Checkpoint {
    path: PathBuf,
    saved: Saved,
    /// As it was in the file.
    waiting: Waiting,
    resumed: bool,
    unsaved: u64,
    /// Held for the whole run, so that a second run cannot write the same files.
    _lock: File,
}

impl Checkpoint {
    /// Restores the estimator, if the file exists. `outputs` are the run's other files.
    pub fn open(
        given: &Path,
        outputs: &[Option<&Path>],
        estimator: &mut dyn Estimator,
        columns: &[String],
    ) -> Result<Self> {
        let Place::File(path) = Place::of(Some(given))? else {
            refuse!("--checkpoint needs a file of its own, not {}", given.display());
        };
        let lock = lock(&path, outputs)?;
        let mut load = |bytes: Vec<u8>| {
            let (saved, waiting) = decode(&bytes)?;
            estimator.restore(&saved.estimator)?;
            if saved.columns != columns
                || saved.inputs.len() != estimator.model().input_names().len()
            {
                refuse!(
                    "the checkpoint is from a run with other output columns: {}",
                    saved.columns.join(",")
                );
            }
            Ok((saved, waiting))
        };
        let saved = match read(&path) {
            Ok(bytes) => Some(load(bytes).map_err(|failure| failure.at(given.display()))?),
            Err(cause) if cause.kind() == ErrorKind::NotFound => None,
            Err(cause) => refuse!("cannot read the checkpoint {}: {cause}", given.display()),
        };
        let resumed = saved.is_some();
        let new = Saved { columns: columns.into(), ..Saved::default() };
        let (saved, waiting) = saved.unwrap_or((new, Waiting::new()));
        Ok(Self { path, saved, waiting, resumed, unsaved: 0, _lock: lock })
    }

    pub fn waiting(&self) -> Waiting {
        self.waiting.clone()
    }

    pub fn is_resumed(&self) -> bool {
        self.resumed
    }

    /// Passes over the rows that were already taken, or with `new_rows` goes straight on. True if
    /// the reader then holds a row that is still to be taken.
    pub fn catch_up(&mut self, log: &mut LogReader, new_rows: bool, stop: &Stop) -> Result<bool> {
        if !self.resumed {
            return log.advance();
        }
        let saved = &mut self.saved;
        let hint = "if it holds only later rows, add --new-rows";
        let (origin, last, days) = saved.clock;
        if let Some(zone) = &log.clock.zone
            && days < ZONED
            && days != zone_mark(zone)
        {
            refuse!(
                "the earlier rows were read with another --time-zone than {zone}; give the same \
                 one, and give rows from another zone their UTC offset"
            );
        }
        let days = days.max(ZONED);
        if new_rows {
            // The first row's time is checked below, once it is known to be new.
            log.clock.memory = Memory { origin, last, days };
            log.row.u.clone_from(&saved.inputs);
        }
        let mut more = log.advance()?;
        // A restart with the same command brings the same new rows again. Times can prove that.
        let repeats = more && digest(0, &log.row) == saved.first_row;
        if new_rows && !(repeats && log.row.time.is_some()) {
            if !log.takes_late && log.row.time.zip(last).is_some_and(|(time, last)| time < last) {
                refuse!("time runs backwards from the checkpoint's last row ({})", log.place());
            }
            if more
                && log.takes_late
                && log.row.time.zip(last).is_some_and(|(time, last)| time <= last)
            {
                warn(format!(
                    "the new rows start before the checkpoint's last, and are taken as late ones; any that \
                     came before are now doubled ({})",
                    log.place()
                ));
            }
            if repeats {
                warn(
                    "these new rows start as the last ones did; if they are the same rows, they are now doubled",
                );
            }
            if more {
                (saved.rows, saved.all_rows) = (0, 0);
            }
            return Ok(more);
        }
        let mut all_rows = 0;
        for row in 0..saved.rows {
            if stop.is_asked() {
                return Err(stop.failure());
            }
            if !more {
                refuse!(
                    "the log has {row} rows, but the checkpoint is after {}; {hint}",
                    saved.rows
                );
            }
            all_rows = digest(all_rows, &log.row);
            if !repeats || (row + 1 == saved.rows && all_rows != saved.all_rows) {
                refuse!(
                    "the log does not start with the rows that the checkpoint has taken; {hint} ({})",
                    log.place()
                );
            }
            let now = &log.clock.memory;
            let zoned_alike = (now.days == ZONED) == (days == ZONED);
            if !new_rows && row + 1 == saved.rows && !zoned_alike && now.last != last {
                let then = if days == ZONED { "with" } else { "without" };
                refuse!(
                    "the checkpoint's rows were read {then} --time-zone, and have other times now; \
                     read them as before"
                );
            }
            // Dates may count from an earlier log, but numbers are as they stand.
            let differ = match (origin.zip(now.origin), now.last.zip(last)) {
                (_, None) => false,
                (None, Some((now, then))) => now != then,
                (Some((old, new)), Some((now, then))) => {
                    let apart = (new - old) as f64 * 1e-9 + (now - then) * log.time_unit;
                    zoned_alike && old.max(new) >= LEAST_DATE && apart.abs() > 1.0
                }
            };
            if !new_rows && row + 1 == saved.rows && differ {
                refuse!(
                    "the checkpoint's rows have other times now; read them with the same --time-unit and --dates as before"
                );
            }
            if new_rows && row + 1 == saved.rows {
                // These rows were timed as if they came after themselves.
                log.clock.memory = Memory { origin, last, days };
            }
            more = log.advance()?;
        }
        tell(format!("resuming after {} rows", saved.rows));
        Ok(more)
    }

    /// The output as it was at the checkpoint, and whether it needs a header.
    pub fn sink(&self, target: Option<&Path>) -> Result<(Sink, bool)> {
        let mark = self.saved.output.map(|(length, checksum)| Mark { length, checksum });
        let place = Place::of(target)?;
        match (Sink::resume(target, mark, self.waiting.len())?, self.resumed) {
            (Some(sink), _) => Ok((sink, false)),
            (None, true) if place.is_taken() => {
                refuse!(
                    "the output file is not the one that the checkpoint wrote; move it away, or name another"
                )
            }
            (None, true) if mark.is_some() && matches!(place, Place::File(_)) => {
                warn(
                    "the checkpoint's output file is gone; the new one starts after the checkpoint",
                );
                Ok((Sink::create(target)?, true))
            }
            (None, _) => Ok((Sink::create(target)?, true)),
        }
    }

    /// Notes a row that has been estimated and written. Gives the rows since the last save.
    pub fn note(&mut self, log: &LogReader) -> u64 {
        let (saved, memory) = (&mut self.saved, &log.clock.memory);
        saved.all_rows = digest(saved.all_rows, &log.row);
        if saved.rows == 0 {
            saved.first_row = saved.all_rows;
        }
        saved.rows += 1;
        let days = match &log.clock.zone {
            // The zone stays that of the first run, as any other is refused.
            _ if memory.days == ZONED && saved.clock.2 < ZONED => saved.clock.2,
            Some(zone) if memory.days == ZONED => zone_mark(zone),
            _ => memory.days,
        };
        saved.clock = (memory.origin, memory.last, days);
        saved.inputs.clone_from(&log.row.u);
        self.unsaved += 1;
        self.unsaved
    }

    /// The output reaches the disk first, so that a checkpoint never claims rows that are not there.
    pub fn save(
        &mut self,
        estimator: &dyn Estimator,
        waiting: &Waiting,
        sink: &mut Sink,
    ) -> Result<()> {
        if std::mem::take(&mut self.unsaved) == 0 {
            return Ok(());
        }
        self.saved.output = sink.sync()?.map(|mark| (mark.length, mark.checksum));
        self.saved.estimator = estimator.save();
        draft::replace(&self.path, &frame::wrap(MAGIC, VERSION, &(&self.saved, waiting)))
            .map_err(|cause| Failure::writing(self.path.display(), cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_body_decodes_or_is_refused(body: Vec<u8>) {
            prop_assert!(decode(&body).is_err());
            let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes(), &body].concat();
            bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
            prop_assert!(matches!(decode(&bytes), Ok(_) | Err(Failure::Input(_))));
        }
    }
}
