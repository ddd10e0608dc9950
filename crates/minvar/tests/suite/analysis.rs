//! Simulation, comparison and noise fitting.

use crate::common::scalar;
use minvar::nalgebra::{DMatrix, dmatrix, dvector};
use minvar::{
    FitOptions, Gaussian, Log, Method, Model, Options, Simulation, System, compare,
    compare_simulated, fit, log_likelihood,
};

#[test]
fn the_kalman_filter_is_calibrated_on_any_number_of_threads() {
    let (model, estimators) =
        (minvar::examples::reactor(), [Method::Kf, Method::Cmhe].map(Options::new));
    let scores = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let mut scores = pool
            .install(|| {
                compare_simulated(&model, &estimators, &Simulation::new(5), 20, 2000, || ())
            })
            .unwrap();
        scores.iter_mut().for_each(|score| score.seconds_per_step = 0.0);
        scores
    };
    let kf = scores(1).remove(0);
    assert_eq!(scores(1), scores(3));
    assert!((kf.nees - 1.0).abs() < 0.06 && (kf.coverage - 0.95).abs() < 0.012, "{kf:?}");
    // The expected error is the trace of the covariance, which does not depend on the data.
    let mut filter = estimators[0].build(&model).unwrap();
    let expected: f64 =
        (0..20).map(|_| filter.step(&[0.0], &[]).unwrap().covariance().trace() / 20.0).sum();
    assert!((kf.mse - expected).abs() < 3.0 * kf.standard_error.unwrap());
}

#[test]
fn a_score_by_hand() {
    // The estimates are −1 and 1, with variances ½ and ⅓. The errors are 2 and 0.
    let log = Log::new(&dmatrix![-2.0; 5.0; 0.0]).with_inputs(&DMatrix::zeros(3, 1)).unwrap();
    let truth = dmatrix![1.0; 1.0; f64::NAN];
    let score = compare(&scalar(1.0, 0.0, 1.0, 0.0), &[Options::new(Method::Kf)], &log, &truth)
        .unwrap()
        .remove(0);
    let found = [
        score.mse,
        score.standard_error.unwrap(),
        score.violation_rate,
        score.worst_violation,
        score.nees,
        score.coverage,
    ];
    assert!(
        found.iter().zip([2.0, 2.0, 1.0 / 3.0, 1.0, 4.0, 0.5]).all(|(a, b)| (a - b).abs() < 1e-12),
        "{score:?}"
    );
}

#[test]
fn a_certain_estimate_covers_a_truth_that_differs_only_by_rounding() {
    let system = System::new(dmatrix![1.0], dmatrix![1.0], dmatrix![0.0], dmatrix![1.0]).unwrap();
    let model = Model::new(system, Gaussian::new(dvector![0.3], dmatrix![0.0]).unwrap()).unwrap();
    let (log, truth) = (Log::new(&dmatrix![0.0; 0.0]), dmatrix![0.1 + 0.2; 0.3 + 1e-11]);
    assert_eq!(
        compare(&model, &[Options::new(Method::Kf)], &log, &truth).unwrap()[0].coverage,
        0.5
    );
}

fn with_noise(q: [f64; 3], r: [f64; 2]) -> Model {
    let (a, c) = (
        dmatrix![0.9, 0.1, 0.0; 0.0, 0.7, 0.0; 0.2, 0.0, 0.5],
        dmatrix![1.0, 0.0, 0.0; 0.0, 1.0, 1.0],
    );
    let diagonal = |values: &[f64]| DMatrix::from_diagonal(&values.to_vec().into());
    let prior = Gaussian::new(dvector![0.0, 0.0, 0.0], DMatrix::identity(3, 3)).unwrap();
    Model::new(System::new(a, c, diagonal(&q), diagonal(&r)).unwrap(), prior).unwrap()
}

#[test]
fn fit_recovers_noise_levels_from_a_poor_guess() {
    let (log, _) =
        Simulation::new(1).path(&with_noise([0.04, 0.5, 0.0], [0.1, 0.3]), 4000, 0).unwrap();
    let fitted =
        fit(&with_noise([1e3, 1e-7, 0.0], [1e-6, 50.0]), &log, FitOptions::default()).unwrap();
    let system = fitted.model.system();
    let (q, r) = (system.process_noise().diagonal(), system.measurement_noise().diagonal());
    assert!(fitted.converged && q[2] == 0.0);
    for (k, found, truth) in [(0, q[0], 0.04), (1, q[1], 0.5), (3, r[0], 0.1), (4, r[1], 0.3)] {
        let error = fitted.relative_errors[k];
        assert!(
            error < 0.12 && (found / truth).ln().abs() < 3.0 * error,
            "{found} ± {error} for {truth}"
        );
    }
}

#[test]
fn fit_agrees_with_a_direct_search() {
    let scaled = |q: f64, r: f64| with_noise([q, 2.0 * q, 0.0], [r, 3.0 * r]);
    let (log, _) = Simulation::new(2).path(&scaled(0.05, 0.2), 400, 0).unwrap();
    // A grid that halves around its best point.
    let mut best = (f64::NEG_INFINITY, 0.0, 0.0);
    for level in 0..14 {
        let (center, step) = (best, 2.0 * 0.5_f64.powi(level));
        for (i, j) in (-2..=2).flat_map(|i| (-2..=2).map(move |j| (i, j))) {
            let (q, r): (f64, f64) =
                (center.1 + step * f64::from(i), center.2 + step * f64::from(j));
            let value = log_likelihood(&scaled(q.exp(), r.exp()), &log).unwrap();
            best = if value > best.0 { (value, q, r) } else { best };
        }
    }
    let fitted = fit(&scaled(1.0, 1.0), &log, FitOptions::default().scales(true)).unwrap();
    let system = fitted.model.system();
    assert!((fitted.log_likelihood - best.0).abs() < 1e-4);
    assert!((system.process_noise()[0].ln() - best.1).abs() < 1e-3);
    assert!((system.measurement_noise()[(1, 1)] / 3.0 / best.2.exp() - 1.0).abs() < 1e-3);
}

#[test]
fn a_gate_keeps_outliers_from_the_fit() {
    let model = with_noise([0.04, 0.08, 0.0], [0.1, 0.3]);
    let (log, _) = Simulation::new(3).path(&model, 1000, 0).unwrap();
    let with = |spike: f64| {
        Log::new(&DMatrix::from_fn(1000, 2, |t, i| {
            if t % 200 == 50 { spike } else { log.output(t).unwrap()[i] }
        }))
    };
    let scales = FitOptions::default().scales(true);
    let (gated, blanked) = (
        fit(&model, &with(40.0), scales.gate(0.99999)).unwrap(),
        fit(&model, &with(f64::NAN), scales).unwrap(),
    );
    assert_eq!((gated.gated, gated.model), (10, blanked.model));
}
