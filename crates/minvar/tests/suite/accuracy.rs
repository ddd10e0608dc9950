//! Hard scalings against a reference in double-double arithmetic, which has 32 digits.

use crate::common::{self, Dice};
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{ConstraintSet, Gaussian, Method, Model, Options, Status, System};
use qd::Quad;
use std::collections::VecDeque;

#[derive(Clone)]
struct Wide {
    x: [Quad; 3],
    p: [[Quad; 3]; 3],
}

fn wide(x: f64) -> Quad {
    Quad::from_f64(x)
}

fn sum(term: impl Fn(usize) -> Quad) -> Quad {
    term(0).add_accurate(term(1)).add_accurate(term(2))
}

fn three<T>(entry: impl FnMut(usize) -> T) -> [T; 3] {
    std::array::from_fn(entry)
}

impl Wide {
    fn predict(&mut self, system: &System) {
        let a = |i, j| wide(system.transition()[(i, j)]);
        let ap = three(|i| three(|j| sum(|k| a(i, k) * self.p[k][j])));
        let entry =
            |i: usize, j| sum(|k| ap[i][k] * a(j, k)) + wide(system.process_noise()[(i, j)]);
        self.p = three(|i| three(|j| entry(i.min(j), i.max(j))));
        self.x = three(|i| sum(|k| a(i, k) * self.x[k]) + wide(system.state_offset()[i]));
    }

    fn update(&mut self, system: &System, y: f64) -> Quad {
        let c = |k| wide(system.observation()[k]);
        let pc = three(|i| sum(|k| self.p[i][k] * c(k)));
        let (s, e) = (
            sum(|k| c(k) * pc[k]) + wide(system.measurement_noise()[0]),
            wide(y) - sum(|k| c(k) * self.x[k]),
        );
        self.x = three(|i| self.x[i] + pc[i] * e / s);
        self.p = three(|i| three(|j| self.p[i][j].sub_accurate(pc[i] * pc[j] / s)));
        e * e / s
    }
}

/// Runs `cmhe` beside the closed form in covariance form. Errors are in standard deviations.
/// Each test's tolerance is its figure in docs/speed.md.
fn assert_accurate(model: &Model, horizon: usize, ys: impl Iterator<Item = f64>, tolerance: f64) {
    let (system, prior, lower) = (model.system(), model.prior(), model.constraints().lower());
    let mut arrival = Wide {
        x: three(|i| wide(prior.mean()[i])),
        p: three(|i| three(|j| wide(prior.covariance()[(i, j)]))),
    };
    let mut estimator = Options::new(Method::Cmhe).horizon(horizon).build(model).unwrap();
    let (mut window, mut estimates) = (VecDeque::new(), VecDeque::<Wide>::new());
    let (mut worst, mut bound) = (0.0_f64, 0);
    for y in ys {
        window.push_back(y);
        if window.len() > horizon + 1 {
            window.pop_front();
            arrival = estimates.pop_front().unwrap();
            arrival.predict(system);
        }
        let (mut exact, mut evidence) = (arrival.clone(), wide(0.0));
        for (k, y) in window.iter().enumerate() {
            if k > 0 {
                exact.predict(system);
            }
            evidence += exact.update(system, *y);
        }
        let shift =
            three(
                |i| if exact.x[i].0 < lower[i] { wide(lower[i]) - exact.x[i] } else { wide(0.0) },
            );
        exact.x = three(|i| exact.x[i] + shift[i]);
        exact.p = three(|i| three(|j| exact.p[i][j] + shift[i] * shift[j] / evidence));

        let found = estimator.step(&[y], &[]).unwrap();
        let sd = three(|i| exact.p[i][i].0.sqrt());
        let scaled = three(|i| three(|j| found.covariance()[(i, j)] / (sd[i] * sd[j])));
        for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
            let mean = (found.mean()[i] - exact.x[i].0) / sd[i];
            worst = common::worst([worst, mean, scaled[i][j] - exact.p[i][j].0 / (sd[i] * sd[j])]);
        }
        assert!(minvar::nalgebra::Matrix3::from(scaled).symmetric_eigenvalues().min() > -1e-14);
        bound += usize::from(found.status() == Status::Constrained);
        estimates.push_back(exact);
    }
    println!("N = {horizon}: worst error {worst:.1e}, {bound} steps constrained");
    assert!(
        worst < tolerance && (bound > 0 || model.constraints().is_unconstrained()),
        "{worst:e}"
    );
}

