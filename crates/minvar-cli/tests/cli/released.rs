//! `--checkpoint` files that commit e411211 saved after five rows, with its output then and at the
//! end. They are never made again.

use crate::common::Folder;
use std::path::Path;

fn stored(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files/e411211").join(name))
        .unwrap()
}

#[test]
fn each_resumes_its_output_as_the_release_did() {
    for (name, flags) in [
        (
            "zoned",
            "--estimator cmhe --time-zone Europe/Berlin --gate 0.999 --innovations --interval 0.95",
        ),
        ("lagged", "--estimator memhe --lag 2"),
        ("late", "--estimator kf --late 5"),
    ] {
        let folder = Folder::new(str::from_utf8(&stored("model.toml")).unwrap());
        folder.write("state", stored(&format!("{name}.bin")));
        folder.write("out.csv", stored(&format!("{name}-early.csv")));
        let said =
            folder.estimate(stored("log.csv"), &format!("{flags} --checkpoint state -o out.csv"));
        assert!(said.ok().err.contains("resuming after 5 rows"));
        let texts = [
            folder.read("out.csv"),
            String::from_utf8(stored(&format!("{name}-whole.csv"))).unwrap(),
        ];
        let [found, expected] =
            texts.each_ref().map(|text| Vec::from_iter(text.split([',', '\n'])));
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.into_iter().zip(expected) {
            let is_near = |(a, b): (f64, f64)| (a - b).abs() < 1e-9;
            let numbers = found.parse().ok().zip(expected.parse().ok());
            assert!(
                found == expected || numbers.is_some_and(is_near),
                "{name}: {found}, {expected}"
            );
        }
    }
}
