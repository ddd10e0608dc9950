//! Where results go. An existing file is replaced only by a complete result: until then the
//! rows go to `FILE.partial`, which a failed run leaves behind.

use crate::failure::{Failure, Result, refuse, tell};
use same_file::Handle;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

pub struct Sink {
    writer: BufWriter<Box<dyn Write>>,
    /// The file being written, and the one that it will replace.
    path: Option<PathBuf>,
    replaces: Option<PathBuf>,
    length: u64,
    checksum: crc32fast::Hasher,
    failed: bool,
    finished: bool,
}

/// A file's contents up to some point.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Mark {
    pub length: u64,
    pub checksum: u32,
}

impl Mark {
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

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Follows links, also for a file that does not exist yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let whole = std::path::absolute(path).ok()?;
        Some(whole.parent()?.canonicalize().ok()?.join(whole.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}

/// Refuses an output that is also an input or another output, or that has no folder to go in.
pub fn check_paths(inputs: &[&Path], outputs: &[Option<&Path>]) -> Result<()> {
    let handle = |path: &&Path| match path.to_str() {
        Some("-") => Handle::stdin().ok(),
        _ => path.is_file().then(|| Handle::from_path(path).ok())?,
    };
    let inputs: Vec<Handle> = inputs.iter().filter_map(handle).collect();
    let mut taken = Vec::new();
    for output in outputs.iter().flatten().filter(|path| **path != Path::new("-")) {
        let (target, shown) = (resolved(output), output.display());
        if target.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
            refuse!("cannot write {shown}: results are text, not a workbook; name it .csv");
        }
        if target.is_dir() || !target.parent().is_some_and(Path::is_dir) {
            refuse!("cannot write {shown}: it is a folder, or its folder does not exist");
        }
        for path in [with_suffix(&target, ".partial"), target] {
            if handle(&path.as_path()).is_some_and(|file| inputs.contains(&file)) {
                refuse!("{shown} would overwrite an input; choose another name");
            }
            if taken.contains(&path) {
                refuse!("{shown} is named for two outputs; choose another name");
            }
            taken.push(path);
        }
    }
    let screen = Handle::stdout().ok();
    let is_file = |handle: &Handle| handle.as_file().metadata().is_ok_and(|about| about.is_file());
    if screen.is_some_and(|screen| is_file(&screen) && inputs.contains(&screen)) {
        refuse!("standard output goes to an input file");
    }
    Ok(())
}

impl Sink {
    /// A file, or standard output for `None` and `-`.
    pub fn create(target: Option<&Path>) -> Result<Self> {
        let Some(target) = target.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::new(Box::new(io::stdout()), None, None));
        };
        let replaces = target.is_file().then(|| resolved(target));
        let path = replaces.as_ref().map_or(target.into(), |old| with_suffix(old, ".partial"));
        let file = File::create(&path).map_err(|cause| Failure::writing(path.display(), cause))?;
        Ok(Self::new(Box::new(file), Some(path), replaces))
    }

    /// Goes on from a mark in the target or in its partial file, and drops what follows the mark.
    /// `None` if neither starts with those contents.
    pub fn resume(target: Option<&Path>, mark: Option<Mark>) -> Result<Option<Self>> {
        let (Some(target), Some(mark)) = (target.map(resolved), mark) else { return Ok(None) };
        let candidates = [(with_suffix(&target, ".partial"), Some(target.clone())), (target, None)];
        let matches = |path: &Path| path.is_file() && mark.is_start_of(path).unwrap_or(false);
        let Some((path, replaces)) = candidates.into_iter().find(|candidate| matches(&candidate.0))
        else {
            return Ok(None);
        };
        let file =
            File::options().write(true).open(&path).and_then(|file| file.set_len(mark.length));
        let file = file.and_then(|()| File::options().append(true).open(&path));
        let file = file.map_err(|cause| Failure::writing(path.display(), cause))?;
        let mut sink = Self::new(Box::new(file), Some(path), replaces);
        (sink.length, sink.checksum) =
            (mark.length, crc32fast::Hasher::new_with_initial(mark.checksum));
        Ok(Some(sink))
    }

    /// The file being written, if it is a stand-in for another.
    pub fn partial(&self) -> Option<&Path> {
        self.replaces.as_ref().and(self.path.as_deref())
    }

    pub fn is_terminal(&self) -> bool {
        self.path.is_none() && io::stdout().is_terminal()
    }

    pub fn has_failed(&self) -> bool {
        self.failed
    }

    fn new(writer: Box<dyn Write>, path: Option<PathBuf>, replaces: Option<PathBuf>) -> Self {
        let writer = BufWriter::with_capacity(1 << 16, writer);
        Self {
            writer,
            path,
            replaces,
            length: 0,
            checksum: crc32fast::Hasher::new(),
            failed: false,
            finished: false,
        }
    }

    /// Writes a whole result at once.
    pub fn put(target: Option<&Path>, bytes: &[u8]) -> Result<()> {
        let mut sink = Self::create(target)?;
        sink.write(bytes)?;
        sink.finish()
    }

    fn failure(&mut self, cause: io::Error) -> Failure {
        self.failed = true;
        match &self.path {
            Some(path) => Failure::writing(path.display(), cause),
            None => Failure::writing("to standard output", cause),
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.length += bytes.len() as u64;
        self.checksum.update(bytes);
        self.writer.write_all(bytes).map_err(|cause| self.failure(cause))
    }

    pub fn flush(&mut self) -> Result<()> {
        self.writer.flush().map_err(|cause| self.failure(cause))
    }

    /// Waits until a file's bytes are on the disk, and marks its end.
    pub fn sync(&mut self) -> Result<Option<Mark>> {
        self.flush()?;
        let Some(path) = self.path.as_ref().filter(|path| path.is_file()) else { return Ok(None) };
        let file = File::options().append(true).open(path);
        file.and_then(|file| file.sync_data()).map_err(|cause| self.failure(cause))?;
        Ok(Some(Mark { length: self.length, checksum: self.checksum.clone().finalize() }))
    }

    pub fn finish(mut self) -> Result<()> {
        if self.replaces.is_some() {
            _ = self.sync()?
        } else {
            self.flush()?
        }
        if let (Some(path), Some(old)) = (&self.path, &self.replaces) {
            _ = fs::metadata(old).and_then(|about| fs::set_permissions(path, about.permissions()));
            fs::rename(path, old).map_err(|cause| Failure::writing(old.display(), cause))?;
        }
        self.finished = true;
        Ok(())
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        if let Some(path) =
            self.path.as_ref().filter(|_| !self.finished && self.length > 0 && !self.failed)
            && self.writer.flush().is_ok()
        {
            let kept =
                self.replaces.as_ref().map(|old| format!("; {} is unchanged", old.display()));
            tell(format!("the rows so far are in {}{}", path.display(), kept.unwrap_or_default()));
        }
    }
}
