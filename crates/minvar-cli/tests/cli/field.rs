//! Logs as loggers, historians and robots write them.

use crate::common::{Folder, Outcome};
use std::fs;
use std::path::Path;

/// A level in continuous time.
const LEVEL: &str = "states = ['x']\noutputs = ['y']\ntime = 't'\ndynamics = 'continuous'\nA = [[0]]\n\
    C = [[1]]\nQ = 1e-3\nR = 0.01\nprior = { mean = 0, covariance = 100 }\n";
const CLEAN: &str = "t,y\n0,5.1\n60,5.3\n120,5.2\n";

pub fn case(name: &str) -> Folder {
    let folder = Folder::new("");
    for file in
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files/logs").join(name))
            .unwrap()
    {
        let file = file.unwrap();
        fs::copy(file.path(), folder.path(file.file_name().to_str().unwrap())).unwrap();
    }
    folder
}

/// The output without its first column.
pub fn estimates(outcome: Outcome) -> Vec<String> {
    let lines = Vec::from_iter(
        outcome.ok().out.lines().map(|line| line.split_once(',').unwrap().1.to_owned()),
    );
    assert!(lines.len() > 1);
    lines
}

/// The folder, its log, its flags, the same as a `[log]`, and what is said without them.
const CASES: [[&str; 5]; 9] = [
    ["gzip", "data.csv.gz", "", "", ""],
    ["logger", "data.dat", "", "", ""],
    ["row_names", "data.csv", "", "", ""],
    ["parquet", "pyarrow.parquet", "", "", ""],
    ["long", "data.csv", "--long tag,value", "long = ['tag', 'value']", "--long tag,value"],
    ["nanoseconds", "data.csv", "--time-unit ns", "time_unit = 'ns'", "--time-unit ns"],
    [
        "no_header",
        "data.dat",
        "--no-header --column t=1 --column y=2",
        "no_header = true\ncolumn = { t = 1, y = 2 }",
        "--no-header",
    ],
    ["unnamed_index", "data.csv", "--column t=1", "column = { t = 1 }", "--column \"t=1\""],
    ["unsorted", "data.csv", "--sort", "sort = true", "--sort"],
];

#[test]
fn each_case_gives_the_estimates_of_its_clean_log() {
    for [name, data, flags, table, hint] in CASES {
        let folder = case(name);
        let bare = folder.run(&format!("run model.toml {data}"));
        if name == "parquet" && !cfg!(feature = "parquet") {
            bare.refused(&["--features parquet"]);
            continue;
        }
        assert!(
            bare.err.contains(hint) && (!hint.is_empty() || !bare.err.contains("line")),
            "{name}: {}",
            bare.err
        );
        folder.write("own.toml", format!("{}\n[log]\n{table}", folder.read("model.toml")));
        for command in ["run", "smooth"] {
            let clean = estimates(folder.run(&format!("{command} model.toml clean.csv")));
            assert_eq!(
                estimates(folder.run(&format!("{command} model.toml {data} {flags}"))),
                clean,
                "{name}"
            );
            assert_eq!(
                estimates(folder.run(&format!("{command} own.toml {data}"))),
                clean,
                "{name}"
            );
            assert_eq!(
                estimates(folder.run(&format!("{command} own.toml clean.csv --no-log-table"))),
                clean
            );
            let sort = if name == "long" { "--sort" } else { "" };
            let mut piped = folder.command(&format!("{command} own.toml - {sort}"));
            let piped = piped.stdin(fs::File::open(folder.path(data)).unwrap()).output().unwrap();
            assert_eq!(estimates(piped.into()), clean, "{name}");
        }
    }
}

#[test]
fn a_file_with_only_parquets_first_and_last_bytes_is_refused() {
    case("parquet").run("run model.toml data.parquet").refused(&["Parquet", "data.parquet"]);
}

#[test]
fn a_heading_wraps() {
    let folder = case("heading");
    let [wrapped, clean] = ["model.toml data.csv", "clean.toml clean.csv"]
        .map(|files| folder.run(&format!("run {files}")).ok());
    assert!(
        wrapped
            .numbers("x")
            .iter()
            .zip(clean.numbers("x"))
            .all(|(a, b)| (a - b % 360.0).abs() < 1e-10)
    );
    assert!(clean.numbers("x")[5] > 360.0 && wrapped.column("x_sd") == clean.column("x_sd"));
}

