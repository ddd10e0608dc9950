//! Validation, sets and the dual dynamics, against hand calculations and simulation.

use minvar_model::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar_model::{ConstraintSet, Gaussian, ModelError, System, Window};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

fn normal(rng: &mut ChaCha8Rng, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}

fn vector(rng: &mut ChaCha8Rng, size: usize) -> DVector<f64> {
    normal(rng, size, 1).column(0).into()
}

fn with_q(q: DMatrix<f64>) -> Result<System, ModelError> {
    let d = q.ncols();
    System::new(DMatrix::identity(d, d), DMatrix::repeat(1, d, 1.0), q, dmatrix![1.0])
}

#[test]
fn bad_covariances_name_their_cause() {
    let message = |q| with_q(q).unwrap_err().to_string();
    assert!(message(dmatrix![1.0, 0.0]).contains("Q is 1×2, but must be 2×2"));
    assert!(message(dmatrix![1.0, f64::NAN; 0.0, 1.0]).contains("NaN at row 1, column 2"));
    assert!(message(dmatrix![1.0, 0.5; 0.2, 1.0]).contains("not symmetric"));
    assert!(message(dmatrix![1.0, 0.0; 0.0, -1e-9]).contains("variance 2"));
    assert!(message(dmatrix![1e8, 2.0; 2.0, 1e-8]).contains("entry (1, 2)"));
    let indefinite = dmatrix![1.0, 0.9, -0.9; 0.9, 1.0, 0.9; -0.9, 0.9, 1.0];
    assert!(message(indefinite).contains("eigenvalue -0.800"));
}

#[test]
fn a_rounded_singular_covariance_is_mended_once() {
    let typed = dmatrix![0.1111, 0.3333; 0.3333, 0.9998];
    let mended = with_q(typed.clone()).unwrap();
    assert!((mended.process_noise() - typed).amax() < 1e-4);
    assert_eq!(mended.process_noise_root().ncols(), 1);
    assert_eq!(with_q(mended.process_noise().clone()).unwrap(), mended);
}

#[test]
fn observability_index_ignores_units() {
    let index = |a: DMatrix<f64>, c: DMatrix<f64>| {
        let (q, r) =
            (DMatrix::zeros(a.nrows(), a.nrows()), DMatrix::identity(c.nrows(), c.nrows()));
        System::new(a, c, q, r).unwrap().observability_index()
    };
    assert_eq!(index(dmatrix![1.0, 1.0; 0.0, 1.0], dmatrix![1.0, 0.0]), Some(2));
    assert_eq!(index(dmatrix![1.0, 1e-12; 0.0, 1.0], dmatrix![1.0, 0.0]), Some(2));
    assert_eq!(index(dmatrix![1.0, 1.0; 0.0, 1.0], dmatrix![0.0, 1.0]), None);
    assert_eq!(index(dmatrix![0.7, 0.0; 0.0, 0.7], dmatrix![0.3, 0.1]), None);
    assert_eq!(index(DMatrix::zeros(2, 2), DMatrix::identity(2, 2)), Some(1));
}

#[test]
fn empty_sets_are_refused() {
    let (orthant, eye) = (ConstraintSet::non_negative(2), DMatrix::identity(2, 2));
    let disc = orthant.clone().with_ball(eye.clone(), dvector![0.0, 0.0], 1.0).unwrap();
    for result in [
        orthant.clone().with_bounds(dvector![0.0, 0.0], dvector![1.0, -1.0]),
        orthant.clone().with_inequalities(dmatrix![1.0, 1.0], dvector![-1e-6]),
        orthant.clone().with_inequalities(dmatrix![0.0, 0.0], dvector![-1.0]),
        orthant.clone().with_equalities(dmatrix![1.0, 1.0; 2.0, 2.0], dvector![1.0, 3.0]),
        orthant.clone().with_ball(eye.clone(), dvector![-1.0, -1.0], 1.4),
        disc.clone().with_ball(eye, dvector![1.5, 1.5], 1.1),
        disc.with_equalities(dmatrix![1.0, 1.0], dvector![1.5]),
    ] {
        assert!(matches!(result, Err(ModelError::EmptySet { .. })), "{result:?}");
    }
}

