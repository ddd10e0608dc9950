//! Estimators on models with equations.

use crate::common::{Scenario, Shape, backends, case, gap, moments, run, seeded, table, worst};
use minvar::nalgebra::{DMatrix, dmatrix, dvector};
use minvar::num_dual::DualNum;
use minvar::{
    Dynamics, Error, Function, Initial, Integration, Log, Method, Model, Options, Simulation,
    Status, smooth,
};
use proptest::prelude::*;

pub const METHODS: [Method; 5] =
    [Method::Kf, Method::Saturating, Method::Truncated, Method::Cmhe, Method::Memhe];
const NAN: f64 = f64::NAN;

/// A folder of `cases/equations`. Its data have the time if there is one, the outputs and the inputs.
pub fn load(folder: &str) -> (Model, Log) {
    load_from(&format!("equations/{folder}"))
}

/// Any such folder of `cases`.
pub fn load_from(folder: &str) -> (Model, Log) {
    let model = Model::from_file(case(&format!("{folder}/model.toml"))).unwrap();
    let (data, system) = (table(&format!("{folder}/data.csv")), model.system());
    let first = usize::from(model.needs_times());
    let log = Log::new(&data.columns(first, system.outputs()).into());
    let log =
        log.with_inputs(&data.columns(first + system.outputs(), system.inputs()).into()).unwrap();
    let log = if first == 0 {
        log
    } else {
        log.with_times(data.column(0).iter().copied().collect()).unwrap()
    };
    (model, log)
}

/// One state x, one output y and one input u, with a prior of variance 1.
pub fn scalar(transition: &str, observation: &str, rest: &str) -> Model {
    Model::from_toml(&format!(
        "states = ['x']\noutputs = ['y']\ninputs = ['u']\ntransition.x = '{transition}'\nobservation.y = '{observation}'\nprior.covariance = 1\n{rest}"
    ))
    .unwrap()
}

/// The largest gap in a column, over that column's largest entry.
fn column_gap(found: &DMatrix<f64>, expected: &DMatrix<f64>) -> f64 {
    assert_eq!(found.shape(), expected.shape());
    worst(
        found
            .column_iter()
            .zip(expected.column_iter())
            .map(|(found, expected)| worst((found - expected).iter().copied()) / expected.amax()),
    )
}

#[test]
fn kf_is_scipys_extended_filter() {
    for (folder, tolerance) in [("batch", 1e-5), ("gas", 1e-5), ("rover", 1e-5), ("stiff", 1e-3)] {
        let ((model, log), expected) = (load(folder), table(&format!("equations/{folder}/kf.csv")));
        let rows =
            moments(&run(&model, Options::new(Method::Kf), &log)).into_iter().flat_map(|(x, p)| {
                let upper = (0..x.len()).flat_map(|i| (i..x.len()).map(move |j| (i, j)));
                Vec::from_iter(x.iter().copied().chain(upper.map(|entry| p[entry])))
            });
        let found =
            column_gap(&DMatrix::from_row_iterator(log.len(), expected.ncols(), rows), &expected);
        println!("{folder}: {found:.1e}");
        assert!(found < tolerance, "{folder}: {found}");
    }
}

#[test]
fn smoothing_gives_the_most_likely_trajectory_on_every_backend() {
    for folder in ["batch", "gas"] {
        let ((model, log), expected) =
            (load(folder), table(&format!("equations/{folder}/smooth.csv")));
        for backend in backends() {
            let found = smooth(&model, &log, &Options::default().backend(backend.clone()))
                .unwrap()
                .estimates;
            let gap = column_gap(&found.means(), &expected);
            println!("{folder} on {backend}: {gap:.1e}");
            assert!(
                gap < 1e-3 && !found.statuses().contains(&Status::Limited),
                "{folder} on {backend}: {gap}"
            );
        }
    }
}

