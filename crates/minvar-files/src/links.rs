//! Following symbolic links to the file that is really written.

use std::fs;
use std::path::{self, Path, PathBuf};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Whether the path stands for an open descriptor, as `/dev/fd/1` does.
pub fn is_descriptor(path: &Path) -> bool {
    path.parent().is_some_and(|folder| {
        folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd"))
    })
}

/// Follows links, also to a file that does not exist yet, but stops at an open descriptor.
/// `None` if there is no folder for it.
pub fn follow(path: &Path) -> Option<PathBuf> {
    let mut path = path::absolute(path).ok()?;
    for _ in 0..MAX_LINKS {
        let folder = path.parent()?.canonicalize().ok().filter(|folder| folder.is_dir())?;
        path = folder.join(path.file_name()?);
        match fs::read_link(&path) {
            Ok(next) if !is_descriptor(&path) => path = folder.join(next),
            _ => break,
        }
    }
    Some(path)
}
