//! The `minvar` command.

mod advice;
mod args;
mod commands;
mod digits;
mod failure;
mod input;
mod output;
mod resume;
mod signals;
mod simulation;
mod summary;
mod unused;

use clap::{CommandFactory, Parser};
use commands::{check, compare, export, fit, run, simulate, smooth};
use failure::Failure;
use std::process::ExitCode;

/// State estimates that respect limits, with their covariance
#[derive(Debug, Parser)]
#[command(name = "minvar", version, max_term_width = 100)]
#[command(after_help = "Examples:
  minvar simulate model.toml --output log.csv
  minvar run model.toml log.csv --output estimates.csv --plot estimates.svg")]
enum Command {
    /// Estimate each state from the rows up to it
    Run(run::Args),
    /// Estimate each state from the whole log, within the constraints
    Smooth(smooth::Args),
    /// Show a model's observability and guarantees, and how a log is read
    Check(check::Args),
    /// Write a seeded log with its true states
    Simulate(simulate::Args),
    /// Score estimators side by side
    Compare(compare::Args),
    /// Estimate the noise levels and parameters from logs, and print the model with them
    Fit(fit::Args),
    /// Write an estimator as plain C, for a device
    Export(export::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(minvar completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    minvar_logs::silence_decoders();
    let result = match Command::parse() {
        Command::Run(args) => run::main(&args),
        Command::Smooth(args) => smooth::main(&args),
        Command::Check(args) => check::main(&args),
        Command::Simulate(args) => simulate::main(&args),
        Command::Compare(args) => compare::main(&args),
        Command::Fit(args) => fit::main(&args),
        Command::Export(args) => export::main(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "minvar", &mut script);
            output::sink::Sink::put(None, &script)
        }
    };
    let (message, code) = match result {
        Ok(()) | Err(Failure::ClosedPipe) => return ExitCode::SUCCESS,
        Err(Failure::Input(message)) => (message, 2),
        Err(Failure::Other(message)) => (message, 1),
        Err(Failure::Signal(signal)) => {
            _ = signal_hook::low_level::emulate_default_handler(signal);
            return ExitCode::FAILURE;
        }
    };
    failure::tell(format!("error: {message}"));
    ExitCode::from(code)
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases: 2_000,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
