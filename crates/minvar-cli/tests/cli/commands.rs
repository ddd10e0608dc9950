//! What each command writes.

use crate::common::{Folder, WALK};
use serde_json::Value;

#[test]
fn run_writes_the_documented_columns() {
    let two = "states = ['a', 'b']\noutputs = ['y']\nA = [[1, 0], [0, 1]]\nC = [[1, 0]]\nQ = 0\nR = 1\n\
        prior = { mean = [0, 3], covariance = [1, 4] }\nconstraints = { lower = 0 }";
    // x* = −1, P* = ½ and ν = 2, so the variance is ½ + 1 / 2.
    let expected = "step,a,b,a_sd,b_sd,status,cov_a_a,cov_a_b,cov_b_b\n0,0.0,3.0,1.0,2.0,constrained,1.0,0.0,4.0\n";
    assert_eq!(Folder::new(two).estimate("y\n-2\n", "--covariance").ok().out, expected);
}

#[test]
fn exit_codes_tell_bad_input_from_other_failures() {
    let folder = Folder::new(&WALK.replace("mean = 0", "mean = -1"));
    assert_eq!(folder.estimate("y\nNA\n", "").ok().column("status"), ["fallback"]);
    assert_eq!(folder.estimate("y\nNA\n", "--strict").code, 1);
    folder.estimate("y\n1\n", "--horizon 100001").refused(&["at most 100000"]);
    folder.estimate("y\n1\n", "--gate 0.01").refused(&["such as 0.999"]);
    folder.estimate("y\n1\n", "--plot x.pdf").refused(&[".svg or .png"]);
    let long = folder.estimate(format!("y\n{}", "1\n".repeat(5001)), "--estimator cfie");
    long.refused(&["at most 5000 rows"]);
    assert!(long.out.is_empty());
    Folder::new(&WALK.replace("Q = 1", "Q = -1"))
        .estimate("y\n1\n", "")
        .refused(&["Q is not", "m.toml, line 5"]);
}

#[test]
fn the_gate_marks_rows_and_innovations_are_written() {
    let outcome = Folder::new(WALK).estimate("y\n2\n90\n1\n", "--gate 0.999 --innovations").ok();
    assert_eq!(outcome.column("status"), ["ok", "gated", "ok"]);
    assert_eq!(outcome.column("gated"), ["", "y", ""]);
    assert_eq!(outcome.numbers("y_innovation"), [2.0, 89.0, 0.0]);
    assert_eq!(outcome.numbers("y_innovation_sd")[1], 2.5_f64.sqrt());
}

#[test]
fn the_summary_notices_wrong_noise_and_fit_mends_it() {
    let folder = Folder::new(&WALK.replace("lower = 0", ""));
    let log = folder.run("simulate m.toml --steps 2000 --seed 3").ok().out;
    assert_eq!(log, folder.run("simulate m.toml --steps 2000 --seed 3").out);
    assert_ne!(log, folder.run("simulate m.toml --steps 2000 --seed 4").out);
    assert!(!folder.estimate(&log, "").ok().err.contains("disagree"));
    folder.write("m.toml", folder.read("m.toml").replace("R = 1", "R = 50"));
    assert!(folder.estimate(&log, "").ok().err.contains("disagree with Q and R"));
    folder.write("m.toml", folder.run("fit m.toml log.csv").ok().out);
    assert!(!folder.estimate(&log, "").ok().err.contains("disagree"));
}

#[test]
fn smooth_by_hand() {
    // The least of a² + (a + 4)² + (b − a)² + (b − 1)² is at (−1.4, −0.2), or (0, ½) within x ≥ 0.
    let folder = Folder::new(WALK);
    folder.write("log.csv", "y\n-4\n1\n");
    for (flag, expected) in [("--unconstrained", [-1.4, -0.2]), ("", [0.0, 0.5])] {
        let outcome = folder.run(&format!("smooth m.toml log.csv {flag}")).ok();
        assert!(
            outcome.numbers("x").iter().zip(expected).all(|(x, e)| (x - e).abs() < 1e-12),
            "{outcome:?}"
        );
        assert!(outcome.err.contains("log-likelihood: -8.44"), "{outcome:?}");
    }
}

#[test]
fn check_and_compare_write_json() {
    let folder = Folder::new(&WALK.replace("A = [[1]]", "A = [[-0.5]]"));
    let json = |arguments| serde_json::from_str::<Value>(&folder.run(arguments).ok().out).unwrap();
    let report = json("check m.toml --json");
    assert_eq!(
        (&report["observability_index"], &report["assumption_1"]["verdict"]),
        (&1.into(), &"fails".into())
    );
    assert!(report["escaping_point"][0].as_f64().unwrap() > 0.0);

    folder.write("log.csv", "y,lab\n-2,1\n");
    let scores = json("compare m.toml log.csv --truth x=lab --estimator kf,cmhe --json");
    assert_eq!(
        (&scores[0]["mse"], &scores[1]["mse"], &scores[1]["estimator"]),
        (&4.0.into(), &1.0.into(), &"cmhe".into())
    );
    folder.run("compare m.toml log.csv").refused(&["no true states", "--truth"]);
}

#[test]
fn text_stays_text() {
    let folder = Folder::new(&format!("time = 'at'\n{}", WALK.replace("'x'", "'=1+1,<b>&\"'")));
    let outcome = folder.estimate("at,y\n@SUM(A1),1\n-5,1\n", "--plot p.svg").ok();
    assert_eq!(outcome.column("at"), ["'@SUM(A1)", "-5"]);
    assert_eq!(outcome.numbers("'=1+1,<b>&\"")[0], 0.5);
    let svg = folder.read("p.svg");
    assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains("<b>"));
}

#[test]
fn a_plot_of_a_long_log_stays_small() {
    let folder = Folder::new(WALK);
    folder.run("simulate m.toml --steps 200000 --clip -o log.csv").ok();
    folder.run("run m.toml log.csv -o out.csv --plot p.svg").ok();
    assert!(folder.read("p.svg").len() < 150_000 && folder.read("p.svg").contains("truth"));
    folder.run("compare m.toml --paths 2 --plot p.PNG").ok();
    assert!(std::fs::read(folder.path("p.PNG")).unwrap().starts_with(b"\x89PNG"));
}
