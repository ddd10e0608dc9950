//! Local times across changes of the clocks.

use minvar_logs::{Clock, ClockState, Columns, ErrorKind, Options, Reader, Source, Time, Timing};
use std::io::Cursor;

/// A zone, the day on which its clocks went back in 2024, the minute of that day at which they did
/// so by the old clock, and by how many minutes.
const CHANGES: [(&str, &str, i32, i32); 3] = [
    ("Europe/Berlin", "2024-10-27", 180, 60),
    ("America/New_York", "2024-11-03", 120, 60),
    ("Australia/Lord_Howe", "2024-04-07", 120, 30),
];

/// What the clock shows so many minutes after midnight.
fn shown((_, day, change, length): (&str, &str, i32, i32), minutes: i32) -> String {
    let clock = if minutes < change { minutes } else { minutes - length };
    format!("{day} {:02}:{:02}", clock / 60, clock % 60)
}

fn minutes(zone: &str, rows: &[String]) -> Result<Vec<f64>, ErrorKind> {
    let clock = Clock::new(&Timing::uneven().unit(60.0), Some(&zone.parse().unwrap())).unwrap();
    let rows: Vec<Time> = rows.iter().map(|row| row.parse().unwrap()).collect();
    clock.times("t", &rows, |_| {}).map_err(|error| error.kind())
}

/// The times of these rows as a stream, and the clock after them.
fn stream(zone: &str, rows: &[String], earlier: Option<ClockState>) -> (Vec<f64>, ClockState) {
    let text: String = rows.iter().map(|row| format!("{row},1\n")).collect();
    let columns = Columns::new(["y"]).time("t").timing(Timing::uneven().unit(60.0));
    let source = Source::stream("log", Cursor::new(format!("t,y\n{text}")));
    let options = Options::new().time_zone(zone.parse().unwrap());
    let (mut log, mut times) =
        (Reader::open(source, &columns, &options, |_| {}).unwrap(), Vec::new());
    earlier.into_iter().for_each(|state| log.resume(state, &[]).unwrap());
    while log.advance().unwrap() {
        times.extend(log.row().time());
    }
    (times, log.clock_state())
}

#[test]
fn rows_at_any_step_get_their_true_times_or_are_refused() {
    for change in CHANGES {
        for (step, start) in (1..=150).flat_map(|step| [(step, 0), (step, 17), (step, 110)]) {
            let elapsed: Vec<i32> = (start..420).step_by(step).collect();
            let rows: Vec<String> = elapsed.iter().map(|&time| shown(change, time)).collect();
            let expected: Vec<f64> = elapsed.iter().map(|time| f64::from(time - start)).collect();
            match minutes(change.0, &rows) {
                Ok(times) => assert_eq!(times, expected, "{rows:?}"),
                Err(kind) => {
                    assert!(kind == ErrorKind::Ambiguous && step as i32 > change.3, "{rows:?}")
                }
            }
        }
    }
}

#[test]
fn a_stream_may_be_resumed_after_any_row() {
    for (change, step) in CHANGES.into_iter().flat_map(|change| [(change, 7), (change, change.3)]) {
        let elapsed: Vec<i32> = (0..300).step_by(step as usize).collect();
        let rows: Vec<String> = elapsed.iter().map(|&time| shown(change, time)).collect();
        for cut in 1..rows.len() {
            let (mut times, state) = stream(change.0, &rows[..cut], None);
            times.extend(stream(change.0, &rows[cut..], Some(state)).0);
            assert_eq!(
                times,
                elapsed.iter().map(|&time| f64::from(time)).collect::<Vec<_>>(),
                "{change:?}, {step}, {cut}"
            );
        }
    }
}

#[test]
fn doubled_rows_and_offsets_in_the_repeated_hour() {
    let berlin = |clocks: &[&str]| {
        let rows: Vec<String> = clocks.iter().map(|clock| format!("2024-10-27 {clock}")).collect();
        minutes("Europe/Berlin", &rows)
    };
    assert_eq!(
        berlin(&["01:50", "02:00", "02:00", "02:50", "02:00", "02:00", "03:00"]),
        Ok(vec![0.0, 10.0, 10.0, 60.0, 70.0, 70.0, 130.0])
    );
    assert_eq!(
        berlin(&["01:50", "02:10+01:00", "02:20", "03:00"]),
        Ok(vec![0.0, 80.0, 90.0, 130.0])
    );
    assert_eq!(berlin(&["01:50", "02:10", "02:50", "03:00"]), Err(ErrorKind::Ambiguous));
    assert_eq!(berlin(&["02:30"]), Err(ErrorKind::Ambiguous));
    assert_eq!(berlin(&["01:50", "02:30", "02:10", "02:05"]), Err(ErrorKind::Time));
}
