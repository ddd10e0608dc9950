//! The C gives the library's estimates.

use super::bench::{
    Call, PRECISIONS, assert_same, compiler, difference, in_c, resolved, shell, steps,
};
use crate::common::{Dice, Scenario, Shape, case, load, seeded};
use crate::equations::{self, scalar};
use minvar::nalgebra::{DMatrix, dvector};
use minvar::{
    ConstraintSet, Dynamics, ExportOptions, Log, Method, Metric, Model, Options, Precision,
    Simulation,
};
use proptest::prelude::*;
use rand::RngExt;

const METHODS: [Method; 3] = [Method::Kf, Method::Saturating, Method::Cmhe];
const NAN: f64 = f64::NAN;

fn assert_all(model: &Model, calls: &[Call]) {
    METHODS.iter().for_each(|method| assert_same(model, &Options::new(*method), calls));
}

fn simulated(model: &Model, rows: usize) -> Vec<Call> {
    let u =
        DMatrix::from_fn(rows, model.system().inputs(), |t, k| (0.3 * (t + 5 * k) as f64).sin());
    steps(&Simulation::new(3).clip(true).inputs(u).path(model, rows, 0).unwrap().0)
}

#[test]
#[ignore = "slow; CI runs it"]
fn on_the_plants_with_bounds() {
    for folder in std::fs::read_dir(case("bounds")).unwrap() {
        let (model, log) = load(&format!("bounds/{}", folder.unwrap().file_name().display()));
        assert_all(&model, &steps(&log));
    }
}

#[test]
fn on_the_models_with_equations() {
    for (model, log) in ["batch", "gas", "rover", "stiff"].map(equations::load) {
        assert_all(&model, &steps(&log));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(32) })]

    /// With updates and predictions apart, rows that are refused, and sensors that jump or stick.
    #[test]
    #[ignore = "slow; CI runs it"]
    fn on_random_models(
        seed: u64, (states, outputs) in (1..7_usize, 1..4_usize), kinds in 0..8_u8, gaps: bool, method in 0..5_usize,
        horizon in 0..7_usize, metric in prop::sample::select(Metric::ALL), gate: bool, timing in 0..4_u8,
    ) {
        let Scenario { model, log, .. } = Scenario::new(seed, Shape { states, outputs, rows: 60, kinds, gaps, changing: false });
        let (dice, system) = (&mut Dice::new(seed), model.system().clone());
        let rates = system.clone().with_transition(system.transition() - DMatrix::identity(states, states)).unwrap();
        let model = match timing {
            0 => model.with_system(rates).unwrap().with_dynamics(Dynamics::Continuous).unwrap().with_prior_time(-0.5).unwrap(),
            1 => model.with_system(rates).unwrap().with_dynamics(Dynamics::Sampled(0.7)).unwrap(),
            _ => model,
        };
        let (mut calls, mut time) = (Vec::new(), 0.0);
        for (row, mut call) in steps(&log).into_iter().enumerate() {
            time += [0.0, 0.5, 0.5, 0.5, 1.25][dice.0.random_range(0..5)];
            call.time = time;
            call.y[0] += if gate && (20..35).contains(&row) { 40.0 } else { 0.0 };
            let kinds = if gaps { ["s", "s", "s", "up", "uup", "sp"][dice.0.random_range(0..6)] } else { "s" };
            calls.extend(kinds.chars().map(|kind| Call { kind, ..call.clone() }));
            calls.extend(dice.chance(0.05).then(|| Call { u: vec![NAN], ..call.clone() }));
            calls.extend(dice.chance(0.05).then(|| Call { y: vec![f64::INFINITY; outputs], ..call }));
        }
        let options = Options::new(METHODS[method.div_ceil(2)]).horizon(horizon).metric(metric);
        let options = if gate { options.gate(0.99) } else { options };
        let resolved = resolved(&model, &options, &calls);
        println!("compared {} of {} calls", resolved.len(), calls.len());
        prop_assume!(resolved.len() >= 10);
        assert_same(&model, &options, resolved);
    }
}

