//! Parquet from Spark, pandas, pyarrow and DuckDB, and from our own writer.

use crate::common::{Reading, from_pipe, path, read, uneven};
use minvar_logs::{Cell, ParquetWriter, Source};
use parquet::basic::{LogicalType, TimeUnit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use std::fs;

const HOURS: [f64; 4] = [0.0, 3_600.0, 7_200.0, 10_800.0];

fn fixture(name: &str, time: &str) -> Reading {
    read(Source::file(path(&format!("parquet/{name}"))), &uneven(), &format!("column:t={time}"))
}

#[test]
fn int96_stamps_are_utc_unless_the_file_says_otherwise() {
    assert_eq!(fixture("spark.parquet", "time").quiet().labels[0], "2024-07-01 10:00:00Z");
    assert_eq!(fixture("int96.parquet", "time").quiet().labels[0], "2024-07-01 10:00:00");
    let joined = fixture("int96.parquet", "day clock:clock").quiet();
    assert_eq!(joined.times, HOURS[..2]);
}

#[test]
fn intervals_have_their_units() {
    for (name, time) in
        [("spark.parquet", "elapsed"), ("interval.parquet", "time"), ("spark", "run.span")]
    {
        assert_eq!(fixture(name, time).quiet().times, HOURS, "{name}");
    }
    assert_eq!(fixture("int96.parquet", "run.span").quiet().times, [0.0, 86_401.5]);
    assert_eq!(fixture("days.parquet", "t").quiet().times, [0.0, 172_801.5]);
    for name in ["days.parquet", "spark"] {
        fixture(name, "months").refused(&["an interval of", "months"]);
    }
}

#[test]
fn a_period_is_the_time_of_its_start() {
    assert_eq!(fixture("period.parquet", "time").quiet().times, HOURS.map(|time| 24.0 * time));
    // pandas' `start_time`.
    for (frequency, starts) in [
        ("Y", ["1969-01-01", "2024-01-01"]),
        ("Y-JUN", ["1969-07-01", "2023-07-01"]),
        ("Q", ["1969-10-01", "2024-01-01"]),
        ("Q-JAN", ["1969-11-01", "2024-02-01"]),
        ("M", ["1969-12-01", "2024-02-01"]),
        ("2M", ["1969-12-01", "2024-02-01"]),
        ("W", ["1969-12-22", "2024-02-26"]),
        ("W-WED", ["1969-12-25", "2024-02-29"]),
        ("B", ["1969-12-26", "2024-02-29"]),
        ("D", ["1969-12-26", "2024-02-29"]),
        ("h", ["1969-12-26 10:00:00", "2024-02-29 23:00:00"]),
        ("15min", ["1969-12-26 10:20:00", "2024-02-29 23:59:00"]),
        ("s", ["1969-12-26 10:20:30", "2024-02-29 23:59:58"]),
        ("ms", ["1969-12-26 10:20:30.123", "2024-02-29 23:59:58.987"]),
        ("us", ["1969-12-26 10:20:30.123456", "2024-02-29 23:59:58.987654"]),
        ("ns", ["1969-12-26 10:20:30.123456789", "2024-02-29 23:59:58.987654321"]),
    ] {
        assert_eq!(fixture("periods.parquet", frequency).ok().labels, starts, "{frequency}");
    }
}

#[test]
fn a_range_index_and_a_wide_decimal_are_numbers() {
    assert_eq!(fixture("range_index.parquet", "time").quiet().times, [0.0, 10.0, 20.0, 30.0]);
    assert_eq!(fixture("wide_decimal.parquet", "time").quiet().numbers(), [1.5, -2.25, 3.0, 4.0]);
}

#[test]
fn typed_midnights_and_series_are_told_as_in_text() {
    assert_eq!(fixture("midnight.parquet", "Date").quiet().times, HOURS[..3]);
    fixture("cells.parquet", "t").refused(&["column \"cell\""]);
    assert!(fixture("cells.parquet", "t sort:true").ok().warnings.contains("column \"cell\""));
}

fn written(names: [&str; 2], rows: impl IntoIterator<Item = (String, f64)>) -> Vec<u8> {
    let (mut writer, mut bytes) =
        (ParquetWriter::new(&names.map(String::from)).unwrap(), Vec::new());
    for (time, y) in rows {
        bytes.extend(writer.add(&mut vec![Cell::Text(time), Cell::Number(y)]).unwrap());
    }
    [bytes, writer.finish().unwrap()].concat()
}

#[test]
fn a_folder_is_one_log() {
    let spark = fixture("spark", "time").quiet();
    assert_eq!((spark.numbers(), spark.times), (vec![1.0, 2.0, 3.0, 4.0], HOURS.into()));
    assert_eq!(fixture("hive", "Date").quiet().times, HOURS[..3]);
    let tagged = fixture("hive", "Date long:site,y column:y=a/b");
    assert_eq!(tagged.quiet().numbers(), [1.0, 2.0, 3.0]);
}

#[test]
fn parts_are_in_natural_order_and_must_agree() {
    let folder = tempfile::tempdir().unwrap();
    let put = |name: &str, bytes: Vec<u8>| fs::write(folder.path().join(name), bytes).unwrap();
    let read = || read(Source::file(&folder), &uneven(), "");
    read().refused(&["no Parquet parts"]);
    for k in 1..12 {
        put(&format!("part.{k}.parquet"), written(["t", "y"], [(k.to_string(), 1.0)]));
    }
    put("part.0.parquet", written(["no", "rows"], []));
    put("part.12.parquet", written(["y", "t"], [("1".into(), 12.0)]));
    put("_metadata", written(["t", "y"], [("99".into(), 1.0)]));
    assert_eq!(read().quiet().times, Vec::from_iter((1..=12).map(f64::from)));
    for (bytes, cause) in [
        (written(["t", "z"], [("13".into(), 1.0)]), "lacks the column \"y\""),
        (written(["t", "y"], [("2024-01-01".into(), 1.0)]), "\"t\" holds dates"),
        (written(["t", "y"], [("3".into(), 1.0)]), "row 13, which is row 1 of"),
        (b"t,y\n13,1\n".into(), "no Parquet"),
        (b"PAR1".into(), "damaged or unfinished"),
    ] {
        put("part.13.parquet", bytes);
        read().refused(&[cause, "\"part.13.parquet\""]);
    }
    fs::create_dir(folder.path().join("_delta_log")).unwrap();
    read().refused(&["_delta_log"]);
}

#[test]
fn dates_are_written_in_microseconds_unless_one_is_finer() {
    // The longer fills a row group before its last row.
    for rows in [3, (1 << 18) + 3] {
        for (last, unit) in [("000001", TimeUnit::MICROS), ("000000001", TimeUnit::NANOS)] {
            let mut times =
                Vec::from_iter((1..rows).map(|k| format!("2024-01-31 10:00:00.{k:06}")));
            times.push(format!("2024-01-31 10:00:01.{last}"));
            let bytes = written(["t", "y"], times.iter().map(|time| (time.clone(), 2.5)));
            let file = SerializedFileReader::new(bytes::Bytes::from(bytes.clone())).unwrap();
            let schema = file.metadata().file_metadata().schema_descr();
            assert_eq!(file.num_row_groups(), if rows == 3 { 1 } else { 2 });
            assert_eq!(schema.num_columns(), 2);
            assert_eq!(
                schema.column(0).logical_type_ref(),
                Some(&LogicalType::timestamp(false, unit))
            );
            let reading = from_pipe(bytes, &uneven(), "").quiet();
            let trimmed = |times: &[String]| {
                Vec::from_iter(times.iter().map(|it| it.trim_end_matches('0').to_owned()))
            };
            assert!(
                trimmed(&reading.labels) == trimmed(&times) && reading.numbers() == vec![2.5; rows]
            );
        }
    }
}
