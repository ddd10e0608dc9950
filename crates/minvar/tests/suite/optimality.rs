//! The native solver of `memhe` and smoothing, against the optimality conditions and Clarabel.

use crate::common::{Dice, Scenario, Shape, gap, moments, run, scalar, seeded, worst};
use crate::conditions::{native_error, optimality_error, rebuilt};
use crate::properties::shapes;
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{
    ConstraintSet, Estimates, Gaussian, Log, Method, Model, Options, Status, System, smooth,
};
use proptest::prelude::*;
use std::time::Duration;

const PENALTY: f64 = 50.0;

/// What is added to a random scenario.
#[derive(Debug, Clone, Copy)]
struct Twists {
    soft: bool,
    noise_bounds: bool,
    exact_sensor: bool,
    dependent: bool,
}

fn twists() -> impl Strategy<Value = Twists> {
    let rarely = || proptest::bool::weighted(0.3);
    (rarely(), rarely(), rarely(), rarely()).prop_map(
        |(soft, noise_bounds, exact_sensor, dependent)| Twists {
            soft,
            noise_bounds,
            exact_sensor,
            dependent,
        },
    )
}

/// The same set, with each row again at another scale, and with the sums of neighbours.
fn with_dependent_rows(set: &ConstraintSet) -> ConstraintSet {
    let (d, (g, h), (e, f)) = (set.states(), set.inequalities(), set.equalities());
    let mix = DMatrix::from_fn(h.len(), h.len(), |i, j| f64::from(u8::from(j == i || j == i + 1)));
    let twice = set.intersection(set).and_then(|twice| {
        (twice.with_inequalities(g * 1e7, h * 1e7)?.with_inequalities(&mix * g, &mix * h))?
            .with_inequalities(e * -1e-6, f * -1e-6)?
            .with_inequalities(
                DMatrix::repeat(1, d, -1.0),
                dvector![-set.lower().sum().max(-50.0 * d as f64)],
            )
    });
    twice.unwrap()
}

/// A system with these A, B, C, Q, R and state offset, and the rest of another.
fn like(other: &System, [a, b, c, q, r]: [DMatrix<f64>; 5], offset: DVector<f64>) -> System {
    let system = System::new(a, c, q, r).and_then(|system| {
        (system.with_input(b)?.with_feedthrough(other.feedthrough().clone()))?
            .with_state_offset(offset)?
            .with_output_offset(other.output_offset().clone())
    });
    system.unwrap()
}

fn twisted(seed: u64, shape: Shape, twists: Twists) -> (Scenario, Options) {
    let Scenario { model, log, mut systems, mut sets } = Scenario::new(seed, shape);
    for s in systems.iter_mut().filter(|_| twists.exact_sensor) {
        // The noise keeps C P Cᵀ from being singular.
        let (mut r, c) = (s.measurement_noise().clone(), s.observation().clone());
        r.row_mut(0).fill(0.0);
        r.column_mut(0).fill(0.0);
        let q = s.process_noise() + c.row(0).transpose() * c.row(0) * 0.1;
        *s =
            like(s, [s.transition().clone(), s.input().clone(), c, q, r], s.state_offset().clone());
    }
    sets.iter_mut().filter(|_| twists.dependent).for_each(|set| *set = with_dependent_rows(set));
    let mut scenario = rebuilt(systems, sets, model.prior().clone(), log);
    if twists.noise_bounds {
        let (d, q) = (shape.states, shape.outputs);
        let model = scenario
            .model
            .with_process_noise_bounds(DVector::repeat(d, -0.5), DVector::repeat(d, 0.7));
        let model = model
            .unwrap()
            .with_measurement_noise_bounds(DVector::repeat(q, -5.0), DVector::repeat(q, 6.0));
        scenario.model = model.unwrap();
    }
    let options = Options::new(Method::Memhe).horizon(3);
    (scenario, if twists.soft { options.soft(PENALTY) } else { options })
}

fn smoothed(scenario: &Scenario, options: &Options) -> Estimates {
    smooth(&scenario.model, &scenario.log, options)
        .unwrap_or_else(|error| panic!("{error}"))
        .estimates
}

