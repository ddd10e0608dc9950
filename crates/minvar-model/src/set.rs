//! Convex sets that an estimate must lie in.

use crate::active_set::Failure;
use crate::error::{ModelError, check_finite, check_length, check_matrix};
use crate::projection::Projector;
use crate::region::{Ball, Halfspace, Region, is_met};
use nalgebra::{DMatrix, DVector};
use std::sync::Arc;

/// An intersection of bounds, inequalities, equalities and balls. It is never empty: each
/// `with_` method refuses a constraint that would leave no point. Clones share their data.
///
/// ```
/// use minvar_model::ConstraintSet;
/// use minvar_model::nalgebra::{self, dmatrix, dvector};
///
/// // Fractions: not negative, and with the sum 1.
/// let simplex = ConstraintSet::non_negative(2).with_equalities(dmatrix![1.0, 1.0], dvector![1.0])?;
/// let nearest = simplex.project(&[2.0, 0.5])?;
/// assert!((nearest - dvector![1.0, 0.0]).norm() < 1e-12);
/// # Ok::<(), minvar_model::ModelError>(())
/// ```
#[derive(Debug, Clone)]
pub struct ConstraintSet(Arc<Parts>);

#[derive(Debug, Clone, PartialEq)]
struct Parts {
    inequalities: (DMatrix<f64>, DVector<f64>),
    equalities: (DMatrix<f64>, DVector<f64>),
    region: Region,
}

impl PartialEq for ConstraintSet {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.is_shared_with(other) || self.0 == other.0
    }
}

impl ConstraintSet {
    /// The whole space.
    pub fn unconstrained(states: usize) -> Self {
        Self::from_lower(states, f64::NEG_INFINITY)
    }

    /// `x ≥ 0`.
    pub fn non_negative(states: usize) -> Self {
        Self::from_lower(states, 0.0)
    }

    fn from_lower(states: usize, lower: f64) -> Self {
        let none = (DMatrix::zeros(0, states), DVector::zeros(0));
        let region = Region {
            lower: DVector::repeat(states, lower),
            upper: DVector::repeat(states, f64::INFINITY),
            halfspaces: Vec::new(),
            balls: Vec::new(),
            only_bounds: true,
        };
        let mut parts = Parts { inequalities: none.clone(), equalities: none, region };
        parts.derive();
        Self(Arc::new(parts))
    }

    /// Adds `lower ≤ x ≤ upper`. An infinite entry is no bound.
    pub fn with_bounds(self, lower: DVector<f64>, upper: DVector<f64>) -> Result<Self, ModelError> {
        for (name, bounds) in [("constraints.lower", &lower), ("constraints.upper", &upper)] {
            check_length(name, bounds.len(), self.states(), "state")?;
            if let Some(at) = bounds.iter().position(|bound| bound.is_nan()) {
                let reason = format!("has NaN at entry {}; write inf or -inf for no bound", at + 1);
                return Err(ModelError::Invalid { name, reason });
            }
        }
        let (lower, upper) = (lower.sup(self.lower()), upper.inf(self.upper()));
        for (i, (&low, &high)) in lower.iter().zip(&upper).enumerate() {
            if low > high || low == f64::INFINITY || high == f64::NEG_INFINITY {
                let reason = format!("entry {} must be at least {low} and at most {high}", i + 1);
                return Err(ModelError::EmptySet { name: "constraints.lower", reason });
            }
        }
        self.changed("constraints.lower", |parts| {
            (parts.region.lower, parts.region.upper) = (lower, upper)
        })
    }

    /// Adds `matrix · x ≤ upper`.
    pub fn with_inequalities(
        self,
        matrix: DMatrix<f64>,
        upper: DVector<f64>,
    ) -> Result<Self, ModelError> {
        self.check_rows("constraints.inequality.matrix", &matrix)?;
        check_finite("constraints.inequality.upper", upper.as_slice(), matrix.nrows(), "row")?;
        self.changed("constraints.inequality", |parts| {
            stack(&mut parts.inequalities, matrix, upper)
        })
    }

    /// Adds `matrix · x = value`.
    pub fn with_equalities(
        self,
        matrix: DMatrix<f64>,
        value: DVector<f64>,
    ) -> Result<Self, ModelError> {
        self.check_rows("constraints.equality.matrix", &matrix)?;
        check_finite("constraints.equality.value", value.as_slice(), matrix.nrows(), "row")?;
        self.changed("constraints.equality", |parts| stack(&mut parts.equalities, matrix, value))
    }

