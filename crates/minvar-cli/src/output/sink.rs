//! Where results go. An existing file is replaced only by a complete result: until then the
//! rows go to a [`Draft`], which a failed run leaves behind.

pub use super::place::check_paths;

use super::place::Place;
use crate::failure::{Failure, Result, tell};
use minvar::Status;
use minvar_files::claim::{appending, claim};
use minvar_files::draft::{self, Draft};
use minvar_files::{leftovers, sync};
use minvar_logs::{Cell, ParquetWriter};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, IsTerminal, Read, Seek, Write};
use std::path::{Path, PathBuf};

pub struct Sink {
    writer: BufWriter<Route>,
    /// It holds the last rows back, and the file cannot be read until it has been closed.
    pub parquet: Option<Box<ParquetWriter>>,
    place: Place,
    /// The output, as the user named it.
    name: String,
    length: u64,
    checksum: crc32fast::Hasher,
    /// Whether the file's name is known to be on the disk.
    listed: bool,
    /// Whether another run could not simply write these rows again.
    precious: bool,
    failed: bool,
    finished: bool,
}

enum Route {
    Stream(Box<dyn Write>),
    /// A file that this run made or goes on with, and its path.
    Direct(File, PathBuf),
    Draft(Draft),
}

impl Route {
    fn open(place: &Place) -> io::Result<Self> {
        Ok(match place {
            Place::Stdout => Self::Stream(Box::new(io::stdout())),
            Place::Stderr => Self::Stream(Box::new(io::stderr())),
            Place::Stream(path) => Self::Stream(Box::new(File::options().append(true).open(path)?)),
            Place::File(path) => match claim(path, appending().create_new(true)) {
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                    Self::Draft(Draft::begin(path)?)
                }
                file => Self::Direct(file?, path.clone()),
            },
        })
    }

    /// The draft or the target that starts with the marked contents, cut back to them.
    fn reopen(target: &Path, mark: Mark, waiting: usize) -> io::Result<Option<Self>> {
        let matches = |path: &Path| path.is_file() && mark.is_start_of(path).unwrap_or(false);
        // Beside a target that ends at the mark, a file that starts alike is a user's copy.
        let complete = mark.is_end_of(target, waiting).unwrap_or(false);
        let is_ours =
            |path: &PathBuf| !path.is_symlink() && matches(path) && !(complete && matches(target));
        let route = match draft::partials(target).into_iter().find(is_ours) {
            Some(path) => Self::Draft(Draft::reopen(target, path)?),
            None if matches(target) => {
                Self::Direct(claim(target, &mut appending())?, target.into())
            }
            None => return Ok(None),
        };
        if let Some((mut file, _)) = route.file() {
            file.set_len(mark.length)?;
            file.seek(io::SeekFrom::End(0))?;
        }
        Ok(Some(route))
    }

    fn file(&self) -> Option<(&File, &Path)> {
        match self {
            Self::Stream(_) => None,
            Self::Direct(file, path) | Self::Draft(Draft { file, path, .. }) => Some((file, path)),
        }
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Stream(stream) => stream,
            Self::Direct(file, _) | Self::Draft(Draft { file, .. }) => file,
        }
    }
}

impl Write for Route {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}

/// A file's contents up to some point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Mark {
    pub length: u64,
    pub checksum: u32,
}

impl Mark {
    /// Whether the file has nothing after this many bytes, but for the rows that wait and a forecast.
    fn is_end_of(self, path: &Path, waiting: usize) -> io::Result<bool> {
        let mut file = File::open(path)?;
        file.seek(io::SeekFrom::Start(self.length))?;
        for line in BufReader::new(&file).lines().skip(waiting) {
            if !line?.split(',').any(|cell| cell == Status::Forecast.name()) {
                return Ok(false);
            }
        }
        Ok(file.metadata()?.len() >= self.length)
    }

    fn is_start_of(self, path: &Path) -> io::Result<bool> {
        let mut reader = BufReader::new(File::open(path)?.take(self.length));
        let (mut length, mut hasher) = (0, crc32fast::Hasher::new());
        while let chunk @ [_, ..] = reader.fill_buf()? {
            let size = chunk.len();
            hasher.update(chunk);
            length += size as u64;
            reader.consume(size);
        }
        Ok(self == Self { length, checksum: hasher.finalize() })
    }
}

fn name(target: Option<&Path>) -> String {
    let path = target.filter(|path| *path != Path::new("-"));
    path.map_or("to standard output".into(), |path| path.display().to_string())
}

/// For a file that gets text, under a name that promises a format which logs may have.
pub fn warn_of_ending(target: Option<&Path>) {
    let is_other = |ending: &&std::ffi::OsStr| {
        ["gz", "parquet", "xlsx", "xls", "ods"]
            .iter()
            .any(|other| ending.eq_ignore_ascii_case(other))
    };
    if let Some(ending) = target.and_then(Path::extension).filter(is_other) {
        crate::failure::warn(format!(
            "{} gets plain text, although its name ends in .{}",
            name(target),
            ending.display()
        ));
    }
}