fn model(
    system: System,
    mean: DVector<f64>,
    variances: DVector<f64>,
    lower: DVector<f64>,
) -> Model {
    let set = ConstraintSet::unconstrained(3)
        .with_bounds(lower, DVector::repeat(3, f64::INFINITY))
        .unwrap();
    let prior = Gaussian::new(mean, DMatrix::from_diagonal(&variances)).unwrap();
    Model::new(system, prior).unwrap().with_constraints(set).unwrap()
}

fn noise(sd: f64, rows: usize) -> impl Iterator<Item = f64> {
    let mut dice = Dice::new(9);
    (0..rows).map(move |_| sd * dice.vector(1)[0])
}

fn reactor() -> System {
    minvar::examples::reactor().system().clone()
}

#[test]
fn a_prior_of_1e12_against_r_of_1e_minus_6() {
    let system = reactor().with_measurement_noise(dmatrix![1e-6]).unwrap();
    for (horizon, lower) in [(0, f64::NEG_INFINITY), (4, 0.0), (30, 0.0)] {
        let model = model(
            system.clone(),
            DVector::repeat(3, 1.0),
            DVector::repeat(3, 1e12),
            DVector::repeat(3, lower),
        );
        assert_accurate(&model, horizon, noise(0.3, 150), 1e-12);
    }
}

#[test]
fn states_whose_scales_differ_by_1e8() {
    let (s, unit) = (reactor(), dvector![1e-4, 1.0, 1e4]);
    let a = s.transition().map_with_location(|i, j, a| a * unit[i] / unit[j]);
    let c = s.observation().map_with_location(|_, j, c| c / unit[j]);
    let variances = unit.map(|unit| unit * unit);
    let system =
        System::new(a, c, DMatrix::from_diagonal(&variances) * 1e-4, dmatrix![0.0625]).unwrap();
    for horizon in [0, 4, 30] {
        assert_accurate(
            &model(system.clone(), unit.clone(), variances.clone(), DVector::zeros(3)),
            horizon,
            noise(0.3, 150),
            1e-12,
        );
    }
}

/// One unit in the last place of 1e6 is itself 1e-8 of a deviation.
#[test]
fn states_near_1e6() {
    let level = DVector::repeat(3, 1e6);
    let system = reactor().with_state_offset(&level - reactor().transition() * &level).unwrap();
    let model = model(system, level.add_scalar(1.0), DVector::repeat(3, 1.0), level);
    for horizon in [0, 4, 100] {
        assert_accurate(&model, horizon, noise(0.3, 350).map(|y| y + 3.0 * 32.84e6), 1e-6);
    }
}

#[test]
fn spectral_radius_1_5_at_horizon_200() {
    // With the second Q, no noise reaches the unstable state, and a summary's F grows as 1.5ⁿ.
    for q in [dvector![0.01, 0.01, 0.01], dvector![0.0, 0.01, 0.01]] {
        let a = dmatrix![1.5, 0.0, 0.0; 0.3, 0.9, 0.1; 0.0, -0.2, 0.7];
        let system =
            System::new(a, dmatrix![1.0, 0.5, 1.0], DMatrix::from_diagonal(&q), dmatrix![0.1])
                .unwrap();
        let system = system.with_state_offset(dvector![0.01, 0.0, 0.0]).unwrap();
        assert_accurate(
            &model(system, DVector::zeros(3), DVector::repeat(3, 1.0), DVector::zeros(3)),
            200,
            noise(0.4, 650),
            1e-13,
        );
    }
}

/// The estimator forgets its start within some thousand rows, so a reference that joins for the
/// last of them sees any error that has built up.
#[test]
#[ignore = "slow; CI runs it"]
fn ten_million_steps() {
    let (model, rows): (_, Vec<f64>) = (minvar::examples::reactor(), noise(0.25, 10_000).collect());
    let [mut old, mut young] =
        [(); 2].map(|()| Options::default().horizon(2).build(&model).unwrap());
    rows.iter().cycle().take(10_000_000).for_each(|y| _ = old.step(&[*y], &[]).unwrap());
    rows.iter().for_each(|y| _ = young.step(&[*y], &[]).unwrap());
    let (old, young) = (old.estimate().unwrap(), young.estimate().unwrap());
    let sd = young.covariance().diagonal().map(f64::sqrt);
    let means = (old.mean() - young.mean()).component_div(&sd);
    let covariances =
        (old.covariance() - young.covariance()).component_div(&(&sd * sd.transpose()));
    assert!(common::worst(means.iter().chain(&covariances).copied()) < 1e-12);
    assert_accurate(&model, 2, rows.into_iter(), 1e-12);
}
