//! What an output's path leads to, and whether a run may write there.

use crate::failure::{Failure, Result, refuse};
use minvar_files::draft;
use minvar_files::links::{follow, is_descriptor};
use same_file::Handle;
use std::fs;
use std::io::ErrorKind;
use std::path::{self, Path, PathBuf};

#[derive(Debug, Clone, PartialEq)]
pub enum Place {
    Stdout,
    Stderr,
    /// A pipe, a device or an open descriptor. It can only be added to.
    Stream(PathBuf),
    /// A file that need not exist yet, with every symbolic link followed.
    File(PathBuf),
}

impl Place {
    /// Standard output for `None` and `-`.
    pub fn of(given: Option<&Path>) -> Result<Self> {
        let Some(given) = given.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::Stdout);
        };
        let shown = given.display();
        let names_folder = given.to_string_lossy().ends_with(path::is_separator) || given.is_dir();
        let Some(target) = follow(given).filter(|_| !names_folder) else {
            refuse!("cannot write {shown}: it is a folder, or its folder does not exist");
        };
        let is_plain = match fs::metadata(given) {
            Ok(about) => about.is_file() && !is_descriptor(&target),
            Err(cause) if cause.kind() == ErrorKind::NotFound => !is_descriptor(&target),
            Err(cause) => return Err(Failure::writing(shown, cause)),
        };
        // Opening these again would lose the shell's position and its append mode.
        for (place, handle, name) in [
            (Self::Stdout, Handle::stdout(), "/dev/fd/1"),
            (Self::Stderr, Handle::stderr(), "/dev/fd/2"),
        ] {
            if follow(Path::new(name)).is_some_and(|path| path == target)
                || file_at(&target).is_some_and(|file| handle.is_ok_and(|handle| handle == file))
            {
                return Ok(place);
            }
        }
        Ok(if is_plain { Self::File(target) } else { Self::Stream(target) })
    }

    /// The regular file that is there now.
    pub fn file(&self) -> Option<Handle> {
        let handle = match self {
            Self::Stdout => Handle::stdout().ok()?,
            Self::Stderr => Handle::stderr().ok()?,
            Self::Stream(path) | Self::File(path) => file_at(path)?,
        };
        handle.as_file().metadata().is_ok_and(|about| about.is_file()).then_some(handle)
    }

    /// Whether writing here would replace a file.
    pub fn is_taken(&self) -> bool {
        matches!(self, Self::File(path) if path.exists())
    }

    /// Whether writing to one would spoil the other.
    pub fn overlaps(&self, other: &Self) -> bool {
        self == other
            || self.file().is_some_and(|file| Some(file) == other.file())
            || matches!((self, other), (Self::File(a), Self::File(b))
                if draft::is_partial_of(a, b) || draft::is_partial_of(b, a))
    }

    /// Finds out before the work is done that its result could not be written.
    fn check_writable(&self, shown: &path::Display<'_>) -> Result<()> {
        let (Self::File(path) | Self::Stream(path)) = self else { return Ok(()) };
        // The link to a descriptor shows the mode in which that was opened.
        if fs::symlink_metadata(path).is_ok_and(|about| about.permissions().readonly()) {
            refuse!("cannot write {shown}: it is read-only");
        }
        #[cfg(unix)]
        if let Self::File(path) = self {
            use rustix::fs::{Access, access};
            for needed in path.ancestors().take(2).filter(|path| path.exists()) {
                access(needed, Access::WRITE_OK)
                    .map_err(|cause| Failure::writing(shown, cause.into()).at(needed.display()))?;
            }
        }
        Ok(())
    }
}

/// Only a regular file is opened, as opening a pipe would wait for its other end.
fn file_at(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

/// Refuses an output that is also an input or another output, or that cannot be written. The first
/// output is the command's result, for which `None` is standard output.
pub fn check_paths(inputs: &[&Path], outputs: &[Option<&Path>]) -> Result<()> {
    let input = |path: &&Path| match path.to_str() {
        Some("-") => Handle::stdin().ok(),
        _ => file_at(path),
    };
    let folders = inputs.iter().filter(|path| path.is_dir()).flat_map(|path| path.canonicalize());
    let folders = Vec::from_iter(folders);
    let inputs: Vec<Handle> = inputs.iter().filter_map(input).collect();
    let is_input = |file: Option<Handle>| file.is_some_and(|file| inputs.contains(&file));
    if is_input(Place::Stdout.file()) {
        refuse!("standard output goes to an input file");
    }
    let mut taken = Vec::from_iter(matches!(outputs, [None, ..]).then_some(Place::Stdout));
    for output in outputs.iter().flatten() {
        let (place, shown) = (Place::of(Some(output))?, output.display());
        let mut partials = Vec::new();
        if let Place::File(target) = &place {
            if target.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
                refuse!("cannot write {shown}: results are text, not a workbook; name it .csv");
            }
            if folders.iter().any(|folder| target.starts_with(folder)) {
                refuse!(
                    "{shown} would be among the parts of the log; write it outside their folder"
                );
            }
            partials = draft::partials(target);
        }
        if is_input(place.file()) || partials.iter().any(|path| is_input(file_at(path))) {
            refuse!("{shown} would overwrite an input; choose another name");
        }
        if taken.iter().any(|other| other.overlaps(&place)) {
            refuse!("{shown} is named for two outputs; choose another name");
        }
        place.check_writable(&shown)?;
        taken.push(place);
    }
    Ok(())
}
