//! A mean with its covariance.

use crate::covariance::Covariance;
use crate::error::{ModelError, check_finite};
use nalgebra::{DMatrix, DVector};

/// A mean and a positive semidefinite covariance: a prior, or an estimate.
///
/// ```
/// use minvar_model::Gaussian;
/// use minvar_model::nalgebra::{self, dmatrix, dvector};
///
/// let prior = Gaussian::new(dvector![1.0, 4.0], dmatrix![1.0, 0.0; 0.0, 0.0])?;
/// assert_eq!(prior.covariance_root().ncols(), 1); // The second state is known exactly.
/// # Ok::<(), minvar_model::ModelError>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Gaussian {
    mean: DVector<f64>,
    covariance: Covariance,
}

impl Gaussian {
    /// Checks sizes, finiteness, symmetry and semidefiniteness. The covariance may be singular.
    pub fn new(mean: DVector<f64>, covariance: DMatrix<f64>) -> Result<Self, ModelError> {
        if mean.is_empty() {
            return Err(ModelError::Invalid { name: "prior.mean", reason: "is empty".into() });
        }
        check_finite("prior.mean", mean.as_slice(), mean.len(), "state")?;
        let covariance =
            Covariance::new("prior.covariance", covariance, mean.len(), "states × states")?;
        Ok(Self { mean, covariance })
    }

    /// Keeps a factor that is known better than the product that it gives.
    #[doc(hidden)]
    pub fn from_root(mean: DVector<f64>, root: DMatrix<f64>) -> Self {
        let product = &root * root.transpose();
        let matrix = product.zip_map(&product.transpose(), f64::midpoint);
        Self { mean, covariance: Covariance { matrix, root } }
    }

    /// The mean.
    pub fn mean(&self) -> &DVector<f64> {
        &self.mean
    }

    /// The covariance.
    pub fn covariance(&self) -> &DMatrix<f64> {
        &self.covariance.matrix
    }

    /// A matrix `G` for which `G Gᵀ` is the covariance. It need not be square.
    pub fn covariance_root(&self) -> &DMatrix<f64> {
        &self.covariance.root
    }
}
