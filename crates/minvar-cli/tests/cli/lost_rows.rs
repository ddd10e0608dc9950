//! No line that could be data, and no flag, is passed over without a word.

use crate::common::{Folder, Outcome, WALK};
use crate::logs::{assert_close, sheet};

/// The walk's estimates from the readings 1, 2 and 3, whose gains are 1/2, 3/5 and 8/13.
const ESTIMATES: [f64; 3] = [0.5, 1.4, 31.0 / 13.0];

/// Gives the warnings.
#[track_caller]
fn assert_rows(outcome: Outcome, rows: usize) -> String {
    let outcome = outcome.ok();
    assert_close(&outcome.numbers("x"), &ESTIMATES[..rows], 1e-12);
    outcome.err.lines().filter(|line| line.starts_with("warning")).collect()
}

#[test]
fn a_row_whose_label_starts_with_a_hash_is_read() {
    let folder = Folder::new(WALK);
    for log in [
        Vec::from("batch,y\n#1,1\n# 2,2\n#3,3\n"),
        "batch,y,note\n#1,1,a\n#2b,2\n# checked\n#,3,\n".into(),
        "batch   y\n#1   1\n# 2   2\n#3   3\n".into(),
        "batch,y\na,1\n----,2\n```,3\n".into(),
        sheet("hash"),
    ] {
        assert_eq!(assert_rows(folder.estimate(log, ""), 3), "");
    }
    assert_eq!(assert_rows(folder.estimate(sheet("formulas"), "--sheet dashes"), 3), "");
    for (log, line) in [
        ("batch,y\n# 1,1\n# 2,2\n# 3,3\n", "line 2"),
        ("batch,y\na,1\n# 2,2\nc,3\n", "line 3"),
        ("batch,y\n1,1\n#2,2\n3,3\n", "line 3"),
        ("batch,y\n1,1\n#,2\n3,3\n", "line 3"),
        ("batch;y\n#;1\nb;2\nc;3\n", "line 2"),
        ("batch\ty\na\t1\n#\t2\nc\t3\n", "line 3"),
    ] {
        let warnings = assert_rows(folder.estimate(log, ""), 3);
        assert!(warnings.contains(line) && warnings.contains("taken as a row"), "{warnings}");
    }
    assert_eq!(folder.estimate("batch,y\n#1,1\n# 2,\n#3,3\n", "").ok().numbers("x").len(), 3);
    assert_eq!(folder.estimate("batch,y\n1,1\n#,\n3,3\n", "").ok().numbers("x").len(), 3);
    let labelled = Folder::new(&format!("time = 'batch'\n{WALK}"));
    assert_rows(labelled.estimate("batch,y\na,1\n#,2\nc,3\n", ""), 3);
    folder.estimate("batch,y\n#1,1\n# 2,oops\n", "").refused(&["oops", "line 3"]);
}

#[test]
fn a_line_that_is_left_out_and_could_be_a_row_is_named() {
    let folder = Folder::new(WALK);
    for (log, line) in [
        ("y\n1\n# 9\n2\n3\n", "line 3"),
        ("y\n1\n#9b\n2\n3\n", "line 3"),
        ("y\n1\n----\n2\n3\n", "line 3"),
        ("id,y\n1,1\n# 2,9\n3,2\n4,3\n", "line 3"),
        ("id,y\na,1\n# checked in May,2024\nb,2\nc,3\n", "line 3"),
        ("0,9\nid,y\n1,1\n2,2\n3,3\n", "line 1"),
        ("y,z\nOL,OL\n1,1\n2,2\n3,3\n", "line 2"),
        ("y,note\n1,\"a\nb\n9,c\"\n2,\n3,\n", "line 2"),
        (&format!("y\n1\n2\n3\n{}", "# 9\n".repeat(50)), "in all, 50 lines"),
    ] {
        let warnings = assert_rows(folder.estimate(log, ""), 3);
        assert!(
            warnings.contains(line) && warnings.matches("warning").count() <= 6,
            "{log}: {warnings}"
        );
    }
    let comments = "Serial,1234\nid,y\n# pump on\n1,1\n# 2 pumps on\n2,2\n#\n# a, b\n3,3\n";
    assert_eq!(assert_rows(folder.estimate(comments, ""), 3), "");
    assert_eq!(folder.estimate("y\n1\n----\n2\n", "--missing ----").ok().numbers("x").len(), 3);
}

#[test]
fn the_first_visible_sheet_is_read() {
    let folder = Folder::new(WALK);
    assert_eq!(assert_rows(folder.estimate(sheet("chart"), ""), 2), "");
    assert!(assert_rows(folder.estimate(sheet("hidden"), ""), 2).contains("the sheet \"data\""));
    assert_close(
        &folder.estimate(sheet("hidden"), "--sheet old").ok().numbers("x")[..1],
        &[55.5],
        1e-12,
    );
    folder
        .estimate(sheet("chart"), "--sheet Chart1")
        .refused(&["--sheet must be one of [\"Sheet\"]"]);
}