#[test]
fn with_a_sensor_that_sticks_and_a_real_step() {
    let (model, mut dice) =
        (Model::from_file(case("faults/dead_sensor/model.toml")).unwrap(), Dice::new(1));
    let sd = model.system().measurement_noise().diagonal().map(f64::sqrt);
    let y = DMatrix::from_fn(300, 2, |t, i| match (t, i) {
        (20..60, 0) | (230..260, 1) => 850.0,
        (150.., 1) if t % 8 != 0 => NAN,
        _ => (if (100..200).contains(&t) { 60.0 } else { 20.0 }) + sd[i] * dice.vector(1)[0],
    });
    let (options, calls) = (Options::new(Method::Kf).gate(0.999), steps(&Log::new(&y)));
    assert_same(&model, &options, &calls);
    let found = in_c(&model, &options, Precision::Single, &calls);
    assert!(
        found[59].0 == 3
            && (found[59].1[0] - 20.0).abs() < 2.0
            && (found[140].1[0] - 60.0).abs() < 2.0
    );
}

#[test]
fn with_every_operation_tables_and_a_tracked_parameter() {
    let model = Model::from_toml(
        r#"states = ["a", "b"]
        outputs = ["y", "z", "w"]
        inputs = ["u"]
        Q = 1e-3
        R = [[0.01, 0.004, 0], [0.004, 0.02, 0], [0, 0, 0.05]]
        prior = { mean = [1, 0.5], covariance = 0.04 }
        constraints = { lower = [0.2, -1], upper = [1.4, 1] }
        parameters = { k = 0.3, gain = { value = 1, sd = 0.1, drift = 1e-5, lower = 0.5 } }
        tables.f = { x = [0, 0.7, 1.1, 3], y = [0, 0.8, 1.3, 2] }
        tables.g = { x = [0, 1, 2], y = [-1, 1], z = [[0, 1], [0.5, 2], [0.7, 2.4]] }
        definitions.mix = "asin(b / 3) + acos(b / 4) + atan(a) + atan2(b, a) + sinh(b) + cosh(b) + tan(b / 2) + log10(a)"
        transition.a = "0.8 * a + k * exp(-a) + 0.1 * gain * u + 0.01 * sign(u) + if(u > 0, 0.01 * a, -0.01 * b)"
        transition.b = "0.7 * tanh(b) + 0.1 * sin(t) * cos(a) + 0.01 * mix - 0.01 * abs(b + 2) + if(u <= -0.5, 0.02, 0)"
        observation.y = "gain * f(a) + min(b, 2) + max(a, 0.1)"
        observation.z = "g(a, b) + hypot(a, b) + 0.1 * u"
        observation.w = "log(a) + sqrt(a) + a^1.7 + 2^b + if(u == 0, 1, 0)""#,
    )
    .unwrap();
    for method in [Method::Saturating, Method::Cmhe] {
        assert_same(&model, &Options::new(method).gate(0.99), &simulated(&model, 80));
    }
}

#[test]
fn with_a_tank_that_runs_empty_under_each_integration() {
    for timing in ["dt = 0.5", "dt = 0.5\nintegration.steps = 4"] {
        let rest = format!(
            "dynamics = 'continuous'\n{timing}\nQ = 1e-4\nR = 0.01\nprior.mean = 1\nconstraints.lower = 0"
        );
        let model = scalar("0.2 * max(u, 0) - 0.5 * sqrt(x)", "x", &rest);
        for method in [Method::Saturating, Method::Cmhe] {
            assert_same(&model, &Options::new(method), &simulated(&model, 60));
        }
    }
}

#[test]
fn with_rates_that_depend_on_the_input_or_the_time() {
    for (rate, dt) in [
        ("u - (1 + u^2) * x", ""),
        ("u - x", "dt = 0.3"),
        ("sin(t) - x", ""),
        ("sin(t) - x", "dt = 0.3"),
    ] {
        let rest = format!(
            "dynamics = 'continuous'\n{dt}\nQ = 0.1\nR = 0.1\nprior.mean = 1\nconstraints.lower = 0"
        );
        let call = |row: usize| {
            let time = 0.3 * row as f64 + 0.1 * (row % 3) as f64;
            Call { kind: 's', time, y: vec![time.cos()], u: vec![time.sin()] }
        };
        assert_same(
            &scalar(rate, "x + 0.01 * t", &rest),
            &Options::default(),
            &Vec::from_iter((0..40).map(call)),
        );
    }
}

