//! gzip of one or more members. Tapes, block devices and loggers that reserve their file pad a
//! member with zeros.

use super::source::Ending;
use flate2::bufread::GzDecoder;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};

pub struct Gzip<R> {
    member: Option<GzDecoder<BufReader<R>>>,
    ending: Ending,
}

/// False if nothing follows the zeros.
fn skip_padding(packed: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let available = packed.fill_buf()?;
        match available.iter().take_while(|byte| **byte == 0).count() {
            0 => return Ok(!available.is_empty()),
            zeros => packed.consume(zeros),
        }
    }
}

impl<R: Read> Gzip<R> {
    pub fn new(packed: R, ending: Ending) -> Self {
        Self { member: Some(GzDecoder::new(BufReader::with_capacity(1 << 15, packed))), ending }
    }

    fn unpack(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let has_more = skip_padding(member.get_mut())?;
            let ended = self.member.take().filter(|_| has_more);
            self.member = ended.map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ending.is_unfinished() {
            return Ok(0);
        }
        self.unpack(buffer).or_else(|cause| match cause.kind() {
            // A log that is still being written has no end of its compression yet.
            ErrorKind::UnexpectedEof if self.ending.may_cut() => {
                self.ending.set_unfinished();
                Ok(0)
            }
            ErrorKind::UnexpectedEof => Err(io::Error::other("the gzip data are cut short")),
            ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                Err(io::Error::other(format!("the gzip data are damaged ({cause})")))
            }
            _ => Err(cause),
        })
    }
}
