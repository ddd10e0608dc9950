//! Parameters that are tracked, and those that are fitted.

use crate::common::{gap, moments, run, worst};
use crate::equations::{METHODS, scalar};
use minvar::nalgebra::{self, DMatrix, DVector};
use minvar::{Error, FitOptions, Initial, Log, Model, Options, Simulation, fit, fit_many};

fn inputs(rows: usize, phase: f64) -> DMatrix<f64> {
    DMatrix::from_fn(rows, 1, |t, _| 1.0 + (0.3 * t as f64 + phase).sin())
}

#[test]
fn a_tracked_parameter_is_a_further_state() {
    let start = "outputs = ['y']\nR = 0.1\n";
    let tracked = "states = ['x']\nA = [[0.9]]\nQ = 0.2\nobservation.y = 'x + bias'\nprior = { mean = 1, covariance = 2 }\nconstraints.lower = 0\nparameters.bias = { value = 0.1, sd = 0.5, drift = 0.01, upper = 0.2 }";
    let by_hand = "states = ['x', 'bias']\nA = [[0.9, 0], [0, 1]]\nC = [[1, 1]]\nQ = [0.2, 0.01]\nprior = { mean = [1, 0.1], covariance = [2, 0.25] }\nconstraints = { lower = [0, -inf], upper = [inf, 0.2] }";
    for method in METHODS {
        let [found, expected] = [tracked, by_hand].map(|text| {
            moments(&run(
                &Model::from_toml(&format!("{start}{text}")).unwrap(),
                Options::new(method),
                &Log::new(&inputs(30, 0.0)),
            ))
        });
        assert!(gap(&found, &expected) < 1e-9, "{method}");
    }
}

#[test]
fn a_tracked_rate_is_found_within_its_bounds() {
    let with = |k: &str| {
        scalar(
            "u - k * x^2",
            "x",
            &format!(
                "Q = 1e-4\nR = 1e-3\ndynamics = 'continuous'\ndt = 0.2\nprior.mean = 1\nparameters.k = {k}"
            ),
        )
    };
    let (log, _) = Simulation::new(2)
        .initial(Initial::Fixed(vec![1.0]))
        .inputs(inputs(300, 0.0))
        .path(&with("0.4"), 300, 0)
        .unwrap();
    for &method in &METHODS[1..] {
        let found =
            run(&with("{ value = 0.1, sd = 1, lower = 0, upper = 2 }"), Options::new(method), &log)
                .means();
        assert!(
            found.column(1).min() >= 0.0 && (found[(299, 1)] - 0.4).abs() < 0.01,
            "{method}: {}",
            found[(299, 1)]
        );
    }
}

/// A straight line through the inputs, whose fit and errors are those of least squares.
fn line(observation: &str, parameters: &str) -> Model {
    let text = "states = ['x']\noutputs = ['y']\ninputs = ['u']\nA = [[1]]\nQ = 0\nR = 1\nprior = { mean = 0, covariance = 0 }";
    Model::from_toml(&format!(
        "{text}\nobservation.y = '{observation}'\n[parameters]\n{parameters}"
    ))
    .unwrap()
}

fn line_log(phase: f64) -> Log {
    Simulation::new(phase as u64)
        .inputs(inputs(50, phase))
        .path(&line("3e4 * u - 2", ""), 50, 0)
        .unwrap()
        .0
}

#[test]
fn a_fit_of_several_logs_is_least_squares_with_its_errors() {
    let logs = [0.0, 1.0].map(line_log);
    let column = |part: for<'a> fn(&'a Log, usize) -> Option<&'a [f64]>| {
        DVector::from_fn(100, |t, _| part(&logs[t / 50], t % 50).unwrap()[0])
    };
    let (design, y) = (
        DMatrix::from_columns(&[column(Log::input), DVector::repeat(100, 1.0)]),
        column(Log::output),
    );
    let inverse = design.tr_mul(&design).try_inverse().unwrap();
    let best = &inverse * design.tr_mul(&y);
    let variance = (y - design * &best).norm_squared() / 100.0;
    let errors = (inverse * variance).diagonal().map(f64::sqrt);

    let model = line(
        "slope * u + offset",
        "slope = { value = 1, fit = true }\nkept = 7\noffset = { value = 0, fit = true }",
    );
    let found = fit_many(&model, &logs, FitOptions::default()).unwrap();
    let values =
        nalgebra::dvector![found.model.parameters()[0].value, found.model.parameters()[2].value];
    assert!(
        found.converged
            && found.inseparable.is_empty()
            && worst((values - best).component_div(&errors).iter().copied()) < 1e-3
    );
    let ratios = [
        found.parameter_errors[0] / errors[0],
        found.parameter_errors[2] / errors[1],
        found.model.system().measurement_noise()[0] / variance,
    ];
    assert!(
        worst(ratios.map(|ratio| ratio - 1.0)) < 1e-3 && found.parameter_errors[1] == 0.0,
        "{ratios:?}"
    );

    let broken = Log::new(&inputs(9, 0.0)).with_inputs(&(-inputs(9, 0.0))).unwrap();
    let error = fit_many(
        &line("k * sqrt(u)", "k = { value = 1, fit = true }"),
        &[logs[0].clone(), broken],
        FitOptions::default(),
    );
    assert!(matches!(error, Err(Error::Log { log: 1, .. })));
}

#[test]
fn a_fit_keeps_to_the_bounds_and_names_what_it_cannot_tell_apart() {
    let parameters = "a = { value = 10, fit = true }\nb = { value = 20, fit = true }\nidle = { value = 1, fit = true }\noffset = { value = 1, lower = 0, fit = true }";
    let found = fit(&line("a * b * u + offset", parameters), &line_log(0.0), FitOptions::default())
        .unwrap();
    let values = Vec::from_iter(found.model.parameters().iter().map(|parameter| parameter.value));
    assert!((values[0] * values[1] - 3e4).abs() < 3.0 && values[2..] == [1.0, 0.0], "{values:?}");
    assert_eq!(found.inseparable, [vec!["a", "b"], vec!["idle"]]);
    assert!(
        found.converged
            && found.parameter_errors[..3] == [f64::INFINITY; 3]
            && found.parameter_errors[3] < 1.0
    );
}

#[test]
fn rates_are_found_from_far_guesses() {
    let with = |[k, n]: [f64; 2]| {
        let parameters = format!(
            "parameters = {{ k = {{ value = {k}, lower = 0, fit = true }}, n = {{ value = {n}, lower = 0.5, upper = 4, fit = true }} }}"
        );
        scalar(
            "u - k * x^n",
            "x",
            &format!(
                "Q = 1e-3\nR = 1e-3\ndynamics = 'continuous'\ndt = 0.5\nprior.mean = 1\nconstraints.lower = 0\n{parameters}"
            ),
        )
    };
    let (log, _) = Simulation::new(5)
        .initial(Initial::Fixed(vec![1.0]))
        .inputs(inputs(100, 0.0))
        .path(&with([0.4, 2.0]), 100, 0)
        .unwrap();
    let [near, far] = [[0.4, 2.0], [0.001, 1.0]]
        .map(|guess| fit(&with(guess), &log, FitOptions::default()).unwrap());
    assert!(far.converged && (far.log_likelihood - near.log_likelihood).abs() < 1e-3);
    for (k, truth) in [0.4, 2.0].into_iter().enumerate() {
        assert!(
            (far.model.parameters()[k].value - truth).abs() < 3.0 * far.parameter_errors[k]
                && far.parameter_errors[k] < 0.05 * truth
        );
    }
}
