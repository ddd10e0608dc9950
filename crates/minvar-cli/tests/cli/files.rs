//! Outputs that are links, devices and descriptors, or that cannot be written.
#![cfg(unix)]

use crate::common::{Folder, Outcome, Running, WALK};
use std::fs::{self, Permissions};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

const LOG: &str = "y\n4\n2\n";
const NOBODY: u32 = 65_534;

/// Each way of writing a file, with how that file starts.
const WRITERS: [(&str, &[u8]); 7] = [
    ("run m.toml log.csv -o", b"step,x"),
    ("smooth m.toml log.csv -o", b"step,x"),
    ("simulate m.toml --steps 2 -o", b"step,y"),
    ("check m.toml --json -o", b"{"),
    ("compare m.toml --paths 2 --steps 2 -o", b"estimator"),
    ("run m.toml log.csv --plot", b"<svg"),
    ("smooth m.toml log.csv --plot", b"<svg"),
];

fn folder() -> Folder {
    let folder = Folder::new(WALK);
    folder.write("log.csv", LOG);
    folder
}

fn starts(folder: &Folder, name: &str, start: &[u8]) -> bool {
    fs::read(folder.path(name)).unwrap().starts_with(start)
}

fn set_mode(folder: &Folder, name: &str, mode: u32) {
    fs::set_permissions(folder.path(name), Permissions::from_mode(mode)).unwrap();
}

fn shell(folder: &Folder, script: &str) -> Outcome {
    let mut command = Command::new("sh");
    command.args(["-c", script]).env("MINVAR", env!("CARGO_BIN_EXE_minvar"));
    command.current_dir(folder.path("")).stdin(Stdio::null()).output().unwrap().into()
}

/// Permissions do not bind root, so it runs a copy of the command as another user.
fn unprivileged(folder: &Folder, arguments: &str) -> Outcome {
    if !rustix::process::geteuid().is_root() {
        return folder.run(arguments);
    }
    let home = Folder::new("");
    // Copied by another process: a file that this one holds open for writing cannot be run.
    shell(&home, "cp \"$MINVAR\" minvar && chmod 755 . minvar").ok();
    let mut command = Command::new(home.path("minvar"));
    command.args(arguments.split(' ')).current_dir(folder.path("")).uid(NOBODY).gid(NOBODY);
    command.output().unwrap().into()
}

#[test]
fn a_symbolic_link_stays_and_its_target_is_written() {
    for (command, start) in WRITERS {
        let folder = folder();
        fs::create_dir(folder.path("sub")).unwrap();
        symlink("sub/next.svg", folder.path("out.svg")).unwrap();
        symlink("real.svg", folder.path("sub/next.svg")).unwrap();
        // First the link dangles, and then its target exists.
        for _ in 0..2 {
            folder.run(&format!("{command} out.svg")).ok();
            assert!(
                folder.path("out.svg").is_symlink() && folder.path("sub/next.svg").is_symlink()
            );
            assert!(starts(&folder, "sub/real.svg", start), "{command}");
            folder.write("sub/real.svg", "old");
        }
    }
    let folder = folder();
    symlink("state", folder.path("dangling")).unwrap();
    folder.estimate(LOG, "-o dangling --checkpoint state").refused(&["two outputs"]);
    symlink("circle", folder.path("circle")).unwrap();
    assert!(folder.estimate(LOG, "-o circle").err.contains("error: cannot write circle"));
    folder.estimate(LOG, "-o missing/").refused(&["folder"]);
}

#[test]
fn hard_links_stay_together_whether_the_file_grows_or_shrinks() {
    for ((command, start), old) in WRITERS.into_iter().flat_map(|w| [(w, 3), (w, 200_000)]) {
        let folder = folder();
        folder.write("out.svg", "\0".repeat(old));
        fs::hard_link(folder.path("out.svg"), folder.path("twin")).unwrap();
        folder.run(&format!("{command} out.svg")).ok();
        assert!(starts(&folder, "twin", start) && !folder.read("twin").contains('\0'), "{command}");
        assert_eq!(fs::metadata(folder.path("out.svg")).unwrap().nlink(), 2);
        assert_eq!(folder.names(), ["log.csv", "m.toml", "out.svg", "twin"]);
    }
    let folder = folder();
    folder.write("a.svg", "old");
    fs::hard_link(folder.path("a.svg"), folder.path("b.svg")).unwrap();
    folder.estimate(LOG, "-o a.svg --plot b.svg").refused(&["two outputs"]);
}

