//! `truncated` against numerical integration.

use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{ConstraintSet, Estimate, Gaussian, Method, Model, Options, Status, System};

const INF: f64 = f64::INFINITY;

/// The prior, cut to the set.
fn cut(mean: DVector<f64>, covariance: DMatrix<f64>, set: &ConstraintSet) -> Estimate {
    let eye = DMatrix::identity(mean.len(), mean.len());
    let system = System::new(eye.clone(), eye.clone(), eye.clone(), eye).unwrap();
    let model = Model::new(system, Gaussian::new(mean, covariance).unwrap()).unwrap();
    let mut estimator = Options::new(Method::Truncated)
        .build(&model.with_constraints(set.clone()).unwrap())
        .unwrap();
    estimator.update(&vec![f64::NAN; set.states()], &[]).unwrap().clone()
}

pub fn weighted_moments(
    points: impl Iterator<Item = (DVector<f64>, f64)> + Clone,
) -> (DVector<f64>, DMatrix<f64>) {
    let mass: f64 = points.clone().map(|point| point.1).sum();
    let mean: DVector<f64> = points.clone().map(|(x, weight)| x * weight / mass).sum();
    let covariance =
        points.map(|(x, weight)| (&x - &mean) * (x - &mean).transpose() * weight / mass).sum();
    (mean, covariance)
}

#[test]
fn one_interval_is_exact_far_into_the_tails() {
    for (lower, upper) in [
        (0.0, INF),
        (-1.0, 2.0),
        (-INF, 0.5),
        (2.9, INF),
        (3.1, 3.5),
        (-0.2, 0.3),
        (1.0, 1.0001),
        (40.0, INF),
        (-INF, -40.0),
        (1e4, INF),
    ] {
        let set =
            ConstraintSet::unconstrained(1).with_bounds(dvector![lower], dvector![upper]).unwrap();
        let found = cut(dvector![0.0], dmatrix![1.0], &set);
        // Simpson's rule, over where the density is not negligible.
        let peak = 0.0_f64.clamp(lower, upper);
        let reach = 40.0 / peak.abs().max(4.0);
        let (from, to) = (lower.max(peak - reach), upper.min(peak + reach));
        let (mean, variance) = weighted_moments((0..=20_000).map(|k| {
            let x = from + (to - from) * f64::from(k) / 20_000.0;
            let rule = if k % 20_000 == 0 { 1.0 } else { f64::from(2 + 2 * (k % 2)) };
            (dvector![x], rule * (-0.5 * (x - peak) * (x + peak)).exp())
        }));
        assert!((found.mean() - mean).amax() < 1e-5 * variance[0].sqrt(), "{lower}..{upper}");
        assert!((found.covariance()[0] / variance[0] - 1.0).abs() < 1e-8, "{lower}..{upper}");
    }
}

/// Expectation propagation is an approximation once constraints interact. On the triangle its
/// fixed point, which a plain NumPy version also finds, has variances up to 8 % too large.
#[test]
fn correlated_constraints_are_close_to_the_integral() {
    let orthant = ConstraintSet::non_negative(2);
    let triangle = orthant.clone().with_inequalities(dmatrix![1.0, 1.0], dvector![3.0]).unwrap();
    for (set, correlation, tolerance) in
        [(&orthant, 0.6, 0.05), (&orthant, -0.6, 0.05), (&triangle, 0.3, 0.09)]
    {
        let (center, spread) = (dvector![-0.3, 0.8], dmatrix![1.0, correlation; correlation, 1.0]);
        let precision = spread.clone().try_inverse().unwrap();
        let grid = (0..250_000)
            .map(|k| dvector![f64::from(k / 500) + 0.5, f64::from(k % 500) + 0.5] * 0.0141);
        let (mean, covariance) =
            weighted_moments(grid.filter(|x| set.contains(x.as_slice())).map(|x| {
                let weight = (-0.5 * (&x - &center).dot(&(&precision * (&x - &center)))).exp();
                (x, weight)
            }));
        let found = cut(center, spread, set);
        assert!((found.mean() - mean).amax() < 0.01, "{found:?}");
        assert!(
            (found.covariance() - &covariance).amax() < tolerance * covariance.amax(),
            "{found:?} {covariance}"
        );
    }
}

