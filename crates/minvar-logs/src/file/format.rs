//! What kind of file a log is, going by its first bytes and never by its name.

use super::gzip::Gzip;
use super::lines::Lines;
use super::parquet::Table;
use super::sheet::{self, Book};
use super::source::{Ending, Source};
use crate::error::{Error, Result, refuse};
use std::io::{Cursor, Read};

/// The most bytes, after gzip is undone, of a file that has to be held in memory.
const MAX_HELD: u64 = 1 << 30;

const GZIP: &[u8] = b"\x1f\x8b";
/// The first bytes of the other compressions.
const OTHERS: [(&[u8], &str); 5] = [
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\xfd7zX", "xz"),
    (b"BZh9", "bzip2"),
    (b"7z\xbc\xaf", "7-Zip"),
    (GZIP, "gzip twice"),
];

pub enum Format {
    Text(Lines),
    Sheet(std::vec::IntoIter<(u64, super::cells::Cells)>),
    Parquet(Box<Table>),
}

pub struct Opened {
    pub format: Format,
    pub book: Option<Book>,
    pub ending: Ending,
    pub is_compressed: bool,
}

type Stream = Box<dyn Read + Send>;

fn first_bytes(reader: &mut Stream) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(4).read_to_end(&mut start).map_err(Error::unreadable)?;
    Ok(start)
}

fn whole(mut start: Vec<u8>, reader: Stream, what: &str) -> Result<Vec<u8>> {
    reader.take(MAX_HELD).read_to_end(&mut start).map_err(Error::unreadable)?;
    if start.len() as u64 > MAX_HELD {
        refuse!(
            Unreadable,
            "{what} is held in memory, so it may have at most {} GB",
            MAX_HELD >> 30
        );
    }
    Ok(start)
}

pub fn open(source: Source, sheet: Option<&str>) -> Result<Opened> {
    let path = source.path().map(ToOwned::to_owned);
    if let Some(folder) = path.as_ref().filter(|path| path.is_dir()) {
        let format = Format::Parquet(Table::open_folder(folder)?.into());
        return Ok(Opened { format, book: None, ending: source.ending(), is_compressed: false });
    }
    let (mut reader, ending) = source.open().map_err(Error::unreadable)?;
    let (mut start, mut book) = (first_bytes(&mut reader)?, None);
    let is_compressed = start.starts_with(GZIP);
    if is_compressed {
        let packed: Stream = Box::new(Cursor::new(start).chain(reader));
        reader = Box::new(Gzip::new(packed, ending.clone()));
        start = first_bytes(&mut reader)?;
    }
    if let Some((_, name)) = OTHERS.iter().find(|other| start.starts_with(other.0)) {
        refuse!(Unreadable, "this file is compressed with {name}; unpack it, or pipe it in as -");
    }
    let format = match (&start[..], path.filter(|_| !is_compressed)) {
        (b"PAR1", Some(path)) => Format::Parquet(Table::open_file(&path)?.into()),
        (b"PAR1", None) => {
            let bytes = whole(start, reader, "Parquet from a pipe or from gzip")?;
            match ending.is_stopped() {
                true => Format::Sheet(Default::default()),
                false => Format::Parquet(Table::open_bytes(bytes)?.into()),
            }
        }
        (b"PK\x03\x04" | b"\xd0\xcf\x11\xe0", _) => {
            let bytes = whole(start, reader, "a workbook")?;
            let (rows, facts) = match bytes[0] {
                _ if ending.is_stopped() => Default::default(),
                b'P' => sheet::read_zipped(bytes, sheet)?,
                _ => sheet::read_compound(bytes, sheet)?,
            };
            book = Some(facts);
            Format::Sheet(rows.into_iter())
        }
        _ => Format::Text(Lines::new(start, reader, ending.clone())),
    };
    Ok(Opened { format, book, ending, is_compressed })
}
