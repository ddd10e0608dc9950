//! A model's own choices of estimator.

use crate::common::{moments, run};
use minvar::nalgebra::{self, dmatrix};
use minvar::{Defaults, FitOptions, Log, Method, Metric, Model, Options, Simulation, Status};

const PLAIN: &str = "states = ['a', 'b']\noutputs = ['y']\nA = [[1, 0.5], [0, 1]]\nC = [[1, 0]]\n\
    Q = 1\nR = 1\nprior = { mean = [-1, 1], covariance = 1 }\nconstraints = { lower = 0 }\n";

fn with(keys: &str) -> Model {
    Model::from_toml(&format!("{PLAIN}[estimator]\n{keys}")).unwrap()
}

fn log() -> Log {
    Log::new(&dmatrix![-2.0; -3.0; 2.0; -3.0; 90.0; -1.0; 1.0])
}

#[test]
fn an_option_wins_over_the_model_and_the_model_over_the_built_in_default() {
    let (plain, cmhe, memhe) = (with(""), Options::new(Method::Cmhe), Options::new(Method::Memhe));
    let unset = Options::default;
    let built_in = run(&plain, unset(), &log());
    assert_eq!(built_in, run(&plain, cmhe.clone().horizon(10).metric(Metric::Euclidean), &log()));
    for (keys, given, meant) in [
        ("method = 'kf'", unset(), Options::new(Method::Kf)),
        ("horizon = 1", unset(), cmhe.clone().horizon(1)),
        ("metric = 'covariance'", unset(), cmhe.clone().metric(Metric::Covariance)),
        ("gate = 0.999", unset(), cmhe.clone().gate(0.999)),
        ("method = 'memhe'\nsoft = 2", unset(), memhe.clone().soft(2.0)),
        ("method = 'kf'\nhorizon = 1", cmhe.clone(), cmhe.clone().horizon(1)),
        ("horizon = 1", unset().horizon(2), cmhe.clone().horizon(2)),
        ("gate = 0.6", unset().gate(0.999), cmhe.clone().gate(0.999)),
        ("soft = 2", memhe.clone().soft(5.0), memhe.clone().soft(5.0)),
    ] {
        let found = run(&with(keys), given, &log());
        assert_eq!(found, run(&plain, meant, &log()), "{keys}");
        assert_ne!(found, built_in, "{keys}");
    }
    assert_eq!(run(&with("soft = 2"), unset(), &log()), built_in);
    let euclidean = unset().metric(Metric::Euclidean);
    assert_eq!(run(&with("metric = 'covariance'"), euclidean, &log()), built_in);
}

#[test]
fn smoothing_takes_the_gate_and_the_penalty_but_not_the_method() {
    let smooth =
        |model: &Model, options| minvar::smooth(model, &log(), &options).unwrap().estimates;
    let own = with("method = 'kf'\ngate = 0.999\nsoft = 2");
    let found = smooth(&own, Options::default());
    assert_eq!(found, smooth(&with(""), Options::default().gate(0.999).soft(2.0)));
    assert!(found.statuses().contains(&Status::Relaxed));
    let free = Options::new(Method::Kf);
    assert_eq!(moments(&smooth(&own, free.clone())), moments(&smooth(&with(""), free.gate(0.999))));
}

#[test]
fn fit_follows_the_gate_and_keeps_the_table() {
    let own = with("method = 'memhe'\ngate = 0.9");
    let (log, _) = Simulation::new(1).path(&own, 100, 0).unwrap();
    let fitted = minvar::fit(&own, &log, FitOptions::default().scales(true)).unwrap();
    let asked = minvar::fit(&with(""), &log, FitOptions::default().scales(true).gate(0.9)).unwrap();
    assert!(fitted.gated > 0 && fitted.model.system() == asked.model.system());
    assert_eq!(fitted.model.defaults(), own.defaults());
}

#[test]
fn the_table_is_written_back() {
    let keys =
        "method = \"memhe\"\nhorizon = 4\nmetric = \"covariance\"\ngate = 0.999\nsoft = 2.0\n";
    let model = with(keys);
    assert!(model.to_toml().ends_with(&format!("\n[estimator]\n{keys}")));
    assert_eq!(Model::from_toml(&model.to_toml()).unwrap(), model);
    assert!(!model.with_defaults(Defaults::default()).unwrap().to_toml().contains("estimator"));
}

#[test]
fn a_bad_entry_is_named_with_its_line() {
    for (entry, expected) in [
        ("method = 'best'", "estimator.method \"best\" is unknown; choose from kf"),
        ("method = 3", "estimator.method has a TOML integer"),
        ("metric = 'flat'", "estimator.metric \"flat\" is unknown"),
        ("horizon = -1", "estimator.horizon is -1"),
        ("horizon = 2.5", "estimator.horizon is 2.5"),
        ("horizon = nan", "estimator.horizon is NaN"),
        ("horizon = 100001", "estimator.horizon is 100001"),
        ("gate = 99", "estimator.gate is 99"),
        ("gate = nan", "estimator.gate is NaN"),
        ("soft = 0", "estimator.soft is 0"),
        ("horizn = 1", "did you mean estimator.horizon?"),
    ] {
        let error = Model::from_toml(&format!("{PLAIN}[estimator]\n{entry}")).unwrap_err();
        let message = error.to_string();
        assert!(message.contains(expected) && message.ends_with("line 10)"), "{message}");
    }
}
