//! What can be seen from here of whether the tests build on Windows.

use std::fs;
use std::path::Path;

#[test]
fn a_test_of_the_command_that_needs_unix_says_so_in_its_own_file() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates/minvar-cli/tests/cli");
    let mut checked = 0;
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let text = fs::read_to_string(&path).unwrap();
        for item in
            text.split("\n}\n").filter(|item| item.contains("os::unix") || item.contains("rustix"))
        {
            let is_gated = text.contains("#![cfg(unix)]")
                || item.contains("#[cfg(unix)]")
                || item.contains("#[cfg(target_os");
            assert!(is_gated, "{}", path.display());
            checked += 1;
        }
    }
    assert!(checked > 0);
}
