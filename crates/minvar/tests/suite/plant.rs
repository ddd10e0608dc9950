//! What real plants bring: continuous time, odd sensors, singular matrices and long gaps.

use crate::common::{Dice, Scenario, Shape, gap, moments, run, scalar};
use minvar::nalgebra::{DMatrix, dmatrix, dvector};
use minvar::{Dynamics, Gaussian, Log, Method, Model, Options, Status, System, smooth};

const NAN: f64 = f64::NAN;

#[test]
fn discretising_gives_the_blocks_of_van_loans_exponential() {
    let (rates, dt) = (Dice::new(1).system(3, 1), 1.7);
    let (a, step) = (rates.transition(), rates.discretize(dt).unwrap());
    let mut block = DMatrix::zeros(6, 6);
    block.view_mut((0, 0), (3, 3)).copy_from(&-a);
    block.view_mut((0, 3), (3, 3)).copy_from(rates.process_noise());
    block.view_mut((3, 3), (3, 3)).copy_from(&a.transpose());
    let exponential = (block * dt).exp();
    let phi = exponential.view((3, 3), (3, 3)).transpose();
    let hold = a.clone().try_inverse().unwrap() * (&phi - DMatrix::identity(3, 3));
    assert!((step.transition() - &phi).amax() < 1e-12);
    assert!((step.process_noise() - &phi * exponential.view((0, 3), (3, 3))).amax() < 1e-11);
    assert!((step.input() - &hold * rates.input()).amax() < 1e-11);
    assert!((step.state_offset() - hold * rates.state_offset()).amax() < 1e-11);

    // A stiff system, where that exponential overflows: the variance settles at q / 2|a|.
    let stiff = scalar(-1e6, 4.0, 1.0, 0.0).system().discretize(10.0).unwrap();
    assert!(
        stiff.transition()[0].abs() < 1e-15
            && (stiff.process_noise()[0] / 2e-6 - 1.0).abs() < 1e-12
    );
}

#[test]
fn uneven_times_by_hand() {
    // x' = u + w, from a prior at time −1. Two rows share the time 2.
    let model = scalar(0.0, 0.5, 1.0, 0.0).with_dynamics(Dynamics::Continuous).unwrap();
    let mut estimator = Options::default().build(&model.with_prior_time(-1.0).unwrap()).unwrap();
    assert!(estimator.step(&[1.0], &[1.0]).unwrap_err().to_string().contains("step_at"));
    for (time, y, u, mean, variance) in [
        (1.0, NAN, 1.0, 2.0, 2.0),
        (2.0, 6.5, 0.0, 5.5, 2.5 / 3.5),
        (2.0, 5.5, 3.0, 5.5, 2.5 / 6.0),
        (2.5, NAN, 0.0, 7.0, 2.5 / 6.0 + 0.25),
    ] {
        assert!(
            estimator.step_at(-2.0, &[0.0], &[0.0]).unwrap_err().to_string().contains("back to -2")
        );
        assert!(estimator.step_at(time + 1.0, &[f64::INFINITY], &[0.0]).is_err());
        let estimate = estimator.step_at(time, &[y], &[u]).unwrap();
        assert!(
            (estimate.mean()[0] - mean).abs() < 1e-12
                && (estimate.covariance()[0] - variance).abs() < 1e-12
        );
    }
}

#[test]
fn the_gate_works_sensor_by_sensor_and_recovers_after_a_step() {
    let system = System::new(
        dmatrix![1.0],
        dmatrix![1.0; 1.0],
        dmatrix![1e-3],
        DMatrix::identity(2, 2) * 0.01,
    )
    .unwrap();
    let model = Model::new(system, Gaussian::new(dvector![1.0], dmatrix![1.0]).unwrap()).unwrap();
    let level = |t: usize| if t < 40 { 1.0 } else { 6.0 };
    let log = |spike: f64| {
        Log::new(&DMatrix::from_fn(80, 2, |t, i| if (t, i) == (20, 1) { spike } else { level(t) }))
    };
    let gated = run(&model, Options::default().gate(0.999), &log(50.0));
    assert_eq!(moments(&gated)[..40], moments(&run(&model, Options::default(), &log(NAN)))[..40]);
    let marked: Vec<usize> = (0..80).filter(|&t| gated.statuses()[t] == Status::Gated).collect();
    assert_eq!(marked, [20, 40, 41, 42, 43, 44]);
    assert!((gated.means()[79] - 6.0).abs() < 1e-4);

    // The 95 % point of χ² is 1.96², and the first innovation has the variance 1.01.
    let mut estimator = Options::default().gate(0.95).build(&model).unwrap();
    let first = estimator.step(&[1.0 + 1.9697, 1.0 - 1.9698], &[]).unwrap().innovations();
    assert_eq!((first[0].gated, first[1].gated, first[0].variance), (false, true, 1.01));
}

/// Runs every estimator that should equal the Kalman filter when there are no constraints.
fn assert_all_match_the_textbook(
    mut scenario: Scenario,
    system: System,
    gaps: impl Fn(usize, usize) -> bool,
) {
    let rows = scenario.log.len();
    let y = DMatrix::from_fn(rows, 2, |t, i| {
        if gaps(t, i) { NAN } else { scenario.log.output(t).unwrap()[i] }
    });
    scenario.log = Log::new(&y).with_inputs(&DMatrix::repeat(rows, 1, 0.3)).unwrap();
    scenario.model = scenario.model.with_system(system.clone()).unwrap();
    scenario.systems = vec![system; rows];
    let expected = scenario.textbook(0, false);
    for (&method, horizon) in Method::ALL.iter().flat_map(|method| [(method, 3), (method, 14)]) {
        let error = gap(&scenario.run(Options::new(method).horizon(horizon)), &expected);
        assert!(error < 1e-9, "{method} at N = {horizon} is off by {error:e}");
    }
    let smoothed = smooth(&scenario.model, &scenario.log, &Options::default()).unwrap().estimates;
    assert!(gap(&moments(&smoothed)[rows - 1..], &expected[rows - 1..]) < 1e-9);
}

