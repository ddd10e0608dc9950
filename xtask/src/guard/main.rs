//! Fails when something that a release offered has gone or changed. Run it with `cargo guard`.
//!
//! Each part of the product is listed as lines of text. `xtask/released` holds each release's
//! listings, and today's must have all of their lines.

mod command;
mod crates;
mod exported;
mod listing;
mod rust;
mod signature;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use listing::Listing;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The one release that exported no C.
const BEFORE_EXPORT: &str = "0.1.0";

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// The published crates' items and features
    Rust,
    /// The commands, flags, output columns and JSON keys
    Command,
    /// The package's signatures and attributes
    Python,
    /// The files, calls and constants of exported C
    C,
}

/// Check that all that was released is still there
#[derive(Parser)]
struct Args {
    /// What to check
    #[arg(default_values = ["rust", "command", "python", "c"])]
    parts: Vec<Part>,
    /// Write the listings of a new release, under this name or else its version
    #[arg(long, value_name = "NAME")]
    record: Option<Option<String>>,
    /// The checkout to examine [default: this one]
    #[arg(long, value_name = "FOLDER")]
    tree: Option<PathBuf>,
    /// The checkout's command, if it is already built
    #[arg(long, value_name = "FILE")]
    minvar: Option<PathBuf>,
    /// An interpreter that has the checkout's package, with pandas
    #[arg(long, default_value = "python3", value_name = "FILE")]
    python: PathBuf,
}

/// One part, as it is today.
enum Surface {
    Rust(rust::Api),
    Lines(Listing),
}

impl Surface {
    fn of(part: Part, args: &Args, tree: &Path, target: &Path) -> Result<Self> {
        Ok(match part {
            Part::Rust => Self::Rust(rust::Api::build(tree, &target.join("guard"))?),
            Part::Command => Self::Lines(command::list(&built_command(args, tree, target)?)?),
            Part::C => Self::Lines(exported::list(&built_command(args, tree, target)?)?),
            Part::Python => {
                let script = include_str!("surface.py");
                let text = output(Command::new(&args.python).args(["-c", script]))?;
                Self::Lines(listing::parse(&text))
            }
        })
    }

    /// The lines to record, or those to compare with a release's.
    fn lines(&self, released: Option<&Listing>) -> Result<Listing> {
        match self {
            Self::Rust(api) => api.lines(released),
            Self::Lines(lines) => Ok(lines.clone()),
        }
    }
}

fn built_command(args: &Args, tree: &Path, target: &Path) -> Result<PathBuf> {
    if let Some(given) = &args.minvar {
        return Ok(given.canonicalize()?);
    }
    output(cargo(tree).args(["build", "--locked", "--bin", "minvar"]))?;
    Ok(target.join(format!("debug/minvar{}", std::env::consts::EXE_SUFFIX)))
}

fn main() -> Result<()> {
    let (args, xtask) = (Args::parse(), Path::new(env!("CARGO_MANIFEST_DIR")));
    let tree = args.tree.clone().unwrap_or(xtask.with_file_name(""));
    let (workspace, shelf) = (rust::metadata(&tree)?, xtask.join("released"));
    let target = Path::new(workspace["target_directory"].as_str().context("no target folder")?);
    let mut breaks = 0;
    for &part in &args.parts {
        let name = part.to_possible_value().context("a part has no name")?;
        let file = format!("{}.txt", name.get_name());
        let surface = Surface::of(part, &args, &tree, target)?;
        if let Some(name) = &args.record {
            let name = name.as_deref().unwrap_or(rust::version(&workspace)?);
            record(&shelf.join(name).join(&file), &surface.lines(None)?)?;
        }
        let releases = fs::read_dir(&shelf)?.collect::<Result<Vec<_>, _>>()?;
        ensure!(!releases.is_empty(), "{} has no release", shelf.display());
        for release in releases {
            let path = release.path().join(&file);
            if matches!(part, Part::C) && release.file_name() == BEFORE_EXPORT {
                continue;
            }
            let text = fs::read_to_string(&path).with_context(|| path.display().to_string())?;
            let released = listing::parse(&text);
            ensure!(!released.is_empty(), "{} is empty", path.display());
            let found = listing::breaks(&released, &surface.lines(Some(&released))?);
            found.iter().for_each(|line| println!("{line}"));
            let (version, count) = (release.file_name(), released.len());
            println!("{}/{file}: {} of {count} broken", version.display(), found.len());
            breaks += found.len();
        }
    }
    ensure!(breaks == 0, "what was released must keep working; see docs/releasing.md");
    Ok(())
}

fn record(path: &Path, lines: &Listing) -> Result<()> {
    ensure!(!path.exists(), "{} exists; give the new release its version first", path.display());
    fs::create_dir_all(path.with_file_name(""))?;
    Ok(fs::write(path, String::from_iter(lines.iter().map(|line| format!("{line}\n"))))?)
}

fn cargo(tree: &Path) -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    command.current_dir(tree);
    command
}

/// The standard output of a command that must succeed.
fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start {program}"))?;
    ensure!(output.status.success(), "{program} failed");
    Ok(String::from_utf8(output.stdout)?)
}
