//! Saving and restoring estimators.

use crate::common::{Scenario, scalar, seeded};
use crate::properties::shapes;
use minvar::{Dynamics, Estimator, Method, Metric, Options};
use proptest::prelude::*;
use proptest::sample::{Index, select};

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_restored_estimator_repeats_the_unbroken_run_exactly(
        seed: u64, shape in shapes(0..16, 32), method in select(Method::ALL), metric in select(Metric::ALL),
        horizon in select(&[0, 2, 5, 12][..]), gate: bool, continuous: bool, lag in select(&[0, 0, 1, 4][..]),
    ) {
        let mut scenario = Scenario::new(seed, shape);
        if continuous {
            scenario.model = scenario.model.with_dynamics(Dynamics::Continuous)?.with_prior_time(-0.5)?;
            scenario.log = scenario.log.with_times((0..32_u32).map(|t| f64::from(t.min(20) / 2 + t.max(20) - 20) / 8.0).collect())?;
        }
        let options = Options::new(method).horizon(horizon).metric(metric).lag(lag);
        let options = if gate { options.gate(0.99) } else { options };
        let (mut unbroken, mut saved) = (options.build(&scenario.model)?, options.build(&scenario.model)?.save());
        for row in 0..shape.rows {
            let mut fresh = options.build(&scenario.model)?;
            fresh.restore(&saved)?;
            prop_assert_eq!((fresh.estimate(), fresh.lagged()), (unbroken.estimate(), unbroken.lagged()));
            prop_assert_eq!(fresh.step_row(&scenario.log, row)?, unbroken.step_row(&scenario.log, row)?);
            prop_assert_eq!(fresh.lagged(), unbroken.lagged());
            saved = fresh.save();
        }
    }

    #[test]
    fn damage_is_refused_without_a_panic(at: Index, noise: Vec<u8>, flip in 1..=255u8) {
        let (mut estimator, good) = (reactor(Method::Cmhe), fixture("cmhe"));
        let at = at.index(good.len() - 4);
        let mut flipped = good.clone();
        flipped[at] ^= flip;
        for bad in [&noise, &good[..at].to_vec(), &flipped] {
            prop_assert!(estimator.restore(bad).unwrap_err().is_bad_input());
            prop_assert_eq!(estimator.steps(), 0);
        }
        // With a checksum that fits, the damage reaches the decoder. It may then pass.
        flipped.truncate(good.len() - 4);
        flipped.extend(crc32fast::hash(&flipped).to_le_bytes());
        if estimator.restore(&flipped).is_ok() && let Ok(estimate) = estimator.step(&[20.0], &[]) {
            prop_assert!(estimate.mean().iter().all(|x| x.is_finite()));
        }
    }
}

fn reactor(method: Method) -> Box<dyn Estimator> {
    Options::new(method).horizon(4).gate(0.9999).build(&minvar::examples::reactor()).unwrap()
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/checkpoints/v1-{name}.bin", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

/// The fixtures were saved after the first seven of these rows. They are never made again.
#[test]
fn version_1_files_still_open() {
    let pressures = [18.1, 20.1, 21.7, f64::NAN, 24.9, 90.0, 27.2, 28.1, 28.9];
    for name in ["kf", "fie", "mhe", "cfie", "cmhe", "memhe", "truncated"] {
        let (mut unbroken, mut restored) =
            (reactor(name.parse().unwrap()), reactor(name.parse().unwrap()));
        pressures[..7].iter().for_each(|y| _ = unbroken.step(&[*y], &[]).unwrap());
        restored.restore(&fixture(name)).unwrap();
        for y in &pressures[7..] {
            let (found, expected) =
                (restored.step(&[*y], &[]).unwrap(), unbroken.step(&[*y], &[]).unwrap());
            assert!((found.mean() - expected.mean()).amax() < 1e-9, "{name}");
            assert!((found.covariance() - expected.covariance()).amax() < 1e-9, "{name}");
        }
    }
}

#[test]
fn a_checkpoint_from_elsewhere_is_refused() {
    let model = scalar(1.0, 1.0, 1.0, 0.0);
    let saved = Options::default().build(&model).unwrap().save();
    for (model, options, reason) in [
        (&scalar(1.0, 1.5, 1.0, 0.0), Options::default(), "Q differs"),
        (&minvar::examples::reactor(), Options::default(), "A differs"),
        (&model, Options::default().horizon(3), "horizon differs"),
        (&model, Options::default().lag(3), "lag differs"),
        (&model, Options::new(Method::Memhe), "from the estimator cmhe"),
    ] {
        let error = options.build(model).unwrap().restore(&saved).unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}
