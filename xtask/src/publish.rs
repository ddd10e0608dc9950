//! Tables, and their places in the docs.

use anyhow::{Context, Result};
use serde_json::Value;
use std::fs;

/// A Markdown table whose first row is its header.
pub fn table(rows: &[Vec<String>]) -> String {
    let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
    let rule = vec!["---".into(); rows[0].len()];
    line(&rows[0]) + &line(&rule) + &rows[1..].iter().map(|row| line(row)).collect::<String>()
}

pub fn header(names: &[&str]) -> Vec<Vec<String>> {
    vec![names.iter().map(|name| name.to_string()).collect()]
}

/// Three significant digits, or more before the point.
pub fn brief(value: f64) -> String {
    format!("{value:.*}", (2.0 - value.abs().log10().floor()).clamp(0.0, 6.0) as usize)
}

pub fn duration(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
    let (unit, name) = units.into_iter().find(|unit| seconds >= unit.0).unwrap_or((1e-9, "ns"));
    format!("{} {name}", brief(seconds / unit))
}

pub fn json_lines(text: &str) -> Result<Vec<Value>> {
    Ok(text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?)
}

pub fn number(row: &Value, key: &str) -> Result<f64> {
    row[key].as_f64().with_context(|| format!("no number {key} in {row}"))
}

/// A ratio beside its target: work, the two times, the ratio, the target, and whether it is met.
pub fn ratio_cells(row: &Value) -> Result<Vec<String>> {
    let (time, other) = (number(row, "time")?, number(row, "other")?);
    let faster = row["faster"] == true;
    let ratio = if faster { other / time } else { time / other };
    let (suffix, sign) = if faster { ("× faster", "≥") } else { ("×", "≤") };
    let target = row["target"].as_f64().map_or("none".into(), |target| {
        let met = if faster { ratio >= target } else { ratio <= target };
        format!("{sign} {target}: {}", if met { "met" } else { "**missed**" })
    });
    let text = |key: &str| row[key].as_str().unwrap_or_default().to_owned();
    Ok(vec![
        text("work"),
        duration(time),
        text("against"),
        duration(other),
        format!("{} {suffix}", brief(ratio)),
        target,
    ])
}

pub fn machine() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get());
    format!("{}, {cores} cores", model.map_or(std::env::consts::ARCH, |model| model.1))
}

/// Prints a text, and puts it between `<!-- NAME -->` and `<!-- end -->` in a page of the docs.
pub fn section(page: Option<&str>, name: &str, text: &str) -> Result<()> {
    println!("{text}");
    let Some(path) = page.map(|page| crate::root().join("docs").join(page)) else { return Ok(()) };
    let (old, start, end) =
        (fs::read_to_string(&path)?, format!("<!-- {name} -->"), "<!-- end -->");
    let parts =
        old.split_once(&start).and_then(|(before, rest)| Some((before, rest.split_once(end)?.1)));
    let (before, after) =
        parts.with_context(|| format!("{} has no section {name}", path.display()))?;
    Ok(fs::write(path, format!("{before}{start}\n{text}{end}{after}"))?)
}
