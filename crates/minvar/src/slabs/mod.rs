//! A constraint set as *slabs*, `lower ≤ normal · x ≤ upper`: along each, a Gaussian is a scalar
//! one, whose moments are known.

mod ball;
pub(crate) mod propagation;
mod rows;

use crate::arithmetic::View;
use ball::Ball;
use minvar_kernel::dense::{axpy, dot};
use minvar_model::ConstraintSet;
use propagation::Site;

/// Normals and bounds that agree to this share were typed as the same.
const SAME: f64 = 1e-12;
/// A violation counts from this share of its terms, as in a set's own test.
pub(crate) const MARGIN: f64 = 1e-9;
/// A deviation of 1e-11 of those that it is made of is what an exact measurement leaves behind.
pub(crate) const NO_VARIANCE: f64 = 1e-22;
/// A violation within a deviation whose square has underflowed.
pub(crate) const DROPPED: f64 = 1e-130;
/// Beyond this many deviations lies less mass than rounding.
pub(crate) const NO_MASS: f64 = 9.0;

#[derive(Debug, Clone)]
pub(crate) struct Slab {
    /// Of length 1.
    pub normal: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
    /// How much of a full cut it makes, when a belief is restricted.
    pub share: f64,
    /// From the last clip: the mean square of its overshoot, and whether the state may rest on it.
    pub overshoot: f64,
    pub resting: bool,
    /// How much farther than its edges the set may reach, if it stands in for a ball.
    leeway: f64,
    site: Site,
}

impl Slab {
    fn new(normal: Vec<f64>, lower: f64, upper: f64) -> Self {
        let (overshoot, resting, leeway, site) = Default::default();
        Self { normal, lower, upper, share: 1.0, overshoot, resting, leeway, site }
    }

    /// How far outside a value is; negative inside.
    #[inline(always)]
    pub fn excess(&self, value: f64) -> f64 {
        (self.lower - value).max(value - self.upper)
    }

    /// 1 if the upper edge is the nearer one, or else −1.
    #[inline(always)]
    pub fn side(&self, value: f64) -> f64 {
        if self.upper - value < value - self.lower { 1.0 } else { -1.0 }
    }

    #[inline(always)]
    pub fn edge(&self, side: f64) -> f64 {
        if side > 0.0 { self.upper } else { self.lower }
    }

    /// The variance along the normal that would be only rounding, beside the states' own.
    #[inline(always)]
    pub fn floor(&self, variances: &[f64]) -> f64 {
        let (normal, mut sum) = (&self.normal[..variances.len()], 0.0);
        for i in 0..variances.len() {
            sum += normal[i] * normal[i] * variances[i];
        }
        NO_VARIANCE * sum
    }

    /// Whether a mean is outside by more than rounding, given the [`floor`](Self::floor).
    pub fn excludes(&self, mean: &[f64], floor: f64) -> bool {
        let terms: f64 = self.normal.iter().zip(mean).map(|(a, x)| (a * x).abs()).sum();
        let slack = MARGIN * (terms + (floor / NO_VARIANCE).sqrt()) + DROPPED + self.leeway;
        self.excess(dot(mean, &self.normal)) > slack
    }

