//! Rows out of order, against the sorted log.

use crate::common::{Dice, Scenario, case, load, scalar, seeded};
use crate::properties::shapes;
use minvar::{Dynamics, Estimator, Log, Method, Model, Options, Status};
use proptest::prelude::*;
use proptest::sample::select;
use rand::RngExt;

/// Each row is delayed by up to the span. Whenever the rows so far are a start of the log, the newest
/// estimate must be the sorted log's, to the last bit. Now and then it goes through a checkpoint.
fn shuffled_matches(
    model: &Model,
    options: Options,
    log: &Log,
    span: f64,
    seed: u64,
) -> Result<(), TestCaseError> {
    let (times, mut dice) = (log.times().unwrap(), Dice::new(seed));
    let arrivals = Vec::from_iter(times.iter().map(|time| time + dice.0.random_range(0.0..span)));
    let mut order = Vec::from_iter(0..log.len());
    order.sort_by(|&a, &b| arrivals[a].total_cmp(&arrivals[b]));
    prop_assert!(!order.is_sorted());
    let (mut sorted, options) = (options.build(model)?, options.late(span));
    let expected = (0..log.len())
        .map(|row| sorted.step_row(log, row).cloned())
        .collect::<Result<Vec<_>, _>>()?;
    let mut late = options.build(model)?;
    for (k, &row) in order.iter().enumerate() {
        let own = late.step_row(log, row)?.clone();
        if (0..row).all(|earlier| order[..k].contains(&earlier)) {
            prop_assert_eq!(&own, &expected[row]);
        }
        if dice.chance(0.1) {
            let saved = late.save();
            late = options.build(model)?;
            late.restore(&saved)?;
        }
        if order[..=k].iter().all(|&row| row <= k) {
            prop_assert_eq!(late.estimate(), Some(&expected[k]));
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn each_estimator_matches_the_sorted_log(seed: u64, shape in shapes(0..16, 40), continuous: bool, gate: bool) {
        let Scenario { mut model, log, .. } = Scenario::new(seed, shape);
        if continuous {
            model = model.with_dynamics(Dynamics::Continuous)?;
        }
        let sd = Dice::new(seed).matrix(log.len(), model.system().outputs()).map(|x| if x > 0.0 { x + 0.1 } else { f64::NAN });
        let log = log.with_times((0..40).map(|t| f64::from(t + t / 3) / 16.0).collect())?.with_output_sd(&sd)?;
        for &method in Method::ALL {
            let options = Options::new(method).horizon(3);
            shuffled_matches(&model, if gate { options.gate(0.99) } else { options }, &log, 0.4, seed)?;
        }
    }

    #[test]
    fn a_nonlinear_model_matches_the_sorted_log(seed: u64, name in select(&["batch", "gas"][..])) {
        let model = Model::from_file(case(&format!("equations/{name}/model.toml")))?;
        let (log, _) = minvar::Simulation::new(seed).initial(minvar::Initial::Inside).clip(true).path(&model, 40, 0)?;
        let log = log.with_times((0..40).map(|t| f64::from(t + t / 3) / 16.0).collect())?;
        let uneven = model.clone().with_dynamics(if name == "batch" { Dynamics::Continuous } else { model.dynamics() })?;
        for method in [Method::Kf, Method::Saturating, Method::Truncated, Method::Memhe] {
            shuffled_matches(&model, Options::new(method).horizon(3), &log, 0.4, seed)?;
            shuffled_matches(&uneven, Options::new(method).horizon(3), &log, 0.4, seed)?;
        }
    }
}

fn walk() -> Box<dyn Estimator> {
    Options::default().late(0.2).build(&scalar(1.0, 1.0, 1.0, 0.0)).unwrap()
}

#[test]
fn the_span_is_inclusive_and_a_refused_row_changes_nothing() {
    let mut late = walk();
    late.step_at(0.3 + 1e-16, &[1.0], &[0.0]).unwrap();
    let before = late.save();
    assert_eq!(late.step_at(0.09, &[1.0], &[0.0]).unwrap().status(), Status::Late);
    assert!(
        late.step_at(0.2, &[1.0], &[f64::NAN]).is_err()
            && late.update_at(0.2, &[1.0], &[]).is_err()
    );
    assert!(late.step(&[1.0], &[0.0]).is_err() && late.step_at(f64::NAN, &[1.0], &[0.0]).is_err());
    assert_eq!(late.save(), before);
    assert_eq!(late.step_at(0.1, &[1.0], &[0.0]).unwrap().status(), Status::Ok);
}

#[test]
fn what_is_kept_does_not_grow_with_the_log() {
    let mut late = walk();
    let sizes = Vec::from_iter((0..2_000).map(|row| {
        late.step_at(0.01 * f64::from(row ^ 1), &[1.0], &[0.0]).unwrap();
        late.save().len()
    }));
    assert!(sizes[1_000..].iter().max().unwrap() <= &(sizes[..200].iter().max().unwrap() + 8));
}

#[test]
fn a_stored_checkpoint_of_version_4_opens() {
    let ((model, log), options) = (load("reactor"), Options::new(Method::Cmhe).horizon(4));
    let mut late = options.clone().late(2.0).build(&model).unwrap();
    late.restore(&std::fs::read(case("../checkpoints/v4-late.bin")).unwrap()).unwrap();
    // It has had rows 0 to 22, and 24.
    late.step_at(23.0, log.output(23).unwrap(), &[]).unwrap();
    let sorted = options.build(&model).unwrap().run(&log).unwrap();
    assert!((late.estimate().unwrap().mean() - sorted.mean(24).unwrap()).norm() < 1e-9);
}
