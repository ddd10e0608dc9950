//! The project's own chores. Run them with `cargo xtask`.

mod bench;
mod chart;
mod device;
mod long_logs;
mod optimal;
mod paper;
mod peers;
mod publish;
mod validate;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Parser)]
enum Task {
    /// Check against measured data and published results
    Validate {
        /// The folder that holds tclab, kfas, pinene, lynx_hare and battery
        folder: PathBuf,
    },
    /// Time every estimator on every backend, and check the speed targets
    Bench {
        /// Take short samples, and write to target/xtask rather than to the docs
        #[arg(long)]
        quick: bool,
        /// The backends to build
        #[arg(long, default_value = "clarabel,osqp,scs")]
        features: String,
    },
    /// Score the estimators against a particle filter, and update the docs' tables
    Optimal {
        /// Score the plants in this folder's folders instead, each a model.toml and a data.csv
        folder: Option<PathBuf>,
    },
    /// Measure exported C on an emulated Cortex-M4F and on this machine, and update the docs' tables
    Device {
        /// The folder that holds the battery's model.toml and us06.csv
        battery: PathBuf,
        /// Only check its size and its accuracy on the emulator
        #[arg(long)]
        check: bool,
    },
    /// Time the command on long logs in each format, and update the docs' table
    Logs,
    /// Run the paper's experiments, and update the docs' figures
    Paper,
    /// Time the Python package beside filterpy, statsmodels and do-mpc
    Peers,
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Validate { folder } => validate::main(&folder),
        Task::Bench { quick, features } => bench::main(quick, &features),
        Task::Optimal { folder } => optimal::main(folder),
        Task::Device { battery, check } => device::main(&battery, check),
        Task::Logs => long_logs::formats(),
        Task::Paper => paper::main(),
        Task::Peers => peers::main(),
    }
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("")
}

fn target() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

fn cargo() -> Command {
    Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()))
}

/// Runs a command at the root, and gives its standard output.
fn run(command: &mut Command) -> Result<String> {
    let output = command.current_dir(root()).stderr(std::process::Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed");
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// Runs this task again in a release build, which is some ten times faster.
fn optimised() -> Result<()> {
    let mut command = cargo();
    command.args(["run", "--release", "--bin", "xtask", "--manifest-path"]);
    command.arg(root().join("Cargo.toml")).arg("--").args(std::env::args_os().skip(1));
    ensure!(command.status()?.success(), "{command:?} failed");
    Ok(())
}
