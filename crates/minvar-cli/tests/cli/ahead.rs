//! `--interval` and `--forecast`.

use crate::common::{Folder, WALK};

fn timed(keys: &str) -> Folder {
    Folder::new(&format!("time = 't'\n{keys}\n{}", WALK.replace("A = [[1]]", "A = [[0]]")))
}

#[test]
fn intervals_come_after_the_other_columns() {
    // The posterior is N(1, ½), and a quarter of a normal lies beyond 0.6744897502 deviations.
    let (folder, half) = (Folder::new(WALK), 0.674_489_750_2 * 0.5_f64.sqrt());
    let outcome =
        folder.estimate("y\n2\n", "--interval 0.5 --covariance --innovations --gate 0.999");
    let header = "step,x,x_sd,status,cov_x_x,y_innovation,y_innovation_sd,gated,x_lower,x_upper\n";
    assert!(outcome.out.starts_with(header), "{outcome:?}");
    assert!((outcome.numbers("x_lower")[0] - (1.0 - half)).abs() < 1e-9);
    assert!((outcome.numbers("x_upper")[0] - (1.0 + half)).abs() < 1e-9);
    let smoothed = folder.run("smooth m.toml log.csv --interval 0.99").ok();
    assert!(smoothed.out.starts_with("step,x,x_sd,status,x_lower,x_upper\n"));
    assert_eq!(smoothed.numbers("x_lower"), [0.0]);
}

#[test]
fn bad_intervals_and_forecasts_are_refused_before_any_row() {
    let folder = Folder::new(WALK);
    for (flags, message) in [
        ("--interval 0", "such as 0.95"),
        ("--interval 1", "such as 0.95"),
        ("--interval 95", "such as 0.95"),
        ("--interval -0.5", "such as 0.95"),
        ("--interval NaN", "such as 0.95"),
        ("--forecast -1", "whole number"),
        ("--forecast 99999999999", "whole number"),
        ("--forecast 1000001", "at most 1000000"),
    ] {
        let outcome = folder.estimate("y\n1\n", flags);
        outcome.refused(&[message]);
        assert_eq!(outcome.out, "");
    }
    folder.run("smooth m.toml log.csv --interval 95").refused(&["such as 0.95"]);
    let clash = Folder::new(&format!("time = 'x_lower'\n{WALK}"));
    clash
        .estimate("x_lower,y\n0,1\n", "--interval 0.9")
        .refused(&["two columns named \"x_lower\""]);
}

#[test]
fn a_forecast_adds_rows_with_empty_innovations() {
    let flags = "--forecast 2 --covariance --innovations --gate 0.999";
    let outcome = Folder::new(WALK).estimate("y\n2\n", flags).ok();
    assert_eq!(outcome.column("step"), ["0", "1", "2"]);
    assert_eq!(outcome.column("status"), ["ok", "forecast", "forecast"]);
    assert_eq!(outcome.numbers("cov_x_x"), [0.5, 1.5, 2.5]);
    assert!(outcome.out.ends_with("forecast,2.5,,,\n") && outcome.err.contains("2 forecast"));
}

#[test]
fn uneven_times_go_on_by_their_last_positive_step() {
    let folder = timed("dynamics = 'continuous'");
    let outcome = folder.estimate("t,y\n0,NA\n4,NA\n4.5,NA\n4.5,NA\n", "--forecast 2 --covariance");
    assert_eq!(outcome.column("t")[4..], ["5.0", "5.5"]);
    let variances = outcome.numbers("cov_x_x");
    assert!((variances[4] - 6.0).abs() < 1e-12 && (variances[5] - 6.5).abs() < 1e-12);
    folder.estimate("t,y\n0,1\n", "--forecast 2").refused(&["two different times"]);
}

