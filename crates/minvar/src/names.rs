//! Names for the choices that the command line and Python take as text.

/// Gives an enum its names: `ALL`, `name`, `Display` and `FromStr`.
macro_rules! named {
    ($kind:ident, $what:literal, $($variant:ident = $name:expr),*) => {
        impl $kind {
            /// Every choice that has a name.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name on the command line and in Python.
            pub fn name(&self) -> &'static str {
                #[allow(unreachable_patterns)]
                match self {
                    $(Self::$variant => $name,)*
                    _ => "custom",
                }
            }
        }

        impl std::fmt::Display for $kind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $kind {
            type Err = crate::Error;

            fn from_str(text: &str) -> Result<Self, crate::Error> {
                let found = Self::ALL.iter().find(|choice| choice.name().eq_ignore_ascii_case(text));
                found.cloned().ok_or_else(|| {
                    let reason = format!("{text:?} is unknown; choose from {}", [$($name),*].join(", "));
                    crate::Error::invalid($what, reason)
                })
            }
        }
    };
}
pub(crate) use named;
