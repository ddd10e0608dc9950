//! Values against hand calculations, derivatives against differences, and mistakes.

use minvar_equations::{Error, MAX_LENGTH, MAX_NESTING, Names, Place, Scope, Table, Tape};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

fn strings(list: &[&str]) -> Vec<String> {
    list.iter().map(|text| text.to_string()).collect()
}

fn compile_with(definitions: &[(String, String)], text: &str) -> Result<Tape, Error> {
    let [states, inputs, parameters] = [&["x", "y"][..], &["flow rate"], &["k1"]].map(strings);
    let curve = Table::curve(vec![3.0, 1.0, 0.0], vec![0.0, 4.0, 1.0]).unwrap();
    let rows = vec![vec![0.0, 1.0, 3.0], vec![10.0, 21.0, 20.0]];
    let surface = Table::surface(vec![0.0, 2.0], vec![0.0, 1.0, 2.0], rows).unwrap();
    let names = Names { states: &states, inputs: &inputs, parameters: &parameters };
    Scope::new(names, &[("curve".into(), curve), ("map".into(), surface)], definitions)?
        .compile(&[text.into()])
}

fn compile(text: &str) -> Result<Tape, Error> {
    compile_with(&[], text)
}

/// With the input 5, the time 7 and the parameter 0.5.
fn at(tape: &Tape, x: [f64; 2]) -> (f64, [f64; 2]) {
    let (mut value, mut slopes) = ([0.0], [0.0; 2]);
    tape.run(&mut tape.registers(&[0.5]), &x, &[5.0], 7.0, &mut value, &mut slopes);
    (value[0], slopes)
}

#[test]
fn values_by_hand() {
    for (text, expected) in [
        ("-x^2", -4.0),
        ("x^y^2", 512.0),
        ("2**-x", 0.25),
        ("1 - x - y", -4.0),
        ("12 / x / y", 2.0),
        ("-x * -y - -x / -4", 5.5),
        ("x^3 + x^4 + 9^0.5 + .5e1 + 1.E-1", 32.1),
        ("`flow rate` * t − k1 × x", 34.0),
        ("cos(pi) + log(exp(y)) + log10(1e3)", 5.0),
        ("min(y, x, 9) + 10 * max(x, y) + 100 * clamp(y, 0, 1)", 132.0),
        ("hypot(y, 4) * sign(-x) + sign(0) + abs(-y)", -2.0),
        ("4 * atan2(x, -x) / pi", 3.0),
        ("if(x < 2, 1, 0) + if(x <= 2, 2, 0) + if(y > x, 4, 0) + if(x >= y, 8, 0)", 6.0),
        ("if(x == 2, 1, 0) + if(x != 2, sqrt(-1), 2)", 3.0),
        ("curve(0.5) + 10 * curve(x) + 100 * curve(-1) + 1000 * curve(4)", -2177.5),
        ("map(1, 0.5) + 100 * map(x, y)", 1908.0),
    ] {
        let found = at(&compile(text).unwrap(), [2.0, 3.0]).0;
        assert!((found - expected).abs() < 1e-12, "{text} is {found}");
    }
}

#[test]
fn nothing_hides_a_nan() {
    for text in
        ["0 * #", "min(#, 1)", "max(1, #)", "if(# > 0, 1, 2)", "sign(#)", "#^0", "1^#", "curve(#)"]
    {
        assert!(
            at(&compile(&text.replace('#', "sqrt(x)")).unwrap(), [-1.0, 0.0]).0.is_nan(),
            "{text}"
        );
    }
}

#[test]
fn a_guarded_root_has_a_slope_beyond_its_domain() {
    for text in ["sqrt(max(x, 0))", "if(x > 0, sqrt(x), 0)", "max(0, x)^0.3", "y^(2 - x)"] {
        assert_eq!(at(&compile(text).unwrap(), [-1.0, 0.0]), (0.0, [0.0; 2]), "{text}");
    }
    assert_eq!(at(&compile("max(0, x)").unwrap(), [0.0, 0.0]).1, [1.0, 0.0]);
}

#[test]
fn what_is_shared_or_fixed_is_computed_once() {
    // A product, a sine, a sum; and for the slopes a cosine, two products and two sums.
    assert_eq!(compile("sin(x * y) + sin(y * x)").unwrap().steps(), 8);
    assert_eq!(compile("exp(k1 / 3) * x").unwrap().steps(), 1);
    let doubling = (0..20_000).rev().map(|k| (format!("d{}", k + 1), format!("(d{k} + d{k}) / 2")));
    let definitions = Vec::from_iter(doubling.chain([("d0".into(), "x * y".into())]));
    assert_eq!(at(&compile_with(&definitions, "d20000").unwrap(), [2.0, 3.0]), (6.0, [3.0, 2.0]));
}

#[test]
fn affine_expressions_are_known() {
    for text in ["(k1 * `flow rate`^2 - x) / k1 + y", "if(`flow rate` > 0, x, -y)", "1"] {
        assert!(compile(text).unwrap().is_affine(), "{text}");
    }
    for text in ["x * y", "1 / x", "x + t", "sign(x)", "if(x > 0, 1, 2)", "curve(x)"] {
        assert!(!compile(text).unwrap().is_affine(), "{text}");
    }
}