#[test]
fn readings_bring_their_own_deviations() {
    let folder = case("accuracy_column");
    for command in ["run", "smooth"] {
        let found = folder.run(&format!("{command} model.toml data.csv")).ok();
        assert!(
            (found.numbers("x")[3] - 1.07834).abs() < 5e-6
                && (found.numbers("x_sd")[3] - 0.089398).abs() < 5e-7
        );
    }
    let run = |log: &str| {
        folder.write("log.csv", log);
        folder.run("run model.toml log.csv")
    };
    let (own, missing) = (run("y,accuracy\n2,1\n,-1\n"), run("y,accuracy\n2,\n,5\n"));
    assert!(
        missing.err.contains("\"accuracy\" is missing on line 2")
            && estimates(own) == estimates(missing)
    );
    run("y,accuracy\n2,1\n2,-1\n").refused(&["--missing -1", "line 3"]);
    run("y\n2\n").refused(&["no column \"accuracy\""]);
    folder.run("simulate model.toml -o log.csv").ok();
    assert!(folder.run("fit model.toml log.csv").ok().err.contains("R of y: 1.000 (kept)"));
}

#[test]
fn what_instruments_put_around_their_data_is_passed_over() {
    let folder = Folder::new(LEVEL);
    let clean = estimates(folder.estimate(CLEAN, ""));
    let dated = |each: &dyn Fn(&str, &str) -> String| -> String {
        [("00", "5.1"), ("01", "5.3"), ("02", "5.2")]
            .map(|(minute, y)| each(&format!("2021-03-15 10:{minute}"), y) + "\n")
            .concat()
    };
    let settings: String = (0..3_000).map(|k| format!("Setting {k}\t{k}\n")).collect();
    for (log, flags, warns) in [
        // The USGS's RDB.
        (format!("# USGS\n#\nagency_cd\tsite_no\tt\ty\ty_cd\n5s\t15s\t20d\t14n\t10s\n{}", dated(&|t, y| format!("USGS\t0164\t{t}\t{y}\tA"))), "", false),
        // LabVIEW.
        ("LabVIEW Measurement\t\nSeparator\tTab\nTime\t10:00:00\n***End_of_Header***\t\n\t\nChannels\t1\t\nX0\t0.0E+0\t\n***End_of_Header***\t\t\n\
          X_Value\ty\tComment\n0.0\t5.1\n60.0\t5.3\n120.0\t5.2\n".into(), "--column t=X_Value", false),
        // HOBO.
        (format!("\"Plot Title: 1032\"\n\"#\",\"Date Time, GMT-05:00\",\"Level, m (LGR S/N: 1032)\",\"Stopped\"\n{}", dated(&|t, y| format!("1,{t},{y},"))), "--column t=2 --column y=3", false),
        // Battery cyclers.
        (format!("EC-Lab ASCII FILE\n{settings}mode\tt\ty\n1\t0\t5,1\n1\t60\t5,3\n1\t120\t5,2\n"), "", false),
        ("~Resultfile\n~\n~t\tDataSet\ty\n0\t1\t5.1\n60\t2\t5.3\n120\t3\t5.2\n".into(), "", false),
        ("CURVE\tTABLE\t3\n\tPt\tt\ty\n\t#\ts\tV\n\t0\t0\t5.1\n\t1\t60\t5.3\n\t2\t120\t5.2\n".into(), "", false),
        (format!("t,y\nunits,metres\nheight,10\nkind,average\n{}", dated(&|t, y| format!("{t},{y}"))), "", true),
        // R.
        ("\"t\" \"y\"\n\"1\" 0 5.1\n\"2\" 60 5.3\n\"3\" 120 5.2\n".into(), "", false),
        ("t\ty\n1\t0\t5.1\n2\t60\t5.3\n3\t120\t5.2\n".into(), "", true),
        (format!("\"y\"\n{}", dated(&|t, y| format!("\"{t}\",{y}"))), "--column t=1", false),
        ("t,y\n120,5.2\n60,5.3\n0,5.1\n".into(), "--sort", false),
        ("t,y\n1700000000.1,5.1\n1700000060.1,5.3\n1700000120.1,5.2\n".into(), "--time-unit s", false),
        ("t,y\n7,5.1\n8,5.3\n9,5.2\n".into(), "--time-unit min", false),
        ("1 2\n0;5,1\n60;5,3\n120;5,2\n".into(), "--no-header --skip-rows 1 --column t=1 --column y=2", false),
    ] {
        let found = folder.estimate(&log, flags);
        assert_eq!(found.err.contains("warning: line"), warns, "{log:.200}: {}", found.err);
        assert_eq!(estimates(found), clean, "{log:.200}");
    }
    // A decimal comma is not a column of names.
    folder.estimate("t,y\n1,5,1\n2,5,3\n", "").refused(&["has 3 cells, but the header has 2"]);
    folder.estimate("t,y\n23:59,1\n00:01,2\n", "--sort").refused(&["midnight"]);
    folder.estimate("0,1\n", "--no-header --column t=1").refused(&["--column \"y=NUMBER\""]);
}

