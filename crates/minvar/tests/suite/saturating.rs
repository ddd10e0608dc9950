//! `saturating` against integration and hand calculations. `xtask` has the particle filter's test.

use crate::common::{Scenario, gap, moments, run, scalar, seeded};
use crate::properties::shapes;
use crate::truncated::weighted_moments;
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{ConstraintSet, Estimator, Gaussian, Log, Method, Model, Options, Status, System};
use proptest::prelude::*;

const INF: f64 = f64::INFINITY;

fn build(model: &Model) -> Box<dyn Estimator> {
    Options::new(Method::Saturating).build(model).unwrap()
}

fn between(lower: f64, upper: f64) -> ConstraintSet {
    ConstraintSet::unconstrained(1).with_bounds(dvector![lower], dvector![upper]).unwrap()
}

/// `x' = x + u + w` from a known start.
fn walk(start: f64, [q, r]: [f64; 2], set: ConstraintSet) -> Model {
    let system = scalar(1.0, q, r, 0.0).system().clone();
    let prior = Gaussian::new(dvector![start], dmatrix![0.0]).unwrap();
    Model::new(system, prior).unwrap().with_constraints(set).unwrap()
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn with_no_limit_near_it_is_the_kalman_filter(seed: u64, shape in shapes(0..1, 25)) {
        let (mut scenario, d) = (Scenario::new(seed, shape), shape.states);
        let far = ConstraintSet::unconstrained(d)
            .with_bounds(DVector::repeat(d, -1e6), DVector::repeat(d, 2e6))?
            .with_inequalities(DMatrix::repeat(1, d, 1.0), dvector![1e6])?
            .with_ball(DMatrix::identity(d, d), DVector::zeros(d), 1.5e6)?;
        scenario.log = scenario.log.with_constraints(vec![far; shape.rows])?;
        let found = run(&scenario.model, Options::new(Method::Saturating), &scenario.log);
        let error = gap(&moments(&found), &scenario.run(Options::new(Method::Kf)));
        prop_assert!(error < 1e-10, "off by {error:e}");
        prop_assert!(found.statuses().iter().all(|status| *status == Status::Ok));
    }
}

/// The moments of `clip(N(mean, 1))` given a reading of it, by Simpson's rule and two point masses.
fn clipped(mean: f64, [lower, upper]: [f64; 2], y: f64, r: f64) -> (DVector<f64>, DMatrix<f64>) {
    let cuts =
        [lower.min(mean).max(-1e3) - 12.0, lower, upper.min(1e3), upper.max(mean).min(1e3) + 12.0];
    let points = cuts.windows(2).flat_map(|pair| {
        let (from, to) = (pair[0].max(pair[1] - 100.0), pair[1]);
        (0..=40_000).map(move |k| {
            let free = from + (to - from) * f64::from(k) / 40_000.0;
            let rule = if k % 40_000 == 0 { 1.0 } else { f64::from(2 + 2 * (k % 2)) };
            let x = free.clamp(lower, upper);
            let misfit = if y.is_nan() { 0.0 } else { (y - x).powi(2) / r };
            (x, rule * (to - from), -0.5 * ((free - mean).powi(2) + misfit))
        })
    });
    let peak = points.clone().map(|point| point.2).fold(-INF, f64::max);
    weighted_moments(
        points.map(|(x, rule, exponent)| (dvector![x], rule * (exponent - peak).exp())),
    )
}

#[test]
fn one_step_into_a_limit_is_the_exact_posterior() {
    for (mean, edges, y, r) in [
        (0.3, [0.0, 30.0], f64::NAN, 1.0),
        (-1.0, [0.0, 30.0], 0.4, 0.25),
        (0.5, [0.0, 1.0], 1.2, 0.04),
        (2.0, [0.0, 30.0], -0.02, 0.01),
        (0.2, [0.0, 1e-4], 0.3, 1.0),
        // The prediction is 40 deviations outside, but the reading is inside.
        (-40.0, [0.0, 30.0], 4.6, 0.01),
        (40.0, [0.0, 60.0], 0.0, 0.01),
    ] {
        let mut estimator = build(&walk(0.0, [1.0, r], between(edges[0], edges[1])));
        estimator.step(&[f64::NAN], &[mean]).unwrap();
        let found = estimator.update(&[y], &[]).unwrap();
        let (x, p) = clipped(mean, edges, y, r);
        assert!((found.mean()[0] - x[0]).abs() < 1e-6 * p[0].sqrt(), "{mean} {y}: {found:?} {x}");
        assert!((found.covariance()[0] / p[0] - 1.0).abs() < 1e-6, "{mean} {y}: {found:?} {p}");
    }
}

