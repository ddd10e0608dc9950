//! Dates, clocks and time zones.

use crate::common::{Folder, Outcome};
use crate::logs::{assert_close, sheet};

/// A random walk of unit intensity from a prior of unit variance.
fn walk(prior_time: &str) -> Folder {
    let time = if prior_time.is_empty() { String::new() } else { format!(", time = {prior_time}") };
    Folder::new(&format!(
        "states = ['x']\noutputs = ['y']\ntime = 't'\ndynamics = 'continuous'\nA = [[0]]\n\
        C = [[1]]\nQ = 1\nR = 1\nprior = {{ mean = 0, covariance = 1{time} }}\n"
    ))
}

/// A log that measures nothing at these times.
fn unmeasured(times: &[&str]) -> String {
    times.iter().fold("t,y\n".into(), |log, time| log + time + ",\n")
}

/// With nothing measured, the walk's variance grows by one each second.
#[track_caller]
fn assert_seconds(outcome: Outcome, expected: &[f64]) -> Outcome {
    let outcome = outcome.ok();
    let seconds: Vec<f64> = outcome.numbers("x_sd").iter().map(|sd| sd * sd - 1.0).collect();
    assert_close(&seconds, expected, 1e-9);
    outcome
}

#[test]
fn dates_beside_an_unknown_clock_are_refused_or_completed() {
    let folder = Folder::new(
        "states = ['x']\noutputs = ['y']\ntime = 'Date'\ndynamics = 'continuous'\nA = [[0]]\n\
        C = [[1]]\nQ = 1e-3\nR = 0.01\nprior = { mean = 0, covariance = 100 }\n",
    );
    let readings = [1.0, 1.1, 1.3, 1.2, 1.4];
    let log = |name: &str, day: &str, clock: &str| {
        let row = |(minute, y): (usize, &f64)| {
            format!("{day},{},{y}\n", clock.replace('M', &minute.to_string()))
        };
        format!("Date,{name},y\n") + &readings.iter().enumerate().map(row).collect::<String>()
    };
    let (mut mean, mut variance, mut expected) = (0.0, 100.0, Vec::new());
    for y in readings {
        let gain = variance / (variance + 0.01);
        (mean, variance) = (mean + gain * (y - mean), (1.0 - gain) * variance + 60.0 * 1e-3);
        expected.push(mean);
    }
    assert_close(&expected[4..], &[1.376], 5e-4);
    for (day, clock) in [
        ("2021-03-15", "00:0M"),
        ("15.03.2021", "18.0M.00"),
        ("3/15/2021 12:00:00 AM", "1:0M pm"),
        ("2021-03-15T00:00:00", "23:5M:00"),
    ] {
        folder.estimate(log("MST", day, clock), "").refused(&["--clock \"MST\"", "line 3"]);
        for (name, flags) in [("MST", "--clock mst"), ("MST", "--clock 2"), ("Time", "")] {
            let outcome = folder.estimate(log(name, day, clock), flags).ok();
            assert_close(&outcome.numbers("x"), &expected, 1e-12);
            assert!(!outcome.err.contains("--clock"), "{outcome:?}");
        }
    }
    for (day, flags) in [("20210315", ""), ("44270", "--dates serial")] {
        let outcome = folder.estimate(log("MST", day, "090M"), &format!("--clock MST {flags}"));
        assert_close(&outcome.ok().numbers("x"), &expected, 1e-12);
    }
    // One instant: the mean of the readings, with the prior's weight of 0.01 / 100.
    let plain = log("MST", "2021-03-15", "00:0M");
    assert_close(
        &folder.estimate(&plain, "--clock none").ok().numbers("x")[4..],
        &[6.0 / 5.0001],
        1e-12,
    );
    folder.estimate(&plain, "--clock EST").refused(&["--clock", "EST"]);
    folder.estimate(&plain, "--clock Date").refused(&["--clock", "itself"]);
    for (name, flags) in [("MST", "--clock MST"), ("Time", "")] {
        let gap = log(name, "2021-03-15", "00:0M").replace("00:01", "");
        folder.estimate(gap, flags).refused(&["not a time of day", "line 3"]);
    }
    folder
        .estimate(log("MST", "2021-03-15 10:00", "00:0M"), "--clock MST")
        .refused(&["already has"]);
}

