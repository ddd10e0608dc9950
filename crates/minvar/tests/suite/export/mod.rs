//! Exported C.

mod bench;
mod builds;
mod estimates;

use crate::common::load;
use crate::equations::{self, scalar};
use bench::{PRECISIONS, compiler, shell};
use minvar::nalgebra::{dmatrix, dvector};
use minvar::{ExportOptions, Function, Method, Model, Options, Precision, export};
use std::fs;

fn walk(rest: &str) -> Model {
    Model::from_toml(&format!("states = ['x']\noutputs = ['y']\nA = [[1]]\nC = [[1]]\n{rest}"))
        .unwrap()
}

pub fn single() -> ExportOptions {
    ExportOptions::default().precision(Precision::Single)
}

#[track_caller]
fn assert_refused(model: &Model, options: Options, form: ExportOptions, parts: [&str; 2]) {
    let error = export(model, &options, &form).unwrap_err();
    assert!(
        error.is_bad_input() && parts.iter().all(|part| error.to_string().contains(part)),
        "{error}"
    );
}

#[test]
fn what_has_no_form_is_refused_with_the_nearest_that_has() {
    let (model, plain) = (minvar::examples::reactor(), Options::default);
    for (options, parts) in [
        (Options::new(Method::Memhe), ["memhe", "saturating"]),
        (Options::new(Method::Truncated), ["truncated", "saturating"]),
        (Options::new(Method::Cfie), ["cfie", "cmhe"]),
        (Options::new(Method::Mhe), ["mhe", "kf"]),
        (plain().lag(2), ["lag", "newest row"]),
        (plain().interval(0.9), ["intervals", "mean"]),
        (plain().strict(true), ["strict", "status"]),
        (plain().soft(1.0), ["soft", "memhe"]),
        (plain().gate(2.0), ["gate", "between"]),
    ] {
        assert_refused(&model, options, single(), parts);
    }
    let ball =
        model.constraints().clone().with_ball(dmatrix![1.0, 0.0, 0.0], dvector![0.0], 9.0).unwrap();
    let prior = "prior = { mean = 0, covariance = 1 }";
    for (model, parts) in [
        (model.clone().with_constraints(ball).unwrap(), ["ball", "polygon"]),
        (
            model.with_observation(Function::new(|at, y| y[0] = at.x[0])).unwrap(),
            ["closure", "model file"],
        ),
        (walk(&format!("Q = 1\nR = 1\noutput_sd.y = 'sd'\n{prior}")), ["output_sd", "in R"]),
        (
            walk(
                "Q = 1\nR = 1\ndynamics = 'continuous'\ndt = 1\nprior = { mean = 0, covariance = 1, time = 0 }",
            ),
            ["prior.time", "remove"],
        ),
        (walk(&format!("Q = 1e-40\nR = 1\n{prior}")), ["1e-40 in Q", "double"]),
        (
            walk(&format!("Q = 0\nR = 1\ndynamics = 'continuous'\ndt = 1e-50\n{prior}")),
            ["1e-50", "double"],
        ),
        (walk(&format!("Q = 1\nR = 1e50\n{prior}")), ["1e50", "double"]),
        (scalar("x + 1e-45 * u", "x", "Q = 1\nR = 1\nprior.mean = 0"), ["1e-45", "double"]),
    ] {
        assert_refused(&model, plain(), single(), parts);
    }
}

#[test]
fn a_name_is_refused_unless_it_builds() {
    let model = minvar::examples::reactor();
    for name in [
        "",
        "1a",
        "a-b",
        "../up",
        "_a",
        "a_",
        "a__b",
        "é",
        "size",
        "math",
        "Float",
        "uint_fast8",
        "soc_test",
        "a_name_that_is_much_too_long",
    ] {
        assert_refused(&model, Options::default(), single().name(name), ["the name", name]);
    }
    let (folder, (model, log)) = (tempfile::tempdir().unwrap(), equations::load("rover"));
    let options = Options::new(Method::Saturating).gate(0.99);
    for name in ["int", "EST", "real", "take", "MOST", "is", "sqrt", "test"] {
        match export(&model, &options, &single().name(name).self_test(log.clone()).rows(3)) {
            Ok(exported) => exported.write(&folder).unwrap(),
            Err(error) => assert!(error.to_string().contains("has already"), "{error}"),
        }
    }
    shell(folder.path(), &format!("{} -fsyntax-only *.c", compiler(Precision::Single)));
}