#[test]
fn it_conditions_on_equalities_and_counts_a_repeated_row_once() {
    let line =
        ConstraintSet::unconstrained(2).with_equalities(dmatrix![1.0, 1.0], dvector![4.0]).unwrap();
    let found = cut(dvector![0.0, 0.0], dmatrix![1.0, 0.0; 0.0, 3.0], &line);
    assert!((found.mean() - dvector![1.0, 3.0]).amax() < 1e-12);
    assert!((found.covariance() - dmatrix![0.75, -0.75; -0.75, 0.75]).amax() < 1e-12);

    let twice =
        ConstraintSet::non_negative(1).with_inequalities(dmatrix![-2.0], dvector![0.0]).unwrap();
    let half_normal = (2.0 / std::f64::consts::PI).sqrt();
    assert!((cut(dvector![0.0], dmatrix![1.0], &twice).mean()[0] - half_normal).abs() < 1e-12);
}

#[test]
fn it_stays_inside_from_forty_deviations_out() {
    let simplex = ConstraintSet::non_negative(3)
        .with_equalities(dmatrix![1.0, 1.0, 1.0], dvector![1.0])
        .unwrap();
    for set in [ConstraintSet::non_negative(3), simplex] {
        for far in [40.0, 1e5] {
            let spread = dmatrix![1.0, 0.5, -0.3; 0.5, 1.0, 0.2; -0.3, 0.2, 1.0];
            let found = cut(dvector![-far, -far, 1.0], spread, &set);
            assert!(found.mean().min() > 0.0 && set.contains(found.mean().as_slice()), "{found:?}");
            assert!(found.covariance()[0] > 0.0 && found.covariance()[0] < 0.01);
            assert_eq!(found.status(), Status::Constrained);
        }
    }
}

#[test]
fn implied_constraints_change_nothing() {
    let fractions =
        ConstraintSet::non_negative(2).with_equalities(dmatrix![1.0, 1.0], dvector![1.0]).unwrap();
    let capped = fractions.clone().with_bounds(dvector![0.0, 0.0], dvector![1.0, 1.0]).unwrap();
    let [plain, redundant] =
        [fractions, capped].map(|set| cut(dvector![1.2, 0.1], DMatrix::identity(2, 2), &set));
    assert!((plain.covariance() - redundant.covariance()).amax() < 1e-9);

    let point = ConstraintSet::non_negative(2)
        .with_inequalities(dmatrix![1.0, 1.0], dvector![0.0])
        .unwrap();
    let found = cut(dvector![1.0, -2.0], DMatrix::identity(2, 2), &point);
    assert!(
        found.mean().amax() < 1e-12
            && found.covariance().amax() < 1e-12
            && found.status() == Status::Constrained
    );
}

#[test]
fn a_ball_is_close_to_the_integral() {
    let disc = ConstraintSet::unconstrained(2)
        .with_ball(DMatrix::identity(2, 2), dvector![0.0, 0.0], 1.0)
        .unwrap();
    for (center, spread) in [
        (dvector![0.0, 0.0], dmatrix![100.0, 0.0; 0.0, 100.0]),
        (dvector![0.3, 0.2], dmatrix![0.3, 0.0; 0.0, 0.3]),
        (dvector![0.6, 0.8], dmatrix![0.01, 0.0; 0.0, 0.01]),
        (dvector![1.0, 0.2], dmatrix![0.1, 0.06; 0.06, 0.1]),
        (dvector![-1.5, 1.5], dmatrix![0.04, 0.0; 0.0, 0.09]),
    ] {
        let precision = spread.clone().try_inverse().unwrap();
        let polar = (0..90_000).map(|k| {
            let (radius, angle) = (
                (f64::from(k / 300) + 0.5) / 300.0,
                f64::from(k % 300) / 300.0 * std::f64::consts::TAU,
            );
            let x = dvector![angle.cos(), angle.sin()] * radius;
            let weight = radius * (-0.5 * (&x - &center).dot(&(&precision * (&x - &center)))).exp();
            (x, weight)
        });
        let (mean, covariance) = weighted_moments(polar);
        let (found, sd) =
            (cut(center.clone(), spread, &disc), covariance.diagonal().map(f64::sqrt));
        let shift = (found.mean() - mean).component_div(&sd).amax();
        let ratios = found.covariance().diagonal().map(f64::sqrt).component_div(&sd);
        assert!(
            shift < 0.2 && ratios.iter().all(|r| (r - 1.0).abs() < 0.15),
            "{center}: {shift} {ratios}"
        );
    }
}
