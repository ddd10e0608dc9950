//! The reader, on arbitrary, damaged and unfinished logs.

use minvar_logs::{Columns, Error, ErrorKind, Options, Reader, Source, Timing};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::io::{self, Cursor, Read};

const GOOD: &str = "Export\r\ntime;\"y\";u\r\n[s];[m];[%]\r\n31.01.2024 10:00:00;1,5;2\r\n\r\n31.01.2024 10:00:01;NA;-3e0\r\n";

fn open(source: Source, options: &Options) -> Result<Reader, Error> {
    let columns = Columns::new(["y"]).inputs(["u"]).time("time").timing(Timing::uneven());
    Reader::open(source, &columns, options, |_| {})
}

struct Stop;

impl Read for Stop {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::ConnectionAborted.into())
    }
}

#[test]
fn a_log_cut_at_any_byte_gives_only_its_whole_rows() {
    let records = ["time,y,u,\"a\nnote\"\n", "0,12.5,1,\"two\nlines\"\n", "1,13.5,1,\n"];
    for unit in [1, 2] {
        let bytes: Vec<u8> =
            records.concat().bytes().flat_map(|byte| [byte, 0].into_iter().take(unit)).collect();
        let ends = [1, 2, 3].map(|count| unit * records[..count].concat().len());
        for (cut, stop) in (1..=bytes.len()).flat_map(|cut| [(cut, false), (cut, true)]) {
            let part = Cursor::new(bytes[..cut].to_vec());
            let source = match stop {
                true => Source::stream("log", part.chain(Stop)).stoppable(true),
                false => Source::stream("log", part).whole_lines(true),
            };
            let (mut log, mut seen) = (open(source, &Options::new()).unwrap(), Vec::new());
            while log.advance().unwrap() {
                seen.push(log.row().outputs()[0]);
            }
            let whole = ends.iter().filter(|end| **end <= cut).count();
            assert_eq!(seen, [12.5, 13.5][..whole.saturating_sub(1)], "{cut}");
            assert_eq!(log.held_back(), (!ends.contains(&cut)).then(|| [1, 3, 5][whole]), "{cut}");
        }
    }
    let wrong = Source::stream("log", &b"time,z,u\n0,1,2\n1,1"[..]).whole_lines(true);
    assert_eq!(open(wrong, &Options::new()).unwrap_err().kind(), ErrorKind::Layout);
}

#[test]
fn an_error_has_its_kind_its_place_and_its_cause() {
    let mut log =
        open(Source::stream("tank", &b"time,y,u\n0,1,2\n1,x,2\n2,1,2\n"[..]), &Options::new())
            .unwrap();
    assert!(log.advance().unwrap());
    let error = log.advance().unwrap_err();
    let place = error.place().unwrap();
    assert_eq!((error.kind(), place.name(), place.line()), (ErrorKind::Value, "tank", Some(3)));
    assert_eq!(error.to_string(), format!("{} (tank, line 3)", error.cause()));
    assert!(!log.advance().unwrap());

    let error = open(Source::stream("socket", Stop), &Options::new()).unwrap_err();
    assert!(error.kind() == ErrorKind::Unreadable && std::error::Error::source(&error).is_some());
}

/// The number of rows, all of which must be fit to estimate from.
fn read(bytes: Vec<u8>, options: &Options) -> Result<usize, Error> {
    let (mut log, mut rows) = (open(Source::stream("log", Cursor::new(bytes)), options)?, 0);
    while log.advance()? {
        let row = log.row();
        assert!(!row.outputs()[0].is_infinite() && row.inputs()[0].is_finite());
        assert!(row.time().is_some_and(f64::is_finite));
        rows += 1;
    }
    Ok(rows)
}

proptest! {
    #![proptest_config(Config {
        cases: 2_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn arbitrary_bytes_are_refused(start in proptest::sample::select(vec![&b""[..], b"PK\x03\x04", b"\xff\xfe"]), bytes: Vec<u8>) {
        prop_assert!(read([start, &bytes].concat(), &Options::new()).is_err());
    }

    #[test]
    fn a_damaged_log_is_read_or_refused(
        edits in proptest::collection::vec((0..GOOD.len(), "[-+.,;:/\" 0-9eTZ#\n\u{a0}é−]{0,3}"), 0..4),
        zoned: bool,
    ) {
        let mut bytes = GOOD.as_bytes().to_vec();
        for (at, text) in &edits {
            let at = *at.min(&(bytes.len() - 1));
            bytes.splice(at..=at, text.bytes());
        }
        let zone = zoned.then(|| "Europe/Berlin".parse().unwrap());
        match read(bytes, &zone.into_iter().fold(Options::new(), Options::time_zone)) {
            Ok(rows) => prop_assert!(rows == 2 || (rows < 4 && !edits.is_empty())),
            Err(error) => prop_assert!(error.place().is_some() && !edits.is_empty()),
        }
    }
}
