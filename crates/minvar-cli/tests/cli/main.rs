//! The command, as a user runs it.

mod ahead;
mod choosing;
mod commands;
mod common;
mod completions;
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
mod released;
mod service;
mod shapes;
mod signals;
mod times;
