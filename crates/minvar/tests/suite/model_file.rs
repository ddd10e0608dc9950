//! Reading and writing model files.

use crate::common::{Scenario, seeded};
use crate::properties::shapes;
use minvar::Model;
use proptest::prelude::*;

pub const GOOD: &str = r#"states = ["a", "b"]
outputs = ["y"]
A = [[1, 0.1], [0, 1]]
C = [[1, 0]]
Q = [1e-4, 0]
R = 0.25
[prior]
mean = [0, 0]
covariance = 1
[constraints]
lower = 0
upper = [inf, 10]
"#;

#[test]
fn errors_name_the_key_the_cause_and_the_line() {
    for (from, to, message, line) in [
        ("Q = [1e-4, 0]", "Q = [[1]]", "Q is 1×1, but must be 2×2", 5),
        ("Q = [1e-4, 0]", "Q = [1]", "Q lists 1 variances, but needs 2", 5),
        ("Q = [1e-4, 0]", "Q = [[1, 0.5], [0, 1]]", "Q is not symmetric", 5),
        ("R = 0.25", "R = -1", "R is not positive semidefinite", 6),
        ("[0, 1]]", "[0, nan]]", "A has NaN at row 2, column 2", 3),
        ("[0, 1]]", "\n[0]]", "A has 2 entries in row 1, but 1 in row 2", 4),
        ("[[1, 0]]", "[[1, \"0\"]]", "C has a TOML string where a number is needed", 4),
        ("[[1, 0]]", "[[1, 0, 0]]", "C is 1×3, but must be 1×2", 4),
        ("covariance", "covarience", "did you mean prior.covariance?", 9),
        ("R =", "r =", "did you mean R?", 6),
        ("mean = [0, 0]", "", "the key prior.mean is missing", 7),
        ("mean = [0, 0]", "mean = [0]", "prior.mean has length 1", 8),
        ("\"b\"", "\"a\"", "states has the name \"a\" twice", 1),
        ("lower = 0", "lower = 11", "the constraint set is empty: entry 2", 11),
        ("10]", "10]\n[constraints.equality]\nmatrix = [[1, 1]]\nvalue = [-1]", "set is empty", 13),
        ("R = 0.25", "R = 0.25\ndt = 1", "dt needs dynamics", 7),
        ("R = 0.25", "R = 0,25", "not valid TOML", 6),
    ] {
        let error = Model::from_toml(&GOOD.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(message) && error.ends_with(&format!("line {line})")), "{error}");
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_written_model_reads_back_exactly(seed: u64, shape in shapes(0..16, 1)) {
        let model = Scenario::new(seed, shape).model.with_time_column("a \"time\\\"")?;
        prop_assert_eq!(Model::from_toml(&model.to_toml())?, model);
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn damaged_files_are_read_or_refused(
        noise: Vec<u8>,
        edits in proptest::collection::vec((0..GOOD.len() - 8, "[-.,=0-9e\\[\\]\"\n]{0,2}|inf|nan|e308|e-320"), 1..4),
    ) {
        prop_assert!(Model::from_toml(&String::from_utf8_lossy(&noise)).is_err());
        let mut text = GOOD.to_owned();
        edits.iter().for_each(|(at, edit)| text.replace_range(at..=at, edit));
        match Model::from_toml(&text) {
            Ok(model) => prop_assert_eq!(Model::from_toml(&model.to_toml())?, model),
            Err(error) => prop_assert!(error.is_bad_input()),
        }
    }
}
