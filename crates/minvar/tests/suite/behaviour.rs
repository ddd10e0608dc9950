//! The order of calls, infeasible windows and failed steps, against hand calculations.

use crate::common::{backends, scalar};
use minvar::nalgebra::{dmatrix, dvector};
use minvar::{Backend, ConstraintSet, Error, Estimate, Method, Metric, Options, Status};

const NAN: f64 = f64::NAN;

#[track_caller]
fn assert_near(estimate: &Estimate, mean: f64, variance: f64, status: Status) {
    assert!((estimate.mean()[0] - mean).abs() < 1e-7, "{estimate:?}");
    assert!((estimate.covariance()[0] / variance - 1.0).abs() < 1e-6, "{estimate:?}");
    assert_eq!(estimate.status(), status);
}

#[test]
fn one_constrained_step_by_hand() {
    // x* = −1 and P* = ½, with ν = 4² / 2. The move of 1 adds 1 / ν.
    for backend in backends() {
        let mut estimator =
            Options::default().backend(backend).build(&scalar(1.0, 0.0, 1.0, 1.0)).unwrap();
        assert_near(estimator.update(&[-3.0], &[]).unwrap(), 0.0, 0.625, Status::Constrained);
        assert!((estimator.weights().unwrap()[0][0] + 0.25).abs() < 1e-7);
    }
}

#[test]
fn a_window_without_innovation_falls_back() {
    let model = scalar(1.0, 0.5, 1.0, 1.0);
    for backend in backends() {
        for method in [Method::Cmhe, Method::Cfie] {
            // The input drives the prediction to −2. It is not measured, or measured exactly.
            for (y, variance) in [(NAN, 1.0), (-2.0, 0.5)] {
                let options = Options::new(method).backend(backend.clone());
                let mut estimator = options.build(&model).unwrap();
                estimator.step(&[1.0], &[-3.0]).unwrap();
                assert_near(
                    estimator.update(&[y], &[]).unwrap(),
                    0.0,
                    variance + 4.0,
                    Status::Fallback,
                );

                let mut strict = options.strict(true).build(&model).unwrap();
                strict.step(&[1.0], &[-3.0]).unwrap();
                assert_eq!(strict.update(&[y], &[]), Err(Error::Infeasible { step: 1 }));
            }
        }
    }
}

#[test]
fn later_steps_survive_a_tiny_innovation() {
    let mut estimator = Options::default().horizon(0).build(&scalar(1.0, 0.0, 1.0, -1.0)).unwrap();
    let first = estimator.step(&[-1.0 + 1e-9], &[0.0]).unwrap();
    assert_near(first, 0.0, 2e18, Status::Constrained);
    assert_near(estimator.step(&[3.0], &[0.0]).unwrap(), 3.0, 1.0, Status::Ok);
}

#[test]
fn a_covariance_that_cannot_reach_the_set_falls_back() {
    // R = 0 pins the state at −1.
    let options = Options::default().metric(Metric::Covariance);
    for backend in backends() {
        let mut estimator =
            options.clone().backend(backend).build(&scalar(1.0, 1.0, 0.0, 1.0)).unwrap();
        assert_near(estimator.update(&[-1.0], &[]).unwrap(), 0.0, 0.25, Status::Fallback);
    }
}

#[test]
fn calls_may_come_in_any_order() {
    for method in [Method::Kf, Method::Fie, Method::Mhe, Method::Cfie, Method::Cmhe] {
        let mut estimator =
            Options::new(method).horizon(2).build(&scalar(2.0, 1.0, 1.0, 0.0)).unwrap();
        assert!(estimator.estimate().is_none() && estimator.weights().is_err());
        estimator.update(&[3.0], &[]).unwrap();
        assert_near(estimator.update(&[6.0], &[]).unwrap(), 3.0, 1.0 / 3.0, Status::Ok);
        estimator.predict(&[1.0]).unwrap();
        estimator.predict(&[0.5]).unwrap();
        assert!((estimator.prediction().unwrap().mean()[0] - 14.5).abs() < 1e-12);
        assert_near(estimator.update(&[NAN], &[]).unwrap(), 14.5, 31.0 / 3.0, Status::Ok);
    }
}

