//! An exported step beside the library's, in double precision on this machine.

use super::{rows, shell};
use crate::publish::{header, machine, table};
use crate::validate::timed_log;
use anyhow::Result;
use minvar::{
    Dynamics, ExportOptions, Initial, Integration, Log, Method, Model, Options, Simulation,
};
use std::fs;
use std::hint::black_box;
use std::time::Instant;

/// The two sides are timed in turn so often, for about this many steps each.
const ROUNDS: usize = 21;
const STEPS: usize = 20_000;

fn in_library(model: &Model, options: &Options, log: &Log, runs: usize) -> Result<f64> {
    let mut seconds = 0.0;
    let rows = Vec::from_iter((0..log.len()).filter_map(|row| log.output(row).zip(log.input(row))));
    for _ in 0..runs {
        let (mut estimator, start) = (options.build(model)?, Instant::now());
        for (row, (y, u)) in rows.iter().enumerate() {
            black_box(match log.times() {
                Some(times) => estimator.step_at(times[row], y, u)?,
                None => estimator.step(y, u)?,
            });
        }
        seconds += start.elapsed().as_secs_f64();
    }
    Ok(seconds / (runs * log.len()) as f64)
}

/// The median time of a step in C, and in the library.
fn times(model: &Model, options: &Options, log: &Log) -> Result<[f64; 2]> {
    let folder = tempfile::tempdir()?;
    let (here, runs) = (folder.path(), STEPS.div_ceil(log.len()));
    minvar::export(model, options, &ExportOptions::default())?.write(here)?;
    fs::write(here.join("rows"), Vec::from_iter(rows(log).flat_map(f64::to_ne_bytes)))?;
    fs::write(here.join("time.c"), include_str!("time.c"))?;
    let uneven = if model.dynamics() == Dynamics::Continuous { "-DUNEVEN" } else { "" };
    shell(here, &format!("cc -std=c99 -O2 {uneven} est.c time.c -lm -o time"))?;
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        times[0].push(shell(here, &format!("./time {runs}"))?.trim().parse()?);
        times[1].push(in_library(model, options, log, runs)?);
    }
    Ok(times.map(|mut times: Vec<f64>| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1))
}

pub fn measure() -> Result<String> {
    let example = |name: &str| crate::root().join("examples").join(name);
    let empty = Simulation::new(1).initial(Initial::Fixed(vec![0.5, 0.05, 0.0])).clip(true);
    let (reactor, batch) =
        (minvar::examples::reactor(), Model::from_file(example("batch/model.toml"))?);
    let (fixed, battery) = (
        batch.clone().with_integration(Integration::Steps(1))?,
        Model::from_file(example("battery/model.toml"))?,
    );
    let (long, short) = (empty.path(&reactor, 2_000, 0)?.0, empty.path(&batch, 120, 0)?.0);
    let cell = timed_log(&example("battery/log.csv"), &battery, 0)?;
    let [kf, saturating, cmhe] = [Method::Kf, Method::Saturating, Method::Cmhe].map(Options::new);
    let mut lines = header(&["work", "C's time over the library's"]);
    for (work, model, options, log) in [
        ("reacting reactor, `kf`", &reactor, kf.clone(), &long),
        ("reacting reactor, `saturating`", &reactor, saturating.clone(), &long),
        (
            "reacting reactor, `saturating`, with a gate",
            &reactor,
            saturating.clone().gate(0.999),
            &long,
        ),
        ("reacting reactor, `cmhe`, N = 10", &reactor, cmhe.clone(), &long),
        ("reacting reactor, `cmhe`, N = 100", &reactor, cmhe.clone().horizon(100), &long),
        ("batch reactor, `kf`", &batch, kf, &short),
        ("batch reactor, `saturating`", &batch, saturating.clone(), &short),
        ("batch reactor, `saturating`, one RK4 step", &fixed, saturating.clone(), &short),
        ("batch reactor, `cmhe`, N = 10", &batch, cmhe, &short),
        ("battery, `saturating`", &battery, saturating, &cell),
    ] {
        let [c, library] = times(model, &options, log)?;
        lines.push(vec![work.into(), format!("{:.2} ×", c / library)]);
    }
    Ok(format!("{}\nMeasured on {}.\n", table(&lines), machine()))
}
