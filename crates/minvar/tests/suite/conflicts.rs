//! An infeasibility names its first row, and the constraints that conflict.

use crate::common::{backends, load, scalar};
use minvar::nalgebra::{DMatrix, dmatrix, dvector};
use minvar::{ConstraintSet, Error, Log, Method, Metric, Model, Options, smooth};

fn scalar_log(rows: usize, y: impl Fn(usize) -> f64) -> Log {
    Log::new(&DMatrix::from_fn(rows, 1, |t, _| y(t))).with_inputs(&DMatrix::zeros(rows, 1)).unwrap()
}

fn within_one(model: Model) -> Model {
    model.with_measurement_noise_bounds(dvector![-1.0], dvector![1.0]).unwrap()
}

#[test]
fn which_bound_is_at_step_2() {
    let (model, log) = load("faults/which_bound");
    for backend in backends() {
        let options = Options::new(Method::Memhe).backend(backend);
        let conflict =
            smooth(&model, &log, &options).unwrap().estimates.conflict().cloned().unwrap();
        assert_eq!(conflict.step, 2);
        assert_eq!(conflict.constraints, ["q ≤ 2", "the measurement noise on yq ≤ 0.3"]);
        let strict = options.clone().strict(true);
        assert_eq!(smooth(&model, &log, &strict), Err(Error::Infeasible { step: 2 }));

        // The row stays in the window, so the next one falls back for the same reason.
        let mut estimator = options.build(&model).unwrap();
        for row in 0..4 {
            estimator.step_row(&log, row).unwrap();
            assert_eq!(estimator.conflict(), (row >= 2).then(|| conflict.clone()));
        }
        let mut estimator = strict.build(&model).unwrap();
        assert!(estimator.run(&log).is_err());
        assert_eq!(estimator.conflict(), Some(conflict));
        estimator.step_row(&log, 3).unwrap();
        assert_eq!(estimator.conflict(), None);
    }
}

#[test]
fn the_first_conflict_is_named_and_not_the_worst() {
    // The longer log is too long for the dense method, and bounds bind on all its rows.
    for rows in [40, 2_600] {
        let log = scalar_log(rows, |t| match rows - t {
            20 => -1.5,
            5 => -90.0,
            _ => -0.5,
        });
        let model = within_one(scalar(1.0, 1.0, 1.0, 0.0));
        let conflict = smooth(&model, &log, &Options::default())
            .unwrap()
            .estimates
            .conflict()
            .cloned()
            .unwrap();
        assert_eq!(conflict.step, rows as u64 - 20);
        assert_eq!(conflict.constraints, ["x1 ≥ 0", "the measurement noise on y1 ≥ -1"]);
    }
}

#[test]
fn a_conflict_may_span_rows_or_involve_a_ball() {
    // From at most 1, two steps of at most 1 cannot reach 3.5.
    let slow = scalar(1.0, 1.0, 1.0, 0.0).with_process_noise_bounds(dvector![-1.0], dvector![1.0]);
    let log = scalar_log(4, |t| [0.0, f64::NAN, 4.5, 4.5][t]);
    let found = smooth(&within_one(slow.unwrap()), &log, &Options::default())
        .unwrap()
        .estimates
        .conflict()
        .cloned();
    assert_eq!(
        found.unwrap().to_string(),
        "at step 2, these constraints conflict, given the model and the data: the measurement noise \
         on y1 ≥ -1 at step 0; the process noise on x1 ≤ 1 at step 1; the process noise on x1 ≤ 1; \
         the measurement noise on y1 ≤ 1"
    );
    let ball = ConstraintSet::unconstrained(1).with_ball(dmatrix![1.0], dvector![0.0], 2.0);
    let model = within_one(scalar(1.0, 1.0, 1.0, 0.0).with_constraints(ball.unwrap()).unwrap());
    let found =
        smooth(&model, &log, &Options::default()).unwrap().estimates.conflict().cloned().unwrap();
    assert_eq!((found.step, found.constraints[0].as_str()), (2, "constraints.ball 1"));
}

/// The first state is a constant, read 3,000 rows apart, and a bound holds the second on every row.
#[test]
fn a_conflict_is_found_between_distant_rows() {
    let eye = DMatrix::identity(2, 2);
    let system =
        minvar::System::new(eye.clone(), eye.clone(), dmatrix![0.0, 0.0; 0.0, 1.0], eye.clone());
    let model =
        Model::new(system.unwrap(), minvar::Gaussian::new(dvector![0.0, 0.0], eye).unwrap())
            .and_then(|model| model.with_constraints(ConstraintSet::non_negative(2)))
            .and_then(|model| {
                model.with_measurement_noise_bounds(dvector![-1.0, -1.0], dvector![1.0, 1.0])
            });
    let y = DMatrix::from_fn(3_100, 2, |t, i| match (t, i) {
        (_, 1) => -0.5,
        (10, _) => 2.0,
        (3_010, _) => 4.5,
        _ => f64::NAN,
    });
    let smoothed = smooth(&model.unwrap(), &Log::new(&y), &Options::default()).unwrap();
    let conflict = smoothed.estimates.conflict().unwrap();
    assert_eq!(conflict.step, 3_010);
    assert_eq!(
        conflict.constraints,
        ["the measurement noise on y1 ≥ -1 at step 10", "the measurement noise on y1 ≤ 1"]
    );
}

#[test]
fn every_estimator_explains_its_fallback() {
    for (options, r, y, cause) in [
        (Options::new(Method::Cmhe), 1.0, f64::NAN, "no innovation"),
        (Options::new(Method::Cfie), 1.0, f64::NAN, "no innovation"),
        (Options::new(Method::Cmhe).metric(Metric::Covariance), 0.0, -2.0, "no variance"),
        (Options::new(Method::Truncated), 0.0, -2.0, "no variance"),
        (Options::new(Method::Memhe), 0.0, -2.0, "no freedom"),
    ] {
        for strict in [false, true] {
            let mut estimator =
                options.clone().strict(strict).build(&scalar(1.0, 1.0, r, -1.0)).unwrap();
            assert_eq!(estimator.step(&[y], &[0.0]).is_err(), strict);
            let words = estimator.conflict().unwrap().to_string();
            assert!(
                words.starts_with("at step 0")
                    && words.contains(cause)
                    && words.ends_with(": x1 ≥ 0"),
                "{words}"
            );
        }
    }
}

#[test]
fn an_empty_set_names_its_constraints() {
    let set = ConstraintSet::non_negative(3);
    let rows =
        set.clone().with_inequalities(dmatrix![0.0, 1.0, 0.0; 1.0, 0.0, 1.0], dvector![5.0, -1.0]);
    let words = rows.unwrap_err().to_string();
    assert!(
        words.ends_with(": state 1 ≥ 0; state 3 ≥ 0; row 2 of constraints.inequality"),
        "{words}"
    );
    let words =
        set.with_ball(dmatrix![0.0, 1.0, 0.0], dvector![-3.0], 1.0).unwrap_err().to_string();
    assert!(words.ends_with(": state 2 ≥ 0; constraints.ball 1"), "{words}");
}