#[test]
fn accuracy_on_the_reactors_is_as_documented() {
    for (folder, start, rows, most) in [
        ("batch", vec![0.5, 0.05, 0.0], 120, [0.035, 0.02]),
        ("gas", vec![3.0, 1.0], 100, [0.045, 0.2]),
    ] {
        let (model, simulation) =
            (load(folder).0, Simulation::new(1).initial(Initial::Fixed(start)).clip(true));
        let scores = minvar::compare_simulated(
            &model,
            &METHODS.map(Options::new),
            &simulation,
            rows,
            100,
            || (),
        )
        .unwrap();
        let errors = Vec::from_iter(scores.iter().map(|score| {
            (score.mse_by_row[20..].iter().flatten().sum::<f64>() / (rows - 20) as f64).sqrt()
        }));
        println!("{folder}: {errors:.4?}");
        assert!(
            errors[1] <= most[0] && errors[4] <= most[1] && errors[0] > 0.5,
            "{folder}: {errors:?}"
        );
        let documented = if folder == "batch" {
            [0.89, 0.018, 0.014, 0.93, 0.011]
        } else {
            [4.4, 0.025, 0.025, 1.8, 0.16]
        };
        assert!(
            worst(errors.iter().zip(documented).map(|(found, shown)| found / shown - 1.0)) < 0.05
        );
        assert!(scores[1..].iter().all(|score| score.violation_rate == 0.0));
    }
}

/// The same model with its matrices as text, for the halves whose bits are set.
fn as_equations(model: &Model, halves: u8) -> Model {
    let (s, mut text) = (model.system(), String::new());
    let parts = [
        ("transition", model.state_names(), s.transition(), s.input(), s.state_offset()),
        ("observation", model.output_names(), s.observation(), s.feedthrough(), s.output_offset()),
    ];
    for (_, (key, names, by_state, by_input, offset)) in
        parts.into_iter().enumerate().filter(|half| halves >> half.0 & 1 == 1)
    {
        for (i, name) in names.iter().enumerate() {
            let terms = String::from_iter(
                by_state
                    .row(i)
                    .iter()
                    .zip(model.state_names())
                    .map(|(a, x)| format!("{a:?} * {x} + ")),
            );
            text += &format!("{key}.{name} = '{terms}{:?} * u1 + {:?}'\n", by_input[i], offset[i]);
        }
    }
    model.clone().with_equations(&text).unwrap()
}

fn as_closures(model: &Model) -> Model {
    let affine = |by_state: &DMatrix<f64>, by_input: &DMatrix<f64>, offset: &[f64]| {
        let (by_state, by_input, offset) = (by_state.clone(), by_input.clone(), offset.to_vec());
        Function::new(move |at, out| {
            for (i, out) in out.iter_mut().enumerate() {
                *out += by_input[i] * at.u[0] + offset[i];
                at.x.iter().enumerate().for_each(|(j, x)| *out += *x * by_state[(i, j)]);
            }
        })
    };
    let s = model.system();
    let model = model
        .clone()
        .with_transition(affine(s.transition(), s.input(), s.state_offset().as_slice()))
        .unwrap();
    model
        .with_observation(affine(s.observation(), s.feedthrough(), s.output_offset().as_slice()))
        .unwrap()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_linear_model_gives_the_same_in_any_form(seed: u64, states in 1..5_usize, outputs in 1..4_usize, kinds in 0..4_u8, halves in 0..4_u8, timing in 0..3) {
        let Scenario { model, log, .. } = Scenario::new(seed, Shape { states, outputs, rows: 16, kinds, gaps: true, changing: false });
        let rows = |part: for<'a> fn(&'a Log, usize) -> Option<&'a [f64]>, width| DMatrix::from_fn(log.len(), width, |t, i| part(&log, t).unwrap()[i]);
        let times = (0..log.len()).map(|t| 0.1 * (t + t / 3 - t % 2) as f64).collect();
        let log = Log::new(&rows(Log::output, outputs)).with_inputs(&rows(Log::input, 1)).unwrap().with_times(times).unwrap();
        // A closure is not known to be linear, so it is integrated only to the tolerance.
        let dynamics = [Dynamics::Discrete, Dynamics::Sampled(0.3), Dynamics::Continuous][if halves == 0 { 0 } else { timing as usize }];
        let matrices = model.with_dynamics(dynamics).unwrap();
        let equations = if halves == 0 { as_closures(&matrices) } else { as_equations(&matrices, halves) };
        for options in METHODS.map(|method| Options::new(method).horizon(4)).into_iter().chain([Options::new(Method::Truncated).lag(3).gate(0.99)]) {
            let [expected, found] = [&matrices, &equations].map(|model| {
                let mut estimator = options.build(model).unwrap();
                let taken = estimator.run(&log).unwrap();
                [moments(&taken), moments(&estimator.forecast(3, (dynamics == Dynamics::Continuous).then_some(0.2)).unwrap())].concat()
            });
            prop_assert!(gap(&found, &expected) < 1e-9, "{options:?}: {}", gap(&found, &expected));
        }
        let [expected, found] = [&matrices, &equations].map(|model| moments(&smooth(model, &log, &Options::default()).unwrap().estimates));
        prop_assert!(gap(&found, &expected) < 1e-9);
    }
}

