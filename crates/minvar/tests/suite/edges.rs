//! Equations at their edges: exact sensors, tables' ends, missing inputs, long gaps and given times.

use crate::common::{gap, moments, run, worst};
use crate::equations::{METHODS, load_from, scalar};
use minvar::nalgebra::{DMatrix, dmatrix};
use minvar::{Error, Initial, Log, Method, Model, Options, Simulation, Status, smooth};

const NAN: f64 = f64::NAN;
const ITERATED: [Method; 3] = [Method::Saturating, Method::Truncated, Method::Cmhe];

/// The mass balance, with this variance for its last output.
pub fn balance(variance: f64) -> (Model, Log) {
    let (model, log) = load_from("faults/exact_balance");
    let mut noise = model.system().measurement_noise().clone();
    noise[(6, 6)] = variance;
    let system = model.system().clone().with_measurement_noise(noise).unwrap();
    (model.with_system(system).unwrap(), log)
}

#[test]
fn a_precise_sensor_that_the_prior_satisfies_is_met() {
    for variance in [0.0, 1e-16, 1e-12, 1e-8, 1e-6, 1e-4, 1e-2] {
        let (model, log) = balance(variance);
        for method in ITERATED {
            let found = run(&model, Options::new(method), &log);
            let x = found.mean(0).unwrap();
            let residual = x[0] * x[3] - x[1] * x[4] - x[2] * x[5];
            assert!(residual.abs() < 1e-8 + variance.sqrt(), "{method} {variance}: {residual}");
            // The most likely state, by Gauss-Newton.
            assert!((x[0] - 100.506).abs() < 0.01, "{method} {variance}: {x}");
            assert_ne!(found.statuses(), [Status::Limited]);
        }
    }
}

/// A sensor that saturates at 1, and a reading above that.
pub fn saturated() -> (Model, Log) {
    let model = scalar("x", "min(x, 1)", "Q = 0\nR = 0.01\nprior.mean = 0.5");
    (model, Log::new(&dmatrix![1.15]).with_inputs(&dmatrix![0.0]).unwrap())
}

#[test]
fn an_update_that_hops_across_a_kink_keeps_its_reading_at_any_limit() {
    let (model, log) = saturated();
    for (method, passes) in ITERATED.into_iter().flat_map(|it| (2..25).map(move |n| (it, n))) {
        let x = run(&model, Options::new(method).iterations(passes), &log).mean(0).unwrap()[0];
        // The Kalman update with the slope below the kink. The slope above it would leave the prior.
        assert!((x - (0.5 + 0.65 / 1.01)).abs() < 1e-9, "{method} {passes}: {x}");
    }
}

#[test]
fn an_update_that_has_not_settled_says_so() {
    let (model, log) = balance(0.0);
    let status = |passes| run(&model, Options::default().iterations(passes), &log).statuses()[0];
    assert_eq!([1, 2, 20].map(status), [Status::Ok, Status::Limited, Status::Ok]);
    // No state gives this reading.
    let square = scalar("x", "x^2", "Q = 1\nR = 1e-6\nprior.mean = 1");
    let log = Log::new(&dmatrix![-1.0]).with_inputs(&dmatrix![0.0]).unwrap();
    for method in ITERATED {
        assert_eq!(run(&square, Options::new(method), &log).statuses(), [Status::Limited]);
    }
}

#[test]
fn a_table_that_is_read_beyond_its_points_is_named() {
    let (model, _) = load_from("faults/table_out_of_range");
    let data = crate::common::table("faults/table_out_of_range/data.csv");
    let log = |rows: std::ops::Range<usize>| {
        let column = |k| DMatrix::from(data.view((rows.start, k), (rows.len(), 1)));
        Log::new(&column(1)).with_inputs(&column(0)).unwrap()
    };
    let whole = log(0..data.nrows());
    let smoothed = smooth(&model, &whole, &Options::default()).unwrap().estimates;
    for found in METHODS
        .map(|method| run(&model, Options::new(method), &whole))
        .into_iter()
        .chain([smoothed])
    {
        let [beyond] = found.extrapolations() else { panic!("{:?}", found.extrapolations()) };
        // `kf` reads the table at its prediction, which is an update away from its estimate.
        assert_eq!((&*beyond.table, beyond.axis, beyond.points), ("ocv", "x", [0.2, 0.9]));
        assert!(
            worst([beyond.reach[0] - found.means().min(), beyond.reach[1] - found.means().max()])
                < 0.02,
            "{beyond}"
        );
    }
    assert_eq!(run(&model, Options::default(), &log(40..150)).extrapolations(), []);
    let report = minvar::check(&model, 10).unwrap();
    assert_eq!(report.extrapolations[0].reach, [0.0, 1.0]);
    assert!(report.to_string().contains("The bounds exceed the table ocv"));
}

