//! `memhe` and smoothing.

use crate::common::{Moments, Scenario, backends, gap, moments, run, scalar, seeded};
use crate::properties::shapes;
use minvar::nalgebra::{dmatrix, dvector};
use minvar::{Error, Log, Method, Options, Status, smooth};
use proptest::prelude::*;

/// Rauch-Tung-Striebel by the book, which needs an invertible prediction.
fn textbook_smoother(scenario: &Scenario) -> Option<Vec<Moments>> {
    let mut smoothed = scenario.textbook(0, false);
    for t in (0..smoothed.len() - 1).rev() {
        let ((x, p), (ahead, spread)) = (&smoothed[t], scenario.predict(t, &smoothed[t]));
        let inverse =
            spread.clone().try_inverse().filter(|inverse| inverse.amax() * spread.amax() < 1e4)?;
        let gain = p * scenario.systems[t].transition().transpose() * inverse;
        let (later, later_spread) = &smoothed[t + 1];
        smoothed[t] =
            (x + &gain * (later - ahead), p + &gain * (later_spread - spread) * gain.transpose());
    }
    Some(smoothed)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn smoothing_with_inputs_and_a_changing_a(seed: u64, shape in shapes(0..2, 12)) {
        let scenario = Scenario::new(seed, shape);
        let expected = textbook_smoother(&scenario);
        prop_assume!(expected.is_some());
        let found = smooth(&scenario.model, &scenario.log, &Options::new(Method::Kf))?.estimates;
        let error = gap(&moments(&found), &expected.unwrap());
        prop_assert!(error < 1e-8, "off by {error:e}");
    }

    #[test]
    fn memhe_without_constraints_is_the_kalman_filter(seed: u64, shape in shapes(0..1, 15), horizon in 0..6usize) {
        let scenario = Scenario::new(seed, shape);
        let error = gap(&scenario.run(Options::new(Method::Memhe).horizon(horizon)), &scenario.textbook(0, false));
        prop_assert!(error < 1e-9, "off by {error:e}");
    }

    #[test]
    #[cfg(feature = "clarabel")]
    fn the_banded_route_matches_a_solver(seed: u64, shape in shapes(0..16, 8), soft: bool, bounded: bool) {
        let mut scenario = Scenario::new(seed, shape);
        if bounded {
            let limit = |size, value| minvar::nalgebra::DVector::repeat(size, value);
            scenario.model = (scenario.model.with_process_noise_bounds(limit(shape.states, -0.5), limit(shape.states, 0.7)))?
                .with_measurement_noise_bounds(limit(shape.outputs, -5.0), limit(shape.outputs, 6.0))?;
        }
        let native = Options::new(Method::Memhe).horizon(3);
        let native = if soft { native.soft(50.0) } else { native };
        let solver = native.clone().backend(minvar::Backend::Clarabel);
        let smoothed = |options| moments(&smooth(&scenario.model, &scenario.log, options).unwrap().estimates);
        let error = gap(&smoothed(&native), &smoothed(&solver)).max(gap(&scenario.run(native), &scenario.run(solver)));
        prop_assert!(error < 1e-5, "off by {error:e}");
        let error = crate::conditions::native_error(&scenario, 3, soft.then_some(50.0));
        prop_assert!(error < 1e-8, "{error:e} from the optimality conditions");
    }
}

#[test]
fn noise_bounds_and_soft_constraints_by_hand() {
    let free = scalar(1.0, 1.0, 1.0, 0.0);
    let tight_v =
        free.clone().with_measurement_noise_bounds(dvector![-1.0], dvector![1.0]).unwrap();
    let tight_w = free.clone().with_process_noise_bounds(dvector![0.0], dvector![0.0]).unwrap();
    for backend in backends() {
        let options = Options::new(Method::Memhe).backend(backend);
        let last = |model, options: Options, y: &[f64]| {
            let mut estimator = options.build(model).unwrap();
            let steps =
                y.iter().map(|y| estimator.step(&[*y], &[0.0]).map(|e| (e.mean()[0], e.status())));
            steps.last().unwrap().map(|(x, status)| ((x * 1e5).round() / 1e5, status))
        };
        // |v| ≤ 1 holds x at 5, where the filter would say 3.
        assert_eq!(last(&tight_v, options.clone(), &[6.0]), Ok((5.0, Status::Constrained)));
        // w = 0 makes it one state, seen twice: (0 + 3 + 6) / 3.
        assert_eq!(last(&tight_w, options.clone(), &[3.0, 6.0]), Ok((3.0, Status::Constrained)));
        // x ≥ 0 and |−4 − x| ≤ 1 cannot both hold.
        assert_eq!(last(&tight_v, options.clone(), &[-4.0]), Ok((0.0, Status::Fallback)));
        assert_eq!(
            last(&tight_v, options.clone().strict(true), &[-4.0]),
            Err(Error::Infeasible { step: 0 })
        );
        // The least of x² + (x + 4)² + 4 x² + 4 (x + 3)².
        assert_eq!(last(&tight_v, options.soft(4.0), &[-4.0]), Ok((-1.6, Status::Relaxed)));
    }
}

#[test]
fn the_log_likelihood_by_hand() {
    // The innovations are 2 with variance 2, and then −1 with variance ½ + 2 Q + R.
    let log =
        Log::new(&dmatrix![2.0; f64::NAN; 0.0]).with_inputs(&dmatrix![0.0; 0.0; 0.0]).unwrap();
    let term = |e: f64, s: f64| -0.5 * ((std::f64::consts::TAU * s).ln() + e * e / s);
    let found = minvar::log_likelihood(&scalar(1.0, 0.25, 1.0, 0.0), &log).unwrap();
    assert!((found - term(2.0, 2.0) - term(-1.0, 2.0)).abs() < 1e-12);
}

#[test]
fn a_long_log_on_the_boundary_is_smoothed() {
    use minvar::nalgebra::DMatrix;
    let y = DMatrix::from_fn(3000, 1, |t, _| if t < 2000 { -1.0 } else { 5.0 });
    let log = Log::new(&y).with_inputs(&DMatrix::zeros(3000, 1)).unwrap();
    let estimates =
        smooth(&scalar(1.0, 0.1, 1.0, 0.0), &log, &Options::default()).unwrap().estimates;
    let x = estimates.means();
    assert!(x.min() >= 0.0 && x[1000] < 1e-6 && (x[2900] - 5.0).abs() < 1e-6);
    assert_eq!(
        (estimates.statuses()[1000], estimates.statuses()[2900]),
        (Status::Constrained, Status::Ok)
    );
}

#[test]
fn an_empty_log_gives_no_estimates() {
    let (model, log) =
        (minvar::examples::reactor(), Log::new(&minvar::nalgebra::DMatrix::zeros(0, 1)));
    assert!(smooth(&model, &log, &Options::default()).unwrap().estimates.is_empty());
    assert!(run(&model, Options::default(), &log).is_empty());
}
