//! Dead sensors stay out, and real steps are followed.

use crate::common::{Dice, load, moments, run, table};
use minvar::nalgebra::{DMatrix, DVector, dmatrix};
use minvar::{Estimates, Gaussian, Log, Method, Model, Options, System};

const NAN: f64 = f64::NAN;

fn model(a: DMatrix<f64>, c: DMatrix<f64>, q: f64, prior: f64) -> Model {
    let (eye, r) =
        (DMatrix::identity(a.nrows(), a.nrows()), DMatrix::identity(c.nrows(), c.nrows()));
    let prior = Gaussian::new(DVector::zeros(a.nrows()), &eye * prior).unwrap();
    Model::new(System::new(a, c, eye * q, r * 0.01).unwrap(), prior).unwrap()
}

fn twins() -> Model {
    model(dmatrix![1.0], dmatrix![1.0; 1.0], 1e-3, 1.0)
}

/// Two tanks that level out, each with its gauge.
fn tanks() -> Model {
    model(dmatrix![0.95, 0.05; 0.05, 0.95], DMatrix::identity(2, 2), 1e-3, 1.0)
}

/// These values, with noise of half the deviation that the model expects.
fn log(model: &Model, rows: usize, value: impl Fn(usize, usize) -> f64) -> Log {
    let noise = Dice::new(1).matrix(rows, model.system().outputs());
    Log::new(&noise.map_with_location(|t, i, v| value(t, i) + 0.05 * v))
}

fn gated(model: &Model, value: impl Fn(usize, usize) -> f64) -> Estimates {
    run(model, Options::new(Method::Kf).gate(0.999), &log(model, 120, value))
}

/// After 400 rows, the estimate is that of a filter with no gate and the `dead` sensor blanked
/// from row 50 on, and only that sensor is named.
#[track_caller]
fn assert_ends_without(model: &Model, dead: Option<usize>, value: impl Fn(usize, usize) -> f64) {
    let mut estimator = Options::new(Method::Kf).gate(0.999).build(model).unwrap();
    let found = estimator.run(&log(model, 400, &value)).unwrap().means();
    let clean = log(model, 400, |t, i| if Some(i) == dead && t >= 50 { NAN } else { value(t, i) });
    let expected = run(model, Options::new(Method::Kf), &clean).means();
    let off = (found.row(399) - expected.row(399)).norm();
    assert!(off < 1e-2, "off by {off}");
    for (i, innovation) in estimator.estimate().unwrap().innovations().iter().enumerate() {
        assert_eq!(innovation.contradicted, Some(i) == dead, "sensor {i}");
    }
}

/// The estimates equal those of a log in which the faulty readings are missing.
#[track_caller]
fn assert_ignored(
    model: &Model,
    level: impl Fn(usize, usize) -> f64,
    fault: impl Fn(usize, usize) -> Option<f64>,
) {
    let found = gated(model, |t, i| fault(t, i).unwrap_or(level(t, i)));
    let expected = gated(model, |t, i| fault(t, i).map_or(level(t, i), |_| NAN));
    let off = (found.means() - expected.means()).amax();
    assert!(moments(&found) == moments(&expected), "off by {off}");
}

#[test]
fn the_dead_sensor_case_equals_its_clean_log() {
    let ((model, log), clean) = (load("faults/dead_sensor"), table("faults/dead_sensor/clean.csv"));
    for &method in Method::ALL {
        let found = run(&model, Options::new(method).gate(0.999), &log);
        assert_eq!(moments(&found), moments(&run(&model, Options::new(method), &Log::new(&clean))));
        assert!((found.means()[log.len() - 1] - 19.988).abs() < 5e-4);
    }
    let mut estimator = Options::default().gate(0.999).build(&model).unwrap();
    estimator.run(&log).unwrap();
    let last = estimator.estimate().unwrap().innovations();
    assert_eq!((last[0].contradicted, last[1].contradicted), (false, true));
}

#[test]
fn any_kind_of_fault_stays_out_until_it_ends() {
    let faults: [fn(usize) -> f64; 5] =
        [|_| 850.0, |_| -1.0, |_| 3.4e38, |_| 1e300, |t| 50.0 + 900.0 * (t as f64).sin().abs()];
    for fault in faults {
        for dead in 0..2 {
            assert_ignored(
                &twins(),
                |_, _| 0.0,
                |t, i| (i == dead && (10..80).contains(&t)).then(|| fault(t)),
            );
        }
    }
    // The good sensor has a spike just when the verdict is due, and later a gap.
    assert_ignored(
        &twins(),
        |_, _| 0.0,
        |t, i| match (t, i) {
            (10.., 1) => Some(850.0),
            (15, 0) => Some(9.0),
            (30..60, 0) => Some(NAN),
            _ => None,
        },
    );
    let three = model(dmatrix![1.0], dmatrix![1.0; 2.0; 1.0], 1e-3, 1.0);
    assert_ignored(&three, |_, _| 0.0, |t, i| (i > 0 && t > 9).then_some(850.0));
}