#[test]
fn a_failed_step_leaves_no_trace() {
    let model = scalar(0.9, 0.1, 1.0, 1.0);
    for &method in Method::ALL {
        let build = || Options::new(method).horizon(3).build(&model).unwrap();
        let (mut clean, mut tried) = (build(), build());
        for t in 0..20 {
            let y = [(t as f64).sin()];
            for (y, u) in
                [(&[f64::INFINITY][..], &[0.0][..]), (&[], &[0.0]), (&y, &[NAN]), (&y, &[])]
            {
                assert!(tried.step(y, u).unwrap_err().is_bad_input());
            }
            let blind = model.system().clone().with_observation(dmatrix![0.0]).unwrap();
            tried.set_system(&blind.with_measurement_noise(dmatrix![0.0]).unwrap()).unwrap();
            assert_eq!(tried.step(&y, &[0.0]), Err(Error::SingularInnovation { step: t }));
            tried.set_system(model.system()).unwrap();
            assert_eq!((tried.estimate(), tried.weights()), (clean.estimate(), clean.weights()));
            assert_eq!(tried.step(&y, &[-0.1]), clean.step(&y, &[-0.1]));
        }
    }
}

#[test]
fn overflow_is_an_error() {
    let mut estimator = Options::default().build(&scalar(1e10, 1.0, 1.0, 1.0)).unwrap();
    let error = (0..100).find_map(|_| estimator.step(&[NAN], &[0.0]).err());
    assert_eq!(error, Some(Error::Overflow { step: 16 }));
}

#[test]
fn a_solver_that_stops_early_is_an_error() {
    for backend in backends().into_iter().filter(|backend| !matches!(backend, Backend::Native)) {
        let options = Options::default().backend(backend).max_iterations(1);
        let error =
            options.build(&minvar::examples::reactor()).unwrap().step(&[18.0], &[]).unwrap_err();
        assert!(error.to_string().contains("'iteration limit'"), "{error}");
    }
}

#[test]
fn an_absent_backend_names_its_feature() {
    for backend in Backend::ALL {
        let built = Options::default().backend(backend.clone()).build(&minvar::examples::reactor());
        let message = built.err().map(|error| error.to_string());
        assert_eq!(message.is_none(), backend.is_available());
        assert!(message.is_none_or(|text| text.contains(&format!("feature \"{backend}\""))));
    }
}

#[test]
fn cfie_says_when_it_constrains_the_final_estimate_alone() {
    let model = scalar(1.0, 0.1, 1.0, 1.0);
    let capped = ConstraintSet::non_negative(1).with_bounds(dvector![0.0], dvector![9.0]).unwrap();
    for (y, set) in [(NAN, model.constraints()), (1.0, &capped)] {
        let mut estimator = Options::new(Method::Cfie).build(&model).unwrap();
        (0..3).for_each(|_| _ = estimator.step(&[0.5], &[0.0]).unwrap());
        assert_eq!(estimator.notice(), None);
        estimator.set_constraints(set).unwrap();
        estimator.step(&[y], &[0.0]).unwrap();
        assert!(estimator.notice().unwrap().contains("final estimate alone"));
    }
}

#[test]
#[cfg(feature = "osqp")]
fn a_ball_on_osqp_is_refused_at_build() {
    let ball =
        ConstraintSet::unconstrained(1).with_ball(dmatrix![1.0], dvector![0.0], 1.0).unwrap();
    let model = scalar(1.0, 1.0, 1.0, 0.0).with_constraints(ball).unwrap();
    let error = Options::default().backend(Backend::Osqp).build(&model).err().unwrap();
    assert!(error.to_string().contains("native, clarabel and scs have them"), "{error}");
}
