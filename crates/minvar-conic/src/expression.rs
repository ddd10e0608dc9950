//! Turning expressions into costs and constraints.

use crate::{Affine, Variable};
use nalgebra::{DMatrix, DVector};
use std::borrow::Cow;
use std::ops::{Add, Mul, Neg, Sub};

/// Anything that is a matrix affine in the variables: a variable, a constant, or a mix.
pub trait Expression {
    /// The expression, entry by entry.
    fn affine(&self) -> Cow<'_, Affine>;

    /// The transpose.
    fn t(&self) -> Affine {
        self.affine().transposed()
    }

    /// The cost `Σ entry²`, which is `tr(Eᵀ E)`.
    fn sum_squares(&self) -> Cost {
        Cost { squares: vec![self.affine().into_owned()], linear: Vec::new() }
    }

    /// The cost `Σ entry`.
    fn total(&self) -> Cost {
        Cost { squares: Vec::new(), linear: vec![self.affine().into_owned()] }
    }

    /// `self = other`, entry by entry.
    fn equals(&self, other: impl Expression) -> Constraint {
        Constraint(Kind::Zero(other.affine().as_ref() - self))
    }

    /// `self ≤ other`, entry by entry.
    fn at_most(&self, other: impl Expression) -> Constraint {
        Constraint(Kind::NonNegative(other.affine().as_ref() - self))
    }

    /// `self ≥ other`, entry by entry.
    fn at_least(&self, other: impl Expression) -> Constraint {
        other.at_most(self)
    }

    /// `√(Σ entry²) ≤ radius`, where the radius is 1×1.
    fn norm_at_most(&self, radius: impl Expression) -> Constraint {
        let (radius, body) = (radius.affine().into_owned(), self.affine().into_owned());
        let radius = match radius.shape {
            (1, 1) => radius,
            shape => radius.mismatch("compare the norm of", body.shape, shape),
        };
        Constraint(Kind::SecondOrder(radius, body))
    }
}

impl Expression for Affine {
    fn affine(&self) -> Cow<'_, Affine> {
        Cow::Borrowed(self)
    }
}

impl Expression for Variable {
    fn affine(&self) -> Cow<'_, Affine> {
        Cow::Owned(Affine::variable(*self))
    }
}

impl Expression for DMatrix<f64> {
    fn affine(&self) -> Cow<'_, Affine> {
        Cow::Owned(Affine::constant(self.shape(), self.as_slice()))
    }
}

impl Expression for DVector<f64> {
    fn affine(&self) -> Cow<'_, Affine> {
        Cow::Owned(Affine::constant(self.shape(), self.as_slice()))
    }
}

impl Expression for f64 {
    fn affine(&self) -> Cow<'_, Affine> {
        Cow::Owned(Affine::constant((1, 1), &[*self]))
    }
}

impl<E: Expression + ?Sized> Expression for &E {
    fn affine(&self) -> Cow<'_, Affine> {
        (**self).affine()
    }
}

macro_rules! operators {
    ($($operand:ty),*) => {$(
        impl<E: Expression> Add<E> for $operand {
            type Output = Affine;
            fn add(self, other: E) -> Affine {
                Affine::combine(&[(1.0, &self.affine()), (1.0, &other.affine())])
            }
        }

        impl<E: Expression> Sub<E> for $operand {
            type Output = Affine;
            fn sub(self, other: E) -> Affine {
                Affine::combine(&[(1.0, &self.affine()), (-1.0, &other.affine())])
            }
        }

        impl Neg for $operand {
            type Output = Affine;
            fn neg(self) -> Affine {
                self * -1.0
            }
        }

        impl Mul<f64> for $operand {
            type Output = Affine;
            fn mul(self, factor: f64) -> Affine {
                Affine::combine(&[(factor, &self.affine())])
            }
        }

        impl Mul<&DMatrix<f64>> for $operand {
            type Output = Affine;
            fn mul(self, right: &DMatrix<f64>) -> Affine {
                self.affine().before(right)
            }
        }

        impl Mul<$operand> for &DMatrix<f64> {
            type Output = Affine;
            fn mul(self, right: $operand) -> Affine {
                right.affine().after(self)
            }
        }
    )*};
}

operators!(Variable, Affine, &Affine);

/// A convex cost: sums of squares and linear terms. Costs add with `+`.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Cost {
    pub(crate) squares: Vec<Affine>,
    pub(crate) linear: Vec<Affine>,
}

impl Add for Cost {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self.squares.extend(other.squares);
        self.linear.extend(other.linear);
        self
    }
}

/// A convex constraint, for [`Program::subject_to`](crate::Program::subject_to).
#[derive(Debug, Clone)]
#[must_use]
pub struct Constraint(pub(crate) Kind);

/// Each holds the slack `s`.
#[derive(Debug, Clone)]
pub(crate) enum Kind {
    Zero(Affine),
    NonNegative(Affine),
    SecondOrder(Affine, Affine),
}
