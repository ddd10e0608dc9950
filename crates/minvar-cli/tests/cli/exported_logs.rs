//! Logs from databases, dashboards and cyclers, and the command's own.

use crate::common::{Folder, Outcome, WALK};
use crate::field::case;
use crate::logs::assert_close;

fn run(name: &str, flags: &str) -> Outcome {
    case(name).run(&format!("run model.toml data.csv {flags}"))
}

/// These models have a state that counts the seconds.
#[test]
fn each_export_has_its_times() {
    for (name, flags, seconds) in [
        (
            "midnight_join",
            "--column t=Date --column y=V",
            &[0.0, 3_600.0, 7_200.0, 10_800.0, 14_400.0][..],
        ),
        ("json_lines", "", &[0.0, 1.0, 2.0, 3.0, 4.0]),
        ("maccor_days", "--column t=TestTime --column y=Volts", &[0.0, 60.0, 86_520.0]),
        ("grafana_units", "--column t=Time --column y=Temperature", &[0.0, 60.0]),
    ] {
        assert_close(&run(name, flags).ok().numbers("clock"), seconds, 1e-6);
    }
}

#[test]
fn the_column_that_tells_series_apart_is_named() {
    let rooms = run("influx_tags", "--long _field,_value --column t=_time --column y=temp").ok();
    assert!(rooms.err.contains("column \"room\" has \"cellar\" and \"kitchen\""), "{rooms:?}");
    let subjects = run("subjects_sorted", "--column t=TIME --column y=DV");
    subjects.refused(&["column \"ID\"", "line 6"]);
    assert!(!subjects.err.contains("--sort"), "{subjects:?}");
    for flag in ["--sort", "--late 100"] {
        let blended = run("subjects_sorted", &format!("--column t=TIME --column y=DV {flag}")).ok();
        assert!(blended.err.contains("warning: column \"ID\""), "{blended:?}");
    }
}

#[test]
fn json_lines_that_grow_are_resumed() {
    let folder = Folder::new(&format!("time = 't'\n{WALK}"));
    let log = "{\"t\": 0}\n{\"t\": 1, \"y\": 2}\n{\"y\": 3.25, \"t\": 2}\n";
    let (whole, flags) =
        (folder.estimate("t,y\n0,\n1,2\n2,3.25\n", "").ok().out, "--checkpoint state -o out.csv");
    for cut in [4, 9, 20, 26, 35, log.len()] {
        folder.estimate(&log[..cut], flags).ok();
    }
    assert_eq!(folder.read("out.csv"), whole);
    // A pipe's row does not wait for the next.
    let running = folder.start("run m.toml - -o live.csv", &log[..26]);
    folder.wait_for("live.csv", 3);
    running.finish().ok();
}

#[test]
fn what_simulate_and_run_write_reads_back() {
    assert_eq!(run("semicolon_name", "").ok().numbers("a;t"), [0.0, 1.0, 2.0, 3.0, 4.0]);
    let names = ["a;", ";a", "a,", "a|", "a\"", "\";\"", "#a", "~a", "-a", "=a;", "a b", "'a", "7"];
    let priors = ["", ", time = 40000", ", time = '-00:00:02'", ", time = 2024-01-31T23:59:58Z"];
    for (name, prior) in names.into_iter().zip(priors.into_iter().cycle()) {
        let [time, output, state] =
            ["t", "y", ""].map(|end| format!("{:?}", format!("{name}{end}")));
        let model = |output: &str| {
            format!(
                "time = {time}\noutputs = [{output}]\ndynamics = 'continuous'\ndt = 1\nA = [[0]]\n\
                 C = [[1]]\nQ = 1\nR = 1e-20\nprior = {{ mean = 0, covariance = 1{prior} }}\n"
            )
        };
        let folder = Folder::new(&format!("states = [{state}]\n{}", model(&output)));
        folder.write("back.toml", format!("states = ['x']\n{}", model(&state)));
        let log = folder.run("simulate m.toml --steps 5").ok();
        let estimates = folder.estimate(&log.out, "").ok().out;
        folder.write("out.csv", estimates);
        let back = folder.run("run back.toml out.csv").ok();
        assert_close(&back.numbers("x"), &log.numbers(&format!("true_{name}")), 1e-8);
    }
}

#[test]
fn a_forecast_of_durations_passes_the_day() {
    let folder = Folder::new(&format!("time = 't'\n{WALK}"));
    let found = folder.estimate("t,y\n0d 22:00:00,1\n0d 23:00:00,1\n", "--forecast 2").ok();
    assert_eq!(found.column("t")[2..], ["24:00:00", "25:00:00"]);
}

#[cfg(feature = "parquet")]
#[test]
fn a_folder_of_parquet_parts_is_read_and_left_alone() {
    let folder = Folder::new(&format!("time = 't'\n{WALK}"));
    folder.write("back.toml", format!("time = 't'\n{}", WALK.replace("['y']", "['x_sd']")));
    std::fs::create_dir(folder.path("parts")).unwrap();
    for (part, rows) in [(9, "0,1\n1,1\n"), (10, "2,1\n")] {
        folder.estimate(format!("t,y\n{rows}"), &format!("-o parts/part.{part}.parquet")).ok();
    }
    for command in ["run", "smooth"] {
        assert_eq!(
            folder.run(&format!("{command} back.toml parts")).ok().numbers("t"),
            [0.0, 1.0, 2.0]
        );
    }
    folder.run("run back.toml parts -o parts/part.9.parquet").refused(&["among the parts"]);
}
