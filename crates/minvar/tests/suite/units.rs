//! A change of the states' units or origin changes nothing else.

use crate::common::{backends, run, scalar};
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{
    ConstraintSet, Gaussian, Initial, Log, Method, Model, Options, Simulation, System, Verdict,
    smooth,
};

/// The reactor with the state `origin + unit ∘ x`, and optionally a ball.
fn reactor(unit: &DVector<f64>, origin: f64, ball: bool) -> Model {
    let (plain, origin) = (minvar::examples::reactor(), unit * origin);
    let (s, inverse) =
        (DMatrix::from_diagonal(unit), DMatrix::from_diagonal(&unit.map(f64::recip)));
    let (a, c) =
        (&s * plain.system().transition() * &inverse, plain.system().observation() * &inverse);
    let system = System::new(a.clone(), c.clone(), &s * &s * 1e-4, dmatrix![0.0625])
        .and_then(|system| system.with_state_offset(&origin - a * &origin))
        .and_then(|system| system.with_output_offset(-c * &origin));
    let prior = Gaussian::new(&s * plain.prior().mean() + &origin, &s * &s).unwrap();
    let set = ConstraintSet::unconstrained(3)
        .with_bounds(origin.clone(), DVector::repeat(3, f64::INFINITY))
        .unwrap();
    let set =
        if ball { set.with_ball(inverse.clone(), inverse * origin, 0.6).unwrap() } else { set };
    Model::new(system.unwrap(), prior).unwrap().with_constraints(set).unwrap()
}

#[test]
fn every_backend_ignores_units() {
    let start = Simulation::new(1).initial(Initial::Fixed(vec![0.5, 0.05, 0.0])).clip(true);
    let (log, ones) =
        (start.path(&minvar::examples::reactor(), 12, 0).unwrap().0, DVector::repeat(3, 1.0));
    for (unit, origin) in [
        (&ones * 1e6, 0.0),
        (&ones * 1e-6, 0.0),
        (dvector![1e5, 1.0, 1e-3], 0.0),
        (ones.clone(), 1e6),
    ] {
        let mut runs: Vec<_> = backends()
            .into_iter()
            .flat_map(|backend| {
                [Method::Mhe, Method::Cmhe, Method::Cfie, Method::Memhe]
                    .map(|method| (Options::new(method), backend.clone(), false))
            })
            .collect();
        runs.extend(
            cfg!(feature = "clarabel")
                .then(|| (Options::new(Method::Memhe), minvar::Backend::Native, true)),
        );
        for (options, backend, ball) in runs {
            let expected =
                run(&reactor(&ones, 0.0, ball), options.clone().horizon(4), &log).means();
            let found = run(
                &reactor(&unit, origin, ball),
                options.clone().horizon(4).backend(backend.clone()),
                &log,
            )
            .means();
            let error = (found.map_with_location(|_, i, x| x / unit[i] - origin) - expected).amax();
            assert!(error < 1e-4, "{options:?} on {backend} is off by {error:e} in {unit}");
        }
    }
}

#[test]
fn a_large_state_does_not_hide_a_small_ones_violation() {
    let set = ConstraintSet::unconstrained(2)
        .with_bounds(dvector![1e5, 0.0], dvector![2e7, 0.01])
        .unwrap();
    assert!(!set.contains(&[1e7, -0.005]) && set.contains(&[2e7 + 1e-3, 0.0]));
    let eye = DMatrix::identity(2, 2);
    let system =
        System::new(dmatrix![1.0, 0.0; 0.0, 1.05], eye.clone(), eye.clone(), eye.clone()).unwrap();
    let model = Model::new(system, Gaussian::new(dvector![1e6, 0.0], eye).unwrap()).unwrap();
    assert_eq!(
        minvar::check(&model.with_constraints(set).unwrap(), 4).unwrap().assumption_1.verdict,
        Verdict::Fails
    );
}

#[test]
fn a_state_that_dies_away_can_be_smoothed() {
    let log =
        Log::new(&DMatrix::repeat(1200, 1, -1.0)).with_inputs(&DMatrix::zeros(1200, 1)).unwrap();
    let smoothed =
        smooth(&scalar(0.5, 0.0, 0.1, 1.0), &log, &Options::default().strict(true)).unwrap();
    assert!(smoothed.estimates.means().amax() < 1e-12);
}

#[test]
fn a_measurement_counts_after_an_unstable_gap() {
    let y = DMatrix::from_fn(251, 1, |t, _| if t < 250 { f64::NAN } else { 1.3 });
    let log = Log::new(&y).with_inputs(&DMatrix::zeros(251, 1)).unwrap();
    let found = run(&scalar(1.2, 0.1, 0.1, 1.0), Options::new(Method::Kf), &log).means()[250];
    assert!((found - 1.3).abs() < 1e-9, "{found}");
}
