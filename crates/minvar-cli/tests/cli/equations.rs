//! The commands on a model with equations.

use crate::common::Folder;

const TANK: &str = "states = ['level']\noutputs = ['y']\ninputs = ['feed']\ndynamics = 'continuous'\ndt = 0.5\nC = [[1]]\n\
    Q = 1e-4\nR = 1e-3\nprior = { mean = 1, covariance = 0.01 }\nconstraints.lower = 0\n\
    transition.level = 'sqrt(feed) - k * sqrt(level)'\n[parameters]\n";

#[test]
fn the_default_is_saturating_and_idle_flags_are_named() {
    let (folder, log) = (Folder::new(&format!("{TANK}k = 0.5")), "y,feed\n0.9,0\n0.7,0\n");
    let plain = folder.estimate(log, "").ok();
    assert!(
        plain.err.contains("saturating: 2 rows")
            && plain.out == folder.estimate(log, "--estimator saturating").out
    );
    assert!(folder.estimate(log, "--iterations 1").ok().err.contains("--iterations has no effect"));
    assert!(
        !folder.estimate(log, "--iterations 1 --estimator memhe").ok().err.contains("no effect")
    );
    folder.estimate(log, "--estimator cfie").refused(&["cfie has no form"]);
    assert!(folder.run("check m.toml").ok().out.contains("is locally observable"));
    folder.write("m.toml", format!("{TANK}kk = 0.5"));
    folder.estimate(log, "").refused(&[
        "transition.level",
        "did you mean kk?",
        "m.toml, line 11, column 34",
    ]);
}

#[test]
fn the_rows_before_a_value_that_is_not_finite_are_kept() {
    let folder = Folder::new(&format!("{TANK}k = 0.5"));
    let failed = folder.estimate("y,feed\n0.9,0\n0.7,0\n0.6,-1\n", "--checkpoint state");
    assert!(
        failed.code == 1
            && ["transition.level is NaN at level = 0.", "feed = -1", "log.csv, line 4"]
                .iter()
                .all(|part| failed.err.contains(part)),
        "{failed:?}"
    );
    let mended = "y,feed\n0.9,0\n0.7,0\n0.6,1\n";
    let (resumed, whole) =
        (folder.estimate(mended, "--checkpoint state").ok(), folder.estimate(mended, "").ok());
    assert_eq!(
        (failed.numbers("level").len(), resumed.out.lines().last()),
        (2, whole.out.lines().last())
    );
}

#[test]
fn fit_takes_several_logs_and_keeps_the_file() {
    let folder = Folder::new(&format!("{TANK}k = 0.5"));
    for (name, feed) in [("a", 0.1), ("b", 0.6)] {
        folder
            .run(&format!(
                "simulate m.toml --steps 60 --input {feed} --seed {} -o {name}.csv",
                10.0 * feed
            ))
            .ok();
    }
    folder.write("m.toml", format!("{TANK}k = {{ value = 0.1, lower = 0, fit = true }} # the hole\nidle = {{ value = 1, fit = true }}\n"));
    let told = folder.run("fit m.toml a.csv b.csv -o fitted.toml").ok().err;
    let fitted = minvar::Model::from_file(folder.path("fitted.toml")).unwrap();
    assert!(
        (fitted.parameters()[0].value - 0.5).abs() < 0.01
            && folder.read("fitted.toml").contains("fit = true } # the hole")
    );
    assert!(told.contains("k: 0.") && told.contains("the data say nothing of idle"), "{told}");
    folder.run("run fitted.toml a.csv").ok();
    folder.write("b.csv", "y,feed\n1,0\n1,-1\n");
    assert!(folder.run("fit m.toml a.csv b.csv").err.contains("b.csv, line 3"));
}

#[test]
fn compare_goes_on_without_an_estimator_that_leaves_the_domain() {
    let folder = Folder::new(&format!("{TANK}k = 0.5"));
    let found = folder.run("compare m.toml --clip --paths 2 --steps 20 --plot p.svg").ok();
    assert!(
        found.err.contains("kf is left out")
            && found.out.contains("saturating")
            && !found.out.contains("kf"),
        "{found:?}"
    );
    assert!(
        folder
            .run("compare m.toml --clip --paths 2 --estimator saturating,kf")
            .err
            .starts_with("error: kf: ")
    );
}

#[test]
fn an_unused_input_may_be_missing_and_a_table_that_is_left_is_named() {
    let folder = Folder::new(
        "states = ['x']\noutputs = ['range']\ninputs = ['beacon']\nA = [[1]]\nQ = 0.01\nR = 0.01\n\
         observation.range = 'f(beacon - x)'\ntables.f = { x = [0, 6], y = [0, 6] }\nprior = { mean = 0, covariance = 1 }",
    );
    let filled = folder.estimate("n,range,beacon\n0,,0\n1,5.1,5\n2,,0\n3,7,7\n", "").ok();
    folder.write("log.csv", "n,range,beacon\n0,,\n1,5.1,5\n2,,\n3,7,7\n");
    for flags in ["", "--hold-inputs"] {
        assert_eq!(folder.run(&format!("run m.toml log.csv {flags}")).ok().out, filled.out);
    }
    for command in ["run", "smooth"] {
        let said = folder.run(&format!("{command} m.toml log.csv")).ok().err;
        assert!(
            said.contains("the table f was read beyond its points") && said.contains("up to 7.0"),
            "{said}"
        );
    }
    let refused = folder.estimate("n,range,beacon\n0,5,\n", "");
    refused.refused(&["\"beacon\" is missing", "observation.range", "--hold-inputs", "line 2"]);
}
