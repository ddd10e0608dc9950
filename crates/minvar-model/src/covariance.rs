//! Checking and factoring covariance matrices. Both work on the correlation matrix, so the
//! units of the states do not matter.

use crate::error::{ModelError, check_matrix};
use nalgebra::{DMatrix, DVector};

/// How far a correlation may be off and still count as a rounded, typed value.
const TYPED_ROUNDING: f64 = 1e-3;
/// A share of a variance that is below this is the arithmetic's rounding.
const MACHINE_ROUNDING: f64 = 16.0 * f64::EPSILON;
/// A factor that leaves no correlation above this is the matrix's own, which needs no mending.
const EXPLAINED: f64 = 1e-11;

/// A symmetric positive semidefinite matrix, with a factor: `matrix = root · rootᵀ`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Covariance {
    pub matrix: DMatrix<f64>,
    pub root: DMatrix<f64>,
}

impl Covariance {
    /// Accepts a covariance, mending what rounding did to it. A mended one passes unchanged.
    pub fn new(
        name: &'static str,
        mut matrix: DMatrix<f64>,
        size: usize,
        meaning: &'static str,
    ) -> Result<Self, ModelError> {
        check_matrix(name, &matrix, (size, size), meaning)?;
        let indefinite = |reason: String| ModelError::NotSemidefinite { name, reason };
        let noise = MACHINE_ROUNDING * matrix.diagonal().max().max(0.0);
        for i in 0..size {
            if matrix[(i, i)] < -noise {
                return Err(indefinite(format!("variance {} is {}", i + 1, matrix[(i, i)])));
            }
            matrix[(i, i)] = matrix[(i, i)].max(0.0);
        }
        let sd = deviations(&matrix);
        for (i, j) in (0..size).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let (above, below, most) = (matrix[(i, j)], matrix[(j, i)], sd[i] * sd[j]);
            if (above - below).abs() > TYPED_ROUNDING * most + noise {
                return Err(ModelError::NotSymmetric { name, row: i + 1, column: j + 1 });
            }
            if above.abs() > (1.0 + TYPED_ROUNDING) * most + noise {
                return Err(indefinite(format!(
                    "entry ({}, {}) is {above}, but the two variances allow at most {most}",
                    i + 1,
                    j + 1
                )));
            }
            matrix[(i, j)] = above.midpoint(below).clamp(-2.0 * most, 2.0 * most);
            matrix[(j, i)] = matrix[(i, j)];
        }
        let (factor, left_over) = pivoted_cholesky(&matrix);
        if left_over <= EXPLAINED {
            return Ok(Self { matrix, root: factor });
        }
        let mut eigen = correlation(&matrix, &sd).symmetric_eigen();
        let least = eigen.eigenvalues.min();
        if least < -TYPED_ROUNDING {
            return Err(indefinite(format!("its correlations have the eigenvalue {least:.3}")));
        }
        eigen.eigenvalues.apply(|value| *value = value.max(0.0));
        Ok(Self::trusted(eigen.recompose().component_mul(&(&sd * sd.transpose()))))
    }

    /// For a matrix that is positive semidefinite by construction.
    pub fn trusted(matrix: DMatrix<f64>) -> Self {
        let matrix = matrix.zip_map(&matrix.transpose(), f64::midpoint);
        Self { root: root(&matrix), matrix }
    }
}

/// A factor `G` of a positive semidefinite matrix `G Gᵀ`, with as many columns as its rank.
pub fn root(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    pivoted_cholesky(matrix).0
}

fn deviations(matrix: &DMatrix<f64>) -> DVector<f64> {
    matrix.diagonal().map(|variance| variance.max(0.0).sqrt())
}

fn correlation(matrix: &DMatrix<f64>, sd: &DVector<f64>) -> DMatrix<f64> {
    matrix.map_with_location(|i, j, value| match sd[i] > 0.0 && sd[j] > 0.0 {
        true => value / sd[i] / sd[j],
        false => 0.0,
    })
}

/// The factor, and the largest correlation that it leaves unexplained.
fn pivoted_cholesky(matrix: &DMatrix<f64>) -> (DMatrix<f64>, f64) {
    let size = matrix.nrows();
    let sd = deviations(matrix);
    let mut rest = correlation(matrix, &sd);
    let mut factor = DMatrix::zeros(size, size);
    let mut rank = 0;
    while rank < size {
        let (pivot, share) = rest.diagonal().argmax();
        if share <= MACHINE_ROUNDING * size as f64 {
            break;
        }
        let column = rest.column(pivot) / share.sqrt();
        for j in (0..size).filter(|&j| column[j] != 0.0) {
            rest.column_mut(j).axpy(-column[j], &column, 1.0);
        }
        rest.row_mut(pivot).fill(0.0);
        rest.column_mut(pivot).fill(0.0);
        factor.set_column(rank, &column.component_mul(&sd));
        rank += 1;
    }
    (factor.resize_horizontally(rank, 0.0), rest.amax())
}