#[test]
fn formulas_that_were_never_calculated_are_named() {
    let folder = Folder::new(WALK);
    for (name, words) in
        [("none", "no stored result (1, from row 3)"), ("zeros", "stored result 0")]
    {
        let err = folder.estimate(sheet("formulas"), &format!("--sheet {name}")).ok().err;
        assert!(err.contains(words) && err.contains("column \"y\""), "{err}");
    }
}

#[test]
fn a_note_of_several_lines_is_one_cell_and_a_stray_quote_is_refused() {
    let folder = Folder::new(WALK);
    for log in [
        "y,note\n1,\"checked:\n- pump, fine\n- valve, fine\"\n2,ok\n",
        "y,note\n1,\"checked:\n1. pump, fine\n2. valve, fine\"\n2,ok\n",
        "note,y\n\"checked:\n3 pumps\",1\nok,2\n",
    ] {
        assert_eq!(assert_rows(folder.estimate(log, ""), 2), "");
    }
    for (log, line) in [
        ("id,y,note\na,1,\"\nb,2,x\nc,3,\"\nd,4,\n", "line 2"),
        ("y,\"note\n1,a\n2,\"\n3,c\n", "line 1"),
    ] {
        folder.estimate(log, "").refused(&["swallows the rows", line]);
    }
}

#[test]
fn max_is_a_setting_among_words_and_a_summary_among_numbers() {
    let folder = Folder::new(WALK);
    for labels in [["Low", "Max", "Low"], ["Max", "Min", "Max"], ["Low", "Average", "High"]] {
        let [a, b, c] = labels;
        let warnings =
            assert_rows(folder.estimate(format!("setting,y\n{a},1\n{b},2\n{c},3\n"), ""), 3);
        assert!(warnings.contains("taken as a sample"), "{warnings}");
    }
    for rows in
        ["1,1\n2,2\nMax,2", ",1\n,2\nMax:,2", "a,1\nb,2\nTotal,3", "a,1\nb,2\nMean,1.5\nMax,2"]
    {
        folder.estimate(format!("id,y\n{rows}\n"), "").refused(&["is a summary", "line 4"]);
    }
    folder.estimate("id,y\nMin,1\nMax,2\n1,1\n2,2\n", "").refused(&["is a summary", "line 2"]);
}

#[test]
fn a_reading_flag_that_has_no_effect_is_named() {
    let (timed, numbers) = (format!("time = 't'\n{WALK}"), "t,y,z\n0,1,9\n1,2,9\n");
    let uneven = format!("dynamics = 'continuous'\n{timed}").replace("A = [[1]]", "A = [[0]]");
    let dates = "t,y\n2024-03-01 10:00Z,1\n2024-03-01 10:01Z,2\n";
    let idle = |model: &str, log: &[u8], flags: &str| {
        let warnings = assert_rows(Folder::new(model).estimate(log, flags), 2);
        let last = flags.rsplit("--").next().unwrap().split(' ').next().unwrap();
        assert!(
            warnings.contains(&format!("--{last}")) && warnings.contains("has no effect"),
            "{flags}: {warnings}"
        );
    };
    for (model, log, flags) in [
        (WALK, numbers, "--sheet data"),
        (WALK, numbers, "--hold-inputs"),
        (WALK, numbers, "--dates serial"),
        (WALK, numbers, "--clock z"),
        (WALK, numbers, "--time-zone UTC"),
        (WALK, numbers, "--column y=y --column y=z"),
        (&uneven, numbers, "--empty-rows missing"),
        (&timed, numbers, "--dates day-first"),
        (&timed, numbers, "--time-zone UTC"),
        (&timed, numbers, "--dates labels --time-zone UTC"),
        (&timed, dates, "--dates month-first"),
        (&timed, dates, "--dates serial"),
        (&timed, dates, "--dates none"),
        (&timed, dates, "--time-zone Europe/Berlin"),
        (&timed, "t,y\na,1\nb,2\n", "--dates day-first"),
    ] {
        idle(model, log.as_bytes(), flags);
    }
    idle(WALK, &sheet("chart"), "--decimal comma");
    let used = "--dates day-first --time-zone UTC --clock at --decimal point --skip-rows 0";
    let log = "t,at,y\n01/02/2024,10:00,1\n01/02/2024,10:01,2\n";
    assert_eq!(assert_rows(Folder::new(&timed).estimate(log, used), 2), "");
}
