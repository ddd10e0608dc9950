//! Why a value was refused, and the checks that most constructors share.

use nalgebra::DMatrix;

/// Why a system, prior, set or sample was refused. Rows and columns count from 1.
///
/// `name` is the item's key in the model file, such as `Q` or `prior.mean`.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)] // Each message shows what its fields mean.
pub enum ModelError {
    #[error("{name} is {}×{}, but must be {}×{} ({meaning})", found.0, found.1, expected.0, expected.1)]
    Shape {
        name: &'static str,
        found: (usize, usize),
        expected: (usize, usize),
        meaning: &'static str,
    },
    #[error("{name} has length {found}, but must have length {expected} (one per {per})")]
    Length { name: &'static str, found: usize, expected: usize, per: &'static str },
    #[error("{name} has {value} at {place}, where a finite number is needed")]
    NotFinite { name: &'static str, place: String, value: f64 },
    #[error("{name} is not symmetric: entries ({row}, {column}) and ({column}, {row}) differ")]
    NotSymmetric { name: &'static str, row: usize, column: usize },
    #[error("{name} is not positive semidefinite: {reason}")]
    NotSemidefinite { name: &'static str, reason: String },
    #[error("the constraint set is empty: {reason}")]
    EmptySet { name: &'static str, reason: String },
    #[error("{name} {reason}")]
    Invalid { name: &'static str, reason: String },
}

impl ModelError {
    /// The model-file key of the item at fault.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Shape { name, .. }
            | Self::Length { name, .. }
            | Self::NotFinite { name, .. }
            | Self::NotSymmetric { name, .. }
            | Self::NotSemidefinite { name, .. }
            | Self::EmptySet { name, .. }
            | Self::Invalid { name, .. } => name,
        }
    }
}

/// Checks a matrix's size and that its entries are finite.
pub(crate) fn check_matrix(
    name: &'static str,
    matrix: &DMatrix<f64>,
    expected: (usize, usize),
    meaning: &'static str,
) -> Result<(), ModelError> {
    if matrix.shape() != expected {
        return Err(ModelError::Shape { name, found: matrix.shape(), expected, meaning });
    }
    match matrix.iter().position(|value| !value.is_finite()) {
        None => Ok(()),
        Some(at) => Err(ModelError::NotFinite {
            name,
            place: format!("row {}, column {}", at % expected.0 + 1, at / expected.0 + 1),
            value: matrix[at],
        }),
    }
}

/// Checks that a list has one entry per state, output, input or row.
#[inline]
pub fn check_length(
    name: &'static str,
    found: usize,
    expected: usize,
    per: &'static str,
) -> Result<(), ModelError> {
    if found == expected { Ok(()) } else { Err(ModelError::Length { name, found, expected, per }) }
}

/// Checks a list's length and that its entries are finite.
#[inline]
pub fn check_finite(
    name: &'static str,
    values: &[f64],
    expected: usize,
    per: &'static str,
) -> Result<(), ModelError> {
    check_length(name, values.len(), expected, per)?;
    match values.iter().position(|value| !value.is_finite()) {
        None => Ok(()),
        Some(at) => Err(not_finite(name, at, values[at])),
    }
}

#[cold]
pub(crate) fn not_finite(name: &'static str, index: usize, value: f64) -> ModelError {
    ModelError::NotFinite { name, place: format!("entry {}", index + 1), value }
}