#[test]
fn text_dual_numbers_and_own_jacobians_agree() {
    let (written, log) = load("batch");
    let dual = Function::new(|at, rates| {
        let (&[a, b, c], k) = (at.x.try_into().unwrap(), at.p);
        let [r1, r2] = [a * k[0] - b * c * k[1], b.powi(2) * k[2] - c * k[3]];
        rates.copy_from_slice(&[-r1, r1 - r2 * 2.0, r1 + r2]);
    });
    let by_hand = Function::with_jacobian(|at, rates, jacobian| {
        let (&[a, b, c], k) = (at.x.try_into().unwrap(), at.p);
        let mix = dmatrix![-1.0, 0.0; 1.0, -2.0; 1.0, 1.0];
        rates.copy_from_slice(
            (&mix * dvector![k[0] * a - k[1] * b * c, k[2] * b * b - k[3] * c]).as_slice(),
        );
        jacobian.copy_from_slice(
            (mix * dmatrix![k[0], -k[1] * c, -k[1] * b; 0.0, 2.0 * k[2] * b, -k[3]])
                .transpose()
                .as_slice(),
        );
    });
    for function in [dual, by_hand] {
        let pressure = Function::new(|at, y| y[0] = (at.x[0] + at.x[1] + at.x[2]) * 32.84);
        let model =
            written.clone().with_transition(function).unwrap().with_observation(pressure).unwrap();
        for options in METHODS.map(Options::new) {
            let [found, expected] =
                [&model, &written].map(|model| moments(&run(model, options.clone(), &log)));
            assert!(gap(&found, &expected) < 1e-9, "{options:?}: {}", gap(&found, &expected));
        }
        assert!(Model::from_toml(&model.to_toml()).unwrap_err().to_string().contains("closure"));
    }
}

#[test]
fn memhe_is_the_end_of_a_smoothing_while_its_window_holds_all() {
    let (model, log) = load("rover");
    let found = run(&model, Options::new(Method::Memhe).horizon(log.len()), &log);
    let smoothed = smooth(&model, &log, &Options::default()).unwrap().estimates;
    let lagged = run(&model, Options::new(Method::Saturating).lag(log.len()), &log);
    assert!(gap(&moments(&found)[log.len() - 1..], &moments(&smoothed)[log.len() - 1..]) < 1e-3);
    assert!(gap(&moments(&lagged), &moments(&smoothed)) < 1e-3);
    assert!(smoothed.means().column(2).amax() <= std::f64::consts::PI);
}

#[test]
fn a_repeated_update_finds_the_mode() {
    // Newton's method on atan diverges from 3. The mode of this posterior is found by a scan.
    let model = scalar("x", "atan(x)", "Q = 0\nR = 1e-4\nprior.mean = 3");
    let cost = |x: &f64| (x - 3.0).powi(2) + (0.1 - x.atan()).powi(2) / 1e-4;
    let mode = (0..400_000)
        .map(|k| f64::from(k) * 1e-5)
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .unwrap();
    let first =
        |options: Options| options.build(&model).unwrap().update(&[0.1], &[]).unwrap().mean()[0];
    for &method in &METHODS[1..] {
        assert!((first(Options::new(method)) - mode).abs() < 2e-4, "{method}");
        assert!(
            (first(Options::new(method).iterations(1)) - first(Options::new(Method::Kf))).abs()
                < 1e-9
        );
    }
    assert!(first(Options::new(Method::Kf)) < -8.0);
    let cut_short = Options::new(Method::Memhe)
        .iterations(2)
        .build(&model)
        .unwrap()
        .update(&[0.1], &[])
        .unwrap()
        .status();
    assert_eq!(cut_short, Status::Limited);
}

