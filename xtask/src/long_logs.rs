//! The time and the memory of the command on long logs of an empty reactor.

use crate::publish::{self, brief, duration};
use crate::{cargo, root, run, target};
use anyhow::{Result, ensure};
use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// The seconds and the peak megabytes of one command. Memory is known on Linux only.
fn measure(command: &mut Command) -> Result<(f64, Option<f64>)> {
    let (started, mut peak) = (Instant::now(), None);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    loop {
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "{command:?} failed");
            return Ok((started.elapsed().as_secs_f64(), peak));
        }
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes = status.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
        });
        peak = kilobytes.map(|kilobytes| kilobytes * 1024e-6).or(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn minvar() -> Command {
    Command::new(target().join("release/minvar"))
}

fn model() -> PathBuf {
    root().join("examples/reactor/model.toml")
}

fn megabytes(peak: Option<f64>) -> String {
    peak.map_or("not measured".into(), |peak| format!("{} MB", brief(peak)))
}

struct LongLog {
    _folder: TempDir,
    path: PathBuf,
    rows: usize,
}

impl LongLog {
    fn new(rows: usize) -> Result<Self> {
        Self::named(rows, "log.csv")
    }

    fn named(rows: usize, name: &str) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let still = folder.path().join("still.toml");
        fs::write(&still, fs::read_to_string(model())?.replace("Q = 1e-4", "Q = 0"))?;
        let flags = ["--initial", "0,0,0", "--steps", &rows.to_string(), "-o"];
        run(minvar().arg("simulate").arg(still).args(flags).arg(folder.path().join(name)))?;
        Ok(Self { path: folder.path().join(name), _folder: folder, rows })
    }

    fn compressed(mut self) -> Result<Self> {
        let path = self.path.with_extension("gz");
        let mut encoder = GzEncoder::new(fs::File::create(&path)?, Compression::fast());
        std::io::copy(&mut fs::File::open(&self.path)?, &mut encoder)?;
        encoder.finish()?;
        self.path = path;
        Ok(self)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = minvar();
        command.args(words.split(' ')).arg(model()).arg(&self.path);
        command
    }

    /// The least time and the peak memory of two commands, run in turn.
    fn race(&self, commands: [&str; 2], rounds: usize) -> Result<[(f64, Option<f64>); 2]> {
        let mut best = [(f64::INFINITY, None); 2];
        for round in 0..2 * rounds {
            let (time, peak) = measure(&mut self.command(commands[round % 2]))?;
            best[round % 2] = (time.min(best[round % 2].0), peak);
        }
        Ok(best)
    }

    /// The share of rows on which a constraint binds.
    fn binding(&self, words: &str) -> Result<f64> {
        let output = self.command(words).output()?.stdout;
        Ok(String::from_utf8_lossy(&output).matches("constrained").count() as f64
            / self.rows as f64)
    }
}

pub struct Figures {
    /// The row of `minvar run` in the table of targets.
    pub run: Value,
    pub memory: String,
    pub smoothing: String,
}

pub fn measure_all(quick: bool) -> Result<Figures> {
    run(cargo().args(["build", "--release", "--package", "minvar-cli"]))?;
    let rounds = if quick { 2 } else { 5 };
    let (tenth, million) = (LongLog::new(100_000)?, LongLog::new(1_000_000)?);
    let runs = ["run --estimator cmhe --horizon 200", "run --estimator cmhe --horizon 4"];
    let [long, short] = million.race(runs, rounds)?;
    let run = json!({
        "work": "`minvar run`, `cmhe`, 1 million rows, N = 200", "against": "N = 4",
        "time": long.0, "other": short.0, "faster": false, "target": 1.5, "binding": million.binding(runs[0])?,
    });
    let ten = measure(&mut LongLog::new(10_000_000)?.command(runs[0]))?.1;
    let memory = format!(
        "Peak memory of `minvar run` at N = 200: {} for 1 million rows, {} for 10 million (target: under 30 MB).\n",
        megabytes(long.1),
        megabytes(ten)
    );

    let mut rows = publish::header(&[
        "rows",
        "`smooth`",
        "`--unconstrained`",
        "ratio",
        "peak memory",
        "binding",
    ]);
    for log in [tenth, million] {
        let [(time, peak), (free, _)] = log.race(["smooth", "smooth --unconstrained"], rounds)?;
        let (ratio, share) =
            (brief(time / free) + " ×", format!("{:.0} %", 100.0 * log.binding("smooth")?));
        rows.push(vec![
            log.rows.to_string(),
            duration(time),
            duration(free),
            ratio,
            megabytes(peak),
            share,
        ]);
    }
    Ok(Figures { run, memory, smoothing: publish::table(&rows) })
}

pub fn formats() -> Result<()> {
    run(cargo().args(["build", "--release", "--package", "minvar-cli", "--features", "parquet"]))?;
    let mut rows = publish::header(&[
        "log",
        "a row",
        "beside CSV",
        "peak memory, 1 million rows",
        "10 million",
    ]);
    let mut plain = None;
    for name in ["CSV", "gzip", "Parquet", "CSV, writing Parquet"] {
        let [short, long] = [1_000_000, 10_000_000].map(|rows| {
            let log =
                LongLog::named(rows, if name == "Parquet" { "log.parquet" } else { "log.csv" })?;
            let log = if name == "gzip" { log.compressed()? } else { log };
            let mut command = log.command("run --estimator kf");
            if name.contains("writing") {
                command.arg("-o").arg(log.path.with_file_name("out.parquet"));
            }
            measure(&mut command)
        });
        let (short, (time, peak)) = (short?, long?);
        let ratio = brief(time / *plain.get_or_insert(time)) + " ×";
        rows.push(vec![
            name.into(),
            duration(time / 1e7),
            ratio,
            megabytes(short.1),
            megabytes(peak),
        ]);
    }
    publish::section(Some("speed.md"), "logs", &publish::table(&rows))
}
