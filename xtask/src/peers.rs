//! Times the Python package beside its peers, all installed into one virtual environment.

use crate::publish::{self, json_lines};
use crate::{run, target};
use anyhow::{Context, Result};
use std::process::Command;

pub fn main() -> Result<()> {
    let folder = target().join("xtask/peers");
    run(Command::new("python3").args(["-m", "venv"]).arg(&folder))?;
    let python =
        || Command::new(folder.join(if cfg!(windows) { "Scripts/python" } else { "bin/python" }));
    run(python().args(["-m", "pip", "install", "--quiet", "filterpy", "statsmodels", "do-mpc"]))?;
    run(python().args(["-m", "pip", "install", "--quiet", "--force-reinstall", "--no-deps", "."]))?;
    let mut results = json_lines(&run(python().arg("benches/peers.py"))?)?;
    let versions = results.pop().context("the script printed nothing")?;
    let mut rows = publish::header(&[
        "work",
        "time per step",
        "against",
        "its time",
        "ratio",
        "target",
        "what the peer solves",
    ]);
    for row in &results {
        rows.push(
            [publish::ratio_cells(row)?, vec![row["note"].as_str().unwrap_or_default().into()]]
                .concat(),
        );
    }
    let text = format!(
        "{}\nMeasured on {}, with {}.\n",
        publish::table(&rows),
        publish::machine(),
        versions.as_str().unwrap_or_default()
    );
    publish::section(Some("speed.md"), "peers", &text)
}
