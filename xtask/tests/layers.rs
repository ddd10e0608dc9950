//! Dependencies between the crates point one way, as docs/architecture.md says.

use serde_json::Value;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The workspace's crates that one depends on: for those under `crates/`, as the page's table says.
fn mapped(name: &str) -> BTreeSet<String> {
    let page = std::fs::read_to_string(root().join("docs/architecture.md")).unwrap();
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

/// The source of a module, be it a file or a folder.
fn source(path: &Path) -> String {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| source(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|ending| ending != "rs") => String::new(),
        Err(_) => std::fs::read_to_string(path.with_extension("rs")).unwrap(),
    }
}

#[test]
fn modules_use_only_those_below_them() {
    let minvar = [
        "prepared",
        "checkpoint",
        "chain",
        "history",
        "clock",
        "linearizer",
        "slabs",
        "interval",
        "gate",
        "window",
        "methods",
        "filter",
        "options",
        "analysis",
        "export",
    ];
    for (folder, order) in
        [("minvar", &minvar[..]), ("minvar-model", &["active_set", "region", "projection", "set"])]
    {
        for (k, module) in order.iter().enumerate() {
            let text = source(&root().join("crates").join(folder).join("src").join(module));
            for above in &order[k + 1..] {
                assert!(!text.contains(&format!("crate::{above}::")), "{module} uses {above}");
            }
        }
    }
}

#[test]
fn each_estimator_is_a_module_of_its_name() {
    for method in minvar::Method::ALL {
        assert!(
            source(&root().join("crates/minvar/src/methods").join(method.name()))
                .contains("const SPEC")
        );
    }
}
