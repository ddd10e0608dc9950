//! `run --late`.

use crate::common::Folder;

const MODEL: &str = "states = ['x']\noutputs = ['y']\ninputs = ['u']\ntime = 't'\ndynamics = 'continuous'\n\
    A = [[-0.2]]\nB = [[1]]\nC = [[1]]\nQ = 0.1\nR = 0.2\nprior = { mean = 0, covariance = 1 }\n\
    constraints = { lower = 0 }\n";
/// The input of time 2 is to be held from time 1, which comes after it.
const ROWS: [&str; 7] =
    ["0,1,1\n", "1,2,-3\n", "2,-1,\n", "3,0.5,2\n", "4,3,\n", "5,2,0\n", "6,1,1\n"];
const ARRIVAL: [usize; 7] = [0, 2, 1, 3, 5, 4, 6];

fn log(order: &[usize]) -> String {
    format!("t,y,u\n{}", String::from_iter(order.iter().map(|&k| ROWS[k])))
}

#[test]
fn later_estimates_are_those_of_the_sorted_log() {
    for step in ["", "dt = 1\n"] {
        let folder = Folder::new(&format!("{step}{MODEL}"));
        let flags = "--hold-inputs --forecast 1 --innovations --interval 0.9";
        let sorted = folder.estimate(log(&[0, 1, 2, 3, 4, 5, 6]), flags).ok().out;
        let found = folder.estimate(log(&ARRIVAL), &format!("{flags} --late 1 --plot p.svg")).ok();
        assert!(
            found.err.contains("2 put in their place, 0 too late") && !found.err.contains("jumps"),
            "{}",
            found.err
        );
        let is_final =
            Vec::from_iter(found.out.lines().map(|line| sorted.lines().any(|own| own == line)));
        assert_eq!(is_final, [true, true, false, true, true, false, true, true, true]);
        let ends_late =
            folder.estimate(log(&[0, 1, 2, 3, 4, 6, 5]), &format!("{flags} --late 1")).ok().out;
        assert_eq!(ends_late.lines().last(), sorted.lines().last());
    }
}

#[test]
fn a_row_that_is_too_late_is_marked_counted_and_not_used() {
    let folder = Folder::new(MODEL);
    let without = folder.estimate(log(&[0, 3, 5]), "").ok();
    let found = folder.estimate(log(&[0, 3, 1, 5]), "--late 1.9").ok();
    assert!(
        found.column("status")[2] == "late"
            && found.err.contains("1 too late")
            && found.err.contains("line 4")
    );
    assert_eq!(found.numbers("x"), [0, 1, 1, 2].map(|k| without.numbers("x")[k]));
    for (flags, cause) in
        [("--late -1", "from 0"), ("--late 1 --lag 2", "lag"), ("--late inf", "finite")]
    {
        folder.estimate(log(&[0]), flags).refused(&[cause]);
    }
    Folder::new(crate::common::WALK).estimate("y\n1\n", "--late 1").refused(&["the key time"]);
}

#[test]
fn it_works_on_a_pipe_and_across_checkpoints() {
    let whole = Folder::new(MODEL).estimate(log(&ARRIVAL), "--hold-inputs --late 1").ok().out;
    let flags = "--hold-inputs --late 1 --checkpoint state -o out.csv";
    for cut in 1..ARRIVAL.len() {
        for (rest, more) in [(&ARRIVAL[..], ""), (&ARRIVAL[cut..], "--new-rows")] {
            let folder = Folder::new(MODEL);
            let running = folder.start(&format!("run m.toml - {flags}"), &log(&ARRIVAL[..cut]));
            folder.wait_for("out.csv", cut + 1);
            running.finish().ok();
            folder.estimate(log(rest), &format!("{flags} {more}")).ok();
            assert_eq!(folder.read("out.csv"), whole, "{cut} {more}");
            folder
                .estimate(log(&ARRIVAL), "--hold-inputs --checkpoint state")
                .refused(&["late differs"]);
        }
    }
}

#[test]
fn a_late_reading_joins_the_row_of_its_time() {
    let folder = Folder::new(&format!("dt = 1\n{MODEL}"));
    let wide = folder.estimate("t,y,u\n0,1,1\n1,2,-1\n2,3,\n3,1,\n", "--hold-inputs").ok();
    let long = folder
        .estimate("t,tag,v\n0,y,1\n0,u,1\n1,y,2\n2,y,3\n1,u,-1\n3,y,1\n", "--long tag,v --late 1")
        .ok();
    assert_eq!(long.out.lines().last(), wide.out.lines().last());
}

#[test]
fn late_rows_keep_their_day_and_their_hour() {
    let folder = Folder::new(MODEL);
    let last = |times: [&str; 4], flags: &str| {
        let rows = String::from_iter(
            times.iter().zip([1, 3, 2, 4]).map(|(t, y)| format!("{t},{y},0.001\n")),
        );
        folder.estimate(format!("t,y,u\n{rows}"), &format!("--late 5 {flags}")).ok().numbers("x")[3]
    };
    let expected = last(["0", "2", "1", "3"], "");
    assert_eq!(last(["23:59:58", "00:00:00", "23:59:59", "00:00:01"], ""), expected);
    let fold = [
        "2024-10-27 01:59:58",
        "2024-10-27 02:00:00",
        "2024-10-27 01:59:59",
        "2024-10-27 02:00:01",
    ];
    assert_eq!(last(fold, "--time-zone Europe/Berlin"), expected);
}

#[test]
fn a_resumed_run_must_read_the_times_as_before() {
    for (start, before, after) in [
        (0_u64, "--late 5 --time-unit ms", "--late 5"),
        (1_700_000_000_000, "--time-unit ms", "--time-unit us"),
    ] {
        let folder = Folder::new(MODEL);
        let log = |rows: u64| {
            format!(
                "t,y,u\n{}",
                String::from_iter((0..rows).map(|k| format!("{},1,0\n", start + 1000 * k)))
            )
        };
        folder.estimate(log(3), &format!("{before} --checkpoint state")).ok();
        folder.estimate(log(4), &format!("{after} --checkpoint state")).refused(&["--time-unit"]);
        folder.estimate(log(4), &format!("{before} --checkpoint state")).ok();
    }
}

#[test]
fn new_rows_that_may_be_old_ones_get_a_warning() {
    let (folder, flags) =
        (Folder::new(MODEL), "--hold-inputs --late 5 --checkpoint state --new-rows");
    folder.estimate(log(&[0, 1, 2]), flags).ok();
    assert!(folder.estimate(log(&[1, 2, 3]), flags).ok().err.contains("doubled"));
    assert!(!folder.estimate(log(&[4, 5]), flags).ok().err.contains("doubled"));
}

#[test]
fn a_deviation_that_comes_apart_from_its_reading_gets_a_warning() {
    let folder = Folder::new(&format!("output_sd = {{ y = 'sd' }}\n{MODEL}"));
    let log = "tag,t,v\nu,0,0\ny,0,1\nsd,0,1\ny,1,5\ny,2,1\nsd,2,1\nsd,1,50\n";
    assert!(folder.estimate(log, "--long tag,v --late 5").ok().err.contains("deviation on line 8"));
}
