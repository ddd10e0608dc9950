//! The optimality conditions of a constrained trajectory, with dense matrices.

use crate::common::{Scenario, moments, run, worst};
use minvar::nalgebra::{DMatrix, DVector};
use minvar::{
    ConstraintSet, Estimates, Gaussian, Log, Method, Model, Options, Status, System, smooth,
};

pub fn rebuilt(
    systems: Vec<System>,
    sets: Vec<ConstraintSet>,
    prior: Gaussian,
    log: Log,
) -> Scenario {
    let model = Model::new(systems[0].clone(), prior).unwrap().with_constraints(sets[0].clone());
    let log = log.with_systems(systems.clone()).unwrap().with_constraints(sets.clone()).unwrap();
    Scenario { model: model.unwrap(), log, systems, sets }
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

/// How far a trajectory is from the optimality conditions. It must be `x̄ − P Σ force · normal`. It
/// must meet hard constraints, of which only those that bind have a force, which pushes. A soft one's
/// force is the penalty times its violation.
pub fn optimality_error(scenario: &Scenario, found: &Estimates, penalty: Option<f64>) -> f64 {
    let ((mut free, p), d, rows) = (joint(scenario), scenario.sets[0].states(), found.len());
    let x = DVector::from_column_slice(found.means().transpose().as_slice());
    let (mut normals, mut outside) = (Vec::new(), 0.0_f64);
    let mut at_most = |normal: DVector<f64>, bound: f64| {
        if let Some(penalty) = penalty {
            return free -= &p * &normal * (penalty * (normal.dot(&x) - bound).max(0.0));
        }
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
        let [(g, h), (e, f)] = [set.inequalities(), set.equalities()].map(|(rows, side)| {
            let unit = DMatrix::from_diagonal(
                &side.map_with_location(|i, _, _| rows.row(i).norm().recip()),
            );
            (&unit * rows, unit * side)
        });
        let eye = DMatrix::identity(d, d);
        let y = DVector::from_column_slice(scenario.log.output(t).unwrap());
        let measured = y - s.feedthrough() * scenario.input(t) - s.output_offset();
        let (w, v) =
            (scenario.model.process_noise_bounds(), scenario.model.measurement_noise_bounds());
        let mut limits = vec![
            (on(t, eye.clone()), set.lower().clone(), set.upper().clone()),
            (on(t, g), &h * f64::NAN, h),
            (on(t, e), f.clone(), f),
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

/// The worst [`optimality_error`] of native smoothing and of each window of `memhe`, where they are
/// feasible. A window is the smoothing of its rows, from its arrival.
pub fn native_error(scenario: &Scenario, horizon: usize, penalty: Option<f64>) -> f64 {
    let options =
        penalty.into_iter().fold(Options::new(Method::Memhe).horizon(horizon), Options::soft);
    let (model, log) = (&scenario.model, &scenario.log);
    let estimates = run(model, options.clone(), log);
    let (ends, [w, v]) =
        (moments(&estimates), [model.process_noise_bounds(), model.measurement_noise_bounds()]);
    let window = |first: usize, last: usize| {
        let rows = |width: usize, row: fn(&Log, usize) -> Option<&[f64]>| {
            DMatrix::from_fn(last + 1 - first, width, |t, i| row(log, first + t).unwrap()[i])
        };
        let own = Log::new(&rows(model.system().outputs(), Log::output))
            .with_inputs(&rows(1, Log::input));
        let (x, p) = scenario.arrival(first, &ends);
        let (systems, sets) =
            (scenario.systems[first..=last].into(), scenario.sets[first..=last].into());
        let mut part = rebuilt(systems, sets, Gaussian::new(x, p).unwrap(), own.unwrap());
        part.model = (part.model.with_process_noise_bounds(w.lower().clone(), w.upper().clone()))
            .and_then(|model| {
                model.with_measurement_noise_bounds(v.lower().clone(), v.upper().clone())
            })
            .unwrap();
        let found = smooth(&part.model, &part.log, &options).unwrap().estimates;
        assert_eq!(found.conflict().is_some(), found.statuses().contains(&Status::Fallback));
        found.conflict().is_none().then(|| {
            (
                optimality_error(&part, &found, penalty),
                found.mean(last - first).unwrap().into_owned(),
            )
        })
    };
    let windows = (0..log.len()).filter_map(|t| {
        let found = window(t.saturating_sub(horizon), t);
        assert_eq!(found.is_none(), estimates.statuses()[t] == Status::Fallback);
        found.map(|(error, x)| [error, (x - &ends[t].0).amax()])
    });
    worst(windows.flatten().chain(window(0, log.len() - 1).map(|whole| whole.0)))
}