#[test]
fn a_mode_at_a_kink_takes_the_side_whose_tangent_is_nearer_to_right() {
    // For a prior mean m from 1 to 3 the mode is 0. The tangent of slope s gives (m − s) / (1 + s²),
    // and is wrong there by twice that, so the steep one is the better from m = 4/3 on.
    for mean in (105..290).step_by(7).map(|hundredths| f64::from(hundredths) / 100.0 + 0.01) {
        let model = scalar("x", "max(x, 3 * x)", &format!("Q = 0\nR = 1\nprior.mean = {mean}"));
        let slope = if mean < 4.0 / 3.0 { 1.0 } else { 3.0 };
        let mut estimator = Options::new(Method::Saturating).build(&model).unwrap();
        let found = estimator.update(&[-1.0], &[]).unwrap().mean()[0];
        assert!((found - (mean - slope) / (1.0 + slope * slope)).abs() < 1e-9, "{mean}: {found}");
    }
}

#[test]
fn a_tank_runs_empty_and_fills_again_inside_its_domain() {
    let model = scalar(
        "u - 0.5 * sqrt(x)",
        "x",
        "Q = 1e-5\nR = 1e-4\ndynamics = 'continuous'\ndt = 0.5\nprior.mean = 0\nconstraints.lower = 0",
    );
    let inputs = DMatrix::from_fn(90, 1, |t, _| if (30..60).contains(&t) { 0.4 } else { 0.0 });
    let (log, truth) = Simulation::new(3)
        .initial(Initial::Fixed(vec![1.0]))
        .clip(true)
        .inputs(inputs)
        .path(&model, 90, 0)
        .unwrap();
    // Without noise, the level is (1 − t / 4)².
    assert!((truth[4] - 0.25).abs() < 0.01 && truth.rows(10, 20).amax() < 0.01);
    for model in [model.clone(), model.clone().with_integration(Integration::Steps(2)).unwrap()] {
        let smoothed = smooth(&model, &log, &Options::default()).unwrap().estimates;
        for found in METHODS[1..]
            .iter()
            .map(|method| run(&model, Options::new(*method), &log))
            .chain([smoothed])
        {
            assert!(
                found.means().min() >= 0.0
                    && worst((found.means() - &truth).iter().copied()) < 0.03
            );
        }
    }
    let error = Options::new(Method::Kf).build(&model).unwrap().run(&log).unwrap_err().to_string();
    assert!(
        error.contains("transition.x is NaN at x = -") && error.contains("outside the constraints"),
        "{error}"
    );
}

#[test]
fn an_empty_tank_without_noise_does_not_pin_its_past() {
    let model = scalar(
        "-0.3 * sqrt(x)",
        "x",
        "Q = 0\nR = 1e-3\ndynamics = 'continuous'\ndt = 0.5\nprior.mean = 1\nconstraints.lower = 0",
    );
    let (log, _) = Simulation::new(1)
        .initial(Initial::Fixed(vec![1.1]))
        .clip(true)
        .path(&model, 30, 0)
        .unwrap();
    // The level is (√x₀ − 0.15 t)² until it is 0, so a scan finds the best start.
    let misfit = |x: f64, t: usize| {
        log.output(t).unwrap()[0] - (x.sqrt() - 0.075 * t as f64).max(0.0).powi(2)
    };
    let cost =
        |x: &f64| (x - 1.0).powi(2) + (0..30).map(|t| misfit(*x, t).powi(2) / 1e-3).sum::<f64>();
    let best = (10_000..12_000)
        .map(|k| f64::from(k) * 1e-4)
        .min_by(|a, b| cost(a).total_cmp(&cost(b)))
        .unwrap();
    for found in [
        smooth(&model, &log, &Options::default()).unwrap().estimates,
        run(&model, Options::default().lag(20), &log),
    ] {
        let (x, p) = &moments(&found)[0];
        assert!(
            (x[0] - best).abs() < 1e-3 && (0.01..0.02).contains(&p[0].sqrt()),
            "{x} {p} {best}"
        );
    }
    assert!(
        !run(&model, Options::default().gate(0.9999), &log).statuses().contains(&Status::Gated)
    );
}