    /// Adds `|matrix · x − center| ≤ radius`. A radius of 0 adds equalities.
    pub fn with_ball(
        self,
        matrix: DMatrix<f64>,
        center: DVector<f64>,
        radius: f64,
    ) -> Result<Self, ModelError> {
        let name = "constraints.ball.radius";
        self.check_rows("constraints.ball.matrix", &matrix)?;
        check_finite("constraints.ball.center", center.as_slice(), matrix.nrows(), "row")?;
        if !radius.is_finite() {
            return Err(ModelError::Invalid { name, reason: format!("is {radius}, not finite") });
        }
        if radius < 0.0 {
            return Err(ModelError::EmptySet { name, reason: format!("a radius is {radius}") });
        }
        self.changed("constraints.ball", |parts| match radius > 0.0 {
            true => parts.region.balls.push(Ball { matrix, center, radius }),
            false => stack(&mut parts.equalities, matrix, center),
        })
    }

    /// The points that lie in both sets.
    pub fn intersection(&self, other: &Self) -> Result<Self, ModelError> {
        let other = Parts::clone(&other.0);
        self.clone().with_bounds(other.region.lower, other.region.upper)?.changed(
            "constraints",
            |parts| {
                stack(&mut parts.inequalities, other.inequalities.0, other.inequalities.1);
                stack(&mut parts.equalities, other.equalities.0, other.equalities.1);
                parts.region.balls.extend(other.region.balls);
            },
        )
    }

    fn check_rows(&self, name: &'static str, matrix: &DMatrix<f64>) -> Result<(), ModelError> {
        check_matrix(name, matrix, (matrix.nrows(), self.states()), "one column per state")
    }

    fn changed(
        mut self,
        name: &'static str,
        change: impl FnOnce(&mut Parts),
    ) -> Result<Self, ModelError> {
        let parts = Arc::make_mut(&mut self.0);
        change(parts);
        parts.derive();
        self.nearest(name, DVector::zeros(self.states()))?;
        Ok(self)
    }

    /// The point of the set nearest to `x`, in the Euclidean norm.
    pub fn project(&self, x: &[f64]) -> Result<DVector<f64>, ModelError> {
        check_finite("x", x, self.states(), "state")?;
        self.nearest("constraints", DVector::from_column_slice(x))
    }

    fn nearest(&self, name: &'static str, mut x: DVector<f64>) -> Result<DVector<f64>, ModelError> {
        let mut projector = Projector::default();
        match projector.project(self.region(), x.as_mut_slice(), None) {
            Ok(_) => Ok(x),
            Err(Failure::Infeasible) => {
                let words =
                    |&number: &usize| self.describe(number, &|i| format!("state {}", i + 1));
                let list = projector.conflict().iter().map(words).collect::<Vec<_>>().join("; ");
                let reason =
                    format!("no point meets {name} and the other constraints together: {list}");
                Err(ModelError::EmptySet { name, reason })
            }
            Err(Failure::Stalled) => Err(ModelError::Invalid {
                name,
                reason: "leaves a set that is empty, or too thin to find a point in".into(),
            }),
        }
    }

    /// The largest amount by which `x` breaks a constraint: 0 inside the set, and infinite when
    /// `x` has the wrong length or is not finite.
    pub fn violation(&self, x: &[f64]) -> f64 {
        if x.len() != self.states() || x.iter().any(|value| !value.is_finite()) {
            return f64::INFINITY;
        }
        let flat = self.0.region.halfspaces.iter().map(|row| row.excess(x).0);
        let round = self.0.region.balls.iter().map(|ball| ball.excess(x).0);
        flat.chain(round).fold(0.0, f64::max)
    }

    /// Whether `x` meets each constraint, to 1e-9 of the size of that constraint's own terms.
    pub fn contains(&self, x: &[f64]) -> bool {
        self.violation(x).is_finite() && self.broken(x).next().is_none()
    }

    /// The constraints that `x` does not meet. They are numbered as the halfspaces, then the balls.
    #[doc(hidden)]
    pub fn broken(&self, x: &[f64]) -> impl Iterator<Item = usize> {
        let flat = self.0.region.halfspaces.iter().map(|row| row.excess(x));
        let all = flat.chain(self.0.region.balls.iter().map(|ball| ball.excess(x)));
        all.enumerate().filter(|(_, excess)| !is_met(*excess)).map(|(number, _)| number)
    }

