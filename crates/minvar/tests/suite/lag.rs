//! Fixed-lag smoothing.

use crate::common::{Scenario, Shape, gap, moments, run, scalar, seeded};
use crate::properties::shapes;
use minvar::nalgebra::{DMatrix, dmatrix, dvector};
use minvar::{Error, Log, Method, Options, Status, smooth};
use proptest::prelude::*;
use proptest::sample::select;

fn first_rows(scenario: &Scenario, rows: usize) -> Log {
    let (log, outputs) = (&scenario.log, scenario.systems[0].outputs());
    Log::new(&DMatrix::from_fn(rows, outputs, |t, i| log.output(t).unwrap()[i]))
        .with_inputs(&DMatrix::from_fn(rows, 1, |t, _| log.input(t).unwrap()[0]))
        .and_then(|log| log.with_systems(scenario.systems[..rows].into()))
        .and_then(|log| log.with_constraints(scenario.sets[..rows].into()))
        .unwrap()
}

proptest! {
    #![proptest_config(seeded(48))]

    /// For `memhe`, that needs a window that reaches back to the prior.
    #[test]
    fn each_row_is_the_smoothing_of_the_log_up_to_its_lag(
        seed: u64, shape in shapes(0..16, 10), lag in 0..12usize, method in select(&[Method::Kf, Method::Memhe][..]),
    ) {
        let (scenario, options) = (Scenario::new(seed, shape), Options::new(method).horizon(9));
        let expected = Vec::from_iter((0..10).map(|t| {
            let log = first_rows(&scenario, (t + lag + 1).min(10));
            moments(&smooth(&scenario.model, &log, &options).unwrap().estimates).swap_remove(t)
        }));
        let error = gap(&scenario.run(options.lag(lag)), &expected);
        prop_assert!(error < 1e-8, "off by {error:e}");
    }

    #[test]
    fn a_lag_keeps_the_set_and_leaves_the_newest_estimate_alone(
        seed: u64, shape in shapes(1..16, 12), lag in 1..6usize, method in select(Method::ALL), gate: bool,
    ) {
        let (scenario, options) = (Scenario::new(seed, shape), Options::new(method).horizon(2).interval(0.9));
        let options = if gate { options.gate(0.99) } else { options };
        let (mut plain, mut lagging) = (options.build(&scenario.model)?, options.lag(lag).build(&scenario.model)?);
        let (mut newest, mut rows) = (Vec::new(), Vec::new());
        for row in 0..shape.rows {
            newest.push(plain.step_row(&scenario.log, row)?.clone());
            prop_assert_eq!(lagging.step_row(&scenario.log, row)?, &newest[row]);
            rows.extend(lagging.lagged().cloned());
        }
        rows.extend(lagging.pending()?);
        prop_assert_eq!(rows.len(), shape.rows);
        for ((row, first), set) in rows.iter().zip(&newest).zip(&scenario.sets) {
            prop_assert_eq!(row.innovations(), first.innovations());
            if method.is_constrained() {
                prop_assert!(set.violation(row.mean().as_slice()) < 1e-9);
                prop_assert!(row.lower().unwrap() <= row.mean() && row.mean() <= row.upper().unwrap());
            }
        }
    }
}

#[test]
fn a_lag_as_long_as_the_log_is_smoothing_for_every_estimator() {
    let shape = Shape { states: 3, outputs: 2, rows: 15, kinds: 3, gaps: true, changing: false };
    let scenario = Scenario::new(2, shape);
    for &method in Method::ALL {
        let options = Options::new(method).gate(0.99).interval(0.95);
        let expected = smooth(&scenario.model, &scenario.log, &options).unwrap().estimates;
        let found = run(&scenario.model, options.lag(14), &scenario.log);
        assert!(gap(&moments(&found), &moments(&expected)) < 1e-9, "{method}");
        assert!((found.lower(0).unwrap() - expected.lower(0).unwrap()).amax() < 1e-9, "{method}");
        assert_eq!(found.statuses(), expected.statuses(), "{method}");
    }
}

#[test]
fn a_second_run_gives_its_own_rows() {
    let log = Log::new(&dmatrix![1.0; 2.0]).with_inputs(&dmatrix![0.0; 0.0]).unwrap();
    let mut estimator = Options::new(Method::Kf).lag(3).build(&scalar(1.0, 0.0, 1.0, 0.0)).unwrap();
    // A constant, with a prior of 0 that counts as one reading.
    for mean in [3.0 / 3.0, 6.0 / 5.0] {
        assert!((estimator.run(&log).unwrap().means() - dmatrix![mean; mean]).amax() < 1e-14);
    }
}

/// `cmhe` itself ignores the bounds on the noise.
#[test]
fn a_conflict_in_the_lag_is_named_and_a_strict_step_changes_nothing() {
    let model = scalar(1.0, 1.0, 1.0, 0.0)
        .with_measurement_noise_bounds(dvector![-1.0], dvector![1.0])
        .unwrap();
    let log = Log::new(&dmatrix![1.0; 1.0; -4.0]).with_inputs(&DMatrix::zeros(3, 1)).unwrap();
    let found = run(&model, Options::default().lag(1), &log);
    assert_eq!(found.statuses(), [Status::Ok, Status::Fallback, Status::Fallback]);
    assert_eq!(found.conflict().unwrap().step, 2);

    let mut strict = Options::default().lag(1).strict(true).build(&model).unwrap();
    (0..2).for_each(|row| _ = strict.step_row(&log, row).unwrap());
    let before = strict.lagged().cloned();
    assert_eq!(strict.step(&[-4.0], &[0.0]), Err(Error::Infeasible { step: 2 }));
    assert_eq!((strict.lagged().cloned(), strict.conflict().as_ref()), (before, found.conflict()));
    assert!(
        Options::default()
            .lag(usize::MAX)
            .build(&model)
            .is_err_and(|e| e.to_string().contains("the lag is"))
    );
}

#[test]
fn a_lag_can_be_soft() {
    let log = Log::new(&dmatrix![-3.0; -3.0]).with_inputs(&DMatrix::zeros(2, 1)).unwrap();
    let found = run(&scalar(1.0, 0.0, 1.0, 0.0), Options::default().lag(1).soft(1.5), &log);
    // The least of x² + 2 (x + 3)² + 2 · 1.5 x².
    assert!(
        (found.means().add_scalar(1.0)).amax() < 1e-12 && found.statuses() == [Status::Relaxed; 2]
    );
}
