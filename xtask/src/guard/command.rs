//! The command line, seen from outside: what its help offers, and the shape of what it writes.

use crate::listing::{Listing, needs};
use crate::output;
use anyhow::Result;
use serde_json::Value;
use std::fs;
use std::path::Path;
use std::process::Command;

/// The dynamics leave the set, so that `check` fills in every entry.
const MODEL: &str = "states = ['a', 'b']\noutputs = ['y']\ninputs = ['u']\n\
    A = [[0.5, -0.5], [0, 0.5]]\nB = [[0], [0]]\nC = [[1, 0]]\nQ = 1\nR = 1\n\
    prior = { mean = [-1, 1], covariance = 1 }\nconstraints = { lower = 0 }\n";

/// The rows call for each status: the prior is outside the set, and one reading is wild.
const LOG: &str = "t,y,u,true_a\n0,NA,0,1\n1,-2,0,1\n2,900,0,1\n3,3,0,1\n4,3,0,1\n";

/// A tracked parameter that no output sees, and a column of deviations.
const CURVED: &str = "states = ['a']\noutputs = ['y']\nQ = 1\nR = 1\noutput_sd.y = 't'\n\
    transition.a = 'sin(a)'\nobservation.y = 'a'\nparameters.k = { value = 1, sd = 1 }\n\
    prior = { mean = 0, covariance = 1 }\n";

const LATE: &str = "t,y,u\n5,1,0\n0,1,0\n";

/// Commands whose output is listed. Releases depend on these too: add, but do not change.
const PROBES: [&str; 25] = [
    "run m.toml log.csv",
    "run timed.toml log.csv",
    "run m.toml log.csv --covariance",
    "run m.toml log.csv --innovations",
    "run m.toml log.csv --gate 0.999",
    "run m.toml log.csv --covariance --innovations --gate 0.999",
    "run m.toml log.csv --estimator memhe --soft 1",
    "run m.toml log.csv --covariance --innovations --gate 0.999 --interval 0.95",
    "run m.toml log.csv --forecast 1",
    "smooth m.toml log.csv --covariance --interval 0.95",
    "smooth m.toml log.csv --unconstrained",
    "smooth timed.toml log.csv --covariance",
    "simulate m.toml",
    "simulate timed.toml",
    "check m.toml --json",
    "compare m.toml log.csv --json",
    // The help does not show this spelling.
    "compare m.toml log.csv --estimators kf",
    "run m.toml log.csv --lag 1 --innovations",
    "run m.toml log.csv --estimator memhe --max-iterations 1",
    "run timed.toml late.csv --late 1",
    "run curved.toml log.csv --covariance --innovations",
    "smooth curved.toml log.csv",
    "simulate curved.toml",
    "check curved.toml --json",
    "check timed.toml log.csv --json",
];

pub fn list(minvar: &Path) -> Result<Listing> {
    let help = |command: &[&str]| output(Command::new(minvar).args(command).arg("--help"));
    let top = help(&[])?;
    let mut lines = flags("minvar", &top);
    let commands = top.lines().skip_while(|line| *line != "Commands:").skip(1);
    for name in commands.map_while(|line| line.strip_prefix("  ")?.split(' ').next()) {
        if !matches!(name, "help" | "") {
            lines.extend(flags(&format!("minvar {name}"), &help(&[name])?));
        }
    }
    let folder = tempfile::tempdir()?;
    let timed = format!("time = 't'\n{MODEL}");
    for (name, text) in [
        ("m.toml", MODEL),
        ("timed.toml", &timed),
        ("curved.toml", CURVED),
        ("log.csv", LOG),
        ("late.csv", LATE),
    ] {
        fs::write(folder.path().join(name), text)?;
    }
    for probe in PROBES {
        let ran = Command::new(minvar).args(probe.split(' ')).current_dir(&folder).output()?;
        if ran.status.success() {
            lines.extend(shape(&format!("{probe}:"), &String::from_utf8(ran.stdout)?));
        } else {
            eprint!("minvar {probe}: {}", String::from_utf8_lossy(&ran.stderr));
        }
    }
    Ok(lines)
}

/// The arguments and flags in one command's help, each with its text unwrapped.
fn entries(help: &str) -> Vec<(&str, String)> {
    let mut entries: Vec<(&str, String)> = Vec::new();
    for line in help.lines() {
        let words = line.trim_start();
        let indent = line.len() - words.len();
        if matches!(indent, 2 | 6) && words.starts_with(['-', '<', '[']) {
            let (head, text) = words.split_once("  ").unwrap_or((words, ""));
            entries.push((head, text.into()));
        } else if let Some((_, text)) = entries.last_mut().filter(|_| indent > 6) {
            *text += if words.starts_with("- ") { "\n" } else { " " };
            *text += words;
        }
    }
    entries
}