#[test]
fn half_a_time_gets_a_warning() {
    let folder = walk("");
    for log in [
        "t,at,y\n2024-03-01,08:00,\n2024-03-02,17:00,\n",
        "t,hour,y\n2024-03-01,8,\n2024-03-01,9,\n",
        "day,t,y\n2024-03-01,08:00,\n2024-03-05,09:00,\n",
    ] {
        assert!(folder.estimate(log, "").ok().err.contains("--clock"), "{log}");
    }
    let full =
        "t,received,y\n2024-03-01 00:00,00:01,\n2024-03-01 00:00,00:02,\n2024-03-01 00:01,00:03,\n";
    assert!(!assert_seconds(folder.estimate(full, ""), &[0.0, 0.0, 60.0]).err.contains("--clock"));
    assert_seconds(
        folder.estimate("t,Time,y\n2024-03-01,08:00,\n2024-03-01,08:01,\n", ""),
        &[0.0, 60.0],
    );
}

#[test]
fn a_prior_and_rows_of_which_only_one_has_an_offset_need_the_zone() {
    for (prior, row) in [
        ("2024-02-13T10:00:00", "2024-02-13 12:00:00+01:00"),
        ("2024-02-13T10:00:00+01:00", "2024-02-13 12:00"),
    ] {
        let (folder, log) = (walk(prior), unmeasured(&[row]));
        folder.estimate(&log, "").refused(&["ambiguous", "--time-zone", "line 2"]);
        for zone in ["Europe/Berlin", "europe/berlin", "+01:00", "UTC+1", "+0100"] {
            assert_seconds(folder.estimate(&log, &format!("--time-zone {zone}")), &[7_200.0]);
        }
    }
    let log = unmeasured(&["2024-02-13 17:00Z"]);
    assert_seconds(walk("2024-02-13T10:00:00").estimate(&log, "--time-zone -05:00"), &[7_200.0]);
    assert_seconds(walk("'13.02.2024 16:00Z'").estimate(&log, ""), &[3_600.0]);
    walk("10:00:00").estimate(&log, "").refused(&["only one has a date"]);
    walk("2024-02-13").estimate(unmeasured(&["10:00"]), "").refused(&["only one has a date"]);
    for (prior, fault) in
        [("2024-03-31T02:30:00", "does not exist"), ("2024-10-27T02:30:00", "comes twice")]
    {
        walk(prior).estimate(&log, "--time-zone Europe/Berlin").refused(&["prior.time", fault]);
    }
}

#[test]
fn impossible_offsets_and_zones_are_errors() {
    let discrete = Folder::new(&format!("time = 't'\n{}", crate::common::WALK));
    for offset in ["+99:99", "-24:00", "+05:60", "+9999"] {
        let time = format!("2024-02-13 12:00:00{offset}");
        for folder in [&walk(""), &discrete] {
            folder
                .estimate(unmeasured(&[&time]), "")
                .refused(&["UTC offset that no place has", "line 2"]);
        }
        walk(&format!("'{time}'")).estimate("t,y\n", "").refused(&["prior.time", "UTC offset"]);
    }
    for zone in ["+99:99", "Mars/Olympus", "Etc/Unknown", "''"] {
        walk("")
            .estimate("t,y\n0,\n", &format!("--time-zone {zone}"))
            .refused(&["not a time zone"]);
    }
}

const AUTUMN: [&str; 5] = [
    "2024-10-27 01:40",
    "2024-10-27 02:20",
    "2024-10-27 02:00",
    "2024-10-27 02:40",
    "2024-10-27 03:20",
];
const BERLIN: &str = "--time-zone Europe/Berlin";

