//! The `minvar` command.

mod args;
mod commands;
mod failure;
mod input;
mod output;

use clap::Parser;
use failure::Failure;
use std::process::ExitCode;

/// State estimates that respect limits, with their covariance
#[derive(Debug, Parser)]
#[command(name = "minvar", version, max_term_width = 100)]
enum Command {
    /// Estimate each state from the rows up to it
    Run(commands::run::Args),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Run(args) => commands::run::main(&args),
    };
    let (message, code) = match result {
        Ok(()) | Err(Failure::ClosedPipe) => return ExitCode::SUCCESS,
        Err(Failure::Input(message)) => (message, 2),
        Err(Failure::Other(message)) => (message, 1),
    };
    failure::tell(format!("error: {message}"));
    ExitCode::from(code)
}
