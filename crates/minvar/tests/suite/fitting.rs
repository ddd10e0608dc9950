//! `fit` from far guesses, and the file that it writes.

use crate::common::{load, table};
use minvar::nalgebra::{DMatrix, dmatrix, dvector};
use minvar::{FitOptions, Log, Model, ModelFile, Simulation, fit};

fn with_noise(model: &Model, q: DMatrix<f64>, r: DMatrix<f64>) -> Model {
    let system = model.system().clone().with_process_noise(q).unwrap().with_measurement_noise(r);
    model.clone().with_system(system.unwrap()).unwrap()
}

#[test]
fn the_maximum_is_reached_from_twelve_orders_either_way() {
    let (model, log) = load("faults/fit_stuck");
    let orders = [-12, -8, -3, 0, 5, 12].map(|order| 10f64.powi(order));
    for (q, r) in orders.iter().flat_map(|q| orders.map(|r| (0.111 * q, 1.445 * r))) {
        let fitted =
            fit(&with_noise(&model, dmatrix![q], dmatrix![r]), &log, FitOptions::default())
                .unwrap();
        let system = fitted.model.system();
        let found =
            [fitted.log_likelihood, system.process_noise()[0], system.measurement_noise()[0]];
        let near = found.iter().zip([-76.162, 0.111, 1.445]).all(|(a, b)| (a - b).abs() < 1.5e-3);
        assert!(near && fitted.converged, "{found:?} from Q = {q:e}, R = {r:e}");
    }
}

#[test]
fn several_variances_reach_one_maximum_from_any_corner() {
    let (plain, _) = load("faults/which_bound");
    let diagonal = |a: f64, b: f64| DMatrix::from_diagonal(&dvector![a, b]);
    let truth = with_noise(&plain, diagonal(0.02, 30.0), diagonal(0.5, 10.0));
    let (log, _) = Simulation::new(4).path(&truth, 80, 0).unwrap();
    let best = fit(&truth, &log, FitOptions::default()).unwrap().log_likelihood;
    for corner in [0, 3, 5, 6, 9, 12, 15] {
        let off = |bit: u8| if corner >> bit & 1 == 0 { 1e-12 } else { 1e12 };
        let guess = with_noise(&plain, diagonal(off(0), off(1)), diagonal(off(2), off(3)));
        let fitted = fit(&guess, &log, FitOptions::default()).unwrap();
        assert!(
            fitted.converged && (fitted.log_likelihood - best).abs() < 1e-3,
            "{corner}: {fitted:?}"
        );
    }
}

#[test]
fn a_gate_keeps_a_dead_sensor_from_the_fit() {
    let ((model, log), clean) = (load("faults/dead_sensor"), table("faults/dead_sensor/clean.csv"));
    let found = fit(&model, &log, FitOptions::default().gate(0.999)).unwrap();
    let expected = fit(&model, &Log::new(&clean), FitOptions::default()).unwrap();
    assert_eq!((found.gated, found.model), (15, expected.model));

    // However far off the file is, a dead sensor is left out, and one that is only noisy is not.
    let diagonal = |a: f64, b: f64| DMatrix::from_diagonal(&dvector![a, b]);
    let truth = with_noise(&model, dmatrix![1e-2], diagonal(0.01, 4.0));
    let (good, _) = Simulation::new(2).path(&truth, 150, 0).unwrap();
    for (death, off) in [30, 150].into_iter().flat_map(|t| [1e-6, 1.0, 1e9].map(|off| (t, off))) {
        let with = |dead: f64| {
            let y = |t, i| if i == 1 && t >= death { dead } else { good.output(t).unwrap()[i] };
            Log::new(&DMatrix::from_fn(150, 2, y))
        };
        let guess = with_noise(&model, dmatrix![1e-2 * off], diagonal(0.01, 0.01) * off);
        let found = fit(&guess, &with(850.0), FitOptions::default().gate(0.99999)).unwrap();
        let expected = fit(&guess, &with(f64::NAN), FitOptions::default()).unwrap();
        assert_eq!((found.gated, found.model), (150 - death, expected.model), "{off:e}");
    }
}

#[test]
fn a_likelihood_without_a_maximum_is_reported() {
    let log = Log::new(&DMatrix::repeat(30, 1, 2.0));
    assert!(!fit(&load("faults/fit_stuck").0, &log, FitOptions::default()).unwrap().converged);
}

#[test]
fn a_rewritten_file_keeps_its_comments_order_and_line_ends() {
    let file = |q: &str, r: &str| {
        format!(
            "# Tank 7\r\nR = {r}  # gauges\r\noutputs = ['a', 'b']\r\nstates = ['x', 'y']\r\nQ = {q}\r\n\
             A = [[1, 0], [0, 1]]\r\nC = [[1, 0], [0, 1]]\r\n\r\n[prior]  # start\r\nmean = 0\r\ncovariance = 1e2\r\n"
        )
    };
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("rewritten.toml");
    for (before, after) in [
        (("[\r\n 0, # none\r\n 1e-3,\r\n]", "1"), ("[\r\n 0, # none\r\n 0.25,\r\n]", "[2.0, 3.0]")),
        (("1", "[[4, 1], [1, 4]]"), ("0.5", "[[16.0, 2.0], [2.0, 4]]")),
    ] {
        std::fs::write(&path, file(before.0, before.1)).unwrap();
        let (opened, expected) = (ModelFile::open(&path).unwrap(), file(after.0, after.1));
        assert_eq!(opened.rewrite(&Model::from_toml(&expected).unwrap()), expected);
        let other = minvar::examples::reactor();
        assert_eq!(Model::from_toml(&opened.rewrite(&other)).unwrap(), other);
    }
}
