//! `run --lag`, and the limits of the native solver.

use crate::common::{Folder, WALK};

const LOG: [&str; 7] =
    ["t,y\n", "mon,2\n", "tue,-3\n", "wed,\n", "thu,90\n", "fri,1\n", "sat,-1\n"];

fn labelled() -> Folder {
    Folder::new(&format!("time = 't'\n{WALK}"))
}

#[test]
fn a_row_keeps_its_own_time_and_innovation() {
    let (folder, flags) = (labelled(), "--innovations --gate 0.999 --estimator memhe");
    let plain = folder.estimate(LOG.concat(), flags).ok();
    let lagged = folder.estimate(LOG.concat(), &format!("{flags} --lag 2")).ok();
    for column in ["t", "y_innovation", "gated"] {
        assert_eq!(lagged.column(column), plain.column(column));
    }
    // The least of x² + (x − 2)² + x², with the next state held at 0.
    assert!((lagged.numbers("x")[0] - 2.0 / 3.0).abs() < 1e-12, "{lagged:?}");
    assert_eq!(lagged.column("status")[3], "gated");
    assert_eq!(folder.estimate(LOG.concat(), &format!("{flags} --lag 0")).out, plain.out);
    folder.estimate(LOG.concat(), "--lag -1").refused(&["--lag", "whole number"]);
    folder.estimate(LOG.concat(), "--lag 2000000").refused(&["the lag is 2000000"]);
}

#[test]
fn a_pipe_gets_each_row_when_its_lag_has_passed() {
    let folder = labelled();
    let running = folder.start("run m.toml - --lag 2 -o out.csv", &LOG[..5].concat());
    folder.wait_for("out.csv", 3);
    assert_eq!(folder.read("out.csv").lines().count(), 3);
    running.finish().ok();
    assert_eq!(folder.read("out.csv"), folder.estimate(LOG[..5].concat(), "--lag 2").ok().out);
}

#[test]
fn a_resumed_run_ends_as_an_unbroken_one() {
    let (folder, flags) = (labelled(), "--lag 3 --innovations --interval 0.9 --forecast 1");
    for rows in [2, 4, 5, 5, 7] {
        folder
            .estimate(LOG[..rows].concat(), &format!("{flags} --checkpoint state -o out.csv"))
            .ok();
        assert_eq!(folder.read("out.csv"), folder.estimate(LOG[..rows].concat(), flags).ok().out);
    }
    let other = flags.replace("--lag 3", "--checkpoint state");
    folder.estimate(LOG.concat(), &other).refused(&["lag differs"]);
}

#[test]
fn the_rows_before_a_bad_one_are_all_written() {
    let outcome = labelled().estimate("t,y\nmon,1\ntue,2\nwed,oops\n", "--lag 5");
    outcome.refused(&["line 4"]);
    assert_eq!(outcome.column("t"), ["mon", "tue"]);
}

#[test]
fn a_limit_on_the_native_solver_is_reported() {
    let folder = Folder::new(WALK);
    let outcome = folder.estimate("y\n-2\n3\n", "--estimator memhe --time-limit 1e-9").ok();
    assert_eq!((outcome.column("status")[0].as_str(), outcome.numbers("x")[0]), ("limited", 0.0));
    assert!(
        outcome.err.contains("not optimal") && !outcome.err.contains("no effect"),
        "{outcome:?}"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_log_too_long_for_the_memory_is_refused_while_it_is_read() {
    let folder = Folder::new(WALK);
    folder.write("log.csv", format!("y\n{}", "0\n".repeat(3_000_000)));
    let script = "ulimit -v 400000; exec \"$0\" smooth m.toml log.csv -o out.csv";
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_minvar")]).current_dir(folder.path(""));
    crate::common::Outcome::from(shell.output().unwrap()).refused(&[
        "too long to smooth",
        "GB",
        "lag",
        "log.csv, line",
    ]);
    assert!(!folder.path("out.csv").exists());
}

/// The fixture was saved after the first four rows. It is never made again.
#[test]
fn a_version_2_checkpoint_opens_with_its_waiting_rows() {
    let (folder, flags) = (labelled(), "--estimator saturating --gate 0.999 --lag 2");
    let unbroken = folder.estimate(LOG.concat(), flags).ok();
    folder.write("state", include_bytes!("../files/checkpoint-v2.bin"));
    let resumed = folder.estimate(LOG.concat(), &format!("{flags} --checkpoint state")).ok();
    for column in ["t", "status", "gated"] {
        assert_eq!(resumed.column(column), unbroken.column(column)[2..]);
    }
    let (found, expected) = (resumed.numbers("x"), unbroken.numbers("x"));
    assert!(found.iter().zip(&expected[2..]).all(|(a, b)| (a - b).abs() < 1e-12), "{found:?}");
}
