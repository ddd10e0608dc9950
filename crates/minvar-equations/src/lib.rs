//! Expressions as text, turned into a list of steps that gives their values and exact derivatives.
//! This crate is a part of minvar, and is not meant to be used by itself: its items may change in
//! any release.
//!
//! ```
//! use minvar_equations::{Names, Scope};
//!
//! let names = Names { states: &["x".into()], inputs: &[], parameters: &["k".into()] };
//! let mut scope = Scope::new(names, &[], &[("square".into(), "x^2".into())])?;
//! let tape = scope.compile(&["k * square + 1".into()])?;
//! let (mut registers, mut value, mut slope) = (tape.registers(&[3.0]), [0.0], [0.0]);
//! tape.run(&mut registers, &[2.0], &[], 0.0, &mut value, &mut slope);
//! assert_eq!((value, slope), ([13.0], [12.0]));
//! # Ok::<(), minvar_equations::Error>(())
//! ```
#![doc(hidden)]

mod derivative;
mod error;
mod graph;
mod operation;
mod parser;
mod scope;
mod symbols;
mod table;
mod tape;
mod token;
mod usage;

pub use error::{Error, Place, nearest};
pub use operation::Operation;
pub use scope::{Names, Scope};
pub use table::Table;
pub use tape::{Line, Listing, Operand, Tape};
pub use token::quoted;
pub use usage::Extents;

/// The most bytes in one expression.
pub const MAX_LENGTH: usize = 100_000;
/// How deep brackets, calls, signs and powers may lie within each other.
pub const MAX_NESTING: usize = 100;
/// The most operations in all expressions together, with their definitions and derivatives.
pub const MAX_OPERATIONS: usize = 1_000_000;
