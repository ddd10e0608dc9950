//! The reader, on arbitrary and on damaged logs.

use super::*;
use crate::failure::Failure;
use proptest::prelude::*;

const GOOD: &str = "Export\r\ntime;\"y\";u\r\n[s];[m];[%]\r\n31.01.2024 10:00:00;1,5;2\r\n\r\n31.01.2024 10:00:01;NA;-3e0\r\n";

fn open(source: impl Read + 'static, whole_lines: bool) -> Result<LogReader> {
    let model = "states = ['x']\noutputs = ['y']\ninputs = ['u']\ntime = 'time'\ndynamics = 'continuous'\n\
        A = [[0]]\nB = [[1]]\nC = [[1]]\nQ = 1\nR = 1\nprior = { mean = 0, covariance = 1 }";
    let feed = Feed { whole_lines, source: Some(Box::new(source)) };
    LogReader::open_fed(
        Path::new("log"),
        &Model::from_toml(model)?,
        &ReadArgs::default(),
        None,
        feed,
    )
}

struct Stop;

impl Read for Stop {
    fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
        Err(std::io::ErrorKind::ConnectionAborted.into())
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
            let part = std::io::Cursor::new(bytes[..cut].to_vec());
            let mut log =
                if stop { open(part.chain(Stop), false) } else { open(part, true) }.unwrap();
            let mut seen = Vec::new();
            while log.advance().unwrap() {
                seen.push(log.row.y[0]);
            }
            let whole = ends.iter().filter(|end| **end <= cut).count();
            assert_eq!(seen, [12.5, 13.5][..whole.saturating_sub(1)], "{cut}");
            assert_eq!(log.held_back(), (!ends.contains(&cut)).then(|| [1, 3, 5][whole]), "{cut}");
        }
    }
    assert!(open(&b"time,z,u\n0,1,2\n1,1"[..], true).is_err());
}

/// The number of rows, all of which must be fit to estimate from.
fn read(bytes: Vec<u8>) -> Result<usize> {
    let mut log = open(std::io::Cursor::new(bytes), false)?;
    let mut rows = 0;
    while log.advance()? {
        assert!(
            !log.row.y[0].is_infinite()
                && log.row.u[0].is_finite()
                && log.row.time.is_some_and(f64::is_finite)
        );
        rows += 1;
    }
    Ok(rows)
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn arbitrary_bytes_are_refused(start in proptest::sample::select(vec![&b""[..], b"PK\x03\x04", b"\xff\xfe"]), bytes: Vec<u8>) {
        prop_assert!(matches!(read([start, &bytes].concat()), Err(Failure::Input(_))));
    }

    #[test]
    fn a_damaged_log_is_read_or_refused(edits in proptest::collection::vec((0..GOOD.len(), "[-+.,;:/\" 0-9eTZ#\n\u{a0}é−]{0,3}"), 0..4)) {
        let mut bytes = GOOD.as_bytes().to_vec();
        for (at, text) in &edits {
            let at = *at.min(&(bytes.len() - 1));
            bytes.splice(at..=at, text.bytes());
        }
        match read(bytes) {
            Ok(rows) => prop_assert!(rows == 2 || (rows < 4 && !edits.is_empty())),
            Err(failure) => prop_assert!(matches!(failure, Failure::Input(_)) && !edits.is_empty()),
        }
    }
}