/// The same scenario for the states `units · x`.
fn in_units(scenario: &Scenario, units: &DVector<f64>) -> Scenario {
    let (t, back) = (DMatrix::from_diagonal(units), DMatrix::from_diagonal(&units.map(f64::recip)));
    let system = |s: &System| {
        let (a, q) = (&t * s.transition() * &back, &t * s.process_noise() * &t);
        let parts = [a, &t * s.input(), s.observation() * &back, q, s.measurement_noise().clone()];
        like(s, parts, &t * s.state_offset())
    };
    let set = |set: &ConstraintSet| {
        let [lower, upper] = [set.lower(), set.upper()].map(|bound| bound.component_mul(units));
        let mut new = (ConstraintSet::unconstrained(units.len()).with_bounds(lower, upper))
            .and_then(|new| {
                new.with_inequalities(set.inequalities().0 * &back, set.inequalities().1.clone())
            })
            .and_then(|new| {
                new.with_equalities(set.equalities().0 * &back, set.equalities().1.clone())
            });
        for ball in set.balls() {
            new = new.unwrap().with_ball(&ball.matrix * &back, ball.center.clone(), ball.radius);
        }
        new.unwrap()
    };
    let prior = scenario.model.prior();
    let prior = Gaussian::new(&t * prior.mean(), &t * prior.covariance() * &t).unwrap();
    let (systems, sets) = (scenario.systems.iter().map(system), scenario.sets.iter().map(set));
    rebuilt(systems.collect(), sets.collect(), prior, scenario.log.clone())
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_trajectory_meets_the_optimality_conditions(seed: u64, shape in shapes(1..16, 8), twists in twists()) {
        let error = native_error(&twisted(seed, shape, twists).0, 3, twists.soft.then_some(PENALTY));
        prop_assert!(error < 1e-8, "off by {error:e}");
    }

    #[test]
    #[cfg(feature = "clarabel")]
    fn native_agrees_with_clarabel(seed: u64, shape in shapes(0..16, 8), twists in twists()) {
        let (scenario, native) = twisted(seed, shape, twists);
        let solver = native.clone().backend(minvar::Backend::Clarabel);
        let [found, expected] = [&native, &solver].map(|options| smoothed(&scenario, options));
        prop_assert_eq!(found.conflict(), expected.conflict());
        prop_assert_eq!(expected.notice(), None);
        let tolerance = if shape.kinds & 8 == 0 { 1e-6 } else { 1e-5 };
        let error = gap(&moments(&found), &moments(&expected)).max(gap(&scenario.run(native), &scenario.run(solver)));
        // Clarabel stops at a small duality gap, which on a degenerate problem leaves a larger error.
        // A difference is put down to that only if native meets the optimality conditions.
        let is_exact = || native_error(&scenario, 3, twists.soft.then_some(PENALTY)) < 1e-10;
        prop_assert!(error < tolerance || error < 1e-4 && is_exact(), "off by {error:e}");
    }

    #[test]
    fn the_safe_method_alone_gives_the_same(seed: u64, shape in shapes(1..16, 20), twists in twists()) {
        let (scenario, options) = twisted(seed, shape, twists);
        let safe = options.clone().without_guessing();
        let error = gap(&moments(&smoothed(&scenario, &safe)), &moments(&smoothed(&scenario, &options)))
            .max(gap(&scenario.run(safe), &scenario.run(options)));
        prop_assert!(error < 1e-8, "off by {error:e}");
    }

    #[test]
    fn the_units_of_the_states_do_not_matter(seed: u64, shape in shapes(1..16, 10), dependent: bool) {
        let plain = Twists { soft: false, noise_bounds: false, exact_sensor: false, dependent };
        let (scenario, options) = twisted(seed, shape, plain);
        let units = Dice::new(seed).vector(shape.states).map(|z| 10.0_f64.powf(3.0 * z.tanh()));
        let (expected, found) = (smoothed(&scenario, &options), smoothed(&in_units(&scenario, &units), &options));
        prop_assert_eq!(found.conflict().map(|c| c.step), expected.conflict().map(|c| c.step));
        if expected.conflict().is_none() {
            let back = found.means() * DMatrix::from_diagonal(&units.map(f64::recip));
            let error = worst((back - expected.means()).iter().copied());
            prop_assert!(error < 1e-7, "off by {error:e}");
        }
    }
}

/// An exact sensor and an equality leave a line, which misses the box. Rounding must not bridge that.
#[test]
fn a_direction_without_variance_cannot_meet_a_constraint() {
    let twists = Twists { soft: false, noise_bounds: false, exact_sensor: true, dependent: false };
    let shape = Shape { states: 3, outputs: 1, rows: 8, kinds: 5, gaps: true, changing: false };
    let other = Shape { states: 2, outputs: 3, gaps: false, changing: true, ..shape };
    for (seed, shape) in [(7036754428454117487, shape), (16823850220938045208, other)] {
        let (scenario, options) = twisted(seed, shape, twists);
        assert_eq!(run(&scenario.model, options, &scenario.log).statuses(), [Status::Fallback; 8]);
    }
}