#[test]
fn only_a_reading_of_a_table_that_counts_is_named() {
    let tables = "Q = 1\nR = 1\nprior.mean = 0.5\nconstraints = { lower = 0, upper = 1 }\n\
        tables.f = { x = [0, 1], y = [0, 1] }\ntables.g = { x = [0, 1], y = [0, 1], z = [[0, 1], [1, 2]] }";
    for (transition, observation, y, read, bounded) in [
        ("f(x)", "g(x, u / 3)", 1.0, "", ""),
        ("x", "g(x, u)", 1.0, "gy", ""),
        ("x", "g(x, u)", NAN, "", ""),
        ("f(u)", "x", NAN, "fx", ""),
        ("x", "if(u <= 1, f(u), x)", 1.0, "", ""),
        ("x", "f(1.5 * x)", 0.5, "", "fx"),
    ] {
        let model = scalar(transition, observation, tables);
        let log = Log::new(&dmatrix![y]).with_inputs(&dmatrix![3.0]).unwrap();
        let names = |list: &[minvar::Extrapolation]| {
            String::from_iter(list.iter().map(|it| it.table.clone() + it.axis))
        };
        assert_eq!(
            names(run(&model, Options::default(), &log).extrapolations()),
            read,
            "{observation}"
        );
        assert_eq!(
            names(&minvar::check(&model, 1).unwrap().extrapolations),
            bounded,
            "{observation}"
        );
    }
}

/// Each uses its input only beside a reading, in a matrix or an equation, with even or uneven times.
pub fn sensed_inputs() -> [Model; 4] {
    let rest = "Q = 0.1\nR = 0.1\nprior.mean = 0\nconstraints.lower = -1\n";
    let matrices = format!(
        "states = ['x']\noutputs = ['y']\ninputs = ['u']\nC = [[1]]\nD = [[2]]\nprior.covariance = 1\n{rest}"
    );
    [
        scalar("0.9 * x", "abs(u - x)", rest),
        scalar("-sin(x)", "abs(u - x)", &format!("{rest}dynamics = 'continuous'")),
        Model::from_toml(&format!("{matrices}A = [[0.9]]")).unwrap(),
        Model::from_toml(&format!("{matrices}A = [[-1]]\ndynamics = 'continuous'")).unwrap(),
    ]
}

#[test]
fn an_input_may_be_missing_where_nothing_uses_it() {
    let log = |u: f64, y: f64| {
        let log =
            Log::new(&dmatrix![NAN; 5.1; y; 7.0; NAN]).with_inputs(&dmatrix![u; 5.0; u; 7.0; u]);
        log.unwrap().with_times(vec![0.0, 1.0, 2.0, 3.5, 4.0]).unwrap()
    };
    for model in sensed_inputs() {
        for options in METHODS.map(|method| Options::new(method).gate(0.999999).lag(1)) {
            let [found, expected] = [NAN, 6.0].map(|u| {
                let mut estimator = options.build(&model).unwrap();
                let rows = moments(&estimator.run(&log(u, NAN)).unwrap());
                [rows, moments(&estimator.forecast(2, model.needs_times().then_some(1.0)).unwrap())]
                    .concat()
            });
            assert!(gap(&found, &expected) < 1e-12, "{options:?}");
            let error = options.build(&model).unwrap().run(&log(NAN, 6.0)).unwrap_err();
            assert!(error.is_bad_input() && error.to_string().contains("row 2"), "{error}");
            assert!(error.to_string().contains("the input \"u\" is missing"), "{error}");
        }
    }
}

#[test]
fn a_missing_input_is_refused_where_a_branch_or_the_transition_takes_it() {
    let rest = "Q = 1\nR = 1\nprior.mean = 0";
    let step = |transition, y| {
        let mut estimator = Options::default().build(&scalar(transition, "x", rest)).unwrap();
        (estimator.step(&[y], &[NAN]).map(|_| ()), estimator.steps())
    };
    assert_eq!(step("if(x > 1, u, x)", 0.0), (Ok(()), 1));
    assert!(matches!(step("if(x > 1, u, x)", 9.0), (Err(Error::MissingInput { .. }), 0)));
    assert!(matches!(step("x + u", 0.0), (Err(Error::Model(_)), 0)));
}

