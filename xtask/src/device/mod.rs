//! Exported C: its size and its work on an emulated Cortex-M4F, and its speed beside the library's.

mod board;
mod host;

use anyhow::{Result, ensure};
use minvar::Log;
use std::path::Path;
use std::process::Command;

/// Runs a shell's command in a folder, and gives what it prints.
fn shell(folder: &Path, command: &str) -> Result<String> {
    let output = Command::new("sh").args(["-c", command]).current_dir(folder).output()?;
    let [out, err] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    ensure!(output.status.success(), "{command}: {}\n{out}{err}", output.status);
    Ok(out)
}

/// For each row: the time since the last, the readings and the inputs.
fn rows(log: &Log) -> impl Iterator<Item = f64> {
    (0..log.len()).flat_map(|row| {
        let step = log.times().map_or(0.0, |times| times[row] - times[row.saturating_sub(1)]);
        [step]
            .into_iter()
            .chain([log.output(row), log.input(row)].into_iter().flatten().flatten().copied())
    })
}

pub fn main(battery: &Path, check: bool) -> Result<()> {
    if cfg!(debug_assertions) && !check {
        return crate::optimised();
    }
    let page = (!check).then_some("device.md");
    crate::publish::section(page, "board", &board::measure(battery)?)?;
    if check { Ok(()) } else { crate::publish::section(page, "host", &host::measure()?) }
}
