//! A model's own estimator, and what helps to choose one.

use crate::common::{Folder, WALK};
use serde_json::Value;

const LOG: &str = "y,true_x\n-2,0\n-3,0\n90,0\n-1,0\n-2,0\n-4,0\n-1,0\n1,0\n";

fn with(keys: &str) -> Folder {
    let folder = Folder::new(&format!("{WALK}[estimator]\n{keys}\n"));
    folder.write("plain.toml", WALK);
    folder.write("log.csv", LOG);
    folder
}

#[test]
fn each_command_follows_the_model_unless_a_flag_is_given() {
    let folder = with("method = 'memhe'\nhorizon = 2\ngate = 0.999\nsoft = 3");
    for (command, given, meant) in [
        ("run {} log.csv", "", "--estimator memhe --horizon 2 --gate 0.999 --soft 3"),
        ("run {} log.csv", "--estimator cmhe --horizon 10", "--gate 0.999"),
        ("run {} log.csv", "--estimator kf --gate 0.6", "--estimator kf --gate 0.6"),
        ("smooth {} log.csv", "", "--gate 0.999 --soft 3"),
        ("smooth {} log.csv", "--unconstrained", "--unconstrained --gate 0.999"),
        ("check {} --json", "", "--horizon 2"),
        ("check {} --json", "--horizon 10", ""),
    ] {
        let run =
            |model, flags| folder.run(&format!("{} {flags}", command.replace("{}", model))).ok();
        let own = run("m.toml", given);
        assert_eq!(own.out, run("plain.toml", meant).out, "{command} {given}");
        assert!(!own.err.contains("no effect"), "{own:?}");
    }
    let errors = |arguments: &str| {
        let json: Value = serde_json::from_str(&folder.run(arguments).ok().out).unwrap();
        Vec::from_iter(json.as_array().unwrap().iter().map(|score| score["mse"].as_f64().unwrap()))
    };
    let flagged = errors("compare plain.toml log.csv --json --horizon 2 --gate 0.999 --soft 3");
    assert_eq!(errors("compare m.toml log.csv --json"), flagged);
    let fitted = folder.run("fit m.toml log.csv").ok();
    assert!(fitted.out.contains("[estimator]\nmethod = 'memhe'"));
    assert_eq!(fitted.err, folder.run("fit plain.toml log.csv --gate 0.999").ok().err);
}

#[test]
fn warnings_follow_the_models_choices() {
    let warnings = |keys, flags| with(keys).estimate(LOG, flags).ok().err;
    assert!(warnings("method = 'kf'", "--horizon 3").contains("--horizon has no effect with kf"));
    assert!(warnings("method = 'memhe'\nsoft = 3", "--strict").contains("estimator.soft"));
    assert!(!warnings("method = 'memhe'", "--soft 3").contains("no effect"));
    assert!(!warnings("soft = 3", "--strict").contains("no effect"));
}

#[test]
fn only_the_built_in_default_suggests_another_estimator() {
    let suggests = |keys, log, flags| {
        with(keys).estimate(log, flags).ok().err.contains("try --estimator saturating")
    };
    let (low, high) = (format!("y\n{}", "-2\n".repeat(9)), format!("y\n{}", "2\n".repeat(9)));
    assert!(suggests("horizon = 3", &low, "") && suggests("", &low, "--forecast 500"));
    assert!(!suggests("", &high, "") && !suggests("", &low, "--estimator cmhe"));
    assert!(!suggests("method = 'cmhe'", &low, ""));
}

#[test]
fn compare_names_the_best_with_lines_that_can_be_pasted() {
    let folder = Folder::new(&format!("inputs = ['u']\nB = [[1]]\n{WALK}"));
    let flags = "--clip --paths 20 --input -50 --initial 0 --estimator kf,memhe --horizon 3";
    let said = folder.run(&format!("compare m.toml {flags}")).ok().err;
    for part in ["rests on a limit on 100.0%", "memhe has the least error", "beyond 2 standard"] {
        assert!(said.contains(part), "{said}");
    }
    let table = &said[said.find("[estimator]").unwrap()..];
    assert_eq!(table, "[estimator]\nmethod = \"memhe\"\nhorizon = 3\n");
    folder.write("m.toml", folder.read("m.toml") + table);
    assert!(folder.estimate("y,u\n1,0\n", "").ok().err.starts_with("memhe: "));

    // kf is worse on one row of three, which is just one standard error.
    folder.write("log.csv", "y,u,true_x\n2,0,1\n1,0,1\n-9,0,1\n");
    let said = folder.run("compare m.toml log.csv --estimator kf,memhe").ok().err;
    assert!(said.contains("below kf, which is within 2 standard errors"), "{said}");
}

#[test]
fn saturating_is_compared_after_the_released_estimators() {
    let table = with("").run("compare m.toml log.csv").ok().out;
    let names = Vec::from_iter(table.lines().skip(1).filter_map(|line| line.split(' ').next()));
    assert_eq!(names, ["kf", "cmhe", "cmhe:covariance", "memhe", "truncated", "saturating"]);
}