#[test]
fn the_models_text_stays_text() {
    let name = "*/ #error est_t /* ??/ \\ \u{202e}温度 */\\";
    let model = Model::from_toml(&format!(
        "states = ['{name}']\noutputs = ['/*/']\ninputs = ['*']\nQ = 1\nR = 1\nprior = {{ mean = 0, covariance = 1 }}\n\
         parameters.'*/' = 2\ntables.'*//*' = {{ x = [0, 1], y = [0, 1] }}\n\
         transition.'{name}' = '''`{name}`\n\n/ `*/` + `*`'''\nobservation.'/*/' = '`*//*`(`{name}`)'"
    ));
    let (folder, exported) = (
        tempfile::tempdir().unwrap(),
        export(&model.unwrap(), &Options::default(), &single().name("tank")).unwrap(),
    );
    exported.write(&folder).unwrap();
    assert!(
        exported.files[0]
            .1
            .contains("mean[0]  \"* / #error est_t / * ? ?/ <U+005C> <U+202E>温度 * /<U+005C>\"")
    );
    let code = shell(
        folder.path(),
        &format!("{0} -fsyntax-only tank.c && {0} -E tank.c", compiler(Precision::Single)),
    );
    assert!(!code.contains("温度") && !code.contains("#error"));
}

#[test]
fn the_code_has_no_heap_no_writable_data_and_no_open_loop() {
    for (model, method) in [
        (equations::load("rover").0, Method::Saturating),
        (load("simplex").0, Method::Saturating),
        (load("simplex").0, Method::Cmhe),
    ] {
        let (folder, exported) = (
            tempfile::tempdir().unwrap(),
            export(&model, &Options::new(method).gate(0.99), &single()).unwrap(),
        );
        exported.write(&folder).unwrap();
        let code = shell(folder.path(), "${CC:-cc} -E -P est.c | sed -n '/est_real;/,$p'");
        assert!(
            code.contains("est_init")
                && ["while", "goto", ";;"].iter().all(|word| !code.contains(word))
        );
        if cfg!(target_os = "linux") {
            for symbol in
                shell(folder.path(), "${CC:-cc} -fno-stack-protector -c est.c && nm est.o").lines()
            {
                let words = Vec::from_iter(symbol.split_whitespace().rev());
                let is_own = matches!(words[1], "t" | "r")
                    || words[1] == "T" && words[0].starts_with("est_");
                assert!(
                    is_own
                        || words[1] == "U"
                            && (words[0].ends_with('f') || words[0].starts_with("mem")),
                    "{symbol}"
                );
            }
        }
    }
}

#[test]
fn the_self_test_passes_and_sees_a_wrong_number() {
    for ((model, log), (precision, _)) in
        [load("bounds/charge"), equations::load("rover")].into_iter().zip(PRECISIONS)
    {
        let (folder, form) = (
            tempfile::tempdir().unwrap(),
            ExportOptions::default().precision(precision).self_test(log).rows(50),
        );
        let exported = export(&model, &Options::default(), &form).unwrap();
        exported.write(&folder).unwrap();
        let run = || {
            shell(
                folder.path(),
                &format!("{} *.c -lm && {{ ./a.out; echo $?; }}", compiler(precision)),
            )
        };
        assert!(run().starts_with("passed 50 rows") && run().ends_with("\n0\n"), "{}", run());
        for wrong in ["sum * (real)1.05;", "sum * NAN;"] {
            fs::write(
                folder.path().join("est.c"),
                exported.files[1].1.replace("j * D + i] = sum;", &format!("j * D + i] = {wrong}")),
            )
            .unwrap();
            assert!(
                run().starts_with("FAILED from row 1 ") && run().ends_with("\n1\n"),
                "{}",
                run()
            );
        }
    }
}

#[test]
fn scales_that_are_too_wide_get_a_warning() {
    let warnings =
        |model: &Model, form| export(model, &Options::default(), &form).unwrap().warnings;
    for prior in ["mean = 1e6, covariance = 1", "mean = 0, covariance = 1e14"] {
        let model = walk(&format!("Q = 1e-6\nR = 1e-4\nprior = {{ {prior} }}"));
        assert!(
            warnings(&model, single())[0]
                .contains("too wide for single precision: on a simulation, x is off")
        );
        assert!(warnings(&model, ExportOptions::default()).is_empty());
    }
    let (near, far) = (
        walk("Q = 1e-6\nR = 1e-4\nprior = { mean = 0, covariance = 1 }"),
        minvar::Log::new(&dmatrix![1e6 + 0.03; 1e6]),
    );
    assert!(warnings(&near, single().self_test(far))[0].contains("on the log"));
    for (model, log) in ["bounds/charge", "bounds/reactor", "simplex"]
        .map(load)
        .into_iter()
        .chain(["batch", "gas", "rover"].map(equations::load))
    {
        assert_eq!(
            [warnings(&model, single()), warnings(&model, single().self_test(log))].concat(),
            [""; 0]
        );
    }
}

