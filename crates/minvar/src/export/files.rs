//! Exported files start with a checksum of the rest, so that no other file is ever replaced, nor one
//! that has been edited.

use crate::Error;
use minvar_files::draft::Staged;
use minvar_files::links;
use std::path::Path;
use std::{fs, io};

/// With the FNV-1a hash of the text. Version control may change line ends, so returns do not count.
fn first_line(rest: &[u8]) -> String {
    let bytes = rest.iter().filter(|byte| **byte != b'\r');
    let hash = bytes
        .fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(*byte)).wrapping_mul(0x0100_0193));
    format!("{MARK} Export again rather than edit it. Checksum {hash:08x}. */")
}

const MARK: &str = "/* Written by minvar export.";

pub(super) fn stamped(text: &str) -> String {
    let rest = format!("\n{text}");
    format!("{}\n{rest}", first_line(rest.as_bytes()))
}

fn admit(path: &Path) -> io::Result<()> {
    let fault = match fs::metadata(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(()),
        Ok(found) if !found.is_file() => "it is not a file",
        _ => {
            let bytes = fs::read(path)?;
            let (line, rest) =
                bytes.split_at(bytes.iter().position(|byte| *byte == b'\n').map_or(0, |at| at + 1));
            match line.trim_ascii_end() {
                line if line == first_line(rest).as_bytes() => return Ok(()),
                line if line.starts_with(MARK.as_bytes()) => {
                    "it has been edited since export wrote it"
                }
                _ => "export did not write it",
            }
        }
    };
    Err(io::Error::other(format!("{fault}; move it away, or choose another name or folder")))
}

/// All the files are on the disk before any is replaced, so that a full disk or a locked file
/// leaves the earlier export whole.
pub(super) fn write(files: &[(String, String)], folder: &Path) -> Result<(), Error> {
    let at = |path: &Path, cause: io::Error| {
        Error::invalid("export", format!("cannot write {}: {cause}", path.display()))
    };
    fs::create_dir_all(folder).map_err(|cause| at(folder, cause))?;
    let stage = |path: &Path, text: &str| {
        admit(path)?;
        let target =
            links::follow(path).ok_or_else(|| io::Error::other("it links to no folder"))?;
        let staged = Staged::new(&target, text.as_bytes())?;
        staged.sync().map(|()| staged)
    };
    let mut staged = Vec::new();
    for (name, text) in files {
        let path = folder.join(name);
        staged.push((stage(&path, text).map_err(|cause| at(&path, cause))?, path));
    }
    staged.into_iter().try_for_each(|(file, path)| file.commit().map_err(|cause| at(&path, cause)))
}
