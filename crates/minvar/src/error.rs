//! What can go wrong.

use minvar_conic::{ConicError, SolveStatus};
use minvar_formulation::FormulationError;
use minvar_model::ModelError;

/// Why a call failed. A failed step leaves the estimator as it was. Steps count from 0.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)] // Each message shows what its fields mean.
pub enum Error {
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error("{message} ({file}{})", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    ModelFile { file: String, line: Option<usize>, message: String },
    #[error("{message} ({file}, line {line}, column {column})")]
    Expression { file: String, line: usize, column: usize, message: String },
    #[error("at step {step}, {equation} {reason}")]
    Equation { step: u64, equation: String, reason: String },
    /// An input is NaN on a row whose reading, or whose branch of an equation, uses it.
    #[error("the input {input:?} is missing, but {equation} needs it")]
    MissingInput { input: String, equation: String },
    #[error("{name} {reason}")]
    Invalid { name: &'static str, reason: String },
    #[error("the backend {backend} is not in this build; enable the Cargo feature \"{backend}\"")]
    BackendNotCompiled { backend: &'static str },
    #[error(
        "a ball needs second-order cones, which the backend {backend} lacks; \
         native, clarabel and scs have them"
    )]
    UnsupportedBall { backend: String },
    #[error("{task} needs a general solver; enable the Cargo feature \"clarabel\"")]
    NeedsSolver { task: &'static str },
    #[error(
        "at step {step}, an output has neither noise nor an uncertain state behind it \
         (C P Cᵀ + R is singular); give it a variance in R"
    )]
    SingularInnovation { step: u64 },
    #[error(
        "at step {step}, the estimate or its covariance overflowed; \
         look for a huge value in the data, or an unstable state that no output sees"
    )]
    Overflow { step: u64 },
    /// [`Estimator::conflict`](crate::Estimator::conflict) names the constraints. After a strict
    /// [`smooth`](crate::smooth), the [`Estimates`](crate::Estimates::conflict) of one that is not do.
    #[error("at step {step}, the window's program is infeasible, and the estimator is strict")]
    Infeasible { step: u64 },
    #[error(
        "at step {step}, the backend {backend} ended with the status '{status}'{}",
        if backend == "native" { "; another backend may solve it" } else { "" }
    )]
    Solver { step: u64, backend: String, status: SolveStatus },
    #[error("there are no weights: {reason}")]
    NoWeights { reason: &'static str },
    #[error("the checkpoint cannot be used: {reason}")]
    Checkpoint { reason: String },
    #[error("row {row} of the log (counting from 0): {cause}")]
    Row { row: usize, cause: Box<Error> },
    #[error("log {log} (counting from 0): {cause}")]
    Log { log: usize, cause: Box<Error> },
    #[error(transparent)]
    Formulation(#[from] FormulationError),
    #[error(transparent)]
    Conic(#[from] ConicError),
}

impl Error {
    /// Whether the model, the data or the options are at fault, rather than the computation.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Row { cause, .. } | Self::Log { cause, .. } => cause.is_bad_input(),
            Self::Conic(cause) => matches!(cause, ConicError::Setting { .. }),
            Self::Overflow { .. }
            | Self::Equation { .. }
            | Self::Infeasible { .. }
            | Self::Solver { .. }
            | Self::Formulation(_) => false,
            _ => true,
        }
    }

    #[cold]
    pub(crate) fn invalid(name: &'static str, reason: impl Into<String>) -> Self {
        Self::Invalid { name, reason: reason.into() }
    }

    #[cold]
    pub(crate) fn stalled(step: u64) -> Self {
        Self::Solver { step, backend: "native".into(), status: SolveStatus::IterationLimit }
    }
}