#[test]
fn the_optimality_check_sees_a_small_error() {
    let shape = Shape { states: 3, outputs: 1, rows: 8, kinds: 1, gaps: false, changing: false };
    let scenario = Scenario::new(2, shape);
    let [hard, soft] =
        [Options::default(), Options::default().soft(1e6)].map(|o| smoothed(&scenario, &o));
    assert!(
        optimality_error(&scenario, &hard, None) < 1e-10
            && optimality_error(&scenario, &soft, None) > 1e-7
    );
    assert!(
        optimality_error(&scenario, &soft, Some(1e6)) < 1e-8
            && optimality_error(&scenario, &soft, Some(2e6)) > 1e-3
    );
    let narrower = ConstraintSet::unconstrained(3)
        .with_bounds(dvector![-0.3999, -0.4, -0.4], scenario.sets[0].upper().clone());
    let log = scenario.log.clone().with_constraints(vec![narrower.unwrap(); 8]).unwrap();
    let inside = smooth(&scenario.model, &log, &Options::default()).unwrap().estimates;
    assert!(optimality_error(&scenario, &inside, None) > 1e-7);
}

/// A state that hardly moves rests on its bound, so the rows that bind are nearly dependent.
#[test]
fn a_guess_that_stalls_falls_back_to_the_interior_point_method() {
    let model = scalar(1.0, 1e-6, 1.0, 0.0);
    let scenario = |y: DMatrix<f64>| {
        let log = Log::new(&y).with_inputs(&DMatrix::zeros(y.len(), 1)).unwrap();
        let (systems, sets) =
            (vec![model.system().clone(); y.len()], vec![model.constraints().clone(); y.len()]);
        rebuilt(systems, sets, model.prior().clone(), log)
    };
    let mut reached = 0;
    for y in (0..12).map(|seed| Dice::new(seed).matrix(120, 1)) {
        let mut estimator = Options::new(Method::Memhe).horizon(119).build(&model).unwrap();
        for row in 0..120 {
            let found = estimator.step(&[y[row]], &[0.0]).unwrap().mean()[0];
            if estimator.effort().interior {
                let scenario = scenario(y.rows(0, row + 1).into());
                let whole = smoothed(&scenario, &Options::default());
                assert!(
                    optimality_error(&scenario, &whole, None) < 1e-8 && !estimator.effort().dense
                );
                assert!((found - whole.mean(row).unwrap()[0]).abs() < 1e-10);
                reached += 1;
            }
        }
    }
    assert!(reached > 0);
}

/// With Q = 0 every row bounds the same unknown, and only the oldest binds.
#[test]
fn thousands_of_dependent_rows_leave_the_one_that_binds() {
    let ceiling =
        ConstraintSet::unconstrained(1).with_bounds(dvector![0.0], dvector![1.0]).unwrap();
    let model = scalar(0.9999, 0.0, 1.0, 0.0).with_constraints(ceiling).unwrap();
    let log =
        Log::new(&DMatrix::repeat(5_000, 1, 3.0)).with_inputs(&DMatrix::zeros(5_000, 1)).unwrap();
    for options in [Options::default(), Options::default().without_guessing()] {
        let x = smooth(&model, &log, &options).unwrap().estimates.means();
        assert!(worst((0..5_000).map(|t| x[t as usize] - 0.9999_f64.powi(t))) < 1e-10);
    }
}

/// The tank fills by at least 0.02 a step, so from empty it is beyond 10 at step 501.
#[test]
fn a_conflict_of_hundreds_of_constraints_in_a_long_log_is_named() {
    let tank = ConstraintSet::unconstrained(1).with_bounds(dvector![0.0], dvector![10.0]).unwrap();
    let model = scalar(1.0, 4e-4, 0.04, 5.0).with_constraints(tank).unwrap();
    let model = model.with_process_noise_bounds(dvector![-0.01], dvector![0.01]).unwrap();
    let y = DMatrix::from_fn(2_100, 1, |t, _| (5.0 + 0.03 * t as f64).min(10.0));
    let log = Log::new(&y).with_inputs(&DMatrix::repeat(2_100, 1, 0.03)).unwrap();
    let found = smooth(&model, &log, &Options::default()).unwrap().estimates;
    let conflict = found.conflict().unwrap();
    assert_eq!((conflict.step, conflict.constraints.len()), (501, 503));
}

