//! Each published crate has what a registry shows, and builds from its own folder alone.

use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

fn published() -> Vec<Value> {
    let arguments = ["metadata", "--no-deps", "--format-version", "1"];
    let output = Command::new(env!("CARGO")).args(arguments).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut packages = metadata["packages"].as_array().unwrap().clone();
    packages.retain(|package| package["publish"].is_null());
    assert!(packages.iter().any(|package| package["name"] == "minvar"));
    packages
}

fn folder(package: &Value) -> &Path {
    Path::new(package["manifest_path"].as_str().unwrap()).parent().unwrap()
}

#[test]
fn each_crate_has_its_metadata_and_licences() {
    let packages = published();
    for package in &packages {
        let name = &package["name"];
        assert!(package["description"].is_string(), "{name} needs a description");
        for key in ["version", "license", "repository", "rust_version", "keywords", "categories"] {
            let given = package[key].is_string() || package[key][0].is_string();
            assert!(
                given && package[key] == packages[0][key],
                "{name} needs the workspace's {key}"
            );
        }
        let readme = package["readme"].as_str().unwrap_or("a readme");
        for file in [readme, "LICENSE-APACHE", "LICENSE-MIT"] {
            assert!(folder(package).join(file).is_file(), "{name} needs {file}");
        }
        let mut targets = package["targets"].as_array().unwrap().iter();
        assert!(
            targets.all(|target| target["kind"][0] != "lib")
                || package["metadata"]["docs"]["rs"]["all-features"] == true,
            "{name} needs all-features = true under [package.metadata.docs.rs]"
        );
    }
}

#[test]
fn our_crates_pin_each_other_and_carry_the_notices_of_what_they_link() {
    let packages = published();
    for package in &packages {
        for dependency in package["dependencies"].as_array().unwrap() {
            let (name, used) = (&package["name"], &dependency["name"]);
            if let Some(ours) = packages.iter().find(|other| other["name"] == *used) {
                let exact = format!("={}", ours["version"].as_str().unwrap());
                assert_eq!(dependency["req"], exact, "{name} must pin {used}");
            } else {
                assert!(dependency["path"].is_null(), "{name} needs {used}, which is unpublished");
            }
            if ["dejavu", "osqp", "scs-rs"].iter().any(|foreign| used == foreign) {
                assert!(folder(package).join("NOTICES.md").is_file(), "{name} needs NOTICES.md");
            }
        }
    }
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

#[test]
fn no_crate_includes_a_file_from_outside_it() {
    let mut checked = 0;
    for package in published() {
        let home = folder(&package).canonicalize().unwrap();
        for source in sources(&home) {
            let text: String = fs::read_to_string(&source).unwrap().split_whitespace().collect();
            for opening in ["include!(\"", "include_str!(\"", "include_bytes!(\"", "#[path=\""] {
                for rest in text.split(opening).skip(1) {
                    let included = source.with_file_name(rest.split('"').next().unwrap());
                    let inside = included.canonicalize().unwrap().starts_with(&home);
                    assert!(inside, "{} includes {}", source.display(), included.display());
                    checked += 1;
                }
            }
        }
    }
    assert!(checked > 0);
}

fn document(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)).unwrap()
}

/// maturin follows only the dependencies that are switched on, but Cargo reads every manifest.
#[test]
fn the_source_distribution_names_what_only_a_feature_needs() {
    let (packages, project) = (published(), document("pyproject.toml"));
    let dependencies = packages.iter().flat_map(|it| it["dependencies"].as_array().unwrap());
    let optional = dependencies.filter(|it| it["optional"] == true && it["path"].is_string());
    let folders = optional.map(|it| format!("crates/{}/**/*", it["name"].as_str().unwrap()));
    for path in folders.chain([".cargo/config.toml".into()]) {
        let entry = format!("{{ path = \"{path}\", format = \"sdist\" }}");
        assert!(project.contains(&entry), "pyproject.toml must include {entry}");
    }
}

/// Cargo gives OSQP's build script the same variables as this test.
#[test]
fn cmake_4_is_told_to_accept_osqp() {
    assert_eq!(option_env!("CMAKE_POLICY_VERSION_MINIMUM"), Some("3.5"));
}

#[test]
fn the_workflow_has_supported_actions_and_a_wheel_for_arm() {
    // The first major versions that run on Node 24.
    let oldest = [("checkout", 5), ("setup-python", 6), ("upload-artifact", 6)];
    let workflow = document(".github/workflows/ci.yml");
    let used = Vec::from_iter(workflow.split("uses: actions/").skip(1));
    assert!(!used.is_empty());
    for rest in used {
        let (action, version) = rest.lines().next().unwrap().split_once("@v").unwrap();
        let least = oldest.iter().find(|known| known.0 == action).expect(action).1;
        assert!(version.parse::<u32>().unwrap() >= least, "{action}@v{version} is deprecated");
    }
    let systems = workflow.lines().find_map(|line| line.trim().strip_prefix("os: [")).unwrap();
    let mut systems = systems.trim_end_matches(']').split(", ");
    assert!(systems.any(|name| name.starts_with("ubuntu") && name.ends_with("-arm")));
}

#[test]
fn the_first_upload_keeps_to_the_registrys_burst_and_to_the_dependencies() {
    const BURST: usize = 5;
    let (packages, manual) = (published(), document("docs/releasing.md"));
    let crates = |opening: &str| {
        let line = manual.lines().find(|line| line.starts_with(opening)).expect(opening);
        let words = line.split([' ', ';']).filter(|word| word.starts_with("minvar"));
        Vec::from_iter(words)
    };
    let (at_once, singly) = (crates("cargo publish -p"), crates("for crate in"));
    assert!(at_once.len() <= BURST);
    let order = [at_once, singly].concat();
    assert_eq!(order.len(), packages.len());
    let place = |name: &Value| order.iter().position(|listed| name == listed);
    for package in &packages {
        let name = &package["name"];
        assert!(place(name).is_some(), "the first upload lacks {name}");
        for used in package["dependencies"].as_array().unwrap() {
            assert!(place(&used["name"]) < place(name), "{name} needs {} first", used["name"]);
        }
    }
}
