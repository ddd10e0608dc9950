//! The drafts that killed runs leave behind, and which of them can go.
//!
//! A draft is signed when it is made, as a killed run can mark nothing. The signature is an extended
//! attribute that holds the file's own identity, so a copy or an editor's new version does not
//! have it. Where there are no such attributes, no draft is ever cleared.

use crate::attributes;
use crate::claim::claim;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

const SIGNATURE: &[u8] = b"user.minvar.draft";

/// The inode and its time of birth. `None` for a file with further names, which a user gave it.
#[cfg(unix)]
fn identity(file: &File) -> Option<Vec<u8>> {
    use std::os::unix::fs::MetadataExt;
    let about = file.metadata().ok().filter(|about| about.nlink() == 1)?;
    let born =
        about.created().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
    Some(format!("{} {}", about.ino(), born.unwrap_or_default().as_nanos()).into())
}

#[cfg(not(unix))]
fn identity(_: &File) -> Option<Vec<u8>> {
    None
}

pub(crate) fn sign(draft: &File) {
    identity(draft).inspect(|identity| attributes::set(draft, SIGNATURE, identity));
}

pub(crate) fn unsign(draft: &File) {
    attributes::remove(draft, SIGNATURE);
}

/// Removes a draft if it is signed, no run is writing it, and all that it holds is the start of
/// the finished file.
pub fn clear(draft: &Path, finished: &Path) {
    let is_plain = |about: fs::Metadata| about.is_file() && !about.permissions().readonly();
    if fs::symlink_metadata(draft).is_ok_and(is_plain)
        && let Ok(file) = claim(draft, File::options().read(true).write(true))
        && identity(&file).is_some_and(|own| Some(own) == attributes::get(&file, SIGNATURE))
        && is_start_of(&file, finished).unwrap_or(false)
    {
        _ = fs::remove_file(draft);
    }
}

fn is_start_of(start: &File, whole: &Path) -> io::Result<bool> {
    let (mut start, mut whole, mut other) = (BufReader::new(start), File::open(whole)?, Vec::new());
    while let chunk @ [_, ..] = start.fill_buf()? {
        other.clear();
        (&mut whole).take(chunk.len() as u64).read_to_end(&mut other)?;
        if other != chunk {
            return Ok(false);
        }
        start.consume(other.len());
    }
    Ok(true)
}
