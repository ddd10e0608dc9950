//! Simulating and comparing on a plant that saturates.

use crate::common::{scalar, worst};
use minvar::nalgebra::{self, DMatrix, DVector, dmatrix, dvector};
use minvar::{ConstraintSet, Gaussian, Initial, Log, Method, Model, Options, Simulation, System};
use std::f64::consts::PI;

/// Two states of a standard normal prior, within this set.
fn pair(set: ConstraintSet) -> Model {
    let unit = DMatrix::identity(2, 2);
    let system = System::new(unit.clone(), dmatrix![1.0, 0.0], unit.clone(), dmatrix![1.0]);
    let model = Model::new(system.unwrap(), Gaussian::new(DVector::zeros(2), unit).unwrap());
    model.unwrap().with_constraints(set).unwrap()
}

#[test]
fn a_first_state_inside_has_the_restricted_priors_mean() {
    let positive = || ConstraintSet::non_negative(2);
    let diagonal = positive().with_equalities(dmatrix![1.0, -1.0], dvector![0.0]);
    let pinned = positive().with_bounds(dvector![0.0, 0.0], dvector![f64::INFINITY, 0.0]);
    // Half-normals, of the variances 1, ½ and 1.
    for (set, variance) in [(positive(), 1.0), (diagonal.unwrap(), 0.5), (pinned.unwrap(), 1.0)] {
        let (model, simulation) = (pair(set), Simulation::new(1).initial(Initial::Inside));
        let starts =
            DVector::from_fn(2_000, |k, _| simulation.path(&model, 1, k as u64).unwrap().1[0]);
        assert!(starts.min() > 0.0 && (starts.mean() - (2.0 * variance / PI).sqrt()).abs() < 0.05);
    }
    let far = Simulation::new(1).initial(Initial::Inside).start(&scalar(1.0, 1.0, 1.0, -40.0), 0);
    assert!(far.unwrap_err().to_string().contains("no state inside"));
}

#[test]
fn rows_on_a_limit_are_counted() {
    let set = ConstraintSet::non_negative(2).with_inequalities(dmatrix![1.0, 0.0], dvector![4.0]);
    let model =
        pair(set.unwrap().with_ball(DMatrix::identity(2, 2), dvector![0.0, 0.0], 5.0).unwrap());
    let nan = f64::NAN;
    let truth =
        dmatrix![0.0, 1.0; 4.0, nan; 3.0, 4.0; -1.0, 1.0; 1.0, 1.0; 1.0, nan; 1e-3, 4.9; nan, nan];
    let log = Log::new(&DMatrix::zeros(8, 1));
    let scores = minvar::compare(&model, &[Options::default()], &log, &truth).unwrap();
    assert_eq!(scores[0].truth_at_limit, 0.5);
}

#[test]
fn the_error_of_a_difference_is_that_of_the_pairs() {
    // Each row stands alone: kf gives y / 2, and memhe no less than 0. Against a truth of 1, their
    // errors are (4, 1, 0) and (1, 1, 0), and (3, 0, 0) has a standard error of 1.
    let log = Log::new(&dmatrix![-2.0; 4.0; 2.0]).with_inputs(&DMatrix::zeros(3, 1)).unwrap();
    let both = [Method::Kf, Method::Memhe].map(Options::new);
    let truth = DMatrix::repeat(3, 1, 1.0);
    let scores = minvar::compare(&scalar(0.0, 1.0, 1.0, 0.0), &both, &log, &truth).unwrap();
    let [kf, memhe] = [0, 1].map(|k| scores[k].difference_error.unwrap());
    assert!(worst([kf - 1.0, memhe]) < 1e-12);
}
