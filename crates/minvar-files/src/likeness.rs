//! What belongs to a file beside its contents: its owner, its permissions and its other names.

use std::fs::File;
use std::io;

/// Makes the new file like the old one. False if a rename would still lose something.
#[cfg(unix)]
pub fn take_after(new: &File, old: &File) -> io::Result<bool> {
    use std::os::unix::fs::{MetadataExt, fchown};
    let (ours, theirs) = (new.metadata()?, old.metadata()?);
    let same_owner = (ours.uid(), ours.gid()) == (theirs.uid(), theirs.gid())
        || fchown(new, Some(theirs.uid()), Some(theirs.gid())).is_ok();
    Ok(same_owner
        && new.set_permissions(theirs.permissions()).is_ok()
        && theirs.nlink() == 1
        // On Linux these hold the access control list.
        && crate::attributes::all(new) == crate::attributes::all(old))
}

/// The standard library cannot count a file's links here, or read its access list.
#[cfg(not(unix))]
pub fn take_after(_: &File, _: &File) -> io::Result<bool> {
    Ok(false)
}