#[test]
fn a_simulation_takes_its_inputs_from_a_log() {
    let exact = WALK.replace("Q = 1", "Q = 0");
    let folder = Folder::new(&format!("inputs = ['u']\nB = [[1]]\n{exact}"));
    folder.write("u.csv", "note,valve\na,2\nb,-5\nc,NA\nd,1\n");
    let flags = "--clip --initial 1 --inputs-from u.csv --column u=valve --hold-inputs";
    let path = |more: &str| folder.run(&format!("simulate m.toml {flags} {more}")).ok();
    assert_eq!(path("").numbers("true_x"), [1.0, 3.0, 0.0, 0.0]);
    assert_eq!(path("--steps 6").numbers("u"), [2.0, -5.0, -5.0, 1.0, 1.0, 1.0]);
    let said = folder.run(&format!("compare m.toml --paths 2 {flags}")).ok().err;
    assert!(said.contains("a limit on 50.0%") && !said.contains("no effect"), "{said}");
    folder.write("bare.csv", "u\n1\n2\n");
    assert_eq!(folder.run("simulate m.toml --inputs-from bare.csv").ok().numbers("u"), [1.0, 2.0]);

    folder.run("simulate m.toml --inputs-from u.csv").refused(&["\"u\""]);
    folder.run("simulate m.toml --inputs-from bare.csv -o bare.csv").refused(&["bare.csv"]);
    assert!(folder.run("simulate m.toml --hold-inputs").ok().err.contains("no effect"));
    with("").run("simulate m.toml --inputs-from log.csv").refused(&["a model with inputs"]);
}

#[test]
fn a_path_can_start_inside_the_set() {
    let folder = Folder::new(&WALK.replace("mean = 0", "mean = -3"));
    let first =
        |flag| folder.run(&format!("simulate m.toml --clip {flag}")).ok().numbers("true_x")[0];
    assert!(first("") == 0.0 && first("--start-inside") > 0.0);
    folder.run("simulate m.toml --start-inside").refused(&["--clip"]);
}

#[test]
fn a_simulation_takes_its_times_from_the_log() {
    let model = "states = ['x']\noutputs = ['y']\ninputs = ['u']\ntime = 't'\ndynamics = 'continuous'\n\
        A = [[0]]\nB = [[1]]\nC = [[1]]\nQ = 0\nR = 1\nprior = { mean = 0, covariance = 0 }\n";
    let folder = Folder::new(model);
    let simulate =
        |flags: &str| folder.run(&format!("simulate m.toml --inputs-from u.csv {flags}")).ok();
    folder.write("u.csv", "t,u\n0,1\n1,1\n10,1\n100,1\n");
    assert_eq!(
        ["t", "true_x"].map(|name| simulate("").numbers(name)),
        [[0.0, 1.0, 10.0, 100.0]; 2]
    );
    assert_eq!(["t", "true_x"].map(|name| simulate("--steps 5").numbers(name)[4]), [190.0; 2]);
    assert_eq!(simulate("--dt 2").numbers("true_x"), [0.0, 2.0, 4.0, 6.0]);
    folder.run("compare m.toml --inputs-from u.csv --paths 2 --estimator kf").ok();
    let dates = ["2024-05-01 10:00:00", "2024-05-01 10:01:00"];
    folder.write("u.csv", format!("t,u\n{},2\n{},1\n", dates[0], dates[1]));
    for step in ["", "dt = 60"] {
        folder.write("m.toml", format!("{model}{step}"));
        assert!(
            simulate("").column("t") == dates && simulate("").numbers("true_x") == [0.0, 120.0]
        );
    }
}

#[test]
fn simulated_times_read_back_with_no_flag() {
    // The state is the time that has passed.
    let model = "states = ['x']\noutputs = ['y']\ninputs = ['u']\ntime = 't'\ndynamics = 'continuous'\n\
        A = [[0]]\nB = [[1]]\nC = [[1]]\nQ = 0\nR = 1\n";
    let prior = "[prior]\nmean = 0\ncovariance = 0\n";
    let (berlin, spring) = ("--time-zone Europe/Berlin", ["2024-03-31 01:00", "2024-03-31 03:00"]);
    for (start, cells, flags, last) in [
        ("", ["0", "3600000"], "--time-unit ms", "7200"),
        ("", ["1714557600000", "1714561200000"], "--time-unit ms", "2024-05-01 12:00:00Z"),
        ("", ["45000.5", "45000.541666666664"], "--dates serial", "2023-03-15 14:00:00"),
        ("", ["01/02/2024 10:00", "01/02/2024 11:00"], "--dates day-first", "2024-02-01 12:00:00"),
        ("", ["2024-05-01T10:00+02:00", "2024-05-01T11:00+02:00"], "", "2024-05-01T12:00+02:00"),
        ("", ["0", "1h"], "", "02:00:00"),
        ("", spring, berlin, "2024-03-31 02:00:00Z"),
        ("time = 2024-03-31T01:00:00", spring, berlin, "2024-03-31T03:00:00"),
    ] {
        for step in ["", "dt = 3600\n"] {
            let folder = Folder::new(&format!("{model}{step}{prior}{start}"));
            folder.write("u.csv", format!("t,u\n{},1\n{},1\n", cells[0], cells[1]));
            let path =
                folder.run(&format!("simulate m.toml --inputs-from u.csv --steps 3 {flags}"));
            let path = path.ok();
            assert_eq!(path.column("t")[2], last, "{step}{flags}");
            folder.write("path.csv", &path.out);
            let back = folder.run("run m.toml path.csv").ok();
            assert_eq!(back.numbers("x"), [0.0, 3_600.0, 7_200.0], "{step}{flags}");
            assert!(!back.err.contains("the time"), "{back:?}");
        }
    }
}
