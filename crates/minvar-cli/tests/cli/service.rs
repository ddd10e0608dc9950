//! Pipes, failures and restarts.

use crate::common::{Folder, WALK};
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

#[test]
fn each_estimate_follows_its_row_and_a_closed_pipe_is_quiet() {
    let folder = Folder::new(WALK);
    let mut command = folder.command("run m.toml -");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, mut lines) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    input.write_all(b"y\n4\n").unwrap();
    assert!(lines.nth(1).unwrap().unwrap().starts_with("0,2.0,"));
    input.write_all(b"2\r").unwrap();
    assert!(lines.next().unwrap().unwrap().starts_with("1,2.0,"));
    drop(lines);
    // A test that is starting another program may hold a copy of the pipe for a moment.
    while input.write_all(b"1\n").is_ok() {}
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn a_failed_run_destroys_nothing() {
    let folder = Folder::new(WALK);
    folder.write("out.csv", "precious");
    folder.estimate("y\n4\n2\noops\n", "-o out.csv").refused(&["line 4", "out.csv.partial"]);
    assert_eq!(
        (folder.read("out.csv").as_str(), folder.read("out.csv.partial").lines().count()),
        ("precious", 3)
    );
    folder.estimate("y\n4\n", "-o out.csv").ok();
    assert!(
        folder.read("out.csv").starts_with("step,") && !folder.path("out.csv.partial").exists()
    );

    fs::hard_link(folder.path("log.csv"), folder.path("alias.csv")).unwrap();
    for flags in ["-o ./log.csv", "-o m.toml", "-o alias.csv", "--checkpoint log.csv"] {
        folder.estimate("y\n4\n", flags).refused(&["overwrite an input"]);
        assert_eq!(
            (folder.read("log.csv").as_str(), folder.read("m.toml").as_str()),
            ("y\n4\n", WALK)
        );
    }
    folder.estimate("y\n4\n", "-o same --checkpoint ./same").refused(&["two outputs"]);
}

#[test]
fn a_killed_run_resumes_to_the_unbroken_output() {
    let folder = Folder::new(&format!("time = 't'\n{WALK}"));
    folder.run("simulate m.toml --steps 30000 --clip -o log.csv").ok();
    for (flags, replace) in
        [("--horizon 20 --gate 0.99", false), ("--estimator memhe --horizon 3", true)]
    {
        let unbroken = folder.run(&format!("run m.toml log.csv {flags}")).ok().out;
        ["out.csv", "state"].iter().for_each(|name| _ = fs::remove_file(folder.path(name)));
        if replace {
            folder.write("out.csv", "old");
        }
        let arguments = format!(
            "run m.toml log.csv {flags} -o out.csv --checkpoint state --checkpoint-every 97"
        );
        let mut kills = 0;
        for attempt in 0..12 {
            let (before, started) = (fs::read(folder.path("state")).ok(), Instant::now());
            let mut child = folder.command(&arguments).stderr(Stdio::null()).spawn().unwrap();
            // Wait for some progress, and then a little more, so that the moment varies.
            while child.try_wait().unwrap().is_none()
                && fs::read(folder.path("state")).ok() == before
            {
                assert!(started.elapsed() < Duration::from_secs(60));
            }
            std::thread::sleep(Duration::from_micros(attempt * 317));
            child.kill().unwrap();
            kills += usize::from(!child.wait().unwrap().success());
        }
        folder.run(&arguments).ok();
        assert!(kills > 0 && folder.read("out.csv") == unbroken, "{kills} kills");
    }
}

const TIMED: &str = "time = 't'\ndynamics = 'continuous'\n";
const EARLY: &str = "t,y\n2024-03-01 10:00:00,4\n2024-03-01 10:00:02,-9\n";
const LATE: &str = "2024-03-01 10:00:03,1\n";

#[test]
fn a_checkpoint_goes_on_with_a_longer_log_or_a_new_one() {
    let folder = Folder::new(&format!("{TIMED}{WALK}"));
    let unbroken = folder.estimate(format!("{EARLY}{LATE}"), "").ok().out;
    for (k, (log, flag)) in
        [(format!("{EARLY}{LATE}"), ""), (format!("t,y\n{LATE}"), "--new-rows")].iter().enumerate()
    {
        let flags = format!("-o out{k}.csv --checkpoint state{k}");
        folder.estimate(EARLY, &flags).ok();
        folder
            .estimate(EARLY.replace("-9", "-8"), &flags)
            .refused(&["does not start with", "--new-rows"]);
        folder
            .estimate(EARLY.replace(",4", ",5"), &format!("{flags} --new-rows"))
            .refused(&["backwards"]);
        // A second try with the same command doubles nothing.
        (0..2).for_each(|_| _ = folder.estimate(log, &format!("{flags} {flag}")).ok());
        assert_eq!(folder.read(&format!("out{k}.csv")), unbroken);
    }
}

/// The fixture was saved after `EARLY`. It is never made again.
#[test]
fn a_version_1_checkpoint_opens_and_a_wrong_one_is_refused() {
    let (folder, log) = (Folder::new(&format!("{TIMED}{WALK}")), format!("{EARLY}{LATE}"));
    let fixture = include_bytes!("../files/checkpoint-v1.bin");
    let resume = |checkpoint: &[u8], flags: &str| {
        folder.write("state", checkpoint);
        folder.estimate(&log, &format!("--checkpoint state {flags}"))
    };
    let (resumed, unbroken) =
        (resume(fixture, "").ok().numbers("x"), folder.estimate(&log, "").ok().numbers("x"));
    assert!(resumed.len() == 1 && (resumed[0] - unbroken[2]).abs() < 1e-12);
    resume(&fixture[..fixture.len() - 1], "").refused(&["damaged"]);
    resume(fixture, "--horizon 3").refused(&["horizon differs"]);
    resume(fixture, "--covariance").refused(&["other output columns"]);
    folder.write("m.toml", format!("{TIMED}{WALK}").replace("R = 1", "R = 2"));
    resume(fixture, "").refused(&["R differs"]);
    assert_eq!(fs::read(folder.path("state")).unwrap(), fixture);
}

#[test]
fn a_half_written_line_is_taken_again_and_a_checkpoint_has_one_user() {
    let (folder, flags) = (Folder::new(WALK), "-o out.csv --checkpoint state");
    folder.estimate("y\n123.5\n12", flags).ok();
    folder.estimate("y\n123.5\n123.6\n124\n", flags).ok();
    assert_eq!(folder.read("out.csv"), folder.run("run m.toml log.csv").ok().out);
    let lock = fs::File::open(folder.path("state.lock")).unwrap();
    lock.lock().unwrap();
    folder.run(&format!("run m.toml log.csv {flags}")).refused(&["another run"]);
}