#[test]
fn an_inequality_or_a_ball_keeps_a_root_defined() {
    let start = "states = ['a', 'b']\noutputs = ['y']\nC = [[0, 1]]\nQ = 1e-4\nR = 1e-3\ndynamics = 'continuous'\ndt = 0.5\nprior = { mean = [0.7, 0.2], covariance = 0.01 }\n";
    for rest in [
        "transition = { a = '-0.3 * sqrt(a - b)', b = '0.2 * sqrt(a - b)' }\nconstraints.inequality = { matrix = [[-1, 1]], upper = [0] }",
        "transition = { a = '0', b = '0.3 * sqrt(1 - a^2 - b^2)' }\nconstraints.ball = { matrix = [[1, 0], [0, 1]], center = 0, radius = 1 }",
    ] {
        let model = Model::from_toml(&format!("{start}{rest}")).unwrap();
        let (log, truth) = Simulation::new(1).clip(true).path(&model, 25, 0).unwrap();
        for &method in &METHODS[1..] {
            let found = run(&model, Options::new(method).horizon(3), &log).means();
            assert!(
                worst((found.column(1) - truth.column(1)).iter().copied()) < 0.1,
                "{method}: {rest}"
            );
        }
    }
}

#[test]
fn a_short_pulse_in_time_is_not_stepped_over() {
    let model = scalar(
        "if(abs(t - 5.5) < 0.25, 2, 0)",
        "x",
        "Q = 0\nR = 1\ndynamics = 'continuous'\ndt = 10\nprior.mean = 1",
    );
    let mut estimator = Options::default().build(&model).unwrap();
    estimator.step(&[NAN], &[0.0]).unwrap();
    assert!((estimator.prediction().unwrap().mean()[0] - 2.0).abs() < 1e-3);
}

#[test]
fn two_tanks_level_out_across_a_cusp() {
    let text = "states = ['a', 'b']\noutputs = ['y']\nC = [[1, 0]]\nQ = 1e-5\nR = 1e-4\ndynamics = 'continuous'\ndt = 0.5\n\
        definitions.flow = 'sign(a - b) * sqrt(abs(a - b)) / 2'\ntransition = { a = '-flow', b = 'flow' }\n\
        prior = { mean = [1, 0.1], covariance = 0.01 }\nconstraints.lower = 0";
    let model = Model::from_toml(text).unwrap();
    let (log, truth) =
        Simulation::new(1).initial(Initial::Fixed(vec![1.0, 0.0])).path(&model, 20, 0).unwrap();
    // Without noise, a − b is (1 − t / 2)².
    assert!((truth[(2, 0)] - truth[(2, 1)] - 0.25).abs() < 0.02);
    for &method in &METHODS[1..] {
        let (x, p) = &moments(&run(&model, Options::new(method), &log))[19];
        assert!((x[1] - truth[(19, 1)]).abs() < 3.0 * p[3].sqrt() && p[3] < 1e-4, "{method}");
    }
}

#[test]
fn a_value_that_is_not_finite_is_named_and_leaves_no_trace() {
    for timing in ["", "dynamics = 'continuous'\ndt = 1", "dynamics = 'continuous'"] {
        let model = scalar(
            "sqrt(u) - 0.1 * x^3",
            "x + log(2 - u) * sin(x)",
            &format!("Q = 0.1\nR = 1\nprior.mean = 1\n{timing}"),
        );
        for options in METHODS.map(|method| Options::new(method).horizon(2).lag(3).gate(0.999)) {
            let [mut tried, mut plain] = [(); 2].map(|()| options.build(&model).unwrap());
            for t in 0..7 {
                let (time, y) = (f64::from(t), [f64::from(t % 3)]);
                for (u, name) in [(-1.0, "transition.x"), (3.0, "observation.y")] {
                    let error = tried.step_at(time, &[0.7], &[u]).unwrap_err();
                    assert!(
                        matches!(&error, Error::Equation { step, equation, reason } if *step == t as u64 && equation == name && reason.contains("x = ")),
                        "{error}"
                    );
                }
                assert_eq!(
                    tried.step_at(time, &y, &[0.5]).unwrap(),
                    plain.step_at(time, &y, &[0.5]).unwrap()
                );
                assert_eq!(tried.lagged(), plain.lagged());
            }
            // A reading that is missing needs no value.
            tried.step_at(7.0, &[NAN], &[3.0]).unwrap();
        }
    }
}