fn plant() -> (Scenario, System) {
    let scenario = Scenario::new(
        4,
        Shape { states: 3, outputs: 2, rows: 70, kinds: 0, gaps: false, changing: false },
    );
    let a = dmatrix![0.9, 0.2, 0.0; -0.1, 0.8, 0.3; 0.0, 0.1, 0.5];
    let system = scenario.systems[0].clone().with_transition(a).unwrap();
    let system = system.with_process_noise(DMatrix::identity(3, 3) * 0.1).unwrap();
    (scenario, system.with_measurement_noise(dmatrix![0.5, 0.2; 0.2, 0.4]).unwrap())
}

#[test]
fn sensors_at_different_rates() {
    assert_all_match_the_textbook(plant().0, plant().1, |t, i| t % [2, 5][i] != 0);
}

#[test]
fn a_gap_longer_than_the_horizon() {
    assert_all_match_the_textbook(plant().0, plant().1, |t, _| (10..45).contains(&t));
}

#[test]
fn singular_a() {
    let shift = dmatrix![0.0, 1.0, 0.0; 0.0, 0.0, 1.0; 0.0, 0.0, 0.0];
    assert_all_match_the_textbook(plant().0, plant().1.with_transition(shift).unwrap(), |_, _| {
        false
    });
}

#[test]
fn r_is_zero() {
    assert_all_match_the_textbook(
        plant().0,
        plant().1.with_measurement_noise(DMatrix::zeros(2, 2)).unwrap(),
        |_, _| false,
    );
    // With this Q no summary exists, as C Q Cᵀ + R is singular.
    let delayed = (plant().1.with_observation(dmatrix![1.0, 0.0, 0.0; 0.0, 0.0, 1.0]))
        .and_then(|s| s.with_process_noise(DMatrix::from_diagonal(&dvector![0.0, 1.0, 1.0])))
        .and_then(|s| s.with_measurement_noise(DMatrix::zeros(2, 2)));
    assert_all_match_the_textbook(plant().0, delayed.unwrap(), |_, _| false);
}

#[test]
fn q_is_zero() {
    let system = plant().1.with_process_noise(DMatrix::zeros(3, 3)).unwrap();
    assert_all_match_the_textbook(plant().0, system.clone(), |_, _| false);
    // Without process noise the smoothed states follow the dynamics exactly.
    let (scenario, _) = plant();
    let log = Log::new(&Dice::new(1).matrix(400, 2)).with_inputs(&DMatrix::zeros(400, 1)).unwrap();
    let model = scenario.model.with_system(system.clone()).unwrap();
    let x = smooth(&model, &log, &Options::default()).unwrap().estimates.means().transpose();
    for t in 0..399 {
        assert!(
            (system.transition() * x.column(t) + system.state_offset() - x.column(t + 1)).amax()
                < 1e-12
        );
    }
}

#[test]
fn a_noise_free_ramp_shows_no_lag() {
    // x[t+1] = x[t] + u[t] with u[t] = t, and y[t] = x[t] + 2 u[t].
    let model = scalar(1.0, 0.1, 1.0, 0.0);
    let model = model
        .clone()
        .with_system(model.system().clone().with_feedthrough(dmatrix![2.0]).unwrap())
        .unwrap();
    let u = DMatrix::from_fn(40, 1, |t, _| t as f64);
    let x = u.map(|t| t * (t - 1.0) / 2.0);
    let log = Log::new(&(&x + 2.0 * &u)).with_inputs(&u).unwrap();
    // These two give a mean, which a limit nearby moves inward.
    let averaging = [Method::Truncated, Method::Saturating];
    for &method in Method::ALL.iter().filter(|method| !averaging.contains(method)) {
        assert!(
            (run(&model, Options::new(method).horizon(4), &log).means() - &x).amax() < 1e-10,
            "{method}"
        );
    }
    assert!(
        (smooth(&model, &log, &Options::default()).unwrap().estimates.means() - x).amax() < 1e-10
    );
}

#[test]
fn limits_are_refused_at_once() {
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    let error = Options::default().horizon(usize::MAX).build(&model).err().unwrap();
    assert!(error.to_string().contains("at most 100000"), "{error}");
    let tall = DMatrix::zeros(2001, 1);
    assert!(
        System::new(dmatrix![1.0], tall, dmatrix![1.0], dmatrix![1.0])
            .unwrap_err()
            .to_string()
            .contains("1 to 2000")
    );
    let log = Log::new(&DMatrix::zeros(5001, 1)).with_inputs(&DMatrix::zeros(5001, 1)).unwrap();
    let mut estimator = Options::new(Method::Cfie).build(&model).unwrap();
    assert!(estimator.run(&log).unwrap_err().to_string().contains("at most 5000 rows"));
    assert_eq!(estimator.steps(), 0);
}

#[test]
fn binding_constraints_do_not_trip_the_gate() {
    let model = minvar::examples::reactor();
    let empty = minvar::Simulation::new(1).initial(minvar::Initial::Fixed(vec![0.5, 0.05, 0.0]));
    let (log, _) = empty.clip(true).path(&model, 60, 0).unwrap();
    let gated = run(&model, Options::default().gate(0.9999), &log);
    assert!(gated.statuses().contains(&Status::Constrained));
    assert_eq!(gated, run(&model, Options::default(), &log));
}