#[test]
fn time_cells_go_on_in_the_logs_form() {
    let berlin = "--time-zone Europe/Berlin";
    for (flags, [before, last], expected) in [
        ("", ["0.1", "0.2"], ["0.3", "0.4"]),
        ("", ["0.75", "1"], ["1.25", "1.50"]),
        ("", ["1700000000", "1700000060"], ["1700000120", "1700000180"]),
        ("", ["1e-12", "2e-12"], ["3e-12", "4e-12"]),
        ("", ["2024-02-27", "2024-02-28"], ["2024-02-29", "2024-03-01"]),
        ("", ["2023-12-01", "2024-01-01"], ["2024-02-01", "2024-03-01"]),
        ("", ["2023-12-31", "2024-01-31"], ["2024-02-29", "2024-03-31"]),
        ("", ["31.12.2023 23:00", "31.12.2023 23:30"], ["01.01.2024 00:00", "01.01.2024 00:30"]),
        ("", ["1/31/2024 9:00 AM", "1/31/2024 9:00 PM"], ["2/1/2024 9:00 AM", "2/1/2024 9:00 PM"]),
        ("--dates month-first", ["02/01/2024", "02/02/2024"], ["02/03/2024", "02/04/2024"]),
        ("--dates day-first", ["01/02/2024", "02/02/2024"], ["03/02/2024", "04/02/2024"]),
        ("--dates serial", ["45000.25", "45000.5"], ["45000.75", "45001.00"]),
        ("", ["23:59:59.0", "23:59:59.5"], ["00:00:00.0", "00:00:00.5"]),
        ("", ["30:00:00", "31:00:00"], ["32:00:00", "33:00:00"]),
        (
            "",
            ["2024-01-31T22:00:00+01:00", "2024-01-31T23:00:00+01:00"],
            ["2024-02-01T00:00:00+01:00", "2024-02-01T01:00:00+01:00"],
        ),
        (
            berlin,
            ["2024-03-31 00:00", "2024-03-31 01:00"],
            ["2024-03-31 03:00", "2024-03-31 04:00"],
        ),
        (berlin, ["2024-03-30", "2024-03-31"], ["2024-04-01", "2024-04-02"]),
        ("", ["first", "second"], ["", ""]),
    ] {
        let log = format!("t,y\n{before},1\n{last},1\n");
        let outcome = timed("").estimate(log, &format!("--forecast 2 {flags}")).ok();
        assert_eq!(outcome.column("t")[2..], expected, "{outcome:?}");
        assert_eq!(outcome.err.contains("cannot be continued"), expected[0].is_empty());
    }
    let sampled =
        timed("dynamics = 'continuous'\ndt = 30").estimate("t,y\n10:00,1\n", "--forecast 2");
    assert_eq!(sampled.column("t"), ["10:00", "10:00:30", "10:01:00"]);
}

#[test]
fn a_resumed_run_drops_the_forecast() {
    let (folder, log) = (timed("dynamics = 'continuous'"), "t,y\n0,1\n2,-3\n3,2\n7,1\n");
    let flags = "--interval 0.9 --checkpoint state -o out.csv";
    for (rows, ahead) in [(2, 3), (2, 5), (3, 1), (4, 2), (4, 0)] {
        let part = String::from_iter(log.split_inclusive('\n').take(rows + 1));
        folder.estimate(&part, &format!("{flags} --forecast {ahead}")).ok();
        let unbroken = folder.estimate(&part, &format!("--interval 0.9 --forecast {ahead}")).ok();
        assert_eq!(folder.read("out.csv"), unbroken.out);
    }
    folder.estimate(log, &flags.replace("0.9", "0.5")).refused(&["with --interval 0.9"]);

    // One new row has its step from the checkpoint's last time, and a user's copy is left alone.
    folder.estimate(log, &format!("{flags} --forecast 2")).ok();
    let copy = folder.read("out.csv");
    folder.write("out.csv.partial", &copy);
    folder.estimate("t,y\n8,1\n", &format!("{flags} --new-rows --forecast 2")).ok();
    let unbroken = folder.estimate(format!("{log}8,1\n"), "--interval 0.9 --forecast 2").ok();
    assert_eq!((folder.read("out.csv"), folder.read("out.csv.partial")), (unbroken.out, copy));
}

/// The lowest point of a plot's bands, less the bound's line, in pixels downward.
fn overhang(svg: &str) -> i32 {
    let lowest = |kind: &str| {
        let shapes = svg.lines().filter(|line| line.contains(kind));
        let points = shapes.filter_map(|line| line.split_once("points=\"")?.1.split('"').next());
        let heights = points.flat_map(str::split_whitespace).filter_map(|at| at.split_once(','));
        heights.map(|at| at.1.parse::<i32>().unwrap()).max().unwrap()
    };
    lowest("<polygon") - lowest("stroke=\"#D52800\"")
}

#[test]
fn only_an_unconstrained_estimators_plain_band_crosses_a_bound() {
    let folder = Folder::new(WALK);
    folder.write("log.csv", "y,true_x\n-1,0\n0.5,0\n-0.5,0\n2,1\n");
    for (command, flags, key, crosses) in [
        ("run", "", "cmhe, 95 %", false),
        ("run", "--forecast 3", "forecast", false),
        ("run", "--estimator kf", "kf ± 2 sd", true),
        ("run", "--estimator kf --interval 0.999", "kf, 99.9 %", false),
        ("smooth", "", "smoothed, 95 %", false),
        ("smooth", "--unconstrained", "smoothed ± 2 sd", true),
        ("compare", "--estimator memhe,truncated", "memhe, 95 %", false),
    ] {
        let outcome = folder.run(&format!("{command} m.toml log.csv --plot p.svg {flags}")).ok();
        assert_eq!(outcome.out.contains("x_lower"), flags.contains("--interval"));
        let svg = folder.read("p.svg");
        assert!(svg.contains(key) && (overhang(&svg) > 0) == crosses, "{command} {flags}");
    }
}
