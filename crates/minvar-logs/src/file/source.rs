//! Where a log's bytes come from, and how they may end.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

enum Bytes {
    File(PathBuf),
    Stream(Box<dyn Read + Send>),
}

/// A file or a stream that holds a log: text, JSON Lines, a workbook or Parquet, with or without gzip.
pub struct Source {
    pub(crate) name: String,
    bytes: Bytes,
    whole_lines: bool,
    stoppable: bool,
}

impl Source {
    /// A file, or a folder of Parquet parts. A regular file or a folder may be read more than once, to
    /// settle what its first rows leave open.
    pub fn file(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self::new(path.display().to_string(), Bytes::File(path.into()))
    }

    /// A stream, with a name for messages. Each row is handed out as soon as its line ends.
    pub fn stream(name: impl Into<String>, stream: impl Read + Send + 'static) -> Self {
        Self::new(name.into(), Bytes::Stream(Box::new(stream)))
    }

    fn new(name: String, bytes: Bytes) -> Self {
        Self { name, bytes, whole_lines: false, stoppable: false }
    }

    /// For a log that may still be being written: ends it before a last line that has no line end,
    /// which [`Reader::held_back`](crate::Reader::held_back) then names. It may have no rows yet.
    #[must_use]
    pub fn whole_lines(self, whole_lines: bool) -> Self {
        Self { whole_lines, ..self }
    }

    /// Takes an error of the kind [`io::ErrorKind::ConnectionAborted`] as a request to stop. The
    /// log then ends as it does with [`Self::whole_lines`].
    #[must_use]
    pub fn stoppable(self, stoppable: bool) -> Self {
        Self { stoppable, ..self }
    }

    /// The path of a regular file or a folder.
    pub(crate) fn path(&self) -> Option<&Path> {
        let Bytes::File(path) = &self.bytes else { return None };
        (path.is_file() || path.is_dir()).then_some(path)
    }

    /// The same source, if it can be read again.
    pub(crate) fn again(&self) -> Option<Self> {
        Some(Self::file(self.path()?).whole_lines(self.whole_lines))
    }

    pub(crate) fn ending(&self) -> Ending {
        Ending { whole_lines: self.whole_lines, ..Ending::default() }
    }

    pub(crate) fn open(self) -> io::Result<(Box<dyn Read + Send>, Ending)> {
        let ending = self.ending();
        let mut reader = match self.bytes {
            Bytes::File(path) => Box::new(File::open(path)?),
            Bytes::Stream(stream) => stream,
        };
        if self.stoppable {
            reader = Box::new(Stoppable(reader, ending.clone()));
        }
        Ok((reader, ending))
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}

/// How the input may end.
#[derive(Debug, Clone, Default)]
pub(crate) struct Ending {
    /// Whether a later run will go on where this one ends.
    pub whole_lines: bool,
    stopped: Arc<AtomicBool>,
    unfinished: Arc<AtomicBool>,
}

impl Ending {
    /// Notes that the compression has ended before its writer closed it.
    pub fn set_unfinished(&self) {
        self.unfinished.store(true, Ordering::Relaxed);
    }

    pub fn is_unfinished(&self) -> bool {
        self.unfinished.load(Ordering::Relaxed)
    }

    /// Whether the source has asked to stop.
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::Relaxed)
    }

    /// Whether the input may end in the middle of a record.
    pub fn may_cut(&self) -> bool {
        self.whole_lines || self.is_stopped()
    }
}

/// A stream whose request to stop becomes the end of the input.
struct Stoppable(Box<dyn Read + Send>, Ending);

impl Read for Stoppable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.1.is_stopped() {
            return Ok(0);
        }
        match self.0.read(buffer) {
            Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {
                self.1.stopped.store(true, Ordering::Relaxed);
                Ok(0)
            }
            other => other,
        }
    }
}
