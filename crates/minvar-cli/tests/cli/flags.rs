//! A flag that has no effect is named in a warning, and one that has an effect is not.

use crate::common::{Folder, Outcome, WALK};

/// Two correlated states, of which the first is driven out of the set.
const PAIR: &str = "states = ['a', 'b']\noutputs = ['y']\nA = [[1, 0.5], [0, 1]]\nC = [[1, 0]]\n\
    Q = 1\nR = 1\nprior = { mean = [-1, 1], covariance = 1 }\nconstraints = { lower = 0 }\n";
const LOG: &str = "y,true_a,lab\nNA,1,2\n-4,1,2\n3,1,2\n-6,1,2\n-1,1,2\n";

fn unused(outcome: &Outcome) -> Vec<&str> {
    let warnings = outcome.err.lines().filter_map(|line| line.strip_prefix("warning: "));
    warnings.filter_map(|warning| Some(warning.split_once(" has no effect ")?.0)).collect()
}

#[test]
fn each_estimator_warns_of_just_the_flags_that_do_not_change_it() {
    let folder = Folder::new(PAIR);
    for method in minvar::Method::ALL {
        let run = |flag: &str| folder.estimate(LOG, &format!("--estimator {method} {flag}"));
        let plain = run("").ok();
        assert_eq!(unused(&plain), [""; 0]);
        for flag in ["--horizon 0", "--metric covariance", "--strict"] {
            let (outcome, name) = (run(flag), flag.split(' ').next().unwrap());
            let changed = outcome.out != plain.out;
            let warned = unused(&outcome) == [name];
            // These do use the flag, but come to the same estimates here.
            let hidden = matches!(
                (method.name(), name),
                ("mhe", "--horizon") | ("memhe" | "truncated" | "saturating", "--strict")
            );
            assert_eq!(warned, !changed && !hidden, "{method} {flag}: {outcome:?}");
        }
    }
}

#[test]
fn each_command_warns_of_flags_that_have_no_effect() {
    let folder = Folder::new(PAIR);
    folder.write("log.csv", LOG);
    folder.write("free.toml", WALK.replace("lower = 0", ""));
    let (run, smooth) = ("run m.toml log.csv", "smooth m.toml log.csv");
    let (scored, paths) = ("compare m.toml log.csv", "compare m.toml --paths 2 --steps 3");
    let tuning = ["--tolerance", "--max-iterations", "--time-limit"];
    let mut cases: Vec<(&str, &str, &[&str])> = vec![
        (run, "--truth a=lab", &["--truth"]),
        (run, "--truth a=lab --plot p.svg", &[]),
        (run, "--truth a=lab --truth a=y --plot p.svg", &["--truth a=y"]),
        (run, "--estimator kf --horizon 10 --metric euclidean", &["--horizon", "--metric"]),
        (run, "--estimator truncated --backend native", &["--backend"]),
        (run, "--backend native --estimator memhe --soft 9", &[]),
        (run, "--tolerance 1e-6 --max-iterations 99 --time-limit 99", &tuning),
        (run, "--estimator memhe --soft 9 --strict", &["--strict"]),
        (run, "--checkpoint state --new-rows", &["--new-rows"]),
        ("run free.toml log.csv", "--metric covariance --strict", &["--metric", "--strict"]),
        ("run free.toml log.csv", "--estimator memhe --soft 9 --horizon 2", &["--soft"]),
        (smooth, "--truth a=lab", &["--truth"]),
        (smooth, "--strict", &[]),
        (smooth, "--tolerance 1e-6", &["--tolerance"]),
        (smooth, "--unconstrained --backend native --strict", &["--backend", "--strict"]),
        ("smooth free.toml log.csv", "--unconstrained", &["--unconstrained"]),
        (scored, "--truth a=lab --missing Bad --soft 9 --horizon 2 --metric covariance", &[]),
        (scored, "--estimator kf,cmhe --soft 9", &["--soft"]),
        (scored, "--estimator kf,truncated --horizon 2", &["--horizon"]),
        (scored, "--estimator kf,cmhe:euclidean --metric covariance", &["--metric"]),
        (scored, "--estimator kf:covariance", &["the metric in --estimator kf:covariance"]),
        (paths, "--truth a=lab --sheet s --hold-inputs", &["--truth", "--hold-inputs", "--sheet"]),
        ("simulate free.toml", "--clip", &["--clip"]),
        ("simulate m.toml", "--clip", &[]),
    ];
    if cfg!(feature = "clarabel") {
        cases.push((smooth, "--backend clarabel --tolerance 1e-7 --time-limit 999", &[]));
        cases.push((
            run,
            "--estimator kf --backend clarabel --tolerance 1e-6",
            &["--backend", "--tolerance"],
        ));
    }
    for (command, flags, expected) in cases {
        let outcome = folder.run(&format!("{command} {flags}")).ok();
        assert_eq!(unused(&outcome), expected, "{command} {flags}");
    }
}

/// The help states these by hand, as a flag that is not given has no value.
#[test]
fn the_defaults_in_the_help_are_the_ones_that_apply() {
    let folder = Folder::new(PAIR);
    let (help, log) =
        (folder.run("run --help").ok().out, format!("y\n{}", "-4\n3\n-9\n".repeat(9)));
    let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
    for flag in ["--estimator <", "--horizon <", "--metric <", "--backend <"] {
        let entry = help.split_once(flag).unwrap().1;
        let default = entry.split_once("[default: ").unwrap().1.split_once(']').unwrap().0;
        let given = folder.estimate(&log, &flag.replace('<', default)).ok();
        assert_eq!(given.out, folder.estimate(&log, "").ok().out, "{flag}{default}>");
    }
}
