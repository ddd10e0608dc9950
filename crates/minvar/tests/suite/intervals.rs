//! Intervals that stay within the bounds.

use crate::common::{Scenario, Shape, moments, run, scalar, worst};
use minvar::nalgebra::{self, DMatrix, dmatrix, dvector};
use minvar::{ConstraintSet, Estimates, Gaussian, Log, Method, Model, Options, Status, System};
use std::f64::consts::PI;

/// From tables of the normal distribution.
const Z95: f64 = 1.959_963_984_540_054;
const Z50: f64 = 0.674_489_750_196_081_7;

fn ends(estimates: &Estimates, row: usize, state: usize) -> [f64; 2] {
    [estimates.lower(row).unwrap()[state], estimates.upper(row).unwrap()[state]]
}

#[track_caller]
fn assert_near(found: [f64; 2], expected: [f64; 2]) {
    assert!(
        worst([found[0] - expected[0], found[1] - expected[1]]) < 1e-9,
        "{found:?} {expected:?}"
    );
}

fn one_row(y: f64) -> Log {
    Log::new(&dmatrix![y]).with_inputs(&dmatrix![0.0]).unwrap()
}

#[test]
fn a_filters_interval_is_the_gaussians_cut_to_the_bounds() {
    // The posterior is N(y / 2, ½), and x ≥ 0.
    let (model, sd) = (scalar(1.0, 1.0, 1.0, 0.0), 0.5_f64.sqrt());
    let of = |p, y| ends(&run(&model, Options::new(Method::Kf).interval(p), &one_row(y)), 0, 0);
    assert_near(of(0.5, 2.0), [1.0 - Z50 * sd, 1.0 + Z50 * sd]);
    assert_near(of(0.95, 2.0), [0.0, 1.0 + Z95 * sd]);
    assert_eq!(of(0.95, -20.0), [0.0, 0.0]);
    assert_eq!(run(&model, Options::default(), &one_row(2.0)).lower(0), None);
}

#[test]
fn every_interval_is_within_its_own_rows_bounds_and_holds_a_constrained_mean() {
    for seed in 0..12 {
        let kinds = [1, 3, 5, 7][seed as usize % 4];
        let shape = Shape { states: 3, outputs: 2, rows: 15, kinds, gaps: true, changing: true };
        let Scenario { model, log, sets, .. } = Scenario::new(seed, shape);
        let smooth = |options: Options| minvar::smooth(&model, &log, &options).unwrap().estimates;
        let smoothed = (smooth(Options::default().interval(0.9)), smooth(Options::default()), true);
        let filtered = Method::ALL.iter().map(|&method| {
            let [with, without] = [Options::new(method).interval(0.9), Options::new(method)]
                .map(|options| run(&model, options, &log));
            (with, without, method.is_constrained())
        });
        for (with, without, constrained) in filtered.chain([smoothed]) {
            assert_eq!(moments(&with), moments(&without));
            for (t, i) in (0..15).flat_map(|t| (0..3).map(move |i| (t, i))) {
                let ([low, high], mean) = (ends(&with, t, i), with.mean(t).unwrap()[i]);
                assert!(sets[t].lower()[i] <= low && low <= high && high <= sets[t].upper()[i]);
                assert!(!constrained || (low..=high).contains(&mean), "{seed} {t} {i}");
            }
        }
    }
}

#[test]
fn smoothing_restricts_the_gaussian_to_the_set() {
    // The constrained mean is 0 and the variance ½, so the restriction is a half-normal.
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    let (mean, sd) = ((1.0 / PI).sqrt(), (0.5 - 1.0 / PI).sqrt());
    let of = |options: Options| minvar::smooth(&model, &one_row(-2.0), &options).unwrap().estimates;
    assert_near(ends(&of(Options::default().interval(0.95)), 0, 0), [0.0, mean + Z95 * sd]);
    // Here the lower end would be above the mean.
    assert_near(ends(&of(Options::default().interval(0.5)), 0, 0), [0.0, mean + Z50 * sd]);
    let free = of(Options::new(Method::Kf).interval(0.95));
    assert_near(ends(&free, 0, 0), [0.0, Z95 * 0.5_f64.sqrt() - 1.0]);
    let relaxed = of(Options::default().soft(1.0).interval(0.95));
    assert_eq!((relaxed.statuses()[0], ends(&relaxed, 0, 0)[0]), (Status::Relaxed, 0.0));
}

#[test]
fn an_equality_narrows_a_smoothed_interval() {
    // Variances of ½ and 1, given a = b, leave ⅓ each.
    let identity = DMatrix::identity(2, 2);
    let system = System::new(identity.clone(), dmatrix![1.0, 0.0], identity.clone(), dmatrix![1.0]);
    let same = ConstraintSet::unconstrained(2).with_equalities(dmatrix![1.0, -1.0], dvector![0.0]);
    let model = Model::new(system.unwrap(), Gaussian::new(dvector![0.0, 0.0], identity).unwrap());
    let model = model.unwrap().with_constraints(same.unwrap()).unwrap();
    let options = Options::default().interval(0.95);
    let smoothed = minvar::smooth(&model, &Log::new(&dmatrix![3.0]), &options).unwrap().estimates;
    let half = Z95 / 3.0_f64.sqrt();
    assert_near(ends(&smoothed, 0, 1), [1.0 - half, 1.0 + half]);
}

#[cfg(feature = "serde")]
#[test]
fn a_restored_estimate_has_its_interval() {
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    let [mut first, mut second] =
        [(); 2].map(|()| Options::default().interval(0.95).build(&model).unwrap());
    let estimate = first.step(&[2.0], &[0.0]).unwrap().clone();
    second.restore(&first.save()).unwrap();
    assert!(estimate.upper().unwrap()[0] > 2.0);
    assert_eq!(second.estimate(), Some(&estimate));
}

#[test]
fn what_is_no_probability_is_refused() {
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    for probability in [0.0, 1.0, 95.0, -0.5, f64::NAN] {
        let options = Options::default().interval(probability);
        let errors =
            [options.build(&model).err(), minvar::smooth(&model, &one_row(1.0), &options).err()];
        assert!(errors.iter().all(|e| e.as_ref().unwrap().to_string().contains("such as 0.95")));
    }
}
