//! The list of estimators. Each line names a module of `estimators`, which has that one's `SPEC`.

/// Passes the list to a macro: here to make the enum, and in `estimators` to reach the modules.
macro_rules! each_method {
    ($macro:ident) => {
        $macro! {
            /// The Kalman filter, which for equations is the extended Kalman filter (EKF). Ignores the constraints.
            Kf: kf,
            /// The paper's full information estimator. Equal to `Kf`, and keeps the whole log.
            Fie: fie,
            /// The paper's moving horizon estimator. Equal to `Kf`.
            Mhe: mhe,
            /// The paper's constrained full information estimator. Keeps the whole log, and a step's
            /// cost grows with the square of its length.
            Cfie: cfie,
            /// The paper's constrained moving horizon estimator.
            #[default]
            Cmhe: cmhe,
            /// Minimum-energy moving horizon estimation: the most likely trajectory whose every state is
            /// in the set. Its covariance is that of a Kalman filter beside it.
            Memhe: memhe,
            /// A Kalman filter whose posterior is cut to the set, and replaced by its moments, at each
            /// step. It pushes estimates inward, so it misleads when the truth rests
            /// on the boundary, or when Q is so small that the same cut is counted step after step.
            Truncated: truncated,
            /// For states that saturate: what would leave the set comes to rest on its boundary. Close to
            /// the posterior mean and covariance of such a plant, at the cost of a few Kalman steps.
            Saturating: saturating,
        }
    };
}
pub(crate) use each_method;

macro_rules! declare_enum {
    ($($(#[$attribute:meta])* $variant:ident: $module:ident,)*) => {
        /// Which estimator to run.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
        #[non_exhaustive]
        pub enum Method {
            $($(#[$attribute])* $variant,)*
        }
        crate::names::named!(Method, "the estimator", $($variant = stringify!($module)),*);
    };
}
each_method!(declare_enum);