#[test]
fn a_slanted_limit_moves_correlated_states_as_the_integral_does() {
    let (eye, q, c) = (DMatrix::identity(2, 2), dmatrix![1.0, 0.5; 0.5, 2.0], dmatrix![1.0, -0.3]);
    let system = System::new(eye.clone(), c.clone(), q.clone(), dmatrix![0.5]).unwrap();
    let set = ConstraintSet::unconstrained(2).with_inequalities(dmatrix![0.6, 0.8], dvector![0.5]);
    let prior = Gaussian::new(dvector![0.0, 0.0], eye * 0.0).unwrap();
    let mut estimator =
        build(&Model::new(system, prior).unwrap().with_constraints(set.unwrap()).unwrap());
    estimator.step(&[f64::NAN], &[]).unwrap();
    let found = estimator.update(&[0.8], &[]).unwrap();

    let (normal, across, precision) =
        (dvector![0.6, 0.8], dvector![-0.8, 0.6], q.try_inverse().unwrap());
    let grid = (0..200_000).map(|k| {
        let along = (f64::from(k / 100) - 999.5) * 0.01;
        let free = &normal * along + &across * (f64::from(k % 100) - 49.5) * 0.2;
        let x = &free - &normal * (along - 0.5).max(0.0);
        let misfit = free.dot(&(&precision * &free)) + (0.8 - (&c * &x)[0]).powi(2) / 0.5;
        (x, (-0.5 * misfit).exp())
    });
    let error =
        gap(&[(found.mean().clone(), found.covariance().clone())], &[weighted_moments(grid)]);
    assert!(error < 1e-4, "off by {error:e}");
}

#[test]
fn a_state_without_variance_stops_at_the_limit_and_leaves_it_at_once() {
    let log = Log::new(&DMatrix::repeat(6, 1, 7.0))
        .with_inputs(&dmatrix![0.4; 0.4; 0.4; -0.25; -3.0; 0.0]);
    let found = run(
        &walk(0.5, [0.0, 1.0], between(0.0, 1.0)),
        Options::new(Method::Saturating),
        &log.unwrap(),
    );
    let expected = [0.5, 0.9, 1.0, 1.0, 0.75, 0.0].map(|x| (dvector![x], dmatrix![0.0]));
    assert!(gap(&moments(&found), &expected) < 1e-14, "{found:?}");
    let (free, held) = (Status::Ok, Status::Constrained);
    assert_eq!(found.statuses(), [free, free, held, held, free, held]);
}

#[test]
fn a_bound_that_moves_past_the_state_pushes_it_for_good() {
    let mut estimator = build(&walk(5.0, [0.01, 1.0], between(0.0, 10.0)));
    (0..9).for_each(|_| _ = estimator.step(&[f64::NAN], &[0.0]).unwrap());
    estimator.set_constraints(&between(0.0, 1.0)).unwrap();
    let pushed = estimator.step(&[f64::NAN], &[0.0]).unwrap();
    assert!((pushed.mean()[0] - 1.0).abs() < 1e-12 && pushed.covariance()[0] < 1e-12, "{pushed:?}");
    estimator.set_constraints(&between(0.0, 10.0)).unwrap();
    let after = estimator.step(&[f64::NAN], &[0.0]).unwrap();
    assert!((after.mean()[0] - 1.0).abs() < 1e-12 && (after.covariance()[0] - 0.01).abs() < 1e-12);
}

/// With Q = 0 the posterior is the Kalman filter's, cut once: a half normal here.
#[test]
fn a_constant_counts_its_limit_once() {
    let mut estimator = build(&scalar(1.0, 0.0, 1.0, 0.0));
    for rows in 1..200 {
        let (found, variance) =
            (estimator.step(&[0.0], &[0.0]).unwrap(), 1.0 / f64::from(1 + rows));
        let share = 2.0 / std::f64::consts::PI;
        let expected = (dvector![(share * variance).sqrt()], dmatrix![(1.0 - share) * variance]);
        assert!(gap(&[(found.mean().clone(), found.covariance().clone())], &[expected]) < 1e-12);
    }
}

