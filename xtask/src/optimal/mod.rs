//! Scores the estimators against a particle filter, on plants that saturate.

mod particles;
mod plant;
mod score;

use crate::publish::{self, duration};
use crate::root;
use crate::validate::columns;
use anyhow::{Context, Result, bail, ensure};
use minvar::nalgebra::DMatrix;
use minvar::{Log, Method, Metric, Options};
use plant::Plant;
use rayon::prelude::*;
use score::{PATHS, Score, geometric_mean};
use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Instant;

/// A plant gets the first of these counts at which two runs agree, on this many paths.
const PARTICLES: [usize; 4] = [5_000, 20_000, 80_000, 320_000];
const TRIAL_PATHS: u64 = 8;
/// The most that sampling may add to the particle filter's squared error, as a share of it.
const SAMPLING: f64 = 0.01;
/// The particle filter's errors, so that the tests need not run it.
const STORED: &str = "xtask/plants/errors.json";

fn plants() -> Result<[Vec<Plant>; 2]> {
    let [bounds, others] = ["crates/minvar/tests/cases/bounds", "xtask/plants"];
    Ok([Plant::all_in(&root().join(bounds))?, Plant::all_in(&root().join(others))?])
}

/// The estimators that differ. `fie` and `mhe` equal `kf`.
fn estimators() -> Vec<(String, Method, Options)> {
    let distinct = Method::ALL.iter().rev().filter(|method| method.is_constrained());
    let named = |method: &Method| (format!("`{method}`"), *method, Options::new(*method));
    let mut all: Vec<_> = distinct.chain([&Method::Kf]).map(named).collect();
    let weighted = Options::new(Method::Cmhe).metric(Metric::Covariance);
    all.insert(all.len() - 2, ("`cmhe`, covariance metric".into(), Method::Cmhe, weighted));
    all
}

/// `cfie` takes seconds for one path that is long or has a ball.
fn is_affordable(method: Method, plant: &Plant) -> bool {
    method != Method::Cfie
        || plant.inputs.nrows() <= 200 && plant.model.constraints().balls().is_empty()
}

/// Enough particles to meet [`SAMPLING`], with the error beside `posterior.csv` if there is one.
fn enough(plant: &Plant) -> Result<(usize, Option<f64>)> {
    for count in PARTICLES {
        let given = plant.folder.join("posterior.csv").exists();
        let error = given.then(|| sampling_error(plant, count)).transpose()?;
        if let Some(error) = error {
            eprintln!("{}: {count} particles are within {error:.1e} of posterior.csv", plant.name);
        }
        let on_path = |number: u64| {
            let log = plant.path(number)?.0;
            let [means, deviations] = particles::filter(plant, &log, count, 2 * number)?;
            let [others, _] = particles::filter(plant, &log, count, 2 * number + 1)?;
            Ok((score::errors(&means, &others) / 2.0, deviations.map(|sd| sd * sd).row_mean()))
        };
        let (gaps, variances): (Vec<_>, Vec<_>) =
            (0..TRIAL_PATHS).into_par_iter().map(on_path).collect::<Result<_>>()?;
        let [gaps, variances] = [gaps, variances].map(|rows| DMatrix::from_rows(&rows).row_sum());
        if gaps <= variances * (SAMPLING / 2.0) && error.is_none_or(|error| error <= SAMPLING) {
            return Ok((count, error));
        }
    }
    bail!("{}: even the most particles leave too much sampling error", plant.name)
}

/// Against a plant's `posterior.csv`: the squared gaps in the means and in the deviations, over
/// the posterior's variance, for the worst state.
fn sampling_error(plant: &Plant, count: usize) -> Result<f64> {
    let (model, file) = (&plant.model, plant.folder.join("posterior.csv"));
    let log = Log::new(&columns(&plant.folder.join("data.csv"), model.output_names())?);
    let found = particles::filter(plant, &log.with_inputs(&plant.inputs)?, count, 0)?;
    let deviations = Vec::from_iter(model.state_names().iter().map(|name| format!("{name}_sd")));
    let expected = [columns(&file, model.state_names())?, columns(&file, &deviations)?];
    let gaps = score::errors(&found[0], &expected[0]) + score::errors(&found[1], &expected[1]);
    let shares = gaps.component_div(&expected[1].map(|sd| sd * sd).row_mean());
    ensure!(shares.iter().all(|share| share.is_finite()), "no finite posterior for {}", plant.name);
    Ok(shares.max())
}

/// The particle filter's errors as paths × states, and its seconds for one row.
fn best(plant: &Plant, count: usize) -> Result<(DMatrix<f64>, f64)> {
    let on_path = |number: u64| {
        let ((log, truth), started) = (plant.path(number)?, Instant::now());
        let [means, _] = particles::filter(plant, &log, count, number + PATHS as u64)?;
        Ok((score::errors(&means, &truth), started.elapsed().as_secs_f64() / log.len() as f64))
    };
    let (errors, times): (Vec<_>, Vec<f64>) =
        (0..PATHS as u64).into_par_iter().map(on_path).collect::<Result<_>>()?;
    Ok((DMatrix::from_rows(&errors), times.iter().sum::<f64>() / PATHS as f64))
}

/// The seconds that `saturating` takes for one row.
fn step_time(plant: &Plant) -> Result<f64> {
    let mut seconds = 0.0;
    for number in 0..PATHS as u64 {
        let log = plant.path(number)?.0;
        let mut estimator = Options::new(Method::Saturating).build(&plant.model)?;
        let started = Instant::now();
        estimator.run(&log)?;
        seconds += started.elapsed().as_secs_f64() / log.len() as f64;
    }
    Ok(seconds / PATHS as f64)
}

