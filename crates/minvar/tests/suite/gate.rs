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

/// 120 rows of these values, with noise of half the deviation that the model expects.
fn gated(model: &Model, value: impl Fn(usize, usize) -> f64) -> Estimates {
    let noise = Dice::new(1).matrix(120, model.system().outputs());
    let log = Log::new(&noise.map_with_location(|t, i, v| value(t, i) + 0.05 * v));
    run(model, Options::new(Method::Kf).gate(0.999), &log)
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
    let ((model, log), options) = (load("faults/dead_sensor"), Options::default().gate(0.999));
    let (mut unbroken, mut saved) =
        (options.build(&model).unwrap(), options.build(&model).unwrap().save());
    for row in 0..log.len() {
        let mut fresh = options.build(&model).unwrap();
        fresh.restore(&saved).unwrap();
        assert_eq!(fresh.estimate(), unbroken.estimate());
        assert_eq!(fresh.step_row(&log, row), unbroken.step_row(&log, row));
        saved = fresh.save();
    }
}
