//! The estimators. Each is a module with a `SPEC`, and has a line in the list in `method.rs`.

mod density;
mod interface;

use crate::Method;
pub(crate) use density::PredictiveDensity;
pub use interface::Setting;
pub(crate) use interface::{Algorithm, Span, Spec, publish};

macro_rules! declare_modules {
    ($($(#[$attribute:meta])* $variant:ident: $module:ident,)*) => {
        $(pub(crate) mod $module;)*

        impl Method {
            pub(crate) fn spec(self) -> &'static Spec {
                match self {
                    $(Self::$variant => &$module::SPEC,)*
                }
            }
        }
    };
}
crate::method::each_method!(declare_modules);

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
