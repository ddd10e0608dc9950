//! Exported C, as firmware sees it: the files, and the names and types that they declare.

use crate::listing::Listing;
use crate::output;
use anyhow::Result;
use std::fs;
use std::path::Path;
use std::process::Command;

const MODEL: &str = "states = ['a', 'b']\noutputs = ['y']\ninputs = ['u']\ntime = 't'\n\
    dynamics = 'continuous'\nA = [[-1, 1], [0, -1]]\nB = [[0], [1]]\nC = [[1, 0]]\nQ = 1\nR = 1\n\
    prior = { mean = 0, covariance = 1 }\nconstraints = { lower = 0 }\n";

const LOG: &str = "t,y,u\n0,1,0\n1,2,0\n";

/// The flags of each export that is listed. Releases depend on these too: add, but do not change.
const PROBES: [&str; 4] = [
    "--dt 1",
    "--estimator saturating",
    "--dt 1 --estimator kf --gate 0.999 --precision single --name soc --self-test log.csv",
    "--estimator cmhe --horizon 3 --self-test log.csv",
];

/// Macros whose values firmware may rely on. Of `BYTES` it may rely only on the name.
const SIZES: [&str; 4] = ["_STATES", "_OUTPUTS", "_INPUTS", "_HORIZON"];

pub fn list(minvar: &Path) -> Result<Listing> {
    let mut lines = Listing::new();
    for probe in PROBES {
        let folder = tempfile::tempdir()?;
        fs::write(folder.path().join("m.toml"), MODEL)?;
        fs::write(folder.path().join("log.csv"), LOG)?;
        let mut export = Command::new(minvar);
        export.args(["export", "m.toml", "--output", "c"]).args(probe.split(' '));
        output(export.current_dir(&folder))?;
        for file in fs::read_dir(folder.path().join("c"))? {
            let (file, mut found) = (file?, Listing::from(["exists".into()]));
            let (name, text) = (file.file_name(), fs::read_to_string(file.path())?);
            if !name.to_string_lossy().ends_with(".c") || text.contains("int main(") {
                found.extend(declarations(&text));
            }
            lines.extend(found.iter().map(|line| format!("{probe}: {} {line}", name.display())));
        }
    }
    Ok(lines)
}

fn without_comments(text: &str) -> String {
    let mut parts = text.split("/*");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |code, part| code + part.split_once("*/").map_or("", |part| part.1))
}

/// The types of a function's parameters, whose names make no difference to a caller.
fn parameter_types(list: &str) -> String {
    let is_in_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    let types = list.split(',').map(str::trim).map(|parameter| match parameter {
        "void" => parameter,
        _ => parameter.trim_end_matches(is_in_name).trim_end(),
    });
    Vec::from_iter(types).join(", ")
}

/// Macros, switches, constants, types and prototypes. The members of a struct are not promised.
fn declarations(text: &str) -> Listing {
    let (code, mut lines) = (without_comments(text), Listing::new());
    let mut statement = String::new();
    for line in code.lines() {
        match Vec::from_iter(line.split_whitespace())[..] {
            ["#define", name, value] if SIZES.iter().any(|size| name.ends_with(size)) => {
                lines.insert(format!("{name} = {value}"));
            }
            ["#define", name, _] if name.ends_with("_BYTES") => _ = lines.insert(name.into()),
            ["#ifndef", name] if name.ends_with("_NO_MAIN") => _ = lines.insert(name.into()),
            ["extern", "\"C\"", "{"] => _ = lines.insert("has C linkage in C++".into()),
            ["typedef", kind, name] if name.ends_with("_real;") => {
                lines.insert(format!("{} = {kind}", name.trim_end_matches(';')));
            }
            ["}", name] if name.ends_with("_t;") => {
                _ = lines.insert(name.trim_end_matches(';').into())
            }
            [name, "=", value] if !name.contains(char::is_lowercase) => {
                lines.insert(format!("{name} = {}", value.trim_end_matches(',')));
            }
            ref words if !statement.is_empty() || starts_a_function(line) => {
                statement += &format!(" {}", words.join(" "));
                if let Some((head, rest)) = statement.trim().split_once('(')
                    && let Some((parameters, end)) = rest.split_once(')')
                {
                    let (result, name) = head.rsplit_once(' ').unwrap_or_default();
                    let signature = format!("{name} = {result} ({})", parameter_types(parameters));
                    lines.extend((end == ";").then_some(signature));
                    statement.clear();
                }
            }
            _ => {}
        }
    }
    lines
}

fn starts_a_function(line: &str) -> bool {
    line.starts_with(char::is_alphabetic) && line.contains('(') && !line.starts_with("static")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::listing::breaks;

    const HEADER: &str = "#define EST_STATES 2
#define EST_BYTES 80 /* Or less. */
typedef float est_real;
enum {
    EST_OK = 0, /* Fine (mostly). */
    EST_SINGULAR = -3
};
typedef struct {
    int kept;
} est_t;
int est_step(est_t *e, const est_real *y,
             est_real *mean);
";

    #[test]
    fn a_changed_call_constant_or_type_is_a_break() {
        for (old, new, expected) in [
            ("est_step", "est_take", "gone: est_step"),
            ("const est_real *y", "est_real *y", "changed: est_step"),
            ("*mean)", "*mean, int more)", "changed: est_step"),
            ("int est_step", "void est_step", "changed: est_step"),
            ("-3", "-5", "changed: EST_SINGULAR"),
            ("float", "double", "changed: est_real"),
            ("} est_t", "} est_state", "gone: est_t"),
            ("EST_BYTES", "EST_SIZE", "gone: EST_BYTES"),
            ("STATES 2", "STATES 3", "changed: EST_STATES"),
            ("80", "96", ""),
            ("*mean", "*x", ""),
            ("int kept;", "long count;", ""),
            ("-3\n", "-3,\n    EST_NEW = 4\n", ""),
        ] {
            let found = breaks(&declarations(HEADER), &declarations(&HEADER.replace(old, new)));
            assert_eq!(found.len(), usize::from(!expected.is_empty()), "{old}: {found:?}");
            assert!(found.iter().all(|line| line.starts_with(expected)), "{found:?}");
        }
    }
}