#[test]
fn tags_are_not_blended_in_silence() {
    let folder = Folder::new(&LEVEL.replace("['y']", "['value']"));
    for log in [
        "t,what,value\n0,A,1\n0,B,9\n",
        "t,what,value\n0,A,1\n1,A,1\n0,B,9\n",
        "t,sensor_id,value\n0,7,1\n1,8,9\n",
    ] {
        assert!(folder.estimate(log, "").err.contains(",value keeps them apart"), "{log}");
    }
    assert!(
        !folder.estimate("t,quality,value\n0,Good,1\n1,Poor,1\n", "").ok().err.contains("--long")
    );
    folder
        .estimate("t,tag,value\n0,A,1\n", "--long tag,value")
        .refused(&["no line has the tag \"value\"; the tags are \"A\""]);
    let found = folder
        .estimate("t,tag,value\n0,a,9\n0,A,1\n1,B,text\n", "--long 2,3 --column value=A")
        .ok();
    assert!(matches!(found.numbers("x")[..], [x] if (x - 1.0).abs() < 1e-3));
}

#[test]
fn sorting_follows_the_clocks_back() {
    let folder = Folder::new(LEVEL);
    let rows = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"].into_iter().zip(1..);
    let rows = Vec::from_iter(rows.map(|(t, y)| format!("2024-10-27 {t},{y},y\n")));
    let even: String = (0..6).map(|k| format!("{},{}\n", 1_800 * k, k + 1)).collect();
    let clean = estimates(folder.estimate(format!("t,y\n{even}"), ""));
    let run = |header: &str, order: [usize; 6], flags: &str| {
        folder.estimate(
            format!("{header}\n{}", order.map(|k| rows[k].as_str()).concat()),
            &format!("--time-zone Europe/Berlin {flags}"),
        )
    };
    assert_eq!(estimates(run("t,y,tag", [5, 4, 3, 2, 1, 0], "--sort")), clean);
    assert_eq!(estimates(run("t,v,tag", [0, 1, 2, 3, 4, 5], "--long tag,v")), clean);
    run("t,y,tag", [0, 1, 3, 2, 4, 5], "--sort").refused(&["comes twice"]);
}

#[test]
fn a_long_log_that_grows_is_resumed() {
    let folder = case("long");
    let lines = [
        "tag,time,value\n",
        "LT-1,0,5.1\nFT-2,0,1.5\nLT-1,60,5.3\n",
        "FT-2,60,-2\nFT-2,90,1\nLT-1,90,5\n",
    ];
    for count in [2, 3] {
        folder.write("log.csv", lines[..count].concat());
        let err = folder
            .run("run model.toml log.csv --long tag,value --checkpoint state -o out.csv")
            .ok()
            .err;
        assert_eq!(err.contains("left for a later run"), count == 2);
    }
    assert_eq!(
        folder.read("out.csv"),
        folder.run("run model.toml log.csv --long tag,value").ok().out
    );
}

