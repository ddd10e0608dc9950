//! Files that other programs wrote: pyarrow the Parquet, xlwt the .xls and odfpy the .ods. Each holds
//! the same four rows.

mod cells;
mod common;
mod json;
mod midnight;
#[cfg(feature = "parquet")]
mod parquet;
mod series;

use common::{gzip, path};
use flate2::{Compression, write::GzEncoder};
use minvar_logs::{Columns, Error, ErrorKind, Options, Reader, Source, Timing};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use std::io::{Cursor, Write};

type Rows = Vec<(f64, Option<f64>)>;

const ROWS: [(f64, Option<f64>); 4] =
    [(0.0, Some(1.5)), (1.5, None), (60.0, Some(-2.25)), (90.0, Some(4.0))];
const TEXT: &str = "t,y\n0,1.5\n1.5,\n60,-2.25\n90,4\n";

fn read_with(source: Source, [t, y]: [&str; 2], options: &Options) -> Result<Rows, Error> {
    let columns = Columns::new([y]).time(t).timing(Timing::uneven());
    let (mut reader, mut rows) = (Reader::open(source, &columns, options, |_| {})?, Vec::new());
    while reader.advance()? {
        let y = reader.row().outputs()[0];
        assert!(!y.is_infinite());
        rows.push((reader.row().time().unwrap(), (!y.is_nan()).then_some(y)));
    }
    Ok(rows)
}

fn read(bytes: Vec<u8>) -> Result<Rows, Error> {
    read_with(Source::stream("log", Cursor::new(bytes)), ["t", "y"], &Options::new())
}

fn files() -> Vec<Vec<u8>> {
    let names = ["log.xls", "log.ods"]
        .into_iter()
        .chain(cfg!(feature = "parquet").then_some("old.parquet"));
    names.map(|name| std::fs::read(path(name)).unwrap()).chain([gzip(TEXT.as_bytes())]).collect()
}

#[test]
fn each_format_gives_the_rows_with_and_without_gzip() {
    for bytes in files() {
        if bytes[0] != 0x1f {
            assert_eq!(read(gzip(&bytes)).unwrap(), ROWS);
        }
        assert_eq!(read(bytes).unwrap(), ROWS);
    }
    for name in ["log.xls", "log.ods"] {
        assert_eq!(
            read_with(Source::file(path(name)), ["of_day", "y"], &Options::new()).unwrap(),
            ROWS
        );
    }
    let (start, rest) = TEXT.as_bytes().split_at(12);
    assert_eq!(read([gzip(start), gzip(rest)].concat()).unwrap(), ROWS);
}

#[test]
fn gzip_may_be_padded_with_zeros() {
    let (start, rest) = TEXT.as_bytes().split_at(12);
    for count in [1, 7, 512, 100_000] {
        let zeros = vec![0; count];
        assert_eq!(read([gzip(TEXT.as_bytes()), zeros.clone()].concat()).unwrap(), ROWS);
        assert_eq!(read([gzip(start), zeros.clone(), gzip(rest)].concat()).unwrap(), ROWS);
        let error = read([gzip(TEXT.as_bytes()), zeros, TEXT.into()].concat()).unwrap_err();
        assert!(error.cause().contains("damaged"), "{error}");
    }
}

#[test]
fn limits_hold_after_decompression() {
    let error = read(gzip(format!("t,y\n0,{}\n", "1".repeat(2 << 20)).as_bytes())).unwrap_err();
    assert!(error.cause().contains("longer than 1048576 bytes"), "{error}");
    assert!(read(gzip(&gzip(TEXT.as_bytes()))).unwrap_err().cause().contains("gzip twice"));
}

#[test]
fn gzip_that_is_still_being_written_gives_its_whole_lines() {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&TEXT.as_bytes()[..TEXT.len() - 3]).unwrap();
    encoder.flush().unwrap();
    let source = Source::stream("log", Cursor::new(encoder.get_ref().clone())).whole_lines(true);
    assert_eq!(read_with(source, ["t", "y"], &Options::new()).unwrap(), ROWS[..3]);
    assert!(read(encoder.get_ref().clone()).unwrap_err().cause().contains("cut short"));
}

#[cfg(feature = "parquet")]
#[test]
fn parquet_has_its_types_its_nulls_and_its_compressions() {
    let read =
        |names, options: &Options| read_with(Source::file(path("types.parquet")), names, options);
    let plain = &Options::new();
    for t in ["ms", "us", "ns", "span_ms", "span_ns", "of_day"] {
        for y in ["y", "single", "half", "decimal", "words"] {
            assert_eq!(read([t, y], plain).unwrap(), ROWS, "{t} {y}");
        }
    }
    assert_eq!(
        read(["stamp", "y"], &Options::new().set("time_unit", "ns").unwrap()).unwrap(),
        ROWS
    );
    let days = [0.0, 1.0, 2.0, 30.0].map(|days| days * 86_400.0);
    for (y, values) in [
        ("unsigned", [Some(1.0), None, Some(4e9), Some(0.0)]),
        ("switch", [Some(1.0), None, Some(0.0), Some(1.0)]),
    ] {
        assert_eq!(read(["day", y], plain).unwrap(), Vec::from_iter(days.into_iter().zip(values)));
    }
    assert!(read(["ms", "list"], plain).unwrap_err().cause().contains("holds lists"));
    assert!(
        read(["ms", "z"], plain).unwrap_err().cause().contains("no column \"z\" in \"y,single")
    );
}

#[cfg(not(feature = "parquet"))]
#[test]
fn parquet_names_its_feature() {
    let error = read(std::fs::read(path("old.parquet")).unwrap()).unwrap_err();
    assert!(error.cause().contains("--features parquet"), "{error}");
}

proptest! {
    #![proptest_config(Config { cases: 3_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_file_that_is_cut_short_is_refused_or_whole(bytes in select(files()), at: Index) {
        // An .xls file ends in padding.
        match read(bytes[..at.index(bytes.len())].into()) {
            Ok(rows) => prop_assert!(rows == ROWS && bytes[0] == 0xd0),
            Err(error) => prop_assert!(matches!(error.kind(), ErrorKind::Unreadable | ErrorKind::Layout)),
        }
    }

    /// gzip and zip have checksums of all their contents. The others may be changed unnoticed.
    #[test]
    fn a_changed_file_is_read_or_refused(mut bytes in select(files()), edits in prop::collection::vec((any::<Index>(), 1..=255u8), 1..4)) {
        let (length, is_checked) = (bytes.len(), bytes.starts_with(b"PK") || bytes[0] == 0x1f);
        edits.iter().for_each(|(at, flip)| bytes[at.index(length)] ^= flip);
        match read(bytes) {
            Ok(rows) => prop_assert!(rows == ROWS || !is_checked),
            Err(error) => prop_assert!(error.place().is_some()),
        }
    }
}
