//! The model file: TOML in, TOML out.

mod equations;
mod logs;
mod read;
mod rewrite;
mod string;
mod table;
mod write;

use crate::{Error, Model};
use std::io::Read;
use std::path::Path;
pub use write::defaults as estimator_table;

/// Room for the largest model, with every digit written out.
const MAX_BYTES: u64 = 1 << 29;

/// The words for `time_unit`, with their seconds.
const TIME_UNITS: [(&str, f64); 5] =
    [("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3_600.0), ("d", 86_400.0)];

/// A model with the text of its file, so that the file can be written again as its author left it.
///
/// ```
/// # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases/reactor/model.toml");
/// let file = minvar::ModelFile::open(path)?;
/// let (log, _) = minvar::Simulation::new(1).path(file.model(), 100, 0)?;
/// let fitted = minvar::fit(file.model(), &log, minvar::FitOptions::default())?.model;
/// assert_eq!(minvar::Model::from_toml(&file.rewrite(&fitted))?, fitted);
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct ModelFile {
    text: String,
    model: Model,
}

impl ModelFile {
    /// As [`Model::from_file`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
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
        let text = encoding.decode(&bytes).0.into_owned();
        Ok(Self { model: read::parse(&text, &file)?, text })
    }

    /// The model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The text of a model file that reads back as exactly `fitted`. If that differs from this
    /// file's model only in what [`fit`](crate::fit) changes, comments, order and layout are kept.
    pub fn rewrite(&self, fitted: &Model) -> String {
        rewrite::fitted_values(&self.text, fitted)
            .filter(|text| Model::from_toml(text).is_ok_and(|model| model == *fitted))
            .unwrap_or_else(|| fitted.to_toml())
    }
}

impl Model {
    /// Reads a model file in UTF-8, UTF-16 or Windows-1252, with any line ends.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(ModelFile::open(path)?.model)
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

    /// Adds the tables of this text that give equations and angles, to a model that has none.
    #[doc(hidden)]
    pub fn with_equations(self, text: &str) -> Result<Self, Error> {
        read::add_equations(self, text)
    }

    /// The text of a model file that reads back as exactly this model. A closure has no text: a line
    /// stands in its place, which is refused when it is read.
    pub fn to_toml(&self) -> String {
        write::model(self)
    }
}
