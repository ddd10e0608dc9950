//! The reader, on arbitrary and on damaged logs.

use super::*;
use crate::failure::Failure;
use proptest::prelude::*;

const GOOD: &str = "Export\r\ntime;\"y\";u\r\n[s];[m];[%]\r\n31.01.2024 10:00:00;1,5;2\r\n\r\n31.01.2024 10:00:01;NA;-3e0\r\n";

/// The number of rows, all of which must be fit to estimate from.
fn read(bytes: Vec<u8>) -> Result<usize> {
    let model = "states = ['x']\noutputs = ['y']\ninputs = ['u']\ntime = 'time'\ndynamics = 'continuous'\n\
        A = [[0]]\nB = [[1]]\nC = [[1]]\nQ = 1\nR = 1\nprior = { mean = 0, covariance = 1 }";
    let records = Records::new(Box::new(std::io::Cursor::new(bytes)), None, true)?;
    let mut log = LogReader::new(
        records,
        Path::new("-"),
        "log".into(),
        &Model::from_toml(model)?,
        &ReadArgs::default(),
        None,
    )?;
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
