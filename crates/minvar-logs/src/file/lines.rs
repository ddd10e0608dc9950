//! Bytes to lines, whatever the encoding and the line ends. Nothing is read ahead of need, so
//! a line from a pipe is available as soon as it ends.

use super::source::Ending;
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Cursor, Read};

/// The longest line, in bytes.
pub const MAX_LINE: usize = 1 << 20;

pub struct Lines {
    ending: Ending,
    /// A file that grows after its end was met would go on in the middle of a line.
    ended: bool,
    /// The first line that was left unread because it is not complete.
    pub held_back: Option<u64>,
    reader: BufReader<Box<dyn Read + Send>>,
    bytes: Vec<u8>,
    after_return: bool,
    /// The lines that have been looked at, and not yet read.
    ahead: VecDeque<String>,
    /// The number of the last line, from 1.
    pub number: u64,
}

impl Lines {
    /// `start` is what was already taken from the front of `rest`.
    pub fn new(start: Vec<u8>, rest: Box<dyn Read + Send>, ending: Ending) -> Self {
        let wide = match start[..] {
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        let whole = Cursor::new(start).chain(rest);
        let decoded: Box<dyn Read + Send> = match wide {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(wide).build(whole)),
            None => Box::new(whole),
        };
        let reader = BufReader::with_capacity(1 << 16, decoded);
        Self {
            ending,
            ended: false,
            held_back: None,
            reader,
            bytes: Vec::new(),
            after_return: false,
            ahead: VecDeque::new(),
            number: 0,
        }
    }

    /// Appends the next line, without its end. False at the end of the input.
    pub fn read(&mut self, line: &mut String) -> io::Result<bool> {
        if let Some(next) = self.ahead.pop_front() {
            line.push_str(&next);
        } else if !self.fetch(line)? {
            return Ok(false);
        }
        self.number += 1;
        Ok(true)
    }

    /// The line that follows the next `skipped` ones. A pipe is waited for.
    pub fn look_ahead(&mut self, skipped: usize) -> io::Result<Option<&str>> {
        while self.ahead.len() <= skipped {
            let mut line = String::new();
            if !self.fetch(&mut line)? {
                return Ok(None);
            }
            self.ahead.push_back(line);
        }
        Ok(Some(&self.ahead[skipped]))
    }

    fn fetch(&mut self, line: &mut String) -> io::Result<bool> {
        self.bytes.clear();
        if self.ended {
            return Ok(false);
        }
        loop {
            let available = match self.reader.fill_buf() {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                other => other?,
            };
            if available.is_empty() {
                self.ended = true;
                if self.bytes.is_empty() && !self.ending.is_unfinished() {
                    return Ok(false);
                }
                if self.ending.may_cut() {
                    self.held_back = Some(self.number + self.ahead.len() as u64 + 1);
                    return Ok(false);
                }
                break;
            }
            if std::mem::take(&mut self.after_return) && available[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', available);
            let length = end.unwrap_or(available.len());
            self.bytes.extend_from_slice(&available[..length]);
            self.after_return = available.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if line.len() + self.bytes.len() > MAX_LINE {
                let message = format!("a line, or a quoted cell, is longer than {MAX_LINE} bytes");
                return Err(io::Error::other(message));
            }
            if end.is_some() {
                break;
            }
        }
        let bytes = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes);
        match std::str::from_utf8(bytes) {
            Ok(text) => line.push_str(text),
            Err(_) => line.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0),
        }
        Ok(true)
    }
}
