//! Crates and modules depend on each other one way, as docs/architecture.md says.

mod imports;

use imports::Crate;
use serde_json::Value;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn page() -> String {
    std::fs::read_to_string(root().join("docs/architecture.md")).unwrap()
}

/// The workspace's crates that one depends on: for those under `crates/`, as the page's table says.
fn mapped(name: &str) -> BTreeSet<String> {
    let page = page();
    let row = page.lines().find(|line| line.starts_with(&format!("| `{name}` |")));
    let list = match name {
        "minvar-benches" | "xtask" => "minvar",
        "formulation-only" => "formulation",
        _ => row.unwrap_or_else(|| panic!("{name} is not on the map")).split('|').nth(3).unwrap(),
    };
    let full =
        |short: &str| if short == "minvar" { short.into() } else { format!("minvar-{short}") };
    list.split(',').map(str::trim).filter(|short| !short.is_empty()).map(full).collect()
}

/// The only crates that may use each of these.
const CONFINED: [(&str, &[&str]); 7] = [
    ("clarabel", &["minvar-solvers"]),
    ("osqp", &["minvar-solvers"]),
    ("scs-rs", &["minvar-scs-sys"]),
    ("faer", &["minvar-kernel"]),
    ("pulp", &["minvar-kernel"]),
    ("anyhow", &["xtask"]),
    ("adskalman", &["minvar-benches"]),
];

#[test]
fn each_crate_depends_only_on_the_layers_below_it() {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--no-deps", "--format-version", "1"])
        .output()
        .unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    assert!(packages.len() > 10);
    for package in packages {
        let name = package["name"].as_str().unwrap();
        let all = package["dependencies"]
            .as_array()
            .unwrap()
            .iter()
            .map(|used| used["name"].as_str().unwrap());
        let ours = all.clone().filter(|used| used.starts_with("minvar")).map(String::from);
        assert_eq!(ours.collect::<BTreeSet<_>>(), mapped(name), "{name}");
        for (used, users) in
            CONFINED.iter().filter(|confined| all.clone().any(|used| used == confined.0))
        {
            assert!(users.contains(&name), "{name} must not depend on {used}");
        }
    }
}

#[test]
fn no_modules_use_each_other_in_a_circle() {
    let (mut circles, mut uses) = (Vec::new(), 0);
    let crates =
        std::fs::read_dir(root().join("crates")).unwrap().map(|entry| entry.unwrap().path());
    for folder in crates.chain([root().join("xtask")]) {
        let (found, name) =
            (Crate::read(&folder.join("src")), folder.file_name().unwrap().display());
        circles.extend(found.circles().iter().map(|circle| format!("{name}: {circle}")));
        uses += found.uses().len();
    }
    assert!(
        uses > 300 && circles.is_empty(),
        "{uses} uses, and these in circles:\n{}",
        circles.join("\n")
    );
}

#[test]
fn the_page_lists_each_module_of_the_library_after_those_that_it_uses() {
    let page = page();
    let table = page.lines().skip_while(|line| !line.starts_with("| module |"));
    let cells =
        table.take_while(|line| line.starts_with('|')).map(|line| line.split('|').nth(1).unwrap());
    let listed = Vec::from_iter(cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)));
    let library = Crate::read(&root().join("crates/minvar/src"));
    assert_eq!(BTreeSet::from_iter(listed.iter().copied()), library.top_modules());
    let place = |module: &str| listed.iter().position(|name| *name == module);
    let wrong = Vec::from_iter(
        library
            .uses()
            .into_iter()
            .filter(|(from, to)| from.len() == 1 && place(&to[0]) > place(&from[0])),
    );
    assert!(wrong.is_empty(), "each of these uses one that is listed after it: {wrong:?}");
}

/// Each path in this text that starts with the folder of a crate, and whether it is there.
fn named_files(text: &str) -> Vec<(&str, bool)> {
    let words = text.split(|c: char| c.is_whitespace() || "`,()".contains(c));
    let paths = words.map(|word| word.trim_end_matches('.').trim_start_matches("crates/"));
    let paths = paths.filter(|word| word.starts_with("minvar") && word.contains('/'));
    paths.map(|path| (path, root().join("crates").join(path).exists())).collect()
}

#[test]
fn the_page_and_each_c_template_name_files_that_exist() {
    let page = page();
    let mut named = named_files(&page);
    named.retain(|(path, _)| !path.ends_with("/projected.rs"));
    let folder = std::fs::read_dir(root().join("crates/minvar/src/export/c")).unwrap();
    let templates =
        Vec::from_iter(folder.map(|it| std::fs::read_to_string(it.unwrap().path()).unwrap()));
    for text in &templates {
        let head = text.lines().take_while(|line| line.starts_with("//!"));
        let mirrored = Vec::from_iter(head.flat_map(named_files));
        assert!(!mirrored.is_empty() || text.starts_with("//! Nothing"), "{}", &text[..80]);
        named.extend(mirrored);
    }
    assert!(named.len() > 40);
    named.retain(|(_, exists)| !exists);
    assert!(named.is_empty(), "{named:?}");
}

#[test]
fn no_unit_test_is_in_a_library_that_is_not_built_for_tests() {
    for entry in std::fs::read_dir(root().join("crates")).unwrap() {
        let folder = entry.unwrap().path();
        let manifest = std::fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        let is_skipped = manifest.contains("\ntest = false");
        assert!(!(is_skipped && Crate::read(&folder.join("src")).has_tests), "{folder:?}");
    }
}
