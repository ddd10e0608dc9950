//! Durations, and values with units.

use crate::common::{both_ways, from_file, uneven};
use minvar_logs::Columns;

fn timed(times: &[&str]) -> String {
    times.iter().fold("t\ty\n".into(), |log, time| log + time + "\t1\n")
}

#[test]
fn durations_in_their_spellings() {
    let (day, origin) = (86_400.0, "-100:00:00");
    for (text, seconds) in [
        ("1d 00:02:00.25", day + 120.25),
        ("12d 23:59:59,5", 13.0 * day - 0.5),
        ("1 days 00:02:00", day + 120.0),
        ("0 days 00:00:00.500000", 0.5),
        ("2 days", 2.0 * day),
        ("1 day, 0:02:00", day + 120.0),
        ("3 days, 10:00:00.500000", 3.0 * day + 36_000.5),
        ("-1 day, 23:00:00", -3_600.0),
        ("-1 days +23:00:00", -3_600.0),
        ("-1 days -02:00:00", -day - 7_200.0),
        ("-1d 02:00:00", -day - 7_200.0),
        ("1.02:03:04.5000000", day + 7_384.5),
        ("1-02:03:04", day + 7_384.0),
        ("P1DT2M", day + 120.0),
        ("PT0.5S", 0.5),
        ("1d 2h 3m 4s 500ms", day + 7_384.5),
        ("1h2m3.5s", 3_723.5),
        ("1.5 days", 1.5 * day),
        ("250 ms", 0.25),
        ("0,5 s", 0.5),
        ("1m 2,25s", 62.25),
        ("2.5e-1 s", 0.25),
        ("1E+2min", 6_000.0),
        ("1,5e3 ms", 1.5),
    ] {
        let reading = from_file(timed(&[origin, text]), &uneven(), "").quiet();
        assert_eq!(reading.times, [0.0, 360_000.0 + seconds], "{text}");
    }
    for text in [
        "1 month",
        "P1M",
        "10 m",
        "1e1 m",
        "1e99 s",
        "1e s",
        "2m 1h",
        "1d 00:61:00",
        "1d 10:00 PM",
        "1d :",
    ] {
        from_file(timed(&[origin, text]), &uneven(), "").refused(&["neither a number", "line 3"]);
    }
}

#[test]
fn a_comma_in_a_duration_follows_the_file() {
    for reading in both_ways(timed(&["0,500 s", "1,000 s", "1,500 s"]), &uneven(), "") {
        assert_eq!(reading.quiet().times, [0.0, 0.5, 1.0]);
    }
    let open = timed(&["0 s", "1,500 s"]);
    from_file(&open, &uneven(), "").refused(&["--decimal", "line 3"]);
    assert_eq!(from_file(&open, &uneven(), "decimal:comma").quiet().times, [0.0, 1.5]);
    assert_eq!(from_file(&open, &uneven(), "decimal:point").quiet().times, [0.0, 1_500.0]);
}

#[test]
fn a_zero_among_durations_needs_no_unit() {
    for times in [["0", "500ms", "1s"], ["-500ms", "0", "500ms"], ["0.0", "5e-1 s", "1e0 s"]] {
        for settings in ["", "sort:true"] {
            for reading in both_ways(timed(&times), &uneven(), settings) {
                assert_eq!(reading.quiet().times, [0.0, 0.5, 1.0]);
            }
        }
    }
    for times in [["0", "1", "2s"], ["-1", "0", "2s"], ["0", "1s", "2"], ["0", "0", "10:00"]] {
        from_file(timed(&times), &uneven(), "").refused(&["same kind", "line 4"]);
    }
}

#[test]
fn a_duration_is_no_time_of_day() {
    let times = ["0d 23:00:00", "0d 01:00:00"];
    from_file(timed(&times), &uneven(), "").refused(&["backwards", "line 3"]);
    assert_eq!(from_file(timed(&times), &uneven(), "sort:true").quiet().times, [0.0, 79_200.0]);
    let dated = "Date\tt\ty\n2024-05-19\t0d 00:00:00\t\n2024-05-20\t1d 00:00:00\t2\n";
    assert_eq!(from_file(dated, &uneven(), "").quiet().times, [0.0, 86_400.0]);
    let python = timed(&["0:00:00", "23:00:00", "1 day, 0:02:00"]);
    assert_eq!(from_file(python, &uneven(), "").quiet().times, [0.0, 82_800.0, 86_520.0]);
}

