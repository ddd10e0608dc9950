//! One writer at a time. A claim is on the file itself, so it holds through every link to it, and
//! it ends with the process, so none is ever stale.

use same_file::Handle;
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::Path;

/// Opens a file, and keeps other runs from it until it is closed. Readers are not hindered. If
/// another run has it, the error is [`ErrorKind::ResourceBusy`].
pub fn claim(path: &Path, options: &mut OpenOptions) -> io::Result<File> {
    match open_alone(path, options)? {
        // Another run may have replaced the file between the opening and the locking.
        Some(file) if is_at(&file, path) => Ok(file),
        _ => Err(io::Error::new(ErrorKind::ResourceBusy, "another run is writing it")),
    }
}

/// For a file that only grows. On Windows append mode forbids cutting the file back, and the
/// claim already shuts out every other writer.
pub fn appending() -> OpenOptions {
    let mut options = File::options();
    options.write(true).append(cfg!(not(windows)));
    options
}

/// Whether the path still leads to this file. One that cannot be read is taken to.
pub fn is_at(file: &File, path: &Path) -> bool {
    match (file.try_clone().and_then(Handle::from_file), Handle::from_path(path)) {
        (Ok(held), Ok(named)) => held == named,
        _ => path.exists(),
    }
}

/// A file system without locks gives no protection, but is no reason to stop.
#[cfg(not(windows))]
fn open_alone(path: &Path, options: &mut OpenOptions) -> io::Result<Option<File>> {
    let file = options.open(path)?;
    Ok((!matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock))).then_some(file))
}

/// A lock on Windows would shut out readers too.
#[cfg(windows)]
fn open_alone(path: &Path, options: &mut OpenOptions) -> io::Result<Option<File>> {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;
    const FILE_SHARE_DELETE: u32 = 4;
    const ERROR_SHARING_VIOLATION: i32 = 32;
    match options.share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE).open(path) {
        Err(cause) if cause.raw_os_error() == Some(ERROR_SHARING_VIOLATION) => Ok(None),
        opened => opened.map(Some),
    }
}
