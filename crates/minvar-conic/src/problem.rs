//! The standard form.

/// A matrix in compressed sparse column form, with sorted rows and no repeated entries.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct SparseMatrix {
    rows: usize,
    columns: usize,
    column_starts: Vec<usize>,
    row_indices: Vec<usize>,
    values: Vec<f64>,
}

impl SparseMatrix {
    /// From `(row, column, value)` entries in range. Repeated entries are summed.
    #[doc(hidden)]
    pub fn from_entries(
        rows: usize,
        columns: usize,
        mut entries: Vec<(usize, usize, f64)>,
    ) -> Self {
        entries.sort_by_key(|&(row, column, _)| (column, row));
        entries.dedup_by(|next, kept| {
            let same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if same { next.2 } else { 0.0 };
            same
        });
        let mut column_starts = vec![0; columns + 1];
        entries.iter().for_each(|entry| column_starts[entry.1 + 1] += 1);
        (0..columns).for_each(|j| column_starts[j + 1] += column_starts[j]);
        let (row_indices, values) = entries.iter().map(|entry| (entry.0, entry.2)).unzip();
        Self { rows, columns, column_starts, row_indices, values }
    }

    /// Rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// Where each column starts in [`values`](Self::values), and then where the last one ends.
    pub fn column_starts(&self) -> &[usize] {
        &self.column_starts
    }

    /// The row of each stored value.
    pub fn row_indices(&self) -> &[usize] {
        &self.row_indices
    }

    /// The stored values.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Each stored `(row, column, value)`, column by column.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.column_starts.windows(2).enumerate().flat_map(move |(column, span)| {
            (span[0]..span[1]).map(move |k| (self.row_indices[k], column, self.values[k]))
        })
    }

    fn same_pattern(&self, other: &Self) -> bool {
        self.rows == other.rows
            && self.column_starts == other.column_starts
            && self.row_indices == other.row_indices
    }
}

/// A cone, with the number of rows of `s` that it covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[cfg_attr(feature = "serde", serde(tag = "kind", content = "size", rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Cone {
    /// `s = 0`.
    Zero(usize),
    /// `s ≥ 0`.
    NonNegative(usize),
    /// `s[0] ≥ |s[1..]|`.
    SecondOrder(usize),
}

impl Cone {
    /// The number of rows.
    pub fn size(self) -> usize {
        match self {
            Self::Zero(size) | Self::NonNegative(size) | Self::SecondOrder(size) => size,
        }
    }
}

/// Minimise `½ xᵀ P x + qᵀ x + constant` subject to `A x + s = b`, with `s` in the cones.
///
/// Every number is finite, and P is positive semidefinite. The rows are in this order: at most
/// one zero cone, at most one non-negative cone, then the second-order cones.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Problem {
    #[cfg_attr(feature = "serde", serde(rename = "P"))]
    pub(crate) p: SparseMatrix,
    pub(crate) q: Vec<f64>,
    pub(crate) constant: f64,
    #[cfg_attr(feature = "serde", serde(rename = "A"))]
    pub(crate) a: SparseMatrix,
    pub(crate) b: Vec<f64>,
    pub(crate) cones: Vec<Cone>,
}

impl Problem {
    /// The length of x.
    pub fn variables(&self) -> usize {
        self.q.len()
    }

    /// The upper triangle of P.
    pub fn quadratic_cost(&self) -> &SparseMatrix {
        &self.p
    }

    /// q.
    pub fn linear_cost(&self) -> &[f64] {
        &self.q
    }

    /// The objective's constant term.
    pub fn constant_cost(&self) -> f64 {
        self.constant
    }

    /// A.
    pub fn constraint_matrix(&self) -> &SparseMatrix {
        &self.a
    }

    /// b.
    pub fn constraint_vector(&self) -> &[f64] {
        &self.b
    }

    /// The cones, in the order of the rows.
    pub fn cones(&self) -> &[Cone] {
        &self.cones
    }

    /// The objective at `x`, or `None` if `x` has the wrong length.
    pub fn objective(&self, x: &[f64]) -> Option<f64> {
        (x.len() == self.variables()).then(|| {
            let quadratic = self.p.entries().map(|(i, j, p)| match i == j {
                true => 0.5 * p * x[i] * x[j],
                false => p * x[i] * x[j],
            });
            let linear = self.q.iter().zip(x).map(|(q, x)| q * x);
            quadratic.chain(linear).sum::<f64>() + self.constant
        })
    }

    /// Whether the two differ in their numbers alone.
    pub fn same_pattern(&self, other: &Self) -> bool {
        self.cones == other.cones && self.p.same_pattern(&other.p) && self.a.same_pattern(&other.a)
    }
}
