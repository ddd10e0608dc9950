//! Ctrl-C and SIGTERM. The first asks a run to stop, and a second ends the process at once.

use crate::failure::{Failure, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;
use std::{fs, thread};

/// How often a waiting thread looks for a signal. A handler can do no more than set a flag.
const POLL: Duration = Duration::from_millis(25);
/// Signals this close count as one: `timeout` sends each to its child, and then to the group.
const ECHO: Duration = Duration::from_millis(50);

/// The signal that has come, or 0.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicUsize>);

impl Stop {
    pub fn on_signal() -> Result<Self> {
        Self::install().map_err(|cause| Failure::Other(format!("cannot handle signals: {cause}")))
    }

    fn install() -> io::Result<Self> {
        let (stop, impatient) = (Self::default(), Arc::new(AtomicBool::new(false)));
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, impatient.clone())?;
            flag::register_usize(signal, stop.0.clone(), signal as usize)?;
        }
        let watched = stop.clone();
        thread::Builder::new().spawn(move || {
            while !watched.is_asked() {
                thread::sleep(POLL);
            }
            thread::sleep(ECHO);
            impatient.store(true, Ordering::SeqCst);
        })?;
        Ok(stop)
    }

    pub fn is_asked(&self) -> bool {
        self.0.load(Ordering::SeqCst) != 0
    }

    /// For a run that the signal left unfinished.
    pub fn failure(&self) -> Failure {
        Failure::Signal(self.0.load(Ordering::SeqCst) as i32)
    }

    /// Reads a pipe, or standard input for `-`. After a signal it gives what had been taken from
    /// the pipe, and then [`ErrorKind::ConnectionAborted`].
    pub fn pipe(&self, path: &Path) -> Result<Box<dyn Read + Send>> {
        let (sender, chunks) = mpsc::sync_channel(1);
        let (stop, path) = (self.clone(), path.to_owned());
        // Neither opening a pipe nor reading it can be interrupted, so another thread does both.
        let pump = move || pump(path, &sender, &stop).or_else(|cause| sender.send(Err(cause)));
        (thread::Builder::new().spawn(pump))
            .map_err(|cause| Failure::Other(format!("cannot start reading: {cause}")))?;
        Ok(Box::new(Pipe { chunks, chunk: Cursor::default(), stop: self.clone() }))
    }
}

fn pump(path: PathBuf, chunks: &SyncSender<io::Result<Vec<u8>>>, stop: &Stop) -> io::Result<()> {
    let mut source: Box<dyn Read + Send> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(fs::File::open(path)?)
    };
    let mut buffer = vec![0; 1 << 16];
    while !stop.is_asked() {
        match source.read(&mut buffer) {
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            // A real one must not pass for a signal.
            Err(cause) if cause.kind() == ErrorKind::ConnectionAborted => {
                return Err(io::Error::other(cause));
            }
            Err(cause) => return Err(cause),
            Ok(length) if length > 0 && chunks.send(Ok(buffer[..length].into())).is_ok() => {}
            Ok(_) => break,
        }
    }
    Ok(())
}

struct Pipe {
    chunks: Receiver<io::Result<Vec<u8>>>,
    chunk: Cursor<Vec<u8>>,
    stop: Stop,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.position() == self.chunk.get_ref().len() as u64 {
            match self.chunks.recv_timeout(POLL) {
                Ok(chunk) => self.chunk = Cursor::new(chunk?),
                // Ctrl-C ends the pipe's writer too, perhaps in the middle of a line.
                Err(_) if self.stop.is_asked() => return Err(ErrorKind::ConnectionAborted.into()),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
        }
        self.chunk.read(buffer)
    }
}