#[test]
fn stamps_keep_their_digits() {
    let folder = Folder::new(&LEVEL.replace("Q = 1e-3", "Q = 1e9"));
    let found = folder
        .estimate(
            "t,y\n1700000000000000001,0\n1700000000000000004,\n",
            "--time-unit ns --forecast 1",
        )
        .ok();
    assert_eq!(found.column("t")[2], "1700000000000000007");
    let sd = found.numbers("x_sd");
    assert!((sd[1].powi(2) - sd[0].powi(2) - 3.0).abs() < 1e-9);
    folder.estimate(CLEAN, "--checkpoint state").ok();
    folder.estimate(CLEAN, "--checkpoint state --time-unit ms").refused(&["--time-unit"]);
}

#[test]
fn check_shows_how_a_log_is_read() {
    let folder = case("long");
    let text = folder.run("check model.toml data.csv --long tag,value").ok().out;
    for line in [
        "rows: 4, sorted by time",
        "1 of other tags",
        "0 to 120",
        "spacing: 30.00 (the median), from 30.00 to 60.00",
        "input FT-2: the tag \"FT-2\"; 2 missing and held",
    ] {
        assert!(text.contains(line), "{line}\n{text}");
    }
    let json: serde_json::Value =
        serde_json::from_str(&case("logger").run("check model.toml data.dat --json").ok().out)
            .unwrap();
    let log = &json["log"];
    assert!(
        log["header_line"] == 2
            && log["time"]["span"] == 120.0
            && log["columns"][1]["missing"] == 1
            && log["skipped"][1]["lines"] == 2,
        "{log}"
    );
}

#[test]
fn a_models_log_table_is_checked_and_gives_way_to_flags() {
    let run = |table: &str, flags| {
        Folder::new(&format!("{LEVEL}[log]\n{table}")).estimate("t,a,b\n0,1,-9\n", flags)
    };
    run("srot = true", "").refused(&["did you mean log.sort?", "line 11"]);
    run("column = { z = 1 }", "").refused(&["names \"z\"", "line 11"]);
    run("dates = 'soon'", "").refused(&["[log]", "day-first"]);
    let table = "column = { y = 'b' }\nmissing = -9";
    for (flags, sign) in [("", 0.0), ("--column y=a", 1.0), ("--missing 5", -9.0)] {
        assert!((run(table, flags).ok().numbers("x")[0] - sign).abs() < 1e-2, "{flags}");
    }
    let all = "missing = ['a', -9.5]\nhold_inputs = true\ncolumn = ['y=2']\ndecimal = 'point'\ndates = 'none'\nclock = 3\ntime_zone = 'UTC'\n\
        empty_rows = 'skip'\nskip_rows = 1\nsheet = 'a\"b'\nno_header = false\nlong = 'a,b'\nsort = true\ntime_unit = 'h'";
    let model =
        minvar::Model::from_toml(&format!("{LEVEL}output_sd = {{ y = 'the sd' }}\n[log]\n{all}"))
            .unwrap();
    assert_eq!(minvar::Model::from_toml(&model.to_toml()).unwrap(), model);
    let mut keys = Vec::from_iter(
        model
            .log_settings()
            .iter()
            .map(|(key, value)| minvar_logs::Options::new().set(key, value).map(|_| key).unwrap()),
    );
    keys.dedup();
    assert_eq!(keys, minvar_logs::Options::KEYS);
}

#[cfg(feature = "parquet")]
#[test]
fn parquet_output_holds_what_csv_does() {
    let folder = Folder::new(LEVEL);
    // The estimates are read as a log, so their numbers come out again if they went in.
    folder.write("back.toml", LEVEL.replace("['y']", "['x_sd']"));
    let log = "t,y\n2024-01-31T10:00:00+01:00,1\n2024-01-31T10:00:01.5+01:00,2\n";
    for (command, more, code) in [("run", "", 0), ("smooth", "", 0), ("run", "bad,3\n", 2)] {
        folder.write("log.csv", format!("{log}{more}"));
        let [csv, parquet] = ["csv", "parquet"].map(|kind| {
            assert_eq!(
                folder.run(&format!("{command} m.toml log.csv -o {command}{code}.{kind}")).code,
                code
            );
            estimates(folder.run(&format!("run back.toml {command}{code}.{kind}")))
        });
        assert!(
            csv == parquet
                && fs::read(folder.path(&format!("{command}{code}.parquet")))
                    .unwrap()
                    .starts_with(b"PAR1")
        );
    }
    folder.run("run m.toml log.csv -o new.parquet --checkpoint state").refused(&["write CSV"]);
}

