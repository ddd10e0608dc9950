//! Properties over random models.

use crate::common::{Scenario, Shape, gap, seeded};
use minvar::{Gaussian, Method, Metric, Options, Status, Window};
use proptest::prelude::*;

pub fn shapes(kinds: std::ops::Range<u8>, rows: usize) -> impl Strategy<Value = Shape> {
    (1..6usize, 1..4usize, kinds, any::<bool>(), any::<bool>()).prop_map(
        move |(states, outputs, kinds, gaps, changing)| Shape {
            states,
            outputs,
            rows,
            kinds,
            gaps,
            changing,
        },
    )
}

fn metrics() -> impl Strategy<Value = Metric> {
    proptest::sample::select(Metric::ALL)
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn lemma_2_holds(seed: u64, shape in shapes(0..2, 25), horizon in 0..8usize) {
        let scenario = Scenario::new(seed, shape);
        let expected = scenario.textbook(0, false);
        for method in [Method::Kf, Method::Fie, Method::Mhe] {
            let error = gap(&scenario.run(Options::new(method).horizon(horizon)), &expected);
            prop_assert!(error < 1e-9, "{method} is off by {error:e}");
        }
    }

    #[test]
    fn estimates_lie_in_the_set_with_a_valid_covariance(
        seed: u64, shape in shapes(1..16, 15), horizon in 0..6usize, metric in metrics(),
    ) {
        let scenario = Scenario::new(seed, shape);
        for &method in Method::ALL.iter().filter(|method| method.is_constrained()) {
            let estimates = scenario.run(Options::new(method).horizon(horizon).metric(metric));
            for ((mean, covariance), set) in estimates.iter().zip(&scenario.sets) {
                prop_assert!(set.violation(mean.as_slice()) < 1e-9, "{method}");
                prop_assert_eq!(covariance, &covariance.transpose());
                prop_assert!(covariance.symmetric_eigenvalues().min() >= -1e-13 * covariance.amax());
            }
        }
    }

    #[test]
    fn the_weights_give_the_estimate(
        seed: u64, shape in shapes(0..16, 10), horizon in 0..5usize, metric in metrics(), full: bool,
    ) {
        let scenario = Scenario::new(seed, shape);
        let (method, horizon) = if full { (Method::Cfie, 10) } else { (Method::Cmhe, horizon) };
        let options = Options::new(method).horizon(horizon).metric(metric);
        let (estimates, mut estimator) = (scenario.run(options.clone()), options.build(&scenario.model)?);
        for t in 0..shape.rows {
            if estimator.step_row(&scenario.log, t)?.status() == Status::Fallback {
                prop_assert!(estimator.weights().is_err());
                continue;
            }
            let start = t.saturating_sub(horizon);
            let (mean, covariance) = scenario.arrival(start, &estimates);
            let mut window = Window::new(Gaussian::new(mean, covariance)?);
            for k in start..=t {
                window.push(&scenario.systems[k], scenario.log.output(k).unwrap(), scenario.log.input(k).unwrap())?;
            }
            let given = window.evaluate(&estimator.weights()?)?;
            let error = gap(&[(given.mean().clone(), given.covariance().clone())], &estimates[t..=t]);
            prop_assert!(error < 1e-7, "row {t} is off by {error:e}");
        }
    }

    #[test]
    #[cfg(feature = "clarabel")]
    fn the_two_routes_agree(
        seed: u64, shape in shapes(0..16, 9), horizon in 0..5usize, metric in metrics(), full: bool,
    ) {
        let scenario = Scenario::new(seed, shape);
        let method = if full { Method::Cfie } else { Method::Cmhe };
        let options = Options::new(method).horizon(horizon).metric(metric);
        let solved = scenario.run(options.clone().backend(minvar::Backend::Clarabel));
        let error = gap(&solved, &scenario.run(options));
        prop_assert!(error < 1e-5, "off by {error:e}");
    }
}
