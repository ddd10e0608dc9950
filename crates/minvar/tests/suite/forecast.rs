//! Rows beyond the last.

use crate::common::{Scenario, Shape, gap, moments, scalar};
use minvar::nalgebra::{self, dmatrix, dvector};
use minvar::{Dynamics, Error, Estimates, Estimator, Method, Model, Options, Status};

fn build(method: Method, model: &Model) -> Box<dyn Estimator> {
    Options::new(method).horizon(3).interval(0.95).build(model).unwrap()
}

/// Each row's mean and variance.
#[track_caller]
fn assert_rows(found: Result<Estimates, Error>, expected: &[(f64, f64)]) {
    let expected = Vec::from_iter(expected.iter().map(|&(x, p)| (dvector![x], dmatrix![p])));
    let found = moments(&found.unwrap());
    assert!(gap(&found, &expected) < 1e-12, "{found:?}");
}

#[test]
fn the_last_input_is_held_and_a_constrained_mean_stops_at_the_bound() {
    // From N(2, ½), each row takes 1.5 off the mean and adds 1 to the variance.
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    for (method, means) in [
        (Method::Kf, [0.5, -1.0, -2.5]),
        (Method::Fie, [0.5, -1.0, -2.5]),
        (Method::Cmhe, [0.5, 0.0, 0.0]),
        (Method::Cfie, [0.5, 0.0, 0.0]),
        (Method::Memhe, [0.5, 0.0, 0.0]),
    ] {
        let expected = Vec::from_iter(means.into_iter().zip([1.5, 2.5, 3.5]));
        let [mut stepped, mut updated, mut split] = [(); 3].map(|()| build(method, &model));
        stepped.step(&[4.0], &[-1.5]).unwrap();
        updated.update(&[4.0], &[-1.5]).unwrap();
        split.update(&[4.0], &[]).unwrap();
        split.predict(&[-1.5]).unwrap();
        for estimator in [stepped, updated, split] {
            assert_rows(estimator.forecast(3, None), &expected);
        }
    }
}

#[test]
fn an_update_without_an_input_holds_the_one_before() {
    let mut estimator = build(Method::Kf, &scalar(1.0, 1.0, 1.0, 0.0));
    estimator.update(&[4.0], &[]).unwrap();
    assert!(estimator.forecast(1, None).unwrap_err().to_string().contains("last input"));
    estimator.predict(&[3.0]).unwrap();
    estimator.update(&[f64::NAN], &[]).unwrap();
    assert_rows(estimator.forecast(2, None), &[(8.0, 2.5), (11.0, 3.5)]);
}

#[test]
fn a_prediction_that_was_made_leads_to_the_first_row() {
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    let mut estimator = build(Method::Kf, &model);
    estimator.step(&[4.0], &[1.0]).unwrap();
    estimator.set_system(&model.system().clone().with_transition(dmatrix![2.0]).unwrap()).unwrap();
    assert_rows(estimator.forecast(2, None), &[(3.0, 1.5), (7.0, 7.0)]);
}

#[test]
fn uneven_times_take_a_step() {
    // dx = u dt + dw, from N(2, ½).
    let model = scalar(0.0, 1.0, 1.0, 0.0).with_dynamics(Dynamics::Continuous).unwrap();
    let mut estimator = build(Method::Cmhe, &model);
    estimator.step_at(1.7e9, &[4.0], &[2.0]).unwrap();
    assert_rows(estimator.forecast(2, Some(0.25)), &[(2.5, 0.75), (3.0, 1.0)]);
    for step in [None, Some(0.0), Some(-1.0), Some(f64::NAN), Some(f64::INFINITY)] {
        assert!(estimator.forecast(2, step).unwrap_err().to_string().contains("forecast's step"));
    }
}

#[test]
fn every_estimator_forecasts_within_the_set_and_is_left_as_it_was() {
    for (seed, &method) in (0..4).flat_map(|seed| Method::ALL.iter().map(move |m| (seed, m))) {
        let kinds = [1, 3, 5, 7][seed as usize];
        let shape = Shape { states: 3, outputs: 2, rows: 9, kinds, gaps: true, changing: true };
        let Scenario { model, log, sets, .. } = Scenario::new(seed, shape);
        let [mut asked, mut alone] = [(); 2].map(|()| build(method, &model));
        for (row, set) in sets.iter().enumerate() {
            assert_eq!(asked.step_row(&log, row).unwrap(), alone.step_row(&log, row).unwrap());
            let ahead = asked.forecast(5, None).unwrap();
            assert_eq!(ahead.statuses(), [Status::Forecast; 5]);
            for k in (0..5).filter(|_| method.is_constrained()) {
                let mean = ahead.mean(k).unwrap();
                assert!(set.contains(mean.as_slice()), "{method} {seed} {row}");
                assert!(ahead.lower(k).unwrap() <= mean && mean <= ahead.upper(k).unwrap());
            }
        }
        if !method.is_constrained() {
            let (ahead, u) = (moments(&asked.forecast(5, None).unwrap()), log.input(8).unwrap());
            let gaps = (0..5).map(|_| {
                let estimate = alone.step(&[f64::NAN; 2], u).unwrap();
                (estimate.mean().clone(), estimate.covariance().clone())
            });
            assert!(gap(&ahead, &Vec::from_iter(gaps)) < 1e-9);
        }
    }
}

#[test]
fn the_variance_at_a_bound_grows_by_no_more_than_the_noise() {
    for &method in Method::ALL {
        let mut estimator = build(method, &scalar(1.0, 0.01, 1.0, 0.0));
        (0..6).for_each(|_| _ = estimator.step(&[-1.0], &[-0.5]).unwrap());
        let ahead = moments(&estimator.forecast(30, None).unwrap());
        let mut growth = ahead.windows(2).map(|pair| pair[1].1[0] - pair[0].1[0]);
        assert!(growth.all(|step| step < 0.01 + 1e-9), "{method}");
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_restored_estimator_forecasts_the_same() {
    let model = scalar(0.9, 1.0, 1.0, 0.0);
    for &method in Method::ALL {
        let [mut first, mut second] = [(); 2].map(|()| build(method, &model));
        (0..7).for_each(|k| _ = first.step(&[1.0], &[0.3 * f64::from(k) - 2.0]).unwrap());
        second.restore(&first.save()).unwrap();
        assert_eq!(second.forecast(4, None).unwrap(), first.forecast(4, None).unwrap());
    }
}

#[test]
fn what_cannot_be_forecast_is_an_error() {
    let mut estimator = build(Method::Cmhe, &scalar(10.0, 1.0, 1.0, 0.0));
    assert!(estimator.forecast(1, None).unwrap_err().to_string().contains("update first"));
    estimator.step(&[1.0], &[0.0]).unwrap();
    assert!(estimator.forecast(0, None).unwrap().is_empty());
    assert!(estimator.forecast(usize::MAX, None).unwrap_err().to_string().contains("at most"));
    assert!(estimator.forecast(1, Some(1.0)).unwrap_err().to_string().contains("uneven"));
    assert!(matches!(estimator.forecast(400, None), Err(Error::Overflow { .. })));
}
