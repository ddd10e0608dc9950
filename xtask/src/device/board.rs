//! A battery's estimator in single precision, on an emulated Cortex-M4F.

use super::{rows, shell};
use crate::publish::{header, table};
use crate::validate::{columns, timed_log};
use anyhow::{Context, Result, ensure};
use minvar::{ExportOptions, Model, Options, Precision};
use std::collections::HashMap;
use std::fs;
use std::path::Path;

const COMPILER: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16";
const STRICT: &str = "-std=c99 -Wall -Wextra -Werror -pedantic -Wdouble-promotion";
/// Each instruction takes 64 ns, which is more than one tick of the board's timer.
const EMULATOR: &str = "timeout 300 qemu-system-arm -M mps2-an386 -display none -serial none -monitor none \
    -semihosting -icount shift=6 -kernel";
const MOST_FLASH: usize = 16_000;
const MOST_RAM: usize = 1_000;
const MOST_ERROR: f64 = 0.03;

/// The deepest stack on any path, from GCC's graph of calls. It leaves out what the graph has no frame for.
fn stack_bound(graph: &str) -> Result<usize> {
    let (mut frames, mut calls) = (HashMap::new(), Vec::new());
    for line in graph.lines() {
        match Vec::from_iter(line.split('"'))[..] {
            [kind, from, _, to, ..] if kind.starts_with("edge") => calls.push((from, to)),
            [_, name, _, label, ..] if let Some((before, kind)) = label.split_once(" bytes ") => {
                ensure!(kind.starts_with("(static)"), "{name} has a frame of no fixed size");
                frames.insert(
                    name,
                    before.rsplit("\\n").next().context("no size")?.parse::<usize>()?,
                );
            }
            _ => {}
        }
    }
    let mut depths = frames.clone();
    for _ in 0..=frames.len() {
        let before = depths.clone();
        for (from, to) in &calls {
            let through = frames[from] + before.get(to).unwrap_or(&0);
            depths.entry(from).and_modify(|depth| *depth = through.max(*depth));
        }
        if depths == before {
            return depths.into_values().max().context("the graph has no frames");
        }
    }
    anyhow::bail!("the code is recursive")
}

pub fn measure(battery: &Path) -> Result<String> {
    let (model, data) = (Model::from_file(battery.join("model.toml"))?, battery.join("us06.csv"));
    let (log, truth) = (timed_log(&data, &model, 0)?, columns(&data, &["soc_true"])?);
    let (folder, form) =
        (tempfile::tempdir()?, ExportOptions::default().precision(Precision::Single));
    let (here, board) = (folder.path(), crate::root().join("examples/firmware"));
    let exported = minvar::export(&model, &Options::default(), &form)?;
    exported.write(here)?;
    fs::write(
        here.join("rows"),
        Vec::from_iter(rows(&log).flat_map(|number| (number as f32).to_le_bytes())),
    )?;
    fs::write(here.join("measure.c"), include_str!("measure.c"))?;
    for name in ["board.c", "board.ld"] {
        fs::copy(board.join(name), here.join(name))?;
    }
    let mut lines = header(&[
        "flags",
        "flash",
        "state",
        "stack, at most",
        "stack, as run",
        "instructions, mean",
        "most",
        "RMS error",
    ]);
    for level in ["-Os", "-O2"] {
        shell(here, &format!("{COMPILER} {STRICT} {level} -fcallgraph-info=su -c est.c"))?;
        let sizes = shell(here, "arm-none-eabi-size est.o | tail -n 1")?;
        let sizes =
            Vec::from_iter(sizes.split_whitespace().map_while(|word| word.parse::<usize>().ok()));
        let (flash, bound) = (sizes[0], stack_bound(&fs::read_to_string(here.join("est.ci"))?)?);
        ensure!(sizes[1..3] == [0, 0], "the code has writable data");
        shell(
            here,
            &format!(
                "{COMPILER} -O2 measure.c board.c est.o -T board.ld -nostartfiles --specs=rdimon.specs -lm -o measure.elf"
            ),
        )?;
        let printed = shell(here, &format!("{EMULATOR} measure.elf 2>&1"))?;
        let figures =
            printed.split_whitespace().map(str::parse).collect::<Result<Vec<usize>, _>>()?;
        let means = fs::read(here.join("means"))?;
        let means = Vec::from_iter(
            means.as_chunks().0.iter().map(|bytes| f64::from(f32::from_le_bytes(*bytes))),
        );
        let squares: f64 =
            means.iter().zip(&truth).map(|(mean, truth)| (mean - truth).powi(2)).sum();
        let (error, state) = ((squares / means.len() as f64).sqrt(), exported.state_bytes);
        ensure!(
            means.len() == log.len() && error <= MOST_ERROR,
            "the RMS error is {error} over {} rows",
            means.len()
        );
        ensure!(means.iter().all(|mean| (0.0..=1.0).contains(mean)), "the charge leaves 0..1");
        let fits = flash <= MOST_FLASH && state + bound <= MOST_RAM;
        ensure!(fits, "it takes {flash} bytes of flash, and {state} + {bound} of RAM");
        let bytes = [flash, state, bound, figures[0]].map(|bytes| format!("{bytes} B"));
        let work = [figures[1].to_string(), figures[2].to_string(), format!("{error:.4}")];
        lines.push([format!("`{level}`")].into_iter().chain(bytes).chain(work).collect());
    }
    let version = shell(here, "arm-none-eabi-gcc -dumpversion")?;
    Ok(format!("{}\nWith GCC {}, over {} rows.\n", table(&lines), version.trim(), log.len()))
}
