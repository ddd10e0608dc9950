//! Matrix variables, and matrices whose entries are affine in them.

use crate::ConicError;
use nalgebra::DMatrix;

/// A matrix of unknowns, made by [`Program::variable`](crate::Program::variable).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Variable {
    pub(crate) first: usize,
    pub(crate) shape: (usize, usize),
}

impl Variable {
    /// This variable's part of a solution vector, or `None` if the vector is too short.
    pub fn value(&self, x: &[f64]) -> Option<DMatrix<f64>> {
        let (rows, columns) = self.shape;
        let part = x.get(self.first..self.first + rows * columns)?;
        Some(DMatrix::from_column_slice(rows, columns, part))
    }
}

/// A matrix whose entries are affine in the variables.
///
/// It comes from `+`, `-` and `*` on variables, other expressions and constants. Sizes that do
/// not fit are remembered, and reported when the program is built.
#[derive(Debug, Clone, Default)]
pub struct Affine {
    pub(crate) shape: (usize, usize),
    /// Entry `k`, counted by columns, ends at `ends[k]` in `terms`.
    ends: Vec<usize>,
    terms: Vec<(usize, f64)>,
    constants: Vec<f64>,
    pub(crate) error: Option<ConicError>,
}

impl Affine {
    /// The sum of expressions of one shape, in time linear in their number.
    pub fn sum(parts: &[Self]) -> Self {
        Self::combine(&parts.iter().map(|part| (1.0, part)).collect::<Vec<_>>())
    }

    /// The expression at a solution vector, or `None` if the vector is too short.
    pub fn value(&self, x: &[f64]) -> Option<DMatrix<f64>> {
        let entry = |(terms, constant): (&[(usize, f64)], f64)| {
            terms
                .iter()
                .try_fold(constant, |sum, &(index, factor)| Some(sum + factor * x.get(index)?))
        };
        Some(DMatrix::from_vec(
            self.shape.0,
            self.shape.1,
            self.entries().map(entry).collect::<Option<_>>()?,
        ))
    }

    pub(crate) fn variable(variable: Variable) -> Self {
        let mut index = variable.first..;
        Self::generate(variable.shape, &[], |out, _, _| {
            out.terms.extend(index.next().map(|index| (index, 1.0)));
            0.0
        })
    }

    pub(crate) fn constant(shape: (usize, usize), values: &[f64]) -> Self {
        Self::generate(shape, &[], |_, i, j| values[i + j * shape.0])
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (&[(usize, f64)], f64)> {
        (0..self.ends.len()).map(|k| self.entry(k))
    }

    fn entry(&self, k: usize) -> (&[(usize, f64)], f64) {
        let start = if k == 0 { 0 } else { self.ends[k - 1] };
        (&self.terms[start..self.ends[k]], self.constants[k])
    }

    /// Builds each entry with `write`, which pushes its terms and returns its constant.
    fn generate(
        shape: (usize, usize),
        sources: &[&Self],
        mut write: impl FnMut(&mut Self, usize, usize) -> f64,
    ) -> Self {
        let size = shape.0 * shape.1;
        let mut out = Self {
            shape,
            ends: Vec::with_capacity(size),
            terms: Vec::with_capacity(2 * size),
            constants: Vec::with_capacity(size),
            error: sources.iter().find_map(|source| source.error.clone()),
        };
        for (i, j) in (0..shape.1).flat_map(|j| (0..shape.0).map(move |i| (i, j))) {
            let constant = write(&mut out, i, j);
            out.constants.push(constant);
            out.ends.push(out.terms.len());
        }
        out
    }

    /// Adds `factor · source[i, j]` to the entry being written, and returns the constant part.
    fn take(&mut self, source: &Self, i: usize, j: usize, factor: f64) -> f64 {
        if factor == 0.0 {
            return 0.0;
        }
        let (terms, constant) = source.entry(i + j * source.shape.0);
        self.terms.extend(terms.iter().map(|&(index, value)| (index, factor * value)));
        factor * constant
    }

    pub(crate) fn mismatch(
        &self,
        operation: &'static str,
        left: (usize, usize),
        right: (usize, usize),
    ) -> Self {
        let error = self.error.clone().or(Some(ConicError::Shape { operation, left, right }));
        Self { error, ..Self::default() }
    }

    pub(crate) fn combine(parts: &[(f64, &Self)]) -> Self {
        let shape = parts.first().map_or((0, 0), |part| part.1.shape);
        if let Some((_, broken)) = parts.iter().find(|part| part.1.error.is_some()) {
            return (*broken).clone();
        }
        if let Some((_, other)) = parts.iter().find(|part| part.1.shape != shape) {
            return other.mismatch("combine", shape, other.shape);
        }
        Self::generate(shape, &[], |out, i, j| {
            parts.iter().map(|(factor, part)| out.take(part, i, j, *factor)).sum()
        })
    }

    pub(crate) fn transposed(&self) -> Self {
        Self::generate((self.shape.1, self.shape.0), &[self], |out, i, j| out.take(self, j, i, 1.0))
    }

    pub(crate) fn after(&self, left: &DMatrix<f64>) -> Self {
        if left.ncols() != self.shape.0 {
            return self.mismatch("multiply", left.shape(), self.shape);
        }
        Self::generate((left.nrows(), self.shape.1), &[self], |out, i, j| {
            (0..left.ncols()).map(|k| out.take(self, k, j, left[(i, k)])).sum()
        })
    }

    pub(crate) fn before(&self, right: &DMatrix<f64>) -> Self {
        if right.nrows() != self.shape.1 {
            return self.mismatch("multiply", self.shape, right.shape());
        }
        Self::generate((self.shape.0, right.ncols()), &[self], |out, i, j| {
            (0..right.nrows()).map(|k| out.take(self, i, k, right[(k, j)])).sum()
        })
    }
}
