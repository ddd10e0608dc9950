//! Logs as they are really saved.

use crate::common::{Folder, WALK};

/// The output depends on every number and every time in the log.
const TANK: &str = "states = ['h']\noutputs = ['level']\ninputs = ['flow']\ntime = 'time'\n\
    dynamics = 'continuous'\nA = [[-1e-6]]\nB = [[1e-3]]\nC = [[1]]\nQ = 1e-6\nR = 1\n\
    prior = { mean = 0, covariance = 1 }\n";
const CLEAN: &str = "time,level,flow\n2024-03-01 10:00:00,1.5,1200.25\n2024-03-01 10:00:10,,-3\n2024-03-14 10:00:20,2.125,4\n";

/// A workbook among the test files.
pub fn sheet(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/files/sheets/{name}.xlsx", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close =
        found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(close && found.len() == expected.len(), "{found:?}, for {expected:?}");
}

fn utf16(text: &str, big: bool) -> Vec<u8> {
    text.encode_utf16()
        .flat_map(|unit| if big { unit.to_be_bytes() } else { unit.to_le_bytes() })
        .collect()
}

#[test]
fn messy_logs_give_the_clean_result() {
    let folder = Folder::new(TANK);
    let clean = folder.estimate(CLEAN, "").ok().numbers("h");
    // By hand: half of the first reading, then ten seconds of inflow.
    assert!((clean[0] - 0.75).abs() < 1e-12 && (clean[1] - 0.75 - 12.0025).abs() < 1e-3);
    let gap = |word: &str| CLEAN.replace(",,", &format!(",{word},"));
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n\n"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " , ").replace("level", "LEVEL"),
        CLEAN
            .replace(',', "\",\"")
            .replace('\n', "\"\n\"")
            .replacen("time", "\"time", 1)
            .trim_end_matches('"')
            .into(),
        CLEAN.replace("1200.25", "\"1,200.25\""),
        CLEAN.replace('\n', ",\"a, \"\"b\"\"\nc\"\n"),
        CLEAN.replace("flow\n", "flow\n,m,m³/h\n# checked\n"),
        format!("time level flow report\n\"Site\",North\n\n{CLEAN},,\n,,\n"),
        format!("# {CLEAN}"),
        CLEAN.replace("time", "Date,time").replace(" 10", ",10"),
        format!("id,{}", CLEAN.trim_end().replace('\n', "\n#7,")),
        gap("NA").replace(',', "   "),
        gap("NA").replace(',', " "),
        european.replace("1200", "1.200"),
        european.replace("2024-03-01", "01.03.2024").replace("2024-03-14", "14.03.2024"),
        CLEAN.replace("2024-03-01", "3/1/2024").replace("2024-03-14", "3/14/2024"),
        CLEAN
            .replace(":00,", ":00Z,")
            .replace("2024-03-01 10:00:10", "2024-03-01T11:00:10+01:00")
            .replace(":20,", ":20Z,"),
    ];
    let mut logs: Vec<Vec<u8>> =
        texts.into_iter().chain(["NaN", "n/a", "#N/A", "null"].map(gap)).map(Vec::from).collect();
    logs.extend([
        utf16(&format!("\u{feff}{CLEAN}"), false),
        utf16(&format!("\u{feff}{CLEAN}"), true),
        utf16(CLEAN, false),
    ]);
    logs.push([b"F\xfcllstand \xb0C\n", CLEAN.as_bytes()].concat());
    logs.push(include_bytes!("../files/log.xlsx").into());
    for log in logs {
        let outcome = folder.estimate(&log, "");
        assert!(
            outcome.code == 0 && outcome.numbers("h") == clean,
            "{}\n{outcome:?}",
            String::from_utf8_lossy(&log)
        );
    }
    // A workbook's numbers have no decimal mark.
    assert_eq!(
        folder.estimate(include_bytes!("../files/log.xlsx"), "--decimal comma").ok().numbers("h"),
        clean
    );
    for word in ["Bad", "-9999.0"] {
        assert_eq!(
            folder.estimate(gap(word), "--missing bad --missing -9999").ok().numbers("h"),
            clean
        );
    }
}

