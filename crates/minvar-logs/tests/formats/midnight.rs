//! A timestamp at midnight is no date that waits for its clock.

use crate::common::{both_ways, from_file, from_pipe, uneven};

fn log(days: &[&str], clocks: &[&str]) -> String {
    let rows = days.iter().zip(clocks).map(|(day, clock)| format!("{day},{clock},1\n"));
    format!("Date,Time,y\n{}", String::from_iter(rows))
}

const STEP_TIMES: [&str; 3] = ["00:10:00", "00:28:00", "01:28:00"];
const HOURS: [f64; 3] = [0.0, 3_600.0, 7_200.0];

#[test]
fn a_midnight_among_full_timestamps_stands() {
    for (days, settings) in [
        (["2024-05-19 23:00:00", "2024-05-20 00:00:00", "2024-05-20 01:00:00"], ""),
        (["2024-05-19T23:00", "2024-05-20", "2024-05-20T01:00"], ""),
        (["5/19/2024 11:00 PM", "5/20/2024 12:00 AM", "5/20/2024 1:00 AM"], ""),
        (["20240519T230000", "20240520T000000", "20240520T010000"], ""),
        (["45431.958333333336", "45432", "45432.041666666664"], "dates:serial"),
    ] {
        let (log, settings) = (log(&days, &STEP_TIMES), format!("column:t=Date {settings}"));
        assert_eq!(from_file(&log, &uneven(), &settings).quiet().times, HOURS, "{log}");
        let piped = from_pipe(&log, &uneven(), &settings).quiet().times;
        assert!(piped.len() == 3 && piped.iter().zip(HOURS).all(|(a, b)| (a - b).abs() < 1e-5));
        for reading in both_ways(&log, &uneven(), &settings.replace("=Date", "=Time")) {
            assert_eq!(reading.ok().times, [0.0, 1_080.0, 4_680.0], "{log}");
        }
    }
}

#[test]
fn a_first_row_at_midnight_is_settled_by_the_others() {
    let days = ["2024-05-20 00:00:00", "2024-05-20 01:00:00", "2024-05-20 02:00:00"];
    let [file, pipe] = both_ways(log(&days, &STEP_TIMES), &uneven(), "column:t=Date");
    assert_eq!(file.quiet().times, HOURS);
    pipe.refused(&["--clock none", "line 3"]);
    let settled = from_pipe(log(&days, &STEP_TIMES), &uneven(), "column:t=Date clock:none");
    assert_eq!(settled.quiet().times, HOURS);
    // A clock of zero has shifted nothing.
    let from_zero = log(&days, &["00:00:00", "00:28:00", "01:28:00"]);
    assert_eq!(from_pipe(from_zero, &uneven(), "column:t=Date").quiet().times, HOURS);
    let fast =
        log(&[days[0], days[0], "2024-05-20 00:00:01"], &["0:09:00", "0:09:00.5", "0:09:01"]);
    assert_eq!(from_file(fast, &uneven(), "column:t=Date").quiet().times, [0.0, 0.0, 1.0]);
}

#[test]
fn dates_are_joined_to_their_clock() {
    for midnight in ["", " 00:00:00", "T00:00:00.000"] {
        let days = ["2024-05-19", "2024-05-19", "2024-05-20"].map(|day| format!("{day}{midnight}"));
        let log = log(&days.each_ref().map(String::as_str), &["22:00", "23:00", "00:00"]);
        for settings in ["column:t=Date", "column:t=Time"] {
            for reading in both_ways(&log, &uneven(), settings) {
                assert_eq!(reading.quiet().times, HOURS, "{log}");
            }
        }
    }
    let daily = log(&["2024-05-19 00:00", "2024-05-20 00:00"], &["08:00", "09:00"]);
    assert_eq!(from_file(daily, &uneven(), "column:t=Date").quiet().times, [0.0, 90_000.0]);
}

#[test]
fn a_number_as_long_as_a_packed_date_is_a_number() {
    let log = "t,Time,y\n999.125,10:00:00,1\n1000.125,10:00:01,1\n";
    assert_eq!(from_file(log, &uneven(), "").quiet().times, [999.125, 1_000.125]);
    // Day numbers beside the times of day are not passed over.
    let serial = "Date,t,y\n45431,10:00:00,1\n45433,11:00:00,1\n";
    from_file(serial, &uneven(), "").refused(&["45431 10:00:00"]);
    assert_eq!(from_file(serial, &uneven(), "dates:serial").quiet().times, [0.0, 176_400.0]);
}