#[test]
fn a_pipe_that_ends_between_the_tags_of_a_row_can_be_resumed() {
    let folder =
        Folder::new(&LEVEL.replace("['y']", "['a', 'b']").replace("C = [[1]]", "C = [[1], [1]]"));
    let (start, rest) = ("tag,t,value\na,0,1\nb,0,2\na,1,5\n", "b,1,5\na,2,1\nb,2,2\n");
    let command = "run m.toml - --long tag,value --checkpoint state -o out.csv";
    assert!(folder.start(command, start).finish().ok().err.contains("left for a later run"));
    folder.start(command, &[start, rest].concat()).finish().ok();
    assert_eq!(
        folder.read("out.csv"),
        folder.estimate([start, rest].concat(), "--long tag,value").ok().out
    );
}

#[test]
fn a_pipe_without_a_wanted_tag_is_refused() {
    let folder = Folder::new(LEVEL);
    folder.write("out.csv", "precious");
    for command in ["run", "smooth", "check"] {
        let running = folder.start(
            &format!("{command} m.toml - --long tag,value -o out.csv"),
            "tag,t,value\nY,0,1\nz,0,2\n",
        );
        running
            .finish()
            .refused(&["\"Y\" on line 2 is not read as \"y\"", "the tags are \"Y\", \"z\""]);
        assert_eq!(folder.read("out.csv"), "precious");
    }
}

#[test]
fn the_names_of_rs_rows_count_as_a_column() {
    let (folder, log) =
        (Folder::new(LEVEL), "\"t\",\"level\"\n\"1\",0,5.1\n\"2\",60,5.3\n\"3\",120,5.2\n");
    assert_eq!(
        estimates(folder.estimate(log, "--column y=3")),
        estimates(folder.estimate(CLEAN, ""))
    );
    assert!(folder.estimate(log, "--column y=2").ok().err.contains("\"y\" is read from \"t\""));
}

#[test]
fn tags_by_other_names_are_noticed_and_counts_and_zones_are_not() {
    let folder = Folder::new(&LEVEL.replace("['y']", "['value']"));
    for (name, cells, is_long) in [
        ("TagIndex", ["0", "1", "0", "1"], true),
        ("id", ["7", "9", "7", "9"], true),
        ("device", ["pumpA", "pumpB", "pumpA", "pumpB"], true),
        ("id", ["1", "2", "3", "4"], false),
        ("tz_cd", ["EDT", "EST", "EST", "EST"], false),
    ] {
        let rows = String::from_iter(
            cells.iter().enumerate().map(|(k, cell)| format!("{cell},{},1\n", k / 2)),
        );
        assert_eq!(
            folder.estimate(format!("{name},t,value\n{rows}"), "").ok().err.contains("--long"),
            is_long,
            "{name}"
        );
    }
}

#[test]
fn text_under_the_name_of_another_format_gets_a_warning() {
    let folder = Folder::new(LEVEL);
    assert!(folder.estimate(CLEAN, "-o out.csv.gz").ok().err.contains("plain text"));
    assert!(folder.run("check m.toml log.csv -o out.parquet").ok().err.contains("plain text"));
}

#[test]
fn a_heading_that_is_left_out_of_wrap_is_named() {
    let folder = Folder::new(&format!("{LEVEL}wrap = {{ x = [0, 360] }}"));
    assert!(
        folder
            .estimate("t,y\n0,359\n1,359.9\n2,0.1\n3,0.2\n", "")
            .ok()
            .err
            .contains("add it to [wrap]")
    );
}