#[test]
fn an_oscillator_is_integrated_over_a_long_gap() {
    let (model, _) = load_from("faults/long_gap");
    let after = |times: Vec<f64>| {
        let log = Log::new(&DMatrix::repeat(times.len(), 1, NAN)).with_times(times).unwrap();
        Options::new(Method::Kf)
            .build(&model)?
            .run(&log)
            .map(|found| moments(&found).pop().unwrap())
    };
    // The other route: rows that are too close for any step to count as stiff.
    let (found, expected) = (
        after(vec![0.0, 3600.0]).unwrap(),
        after((0..=360).map(|k| 10.0 * f64::from(k)).collect()).unwrap(),
    );
    assert!(gap(&[found], &[expected]) < 1e-2);
    let error = after(vec![0.0, 1e6]).unwrap_err().to_string();
    assert!(error.contains("add empty rows in the gap") && !error.contains("switches"), "{error}");
}

#[test]
fn an_error_shows_the_digit_that_leaves_the_domain() {
    let model = scalar("x", "x + acos(u)", "Q = 1\nR = 1\nprior.mean = 0");
    let error = Options::default().build(&model).unwrap().step(&[1.0], &[1.0000001]).unwrap_err();
    assert!(error.to_string().contains("u = 1.0000001"), "{error}");
}

#[test]
fn only_an_angle_is_taken_for_one() {
    for (observation, expected) in [
        ("h", true),
        ("57.3 * (h - 1) + x", true),
        ("atan2(x, 2)", true),
        ("if(x > 0, h, 0)", true),
        ("x", false),
        ("hypot(5 - cos(h), sin(h))", false),
        ("h * h", false),
    ] {
        let text = format!(
            "states = ['x', 'h']\noutputs = ['y']\nA = [[1, 0], [0, 1]]\nQ = 1\nR = 1\nwrap.h = [0, 6]\n\
             observation.y = '{observation}'\nprior = {{ mean = 0, covariance = 1 }}"
        );
        assert_eq!(Model::from_toml(&text).unwrap().may_be_an_angle(0), expected, "{observation}");
    }
}

#[test]
fn too_many_tracked_parameters_are_refused_before_any_matrix_is_made() {
    let tracked =
        String::from_iter((0..30_000).map(|k| format!("p{k} = {{ value = 0, sd = 1 }}\n")));
    let text = "states = ['x']\noutputs = ['y']\nQ = 1\nR = 1\nC = [[1]]\ntransition.x = 'x'\nprior = { mean = 0, covariance = 1 }";
    let error =
        Model::from_toml(&format!("{text}\n[parameters]\n{tracked}")).unwrap_err().to_string();
    assert!(error.contains("at most 2000 states") && error.contains("line "), "{error}");
}

#[test]
fn a_simulation_follows_given_times() {
    let rest = "dynamics = 'continuous'\nR = 0\nprior.mean = 0\n";
    let matrices = format!(
        "states = ['x']\noutputs = ['y']\ninputs = ['u']\nA = [[0]]\nB = [[1]]\nC = [[1]]\nprior.covariance = 1\n{rest}"
    );
    let simulation = |seed| {
        Simulation::new(seed).initial(Initial::Fixed(vec![0.0])).times(vec![1.0, 2.0, 2.0, 10.0])
    };
    for model in [
        Model::from_toml(&format!("{matrices}Q = 0")).unwrap(),
        scalar("u", "x", &format!("{rest}Q = 0")),
    ] {
        let driven = simulation(0).inputs(dmatrix![1.0; 5.0; 2.0; -1.0]);
        let (log, x) = driven.path(&model, 5, 0).unwrap();
        assert_eq!(
            (log.times().unwrap(), x.as_slice()),
            (&[1.0, 2.0, 2.0, 10.0, 18.0][..], &[0.0, 1.0, 1.0, 17.0, 9.0][..])
        );
        assert_eq!(
            driven.path(&model.clone().with_prior_time(-2.0).unwrap(), 1, 0).unwrap().1[0],
            3.0
        );
        assert!(driven.times(vec![1.0, 0.0]).start(&model, 0).is_err());
    }
    // A random walk's variance is the time that has passed.
    let walk = Model::from_toml(&format!("{matrices}Q = 1")).unwrap();
    let squares = (0..2_000).map(|seed| simulation(seed).path(&walk, 4, 0).unwrap().1[3].powi(2));
    assert!((squares.sum::<f64>() / 2_000.0 - 9.0).abs() < 0.9);
}
