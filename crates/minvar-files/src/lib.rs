//! Replacing a file so that a crash, a full disk or a second writer loses nothing. This crate is a
//! part of minvar, and is not meant to be used by itself: its items may change in any release.
#![doc(hidden)]

mod attributes;
pub mod claim;
pub mod draft;
pub mod leftovers;
mod likeness;
pub mod links;
pub mod sync;