#[test]
fn model_files_may_be_in_any_encoding() {
    let model = format!("# °C\n{WALK}").replace("'y'", "'y°'");
    let model = model.replace("Q = 1", "Q\u{a0}=\u{a0}1");
    let latin: Vec<u8> = model.replace('\n', "\r").chars().map(|c| c as u8).collect();
    for bytes in
        [utf16(&format!("\u{feff}{model}"), true), format!("\u{feff}{model}").into(), latin]
    {
        let folder = Folder::new("");
        folder.write("m.toml", bytes);
        assert_eq!(folder.estimate(b"y\xb0\n4\n", "").ok().numbers("x"), [2.0]);
    }
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let folder = Folder::new(TANK);
    let rows = |first: &str, second: &str| format!("time,level,flow\n{first}\n{second}\n");
    for (log, flag, clean) in [
        (rows("01/02/2024,1,1", "02/02/2024,1,1"), "--dates day-first", rows("0,1,1", "86400,1,1")),
        (
            rows("01/02/2024,1,1", "02/02/2024,1,1"),
            "--dates month-first",
            rows("0,1,1", "2678400,1,1"),
        ),
        (rows("45352.25,1,1", "45352.5,1,1"), "--dates serial", rows("0,1,1", "21600,1,1")),
        (rows("0,\"1,234\",1", "1,1,1"), "--decimal point", rows("0,1234,1", "1,1,1")),
        (rows("0,\"1,234\",1", "1,1,1"), "--decimal comma", rows("0,1.234,1", "1,1,1")),
        (rows("24-01-30,1,1", "24-01-31,1,1"), "--dates year-first", rows("0,1,1", "86400,1,1")),
        (rows("20240131,1,1", "20240201,1,1"), "--dates year-first", rows("0,1,1", "86400,1,1")),
        (
            "time;level;flow;other\n0;998;1;1,5\n1;1.002;1;2\n".into(),
            "--decimal comma",
            rows("0,998,1", "1,1002,1"),
        ),
        (
            "time,level,flow\nwhen,bad,feed\ns,m,l\n0,5,1\n".into(),
            "--skip-rows 2",
            rows("0,5,1", ""),
        ),
        (
            "Report\ntime,level,flow,level,41TT7\n0,5,1,9,9\n".into(),
            "--column \"level=2\"",
            rows("0,5,1", ""),
        ),
        (rows("0,1,2", "1,1,"), "--hold-inputs", rows("0,1,2", "1,1,2")),
        ("time,level,flow,level\n0,5,1,9\n".into(), "--column \"level=2\"", rows("0,5,1", "")),
    ] {
        folder.estimate(&log, "").refused(&[flag, "log.csv, line"]);
        assert_eq!(
            folder.estimate(&log, flag).ok().numbers("h"),
            folder.estimate(clean, "").ok().numbers("h")
        );
    }
    let folder = Folder::new(WALK);
    folder.estimate("y\n1\n\n2\n", "").refused(&["missed sample", "--empty-rows"]);
    assert_eq!(folder.estimate("y\n1\n\n2\n\n", "--empty-rows missing").ok().numbers("x").len(), 3);
    assert_eq!(folder.estimate("y\n1\n\n2\n\n", "--empty-rows skip").ok().numbers("x").len(), 2);
    assert_eq!(folder.estimate("y\n\"\"\n1\n\"\"\n", "").ok().numbers("x").len(), 3);
}

#[test]
fn bad_logs_name_the_place_and_the_cause() {
    let folder = Folder::new(TANK);
    for (from, to, parts) in [
        ("level", "height", ["no column \"level\"", "line 1"]),
        ("2.125", "2.1x", ["\"2.1x\" in column \"level\" is not a number", "line 4"]),
        ("2.125", "inf", ["not finite", "line 4"]),
        ("2.125", "2,125", ["has 4 cells, but the header has 3", "line 4"]),
        (",,-3", ",7", ["has 2 cells", "line 3"]),
        ("03-14", "02-14", ["time runs backwards", "line 4"]),
        ("03-14", "03-32", ["neither a number nor a valid date", "line 4"]),
        (":20,", ":20Z,", ["not of the same kind", "line 4"]),
        ("-3", "\"-3", ["never closed", "line 3"]),
        ("-3", &"9".repeat(1 << 20), ["longer than 1048576 bytes", "line 3"]),
    ] {
        folder.estimate(CLEAN.replace(from, to), "").refused(&parts);
    }
    folder.estimate("", "").refused(&["the log is empty"]);
    folder.estimate("time,level,flow\n", "").refused(&["no rows"]);
    folder.run("run m.toml absent.csv").refused(&["cannot read the log", "absent.csv"]);
    Folder::new(WALK)
        .estimate("y,note\n1,\"\n2,\"\n3,x\n", "")
        .refused(&["swallows the rows", "line 2"]);
    Folder::new(WALK).estimate("y\n1\n#NV\n", "").refused(&["--missing \"#NV\"", "line 3"]);
    // A word in the first row is no units row.
    Folder::new(WALK).estimate("y\noops\n1\n", "").refused(&["\"oops\" is not a number", "line 2"]);
}

#[test]
fn a_discrete_model_warns_of_dropped_rows() {
    let folder = Folder::new(&format!("time = 't'\n{WALK}"));
    assert!(!folder.estimate("t,y\n0,1\n1.02,1\n1.99,1\n3,1\n", "").ok().err.contains("warning"));
    let err = folder.estimate("t,y\n0,1\n1,1\n2,1\n5,1\n", "").ok().err;
    assert!(err.contains("jumps by 3 at line 5") && err.contains("dropped"), "{err}");
}