#[test]
fn labels_that_look_like_durations_stay_labels() {
    let even = Columns::new(["y"]).time("t");
    for labels in [["2h", "1h", "x"], ["1d", "2d", "end"]] {
        assert_eq!(from_file(timed(&labels), &even, "").ok().labels, labels);
    }
    let gap = from_file(timed(&["0d 23:58:00", "0d 23:59:00", "1d 00:05:00"]), &even, "").ok();
    assert!(gap.warnings.contains("jumps by 360"), "{gap:?}");
}

#[test]
fn one_unit_is_dropped() {
    for unit in
        [" °C", "°C", "%", " mV", " m³/h", " m3/h", " m/s^2", " kWh", " eV", " µS/cm", " % RH"]
    {
        let log = format!("t;y\n0;-1,5{unit}\n1;\n2;2,5e1{unit}\n3;-9999\n4;1.200,5{unit}\n");
        for reading in both_ways(log, &uneven(), "missing:-9999") {
            let reading = reading.ok();
            assert_eq!(reading.values, [Some(-1.5), None, Some(25.0), None, Some(1_200.5)]);
            assert!(reading.warnings.contains(&format!("\"y\" is in {:?}", unit.trim())));
        }
    }
    for (log, columns, settings) in [
        ("y\n1.5 V\n2 V\n", Columns::new(["y"]), ""),
        ("y,note\n1.5 V,a\n2 V,b\n", Columns::new(["y"]), ""),
        ("t,y\n0 s,1.5 V\n1 min,2 V\n", uneven(), ""),
        ("0,1.5 V\n1,2 V\n", uneven(), "no_header:true column:t=1 column:y=2"),
        // A height under the header is no row.
        ("t,y\n,10 m\n0,1.5\n1,2\n", uneven(), ""),
    ] {
        assert_eq!(from_file(log, &columns, settings).ok().numbers(), [1.5, 2.0], "{log}");
    }
    let long = "t,tag,v\n0,a,1 V\n0,b,2 A\n1,a,3 V\n1,b,4 A\n";
    let reading = from_file(long, &Columns::new(["a", "b"]).time("t"), "long:tag,v");
    assert_eq!(reading.ok().numbers(), [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn a_unit_that_changes_is_refused() {
    for [first, second] in
        [["900 mV", "1.1 V"], ["1 mW", "1 MW"], ["999", "1.2 K"], ["1.2 K", "999"]]
    {
        for reading in both_ways(format!("t,y\n0,{first}\n1,{second}\n"), &uneven(), "") {
            reading.refused(&[second, "units are not converted", "line 3"]);
        }
    }
    for cell in ["0x1F", "4k7", "1R2", "5 ft 3 in", "1.5e", "33.9°S", "1/2", "1.5D+03", "3 of 4"] {
        from_file(format!("t,y\n0,{cell}\n"), &uneven(), "").refused(&["is not a number"]);
    }
}

#[test]
fn a_suffix_that_changes_the_value_is_no_unit() {
    let column = |first: &str, second: &str| format!("t,y\n0,{first}\n1,{second}\n");
    for cell in [
        "1.5k",
        "2 M",
        "3G",
        "4.7µ",
        "2 Mil",
        "1.5k req/s",
        "5 kg-",
        "5 kg -",
        "33.9 deg S",
        "9° West",
    ] {
        from_file(column(cell, cell), &uneven(), "").refused(&[cell, "is not a number", "line 2"]);
    }
    for [first, second] in [["33.9 S", "12 N"], ["151.2W", "3"], ["3", "12 N"], ["1.5 K", "2 B"]] {
        for reading in both_ways(column(first, second), &uneven(), "") {
            reading.refused(&[second, "line 3"]);
        }
    }
    for (unit, assumed) in [
        ("K", "kelvins and not as thousands"),
        ("S", "siemens and not as south"),
        ("W", "watts and not as west"),
        ("N", "newtons and not as north"),
        ("kW", "the model's unit\n"),
        ("min-1", "the model's unit\n"),
        ("deg C", "the model's unit\n"),
    ] {
        let reading = from_file(column(&format!("1.5 {unit}"), &format!("2{unit}")), &uneven(), "");
        assert!(reading.warnings.contains(assumed), "{reading:?}");
        assert_eq!(reading.ok().numbers(), [1.5, 2.0]);
    }
}