#[test]
fn time_counts_from_the_prior() {
    let mean = |model: &Model, times: &[f64]| {
        let mut estimator = Options::default().build(model).unwrap();
        times.iter().for_each(|time| _ = estimator.step_at(*time, &[NAN], &[0.0]).unwrap());
        let step = (model.dynamics() == Dynamics::Continuous).then_some(0.5);
        [estimator.estimate().unwrap().mean()[0], estimator.forecast(2, step).unwrap().means()[1]]
    };
    let with = |transition: &str, rest: &str| {
        scalar(transition, "x", &format!("Q = 0\nR = 1\nprior.mean = 0\n{rest}"))
    };
    assert_eq!(mean(&with("x + t", ""), &[0.0; 4]), [3.0, 10.0]);
    for (rest, end) in [
        ("", 1.5),
        ("prior.time = 9", 2.5),
        ("dt = 0.5", 1.0),
        ("dt = 0.5\nprior.time = 9", 2.0_f64),
    ] {
        let found =
            mean(&with("cos(t)", &format!("dynamics = 'continuous'\n{rest}")), &[10.0, 10.5, 11.5]);
        assert!(
            worst([found[0] - end.sin(), found[1] - (end + 1.0).sin()]) < 1e-6,
            "{rest}: {found:?}"
        );
    }
}

#[test]
fn angles_give_the_unwrapped_estimates_wrapped() {
    let text = "states = ['angle', 'rate']\noutputs = ['angle']\nA = [[1, 1], [0, 1]]\nC = [[1, 0]]\nQ = [1, 0.1]\nR = 25\nprior = { mean = [340, 15], covariance = 100 }\n";
    let [straight, round] = ["", "wrap.angle = [0, 360]"]
        .map(|rest| Model::from_toml(&format!("{text}{rest}")).unwrap());
    let y = DMatrix::from_fn(60, 1, |t, _| 350.0 + 17.0 * t as f64 + 6.0 * (t as f64).sin());
    let logs = [Log::new(&y), Log::new(&y.map(|y| y % 360.0))];
    let each = Method::ALL.iter().map(|method| {
        [
            run(&straight, Options::new(*method), &logs[0]),
            run(&round, Options::new(*method), &logs[1]),
        ]
    });
    let smoothed = [(&straight, &logs[0]), (&round, &logs[1])]
        .map(|(model, log)| smooth(model, log, &Options::default()).unwrap().estimates);
    for [expected, found] in each.chain([smoothed]) {
        let mut expected = moments(&expected);
        expected.iter_mut().for_each(|row| row.0[0] %= 360.0);
        assert!(gap(&moments(&found), &expected) < 1e-9);
    }
    let plain = scalar("x + u", "x", "Q = 0\nR = 1\nprior.mean = 400\nwrap.x = [0, 360]");
    assert_eq!(
        Options::default().build(&plain).unwrap().step(&[42.0], &[0.0]).unwrap().mean()[0],
        41.0
    );
    // A table of the angle is read within its range.
    let cam = scalar(
        "x + u",
        "cam(x)",
        "Q = 0\nR = 1\nprior.mean = 700\nwrap.x = [0, 360]\ntables.cam = { x = [0, 180, 360], y = [0, 180, 0] }",
    );
    assert_eq!(
        Options::default().build(&cam).unwrap().step(&[10.0], &[0.0]).unwrap().mean()[0],
        345.0
    );
}

