//! Every `minvar` command in the README and the tutorial runs, and prints what they show.

use crate::common::Folder;
use std::fs;
use std::path::Path;

#[test]
fn the_manuals_commands_work() {
    let (root, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."), Folder::new(""));
    for example in ["examples/reactor", "examples/tank", "examples/batch", "examples/battery"] {
        fs::create_dir_all(folder.path(example)).unwrap();
        for file in fs::read_dir(root.join(example)).unwrap().flatten() {
            fs::copy(file.path(), folder.path(example).join(file.file_name())).unwrap();
        }
    }
    let mut commands = 0;
    for page in ["README.md", "docs/tutorial.md"] {
        let (text, mut printed) =
            (fs::read_to_string(root.join(page)).unwrap().replace("\\\n", ""), String::new());
        for (language, block) in
            text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'))
        {
            for line in block.lines() {
                let arguments =
                    line.strip_prefix("minvar ").or(line.strip_prefix("cargo run --release -- "));
                match (language, arguments) {
                    ("sh", Some(arguments)) => {
                        let outcome = folder.run(arguments.trim_end_matches("# fails"));
                        assert_eq!(
                            outcome.code,
                            if line.ends_with("# fails") { 2 } else { 0 },
                            "{line}: {}",
                            outcome.err
                        );
                        (printed, commands) = (outcome.out + &outcome.err, commands + 1);
                    }
                    // The others are installs and tests, which .ci/run and .ci/installs run.
                    ("sh", None) => {
                        assert!(line.starts_with("cargo ") || line.starts_with("pip "), "{line}")
                    }
                    ("text", _) => assert!(
                        line.split('…').all(|part| printed.contains(part.trim())),
                        "{line}\n{printed}"
                    ),
                    ("toml", _) if page != "README.md" => {
                        let has = |example| {
                            folder.read(&format!("examples/{example}/model.toml")).contains(line)
                        };
                        assert!(["tank", "battery"].into_iter().any(has), "{line}")
                    }
                    _ => {}
                }
            }
        }
    }
    assert!(commands >= 8);
}

#[test]
fn the_readmes_first_command_is_accurate_and_covers_the_truth() {
    let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/reactor");
    let read = |name| fs::read_to_string(example.join(name)).unwrap();
    let (folder, log) = (Folder::new(&read("model.toml")), read("log.csv"));
    let found = folder.estimate(&log, "--interval 0.95").ok();
    let (mut error, mut covered) = (0.0, 0);
    for (k, state) in ["a", "b", "c"].into_iter().enumerate() {
        let [mean, lower, upper] =
            ["", "_lower", "_upper"].map(|end| found.numbers(&format!("{state}{end}")));
        for (t, line) in log.lines().skip(1).enumerate() {
            let truth: f64 = line.split(',').nth(2 + k).unwrap().parse().unwrap();
            error += (mean[t] - truth).powi(2) / 60.0;
            covered += usize::from((lower[t]..=upper[t]).contains(&truth));
            assert!(lower[t] >= 0.0);
        }
    }
    assert!((0.0105..0.0115).contains(&error) && covered >= 162, "{error} {covered}");
}
