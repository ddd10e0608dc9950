//! The command, as a user runs it.

mod commands;
mod common;
mod logs;
mod manual;
mod service;