/// A precise sensor holds the path far outside a ball, which a box touches.
#[test]
fn an_answer_that_is_very_far_from_the_data_is_found() {
    let a = dmatrix![0.9, 0.1, 0.0; 0.0, 0.9, 0.1; 0.0, 0.0, 0.9];
    let q = DMatrix::from_diagonal(&dvector![0.0, 0.01, 1e-5]);
    let system = System::new(a, dmatrix![1.0, 0.0, 0.0], q, dmatrix![1e-8]).unwrap();
    let system = system.with_input(dmatrix![0.0; 0.0; 0.1]).unwrap();
    let cube = ConstraintSet::unconstrained(3)
        .with_bounds(DVector::repeat(3, -1.0), DVector::repeat(3, 1.0))
        .unwrap();
    let round = cube.clone().with_ball(DMatrix::identity(2, 3), DVector::zeros(2), 1.0).unwrap();
    let prior = Gaussian::new(DVector::zeros(3), DMatrix::identity(3, 3) * 1e4).unwrap();
    let plant = Model::new(system, prior).unwrap().with_constraints(cube).unwrap();
    let simulation =
        minvar::Simulation::new(1).initial(minvar::Initial::Fixed(vec![0.0; 3])).clip(true);
    let inputs = DMatrix::from_fn(900, 1, |t, _| if t / 300 == 1 { -1.0 } else { 1.0 });
    let (log, _) = simulation.inputs(inputs).path(&plant, 900, 0).unwrap();
    let model = plant.with_constraints(round.clone()).unwrap();
    let x = smooth(&model, &log, &Options::default().strict(true)).unwrap().estimates.means();
    // The first state has no noise.
    assert!(worst((1..900).map(|t| x[(t, 0)] - 0.9 * x[(t - 1, 0)] - 0.1 * x[(t - 1, 1)])) < 1e-8);
    assert!(x.row_iter().all(|x| round.contains(x.transpose().as_slice())));
    // Clarabel stops at a gap relative to this large energy, so energies are compared, not states.
    #[cfg(feature = "clarabel")]
    {
        let energy = |x: &DMatrix<f64>| {
            let misfit = |t: usize| (log.output(t).unwrap()[0] - x[(t, 0)]).powi(2) / 1e-8;
            let noise = |t: usize| {
                let w = x.row(t) - x.row(t - 1) * 0.9;
                (w[1] - 0.1 * x[(t - 1, 2)]).powi(2) / 0.01
                    + (w[2] - 0.1 * log.input(t - 1).unwrap()[0]).powi(2) / 1e-5
            };
            x.row(0).norm_squared() / 1e4
                + (0..900).map(misfit).chain((1..900).map(noise)).sum::<f64>()
        };
        let solver = Options::default().backend(minvar::Backend::Clarabel).tolerance(1e-10);
        let ratio = energy(&x) / energy(&smooth(&model, &log, &solver).unwrap().estimates.means());
        assert!((ratio - 1.0).abs() < 1e-8, "{:e}", ratio - 1.0);
    }
}

fn empty_reactor(rows: usize) -> (Model, Log) {
    (minvar::examples::reactor(), Log::new(&(Dice::new(1).matrix(rows, 1) * 0.25)))
}

#[test]
fn a_warm_start_takes_about_two_passes_at_any_horizon() {
    let (model, log) = empty_reactor(600);
    for horizon in [4, 50] {
        let mut estimator = Options::new(Method::Memhe).horizon(horizon).build(&model).unwrap();
        let passes = Vec::from_iter((0..600).map(|row| {
            estimator.step_row(&log, row).unwrap();
            estimator.effort().passes
        }));
        let (sum, most) = (passes[200..].iter().sum::<u32>(), passes[200..].iter().max().unwrap());
        assert!((400..1_000).contains(&sum) && *most <= 8, "{horizon}: {sum}, {most}");
    }
}

#[test]
fn a_limit_gives_a_feasible_estimate_and_says_so() {
    let ((model, log), memhe) =
        (empty_reactor(200), Options::new(Method::Memhe).horizon(20).strict(true));
    let exact = run(&model, memhe.clone(), &log);
    let error = |options: Options| {
        let found = run(&model, options, &log);
        assert!(found.means().min() >= 0.0);
        let limited = found.statuses().iter().filter(|status| **status == Status::Limited).count();
        (limited, (found.means() - exact.means()).rows(50, 150).amax())
    };
    let (late, one) = (
        error(memhe.clone().time_limit(Duration::from_nanos(1))),
        error(memhe.clone().max_iterations(1)),
    );
    assert!(late.0 > one.0 && one.0 > 20 && one.1 < late.1, "{late:?}, {one:?}");
    assert_eq!(
        error(memhe.clone().max_iterations(50).time_limit(Duration::from_secs(1000))),
        (0, 0.0)
    );

    let rushed = smooth(&model, &log, &memhe.max_iterations(1)).unwrap().estimates;
    assert!(
        rushed.means().min() >= 0.0
            && rushed.statuses().iter().all(|status| *status == Status::Limited)
    );
}

/// These rows would take some terabytes.
#[test]
fn a_log_too_large_for_memory_is_refused() {
    let eye = DMatrix::identity(150, 150);
    let system =
        System::new(eye.clone(), DMatrix::identity(1, 150), eye.clone(), dmatrix![1.0]).unwrap();
    let model = Model::new(system, Gaussian::new(DVector::zeros(150), eye).unwrap()).unwrap();
    let error =
        smooth(&model, &Log::new(&DMatrix::zeros(5_000_000, 1)), &Options::default()).unwrap_err();
    assert!(
        error.is_bad_input() && error.to_string().contains("5000000 rows need about"),
        "{error}"
    );
}