#[test]
fn local_times_cross_clock_changes() {
    let folder = walk("");
    let spring = unmeasured(&["2024-03-31 01:59", "2024-03-31 03:01"]);
    assert_seconds(folder.estimate(&spring, BERLIN), &[0.0, 120.0]);
    folder
        .estimate(spring.replace("03:01", "02:01"), BERLIN)
        .refused(&["does not exist", "line 3"]);
    folder.estimate(unmeasured(&AUTUMN), "").refused(&["backwards", "--time-zone"]);
    assert_seconds(
        folder.estimate(unmeasured(&AUTUMN), BERLIN),
        &[0.0, 2_400.0, 4_800.0, 7_200.0, 9_600.0],
    );
    // A file that starts in the repeated hour is settled by the rows that follow, or not at all.
    assert_seconds(
        folder.estimate(unmeasured(&AUTUMN[1..]), BERLIN),
        &[0.0, 2_400.0, 4_800.0, 7_200.0],
    );
    folder.estimate(unmeasured(&AUTUMN[2..]), BERLIN).refused(&["comes twice", "line 2"]);
    assert!(folder.estimate(unmeasured(&AUTUMN[..2]), BERLIN).ok().err.contains("comes twice"));

    folder.write("log.csv", &spring);
    let mut command = folder.command(&format!("run m.toml log.csv {BERLIN}"));
    let output =
        command.env("TZDIR", folder.path("absent")).env("TZ", "Asia/Tokyo").output().unwrap();
    assert_eq!(output.stdout, folder.estimate(&spring, BERLIN).out.into_bytes());
}

#[test]
fn a_checkpoint_goes_on_through_the_repeated_hour() {
    for cut in 1..AUTUMN.len() {
        let folder = walk("");
        let unbroken = folder.estimate(unmeasured(&AUTUMN), BERLIN).ok().out;
        let flags = format!("{BERLIN} -o out.csv --checkpoint state");
        folder.estimate(unmeasured(&AUTUMN[..cut]), &flags).ok();
        folder.estimate(unmeasured(&AUTUMN), &flags).ok();
        assert_eq!(folder.read("out.csv"), unbroken);
    }
}

#[test]
fn new_rows_go_on_through_the_repeated_hour_and_past_midnight() {
    let midnight = ["23:58", "23:59", "00:01", "00:02", "00:03"];
    for (times, zone) in [(AUTUMN, BERLIN), (midnight, "")] {
        for cut in 1..4 {
            let folder = walk("");
            let unbroken = folder.estimate(unmeasured(&times), zone).ok().out;
            let flags = format!("{zone} -o out.csv --checkpoint state --new-rows");
            // Each later log repeats the one before, and has one more row.
            folder.estimate(unmeasured(&times[..cut]), &flags).ok();
            for end in cut + 1..=times.len() {
                folder.estimate(unmeasured(&times[cut..end]), &flags).ok();
            }
            assert_eq!(folder.read("out.csv"), unbroken, "{times:?}, {cut}");
        }
    }
}

#[test]
fn new_rows_keep_the_checkpoints_zone() {
    let (early, late) = (unmeasured(&["2024-03-10 01:59"]), unmeasured(&["2024-03-10 03:01"]));
    let zone = "--time-zone America/New_York";
    for (before, after) in [(zone, zone), ("", zone), (zone, "")] {
        let folder = walk("");
        folder.estimate(&early, &format!("--checkpoint state {before}")).ok();
        let outcome = folder.estimate(&late, &format!("--checkpoint state --new-rows {after}"));
        if before == after {
            assert_seconds(outcome, &[120.0]);
        } else {
            outcome.refused(&["earlier rows", "--time-zone"]);
        }
    }
}

#[test]
fn a_checkpoint_refuses_another_zone() {
    let times = ["2024-03-31 01:59", "2024-03-31 03:01", "2024-03-31 03:02"];
    for (zone, same) in [("Europe/Berlin", "europe/berlin"), ("+01:00", "UTC+1")] {
        for (rows, flag) in [(&times[2..], "--new-rows"), (&times[..], "")] {
            let folder = walk("");
            let run = |rows, flags: &str| {
                folder.estimate(unmeasured(rows), &format!("--checkpoint state {flags}"))
            };
            run(&times[..2], &format!("--time-zone {zone}")).ok();
            for other in ["America/New_York", "-01:00"] {
                run(rows, &format!("{flag} --time-zone {other}")).refused(&["another --time-zone"]);
            }
            if zone == "Europe/Berlin" {
                run(rows, flag).refused(&["read with --time-zone"]);
            }
            assert_eq!(run(rows, &format!("{flag} --time-zone {same}")).ok().numbers("x").len(), 1);
        }
    }
}