#[test]
fn with_a_root_on_a_slanted_face() {
    let model = Model::from_toml(
        "states = ['a', 'b']\noutputs = ['y']\nQ = 1e-3\nR = 0.01\nC = [[1, 0]]\nprior = { mean = [1, 0.5], covariance = 0.1 }\n\
         transition = { a = 'a - 0.2 * sqrt(a - b)', b = '0.98 * b + 0.2 * sqrt(a - b)' }",
    );
    let set = ConstraintSet::unconstrained(2)
        .with_inequalities(DMatrix::from_row_slice(1, 2, &[-1.0, 1.0]), dvector![0.0]);
    let model = model.unwrap().with_constraints(set.unwrap()).unwrap();
    let calls = simulated(&model, 40);
    assert_same(&model, &Options::new(Method::Saturating), &calls);
    // This one stays on the face, where the root's slope depends on the last digit of the mean.
    for (precision, _) in PRECISIONS {
        let found = in_c(&model, &Options::new(Method::Cmhe), precision, &calls);
        assert!(found.iter().all(|(status, x, _)| *status >= 0 && x[0] - x[1] > -1e-6));
    }
}

#[test]
fn a_step_that_fails_has_its_status_and_changes_nothing() {
    let call = |y, u| Call { kind: 's', time: 0.0, y: vec![y], u: vec![u] };
    let model = scalar("x + log(u)", "x", "Q = 0\nR = 0\nprior.mean = 0");
    let calls = [
        call(1.0, NAN),
        call(f64::INFINITY, 1.0),
        call(1.0, -1.0),
        call(1.0, 1.0),
        call(2.0, 1.0),
        call(NAN, 1.0),
    ];
    for (precision, _) in PRECISIONS {
        let found = in_c(&model, &Options::default(), precision, &calls);
        assert_eq!(Vec::from_iter(found.iter().map(|row| row.0)), [-1, -1, -2, 0, -3, 0]);
        assert_eq!((found[5].1[0], found[5].2[0]), (1.0, 0.0));
    }
}

#[test]
fn a_shaft_keeps_its_digits_over_many_turns() {
    let model = Model::from_toml(
        "states = ['angle', 'speed']\noutputs = ['encoder']\nA = [[1, 1], [0, 1]]\nC = [[1, 0]]\nQ = [0, 1e-6]\nR = 1e-4\n\
         prior = { mean = [0, 2], covariance = 0.01 }\nwrap = { angle = [0, 6.25], encoder = [0, 6.25] }\n\
         constraints.lower = [-inf, 0]",
    );
    let y = DMatrix::from_fn(20_000, 1, |t, _| (2.0 * t as f64 + 0.12) % 6.25);
    assert!(
        difference(&model.unwrap(), &Options::default(), Precision::Single, &steps(&Log::new(&y)))
            < 1e-2
    );
}

#[test]
fn a_change_below_the_last_digit_is_not_lost() {
    // Each row takes 2e-8 from 0.8, whose last digit is worth 6e-8. Beside it, b settles at 0.5.
    let rest = "states = ['a', 'b']\noutputs = ['y']\ninputs = ['u']\nC = [[1, 0]]\nQ = 1e-14\nR = 1\n\
        prior = { mean = [0.8, 0.5], covariance = 1e-8 }\nconstraints = { lower = 0, upper = 1 }";
    let rates =
        |b: &str| format!("dynamics = 'continuous'\ntransition = {{ a = '-u', b = '{b}' }}");
    let matrices = "A = [[0, 0], [0, -1]]\nB = [[-1], [0]]\ndynamics = 'continuous'";
    let row = |k| Call { kind: 's', time: f64::from(k) * 0.01, y: vec![NAN], u: vec![2e-6] };
    let calls = Vec::from_iter((0..=1000).map(row));
    for (k, own) in [
        "A = [[1, 0], [0, 1]]\nB = [[-0.01], [0]]".into(),
        matrices.into(),
        format!("{matrices}\ndt = 0.01"),
        rates("0.5 - b"),
        rates("0.25 - b^2"),
        rates("1e6 * (0.25 - b^2)"),
        format!("{}\nintegration.steps = 2", rates("0.25 - b^2")),
    ]
    .iter()
    .enumerate()
    {
        let model = Model::from_toml(&format!("{rest}\n{own}")).unwrap();
        let options = Options::new(METHODS[(k + 2) % 3]);
        let last = in_c(&model, &options, Precision::Single, &calls).pop().unwrap();
        assert!(last.0 == 0 && (last.1[0] - (0.8 - 2e-5)).abs() < 2e-7, "{own}: {last:?}");
    }
}

