//! A folder of Parquet parts, as Spark, Dask and pyarrow write one: the files that hold rows, in order.

use super::part::{Field, Part};
use crate::error::{Error, ErrorKind, Result, excerpt, refuse};
use percent_encoding::percent_decode_str;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

/// Deeper folders are a link to themselves.
const MAX_DEPTH: usize = 32;
/// What Hive names the folder of a null.
const NULL_FOLDER: &str = "__HIVE_DEFAULT_PARTITION__";
/// The folders in which table formats list the parts that count.
const TABLE_LOGS: [&str; 2] = ["_delta_log", ".hoodie"];

#[derive(Debug, Clone)]
pub struct PartFile {
    path: PathBuf,
    /// Its path within the folder.
    pub name: String,
    /// A column for each folder above it that is named `key=value`.
    keys: Vec<Field>,
}

impl PartFile {
    pub fn open(&self) -> Result<Part> {
        self.read().map_err(|error| {
            Error::new(error.kind(), format!("in the part {}, {error}", excerpt(&self.name)))
        })
    }

    fn read(&self) -> Result<Part> {
        let (file, mut start) = (File::open(&self.path).map_err(Error::unreadable)?, Vec::new());
        (&file).take(4).read_to_end(&mut start).map_err(Error::unreadable)?;
        if start != b"PAR1" {
            refuse!(
                Unreadable,
                "there is no Parquet; a folder is read as the Parquet parts of one log, so name one \
                 file, or move this one out"
            );
        }
        let mut part = Part::open(file)?;
        self.keys.iter().for_each(|key| part.add(key.clone()));
        Ok(part)
    }
}

/// A run of a name's digits, or of its other bytes. Longer numbers are greater, so part 2 comes before
/// part 10.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Run {
    Number { length: usize, digits: Vec<u8> },
    Text(Vec<u8>),
}

fn runs(name: &str) -> Vec<Run> {
    let run = |bytes: &[u8]| match bytes[0].is_ascii_digit() {
        true => {
            let digits = Vec::from_iter(bytes.iter().copied().skip_while(|digit| *digit == b'0'));
            Run::Number { length: digits.len(), digits }
        }
        false => Run::Text(bytes.into()),
    };
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(run).collect()
}

/// Markers, checksums and summaries: `_SUCCESS`, `.part-0.parquet.crc`, `_metadata`.
fn is_aside(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.ends_with(".crc")
        || name.ends_with("_$folder$")
}

fn key(folder: &str) -> Option<Field> {
    let (name, value) = folder.split_once('=')?;
    let [name, value] = [name, value].map(|text| percent_decode_str(text).decode_utf8_lossy());
    Some(Field::constant(&name, if value == NULL_FOLDER { "" } else { &value }))
}

fn collect(folder: &PartFile, depth: usize, parts: &mut Vec<PartFile>) -> Result<()> {
    if depth > MAX_DEPTH {
        refuse!(
            Unreadable,
            "the folders are more than {MAX_DEPTH} deep at {}",
            excerpt(&folder.name)
        );
    }
    let mut entries = Vec::new();
    for entry in fs::read_dir(&folder.path).map_err(Error::unreadable)? {
        let entry = entry.map_err(Error::unreadable)?;
        entries.push((entry.file_name().to_string_lossy().into_owned(), entry.path()));
    }
    if let Some((name, _)) = entries.iter().find(|entry| TABLE_LOGS.contains(&&*entry.0)) {
        let cause = format!(
            "only {name} knows which of this table's parts still count; save the table as plain Parquet"
        );
        return Err(Error::new(ErrorKind::Unreadable, cause));
    }
    entries.retain(|entry| !is_aside(&entry.0));
    entries.sort_by_cached_key(|entry| (runs(&entry.0), entry.0.clone()));
    for (name, path) in entries {
        let mut entry =
            PartFile { path, name: format!("{}{name}", folder.name), keys: folder.keys.clone() };
        if entry.path.is_dir() {
            entry.name.push('/');
            entry.keys.extend(key(&name));
            collect(&entry, depth + 1, parts)?;
        } else if entry.path.is_file() {
            parts.push(entry);
        } else {
            refuse!(Unreadable, "the part {} is not a file", excerpt(&entry.name));
        }
    }
    Ok(())
}

pub fn parts(folder: &Path) -> Result<Vec<PartFile>> {
    let mut parts = Vec::new();
    collect(
        &PartFile { path: folder.into(), name: String::new(), keys: Vec::new() },
        0,
        &mut parts,
    )?;
    Ok(parts)
}
