//! A file's next contents, kept beside it until they are complete.
//!
//! Rows go to `FILE.partial`, where a user can follow them, or to `FILE.partial.2` and so on if
//! that name is taken. What is written in one piece goes to a hidden [`spare`].

use crate::claim::{appending, claim, is_at};
use crate::likeness::take_after;
use crate::{leftovers, sync};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// A draft that may be thrown away has these nanoseconds in its time of change. A file of the
/// user's with the same name does not, and nor does a draft that was copied or edited.
const DISPOSABLE: u32 = 123_456_700;

pub struct Draft {
    pub path: PathBuf,
    pub file: File,
    pub target: PathBuf,
    /// The claim on the target, if that exists.
    old: Option<File>,
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn partial(target: &Path, number: u32) -> PathBuf {
    with_suffix(target, &if number == 1 { ".partial".into() } else { format!(".partial.{number}") })
}

pub fn is_partial_of(path: &Path, target: &Path) -> bool {
    let number = path.extension().and_then(|number| number.to_str()?.parse().ok());
    path == partial(target, number.unwrap_or(1))
}

/// The files that have the name of one of this target's drafts.
pub fn partials(target: &Path) -> Vec<PathBuf> {
    let entries = target.parent().and_then(|folder| fs::read_dir(folder).ok());
    let paths = entries.into_iter().flatten().flatten().map(|entry| entry.path());
    let mut found = Vec::from_iter(paths.filter(|path| is_partial_of(path, target)));
    found.sort();
    found
}

/// Where [`replace`] keeps its draft. The name is short, however long the target's.
pub fn spare(target: &Path) -> PathBuf {
    let name = crc32fast::hash(target.file_name().unwrap_or_default().as_encoded_bytes());
    target.with_file_name(format!(".minvar-{name:08x}.draft"))
}

/// Makes these bytes the file's contents, or leaves the file as it was.
pub fn replace(target: &Path, bytes: &[u8]) -> io::Result<()> {
    Staged::new(target, bytes)?.commit()
}

/// A file's whole new contents, on the disk beside it. Unless they are committed, they are removed.
pub struct Staged(Option<Draft>);

impl Staged {
    pub fn new(target: &Path, bytes: &[u8]) -> io::Result<Self> {
        let (old, path) = (claim_target(target)?, spare(target));
        old.iter().try_for_each(check_not_read_only)?;
        remove_if_unclaimed(&path);
        let file = create(&path, old.as_ref())?;
        let mut staged = Self(None);
        staged.0.insert(Draft { file, path, target: target.into(), old }).file.write_all(bytes)?;
        Ok(staged)
    }

    /// A network disk may say only here that it is full.
    pub fn sync(&self) -> io::Result<()> {
        self.0.iter().try_for_each(|draft| sync::contents(&draft.file))
    }

    pub fn commit(mut self) -> io::Result<()> {
        self.0.take().map_or(Ok(()), |mut draft| draft.commit())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.0.iter().for_each(|draft| _ = fs::remove_file(&draft.path));
    }
}

impl Draft {
    /// An empty draft, under the first name that holds nothing of value.
    pub fn begin(target: &Path) -> io::Result<Self> {
        let (old, mut number) = (claim_target(target)?, 1);
        loop {
            let path = partial(target, number);
            if is_disposable(&path) {
                remove_if_unclaimed(&path);
            }
            match create(&path, old.as_ref()) {
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => number += 1,
                file => {
                    let file = file.inspect(leftovers::sign)?;
                    return Ok(Self { file, path, target: target.into(), old });
                }
            }
        }
    }

    /// Takes up a draft that an earlier run left.
    pub fn reopen(target: &Path, path: PathBuf) -> io::Result<Self> {
        let old = claim_target(target)?;
        Ok(Self { file: claim(&path, &mut appending())?, path, target: target.into(), old })
    }

    /// Lets the next run take this draft's name. If the mark does not stick, the draft is kept.
    pub fn mark_disposable(&self) {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        _ = self.file.set_modified(UNIX_EPOCH + Duration::new(now.as_secs(), DISPOSABLE));
    }

    /// Puts the draft in the target's place: by a rename, which is atomic, unless that would lose
    /// a link, an owner or a permission, or the target is a mount point.
    pub fn commit(&mut self) -> io::Result<()> {
        leftovers::unsign(&self.file);
        // During a long run the target may have been moved away, made, or made read-only.
        if self.old.as_ref().is_none_or(|old| !is_at(old, &self.target)) {
            self.old = claim_target(&self.target)?;
        }
        let Some(old) = &mut self.old else {
            sync::file(&self.file)?;
            return fs::rename(&self.path, &self.target)
                .and_then(|()| sync::folder_of(&self.target));
        };
        check_not_read_only(old)?;
        let alike = take_after(&self.file, old)?;
        sync::file(&self.file)?;
        if !(alike && fs::rename(&self.path, &self.target).is_ok()) {
            // If the copy is cut short, the draft must survive it.
            sync::folder_of(&self.path)?;
            overwrite(old, &mut File::open(&self.path)?).map_err(|cause| {
                let kept = self.path.display();
                io::Error::new(cause.kind(), format!("{cause}; its new contents are in {kept}"))
            })?;
            fs::remove_file(&self.path)?;
        }
        sync::folder_of(&self.target)
    }
}

fn claim_target(target: &Path) -> io::Result<Option<File>> {
    match claim(target, File::options().write(true)) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        file => file.map(Some),
    }
}

/// The system lets an administrator write such a file, and lets anyone rename over it.
fn check_not_read_only(file: &File) -> io::Result<()> {
    match file.metadata()?.permissions().readonly() {
        true => Err(io::Error::new(ErrorKind::PermissionDenied, "it is read-only")),
        false => Ok(()),
    }
}

/// A new file, which at no time shows its contents to more users than the old one does.
fn create(path: &Path, old: Option<&File>) -> io::Result<File> {
    let mut options = appending();
    #[cfg(unix)]
    if old.is_some() {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let file = claim(path, options.create_new(true))
        .map_err(|cause| io::Error::new(cause.kind(), format!("{cause} ({})", path.display())))?;
    if let Some(old) = old {
        take_after(&file, old)?;
    }
    Ok(file)
}

fn is_disposable(path: &Path) -> bool {
    let about = fs::symlink_metadata(path).ok().filter(|about| !about.permissions().readonly());
    let changed = about.and_then(|about| about.modified().ok()?.duration_since(UNIX_EPOCH).ok());
    changed.is_some_and(|time| time.subsec_nanos() == DISPOSABLE)
}

fn remove_if_unclaimed(path: &Path) {
    if path.is_file()
        && let Ok(_claim) = claim(path, File::options().write(true))
    {
        _ = fs::remove_file(path);
    }
}

/// The part that needs more room goes first, so that a full disk leaves the old contents whole.
fn overwrite(old: &mut File, new: &mut File) -> io::Result<()> {
    let (before, after) = (old.metadata()?.len(), new.metadata()?.len());
    let mut copy = |old: &mut File, start: u64, length: u64| {
        old.seek(SeekFrom::Start(start))?;
        new.seek(SeekFrom::Start(start))?;
        io::copy(&mut (&*new).take(length), old)
    };
    if let Err(cause) = copy(old, before, after.saturating_sub(before)) {
        _ = old.set_len(before);
        return Err(cause);
    }
    copy(old, 0, before.min(after))?;
    old.set_len(after)?;
    sync::file(old)
}
