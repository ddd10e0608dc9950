//! Intervals that stay within the bounds.

use crate::arithmetic;
use crate::slabs::Slabs;
use crate::{ConstraintSet, Error, Estimate};
use minvar_kernel::{Belief, Dynamic};
use minvar_model::internal::root;
use nalgebra::DMatrix;

/// The quantile of χ² with one degree of freedom, by bisection to the last digit. At 100 the tail
/// is already below a double's rounding of 1.
pub(crate) fn quantile(probability: f64) -> f64 {
    let (mut low, mut high) = (0.0_f64, 100.0);
    for _ in 0..60 {
        let middle = low.midpoint(high);
        let inside = libm::erfc((0.5 * middle).sqrt()) > 1.0 - probability;
        *(if inside { &mut low } else { &mut high }) = middle;
    }
    high
}

/// The central interval of some probability.
#[derive(Debug, Clone, Copy)]
pub struct Interval {
    /// Half its width, in standard deviations.
    reach: f64,
}

impl Interval {
    /// Refuses what is not a probability between 0 and 1.
    pub fn new(probability: f64) -> Result<Self, Error> {
        if probability > 0.0 && probability < 1.0 {
            return Ok(Self { reach: quantile(probability).sqrt() });
        }
        let reason = format!("is {probability}, but must be between 0 and 1, such as 0.95");
        Err(Error::invalid("the interval's probability", reason))
    }

    fn around(self, mean: f64, variance: f64) -> [f64; 2] {
        let half = self.reach * variance.sqrt();
        [mean - half, mean + half]
    }

    /// Fills in an estimate's ends. Clipping keeps the order of values, so the quantiles of a
    /// Gaussian that saturates are the Gaussian's own, clipped.
    pub(crate) fn mark(self, set: &ConstraintSet, estimate: &mut Estimate) {
        let Estimate { mean, covariance, ends: Some([lower, upper]), .. } = estimate else {
            return;
        };
        for i in 0..mean.len() {
            [lower[i], upper[i]] = within(set, i, self.around(mean[i], covariance[(i, i)]));
        }
    }

    /// The lower and the upper ends for rows of a set, a mean and a covariance, row by row.
    ///
    /// With `restrict`, the covariances know nothing of the constraints, as a smoother's do not.
    /// Each row's Gaussian is then first restricted to its set.
    pub fn of_rows<'a>(
        self,
        rows: impl Iterator<Item = (&'a ConstraintSet, (&'a [f64], &'a [f64]))>,
        restrict: bool,
    ) -> [Vec<f64>; 2] {
        let (mut slabs, mut lower, mut upper) = (Slabs::default(), Vec::new(), Vec::new());
        for (set, (mean, covariance)) in rows {
            let d = mean.len();
            let restricted = (restrict && !set.is_unconstrained())
                .then(|| restricted(&mut slabs, set, mean, covariance))
                .flatten();
            for (i, &x) in mean.iter().enumerate() {
                let [low, high] = match &restricted {
                    Some(belief) => self.around(belief.mean()[i], belief.covariance().variance(i)),
                    None => self.around(x, covariance[i * d + i]),
                };
                let [low, high] = within(set, i, [low.min(x), high.max(x)]);
                lower.push(low);
                upper.push(high);
            }
        }
        [lower, upper]
    }
}

fn within(set: &ConstraintSet, state: usize, ends: [f64; 2]) -> [f64; 2] {
    ends.map(|end| end.clamp(set.lower()[state], set.upper()[state]))
}

/// `None` if the Gaussian has no mass in the set.
fn restricted(
    slabs: &mut Slabs,
    set: &ConstraintSet,
    mean: &[f64],
    covariance: &[f64],
) -> Option<arithmetic::Owned> {
    let (d, size) = (mean.len(), Dynamic::new(mean.len()));
    let root = root(&DMatrix::from_column_slice(d, d, covariance));
    let factor = arithmetic::factor_of_root(size, &root);
    let mut belief = Belief::new(size, [mean, factor.numbers()].concat());
    slabs.restrict(set, &mut belief.sized_mut(size))?;
    belief.numbers().iter().all(|x| x.is_finite()).then_some(belief)
}