/// Two states with `A = I` and little noise, which are pushed by this much at each step.
fn pushed(c: DMatrix<f64>, push: DVector<f64>, variance: f64, set: ConstraintSet) -> Model {
    let eye = DMatrix::identity(2, 2);
    let system = System::new(eye.clone(), c, &eye * 1e-4, dmatrix![1e-4]).unwrap();
    let prior = Gaussian::new(dvector![0.5, 0.5], eye * variance).unwrap();
    Model::new(system.with_state_offset(push).unwrap(), prior)
        .unwrap()
        .with_constraints(set)
        .unwrap()
}

#[test]
fn two_limits_that_bind_at_once_are_both_reached() {
    let roof = ConstraintSet::unconstrained(2)
        .with_inequalities(dmatrix![-1.0, 0.3; -1.0, -0.3], dvector![0.0, 0.0]);
    for model in [
        pushed(dmatrix![1.0, -1.0], dvector![-0.1, -0.1], 0.04, ConstraintSet::non_negative(2)),
        pushed(dmatrix![0.0, 1.0], dvector![-0.1, 0.0], 0.04, roof.unwrap()),
    ] {
        let found =
            run(&model, Options::new(Method::Saturating), &Log::new(&DMatrix::zeros(40, 1)));
        assert!(found.mean(39).unwrap().amax() < 1e-3, "{}", found.mean(39).unwrap());
    }
}

#[test]
fn no_deviation_is_wider_than_the_set() {
    let square =
        ConstraintSet::unconstrained(2).with_bounds(dvector![0.0, 0.0], dvector![1.0, 1.0]);
    let disc =
        ConstraintSet::unconstrained(2).with_ball(DMatrix::identity(2, 2), dvector![0.0, 0.0], 0.5);
    for set in [square, disc] {
        let model = pushed(dmatrix![1.0, 0.0], dvector![0.0, 0.0], 1e12, set.unwrap());
        let found = moments(&run(
            &model,
            Options::new(Method::Saturating),
            &Log::new(&DMatrix::repeat(200, 1, 0.1)),
        ));
        assert!(found.iter().all(|(_, p)| (0.15..=0.5).contains(&p[(1, 1)].sqrt())), "{found:?}");
    }
    let unstable = scalar(1.05, 0.01, 0.01, 0.0).with_constraints(between(-1.0, 1.0)).unwrap();
    let mut estimator = build(&unstable);
    estimator.step(&[0.0], &[0.0]).unwrap();
    assert!(moments(&estimator.forecast(400, None).unwrap()).iter().all(|(_, p)| p[0] <= 1.0));
}

#[test]
fn a_precise_sensor_does_not_slide_the_estimate_off_a_ball() {
    let (eye, disc) = (DMatrix::identity(2, 2), ConstraintSet::unconstrained(2));
    let system = System::new(eye.clone(), dmatrix![1.0, 0.0], &eye * 1e-4, dmatrix![1e-6]).unwrap();
    let prior = Gaussian::new(dvector![0.0, 0.0], &eye * 0.04).unwrap();
    let model = Model::new(system.with_state_offset(dvector![0.1, 0.1]).unwrap(), prior).unwrap();
    let model =
        model.with_constraints(disc.with_ball(eye, dvector![0.0, 0.0], 1.0).unwrap()).unwrap();
    let (mut inside, mut count) = (0, 0);
    for path in 0..20 {
        let (log, truth) = minvar::Simulation::new(0).clip(true).path(&model, 50, path).unwrap();
        for (t, (x, p)) in
            moments(&run(&model, Options::new(Method::Saturating), &log)).iter().enumerate()
        {
            inside +=
                (0..2).filter(|&i| (x[i] - truth[(t, i)]).abs() <= 1.96 * p[(i, i)].sqrt()).count();
            count += 2;
        }
    }
    assert!(inside * 100 >= count * 90, "{inside} of {count}");
}
