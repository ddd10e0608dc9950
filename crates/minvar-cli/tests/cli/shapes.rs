//! One log, written in any combination of shapes, gives the same estimates.

use crate::common::Folder;
use crate::field::estimates;
use flate2::{Compression, write::GzEncoder};
use minvar_logs::{Cell, ParquetWriter};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use std::io::{Cursor, Write};

const MODEL: &str = "states = ['x']\noutputs = ['level', 'probe']\ninputs = ['pump']\ntime = 't'\n\
    dynamics = 'continuous'\nA = [[-0.1]]\nB = [[1]]\nC = [[1], [2]]\nQ = 0.1\nR = 0.2\n\
    output_sd = { probe = 'probe_sd' }\nprior = { mean = 0, covariance = 1 }\nconstraints = { lower = 0 }\n";
const NAMES: [&str; 4] = ["level", "probe", "pump", "probe_sd"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Top {
    Plain,
    Toa5,
    Units,
    Index,
    RowNames,
    NoHeader,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Container {
    Text(&'static str),
    Ods,
    Parquet,
}

type Table = Vec<Vec<String>>;

fn time(eighths: u32, unit: &str) -> String {
    let milliseconds = 125 * u64::from(eighths);
    match unit {
        "" => (f64::from(eighths) / 8.0).to_string(),
        "date" => format!(
            "2023-11-14T22:{:02}:{:02}.{:03}",
            eighths / 480,
            eighths / 8 % 60,
            milliseconds % 1_000
        ),
        "ms" => (1_700_000_000_000 + milliseconds).to_string(),
        _ => (1_700_000_000_000_000_123 + milliseconds * 1_000_000).to_string(),
    }
}

fn ods(table: &Table) -> Vec<u8> {
    let cell = |text: &String| match text.parse::<f64>() {
        Ok(_) if text.len() < 16 => {
            format!("<table:table-cell office:value-type='float' office:value='{text}'/>")
        }
        _ => format!("<table:table-cell office:value-type='string' office:string-value='{text}'/>"),
    };
    let rows = table.iter().map(|row| {
        format!("<table:table-row>{}</table:table-row>", String::from_iter(row.iter().map(cell)))
    });
    let content =
        format!("<table:table table:name='Log'>{}</table:table>", String::from_iter(rows));
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<manifest/>"),
        ("content.xml", &content),
    ] {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

// Without the feature, no writer can be made.
#[allow(unreachable_code, unused_variables)]
fn parquet(table: &Table, texts: usize) -> Vec<u8> {
    let (mut writer, mut bytes) = (ParquetWriter::new(&table[0]).unwrap(), Vec::new());
    for row in &table[1..] {
        let cell = |(k, text): (usize, &String)| {
            if k < texts {
                Cell::Text(text.clone())
            } else {
                Cell::Number(text.parse().unwrap_or(f64::NAN))
            }
        };
        bytes.extend(writer.add(&mut row.iter().enumerate().map(cell).collect()).unwrap());
    }
    [bytes, writer.finish().unwrap()].concat()
}

fn text(table: &Table, separator: &str) -> Vec<u8> {
    String::from_iter(table.iter().map(|row| row.join(separator) + "\n")).into()
}

fn words(line: &str) -> Vec<String> {
    line.split(' ').map(String::from).collect()
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_shape_changes_no_estimate(
        rows in prop::collection::vec((1..40u32, prop::array::uniform4(prop::option::of(1..400u32)), any::<u16>()), 3..12),
        unit in select(&["", "date", "ms", "ns"][..]),
        order in 0..3,
        top in select(&[Top::Plain, Top::Toa5, Top::Units, Top::Index, Top::RowNames, Top::NoHeader][..]),
        container in select(&[Container::Text(","), Container::Text(";"), Container::Text("\t"), Container::Ods, Container::Parquet][..]),
        long: bool, gzip: bool, piped: bool, in_model: bool,
    ) {
        let container = if container == Container::Parquet && !cfg!(feature = "parquet") { Container::Text(",") } else { container };
        let is_text = matches!(container, Container::Text(_));
        let top = if container == Container::Parquet || (top == Top::RowNames && !is_text) { Top::Plain } else { top };
        let (mut clean, mut lines, mut now) = (vec![words("t level probe pump probe_sd")], Vec::new(), 0);
        for (k, (step, mut values, key)) in rows.into_iter().enumerate() {
            // The first row has every signal, and each has an input or a reading.
            values.iter_mut().enumerate().filter(|(i, _)| k == 0 || *i == k % 3).for_each(|(_, value)| _ = value.get_or_insert(7));
            let cells = values.map(|value| value.map_or(String::new(), |value| (f64::from(value) / 64.0).to_string()));
            clean.push([&[time(now, "")][..], &cells].concat());
            if long {
                let tags = NAMES.into_iter().zip(cells).chain([("other", "1".into())]).filter(|tag| !tag.1.is_empty());
                lines.extend(tags.zip(1..).map(|((tag, value), n)| (key.wrapping_mul(n), vec![time(now, unit), tag.into(), value])));
            } else {
                lines.push((key, [&[time(now, unit)][..], &cells].concat()));
            }
            now += step;
        }
        match order {
            0 => {}
            1 => lines.reverse(),
            _ => lines.sort_by_key(|line| line.0),
        }
        let mut table: Table = lines.into_iter().map(|line| line.1).collect();
        let mut header = if long { words("t tag value") } else { clean[0].clone() };
        let mut settings = vec![("hold_inputs", "true".to_owned())];
        settings.extend(long.then(|| ("long", if top == Top::NoHeader { "2,3" } else { "tag,value" }.into())));
        settings.extend((order > 0 && (piped || !long)).then(|| ("sort", "true".into())));
        settings.extend(["ms", "ns"].contains(&unit).then(|| ("time_unit", unit.into())));
        let codes = |first: &str, rest: &str| (0..header.len()).map(|k| if k == 0 { first } else { rest }.to_owned()).collect::<Vec<_>>();
        let above = match top {
            Top::Plain => vec![header],
            Top::Toa5 => vec![words("TOA5 site CR1000 1"), header.clone(), codes("TS", "volts"), codes("", "Smp")],
            Top::Units => vec![words("Export 12"), header.clone(), codes("[s]", "[m]"), codes("", "Avg")],
            Top::Index => {
                header[0].clear();
                settings.push(("column", "t=1".into()));
                vec![header]
            }
            Top::RowNames => {
                table.iter_mut().zip(1..).for_each(|(row, k)| {
                    row.iter_mut().filter(|cell| cell.is_empty()).for_each(|cell| *cell = "NA".into());
                    row.insert(0, format!("\"{k}\""));
                });
                vec![header.iter().map(|name| format!("\"{name}\"")).collect()]
            }
            Top::NoHeader => {
                settings.push(("no_header", "true".into()));
                settings.extend(header.iter().zip(1..).take(if long { 1 } else { 5 }).map(|(name, k)| ("column", format!("{name}={k}"))));
                vec![words("Somewhere")]
            }
        };
        table.splice(..0, above);
        let mut bytes = match container {
            Container::Text(separator) => text(&table, separator),
            Container::Ods => ods(&table),
            Container::Parquet => parquet(&table, 1 + usize::from(long)),
        };
        if gzip {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            encoder.write_all(&bytes)?;
            bytes = encoder.finish()?;
        }

        let folder = Folder::new(MODEL);
        let expected = estimates(folder.estimate(text(&clean, ","), "--hold-inputs"));
        let flag = |(key, value): &(&str, String)| format!(" --{} {}", key.replace('_', "-"), value.replace("true", ""));
        let flags = if in_model { String::new() } else { settings.iter().map(flag).collect() };
        if in_model {
            let (columns, others): (Vec<_>, Vec<_>) = settings.iter().partition(|setting| setting.0 == "column");
            let entries = String::from_iter(others.iter().map(|(key, value)| format!("{key} = {value:?}\n").replace("\"true\"", "true")));
            folder.write("m.toml", format!("{MODEL}[log]\n{entries}column = {:?}", Vec::from_iter(columns.iter().map(|it| &it.1))));
        }
        folder.write("log", bytes);
        let mut command = folder.command(&format!("run m.toml {}{flags}", if piped { "-" } else { "log" }));
        let found = command.stdin(std::fs::File::open(folder.path("log"))?).output()?;
        prop_assert_eq!(estimates(found.into()), expected, "{:?}", table);
    }
}
