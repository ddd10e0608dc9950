//! Which solver, if any, stands behind an estimator.

use crate::Error;
use crate::names::named;
use minvar_conic::Solver;
use std::fmt;
use std::sync::Arc;

/// What solves an estimator's program. Every variant exists in every build; one whose Cargo
/// feature is off is refused when the estimator is built.
///
/// ```
/// use minvar::{Backend, Options};
///
/// let backend: Backend = "osqp".parse()?;
/// let built = Options::default().backend(backend.clone()).build(&minvar::examples::reactor());
/// assert_eq!(built.is_ok(), backend.is_available());
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub enum Backend {
    /// Closed forms and small active-set methods. By far the fastest.
    #[default]
    Native,
    /// The program as the paper writes it, solved by Clarabel.
    Clarabel,
    /// The same, by OSQP. It has no balls.
    Osqp,
    /// The same, by SCS.
    Scs,
    /// The same, by a solver of your own: see [`Backend::custom`].
    Custom(SolverFactory),
}
named!(
    Backend,
    "the backend",
    Native = "native",
    Clarabel = "clarabel",
    Osqp = "osqp",
    Scs = "scs"
);

/// Makes one solver for each estimator.
#[derive(Clone)]
pub struct SolverFactory(Arc<dyn Fn() -> Box<dyn Solver> + Send + Sync>);

impl fmt::Debug for SolverFactory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SolverFactory")
    }
}

impl Backend {
    /// A backend from your own [`Solver`]. `make` is called once for each estimator.
    pub fn custom<S: Solver + 'static>(make: impl Fn() -> S + Send + Sync + 'static) -> Self {
        Self::Custom(SolverFactory(Arc::new(move || Box::new(make()))))
    }

    /// Whether this build has the backend.
    pub fn is_available(&self) -> bool {
        self.solver().is_ok()
    }

    /// Refuses a backend that this build lacks, without making a solver of the user's.
    pub(crate) fn check(&self) -> Result<(), Error> {
        if matches!(self, Self::Custom(_)) { Ok(()) } else { self.solver().map(|_| ()) }
    }

    /// `None` for the native backend.
    pub(crate) fn solver(&self) -> Result<Option<Box<dyn Solver>>, Error> {
        match self {
            Self::Native => Ok(None),
            #[cfg(feature = "clarabel")]
            Self::Clarabel => Ok(Some(Box::<minvar_solvers::Clarabel>::default())),
            #[cfg(feature = "osqp")]
            Self::Osqp => Ok(Some(Box::<minvar_solvers::Osqp>::default())),
            #[cfg(feature = "scs")]
            Self::Scs => Ok(Some(Box::<minvar_solvers::Scs>::default())),
            Self::Custom(factory) => Ok(Some(factory.0())),
            #[allow(unreachable_patterns)]
            _ => Err(Error::BackendNotCompiled { backend: self.name() }),
        }
    }
}
