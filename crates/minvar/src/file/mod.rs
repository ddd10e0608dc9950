//! The model file: TOML in, TOML out.

mod read;
mod table;
mod write;

use crate::{Error, Model};
use std::io::Read;
use std::path::Path;

/// Room for the largest model, with every digit written out.
const MAX_BYTES: u64 = 1 << 29;

/// The words for `time_unit`, with their seconds.
const TIME_UNITS: [(&str, f64); 5] =
    [("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3_600.0), ("d", 86_400.0)];

impl Model {
    /// Reads a model file in UTF-8, UTF-16 or Windows-1252, with any line ends.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (file, mut bytes) = (path.as_ref().display().to_string(), Vec::new());
        let fail = |message| Error::ModelFile { file: file.clone(), line: None, message };
        std::fs::File::open(path)
            .and_then(|opened| opened.take(MAX_BYTES).read_to_end(&mut bytes))
            .map_err(|cause| fail(format!("cannot read the model file: {cause}")))?;
        if bytes.len() as u64 == MAX_BYTES {
            return Err(fail(format!("a model file must be under {} MB", MAX_BYTES >> 20)));
        }
        let encoding = match (std::str::from_utf8(&bytes), bytes.as_slice()) {
            (_, [1..=255, 0, ..]) => encoding_rs::UTF_16LE,
            (_, [0, 1..=255, ..]) => encoding_rs::UTF_16BE,
            (Ok(_), _) => encoding_rs::UTF_8,
            (Err(_), _) => encoding_rs::WINDOWS_1252,
        };
        // A byte-order mark overrides the guess.
        read::parse(&encoding.decode(&bytes).0, &file)
    }

    /// Reads the text of a model file.
    ///
    /// ```
    /// let model = minvar::Model::from_toml(r#"
    ///     states = ["level"]
    ///     outputs = ["reading"]
    ///     A = [[0.98]]
    ///     C = [[1]]
    ///     Q = 1e-4
    ///     R = 0.01
    ///     prior = { mean = [0.5], covariance = 1 }
    ///     constraints = { lower = 0 }
    /// "#)?;
    /// assert_eq!(minvar::Model::from_toml(&model.to_toml())?, model);
    /// # Ok::<(), minvar::Error>(())
    /// ```
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        read::parse(text, "model text")
    }

    /// The text of a model file that reads back as exactly this model.
    pub fn to_toml(&self) -> String {
        write::model(self)
    }
}