fn flags(command: &str, help: &str) -> Listing {
    let (mut lines, mut required, mut position) = (Listing::new(), Vec::new(), 0);
    for (head, text) in entries(help) {
        let words = Vec::from_iter(head.split([' ', ',']));
        let key = match words.iter().find(|word| word.starts_with("--")) {
            Some(flag) => {
                let kind = if head.contains('<') { "takes a value" } else { "is a switch" };
                lines.insert(format!("{command} {flag} = {kind}"));
                let short = (words[0] != *flag).then_some(words[0]);
                lines.extend(short.map(|short| format!("{command} {short} = {flag}")));
                format!("{command} {flag}")
            }
            None => {
                position += 1;
                required.extend(head.starts_with('<').then(|| position.to_string()));
                let name = head.trim_matches(['<', '>', '[', ']', '.']);
                lines.insert(format!("{command} argument {position} = {name}"));
                format!("{command} argument {position}")
            }
        };
        let note = |label: &str| Some(text.split_once(label)?.1.split_once(']')?.0.trim());
        // A default that is told in words may be told in others.
        let is_value = |note: &&str| !note.contains(' ') || note.starts_with(char::is_numeric);
        lines.extend(note("[default:").filter(is_value).map(|it| format!("{key} default = {it}")));
        let listed = text.lines().skip(1).filter_map(|line| line[2..].split([':', ' ']).next());
        let values = note("[possible values:").into_iter().flat_map(|list| list.split(", "));
        lines.extend(values.chain(listed).map(|value| format!("{key} accepts {value}")));
    }
    let usage = help.lines().find(|line| line.starts_with("Usage:")).unwrap_or_default();
    required.extend(usage.split(' ').filter(|word| word.starts_with("--")).map(String::from));
    lines.insert(needs(command, required));
    lines
}

/// The keys and types of JSON, or the columns of a table by position, and its statuses.
fn shape(key: &str, text: &str) -> Listing {
    let mut lines = Listing::new();
    if let Ok(json) = serde_json::from_str(text) {
        keys(&format!("{key} $"), &json, &mut lines);
        return lines;
    }
    let mut rows = text.lines().map(|line| match line.contains(',') {
        true => Vec::from_iter(line.split(',')),
        false => line.split_whitespace().collect(),
    });
    let header = rows.next().unwrap_or_default();
    lines.extend((1..).zip(&header).map(|(k, name)| format!("{key} column {k:02} = {name}")));
    if let Some(at) = header.iter().position(|name| *name == "status") {
        lines.extend(rows.filter_map(|row| Some(format!("a status can be {}", row.get(at)?))));
    }
    lines
}

fn keys(path: &str, value: &Value, lines: &mut Listing) {
    let kind = match value {
        Value::Null => None,
        Value::Bool(_) => Some("boolean"),
        Value::Number(_) => Some("number"),
        Value::String(_) => Some("string"),
        Value::Array(all) => {
            all.iter().for_each(|value| keys(&format!("{path}[]"), value, lines));
            Some("array")
        }
        Value::Object(all) => {
            all.iter().for_each(|(key, value)| keys(&format!("{path}.{key}"), value, lines));
            Some("object")
        }
    };
    lines.insert(kind.map_or(path.into(), |kind| format!("{path} = {kind}")));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::listing::breaks;

    const HELP: &str = "Usage: m run [OPTIONS] <MODEL> [DATA]

Arguments:
  <MODEL>  The model
  [DATA]   The log

Options:
  -o, --output <FILE>
          Where to write
      --strict
          Stop early
      --metric <METRIC>
          What is near [default:
          flat] [possible values: flat, round]
      --mark <MARK>
          Possible values:
          - point: 1.5
          - comma: 1,5
";

    /// Each case is an edit, and the start of the one break that it makes, if any.
    fn check(list: fn(&str, &str) -> Listing, text: &str, cases: &[(&str, &str, &str)]) {
        for (old, new, expected) in cases {
            assert!(text.contains(old), "{old}");
            let found = breaks(&list("run", text), &list("run", &text.replace(old, new)));
            assert_eq!(found.len(), usize::from(!expected.is_empty()), "{old}: {found:?}");
            assert!(found.iter().all(|line| line.starts_with(expected)), "{found:?}");
        }
    }

    #[test]
    fn a_lost_or_changed_flag_is_a_break() {
        check(
            flags,
            HELP,
            &[
                ("--strict", "--stern", "gone: run --strict"),
                ("--strict", "--strict <HOW>", "changed: run --strict"),
                ("-o, ", "    ", "gone: run -o = --output"),
                ("flat] [", "round] [", "changed: run --metric default"),
                (", round]", "]", "gone: run --metric accepts round"),
                ("- comma", "- dot", "gone: run --mark accepts comma"),
                ("[DATA]", "<DATA>", "changed: run needs"),
                ("[OPTIONS]", "[OPTIONS] --mark <MARK>", "changed: run needs"),
                ("Stop early", "Halt\n      --new\n          More", ""),
                (", round]", ", oval, round]", ""),
            ],
        );
    }

    #[test]
    fn a_renamed_or_moved_column_or_key_is_a_break() {
        check(
            shape,
            "x,status\n1,ok\n",
            &[
                ("x,", "y,", "changed: run column 01"),
                ("ok", "fine", "gone: a status can be ok"),
                ("status\n1,ok", "status,new\n1,ok,2", ""),
            ],
        );
        check(
            shape,
            r#"[{"mse": 1}]"#,
            &[
                ("mse", "error", "gone: run $[].mse"),
                ("1", "\"1\"", "changed: run $[].mse"),
                ("1", "1, \"new\": 2", ""),
            ],
        );
    }
}