#[test]
fn projections_match_hand_calculations() {
    let eye = DMatrix::identity(2, 2);
    let free = || ConstraintSet::unconstrained(2);
    let disc = |x: f64| free().with_ball(eye.clone(), dvector![x, 0.0], 1.0).unwrap();
    let lens = disc(0.6).intersection(&disc(-0.6)).unwrap();
    // Five rows meet at the origin, two of them twice.
    let rows = dmatrix![1.0, 0.0; 0.0, 1.0; 1.0, 1.0; 2.0, 2.0; 1.0, 0.0];
    let corner = free().with_inequalities(rows, DVector::zeros(5)).unwrap();
    let repeated =
        free().with_equalities(dmatrix![0.1, 0.1; 0.3, 0.3], dvector![0.1, 0.3]).unwrap();
    for (set, from, to) in [
        (&disc(0.0), [3.0, 4.0], dvector![0.6, 0.8]),
        (&lens, [0.1, 5.0], dvector![0.0, 0.8]),
        (&corner, [2.0, 3.0], dvector![0.0, 0.0]),
        (&corner, [2.0, -3.0], dvector![0.0, -3.0]),
        (&repeated, [3.0, 0.0], dvector![2.0, -1.0]),
    ] {
        assert!((set.project(&from).unwrap() - &to).norm() < 1e-10, "{from:?} to {to}");
    }
}

/// `p` is the projection of `x` exactly when `(x − p)·(z − p) ≤ 0` for every `z` in the set.
#[test]
fn projections_meet_the_variational_inequality() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    for trial in 0..400 {
        let (d, rows) = (2 + trial % 5, trial % 11);
        let (inside, g, e) = (vector(rng, d), normal(rng, rows, d), normal(rng, trial % 2, d));
        // In every third trial all the rows pass through one point.
        let slack = vector(rng, rows).abs() * (trial % 3) as f64;
        let mut set = ConstraintSet::unconstrained(d)
            .with_inequalities(g.clone(), &g * &inside + slack)
            .and_then(|set| set.with_equalities(e.clone(), &e * &inside))
            .unwrap();
        for _ in 0..trial % 4 {
            let (m, shift) = (normal(rng, 2, d), vector(rng, 2));
            set = set.with_ball(m.clone(), m * &inside + &shift, shift.norm() + 0.1).unwrap();
        }
        let from: Vec<_> = (0..8).map(|_| vector(rng, d) * 5.0).collect();
        let to: Vec<_> = from.iter().map(|x| set.project(x.as_slice()).unwrap()).collect();
        for (x, p) in from.iter().zip(&to) {
            assert!(set.violation(p.as_slice()) < 1e-9, "trial {trial}");
            for z in to.iter().chain([&inside]) {
                assert!((x - p).dot(&(z - p)) < 1e-7, "trial {trial}");
            }
        }
    }
}

#[test]
fn lemma_1_holds_for_arbitrary_weights() {
    let rng = &mut ChaCha8Rng::seed_from_u64(2);
    let (q_root, r_root, p_root) = (normal(rng, 3, 2), normal(rng, 2, 2), normal(rng, 3, 3));
    let square = |root: &DMatrix<f64>| root * root.transpose();
    let systems: Vec<System> = (0..4)
        .map(|_| {
            System::new(
                normal(rng, 3, 3) * 0.6,
                normal(rng, 2, 3),
                square(&q_root),
                square(&r_root),
            )?
            .with_input(normal(rng, 3, 1))?
            .with_feedthrough(normal(rng, 2, 1))?
            .with_state_offset(vector(rng, 3))?
            .with_output_offset(vector(rng, 2))
        })
        .collect::<Result<_, _>>()
        .unwrap();
    let prior = Gaussian::new(vector(rng, 3), square(&p_root)).unwrap();
    let weights: Vec<_> = (0..4).map(|_| normal(rng, 2, 3) * 0.3).collect();
    let paths = 20_000;
    let (mut claimed, mut observed) = (DMatrix::zeros(3, 3), DMatrix::zeros(3, 3));
    for _ in 0..paths {
        let mut window = Window::new(prior.clone());
        let mut next = prior.mean() + &p_root * vector(rng, 3);
        let mut x = next.clone();
        for (t, s) in systems.iter().enumerate() {
            x = next;
            let u = dvector![t as f64 - 1.5];
            let mut y = s.observation() * &x + s.feedthrough() * &u + s.output_offset();
            y += &r_root * vector(rng, 2);
            if t == 1 {
                y[0] = f64::NAN;
            }
            window.push(s, y.as_slice(), u.as_slice()).unwrap();
            next =
                s.transition() * &x + s.input() * u + s.state_offset() + &q_root * vector(rng, 2);
        }
        let estimate = window.evaluate(&weights).unwrap();
        let error = x - estimate.mean();
        observed += &error * error.transpose() / paths as f64;
        claimed = estimate.covariance().clone();
    }
    for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
        let variance = (claimed[(i, i)] * claimed[(j, j)] + claimed[(i, j)].powi(2)) / paths as f64;
        assert!((observed[(i, j)] - claimed[(i, j)]).abs() < 4.0 * variance.sqrt());
    }
}