fn span(least: f64, most: f64) -> String {
    let [least, most] = [least, most].map(|share| format!("{:.0}", 100.0 * share));
    if least == most { least } else { format!("{least}–{most}") }
}

/// With a folder, scores its plants and leaves the docs alone.
pub fn main(folder: Option<PathBuf>) -> Result<()> {
    if cfg!(debug_assertions) {
        return crate::optimised();
    }
    let groups = match &folder {
        Some(folder) => vec![Plant::all_in(folder)?],
        None => plants()?.into(),
    };
    let counts = groups.iter().flatten().map(|plant| Ok((&plant.name, enough(plant)?)));
    let counts = counts.collect::<Result<HashMap<_, _>>>()?;
    let sampling = counts.values().filter_map(|count| count.1).reduce(f64::max);

    let estimators = estimators();
    let names = Vec::from_iter(estimators.iter().map(|estimator| estimator.0.as_str()));
    let mut errors = publish::header(&[&["plant"], &names[..]].concat());
    let timed = [
        "`saturating`, `--interval 0.95`",
        "`saturating`, time per row",
        "particle filter, time per row",
        "particles",
    ];
    let mut coverage = publish::header(&[&["plant"], &names[..], &timed].concat());
    let mut stored = serde_json::Map::new();
    for group in &groups {
        let mut ratios = vec![Vec::new(); estimators.len()];
        for plant in group {
            let count = counts[&plant.name].0;
            eprintln!("{}: {PATHS} paths, {count} particles", plant.name);
            let (best, time) = best(plant, count)?;
            stored.insert(plant.name.clone(), best.row_mean().as_slice().into());
            let scores = estimators.iter().map(|(name, method, options)| {
                let score = is_affordable(*method, plant).then(|| Score::new(plant, options));
                score.transpose().with_context(|| format!("{name} on {}", plant.name))
            });
            let scores = scores.collect::<Result<Vec<_>>>()?;
            let (mut error_row, mut coverage_row) =
                (vec![plant.name.clone()], vec![plant.name.clone()]);
            for (score, ratios) in scores.iter().zip(&mut ratios) {
                let Some(score) = score else {
                    error_row.push(String::new());
                    coverage_row.push(String::new());
                    continue;
                };
                let (ratio, error) = score.ratio(&best);
                ratios.push(ratio);
                error_row.push(format!("{ratio:.2} ± {:.2}", (100.0 * error).ceil() / 100.0));
                coverage_row.push(span(score.coverage[0].min(), score.coverage[0].max()));
            }
            let interval = &scores[0].as_ref().context("no first estimator")?.coverage[1];
            let times = [step_time(plant)?, time].map(duration);
            coverage_row.extend([span(interval.min(), interval.max())].into_iter().chain(times));
            coverage_row.push(count.to_string());
            errors.push(error_row);
            coverage.push(coverage_row);
        }
        let means = ratios.iter().map(|ratios| match ratios.len() == group.len() {
            true => format!("**{:.2}**", geometric_mean(ratios)),
            false => String::new(),
        });
        errors.push(["**geometric mean**".into()].into_iter().chain(means).collect());
    }

    let checked = sampling.map_or(String::new(), |error| {
        format!(" Beside the reference posteriors, sampling adds at most {:.1} % to the particle filter's error.", 100.0 * error)
    });
    let conditions = format!("{PATHS} paths of each plant.{checked}");
    let page = folder.is_none().then_some("estimators.md");
    publish::section(page, "optimal", &format!("{}\n{conditions}\n", publish::table(&errors)))?;
    let text = format!("{}\nMeasured on {}.\n", publish::table(&coverage), publish::machine());
    publish::section(page, "calibration", &text)?;
    if page.is_some() {
        std::fs::write(root().join(STORED), serde_json::to_string_pretty(&stored)? + "\n")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use minvar::nalgebra::RowDVector;

    #[test]
    fn the_particle_filter_finds_the_reference_posteriors() {
        let [bounds, _] = plants().unwrap();
        for name in ["tank", "speed"] {
            let plant = bounds.iter().find(|plant| plant.name == name).unwrap();
            assert!(sampling_error(plant, 3_000).unwrap() < SAMPLING, "{name}");
            assert!(sampling_error(plant, 20).unwrap() > SAMPLING, "{name}");
        }
    }

    #[test]
    fn saturating_is_near_the_best_possible_and_calibrated() {
        let stored = std::fs::read_to_string(root().join(STORED)).unwrap();
        let stored: HashMap<String, Vec<f64>> = serde_json::from_str(&stored).unwrap();
        for (group, count) in plants().unwrap().iter().zip([10, 5]) {
            let ratio = |plant: &Plant| {
                let score = Score::new(plant, &Options::new(Method::Saturating)).unwrap();
                let ratio = score.worst(&RowDVector::from_row_slice(&stored[&plant.name])).1;
                assert!((0.98..=1.065).contains(&ratio), "{}: {ratio}", plant.name);
                let calibrated =
                    score.coverage[0].iter().all(|share| (0.92..=0.99).contains(share));
                assert!(calibrated, "{}: {}", plant.name, score.coverage[0]);
                ratio
            };
            let ratios = Vec::from_iter(group.iter().map(ratio));
            assert!(ratios.len() == count && geometric_mean(&ratios) <= 1.05, "{ratios:?}");
        }
    }
}
