//! What the command says of bad sensors, conflicts and fits.

use crate::common::{Folder, WALK};

const TWINS: &str = "states = ['x']\noutputs = ['a', 'b']\nA = [[1]]\nC = [[1], [1]]\nQ = 1e-3\nR = 0.01\n\
    prior = { mean = 20, covariance = 1 }";

#[test]
fn the_summary_names_a_sensor_that_others_contradict() {
    let (folder, log) = (Folder::new(TWINS), format!("a,b\n20,20\n{}", "20,850\n".repeat(9)));
    let dead = folder.estimate(&log, "--gate 0.999").ok();
    assert_eq!(dead.numbers("x"), [20.0; 10]);
    assert!(dead.err.contains("b: other sensors contradicted it on 4 rows; it is still left out"));
    let mended = folder.estimate(format!("{log}20,20\n"), "--gate 0.999").ok();
    assert!(mended.err.contains("it has come back") && mended.column("gated")[10].is_empty());
}

#[test]
fn a_conflict_is_named_with_its_line() {
    let folder =
        Folder::new(&WALK.replace("lower = 0", "upper = 2, measurement_noise = { upper = 1 }"));
    folder.write("log.csv", "y\n1\n1\n5\n1\n");
    for command in ["smooth m.toml log.csv", "run m.toml log.csv --estimator memhe"] {
        for (flag, code) in [("", 0), ("--strict", 1)] {
            let outcome = folder.run(&format!("{command} {flag}"));
            let words = "x ≤ 2; the measurement noise on y ≤ 1 (log.csv, line 4)";
            assert!(outcome.code == code && outcome.err.contains("at step 2"), "{outcome:?}");
            assert_eq!(outcome.err.matches(words).count(), 1, "{outcome:?}");
        }
    }
}

#[test]
fn fit_changes_only_the_noise_levels_and_admits_failure() {
    let model = format!("# A walk\n{}", WALK.replace("R = 1\n", "R = 1 # the gauge\n"));
    let folder = Folder::new(&model);
    folder.run("simulate m.toml -o log.csv").ok();
    let fitted = folder.run("fit m.toml log.csv").ok();
    let changed = model.lines().zip(fitted.out.lines()).filter(|(old, new)| old != new);
    assert_eq!(changed.map(|(_, new)| &new[..4]).collect::<Vec<_>>(), ["Q = ", "R = "]);
    assert!(fitted.out.contains(" # the gauge\n") && !fitted.err.contains("converged"));
    folder.write("log.csv", format!("y\n{}", "2\n".repeat(20)));
    assert!(folder.run("fit m.toml log.csv").ok().err.contains("has not converged"));
}
