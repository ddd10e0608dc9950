//! JSON Lines.

use crate::common::{both_ways, from_file, from_pipe, gzip, read, uneven};
use minvar_logs::{Columns, Source};
use std::io::Cursor;

#[test]
fn objects_are_rows() {
    let log = r#"{"t": 0, "y": 1.5, "note": "a, \"NaN\""}

# checked
// twice
{"y": "-2.25", "t": 1}
{"t": 2}
  {"t": 3, "y": null, "more": {"a": [1, {}]}}
{"note": "\\", "t": 4, "y": NaN}
{"t": 5e0, "y": true}
"#;
    let windows = format!("\u{feff}{}", log.replace('\n', "\r\n"));
    for bytes in [log.into(), windows.into(), gzip(log.as_bytes())] {
        for reading in both_ways(bytes, &uneven(), "") {
            let reading = reading.quiet();
            assert_eq!(reading.times, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]);
            assert_eq!(reading.values, [Some(1.5), Some(-2.25), None, None, None, Some(1.0)]);
        }
    }
}

#[test]
fn nested_values_dates_stamps_and_tags() {
    let log = r#"{"at": "2024-05-01T10:00:00Z", "ns": 1700000000000000001, "imu": {"acc": [1, 2]}, "tag": "y"}
{"at": "2024-05-01T12:01:00+02:00", "ns": 1700000000000000004, "imu": {"acc": [3, 4]}, "tag": "y"}"#;
    for (settings, last) in [
        ("column:t=at column:y=imu.acc[1]", 60.0),
        ("column:t=NS time_unit:ns column:y=imu.acc[1]", 3e-9),
        ("column:t=at long:tag,imu.acc[1]", 60.0),
    ] {
        for reading in both_ways(log, &uneven(), settings) {
            let reading = reading.quiet();
            assert_eq!((reading.numbers(), reading.times), (vec![2.0, 4.0], vec![0.0, last]));
        }
    }
}

#[test]
fn a_key_may_first_come_late() {
    let early = String::from_iter((0..3_000).map(|t| format!("{{\"t\": {t}}}\n")));
    for (key, wanted) in [("y", "y"), ("Y", "y"), ("T", "T")] {
        let log = format!("{early}{{\"{key}\": 7, \"t\": 3000}}\n");
        let [file, pipe] = both_ways(log, &Columns::new([wanted]).time("t"), "");
        for reading in [file.quiet(), pipe.ok()] {
            assert_eq!(reading.values, [vec![None; 3_000], vec![Some(7.0)]].concat());
        }
    }
    for wanted in ["y", "T"] {
        for reading in both_ways(&early, &Columns::new([wanted]).time("t"), "") {
            reading.refused(&[&format!("{wanted:?}"), "--column"]);
        }
    }
    let growing = Source::stream("log", Cursor::new(early)).whole_lines(true);
    assert!(read(growing, &uneven(), "").ok().warnings.contains("has the key \"y\""));
    from_pipe("{\"a\": 1}\n", &uneven(), "").refused(&["no line has the key"]);
}

#[test]
fn a_fault_names_its_line() {
    for (line, cause) in [
        (r#"{"t": 1, "y": 2"#, "not a JSON object"),
        (r#"{"t": 1, "y": 2} {"t": 2, "y": 2}"#, "not a JSON object"),
        ("[1, 2]", "not a JSON object"),
        (r#"{"t": 1, "y": {"value": 2}}"#, "is not a number"),
        (r#"{"t": 1, "y": [2]}"#, "is not a number"),
        (r#"{"t": 1, "y": -Infinity}"#, "not finite"),
        (r#"{"t": 1, "y": 1e999}"#, "not finite"),
        (r#"{"t": 1, "y": 2, "y": 3}"#, "comes twice"),
        (r#"{"y": 2}"#, "the time \"\""),
    ] {
        for reading in both_ways(format!("{{\"t\": 0, \"y\": 1}}\n\n{line}\n"), &uneven(), "") {
            reading.refused(&[cause, "line 3"]);
        }
    }
    from_file(r#"[{"t": 0, "y": 1}]"#, &uneven(), "").refused(&["one object a line"]);
    from_file(r#"{"t": 0, "y" 1}"#, &uneven(), "").refused(&["not a JSON object", "line 1"]);
    let deep =
        format!("{{\"t\": 0, \"y\": 1, \"a\": {}{}}}", "[".repeat(50_000), "]".repeat(50_000));
    assert_eq!(from_file(deep, &uneven(), "").quiet().numbers(), [1.0]);
}

#[test]
fn an_object_of_settings_is_no_row() {
    for title in [r#"{"device": "a"}"#, r#"{"t": "seconds", "y": "metres"}"#] {
        for reading in both_ways(format!("{title}\nt,y\n0,1\n"), &uneven(), "") {
            assert_eq!(reading.quiet().numbers(), [1.0]);
        }
    }
    for reading in both_ways("{\"device\": \"a\"}\n{\"t\": 0, \"y\": 1}\n", &uneven(), "") {
        assert!(reading.warnings.contains("line 1") && reading.ok().numbers() == [1.0]);
    }
}

#[test]
fn a_key_may_vary_in_letter_case() {
    let lines = |members: &[&str]| {
        String::from_iter(members.iter().zip(0..).map(|(it, t)| format!("{{\"t\": {t}, {it}}}\n")))
    };
    for keys in [["temp", "Temp", "temp"], ["Temp", "temp", "TEMP"], ["Temp", "TEMP", "Temp"]] {
        let members = [0, 1, 2].map(|k| format!("\"{}\": {k}", keys[k]));
        let log = lines(&members.each_ref().map(String::as_str));
        for reading in both_ways(log, &Columns::new(["temp"]).time("t"), "") {
            assert!(reading.warnings.contains("is read as"), "{reading:?}");
            assert_eq!(reading.ok().numbers(), [0.0, 1.0, 2.0]);
        }
    }
    // Keys that share a line are two signals.
    let [exact, both, other] = [r#""y": 1"#, r#""Y": 8, "y": 2, "T": 20"#, r#""Y": 9"#];
    for reading in both_ways(lines(&[exact, both, other]), &uneven(), "") {
        assert_eq!(reading.quiet().values, [Some(1.0), Some(2.0), None]);
    }
    let reading = from_file(lines(&[exact, other, both]), &uneven(), "").quiet();
    assert_eq!(reading.values, [Some(1.0), None, Some(2.0)]);
    for reading in both_ways(lines(&[exact, other]), &Columns::new(["y", "Y"]).time("t"), "") {
        assert_eq!(reading.quiet().values, [Some(1.0), None, None, Some(9.0)]);
    }
}
