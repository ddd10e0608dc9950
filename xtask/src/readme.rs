//! Tests the README's Rust example. A published crate cannot, as the file is outside it.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Examples;