    /// A constraint in words, by its number in [`broken`](Self::broken). `name` names an entry.
    #[doc(hidden)]
    pub fn describe(&self, number: usize, name: &dyn Fn(usize) -> String) -> String {
        let Parts { region: Region { halfspaces, .. }, inequalities, equalities } = &*self.0;
        let (unequal, equal) = (inequalities.1.len(), equalities.1.len());
        match number.checked_sub(halfspaces.len() - unequal - 2 * equal) {
            None => match halfspaces[number].terms[0] {
                (i, sign) if sign < 0.0 => format!("{} ≥ {}", name(i), self.lower()[i]),
                (i, _) => format!("{} ≤ {}", name(i), self.upper()[i]),
            },
            Some(row) if row < unequal => format!("row {} of constraints.inequality", row + 1),
            Some(row) if number < halfspaces.len() => {
                format!("row {} of constraints.equality", (row - unequal) % equal + 1)
            }
            Some(_) => format!("constraints.ball {}", number - halfspaces.len() + 1),
        }
    }

    /// The length of x.
    #[inline]
    pub fn states(&self) -> usize {
        self.0.region.lower.len()
    }

    /// The lower bounds; `-inf` where there is none.
    #[inline]
    pub fn lower(&self) -> &DVector<f64> {
        &self.0.region.lower
    }

    /// The upper bounds; `inf` where there is none.
    #[inline]
    pub fn upper(&self) -> &DVector<f64> {
        &self.0.region.upper
    }

    /// G and h of `G x ≤ h`.
    pub fn inequalities(&self) -> (&DMatrix<f64>, &DVector<f64>) {
        (&self.0.inequalities.0, &self.0.inequalities.1)
    }

    /// E and f of `E x = f`.
    pub fn equalities(&self) -> (&DMatrix<f64>, &DVector<f64>) {
        (&self.0.equalities.0, &self.0.equalities.1)
    }

    /// The balls.
    #[inline]
    pub fn balls(&self) -> &[Ball] {
        &self.0.region.balls
    }

    /// Whether the set is the whole space.
    pub fn is_unconstrained(&self) -> bool {
        self.0.region.halfspaces.is_empty() && self.0.region.balls.is_empty()
    }

    /// Every linear constraint. An equality is two opposed halfspaces.
    #[doc(hidden)]
    pub fn halfspaces(&self) -> &[Halfspace] {
        &self.0.region.halfspaces
    }

    #[doc(hidden)]
    #[inline]
    pub fn region(&self) -> &Region {
        &self.0.region
    }

    /// Whether one is a clone of the other.
    #[doc(hidden)]
    #[inline]
    pub fn is_shared_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[doc(hidden)]
    #[inline]
    pub fn has_only_bounds(&self) -> bool {
        self.0.region.only_bounds
    }
}

impl Parts {
    fn derive(&mut self) {
        let mut rows = Vec::new();
        for (sign, bounds) in [(-1.0, &self.region.lower), (1.0, &self.region.upper)] {
            let finite = bounds.iter().enumerate().filter(|(_, bound)| bound.is_finite());
            rows.extend(finite.map(|(i, bound)| Halfspace::new([(i, sign)], sign * bound)));
        }
        let bounds = rows.len();
        for (sign, (matrix, side)) in
            [(1.0, &self.inequalities), (1.0, &self.equalities), (-1.0, &self.equalities)]
        {
            rows.extend(matrix.row_iter().zip(side).map(|(row, side)| {
                Halfspace::new(row.iter().map(|entry| sign * entry).enumerate(), sign * side)
            }));
        }
        self.region.only_bounds = rows.len() == bounds && self.region.balls.is_empty();
        self.region.halfspaces = rows;
    }
}

fn stack(rows: &mut (DMatrix<f64>, DVector<f64>), matrix: DMatrix<f64>, side: DVector<f64>) {
    let first = rows.1.len();
    rows.0.resize_vertically_mut(first + side.len(), 0.0);
    rows.0.rows_mut(first, side.len()).copy_from(&matrix);
    rows.1.extend(side.iter().copied());
}
