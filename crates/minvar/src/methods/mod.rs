//! The estimators. Each is a module with a `SPEC`, and has a line in the table below.

mod interface;

pub use interface::Setting;
pub(crate) use interface::{Algorithm, Memory, Span, Spec, publish};

/// Declares each estimator's module, and gives it a variant, a name and a way to be built.
macro_rules! methods {
    ($($(#[$attribute:meta])* $variant:ident: $module:ident,)*) => {
        $(pub(crate) mod $module;)*

        /// Which estimator to run.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
        #[non_exhaustive]
        pub enum Method {
            $($(#[$attribute])* $variant,)*
        }
        crate::names::named!(Method, "the estimator", $($variant = stringify!($module)),*);

        impl Method {
            pub(crate) fn spec(self) -> &'static Spec {
                match self {
                    $(Self::$variant => &$module::SPEC,)*
                }
            }
        }
    };
}

methods! {
    /// The Kalman filter, which for equations is the extended one. Ignores the constraints.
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

impl Method {
    /// Whether its estimates respect the constraints.
    pub fn is_constrained(self) -> bool {
        self.uses(Setting::Strict)
    }

    /// A constrained estimator's lag is smoothed as `memhe` does it.
    pub(crate) fn can_be_soft(self, lag: usize) -> bool {
        self.uses(Setting::Soft) || lag > 0 && self.is_constrained()
    }

    /// Whether a setting has any effect on it.
    #[doc(hidden)]
    pub fn uses(self, setting: Setting) -> bool {
        match setting {
            Setting::Horizon => self.spec().span == Span::Horizon,
            _ => self.spec().uses.contains(&setting),
        }
    }
}
