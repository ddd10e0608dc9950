//! The frame of a stored file: a magic word, the version, the body in postcard, and a CRC-32 of
//! all that. The command's own checkpoint has it too.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Why bytes are not the file that was expected.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// They do not start with the magic word.
    Foreign,
    /// They are incomplete, or have been changed.
    Damaged,
}

/// The body of a file whose checksum is right.
#[derive(Debug, Clone, Copy)]
pub struct Body<'a>(&'a [u8]);

impl Body<'_> {
    /// Reads it in the layout of its version.
    pub fn read<T: DeserializeOwned>(self) -> Result<T, Fault> {
        postcard::from_bytes(self.0).map_err(|_| Fault::Damaged)
    }
}

/// A whole file. The body must be made of numbers, text and lists of them.
pub fn wrap(magic: &[u8; 8], version: u32, body: &impl Serialize) -> Vec<u8> {
    let start = [&magic[..], &version.to_le_bytes()].concat();
    let mut bytes = postcard::to_extend(body, start).expect("lists of numbers always serialise");
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// A file's version and body.
pub fn open<'a>(magic: &[u8; 8], bytes: &'a [u8]) -> Result<(u32, Body<'a>), Fault> {
    let rest = bytes.strip_prefix(magic).ok_or(Fault::Foreign)?;
    let (version, rest) = rest.split_first_chunk().ok_or(Fault::Damaged)?;
    let (body, checksum) = rest.split_last_chunk().ok_or(Fault::Damaged)?;
    match crc32fast::hash(&bytes[..bytes.len() - checksum.len()]) == u32::from_le_bytes(*checksum) {
        true => Ok((u32::from_le_bytes(*version), Body(body))),
        false => Err(Fault::Damaged),
    }
}
