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
fn new_rows_say_how_to_keep_a_last_line_that_has_no_end() {
    let (folder, flags) = (Folder::new(WALK), "-o out.csv --checkpoint state --new-rows");
    for log in ["y\n1\n2\n3", "y\n3\n4\n5"] {
        let err = folder.estimate(log, flags).ok().err;
        assert!(
            err.contains("it is lost unless you put it") && !err.contains("later run"),
            "{err}"
        );
    }
    folder.estimate("y\n5\n6\n", flags).ok();
    assert_eq!(folder.read("out.csv"), folder.estimate("y\n1\n2\n3\n4\n5\n6\n", "").ok().out);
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

#[test]
fn only_a_checkpoint_holds_back_a_line_without_its_end() {
    let folder = Folder::new(WALK);
    let (half, whole) = ("y\n123.5\n12", "y\n123.5\n123.6\n124\n");
    let unbroken = folder.estimate(whole, "").ok().out;
    for (k, log) in ["-", "log.csv"].into_iter().enumerate() {
        let run = |text: &str, flags: &str| {
            folder.write("log.csv", text);
            let piped = if log == "-" { text } else { "" };
            folder.start(&format!("run m.toml {log} {flags}"), piped).finish().ok()
        };
        let plain = run(half, "");
        assert!(plain.numbers("x").len() == 2 && !plain.err.contains("line end"), "{plain:?}");

        let (output, flags) = (format!("out{k}"), format!("-o out{k} --checkpoint state{k}"));
        assert!(run("y\n12", &flags).err.contains("line 2 of the log has no line end"));
        assert!(!folder.path(&output).exists());
        assert!(run(half, &flags).err.contains("warning: line 3 of the log has no line end"));
        assert_eq!(folder.read(&output).lines().count(), 2);
        assert!(!run(whole, &flags).err.contains("line end"));
        assert_eq!(folder.read(&output), unbroken);
    }
    folder.estimate("y\n", "--checkpoint other").refused(&["no rows"]);
}

#[test]
fn a_file_with_the_name_of_a_lock_or_a_draft_is_kept() {
    let folder = Folder::new(WALK);
    let theirs = ["state.lock", "state.partial", "out.csv.partial", "p.svg.partial"];
    theirs.iter().chain(&["out.csv", "p.svg"]).for_each(|name| folder.write(name, "y\n7\n"));
    let expected = folder.estimate("y\n7\n", "").ok().out;
    folder.run("run m.toml state.lock -o out.csv --plot p.svg --checkpoint state").ok();
    assert_eq!(folder.read("out.csv"), expected);
    theirs.iter().for_each(|name| assert_eq!(folder.read(name), "y\n7\n", "{name}"));
    assert_eq!(folder.names().len(), 9, "{:?}", folder.names());

    // Nor is a copy of the output taken for its draft.
    folder.write("out.csv.partial", &expected);
    folder.estimate("y\n7\n8\n", "-o out.csv --checkpoint state").ok();
    assert_eq!(folder.read("out.csv.partial"), expected);

    folder.estimate("y\n1\n", "-o new.lock --checkpoint new").refused(&["checkpoint's lock"]);
    folder.estimate("y\n1\n", "-o new --checkpoint new.partial.2").refused(&["two outputs"]);
    folder.run("run m.toml out.csv.partial -o out.csv").refused(&["overwrite an input"]);
}

#[test]
fn a_draft_is_kept_if_its_rows_came_from_a_pipe_or_it_was_edited() {
    let folder = Folder::new(WALK);
    folder.write("out.csv", "old");
    folder.start("run m.toml - -o out.csv", "y\n4\noops\n").finish().refused(&["out.csv.partial;"]);
    let piped = folder.read("out.csv.partial");
    for _ in 0..2 {
        folder.estimate("y\n2\noops\n", "-o out.csv").refused(&["out.csv.partial.2;"]);
    }
    folder.write("out.csv.partial.2", "edited");
    folder.estimate("y\n2\n", "-o out.csv").ok();
    assert_eq!(piped.lines().count(), 2);
    assert_eq!(folder.read("out.csv.partial"), piped);
    assert_eq!(folder.read("out.csv.partial.2"), "edited");
}

#[test]
fn a_run_resumes_in_a_draft_that_has_a_number() {
    let (folder, flags) = (Folder::new(WALK), "-o out.csv --checkpoint state");
    ["out.csv", "out.csv.partial"].iter().for_each(|name| folder.write(name, "mine"));
    folder.estimate("y\n4\noops\n", flags).refused(&["out.csv.partial.2"]);
    folder.estimate("y\n4\n2\n", flags).ok();
    assert_eq!(folder.read("out.csv"), folder.run("run m.toml log.csv").ok().out);
    assert!(folder.read("out.csv.partial") == "mine" && !folder.path("out.csv.partial.2").exists());
}

#[test]
fn a_second_run_on_one_output_is_refused() {
    for (exists, written) in [(false, "out.csv"), (true, "out.csv.partial")] {
        let folder = Folder::new(WALK);
        let expected = folder.estimate("y\n4\n2\n", "").ok().out;
        if exists {
            folder.write("out.csv", "old");
        }
        let mut first = folder.start("run m.toml - -o out.csv", "y\n4\n");
        folder.wait_for(written, 2);
        for second in ["run m.toml log.csv", "simulate m.toml", "check m.toml"] {
            folder.run(&format!("{second} -o ./out.csv")).refused(&["out.csv", "another run"]);
        }
        first.send("2\n");
        first.finish().ok();
        assert_eq!(folder.read("out.csv"), expected);
        assert_eq!(folder.names(), ["log.csv", "m.toml", "out.csv"]);
    }
}

#[test]
fn an_output_that_was_moved_away_during_the_run_is_kept() {
    let folder = Folder::new(WALK);
    folder.write("out.csv", "old");
    fs::hard_link(folder.path("out.csv"), folder.path("kept.csv")).unwrap();
    fs::hard_link(folder.path("out.csv"), folder.path("kept too.csv")).unwrap();
    let run = folder.start("run m.toml - -o out.csv", "y\n4\n");
    folder.wait_for("out.csv.partial", 2);
    fs::remove_file(folder.path("out.csv")).unwrap();
    run.finish().ok();
    assert!(folder.read("kept.csv") == "old" && folder.read("out.csv").starts_with("step,"));
}

#[test]
fn a_resumed_run_without_new_rows_keeps_the_plot() {
    let (folder, flags) = (Folder::new(WALK), "--plot p.svg --checkpoint state");
    folder.estimate("y\n4\n2\n", flags).ok();
    let plot = folder.read("p.svg");
    assert!(folder.estimate("y\n4\n2\n", flags).ok().err.contains("p.svg is unchanged"));
    assert_eq!(folder.read("p.svg"), plot);
}

#[test]
fn a_checkpoint_that_was_half_overwritten_is_read_from_its_draft() {
    let (folder, flags) = (Folder::new(WALK), "-o out.csv --checkpoint state");
    folder.estimate("y\n4\n", flags).ok();
    let whole = fs::read(folder.path("state")).unwrap();
    let draft = format!(".minvar-{:08x}.draft", crc32fast::hash(b"state"));
    folder.write(&draft, &whole);
    folder.write("state", &whole[..whole.len() / 2]);
    assert!(folder.estimate("y\n4\n2\n", flags).ok().err.contains("resuming after 1 rows"));
    assert!(!folder.path(&draft).exists());
}