impl Sink {
    /// A file, or standard output for `None` and `-`.
    pub fn create(target: Option<&Path>) -> Result<Self> {
        let (place, name) = (Place::of(target)?, name(target));
        let route = Route::open(&place).map_err(|cause| Failure::writing(&name, cause))?;
        Ok(Self::new(route, place, name, Mark { length: 0, checksum: 0 }))
    }

    /// Goes on from a mark in the target or in a draft of it, and drops what follows the mark.
    /// `None` if none of them starts with those contents. A finished run wrote the rows that were
    /// `waiting` after the mark.
    pub fn resume(
        target: Option<&Path>,
        mark: Option<Mark>,
        waiting: usize,
    ) -> Result<Option<Self>> {
        let (place, name) = (Place::of(target)?, name(target));
        let (Place::File(path), Some(mark)) = (&place, mark) else { return Ok(None) };
        let route =
            Route::reopen(path, mark, waiting).map_err(|cause| Failure::writing(&name, cause))?;
        Ok(route.map(|route| Self::new(route, place, name, mark)))
    }

    /// Writes a whole result at once.
    pub fn put(target: Option<&Path>, bytes: &[u8]) -> Result<()> {
        warn_of_ending(target);
        match Place::of(target)? {
            Place::File(path) => draft::replace(&path, bytes),
            stream => Route::open(&stream)
                .and_then(|mut route| route.write_all(bytes).and_then(|()| route.flush())),
        }
        .map_err(|cause| Failure::writing(name(target), cause))
    }

    fn new(route: Route, place: Place, name: String, start: Mark) -> Self {
        Self {
            writer: BufWriter::with_capacity(1 << 16, route),
            parquet: None,
            place,
            name,
            length: start.length,
            checksum: crc32fast::Hasher::new_with_initial(start.checksum),
            listed: false,
            precious: false,
            failed: false,
            finished: false,
        }
    }

    /// If this run fails, no later one may throw its draft away.
    pub fn make_precious(&mut self) {
        self.precious = true;
    }

    /// The file being written, if it is a stand-in for another.
    pub fn partial(&self) -> Option<&Path> {
        match self.writer.get_ref() {
            Route::Draft(draft) => Some(&draft.path),
            _ => None,
        }
    }

    pub fn is_terminal(&self) -> bool {
        self.place == Place::Stdout && io::stdout().is_terminal()
    }

    pub fn has_failed(&self) -> bool {
        self.failed
    }

    fn check(&mut self, result: io::Result<()>) -> Result<()> {
        self.failed |= result.is_err();
        result.map_err(|cause| Failure::writing(&self.name, cause))
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.length += bytes.len() as u64;
        self.checksum.update(bytes);
        let written = self.writer.write_all(bytes);
        self.check(written)
    }

    pub fn write_cells(&mut self, cells: &mut Vec<Cell>) -> Result<()> {
        let encoded = self.parquet.as_mut().map(|parquet| parquet.add(cells));
        self.write_encoded(encoded)
    }

    fn close_parquet(&mut self) -> Result<()> {
        let encoded = self.parquet.take().map(|parquet| parquet.finish());
        self.write_encoded(encoded)
    }

    fn write_encoded(&mut self, encoded: Option<io::Result<Vec<u8>>>) -> Result<()> {
        match encoded.transpose() {
            Ok(bytes) => self.write(&bytes.unwrap_or_default()),
            Err(cause) => self.check(Err(cause)),
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        let flushed = self.writer.flush();
        self.check(flushed)
    }

    /// Waits until the rows are on the disk. Marks their end, unless they cannot be taken back.
    pub fn sync(&mut self) -> Result<Option<Mark>> {
        self.flush()?;
        let Some((file, path)) = self.writer.get_ref().file() else {
            // The shell may have sent the stream to a file.
            let synced = self.place.file().map_or(Ok(()), |file| sync::contents(file.as_file()));
            return self.check(synced).map(|()| None);
        };
        let mut synced = sync::contents(file);
        if !std::mem::replace(&mut self.listed, true) {
            synced = synced.and_then(|()| sync::folder_of(path));
        }
        self.check(synced)?;
        Ok(Some(Mark { length: self.length, checksum: self.checksum.clone().finalize() }))
    }

    pub fn finish(mut self) -> Result<()> {
        self.close_parquet()?;
        self.flush()?;
        self.finished = true;
        if let Route::Draft(draft) = self.writer.get_mut() {
            draft.commit().map_err(|cause| {
                if draft.path.exists() {
                    tell(format!("the rows are in {}", draft.path.display()));
                }
                Failure::writing(&self.name, cause)
            })?;
        }
        if let Place::File(target) = &self.place {
            draft::partials(target).iter().for_each(|draft| leftovers::clear(draft, target));
        }
        Ok(())
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        if self.finished {
            return;
        }
        let whole = !self.failed && self.close_parquet().is_ok() && self.writer.flush().is_ok();
        let rows = if whole { "the rows so far are" } else { "some of the rows are" };
        match self.writer.get_ref() {
            Route::Stream(_) => {}
            Route::Direct(..) => tell(format!("{rows} in {}", self.name)),
            Route::Draft(draft) => {
                if !self.precious {
                    draft.mark_disposable();
                }
                tell(format!("{rows} in {}; {} is unchanged", draft.path.display(), self.name));
            }
        }
    }
}
