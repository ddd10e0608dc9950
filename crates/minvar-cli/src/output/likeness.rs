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
        && attributes(new) == attributes(old))
}

/// The standard library cannot count a file's links here, or read its access list.
#[cfg(not(unix))]
pub fn take_after(_: &File, _: &File) -> io::Result<bool> {
    Ok(false)
}

/// The extended attributes, which on Linux hold the access control list.
#[cfg(any(target_os = "linux", target_os = "macos"))]
fn attributes(file: &File) -> Vec<(Vec<u8>, Vec<u8>)> {
    /// Linux allows no more, for a value or for the list of names.
    const MAX_SIZE: usize = 1 << 16;
    let mut buffer = vec![0_u8; MAX_SIZE];
    let length = rustix::fs::flistxattr(file, &mut buffer[..]).unwrap_or(0);
    let names = buffer[..length].to_vec();
    let names = names.split(|byte| *byte == 0).filter(|name| !name.is_empty());
    let mut attributes = Vec::from_iter(names.map(|name| {
        let length = rustix::fs::fgetxattr(file, name, &mut buffer[..]).unwrap_or(0);
        (name.to_vec(), buffer[..length].to_vec())
    }));
    attributes.sort();
    attributes
}

#[cfg(all(unix, not(any(target_os = "linux", target_os = "macos"))))]
fn attributes(_: &File) -> Vec<(Vec<u8>, Vec<u8>)> {
    Vec::new()
}
