//! The native solver of `memhe` and smoothing, against the optimality conditions and Clarabel.

use crate::common::{Dice, Scenario, Shape, gap, moments, run, scalar, seeded, worst};
use crate::properties::shapes;
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{
    ConstraintSet, Estimates, Gaussian, Log, Method, Model, Options, Status, System, smooth,
};
use proptest::prelude::*;
use std::time::Duration;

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

fn rebuilt(systems: Vec<System>, sets: Vec<ConstraintSet>, prior: Gaussian, log: Log) -> Scenario {
    let model = Model::new(systems[0].clone(), prior).unwrap().with_constraints(sets[0].clone());
    let log = log.with_systems(systems.clone()).unwrap().with_constraints(sets.clone()).unwrap();
    Scenario { model: model.unwrap(), log, systems, sets }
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
    (scenario, if twists.soft { options.soft(50.0) } else { options })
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

/// The joint Gaussian of all states given the log, by dense conditioning.
fn joint(scenario: &Scenario) -> (DVector<f64>, DMatrix<f64>) {
    let (d, rows, prior) = (scenario.sets[0].states(), scenario.log.len(), scenario.model.prior());
    let (mut x, mut p) = (DVector::zeros(d * rows), DMatrix::zeros(d * rows, d * rows));
    x.rows_mut(0, d).copy_from(prior.mean());
    p.view_mut((0, 0), (d, d)).copy_from(prior.covariance());
    for (t, s) in scenario.systems.iter().enumerate() {
        let y = DVector::from_column_slice(scenario.log.output(t).unwrap());
        let seen = Vec::from_iter((0..y.len()).filter(|&i| !y[i].is_nan()));
        let mut c = DMatrix::zeros(y.len(), d * rows);
        c.columns_mut(d * t, d).copy_from(s.observation());
        let e = (y - &c * &x - s.feedthrough() * scenario.input(t) - s.output_offset())
            .select_rows(&seen);
        let (c, r) =
            (c.select_rows(&seen), s.measurement_noise().select_rows(&seen).select_columns(&seen));
        let gain = &p * c.transpose() * (&c * &p * c.transpose() + &r).try_inverse().unwrap();
        let keep = DMatrix::identity(d * rows, d * rows) - &gain * c;
        (x, p) = (x + &gain * e, &keep * p * keep.transpose() + &gain * r * gain.transpose());
        if t + 1 < rows {
            let mut a = DMatrix::identity(d * rows, d * rows);
            a.view_mut((d * t + d, d * t), (d, d)).copy_from(s.transition());
            (x, p) = (&a * x, &a * p * a.transpose());
            x.rows_mut(d * t + d, d).axpy(
                1.0,
                &(s.input() * scenario.input(t) + s.state_offset()),
                1.0,
            );
            let mut corner = p.view_mut((d * t + d, d * t + d), (d, d));
            corner += s.process_noise();
        }
    }
    (x, p)
}

/// `min |a f − b|` for `f ≥ 0`, by Lawson and Hanson's method. Gives `a f − b`.
fn nonnegative_residual(a: &DMatrix<f64>, b: &DVector<f64>) -> DVector<f64> {
    let (mut free, mut f) = (Vec::new(), DVector::zeros(a.ncols()));
    for _ in 0..5 * a.ncols() {
        let slope = a.tr_mul(&(b - a * &f));
        let entering = (0..f.len())
            .filter(|j| !free.contains(j))
            .max_by(|&i, &j| slope[i].total_cmp(&slope[j]));
        let Some(entering) = entering.filter(|&j| slope[j] > 1e-15 * b.norm()) else { break };
        free.push(entering);
        while !free.is_empty() {
            let qr = a.select_columns(&free).qr();
            let Some(goal) = qr.r().solve_upper_triangular(&qr.q().tr_mul(b)) else { break };
            let steps = free
                .iter()
                .zip(&goal)
                .filter(|pair| *pair.1 <= 0.0)
                .map(|(&j, goal)| f[j] / (f[j] - goal));
            let step = steps.fold(1.0, f64::min);
            free.iter().zip(&goal).for_each(|(&j, goal)| f[j] += step * (goal - f[j]));
            if step == 1.0 {
                break;
            }
            free.retain(|&j| f[j] > 1e-14 * f.amax());
        }
        if free.len() >= b.len() {
            break;
        }
    }
    a * f - b
}

/// How far a trajectory is from the optimality conditions of hard constraints: it must meet them,
/// and be `x̄ − P Σ force · normal` for the normals of those that bind, and forces that push.
fn optimality_error(scenario: &Scenario, found: &Estimates) -> f64 {
    let ((free, p), d, rows) = (joint(scenario), scenario.sets[0].states(), found.len());
    let x = DVector::from_column_slice(found.means().transpose().as_slice());
    let (mut normals, mut outside) = (Vec::new(), 0.0_f64);
    let mut at_most = |normal: DVector<f64>, bound: f64| {
        let excess = (normal.dot(&x) - bound) / normal.norm();
        outside = outside.max(excess);
        normals.extend(
            (excess > -1e-7).then(|| &p * normal).and_then(|push| push.try_normalize(1e-12)),
        );
    };
    for (t, (set, s)) in scenario.sets.iter().zip(&scenario.systems).enumerate() {
        let on = |t: usize, part: DMatrix<f64>| {
            let mut whole = DMatrix::zeros(part.nrows(), d * rows);
            whole.columns_mut(d * t, d).copy_from(&part);
            whole
        };
        // Each of these is a matrix and an offset, with their lower and upper bounds.
        let (eye, (g, h), (e, f)) = (DMatrix::identity(d, d), set.inequalities(), set.equalities());
        let y = DVector::from_column_slice(scenario.log.output(t).unwrap());
        let measured = y - s.feedthrough() * scenario.input(t) - s.output_offset();
        let (w, v) =
            (scenario.model.process_noise_bounds(), scenario.model.measurement_noise_bounds());
        let mut limits = vec![
            (on(t, eye.clone()), set.lower().clone(), set.upper().clone()),
            (on(t, g.clone()), h * f64::NAN, h.clone()),
            (on(t, e.clone()), f.clone(), f.clone()),
            (on(t, -s.observation()), v.lower() - &measured, v.upper() - &measured),
        ];
        if t + 1 < rows {
            let drive = s.input() * scenario.input(t) + s.state_offset();
            limits.push((
                on(t + 1, eye) - on(t, s.transition().clone()),
                w.lower() + &drive,
                w.upper() + &drive,
            ));
        }
        for ball in set.balls() {
            let unit = (&ball.matrix * x.rows(d * t, d) - &ball.center).normalize();
            let normal = on(t, ball.matrix.clone()).tr_mul(&unit);
            at_most(normal, ball.radius + unit.dot(&ball.center));
        }
        for (matrix, lower, upper) in limits {
            for (i, sign) in (0..lower.len()).flat_map(|i| [(i, -1.0), (i, 1.0)]) {
                let bound = if sign > 0.0 { upper[i] } else { -lower[i] };
                if bound.is_finite() {
                    at_most(matrix.row(i).transpose() * sign, bound);
                }
            }
        }
    }
    let residual = match normals.is_empty() {
        true => &free - &x,
        false => nonnegative_residual(&DMatrix::from_columns(&normals), &(&free - &x)),
    };
    worst([outside, residual.amax() / (1.0 + (free - x).amax())])
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_trajectory_meets_the_optimality_conditions(seed: u64, shape in shapes(1..16, 8), twists in twists()) {
        let (scenario, options) = twisted(seed, shape, Twists { soft: false, ..twists });
        let found = smoothed(&scenario, &options);
        if found.conflict().is_none() {
            let error = optimality_error(&scenario, &found);
            prop_assert!(error < 1e-8, "off by {error:e}");
        }
        prop_assert_eq!(found.conflict().is_some(), found.statuses().contains(&Status::Fallback));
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
        let error = gap(&moments(&found), &moments(&expected));
        // Clarabel stops at a small duality gap, which on a degenerate problem leaves a larger error.
        // A difference is put down to that only if the optimality conditions show it.
        let solver_is_off = || {
            let [ours, theirs] = [&found, &expected].map(|found| optimality_error(&scenario, found));
            !twists.soft && ours < 1e-12 && theirs > 0.01 * error
        };
        prop_assert!(error < tolerance || error < 1e-4 && solver_is_off(), "off by {error:e}");
        let error = gap(&scenario.run(native), &scenario.run(solver));
        prop_assert!(error < tolerance, "a window is off by {error:e}");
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

#[test]
fn the_optimality_check_sees_a_small_error() {
    let shape = Shape { states: 3, outputs: 1, rows: 8, kinds: 1, gaps: false, changing: false };
    let scenario = Scenario::new(2, shape);
    let [hard, soft] =
        [Options::default(), Options::default().soft(1e6)].map(|o| smoothed(&scenario, &o));
    assert!(
        optimality_error(&scenario, &hard) < 1e-10 && optimality_error(&scenario, &soft) > 1e-7
    );
    let narrower = ConstraintSet::unconstrained(3)
        .with_bounds(dvector![-0.3999, -0.4, -0.4], scenario.sets[0].upper().clone());
    let log = scenario.log.clone().with_constraints(vec![narrower.unwrap(); 8]).unwrap();
    let inside = smooth(&scenario.model, &log, &Options::default()).unwrap().estimates;
    assert!(optimality_error(&scenario, &inside) > 1e-7);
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
                assert!(optimality_error(&scenario, &whole) < 1e-8 && !estimator.effort().dense);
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
