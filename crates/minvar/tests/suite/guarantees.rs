//! The paper's theorems and lemmas, and the report on their conditions.

use crate::common::{run, scalar};
use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{
    ConstraintSet, Gaussian, Initial, Log, Method, Model, Options, Simulation, Status, System,
    Verdict, check,
};

/// Two tanks, one gauge. A is not negative, so it keeps x ≥ 0, and its spectral radius is 1, so
/// an error does not fade unless the estimator removes it.
fn tanks(q: f64, prior_variance: f64) -> Model {
    let eye = DMatrix::identity(2, 2);
    let system =
        System::new(dmatrix![0.7, 0.2; 0.3, 0.8], dmatrix![1.0, 0.1], &eye * q, dmatrix![0.01])
            .unwrap();
    let prior = Gaussian::new(dvector![0.0, 9.0], eye * prior_variance).unwrap();
    Model::new(system, prior).unwrap().with_constraints(ConstraintSet::non_negative(2)).unwrap()
}

fn noise_free(model: &Model, start: &[f64], rows: usize) -> (Log, DMatrix<f64>) {
    let system = model.system().clone();
    let quiet = system.with_process_noise(model.system().process_noise() * 0.0).unwrap();
    let quiet =
        model.clone().with_system(quiet.with_measurement_noise(dmatrix![0.0]).unwrap()).unwrap();
    Simulation::new(0).initial(Initial::Fixed(start.into())).path(&quiet, rows, 0).unwrap()
}

#[test]
fn theorems_1_and_2_converge_from_a_wrong_prior() {
    let (reactor, tanks) = (minvar::examples::reactor(), tanks(1.0, 0.5));
    assert_eq!(check(&tanks, 2).unwrap().theorem_1.verdict, Verdict::Holds);
    for (model, method, start, rows) in [
        (&tanks, Method::Cfie, &[0.05, 0.0][..], 80),
        (&tanks, Method::Cmhe, &[0.05, 0.0], 80),
        (&reactor, Method::Cmhe, &[0.5, 0.05, 0.0], 1500),
    ] {
        assert_eq!(check(model, 3).unwrap().theorem_2_asymptotic.verdict, Verdict::Holds);
        let (log, truth) = noise_free(model, start, rows);
        let estimates = run(model, Options::new(method).horizon(3), &log);
        let error = estimates.means() - truth;
        assert!(estimates.statuses().contains(&Status::Constrained));
        assert!(
            error.row(0).norm() > 1.0 && error.row(rows - 1).norm() < 1e-6,
            "{method}: {}",
            error.row(rows - 1)
        );
    }
}

fn cfie_costs(model: &Model, log: &Log) -> Vec<f64> {
    let estimates = run(model, Options::new(Method::Cfie).strict(true), log);
    let index = model.system().observability_index().unwrap();
    (index..log.len()).map(|t| estimates.covariance(t).unwrap().trace()).collect()
}

#[test]
fn under_c1_the_cost_of_cfie_never_falls() {
    let model = tanks(1.0, 0.5);
    assert_eq!(check(&model, 2).unwrap().c1.verdict, Verdict::Holds);
    for seed in 0..10 {
        let (log, _) = Simulation::new(seed)
            .initial(Initial::Fixed(vec![0.0, 0.0]))
            .path(&model, 25, 0)
            .unwrap();
        let costs = cfie_costs(&model, &log);
        assert!(costs.windows(2).all(|pair| pair[1] >= pair[0] * (1.0 - 1e-9)), "{costs:?}");
        assert!(costs[costs.len() - 1] > costs[0]);
    }
}

#[test]
fn under_c2_the_cost_of_cfie_never_rises() {
    // The gain must also meet the constraints, as it does on a path well inside the set.
    let model = minvar::examples::reactor();
    assert_eq!(check(&model, 3).unwrap().c2_inequality.verdict, Verdict::Holds);
    let costs = cfie_costs(&model, &noise_free(&model, &[1.5, 2.0, 3.0], 40).0);
    assert!(costs.windows(2).all(|pair| pair[1] < pair[0]), "{costs:?}");
}

#[test]
fn the_report_on_the_reactor() {
    let report = check(&minvar::examples::reactor(), 4).unwrap();
    assert_eq!((report.observability_index, report.prior_in_set), (Some(3), true));
    assert_eq!((report.assumption_1.verdict, report.c1.verdict), (Verdict::Holds, Verdict::Fails));
    assert!((report.c2_inequality.value.unwrap() - 0.058).abs() < 5e-4);
    assert!((report.c4_inequality.value.unwrap() - 0.942).abs() < 5e-4);
    assert_eq!([report.theorem_1.verdict, report.theorem_3.verdict], [Verdict::DependsOnData; 2]);
    let short = check(&minvar::examples::reactor(), 2).unwrap().to_string();
    assert!(
        short.contains("Theorem 2 does not apply: it needs a horizon of at least 3"),
        "{short}"
    );
}

#[test]
fn assumption_1_gives_a_point_that_leaves() {
    let (eye, free) = (DMatrix::identity(2, 2), ConstraintSet::unconstrained(2));
    let disc = free.clone().with_ball(eye.clone(), DVector::zeros(2), 1.0).unwrap();
    let simplex =
        ConstraintSet::non_negative(2).with_equalities(dmatrix![1.0, 1.0], dvector![1.0]).unwrap();
    for (a, set, holds) in [
        (dmatrix![0.9, -1e-6; 0.0, 0.9], ConstraintSet::non_negative(2), false),
        (dmatrix![0.7, 0.2; 0.3, 0.8], simplex.clone(), true),
        (dmatrix![0.7, 0.2; 0.3, 0.79], simplex, false),
        (dmatrix![0.6, -0.8; 0.8, 0.6], disc.clone(), true),
        (dmatrix![0.55, 0.5; 0.5, 0.55], disc, false),
    ] {
        let model = tanks(1.0, 1.0);
        let system = model.system().clone().with_transition(a.clone()).unwrap();
        let report =
            check(&model.with_system(system).unwrap().with_constraints(set.clone()).unwrap(), 4)
                .unwrap();
        assert_eq!(
            (report.assumption_1.verdict, report.escaping_point.is_none()),
            (holds.into(), holds),
            "{a}"
        );
        if let Some(point) = report.escaping_point {
            assert!(set.contains(&point) && !set.contains((a * DVector::from(point)).as_slice()));
        }
    }
    let driven = check(&scalar(0.5, 0.0, 1.0, -1.0), 4).unwrap();
    assert_eq!((driven.assumption_1.verdict, driven.prior_in_set), (Verdict::DependsOnData, false));
}
