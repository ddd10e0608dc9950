//! Builds exported C, and holds it to the library call by call.

use crate::common::worst;
use minvar::nalgebra::{DMatrix, DVector};
use minvar::{Dynamics, ExportOptions, Log, Model, Options, Precision, Status};
use std::fs;
use std::path::Path;
use std::process::Command;

pub const PRECISIONS: [(Precision, f64); 2] =
    [(Precision::Double, 1e-6), (Precision::Single, 1e-2)];

/// `s` is a step, `u` an update and `p` a prediction.
#[derive(Debug, Clone)]
pub struct Call {
    pub kind: char,
    pub time: f64,
    pub y: Vec<f64>,
    pub u: Vec<f64>,
}

pub fn steps(log: &Log) -> Vec<Call> {
    let call = |row| Call {
        kind: 's',
        time: log.times().map_or(row as f64, |times| times[row]),
        y: log.output(row).unwrap().into(),
        u: log.input(row).unwrap().into(),
    };
    (0..log.len()).map(call).collect()
}

/// `.ci/run` sets this, to run each program under the sanitizers as well.
fn is_thorough() -> bool {
    std::env::var_os("MINVAR_C_CHECKS").is_some()
}

/// Runs a shell's command in a folder, and gives what it prints.
#[track_caller]
pub fn shell(folder: &Path, command: &str) -> String {
    let output = Command::new("sh").args(["-c", command]).current_dir(folder).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success() && err.is_empty(), "{command}: {}\n{out}{err}", output.status);
    out
}

pub fn compiler(precision: Precision) -> String {
    let promotion = if precision == Precision::Single { "-Wdouble-promotion" } else { "" };
    format!(
        "${{CC:-cc}} -std=c99 -Wall -Wextra -Werror -pedantic -Wshadow -Wconversion -Wvla {promotion}"
    )
}

/// Each call's status, mean and covariance.
pub fn in_c(
    model: &Model,
    options: &Options,
    precision: Precision,
    calls: &[Call],
) -> Vec<(i32, DVector<f64>, DMatrix<f64>)> {
    let folder = tempfile::tempdir().unwrap();
    let exported =
        minvar::export(model, options, &ExportOptions::default().precision(precision)).unwrap();
    exported.write(&folder).unwrap();
    let (mut script, mut last) = (String::new(), model.prior_time());
    let mut twin = options.build(model).unwrap();
    for call in calls {
        let numbers = [call.time - last.unwrap_or(call.time)]
            .into_iter()
            .chain(call.y.clone())
            .chain(call.u.clone());
        script += &format!(
            "{} {}\n",
            call.kind,
            Vec::from_iter(numbers.map(|x| format!("{x:e}"))).join(" ")
        );
        // The time of a row that is refused does not count.
        if make(&mut *twin, call).is_ok() && call.kind != 'p' {
            last = Some(call.time);
        }
    }
    fs::write(folder.path().join("calls"), script).unwrap();
    fs::write(folder.path().join("driver.c"), include_str!("driver.c")).unwrap();
    // Each level has warnings of its own, so the exports take turns.
    let levels =
        ["-O0", "-O2", "-Os", "-O3", "-O0 -fsanitize=address,undefined -fno-sanitize-recover=all"];
    let level = levels[exported.files[1].1.len() % 4];
    let uneven = if model.dynamics() == Dynamics::Continuous { "-DUNEVEN" } else { "" };
    let run = |flags| {
        shell(
            folder.path(),
            &format!(
                "{} {flags} {uneven} est.c driver.c -lm -o driver && ./driver < calls",
                compiler(precision)
            ),
        )
    };
    if is_thorough() {
        run(levels[4]);
    }
    let (printed, d) = (run(level), model.system().states());
    let rows = printed
        .lines()
        .map(|line| Vec::from_iter(line.split(' ').map(|word| word.parse::<f64>().unwrap())));
    rows.map(|row| {
        (
            row[0] as i32,
            DVector::from_row_slice(&row[1..=d]),
            DMatrix::from_row_slice(d, d, &row[1 + d..]),
        )
    })
    .collect()
}

fn make<'a>(
    estimator: &'a mut dyn minvar::Estimator,
    Call { kind, time, y, u }: &Call,
) -> Result<Option<&'a minvar::Estimate>, minvar::Error> {
    match kind {
        's' => estimator.step_at(*time, y, u).map(Some),
        'u' => estimator.update_at(*time, y, u).map(Some),
        _ => estimator.predict(u).map(|()| None),
    }
}

/// The worst difference from the library in any mean or covariance, in deviations. A state that is
/// known exactly has a thousandth of the row's largest deviation. The same calls must fail, and in
/// double precision all statuses must be the same.
pub fn difference(model: &Model, options: &Options, precision: Precision, calls: &[Call]) -> f64 {
    let (found, mut estimator) =
        (in_c(model, options, precision, calls), options.build(model).unwrap());
    assert_eq!(found.len(), calls.len());
    worst(calls.iter().zip(found).enumerate().map(|(row, (call, (status, mean, covariance)))| {
        let expected = make(&mut *estimator, call);
        assert_eq!(
            status < 0,
            expected.is_err(),
            "row {row} has the status {status}: {expected:?}"
        );
        let Ok(Some(expected)) = expected else { return 0.0 };
        let statuses =
            [Status::Ok, Status::Constrained, Status::Fallback, Status::Gated, Status::Limited];
        assert!(
            precision == Precision::Single || statuses[status as usize] == expected.status(),
            "row {row} has the status {status}: {expected:?}"
        );
        let variances = expected.covariance().diagonal();
        let least = if variances.max() > 1e-20 { 1e-6 * variances.max() } else { 1e-6 };
        let sd = variances
            .map(|variance| if variance > 1e-12 * least { variance } else { least }.sqrt());
        let means = (mean - expected.mean()).component_div(&sd);
        worst(
            means
                .iter()
                .chain(&(covariance - expected.covariance()).component_div(&(&sd * sd.transpose())))
                .copied(),
        )
    }))
}

#[track_caller]
pub fn assert_same(model: &Model, options: &Options, calls: &[Call]) {
    for (precision, allowed) in PRECISIONS {
        let error = difference(model, options, precision, calls);
        println!("{precision}: {error:.1e}");
        assert!(
            error < allowed,
            "{error:e} in {precision} precision, with {options:?} on\n{}",
            model.to_toml()
        );
    }
}

/// The calls before a deviation first falls below 1e-4 of the largest state, or of 1. Without process noise, or
/// in a corner of the set, one can fall until rounding alone decides the estimate.
pub fn resolved<'a>(model: &Model, options: &Options, calls: &'a [Call]) -> &'a [Call] {
    let mut estimator = options.build(model).unwrap();
    let is_resolved = |found: &minvar::Estimate| {
        found.covariance().diagonal().min().sqrt() > 1e-4 * found.mean().amax().max(1.0)
    };
    &calls[..calls
        .iter()
        .take_while(|call| make(&mut *estimator, call).ok().flatten().is_none_or(is_resolved))
        .count()]
}
