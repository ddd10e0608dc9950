//! Ctrl-C and SIGTERM.
#![cfg(unix)]

use crate::common::{Folder, Outcome, Running, WALK, wait_until};
use rustix::process::{Pid, Signal, kill_process};
use std::fs::{self, File};
use std::io::Read;
use std::process::Command;

fn send(run: &mut Running, signal: Signal) {
    kill_process(Pid::from_child(run.child()), signal).unwrap();
}

/// The input stays open, so that only the signal can end the run.
fn stop(mut run: Running, signal: Signal) -> Outcome {
    send(&mut run, signal);
    wait_until(|| run.child().try_wait().unwrap().is_some());
    run.finish()
}

#[test]
fn a_signal_on_an_idle_pipe_saves_finishes_and_sums_up() {
    for signal in [Signal::INT, Signal::TERM] {
        let folder = Folder::new(WALK);
        folder.write("out.csv", "old");
        let flags = "-o out.csv --plot p.svg --checkpoint state --checkpoint-every 1000";
        let run = folder.start(&format!("run m.toml - {flags}"), "y\n4\n2\n1");
        folder.wait_for("out.csv.partial", 3);
        let outcome = stop(run, signal).ok();
        assert!(outcome.err.contains("cmhe: 2 rows") && outcome.err.contains("line 4 of the log"));
        assert_eq!(folder.read("out.csv"), folder.estimate("y\n4\n2\n", "").ok().out);
        assert!(folder.read("p.svg").contains("</svg>"));

        assert!(folder.estimate("y\n4\n2\n15\n", flags).ok().err.contains("resuming after 2 rows"));
        assert_eq!(folder.read("out.csv"), folder.run("run m.toml log.csv").ok().out);
    }
}

#[test]
fn a_signal_does_not_make_a_row_of_a_half_line() {
    let folder = Folder::new(WALK);
    let run = folder.start("run m.toml - -o out.csv", "y\n4\n1");
    folder.wait_for("out.csv", 2);
    assert!(stop(run, Signal::INT).ok().err.contains("cmhe: 1 rows"));
    assert_eq!(folder.read("out.csv").lines().count(), 2);
}

#[test]
fn a_signal_before_the_first_row_replaces_nothing() {
    for (log, sent) in [("-", ""), ("-", "y\n"), ("-", "y\n1"), ("pipe", "")] {
        let folder = Folder::new(WALK);
        assert!(Command::new("mkfifo").arg(folder.path("pipe")).status().unwrap().success());
        ["out.csv", "p.svg"].iter().for_each(|name| folder.write(name, "old"));
        let arguments = format!("run m.toml {log} -o out.csv --plot p.svg --checkpoint state");
        let run = folder.start(&arguments, sent);
        // The lock is made once signals are handled.
        folder.wait_for("state.lock", 0);
        assert!(stop(run, Signal::TERM).ok().err.contains("cmhe: 0 rows"));
        assert!(folder.read("out.csv") == "old" && folder.read("p.svg") == "old");
    }
}

#[test]
fn a_signal_while_a_resumed_run_catches_up_changes_nothing() {
    let (folder, flags) = (Folder::new(WALK), "-o out.csv --checkpoint state");
    folder.estimate("y\n4\n2\n", flags).ok();
    let files = || ["out.csv", "state"].map(|name| fs::read(folder.path(name)).unwrap());
    let before = files();
    fs::remove_file(folder.path("state.lock")).unwrap();
    let run = folder.start(&format!("run m.toml - {flags}"), "y\n4\n");
    folder.wait_for("state.lock", 0);
    assert!(stop(run, Signal::INT).ok().err.contains("cmhe: 0 rows"));
    assert_eq!(files(), before);
}

/// Seconds of work, of which a test waits for the first few rows.
fn slow_log(folder: &Folder) -> &'static str {
    folder.write("log.csv", format!("y\n{}", "-4\n2\n".repeat(1_000_000)));
    "--estimator memhe --horizon 30"
}

#[test]
fn an_interrupted_run_over_a_file_replaces_nothing_and_can_resume() {
    for log in ["log.csv", "-"] {
        let folder = Folder::new(WALK);
        ["out.csv", "p.svg"].iter().for_each(|name| folder.write(name, "old"));
        let estimator = slow_log(&folder);
        let flags = format!("{estimator} -o out.csv --plot p.svg --checkpoint state");
        let mut command = folder.command(&format!("run m.toml {log} {flags}"));
        let run = Running::new(command.stdin(File::open(folder.path("log.csv")).unwrap()));
        folder.wait_for("out.csv.partial", 2);
        let outcome = stop(run, Signal::INT);
        let rows = folder.read("out.csv.partial").lines().count() - 1;
        assert_eq!(outcome.code, -Signal::INT.as_raw(), "{outcome:?}");
        assert!(outcome.err.contains(&format!("memhe: {rows} rows")), "{outcome:?}");
        assert!(folder.read("out.csv") == "old" && folder.read("p.svg") == "old");

        let shorter: String = folder.read("log.csv").split_inclusive('\n').take(rows + 9).collect();
        let resumed = folder.estimate(&shorter, &flags).ok();
        assert!(resumed.err.contains(&format!("resuming after {rows} rows")), "{resumed:?}");
        assert_eq!(folder.read("out.csv"), folder.estimate(shorter, estimator).ok().out);
    }
}

#[test]
fn a_signal_ends_a_pipe_that_never_runs_dry() {
    let folder = Folder::new(WALK);
    let mut run = folder.start("run m.toml - --estimator memhe --horizon 300 -o out.csv", "y\n");
    let mut input = run.child().stdin.take().unwrap();
    let rows = "-4\n".repeat(1000);
    let writer =
        std::thread::spawn(
            move || {
                while std::io::Write::write_all(&mut input, rows.as_bytes()).is_ok() {}
            },
        );
    folder.wait_for("out.csv", 2);
    let outcome = stop(run, Signal::TERM).ok();
    let rows = folder.read("out.csv").lines().count() - 1;
    assert!(outcome.err.contains(&format!("memhe: {rows} rows")), "{outcome:?}");
    writer.join().unwrap();
}

#[test]
fn a_second_signal_ends_a_run_that_is_stuck() {
    let folder = Folder::new(&WALK.replace("'x'", &format!("'{}'", "x".repeat(100_000))));
    // The header alone is more than the pipe holds, and nothing reads the rest of it.
    let mut run = folder.start("run m.toml - --covariance", "y\n4\n");
    run.child().stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    send(&mut run, Signal::INT);
    wait_until(|| {
        send(&mut run, Signal::TERM);
        run.child().try_wait().unwrap().is_some()
    });
    assert_eq!(run.finish().code, -Signal::TERM.as_raw());
}
