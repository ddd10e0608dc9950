//! Dependencies between the crates point one way, as docs/architecture.md says.

use serde_json::Value;
use std::process::Command;

const SOLVERS: [&str; 3] = ["clarabel", "osqp", "scs-rs"];

/// What each crate may depend on, among the workspace's crates and the solvers.
fn allowed(name: &str) -> &'static [&'static str] {
    match name {
        "minvar-model" | "minvar-conic" => &[],
        "minvar-logs" => &[],
        "minvar-formulation" => &["minvar-model", "minvar-conic"],
        "minvar-scs-sys" => &["scs-rs"],
        "minvar-solvers" => &["minvar-conic", "minvar-scs-sys", "clarabel", "osqp"],
        "minvar" => &["minvar-model", "minvar-conic", "minvar-formulation", "minvar-solvers"],
        "minvar-cli" | "minvar-py" => &["minvar", "minvar-logs"],
        "minvar-benches" | "xtask" => &["minvar"],
        "formulation-only" => &["minvar-formulation"],
        _ => panic!("{name} has no place in the layers"),
    }
}

#[test]
fn each_crate_depends_only_on_the_layers_below_it() {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--no-deps", "--format-version", "1"])
        .output()
        .unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut checked = 0;
    for package in metadata["packages"].as_array().unwrap() {
        let name = package["name"].as_str().unwrap();
        for dependency in package["dependencies"].as_array().unwrap() {
            let used = dependency["name"].as_str().unwrap();
            if used.starts_with("minvar") || SOLVERS.contains(&used) {
                assert!(allowed(name).contains(&used), "{name} must not depend on {used}");
                checked += 1;
            }
            assert!(used != "anyhow" || name == "xtask", "{name} uses anyhow");
            assert!(
                used != "adskalman" || (name == "minvar-benches" && dependency["kind"] == "dev")
            );
        }
    }
    assert!(checked > 10);
}
