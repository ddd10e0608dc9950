//! Equations in a model file: their mistakes, and their way back into text.

use crate::equations::load;
use minvar::{Error, Model};

const START: &str = "states = ['a', 'b']\noutputs = ['y']\ninputs = ['flow rate']\nQ = 1\nR = 1\nprior = { mean = 0, covariance = 1 }\n";

#[test]
fn a_mistake_has_its_line_and_its_column() {
    for (typed, place, words) in [
        (r#""a + bb""#, (9, 21), "unknown name bb; did you mean b?"),
        (r#""\u0061\t+ é + 1""#, (9, 27), "unknown name é"),
        ("'''\n  a +\n    * b'''", (11, 5), "'*' stands where"),
        ("\"\"\"a + \\\n   exq(b)\"\"\"", (10, 4), "did you mean exp?"),
        ("'`flow  rate`'", (9, 17), "did you mean `flow rate`?"),
        ("'(a'", (9, 19), "it ends where ')'"),
    ] {
        let error = Model::from_toml(&format!(
            "{START}C = [[1, 0]]\ntransition.a = 0\ntransition.b = {typed}\n"
        ))
        .unwrap_err();
        assert!(
            matches!(&error, Error::Expression { line, column, message, .. } if (*line, *column) == place && message.contains(words)),
            "{error}"
        );
    }
}

#[test]
fn keys_that_cannot_hold_are_refused() {
    let whole = "transition = { a = 'a', b = 'b' }\nobservation.y = 'a'\n";
    for (rest, words) in [
        ("A = [[1, 0], [0, 1]]", "A cannot stand beside [transition]"),
        ("definitions = { p = 'q', q = 'p' }", "cycle"),
        ("parameters.a = 1", "parameters.a is a state already"),
        ("parameters.k = { value = 1, upper = 0 }", "not between its bounds"),
        ("parameters.k = { value = 1, sd = 1, fit = true }", "cannot have fit = true"),
        ("parameters.k = { value = 1, drift = 1 }", "needs sd"),
        ("parameters.k = nan", "finite"),
        ("tables.f = { x = [0, 0], y = [1, 2] }", "tables.f has 0 after 0"),
        ("integration.steps = 2", "continuous"),
        ("dynamics = 'continuous'\nintegration.steps = 0", "from 1 to"),
        ("dynamics = 'continuous'\nintegration = { steps = 1, tolerance = 1e-6 }", "no tolerance"),
        ("wrap.z = [0, 1]", "unknown key wrap.z"),
        ("wrap.a = [1, 0]", "rise"),
        ("wrap.a = [0, 1]\nconstraints.lower = 0", "no constraint may limit it"),
    ] {
        let error = Model::from_toml(&format!("{START}{whole}{rest}")).unwrap_err().to_string();
        assert!(error.contains(words) && error.contains("line"), "{rest}: {error}");
    }
    let error = |rest: &str| {
        Model::from_toml(&format!("{START}C = [[1, 0]]\n{rest}")).unwrap_err().to_string()
    };
    assert!(error("transition.a = 'a'").contains("transition.b is missing"));
    assert!(
        error("A = [[1, 0], [0, 1]]\nB = [[0], [1]]\nparameters.k = 1")
            .contains("given by equations")
    );
}

#[test]
fn text_reads_back_as_the_same_model() {
    let rest = r#"
        dynamics = "continuous"
        integration.tolerance = 1e-8
        parameters = { z = 2, "it's \"k\"" = { value = 1, lower = 0, fit = true }, "g h" = { value = 1, sd = 2, drift = 3, upper = 4 } }
        tables."a map" = { x = [1, 0], y = [0, 1, 2], z = [[1, 2, 3], [4, 5, 6]] }
        definitions = { late = "early", early = "`a map`(a, `g h`)" }
        transition = { b = "late * `flow rate`", a = 1.5 }
        observation.y = "z * `it's \"k\"`"
        wrap = { y = [-1, 1], a = [0, 360] }
    "#;
    let full = Model::from_toml(&format!("{START}{rest}")).unwrap();
    assert_eq!((full.state_names()[2].as_str(), full.parameters()[0].value), ("g h", 2.0));
    assert_eq!(
        [
            full.prior().covariance()[8],
            full.system().process_noise()[8],
            full.constraints().upper()[2]
        ],
        [4.0, 3.0, 4.0]
    );
    for model in
        ["batch", "gas", "rover", "stiff"].map(|folder| load(folder).0).into_iter().chain([full])
    {
        assert_eq!(Model::from_toml(&model.to_toml()).unwrap(), model);
    }
}