#[test]
fn a_checkpoint_keeps_its_links_its_mode_and_one_lock() {
    let folder = folder();
    symlink("state", folder.path("link")).unwrap();
    folder.estimate("y\n4\n", "--checkpoint link").ok();
    set_mode(&folder, "state", 0o600);
    folder.estimate(LOG, "--checkpoint link").ok();
    assert!(folder.path("link").is_symlink());
    assert_eq!(fs::metadata(folder.path("state")).unwrap().mode() & 0o777, 0o600);

    fs::hard_link(folder.path("state"), folder.path("twin")).unwrap();
    let run = folder.start("run m.toml - --checkpoint state -o out.csv", "y\n4\n2\n1\n");
    folder.wait_for("out.csv", 2);
    folder.estimate(LOG, "--checkpoint link").refused(&["another run"]);
    run.finish().ok();
    assert_eq!(fs::read(folder.path("twin")).unwrap(), fs::read(folder.path("state")).unwrap());
    folder.estimate(LOG, "--checkpoint /dev/null").refused(&["needs a file"]);
}

#[test]
fn the_owner_and_the_mode_stay_and_hold_for_the_draft_too() {
    let folder = folder();
    let identity = |name: &str| {
        let about = fs::metadata(folder.path(name)).unwrap();
        (about.uid(), about.gid(), about.mode())
    };
    folder.write("out.csv", "old");
    set_mode(&folder, "out.csv", 0o640);
    if rustix::process::geteuid().is_root() {
        chown(folder.path("out.csv"), Some(NOBODY), Some(NOBODY)).unwrap();
    }
    let before = identity("out.csv");
    let run = folder.start("run m.toml - -o out.csv", LOG);
    folder.wait_for("out.csv.partial", 3);
    assert_eq!(identity("out.csv.partial"), before);
    run.finish().ok();
    assert!(starts(&folder, "out.csv", b"step,x") && identity("out.csv") == before);

    // A user who may write the file cannot always give a new one its owner.
    folder.write("shared.csv", "old");
    set_mode(&folder, "shared.csv", 0o666);
    set_mode(&folder, "", 0o777);
    let before = identity("shared.csv");
    unprivileged(&folder, "run m.toml log.csv -o shared.csv").ok();
    assert!(starts(&folder, "shared.csv", b"step,x") && identity("shared.csv") == before);
}

#[cfg(target_os = "linux")]
#[test]
fn extended_attributes_stay() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};
    let (folder, mut value) = (folder(), [0; 4]);
    let path = folder.path("out.csv");
    folder.write("out.csv", "old");
    // Not every file system has them, and then there is none to lose.
    let supported = setxattr(&path, "user.note", b"mine", XattrFlags::empty()).is_ok();
    folder.estimate(LOG, "-o out.csv").ok();
    assert!(starts(&folder, "out.csv", b"step,x"));
    assert_eq!(getxattr(&path, "user.note", &mut value[..]).is_ok(), supported);
}

#[test]
fn a_read_only_file_is_refused_before_any_work() {
    let folder = folder();
    folder.estimate("y\n4\n", "--checkpoint state").ok();
    folder.write("log.csv", LOG);
    folder.write("out.svg", "old");
    ["out.svg", "state"].iter().for_each(|name| set_mode(&folder, name, 0o444));
    for (command, _) in WRITERS {
        let outcome = folder.run(&format!("{command} out.svg"));
        outcome.refused(&["out.svg", "read-only"]);
        assert!(outcome.out.is_empty() && folder.read("out.svg") == "old");
    }
    folder.estimate(LOG, "--checkpoint state").refused(&["state", "read-only"]);
}

#[test]
fn a_folder_that_cannot_be_written_is_named_before_any_work() {
    let folder = folder();
    fs::create_dir(folder.path("closed")).unwrap();
    folder.write("closed/old.svg", "old");
    for (name, mode) in [("closed/old.svg", 0o666), ("closed", 0o555), ("", 0o755)] {
        set_mode(&folder, name, mode);
    }
    let outcomes = ["--plot closed/old.svg", "--plot closed/new.svg", "-o closed/old.svg"]
        .map(|flags| unprivileged(&folder, &format!("run m.toml log.csv {flags}")));
    set_mode(&folder, "closed", 0o755);
    for outcome in outcomes {
        assert!(outcome.code == 1 && outcome.out.is_empty(), "{outcome:?}");
        assert!(outcome.err.contains("denied") && outcome.err.contains("closed)"), "{outcome:?}");
    }
    assert_eq!(folder.read("closed/old.svg"), "old");
}

#[test]
fn a_descriptor_is_added_to_and_never_replaced() {
    let folder = folder();
    let rows = folder.run("run m.toml log.csv").ok().out;
    symlink("/dev/stdout", folder.path("link")).unwrap();
    for redirection in
        ["/dev/stdout >>", "/dev/fd/1 >>", "link >>", "/dev/fd/3 3>>", "/dev/stderr 2>>", "all >>"]
    {
        folder.write("all", "before\n");
        shell(&folder, &format!("\"$MINVAR\" run m.toml log.csv -o {redirection}all")).ok();
        assert!(folder.read("all").starts_with(&format!("before\n{rows}")), "{redirection}");
    }
    let script = "{ echo before; \"$MINVAR\" run m.toml log.csv -o /dev/stdout; echo after; } >all";
    shell(&folder, script).ok();
    assert_eq!(folder.read("all"), format!("before\n{rows}after\n"));

    // A checkpoint does not cut back what it did not write.
    folder.write("all", "before\n");
    let script = "\"$MINVAR\" run m.toml log.csv --checkpoint state -o /dev/stdout >>all";
    for log in ["y\n4\n", LOG] {
        folder.write("log.csv", log);
        shell(&folder, script).ok();
    }
    assert!(folder.read("all").starts_with("before\n") && folder.read("all").lines().count() == 5);

    let refused = |rest: &str| shell(&folder, &format!("\"$MINVAR\" run m.toml log.csv {rest}"));
    refused("-o /dev/fd/3 3>>log.csv").refused(&["overwrite an input"]);
    refused("--plot p.svg >p.svg").refused(&["two outputs"]);
    refused("--checkpoint new >new").refused(&["two outputs"]);
    let before = folder.read("all");
    assert!(refused("-o /dev/stdin <all").code != 0 && folder.read("all") == before);
}