#[test]
fn a_slow_or_indirect_witness_counts() {
    let slow = |t: usize, i: usize| if i == 0 && !t.is_multiple_of(20) { NAN } else { 0.0 };
    for start in [3, 42] {
        assert_ignored(&twins(), slow, |t, i| (i == 1 && t >= start).then_some(850.0));
    }
    // The position stands still, so the speed cannot be 850.
    let cart = model(dmatrix![1.0, 0.1; 0.0, 1.0], DMatrix::identity(2, 2), 1e-3, 1.0);
    assert_ignored(&cart, |_, _| 0.0, |t, i| (i == 1 && t > 9).then_some(850.0));
}

#[test]
fn a_vague_prediction_does_not_let_a_dead_sensor_in() {
    for (q, prior) in [(1e-3, 1e8), (1e6, 1e6)] {
        let vague = model(dmatrix![1.0], dmatrix![1.0; 1.0], q, prior);
        for dead in 0..2 {
            assert_ignored(&vague, |_, _| 0.0, |_, i| (i == dead).then_some(850.0));
        }
    }
}

#[test]
fn sensors_that_agree_outweigh_one_that_is_dead_at_a_vague_priors_mean() {
    let three = model(dmatrix![1.0], dmatrix![1.0; 1.0; 1.0], 1e-3, 1e6);
    for dead in 0..3 {
        assert_ignored(&three, |_, _| 20.0, |_, i| (i == dead).then_some(0.0));
    }
}

#[test]
fn a_short_gap_in_the_witness_is_waited_for() {
    let dies = |t: usize, i: usize| (i == 1 && t >= 50).then_some(850.0);
    let gap = |t: usize, i: usize| if i != 1 && (50..58).contains(&t) { NAN } else { 0.0 };
    assert_ignored(&twins(), gap, dies);
    assert_ignored(&model(dmatrix![1.0], dmatrix![1.0; 1.0; 1.0], 1e-3, 1.0), gap, dies);
    // Its last interval is short, but one before that was long.
    let uneven = |t: usize, i: usize| if i == 0 && t % 24 > 1 { NAN } else { 0.0 };
    assert_ignored(&twins(), uneven, dies);
}

#[test]
fn a_witness_that_returns_undoes_what_a_dead_sensor_did() {
    let three = model(dmatrix![1.0], dmatrix![1.0; 1.0; 1.0], 1e-3, 1.0);
    let faults: [fn(usize) -> f64; 3] =
        [|_| 850.0, |_| -9.0, |t| 50.0 + 900.0 * (t as f64).sin().abs()];
    for (model, fault) in [twins(), three, tanks()].iter().flat_map(|m| faults.map(|f| (m, f))) {
        for gap in [50..64, 45..120, 20..200, 0..150] {
            assert_ends_without(model, Some(1), |t, i| match i {
                1 if t >= 50 => fault(t),
                0 | 2 if gap.contains(&t) => NAN,
                _ => 0.0,
            });
        }
    }
    for seed in 0..40 {
        let mut dice = Dice::new(seed);
        let missing: Vec<bool> = (0..400).map(|_| dice.chance(0.9)).collect();
        assert_ends_without(&twins(), Some(1), |t, i| match i {
            1 if t >= 50 => 850.0,
            0 if missing[t] => NAN,
            _ => 0.0,
        });
    }
}

#[test]
fn a_witness_that_returns_to_a_real_step_leaves_it() {
    // Its first reading may be the stale one from before the gap.
    for stale in [0, 1] {
        assert_ends_without(&twins(), None, |t, i| match (t, i) {
            (45..120, 0) => NAN,
            _ if t < 50 || (i == 0 && t < 120 + stale) => 0.0,
            _ => 25.0,
        });
    }
    // It comes back dead.
    assert_ends_without(&twins(), Some(0), |t, i| match (t, i) {
        (45..120, 0) => NAN,
        (120.., 0) => -850.0,
        _ => f64::from(t >= 50) * 25.0,
    });
}

#[test]
fn a_dead_sensor_is_contradicted_through_coupled_states() {
    let a = dmatrix![0.9, 0.1, 0.0; 0.1, 0.8, 0.1; 0.0, 0.1, 0.9];
    let chain = model(a, dmatrix![1.0, 0.0, 0.0; 0.0, 0.0, 1.0], 1e-3, 1.0);
    for stuck in [10.0, 100.0, 850.0, -1e6] {
        let dies = |t: usize, i: usize| (i == 0 && (50..100).contains(&t)).then_some(stuck);
        assert_ignored(&tanks(), |_, _| 0.0, dies);
        assert_ignored(&tanks(), |t, i| if i == 1 && t % 10 > 0 { NAN } else { 0.0 }, dies);
        assert_ends_without(&chain, Some(0), |t, i| f64::from(i == 0 && t >= 50) * stuck);
    }
}

#[test]
fn a_spike_in_a_coupled_witness_does_not_acquit_a_dead_sensor() {
    for spike in 50..58 {
        assert_ignored(
            &tanks(),
            |_, _| 0.0,
            |t, i| match i {
                0 => (t >= 50).then_some(850.0),
                _ => (t == spike).then_some(30.0),
            },
        );
    }
}