#[test]
fn a_mistake_has_its_place_and_a_hint() {
    for (text, at, part) in [
        ("x + k2", 4, "unknown name k2; did you mean k1?"),
        ("flow_rate", 0, "did you mean `flow rate`?"),
        ("1 + sqr(x)", 4, "did you mean sqrt?"),
        ("ln(x)", 0, "did you mean log?"),
        ("2x", 1, "operator is missing"),
        ("k1(x + 1)", 0, "write a product with *"),
        ("(x + 1 ", 6, "ends where ')' is needed"),
        ("x + * y", 4, "'*' stands where a value"),
        ("", 0, "ends where a value"),
        ("x²", 1, "power with ^"),
        ("x > 0", 2, "comparison goes only"),
        ("if(0 < x < 1, 1, 0)", 9, "one in each"),
        ("if(x, 1, 0)", 4, "a comparison, such as"),
        ("map(x)", 0, "takes 2 values, but has 1"),
        ("1e999", 0, "too large"),
        ("`x", 0, "never closed"),
    ] {
        let error = compile(text).unwrap_err();
        assert!(error.at == at && error.reason.contains(part), "{text}: {error:?}");
    }
    let pairs =
        |list: &[(&str, &str)]| Vec::from_iter(list.iter().map(|&(a, b)| (a.into(), b.into())));
    let error =
        compile_with(&pairs(&[("a", "b"), ("b", "1 + c"), ("c", "2 * b")]), "x").unwrap_err();
    assert_eq!((error.place, error.at), (Place::Definition(2), 4));
    assert!(error.reason.ends_with("b → c → b"), "{error}");
    assert!(
        compile_with(&pairs(&[("x", "1")]), "x").unwrap_err().reason.contains("a state already")
    );
    assert_eq!(at(&compile_with(&pairs(&[("a", "t"), ("t", "2")]), "a").unwrap(), [0.0; 2]).0, 2.0);
}

#[test]
fn the_limits_are_as_stated() {
    let nested = |depth: usize| format!("{}x{}", "(".repeat(depth), ")".repeat(depth));
    assert!(
        compile(&nested(MAX_NESTING)).is_ok()
            && compile(&("x+".repeat(MAX_LENGTH / 2 - 1) + "x ")).is_ok()
    );
    for text in [nested(MAX_NESTING + 1), "-".repeat(9_000) + "x", "x^".repeat(9_000) + "x"] {
        assert!(compile(&text).unwrap_err().reason.contains("nested more than 100 deep"));
    }
    assert!(compile(&"x".repeat(MAX_LENGTH + 1)).unwrap_err().reason.contains("at most 100000"));
    let states = Vec::from_iter((0..2_000).map(|k| format!("x{k}")));
    let mut scope =
        Scope::new(Names { states: &states, inputs: &[], parameters: &[] }, &[], &[]).unwrap();
    assert!(
        scope
            .compile(&[states.join("*")])
            .unwrap_err()
            .reason
            .contains("more than 1000000 operations")
    );
}

#[test]
fn a_table_must_be_in_order_and_complete() {
    assert!(
        Table::curve(vec![0.0, 1.0, 1.0], vec![0.0; 3]).unwrap_err().contains("1 after 1 in x")
    );
    assert!(
        Table::curve(vec![0.0], vec![0.0]).is_err()
            && Table::curve(vec![0.0, 1.0], vec![0.0]).is_err()
    );
    assert!(Table::curve(vec![0.0, f64::NAN], vec![0.0; 2]).is_err());
    assert!(Table::surface(vec![0.0, 1.0], vec![0.0, 1.0], vec![vec![0.0; 2], vec![0.0]]).is_err());
}

/// Each form keeps its operands, which stand for the marks, within its domain.
fn expressions() -> impl Strategy<Value = String> {
    #[rustfmt::skip]
    const FORMS: &[&str] = &[
        "(# + @)", "(# - @)", "(# * @)", "(-#)", "(# / (2 + @^2))", "(#^3)", "((1 + #^2)^tanh(@))",
        "((1 + #^2)^-1.5)", "sqrt(1 + #^2)", "exp(sin(#))", "log(2 + cos(#))", "log10(1 + #^4)",
        "tan(tanh(#))", "asin(sin(#) / 2)", "acos(cos(#) / 2)", "atan(#)", "atan2(#, 2 + sin(@))",
        "sinh(cos(#))", "cosh(sin(#))", "abs(# + 0.123)", "(sign(# + 0.123) * @)", "min(#, @ + 0.123)",
        "max(#, @ + 0.123)", "clamp(#, -0.77, 0.71)", "hypot(#, 2 + sin(@))", "if(# > 0.123, @, #)",
        "curve(# + 0.123)", "map(#, @ + 0.123)",
    ];
    let leaves = select(&["x", "y", "x", "y", "k1", "0.3", "2"][..]).prop_map(String::from);
    leaves.prop_recursive(3, 12, 2, |inner| {
        (select(FORMS), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('#', &a).replace('@', &b))
    })
}

proptest! {
    #![proptest_config(Config { cases: 2_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn derivatives_match_differences(text in expressions(), x in [-1.5..1.5, -1.5..1.5]) {
        let (tape, h) = (compile(&text).unwrap(), 1e-6);
        let (value, slopes) = at(&tape, x);
        for k in 0..2 {
            let moved = |step: f64| at(&tape, std::array::from_fn(|i| x[i] + if i == k { step } else { 0.0 })).0;
            let difference = (moved(h) - moved(-h)) / (2.0 * h);
            prop_assert!((slopes[k] - difference).abs() < 1e-7 * (1.0 + value.abs() + difference.abs()), "{} against {}", slopes[k], difference);
        }
    }

    #[test]
    fn any_text_is_compiled_or_refused_at_a_character(
        text in prop_oneof![".{0,30}", r"(x|y|k1|if|min|map|curve|clamp|[-+*/^(),<>=!` .e019é²]){0,14}"],
    ) {
        match compile_with(&[("d".into(), text.clone())], &text) {
            Ok(tape) => _ = at(&tape, [0.5, -1.0]),
            Err(error) => prop_assert!(text.is_char_boundary(error.at) && !error.reason.contains(char::is_control)),
        }
    }
}
