//! Runs the benchmarks in `benches/`, checks that the backends agree, and reports.

use crate::chart::{self, Panel};
use crate::publish::{self, brief, duration, json_lines, number};
use crate::{cargo, long_logs, root, run, target};
use anyhow::{Context, Result, ensure};
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};

/// The largest relative gap between a general solver's estimate and the native one.
const AGREEMENT: f64 = 1e-5;
const BACKENDS: [&str; 4] = ["native", "clarabel", "osqp", "scs"];

struct Results(PathBuf);

impl Results {
    fn rows(&self, file: &str) -> Result<Vec<Value>> {
        json_lines(&fs::read_to_string(self.0.join(file))?)
    }

    /// Criterion's mean, in seconds.
    fn time(&self, sweep: &str, method: &str, backend: &str, size: usize) -> Option<f64> {
        let file =
            self.0.join(format!("step/{sweep}-{method}-{backend}-{size}/new/estimates.json"));
        let estimates: Value = serde_json::from_str(&fs::read_to_string(file).ok()?).ok()?;
        Some(estimates["mean"]["point_estimate"].as_f64()? * 1e-9)
    }

    fn table(
        &self,
        sweep: &str,
        size_name: &str,
        methods: &[&str],
        sizes: &[usize],
        columns: &[&str],
    ) -> String {
        let mut rows = publish::header(&[&["estimator", size_name], columns].concat());
        for (method, &size) in
            methods.iter().flat_map(|method| sizes.iter().map(move |size| (method, size)))
        {
            let times = columns
                .iter()
                .map(|backend| self.time(sweep, method, backend, size).map_or("".into(), duration));
            rows.push([format!("`{method}`"), size.to_string()].into_iter().chain(times).collect());
        }
        publish::table(&rows)
    }

    fn growth(&self) -> String {
        let mut rows =
            publish::header(&[&["time at N = 100 over time at N = 10"], &BACKENDS[..]].concat());
        for method in ["cmhe", "mhe", "memhe"] {
            let ratio = |b| {
                Some(brief(
                    self.time("horizon", method, b, 100)? / self.time("horizon", method, b, 10)?,
                ))
            };
            rows.push(
                [format!("`{method}`")]
                    .into_iter()
                    .chain(BACKENDS.map(|b| ratio(b).unwrap_or_default()))
                    .collect(),
            );
        }
        publish::table(&rows)
    }

    fn windows(&self) -> Result<String> {
        let mut rows = publish::header(&[
            "N",
            "mean step",
            "adskalman steps for each stage",
            "slowest step",
            "mean passes",
            "most passes",
        ]);
        for row in self.rows("windows.jsonl")? {
            let (time, stages) = (number(&row, "time")?, number(&row, "horizon")? + 1.0);
            rows.push(vec![
                row["horizon"].to_string(),
                duration(time),
                brief(time / stages / number(&row, "other")?),
                duration(number(&row, "slowest")?),
                brief(number(&row, "passes")?),
                row["most"].to_string(),
            ]);
        }
        Ok(publish::table(&rows))
    }

    fn plot(&self, path: &Path) -> Result<()> {
        let panels = ["cmhe", "memhe", "cfie"].map(|method| {
            let line = |backend| {
                (1..=200)
                    .filter_map(|n| Some((n as f64, self.time("horizon", method, backend, n)?)))
                    .collect()
            };
            let mut lines: Vec<(String, Vec<_>)> =
                BACKENDS.map(|backend| (backend.into(), line(backend))).into();
            lines.retain(|line| !line.1.is_empty());
            Panel {
                title: method,
                labels: [if method == "cfie" { "rows so far" } else { "horizon" }, "time per step"],
                lines,
            }
        });
        chart::draw(path, &panels, true)
    }
}

pub fn main(quick: bool, features: &str) -> Result<()> {
    let results = Results(target().join("xtask/bench"));
    _ = fs::remove_dir_all(&results.0);
    fs::create_dir_all(&results.0)?;
    let mut bench = cargo();
    bench
        .args(["bench", "--package", "minvar-benches", "--features", features])
        .env("MINVAR_BENCH_RESULTS", &results.0);
    run(bench.envs(quick.then_some(("MINVAR_BENCH_QUICK", "1"))))?;
    let long_logs::Figures { run: command, memory, smoothing } = long_logs::measure_all(quick)?;

    let (mut worst, mut least_binding) = (0.0_f64, 1.0_f64);
    for row in results.rows("agreement.jsonl")? {
        let gap = number(&row, "gap")?;
        ensure!(gap <= AGREEMENT, "the backends disagree: {row}");
        (worst, least_binding) =
            (worst.max(gap), least_binding.min(row["binding"].as_f64().unwrap_or(1.0)));
    }
    let page = |name| (!quick).then_some(name);
    let figure =
        if quick { results.0.join("horizon.svg") } else { root().join("docs/figures/horizon.svg") };
    results.plot(&figure)?;
    let horizons = [1, 10, 100, 200];
    let all_methods = ["kf", "cmhe", "memhe", "truncated", "saturating", "mhe", "cfie", "fie"];
    let conditions = format!(
        "Measured on {}. The backends agreed to {worst:.0e}. Constraints bound on at least {:.0} % of the steps of every constrained run.\n",
        publish::machine(),
        100.0 * least_binding
    );
    let mut tables = String::new();
    for (name, text) in [
        ("conditions", conditions),
        (
            "horizon",
            results.table(
                "horizon",
                "N",
                &["cmhe", "memhe", "mhe", "cfie", "fie"],
                &horizons,
                &BACKENDS,
            ),
        ),
        ("growth", results.growth()),
        (
            "parts",
            results.table(
                "parts",
                "N",
                &["cmhe"],
                &horizons,
                &[&["formulation"], &BACKENDS[1..]].concat(),
            ),
        ),
        ("states", results.table("states", "states", &all_methods, &[2, 4, 8, 16], &BACKENDS)),
    ] {
        publish::section(page("backends.md"), name, &text)?;
        tables += &(text + "\n");
    }

    let mut rows =
        publish::header(&["work", "time", "against", "its time", "ratio", "target", "binding"]);
    for row in results.rows("targets.jsonl")?.into_iter().chain([command]) {
        let binding = row["binding"].as_f64();
        ensure!(
            binding.is_none_or(|share| share >= 1.0 / 3.0),
            "constraints bind too rarely: {row}"
        );
        let share = binding.map_or("".into(), |share| format!("{:.0} %", 100.0 * share));
        rows.push([publish::ratio_cells(&row)?, vec![share]].concat());
    }
    let slowest = results
        .rows("slowest.jsonl")?
        .into_iter()
        .map(|row| Ok(format!("{} at N = {}", duration(number(&row, "time")?), row["horizon"])));
    let slowest = slowest.collect::<Result<Vec<_>>>()?.join(", ");
    let text = format!(
        "{}\nThe slowest single `cmhe` step on the reactor: {slowest}.\n\n{memory}\nMeasured on {}.\n",
        publish::table(&rows),
        publish::machine()
    );
    for (name, text) in
        [("targets", text), ("windows", results.windows()?), ("smoothing", smoothing)]
    {
        publish::section(page("speed.md"), name, &text)?;
        tables += &(text + "\n");
    }
    fs::write(results.0.join("tables.md"), tables).context("cannot write the tables")?;
    println!(
        "The tables are in {}, and the plot in {}.",
        results.0.join("tables.md").display(),
        figure.display()
    );
    Ok(())
}