#[cfg(feature = "serde")]
#[test]
fn a_checkpoint_goes_on_to_the_bit() {
    for (model, log) in ["batch", "rover"].map(load) {
        let lagging = [
            Options::new(Method::Saturating).lag(3),
            Options::new(Method::Memhe).iterations(1),
            Options::new(Method::Cmhe).horizon(13),
        ];
        for options in METHODS
            .map(|method| Options::new(method).horizon(4).gate(0.9999))
            .into_iter()
            .chain(lagging)
        {
            let [mut unbroken, mut resumed] = [(); 2].map(|()| options.build(&model).unwrap());
            for row in 0..40 {
                let saved = resumed.save();
                resumed = options.build(&model).unwrap();
                resumed.restore(&saved).unwrap();
                assert_eq!(resumed.estimate(), unbroken.estimate());
                assert_eq!(
                    resumed.step_row(&log, row).unwrap(),
                    unbroken.step_row(&log, row).unwrap(),
                    "{row}: {options:?}"
                );
                assert_eq!(resumed.lagged(), unbroken.lagged());
            }
        }
        let saved = Options::default().build(&model).unwrap().save();
        let other = Model::from_toml(
            &model.to_toml().replace("r1 + r2", "r2").replace("speed * cos", "cos"),
        )
        .unwrap();
        assert!(
            Options::default()
                .build(&other)
                .unwrap()
                .restore(&saved)
                .unwrap_err()
                .to_string()
                .contains("transition differs")
        );
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_version_3_checkpoint_opens() {
    let ((model, log), options) =
        (load("rover"), Options::new(Method::Memhe).horizon(3).lag(5).gate(0.999));
    let [mut unbroken, mut resumed] = [(); 2].map(|()| options.build(&model).unwrap());
    (0..10).for_each(|row| _ = unbroken.step_row(&log, row).unwrap());
    resumed.restore(include_bytes!("../checkpoints/v3-rover.bin")).unwrap();
    let [expected, found] = [unbroken, resumed].map(|mut estimator| {
        estimator.step_row(&log, 10).unwrap();
        [estimator.estimate(), estimator.lagged()]
            .map(|it| (it.unwrap().mean().clone(), it.unwrap().covariance().clone()))
    });
    assert!(gap(&found, &expected) < 1e-6);
}

#[test]
fn what_has_no_nonlinear_form_is_refused_by_name() {
    let model = load("batch").0;
    for method in [Method::Fie, Method::Mhe, Method::Cfie] {
        let error = Options::new(method).build(&model).err().unwrap().to_string();
        assert!(error.starts_with(method.name()) && error.contains("saturating"), "{error}");
    }
    let moved = model.system().clone().with_transition(DMatrix::identity(3, 3)).unwrap();
    assert!(
        Options::default()
            .build(&model)
            .unwrap()
            .set_system(&moved)
            .unwrap_err()
            .to_string()
            .contains("A cannot be set")
    );
}

#[test]
fn check_names_what_cannot_be_seen() {
    let unseen = |model: &Model| minvar::check(model, 10).unwrap().unseen.unwrap();
    assert!(["batch", "gas", "stiff"].iter().all(|folder| unseen(&load(folder).0).is_empty()));
    let warm = "states = ['a', 'b']\noutputs = ['y']\ninputs = ['T']\nC = [[0, 1]]\nQ = 1\nR = 1\nprior = { mean = 1, covariance = 0.01 }\ntransition = { a = 'a', b = 'b + 7e10 * exp(-8750 / T) * a^2' }";
    assert!(unseen(&Model::from_toml(warm).unwrap()).is_empty());
    // The rover can be turned about its one landmark.
    assert_eq!(unseen(&load("rover").0), [["x", "y", "heading"]]);
    let rest = "Q = 1\nR = 1\nprior.mean = 1\n[parameters]\na = { value = 0.5, sd = 0.1 }\nb = { value = 1, sd = 0.1 }\nc = { value = 1, sd = 1 }\nd = { value = 1, sd = 0.1 }";
    assert_eq!(unseen(&scalar("a * b * x + d * u", "x", rest)), [vec!["a", "b"], vec!["c"]]);
}
