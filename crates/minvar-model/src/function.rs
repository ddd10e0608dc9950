//! A transition or an observation that is not a matrix.

use minvar_equations::Tape;
use num_dual::Dual64;
use std::fmt;
use std::sync::Arc;

/// Where a [`Function`] is evaluated.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Point<'a, T = f64> {
    /// The states.
    pub x: &'a [T],
    /// The inputs.
    pub u: &'a [f64],
    /// The values of the model's parameters.
    pub p: &'a [f64],
    /// The time since the prior. In a discrete model it counts the steps.
    pub t: f64,
}

type Automatic = dyn Fn(Point<'_, Dual64>, &mut [Dual64]) + Send + Sync;
type Manual = dyn Fn(Point<'_>, &mut [f64], &mut [f64]) + Send + Sync;

/// A function of the states, with its derivatives. It must give the same values whenever it gets the
/// same point. Clones share it.
#[derive(Clone)]
pub struct Function(pub(crate) Form);

#[derive(Clone)]
pub(crate) enum Form {
    Written(Arc<Tape>),
    Automatic(Arc<Automatic>),
    Manual(Arc<Manual>),
}

impl Function {
    /// From a closure that writes the values, in dual numbers. Those give exact derivatives, at one
    /// call for each state. A value that it does not write is 0.
    pub fn new(values: impl Fn(Point<'_, Dual64>, &mut [Dual64]) + Send + Sync + 'static) -> Self {
        Self(Form::Automatic(Arc::new(values)))
    }

    /// From a closure that writes the values, and then their Jacobian by rows. Both start as zeros.
    pub fn with_jacobian(
        both: impl Fn(Point<'_>, &mut [f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self(Form::Manual(Arc::new(both)))
    }

    #[doc(hidden)]
    pub fn written(tape: Tape) -> Self {
        Self(Form::Written(Arc::new(tape)))
    }

    /// `None` for a closure.
    #[doc(hidden)]
    #[inline]
    pub fn tape(&self) -> Option<&Tape> {
        if let Form::Written(tape) = &self.0 { Some(tape) } else { None }
    }

    /// Whether it is known to be its own tangent, at any time.
    #[doc(hidden)]
    pub fn is_affine(&self) -> bool {
        matches!(&self.0, Form::Written(tape) if tape.is_affine())
    }
}

// Its values depend on the point alone, so a panic cannot leave it half changed.
impl std::panic::UnwindSafe for Function {}
impl std::panic::RefUnwindSafe for Function {}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Form::Written(a), Form::Written(b)) => a == b,
            (Form::Automatic(a), Form::Automatic(b)) => Arc::ptr_eq(a, b),
            (Form::Manual(a), Form::Manual(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Function").finish_non_exhaustive()
    }
}
