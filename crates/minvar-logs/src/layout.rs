//! How a log was read, for showing to its owner.

/// The counts are of what has been read so far.
#[derive(Debug, Clone, Default)]
pub struct Layout {
    /// In words.
    pub format: String,
    /// The line of the header, if there is one.
    pub header: Option<u64>,
    /// Each wanted name, and in words where it is read from.
    pub columns: Vec<(String, String)>,
    /// Each kind of line that is not a row, and how many there are.
    pub skipped: Vec<(&'static str, u64)>,
    /// How often each input was missing, and kept its last value.
    pub held: Vec<u64>,
    /// Whether the rows were put in order.
    pub sorted: bool,
}
