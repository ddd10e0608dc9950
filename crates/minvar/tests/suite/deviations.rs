//! Readings with their own deviations, against a system for each row.

use crate::common::{Dice, Scenario, gap, moments, run, scalar, seeded};
use crate::properties::shapes;
use minvar::nalgebra::DMatrix;
use minvar::{Method, Options};
use proptest::prelude::*;
use proptest::sample::select;

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn they_scale_r_and_keep_its_correlations(seed: u64, shape in shapes(0..16, 12), method in select(Method::ALL)) {
        let Scenario { model, log, .. } = Scenario::new(seed, shape);
        let (system, r) = (model.system(), model.system().measurement_noise());
        let factors = Dice::new(seed).matrix(log.len(), r.nrows()).map(|x| if x > -0.5 { x.exp() } else { 1.0 });
        let sd = factors.map_with_location(|_, i, k| if k == 1.0 { f64::NAN } else { k * r[(i, i)].sqrt() });
        let systems = factors.row_iter().map(|row| {
            let scale = DMatrix::from_diagonal(&row.transpose());
            system.clone().with_measurement_noise(&scale * r * &scale).unwrap()
        });
        let logs = [log.clone().with_systems(vec![system.clone(); log.len()])?.with_output_sd(&sd)?, log.with_systems(systems.collect())?];
        let [own, given] = logs.each_ref().map(|log| moments(&run(&model, Options::new(method).horizon(3), log)));
        prop_assert!(gap(&own, &given) < 1e-6, "{}", gap(&own, &given));
        let [own, given] = logs.each_ref().map(|log| minvar::log_likelihood(&model, log).unwrap());
        prop_assert!((own - given).abs() < 1e-8 * given.abs().max(1.0));
    }
}

#[test]
fn they_hold_for_one_update() {
    let mut estimator = Options::new(Method::Kf).build(&scalar(1.0, 0.0, 1.0, 0.0)).unwrap();
    assert!([[-1.0], [f64::INFINITY]].iter().all(|sd| estimator.set_output_sd(sd).is_err()));
    estimator.set_output_sd(&[0.5]).unwrap();
    estimator.predict(&[0.0]).unwrap();
    assert!(estimator.step(&[f64::INFINITY], &[0.0]).is_err());
    // Precisions add: 1 of the prior, 4, and then R's 1.
    for precision in [5.0, 6.0] {
        assert!(
            (estimator.step(&[1.0], &[0.0]).unwrap().covariance()[0] - 1.0 / precision).abs()
                < 1e-15
        );
    }
}
