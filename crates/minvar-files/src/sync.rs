//! Waiting until what was written is on the disk, as far as the file system can say so.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

/// A file's contents and its metadata.
pub fn file(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_all())
}

/// Its contents alone.
pub fn contents(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_data())
}

/// A file's name is on the disk only once its folder is. Windows cannot open a folder as a file.
pub fn folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|_| cfg!(unix)).and_then(|folder| File::open(folder).ok());
    folder.map_or(Ok(()), |folder| file(&folder))
}

/// On macOS the standard library asks for `F_FULLFSYNC`, which a network share refuses although it
/// takes `fsync`. No other failure is tried again: a second `fsync` can pass after data was lost.
fn or_plain_sync(file: &File, outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(cause) if is_unsupported(&cause) => match plain_sync(file) {
            Err(cause) if is_unsupported(&cause) => Ok(()),
            outcome => outcome,
        },
        outcome => outcome,
    }
}

fn is_unsupported(cause: &io::Error) -> bool {
    #[cfg(unix)]
    {
        use rustix::io::Errno;
        if matches!(Errno::from_io_error(cause), Some(Errno::NOTSUP | Errno::NOTTY)) {
            return true;
        }
    }
    matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
}

#[cfg(unix)]
fn plain_sync(file: &File) -> io::Result<()> {
    Ok(rustix::fs::fsync(file)?)
}

#[cfg(not(unix))]
fn plain_sync(_: &File) -> io::Result<()> {
    Ok(())
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use rustix::io::Errno;

    #[test]
    fn a_refused_sync_is_no_failure_but_lost_data_is() {
        let file = File::open(env!("CARGO_MANIFEST_DIR")).unwrap();
        let after = |errno: Errno| or_plain_sync(&file, Err(errno.into())).is_ok();
        assert_eq!(
            [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY, Errno::INVAL].map(after),
            [true; 4]
        );
        assert_eq!([Errno::IO, Errno::NOSPC, Errno::DQUOT].map(after), [false; 3]);
    }
}
