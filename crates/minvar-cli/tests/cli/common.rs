use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

/// `x' = x + w`, `y = x + v`, `x ≥ 0`, with unit variances.
pub const WALK: &str = "states = ['x']\noutputs = ['y']\nA = [[1]]\nC = [[1]]\nQ = 1\nR = 1\n\
    prior = { mean = 0, covariance = 1 }\nconstraints = { lower = 0 }\n";

pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Folder {
    /// With this model as `m.toml`.
    pub fn new(model: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("m.toml", model);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_minvar"));
        command
            .args(shlex::split(arguments).unwrap())
            .current_dir(self.0.path())
            .stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.command(arguments).output().unwrap().into()
    }

    /// Starts a command that reads a pipe, and sends it this much.
    pub fn start(&self, arguments: &str, input: &str) -> Running {
        let mut running = Running::new(self.command(arguments).stdin(Stdio::piped()));
        running.send(input);
        running
    }

    /// Waits until a file has this many whole lines.
    #[track_caller]
    pub fn wait_for(&self, name: &str, lines: usize) {
        let count = |bytes: Vec<u8>| bytes.iter().filter(|byte| **byte == b'\n').count();
        wait_until(|| fs::read(self.path(name)).is_ok_and(|bytes| count(bytes) >= lines));
    }

    /// The names in the folder, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names =
            Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
        names.sort();
        names
    }

    /// `run` on this log.
    pub fn estimate(&self, log: impl AsRef<[u8]>, flags: &str) -> Outcome {
        self.write("log.csv", log);
        self.run(&format!("run m.toml log.csv {flags}"))
    }
}

/// The limit only turns a hang into a failure; no test depends on how long anything takes.
#[track_caller]
pub fn wait_until(mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() {
        assert!(started.elapsed() < Duration::from_secs(60), "waited in vain");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A command in progress. A failed test does not leave it running.
pub struct Running(Option<Child>);

impl Running {
    pub fn new(command: &mut Command) -> Self {
        Self(Some(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    pub fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    pub fn send(&mut self, input: &str) {
        self.child().stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
    }

    /// Closes its input, and waits for it.
    pub fn finish(mut self) -> Outcome {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            _ = child.kill().and_then(|()| child.wait());
        }
    }
}

impl From<Output> for Outcome {
    /// An end by a signal gives its number as a negative code.
    fn from(output: Output) -> Self {
        let code = output.status.code();
        #[cfg(unix)]
        let code =
            code.or(std::os::unix::process::ExitStatusExt::signal(&output.status).map(|n| -n));
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: code.unwrap(), out, err }
    }
}

impl Outcome {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, 0, "{}", self.err);
        self
    }

    #[track_caller]
    pub fn refused(&self, parts: &[&str]) {
        assert!(self.code == 2 && parts.iter().all(|part| self.err.contains(part)), "{self:?}");
    }

    pub fn column(&self, name: &str) -> Vec<String> {
        let mut reader = csv::Reader::from_reader(self.out.as_bytes());
        let at = reader.headers().unwrap().iter().position(|column| column == name).unwrap();
        reader.records().map(|record| record.unwrap()[at].into()).collect()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.column(name).iter().map(|cell| cell.parse().unwrap()).collect()
    }
}
