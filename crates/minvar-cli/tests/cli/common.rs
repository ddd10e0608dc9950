use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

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
        let output = self.command(arguments).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { code: output.status.code().unwrap(), out, err }
    }

    /// `run` on this log.
    pub fn estimate(&self, log: impl AsRef<[u8]>, flags: &str) -> Outcome {
        self.write("log.csv", log);
        self.run(&format!("run m.toml log.csv {flags}"))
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