#[test]
fn on_the_example_battery_whose_table_has_corners() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/battery");
    let text = std::fs::read_to_string(folder.join("log.csv")).unwrap();
    let calls = text.lines().skip(1).map(|line| {
        let row = Vec::from_iter(line.split(',').map(|word| word.parse().unwrap()));
        Call { kind: 's', time: row[0], y: vec![row[1]], u: vec![row[2]] }
    });
    let model = Model::from_file(folder.join("model.toml")).unwrap();
    assert_same(&model, &Options::default(), &Vec::from_iter(calls));
}

#[test]
#[ignore = "slow; CI runs it"]
fn accuracy_over_ten_million_rows_in_single_precision() {
    // The paper's reactor, with a drain that keeps it from running away.
    let model = minvar::examples::reactor();
    let drained = model.system().clone().with_transition(model.system().transition() * 0.99);
    let model = model.with_system(drained.unwrap()).unwrap();
    let (system, list) = (model.system(), |numbers: &[f64]| {
        format!("{numbers:?}").replace('[', "{").replace(']', "}")
    });
    let plant = format!(
        "static const double A[] = {}, C[] = {}, PROCESS_SD = {}, SENSOR_SD = {};\n",
        list(system.transition().as_slice()),
        list(system.observation().as_slice()),
        system.process_noise()[0].sqrt(),
        system.measurement_noise()[0].sqrt()
    );
    for method in METHODS {
        let folder = tempfile::tempdir().unwrap();
        for (name, precision) in [("narrow", Precision::Single), ("wide", Precision::Double)] {
            let form = ExportOptions::default().name(name).precision(precision);
            minvar::export(&model, &Options::new(method), &form).unwrap().write(&folder).unwrap();
        }
        std::fs::write(folder.path().join("plant.h"), &plant).unwrap();
        std::fs::write(folder.path().join("main.c"), include_str!("long_run.c")).unwrap();
        let printed = shell(
            folder.path(),
            &format!("{} -O2 *.c -lm && ./a.out", compiler(Precision::Double)),
        );
        let errors =
            Vec::from_iter(printed.split_whitespace().map(|word| word.parse::<f64>().unwrap()));
        println!("{method}: {printed}");
        assert!((errors[0] / errors[1] - 1.0).abs() < 1e-3, "{method}: {printed}");
    }
}

#[test]
fn an_exact_sensor_settles_or_says_that_it_has_not() {
    let (model, log) = crate::edges::balance(0.0);
    for passes in [2, 20] {
        let options = Options::default().iterations(passes);
        assert!(difference(&model, &options, Precision::Double, &steps(&log)) < 1e-6);
    }
    let (status, x, _) = &in_c(&model, &Options::default(), Precision::Single, &steps(&log))[0];
    assert!(*status == 0 && (x[0] - 100.506).abs() < 0.01, "{status}: {x}");
    let (model, log) = crate::edges::saturated();
    for passes in [19, 20] {
        let options = Options::default().iterations(passes);
        assert!(difference(&model, &options, Precision::Double, &steps(&log)) < 1e-6);
    }
}

#[test]
fn a_missing_input_is_refused_only_where_it_is_used() {
    let rows = [(NAN, NAN), (5.1, 5.0), (6.0, NAN), (NAN, NAN), (7.0, 7.0)].into_iter().zip(0..);
    let call = |((y, u), time)| Call { kind: 's', time: f64::from(time), y: vec![y], u: vec![u] };
    let (calls, options) = (Vec::from_iter(rows.map(call)), Options::new(Method::Kf));
    for model in crate::edges::sensed_inputs() {
        assert!(difference(&model, &options, Precision::Double, &calls) < 1e-6);
        assert_eq!(in_c(&model, &options, Precision::Single, &calls)[2].0, -1);
    }
}

#[test]
fn an_oscillator_is_integrated_over_a_long_gap() {
    let (model, log) = equations::load_from("faults/long_gap");
    assert!(
        difference(&model, &Options::new(Method::Kf), Precision::Double, &steps(&log)[..3]) < 1e-3
    );
}
