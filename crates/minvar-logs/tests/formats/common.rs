use flate2::{Compression, write::GzEncoder};
use minvar_logs::{Columns, Options, Reader, Source, Timing};
use std::io::{Cursor, Write};
use std::sync::mpsc;

pub fn path(name: &str) -> String {
    format!("{}/tests/files/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// What the reader made of a log, up to any error.
#[derive(Debug, Default)]
pub struct Reading {
    pub times: Vec<f64>,
    pub labels: Vec<String>,
    /// Row by row.
    pub values: Vec<Option<f64>>,
    pub warnings: String,
    pub error: Option<String>,
}

/// The time `t` and the output `y`.
pub fn uneven() -> Columns {
    Columns::new(["y"]).time("t").timing(Timing::uneven())
}

/// `settings` are like `column:t=Date sort:true`.
pub fn read(source: Source, columns: &Columns, settings: &str) -> Reading {
    let settings = settings.split_whitespace().map(|setting| setting.split_once(':').unwrap());
    let options = settings.fold(Options::new(), |all, (key, value)| all.set(key, value).unwrap());
    let (mut reading, (sender, warnings)) = (Reading::default(), mpsc::channel());
    let warn = move |warning| sender.send(format!("{warning}\n")).unwrap();
    let outcome = Reader::open(source, columns, &options, warn).and_then(|mut reader| {
        while reader.advance()? {
            let row = reader.row();
            reading.times.extend(row.time());
            reading.labels.push(row.label().into());
            reading.values.extend(row.outputs().iter().map(|y| (!y.is_nan()).then_some(*y)));
        }
        Ok(())
    });
    let error = outcome.err().map(|error| error.to_string());
    Reading { warnings: warnings.try_iter().collect(), error, ..reading }
}

pub fn from_file(log: impl AsRef<[u8]>, columns: &Columns, settings: &str) -> Reading {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, log).unwrap();
    read(Source::file(&file), columns, settings)
}

pub fn from_pipe(log: impl AsRef<[u8]>, columns: &Columns, settings: &str) -> Reading {
    read(Source::stream("pipe", Cursor::new(log.as_ref().to_vec())), columns, settings)
}

pub fn both_ways(log: impl AsRef<[u8]>, columns: &Columns, settings: &str) -> [Reading; 2] {
    [from_file(&log, columns, settings), from_pipe(&log, columns, settings)]
}

impl Reading {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.error.is_none(), "{self:?}");
        self
    }

    /// Without a warning either.
    #[track_caller]
    pub fn quiet(self) -> Self {
        assert!(self.warnings.is_empty(), "{}", self.warnings);
        self.ok()
    }

    #[track_caller]
    pub fn refused(&self, parts: &[&str]) -> &str {
        let error = self.error.as_deref().unwrap_or_default();
        assert!(parts.iter().all(|part| error.contains(part)), "{self:?}");
        error
    }

    pub fn numbers(&self) -> Vec<f64> {
        self.values.iter().map(|value| value.unwrap()).collect()
    }
}