#[test]
fn pipes_and_devices_are_written_as_they_are() {
    let folder = folder();
    shell(&folder, "mkfifo pipe").ok();
    let run = Running::new(&mut folder.command("run m.toml log.csv -o pipe --checkpoint state"));
    assert_eq!(folder.read("pipe"), folder.run("run m.toml log.csv").ok().out);
    run.finish().ok();
    assert!(fs::metadata(folder.path("pipe")).unwrap().file_type().is_fifo());
    assert!(folder.run("run m.toml log.csv -o /dev/null --checkpoint state").ok().out.is_empty());
    assert_eq!(folder.names(), ["log.csv", "m.toml", "pipe", "state", "state.lock"]);

    // Opening this one as a lock would wait for ever.
    shell(&folder, "mkfifo other.lock").ok();
    folder.estimate(LOG, "--checkpoint other").refused(&["other.lock", "not a file"]);
}

/// A limit on the size of files makes a write fail as a full disk does.
#[test]
fn a_full_disk_loses_nothing_and_the_run_can_resume() {
    let folder = folder();
    let limited = |arguments: &str| {
        let outcome =
            shell(&folder, &format!("trap '' XFSZ; ulimit -f 8; \"$MINVAR\" {arguments}"));
        assert!(outcome.code == 1 && outcome.err.contains("error: cannot write"), "{outcome:?}");
    };
    ["out.csv", "old.svg"].iter().for_each(|name| folder.write(name, "old"));
    limited("run m.toml log.csv --plot old.svg");
    limited("run m.toml log.csv --plot new.svg");
    assert_eq!(folder.names(), ["log.csv", "m.toml", "old.svg", "out.csv"]);

    folder.write("log.csv", format!("y\n{}", "4\n2\n".repeat(500)));
    let arguments = "run m.toml log.csv -o out.csv --checkpoint state --checkpoint-every 50";
    limited(arguments);
    assert!(folder.read("out.csv") == "old" && folder.read("old.svg") == "old");
    assert!(folder.run(arguments).ok().err.contains("resuming after"));
    assert_eq!(folder.read("out.csv"), folder.run("run m.toml log.csv").ok().out);
}

#[test]
fn a_line_that_another_program_appends_is_not_overwritten() {
    let folder = folder();
    let mut run = folder.start("run m.toml - -o out.csv", "y\n4\n");
    folder.wait_for("out.csv", 2);
    shell(&folder, "echo '# valve opened' >>out.csv").ok();
    run.send("2\n");
    run.finish().ok();
    assert_eq!(folder.read("out.csv").lines().nth(2), Some("# valve opened"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_finished_run_clears_the_drafts_of_killed_ones_and_no_other() {
    let (folder, flags) = (Folder::new(WALK), "-o out.csv --checkpoint state --checkpoint-every 3");
    folder.write("out.csv", "old");
    let draft =
        |k: usize| if k == 1 { "out.csv.partial".into() } else { format!("out.csv.partial.{k}") };
    // Each is killed before its first checkpoint, but for the last.
    for (k, log) in
        (1..).zip(["y\n4\n", "y\n4\n2\n", "y\n7\n", "y\n4\n", "y\n4\n", "y\n4\n2\n1\n3\n"])
    {
        let _running = folder.start(&format!("run m.toml - {flags}"), log);
        folder.wait_for(&draft(k), log.lines().count());
    }
    folder.write(&draft(4), folder.read(&draft(4)) + "a note");
    let mut copy = std::process::Command::new("cp");
    assert!(
        copy.arg("-a").args([5, 7].map(|k| folder.path(&draft(k)))).status().unwrap().success()
    );
    let log = "y\n4\n2\n1\n3\n5\n";
    assert!(folder.estimate(log, flags).ok().err.contains("resuming after 3 rows"));
    assert_eq!(folder.read("out.csv"), folder.estimate(log, "").ok().out);
    // One has rows that no other file has, one was edited, and one is a user's copy.
    let left = Vec::from_iter(folder.names().into_iter().filter(|name| name.contains("partial")));
    assert_eq!(left, [3, 4, 7].map(draft));
}
