//! The command, as a user runs it.

mod ahead;
mod choosing;
mod commands;
mod common;
mod completions;
#[cfg(unix)]
mod equations;
mod faults;
mod files;
mod flags;
mod lag;
mod logs;
mod lost_rows;
mod manual;
mod service;
#[cfg(unix)]
mod signals;
mod times;
