//! Several series in one log.

use crate::common::{both_ways, from_file, uneven};

/// Two series of so many rows, one after the other.
fn blocks(name: &str, values: [&str; 2], rows: usize) -> String {
    let block = |value| String::from_iter((0..rows).map(|t| format!("{t},{value},{t}.5,1\n")));
    format!("t,{name},other,y\n{}", values.map(block).concat())
}

#[test]
fn sorting_is_not_advised_where_it_would_blend() {
    for (name, values) in [("ID", ["1", "2"]), ("probe", ["a", "b"]), ("run", ["7", "8"])] {
        for rows in [3, 10_000] {
            let (log, column) = (blocks(name, values, rows), format!("column {name:?}"));
            for reading in both_ways(&log, &uneven(), "") {
                assert!(!reading.refused(&["backwards", &column]).contains("--sort"));
            }
            for reading in both_ways(&log, &uneven(), "sort:true") {
                let warnings = reading.ok().warnings;
                assert!(warnings.contains(&column) && warnings.lines().count() == 1, "{warnings}");
            }
        }
    }
}

#[test]
fn blended_series_get_a_warning() {
    for (log, settings, column) in [
        ("t,ID,y\n0,1,1\n0,2,1\n1,3,1\n1,2,1\n2,3,1\n2,2,1\n", "", "ID"),
        ("t,Subject,y\n2,1,1\n0,2,1\n0,1,1\n3,2,1\n1,1,1\n1,2,1\n", "sort:true", "Subject"),
        ("t,k,y\n2,1,1\n1,1,1\n0,1,1\n2,2,1\n1,2,1\n0,2,1\n", "sort:true", "k"),
        ("t,f,v,table,probe\n0,y,1,0,a\n1,y,1,0,a\n0,y,1,1,b\n1,y,1,1,b\n", "long:f,v", "probe"),
        ("t,f,v,host\n0,y,1,a\n1,y,1,b\n2,y,1,a\n3,y,1,b\n", "long:f,v", "host"),
    ] {
        let warnings = from_file(log, &uneven(), settings).ok().warnings;
        assert!(warnings.contains(&format!("column {column:?}")), "{log}{warnings}");
    }
}

#[test]
fn one_series_out_of_order_is_still_sorted() {
    for log in [
        "t,id,y\n0,1,1\n2,2,1\n1,3,1\n3,4,1\n",
        "t,batch,y\n2,2,1\n3,2,1\n0,1,1\n1,1,1\n",
        "t,valve,y\n0,0,1\n1,1,1\n3,0,1\n2,1,1\n4,0,1\n5,1,1\n",
        "t,part,y\n0,1,1\n5,1,1\n10,1,1\n9,2,1\n15,2,1\n20,2,1\n",
        "t,valve,y\n3,0,1\n2,1,1\n1,0,1\n0,1,1\n",
    ] {
        from_file(log, &uneven(), "").refused(&["backwards", "--sort"]);
        from_file(log, &uneven(), "sort:true").quiet();
    }
    // Each tag has its own table, and its own sensor.
    let long = "t,f,v,table,sensor\n0,y,1,0,a\n1,y,1,0,a\n0,z,1,1,b\n1,z,1,1,b\n";
    from_file(long, &minvar_logs::Columns::new(["y", "z"]).time("t"), "long:f,v").quiet();
}

#[test]
fn the_advice_for_a_wide_log_works() {
    let log = "t,y,room\n0,1,a\n0,9,b\n1,2,a\n1,8,b\n";
    let warnings = from_file(log, &uneven(), "").ok().warnings;
    for advice in ["a log of its own", "--long room,y", "--column \"y=b\""] {
        assert!(warnings.contains(advice), "{warnings}");
    }
    assert_eq!(from_file(log, &uneven(), "long:room,y column:y=b").quiet().numbers(), [9.0, 8.0]);
    // Without times, a log cannot be read as a long one.
    let untimed = from_file("tag,value\na,1\nb,9\n", &minvar_logs::Columns::new(["value"]), "");
    assert!(untimed.warnings.ends_with("a log of its own\n"), "{untimed:?}");
}

#[test]
fn series_that_take_turns_get_a_warning() {
    let log = |name: &str, values: &str| {
        let rows = values.chars().zip(0..).map(|(value, t)| format!("{t},{value},1\n"));
        format!("t,{name},y\n{}", String::from_iter(rows))
    };
    for (name, values) in [("room", "abababab"), ("Patient ID", "123132123")] {
        for reading in both_ways(log(name, values), &uneven(), "") {
            assert!(reading.ok().warnings.contains(&format!("column {name:?}")));
        }
    }
    // A robot's round, a journey, two sensors of one quantity, and a switch.
    for (name, values) in [
        ("room", "aaabbbaaa"),
        ("station", "abcdefgh"),
        ("sensor", "abababab"),
        ("valve", "01010101"),
    ] {
        from_file(log(name, values), &uneven(), "").quiet();
    }
    let apart = "t,room,y,z\n0,a,1,\n1,b,,2\n2,a,1,\n3,b,,2\n4,a,1,\n5,b,,2\n";
    from_file(apart, &minvar_logs::Columns::new(["y", "z"]).time("t"), "").quiet();
}

#[test]
fn fractions_may_name_series() {
    for values in [["0.5", "1.5"], ["1", "2.5"]] {
        for reading in both_ways(blocks("dose", values, 3), &uneven(), "") {
            assert!(!reading.refused(&["backwards", "column \"dose\""]).contains("--sort"));
        }
    }
    // A set point with both sides of each edge, and one in rows that are out of order.
    from_file("t,u,y\n0,0.5,1\n1,0.5,1\n1,1.5,1\n2,1.5,1\n2,0.5,1\n3,0.5,1\n", &uneven(), "")
        .quiet();
    from_file("t,u,y\n0,0.5,1\n2,1.5,1\n3,0.5,1\n1,1.5,1\n", &uneven(), "").refused(&["--sort"]);
}