#[test]
fn a_known_bias_does_not_excuse_a_dead_sensor() {
    let (c, r) = (dmatrix![1.0, 0.0; 1.0, 1.0], DMatrix::identity(2, 2) * 0.01);
    let system = System::new(DMatrix::identity(2, 2), c, dmatrix![1e-2, 0.0; 0.0, 0.0], r).unwrap();
    let prior = Gaussian::new(DVector::zeros(2), dmatrix![1.0, 0.0; 0.0, 1e-8]).unwrap();
    let biased = Model::new(system, prior).unwrap();
    assert_ignored(&biased, |_, _| 0.0, |t, i| (i == 1 && t >= 50).then_some(850.0));
}

#[test]
fn a_real_push_on_coupled_states_is_followed() {
    let cart = model(dmatrix![1.0, 0.1; 0.0, 1.0], DMatrix::identity(2, 2), 1e-3, 1.0);
    let total = model(DMatrix::identity(2, 2), dmatrix![1.0, 0.0; 1.0, 1.0], 1e-3, 1.0);
    let pushes = [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]]
        .map(|push| DVector::from_row_slice(&push));
    for (model, push) in
        [tanks(), cart, total].iter().flat_map(|m| pushes.iter().map(move |p| (m, p)))
    {
        let (a, c) = (model.system().transition(), model.system().observation());
        // Once or for 100 rows, and with the second sensor in every row or in every fourth.
        for (size, rows, every) in
            [(25.0, 1, 1), (25.0, 1, 4), (1.0, 100, 1), (20.0, 100, 1), (5.0, 100, 4)]
        {
            let mut x = DVector::zeros(2);
            let outputs = Vec::from_iter((0..400).map(|t| {
                x = a * &x + push * size * f64::from((50..50 + rows).contains(&t));
                c * &x
            }));
            let value = |t: usize, i: usize| {
                if i == 1 && !t.is_multiple_of(every) { NAN } else { outputs[t][i] }
            };
            println!("{a} {c} {push} of {size} for {rows} rows, read every {every}");
            assert_ends_without(model, None, value);
        }
    }
}

#[test]
fn real_steps_are_followed() {
    let step = |t: usize| if t < 30 { 0.0 } else { 25.0 };
    let ends_at = |estimates: Estimates, state: usize| {
        let (x, last) = (estimates.means()[(119, state)], estimates.statuses()[119]);
        assert!((x - 25.0).abs() < 0.2 && last == minvar::Status::Ok, "{x}, {last}");
    };
    ends_at(gated(&twins(), |t, _| step(t)), 0);
    // One sensor lags, is slow, or has gone.
    ends_at(gated(&twins(), |t, i| step(t.saturating_sub(2 * i))), 0);
    ends_at(gated(&twins(), |t, i| if i == 0 && !t.is_multiple_of(20) { NAN } else { step(t) }), 0);
    ends_at(gated(&twins(), |t, i| if i == 0 && t > 20 { NAN } else { step(t) }), 0);
    // The other sensor cannot see the state that steps, and has a spike of its own.
    let apart = model(DMatrix::identity(2, 2), DMatrix::identity(2, 2), 1e-3, 1.0);
    ends_at(gated(&apart, |t, i| [f64::from(t == 32) * 3.0, step(t)][i]), 1);
    ends_at(gated(&apart, |t, i| [f64::from(t == 30) * 3.0, step(t)][i]), 1);
    // The position jumps, which says nothing against the speed.
    let cart = model(dmatrix![1.0, 0.1; 0.0, 1.0], DMatrix::identity(2, 2), 1e-3, 1.0);
    ends_at(gated(&cart, |t, i| [step(t), 0.0][i]), 0);
    // A sensor dies before the step, with it, or while the estimate is catching up.
    for death in [10, 30, 38] {
        let x = gated(&twins(), |t, i| if i == 1 && t >= death { 850.0 } else { step(t) }).means();
        assert!((x[119] - 25.0).abs() < 0.2 && x.max() < 26.0, "{death}: {}", x[119]);
    }
}

#[test]
#[cfg(feature = "serde")]
fn a_verdict_survives_a_restart() {
    let (model, dead) = load("faults/dead_sensor");
    assert_restarts_change_nothing(&model, &dead);
    // The estimate follows the dead sensor, until the other returns.
    let value = |t: usize, i: usize| match (t, i) {
        (20.., 1) => 850.0,
        (18..90, 0) => NAN,
        _ => 0.0,
    };
    for model in [twins(), tanks()] {
        assert_restarts_change_nothing(&model, &log(&model, 120, value));
    }
}

#[cfg(feature = "serde")]
fn assert_restarts_change_nothing(model: &Model, log: &Log) {
    let options = Options::default().gate(0.999);
    let (mut unbroken, mut saved) =
        (options.build(model).unwrap(), options.build(model).unwrap().save());
    for row in 0..log.len() {
        let mut fresh = options.build(model).unwrap();
        fresh.restore(&saved).unwrap();
        assert_eq!(fresh.estimate(), unbroken.estimate());
        assert_eq!(fresh.step_row(log, row), unbroken.step_row(log, row));
        saved = fresh.save();
    }
}
