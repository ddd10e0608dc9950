//! `minvar export`.

use crate::common::{Folder, WALK};

#[test]
fn the_flags_and_the_models_defaults_reach_the_c() {
    let folder = Folder::new(&format!("{WALK}[estimator]\nhorizon = 3\ngate = 0.99\n"));
    let said = folder.run("export m.toml -o a/b --metric covariance").ok();
    let header = folder.read("a/b/est.h");
    for part in [
        "cmhe, in double",
        "horizon is 3, and its metric is covariance",
        "passes 0.99",
        "mean[0]  \"x\"",
        "int est_step(est_t *e",
    ] {
        assert!(header.contains(part), "{part}");
    }
    let bytes = header.split_once("#define EST_BYTES ").unwrap().1.split(' ').next().unwrap();
    assert!(said.out.is_empty() && said.err.contains(&format!("a state of {bytes} bytes")));

    folder.write("log.csv", "level\n1\n-9\n2\n");
    let flags = "--name tank --precision single --estimator saturating --gate 0.9";
    let said = folder
        .run(&format!(
            "export m.toml -o c {flags} --self-test log.csv --column y=level --missing -9 --rows 2"
        ))
        .ok();
    assert!(said.err.contains("2 rows") && folder.read("c/tank_test.c").contains("0.0f, NAN"));
    assert!(
        ["saturating, in single", "passes 0.9 "]
            .iter()
            .all(|part| folder.read("c/tank.h").contains(part))
    );
    assert!(
        folder
            .run(&format!("export m.toml -o c {flags}"))
            .ok()
            .err
            .contains("tank_test.c is not of this export")
    );
}

#[test]
fn a_continuous_model_takes_each_steps_length_unless_it_is_given_one() {
    let folder = Folder::new(&format!("dynamics = 'continuous'\n{WALK}"));
    for (flags, call) in [("", "int est_step_dt("), ("--dt 0.5", "int est_step(")] {
        folder.run(&format!("export m.toml -o c {flags}")).ok();
        assert!(folder.read("c/est.h").contains(call));
    }
}

#[test]
fn nothing_is_ignored_or_lost() {
    let folder = Folder::new(WALK);
    folder.write("log.csv", "y\n1\noops\n");
    folder.run("export m.toml -o c --estimator memhe").refused(&["the nearest is saturating"]);
    folder.run("export m.toml -o c --self-test log.csv").refused(&["line 3"]);
    folder.run("export m.toml -o c --rows 3").refused(&["--self-test"]);
    folder.run("export m.toml -o log.csv").refused(&["log.csv"]);
    assert_eq!(folder.names(), ["log.csv", "m.toml"]);
    for flag in ["--horizon 3", "--metric covariance", "--iterations 2", "--sort"] {
        let said = folder.run(&format!("export m.toml -o c --estimator kf {flag}")).ok().err;
        assert!(
            said.contains(&format!("{} has no effect", flag[2..].split(' ').next().unwrap())),
            "{said}"
        );
    }
    folder.write("c/est.h", "mine");
    folder.run("export m.toml -o c").refused(&["est.h", "did not write it"]);
    assert_eq!(folder.read("c/est.h"), "mine");
}

#[test]
#[cfg(unix)]
fn a_full_disk_leaves_the_earlier_export_whole() {
    let folder = Folder::new(WALK);
    folder.run("export m.toml -o .").ok();
    std::fs::hard_link(folder.path("est.h"), folder.path("linked.h")).unwrap();
    let files = || (folder.names(), folder.read("est.h"), folder.read("est.c"));
    let before = files();
    // The header fits in this limit, whether it counts blocks of 512 bytes or of 1,024. The source does not.
    let script = "trap '' XFSZ; ulimit -f 12; exec \"$0\" export m.toml -o . --precision single";
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_minvar")]).current_dir(folder.path(""));
    crate::common::Outcome::from(shell.output().unwrap()).refused(&["cannot write", "est.c"]);
    assert_eq!(files(), before);
    folder.run("export m.toml -o . --precision single").ok();
    assert!(folder.read("linked.h").contains("typedef float"));
}
