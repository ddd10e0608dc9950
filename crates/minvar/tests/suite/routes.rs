//! The fast routes against the textbook one, at every size where the kernel changes.

use crate::common::{Scenario, Shape, gap, moments, run, seeded};
use minvar::{Method, Options, Simulation};
use proptest::prelude::*;

/// Fixed up to 6, vectorised loops from 7, and faer from 16.
const SIZES: [usize; 10] = [1, 2, 3, 4, 5, 6, 7, 15, 16, 17];

proptest! {
    #![proptest_config(seeded(6))]

    /// The horizons lie on both sides of each switch between filtering and summaries.
    #[test]
    fn cmhe_matches_the_textbook(seed: u64, outputs in 1..4usize, kinds in 0..8u8) {
        for states in SIZES {
            for (gaps, changing) in [(false, false), (true, false), (false, true), (true, true)] {
                let scenario = Scenario::new(seed, Shape { states, outputs, rows: 40, kinds, gaps, changing });
                for horizon in [1, 2, 10, 11] {
                    let found = scenario.run(Options::default().horizon(horizon));
                    let error = gap(&found, &scenario.textbook(horizon, true));
                    prop_assert!(error < 1e-7, "{states} states, N = {horizon}: off by {error:e}");
                }
            }
        }
    }

    #[test]
    #[cfg(feature = "clarabel")]
    fn each_size_matches_a_solver(seed: u64, gaps: bool, changing: bool) {
        for states in SIZES {
            let scenario = Scenario::new(seed, Shape { states, outputs: 2, rows: 7, kinds: 3, gaps, changing });
            for method in [Method::Cmhe, Method::Memhe] {
                let options = Options::new(method).horizon(2);
                let error = gap(&scenario.run(options.clone()), &scenario.run(options.backend(minvar::Backend::Clarabel)));
                prop_assert!(error < 1e-5, "{method}, {states} states: off by {error:e}");
            }
        }
    }
}

#[test]
fn many_series_give_the_serial_results() {
    let (model, options) = (minvar::examples::reactor(), Options::new(Method::Cmhe).horizon(4));
    let logs: Vec<_> =
        (0..9).map(|path| Simulation::new(3).path(&model, 50, path).unwrap().0).collect();
    for (log, estimates) in logs.iter().zip(options.run_many(&model, &logs)) {
        assert_eq!(moments(&estimates.unwrap()), moments(&run(&model, options.clone(), log)));
    }
}