#[test]
fn a_simulated_log_reads_back_at_its_own_times() {
    for (prior, second) in [
        ("2024-02-13T10:00:00+01:00", "2024-02-13T09:00:01Z"),
        ("2024-02-13T10:00:00", "2024-02-13T10:00:01"),
        ("23:59:59", "24:00:00"),
    ] {
        let folder = walk(prior);
        let times = folder.run("simulate m.toml --steps 3 --dt 1").ok().column("t");
        assert_eq!(times[1], second);
        let times: Vec<&str> = times.iter().map(String::as_str).collect();
        assert_seconds(folder.estimate(unmeasured(&times), ""), &[0.0, 1.0, 2.0]);
    }
}

#[test]
fn a_sheets_times_keep_their_sign_and_their_digits() {
    let folder = walk("");
    for (name, clean) in [
        ("negative", "t,y\n-180,7\n-120,8\n-60,9\n0,10\n60,11\n"),
        ("fine", "t,y\n0,0\n250e-6,1\n500e-6,2\n750e-6,3\n1000e-6,4\n1250e-6,5\n"),
    ] {
        let [read, expected] =
            [sheet(name), clean.into()].map(|log| folder.estimate(log, "").ok().numbers("x"));
        assert_close(&read, &expected, 1e-12);
    }
    assert_seconds(folder.estimate(unmeasured(&["-00:01:00", "00:02:00"]), ""), &[0.0, 180.0]);
    let serial = unmeasured(&["45322.5", "45322.500000002894", "45322.500694444"]);
    assert_seconds(folder.estimate(serial, "--dates serial"), &[0.0, 250e-6, 60.0]);
    folder.estimate("t,y\n1e300,\n", "--dates serial").refused(&["valid date"]);
}

#[test]
fn a_sheets_rounding_is_not_taken_for_time() {
    let (folder, book) = (walk(""), sheet("rounding"));
    for (name, second, seconds) in [
        ("filled", "2024-01-01 08:20:00", [0.0, 30_000.0, 60_000.0]),
        ("decimals", "2024-01-01 00:01:00", [0.0, 60.0, 120.0]),
        ("spans", "00:01:00", [0.0, 60.0, 120.0]),
        ("fine", "2024-01-01 12:00:00.100500", [0.0, 0.100_5, 0.200_25]),
        ("numbers --dates serial", "45292.00069444", [0.0, 60.0, 120.0]),
    ] {
        let outcome = assert_seconds(folder.estimate(&book, &format!("--sheet {name}")), &seconds);
        assert_eq!(outcome.column("t")[1], second);
    }
    let filled = unmeasured(&["45292", "45292.347222223345", "45292.69444444669"]);
    assert_seconds(folder.estimate(filled, "--dates serial"), &[0.0, 30_000.0, 60_000.0]);
}

#[test]
fn the_first_releases_checkpoints_on_a_sheet_resume() {
    for (name, checkpoint) in [
        ("filled", include_bytes!("../files/checkpoint-v1-filled.bin").as_slice()),
        ("fine", include_bytes!("../files/checkpoint-v1-fine.bin")),
    ] {
        for flag in ["", "--new-rows"] {
            let folder = walk("");
            folder.write("state", checkpoint);
            let flags = format!("--sheet {name} --checkpoint state {flag}");
            let err = folder.estimate(sheet("rounding"), &flags).ok().err;
            assert!(err.contains("resuming after 3 rows"), "{err}");
        }
    }
}

#[test]
fn a_workbook_may_count_from_1904() {
    let (folder, book) = (walk("2024-01-31T11:59:00"), sheet("year1904"));
    assert_seconds(folder.estimate(&book, ""), &[60.0, 61.000_25]);
    assert_seconds(folder.estimate(&book, "--sheet numbers --dates serial"), &[60.0]);
    assert_seconds(folder.estimate(&book, "--sheet apart --clock hour"), &[60.0, 120.0]);
}

#[test]
fn rows_that_are_all_a_little_off_dt_get_a_warning() {
    let folder = walk("");
    folder.write("m.toml", format!("dt = 10\n{}", folder.read("m.toml")));
    let err = folder.estimate(unmeasured(&["0", "12", "24"]), "").ok().err;
    assert!(err.contains("12 apart on average, but the model's dt is 10"), "{err}");
    assert!(!folder.estimate(unmeasured(&["0", "11", "20"]), "").ok().err.contains("apart"));
}
