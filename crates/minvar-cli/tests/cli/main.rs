//! The command, as a user runs it.

mod ahead;
mod choosing;
mod commands;
mod common;
mod completions;
#[cfg(unix)]
mod equations;
mod export;
mod exported_logs;
mod faults;
mod field;
mod files;
mod flags;
mod lag;
mod late;
mod logs;
mod lost_rows;
mod manual;
mod service;
mod shapes;
#[cfg(unix)]
mod signals;
mod times;