    /// 1 or −1, if this normal is the slab's own or its opposite.
    fn orientation(&self, normal: &[f64]) -> Option<f64> {
        let pairs = self.normal.iter().zip(normal);
        let fits = |sign: &f64| pairs.clone().all(|(a, b)| (a - sign * b).abs() <= SAME * a.abs());
        [1.0, -1.0].into_iter().find(fits)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Slabs {
    set: Option<ConstraintSet>,
    /// Whether the normals are turned into the plane of the equalities, along which a point that
    /// is moved to the set must travel. The equalities are then orthogonal.
    in_plane: bool,
    /// The linear ones, and then one for each dimension of each ball.
    pub list: Vec<Slab>,
    pub equalities: Vec<Slab>,
    /// Whether some normals may not be orthogonal.
    pub slanted: bool,
    balls: Vec<Ball>,
    /// Two beliefs for the balls, and one for each level of the propagation.
    beliefs: Vec<f64>,
    gain: Vec<f64>,
}

impl Slabs {
    pub fn in_plane() -> Self {
        Self { in_plane: true, ..Self::default() }
    }

    #[inline(always)]
    pub fn is_of(&self, set: &ConstraintSet) -> bool {
        self.set.as_ref() == Some(set)
    }

    #[inline(always)]
    pub fn has_balls(&self) -> bool {
        !self.balls.is_empty()
    }

    #[inline(always)]
    pub fn adopt(&mut self, set: &ConstraintSet) {
        if !self.set.as_ref().is_some_and(|held| held.is_shared_with(set)) {
            self.derive(set);
        }
    }

    #[inline(never)]
    fn derive(&mut self, set: &ConstraintSet) {
        if self.set.replace(set.clone()).as_ref() == Some(set) {
            return;
        }
        (self.equalities, self.list) = merged(rows::essential(set).into_iter())
            .into_iter()
            .partition(|slab| slab.upper - slab.lower <= SAME * slab.upper.abs());
        let plane = rows::orthonormal(self.equalities.iter().map(|e| (e.normal.clone(), e.upper)));
        if self.in_plane && !plane.is_empty() {
            let sides = self.list.iter().flat_map(|slab| {
                [1.0, -1.0].map(|sign| {
                    let mut normal = vec![0.0; slab.normal.len()];
                    axpy(&mut normal, sign, &slab.normal);
                    (normal, sign * slab.edge(sign))
                })
            });
            let finite = sides.filter(|row| row.1.is_finite());
            self.list = merged(finite.filter_map(|row| rows::unit(rows::within(&plane, row))));
            self.equalities = plane.iter().map(|(a, b)| Slab::new(a.clone(), *b, *b)).collect();
        }
        self.balls.clear();
        for ball in set.balls() {
            self.balls.extend(Ball::new(ball, &plane, &mut self.list));
        }
        self.slanted = !set.has_only_bounds() || !plane.is_empty();
        self.reserve(set.states());
    }

    /// The edge on this side of another set's slab, as this set has it.
    pub fn edge_like(&self, other: &Slab, side: f64) -> f64 {
        let like = |slab: &Slab| slab.orientation(&other.normal).map(|s| s * slab.edge(s * side));
        self.list.iter().find_map(like).unwrap_or(side * f64::INFINITY)
    }

    /// Turns each ball's slabs to face a belief that is to be moved onto it.
    pub fn face(&mut self, belief: View<'_>) {
        self.balls.iter_mut().for_each(|ball| ball.face(belief, &mut self.list, false));
    }

    /// How far the belief that the balls face is outside one, beyond half a deviation.
    pub fn miss(&self) -> f64 {
        self.balls.iter().map(Ball::miss).fold(0.0, f64::max)
    }

    /// Each slab across a ball's radius, with the share of a deviation along it that is lost when
    /// the belief that the ball faces is moved onto it.
    pub fn narrowing(&self) -> impl Iterator<Item = (&Slab, f64)> {
        self.balls.iter().flat_map(|ball| ball.narrowing(&self.list))
    }
}

/// Opposed rows become one slab.
fn merged(rows: impl Iterator<Item = rows::Row>) -> Vec<Slab> {
    let mut slabs: Vec<Slab> = Vec::new();
    for (normal, bound) in rows {
        match slabs.iter_mut().find_map(|slab| Some((slab.orientation(&normal)?, slab))) {
            Some((1.0, slab)) => slab.upper = slab.upper.min(bound),
            Some((_, slab)) => slab.lower = slab.lower.max(-bound),
            None => slabs.push(Slab::new(normal, f64::NEG_INFINITY, bound)),
        }
    }
    slabs
}
