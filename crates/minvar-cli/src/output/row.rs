//! One row's estimate, as tables and plots take it.

use minvar::nalgebra::DMatrixView;
use minvar::{Estimate, Estimates, Status};

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub mean: &'a [f64],
    pub covariance: DMatrixView<'a, f64>,
    pub status: Status,
    /// The lower and the upper ends of the intervals, if there are any.
    pub ends: Option<(&'a [f64], &'a [f64])>,
}

impl<'a> Row<'a> {
    pub fn of(estimate: &'a Estimate) -> Self {
        let ends = estimate.lower().zip(estimate.upper());
        Self {
            mean: estimate.mean().as_slice(),
            covariance: estimate.covariance().as_view(),
            status: estimate.status(),
            ends: ends.map(|(lower, upper)| (lower.as_slice(), upper.as_slice())),
        }
    }

    pub fn each(estimates: &'a Estimates) -> impl Iterator<Item = Self> {
        (0..).map_while(|t| {
            let ends = estimates.lower(t).zip(estimates.upper(t));
            Some(Self {
                mean: estimates.mean(t)?.data.into_slice(),
                covariance: estimates.covariance(t)?,
                status: estimates.statuses()[t],
                ends: ends.map(|(lower, upper)| (lower.data.into_slice(), upper.data.into_slice())),
            })
        })
    }
}