#[test]
fn only_unedited_exports_are_replaced() {
    let (folder, model) = (tempfile::tempdir().unwrap(), minvar::examples::reactor());
    let [old, new] = [ExportOptions::default(), single()]
        .map(|form| export(&model, &Options::default(), &form).unwrap());
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    old.write(&folder).unwrap();
    for (text, cause) in [
        (String::new(), "did not write it"),
        ("int mine;".into(), "did not write it"),
        (read("est.c") + "int mine;", "edited"),
    ] {
        fs::write(folder.path().join("est.c"), &text).unwrap();
        assert!(new.write(&folder).unwrap_err().to_string().contains(cause));
        assert!(read("est.c") == text && read("est.h") == old.files[0].1);
    }
    fs::write(folder.path().join("est.c"), old.files[1].1.replace('\n', "\r\n")).unwrap();
    new.write(&folder).unwrap();
    assert!(read("est.h") == new.files[0].1 && read("est.c") == new.files[1].1);
}

#[test]
fn the_self_test_passes_where_a_deviation_shrinks_to_the_last_digits() {
    // An input presses the first against its limit, and the second has no noise.
    let rest = "states = ['x']\noutputs = ['y']\ninputs = ['u']\nB = [[1]]\nC = [[1]]\nR = 1e-2\nprior = { mean = 0.5, covariance = 0.1 }";
    for own in [
        "A = [[1]]\nQ = 1e-4\nconstraints.upper = 0.7",
        "A = [[1]]\nQ = 1e-10\nconstraints.upper = 0.7",
        "A = [[0.83]]\nQ = 0",
    ] {
        let model = Model::from_toml(&format!("{rest}\n{own}")).unwrap();
        let inflow = minvar::nalgebra::DMatrix::from_fn(200, 1, |t, _| 0.001 * t as f64);
        let log =
            minvar::Simulation::new(1).clip(true).inputs(inflow).path(&model, 200, 0).unwrap().0;
        for (precision, _) in PRECISIONS {
            let (folder, form) = (
                tempfile::tempdir().unwrap(),
                ExportOptions::default().precision(precision).self_test(log.clone()),
            );
            export(&model, &Options::new(Method::Saturating), &form)
                .unwrap()
                .write(&folder)
                .unwrap();
            assert!(
                shell(folder.path(), &format!("{} *.c -lm && ./a.out", compiler(precision)))
                    .starts_with("passed 200 rows")
            );
        }
    }
}

#[test]
fn more_outputs_than_rates_give_no_warning() {
    let model = Model::from_toml(
        "states = ['x']\noutputs = ['y', 'z']\ndynamics = 'continuous'\ndt = 0.5\nQ = 1\nR = 1\ntransition.x = '1 - x'\n\
         observation = { y = 'x + 1', z = '2 * x' }\nintegration.steps = 3\nprior = { mean = 0, covariance = 1 }",
    );
    let folder = tempfile::tempdir().unwrap();
    export(&model.unwrap(), &Options::default(), &single()).unwrap().write(&folder).unwrap();
    shell(folder.path(), &format!("{} -O2 -c est.c", compiler(Precision::Single)));
}

#[test]
fn a_self_test_that_fails_was_warned_of() {
    let text =
        fs::read_to_string(crate::common::case("faults/single_precision/model.toml")).unwrap();
    let data = crate::common::table("faults/single_precision/data.csv");
    let log = minvar::Log::new(&data.columns(4, 7).into())
        .with_inputs(&data.columns(1, 3).into())
        .unwrap();
    // Rounding decides how often the update is iterated: on most rows, on one row, and on none.
    for (variance, is_warned) in [("1e-10", true), ("1e-7", true), ("1e-4", false)] {
        let model = Model::from_toml(&text.replace("1e-10]", &format!("{variance}]"))).unwrap();
        let exported =
            export(&model, &Options::default(), &single().self_test(log.clone())).unwrap();
        assert_eq!(
            exported.warnings.len(),
            usize::from(is_warned),
            "{variance}: {:?}",
            exported.warnings
        );
        if !is_warned {
            let folder = tempfile::tempdir().unwrap();
            exported.write(&folder).unwrap();
            shell(folder.path(), "${CC:-cc} *.c -lm && ./a.out");
        }
    }
}
