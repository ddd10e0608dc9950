//! The header: what the estimator is, the order of its signals, and its size.

use super::plan::Plan;
use super::spelling::{Token, number, quoted, tokens};
use super::template;
use crate::{Dynamics, Method};
use std::collections::HashMap;

fn description(plan: &Plan<'_>) -> String {
    let (model, tuning) = (plan.model, &plan.tuning);
    let mut lines =
        vec![format!("The estimator {}, in {} precision.", plan.method, plan.precision)];
    if plan.method == Method::Cmhe {
        lines.push(format!(
            "Its horizon is {}, and its metric is {}.",
            tuning.horizon, tuning.metric
        ));
    }
    lines.extend(tuning.gate.map(|gate| format!("Its gate passes {gate} of good readings.")));
    lines.push(match model.dynamics() {
        Dynamics::Discrete => "A row is one step of the model.".into(),
        Dynamics::Sampled(dt) => {
            format!("Rows must be {} apart, in the model's unit of time.", number(dt))
        }
        Dynamics::Continuous => "Each row brings the time since the last.".into(),
    });
    for (title, array, names) in [
        ("States", "mean", model.state_names()),
        ("Outputs", "y", model.output_names()),
        ("Inputs", "u", model.input_names()),
    ] {
        lines.extend([
            String::new(),
            format!("{title}:{}", if names.is_empty() { " none" } else { "" }),
        ]);
        lines.extend(
            names
                .iter()
                .enumerate()
                .map(|(i, name)| format!("  {array}[{i}]  \"{}\"", quoted(name))),
        );
    }
    format!("/* {}\n */\n", lines.join("\n * ").replace(" * \n", " *\n"))
}

/// The size of `est_t`, where an `int` has four bytes and each number is aligned to its size.
fn bytes(header: &str, lengths: &HashMap<&str, usize>, real: usize) -> usize {
    let mut types =
        HashMap::from([("int", (4, 4)), ("unsigned", (8, 8)), ("est_real", (real, real))]);
    let (mut size, mut alignment) = (0_usize, 1);
    for line in header.lines() {
        let words = Vec::from_iter(tokens(line).filter_map(|token| match token {
            Token::Word(word) | Token::Number(word) => Some(word),
            _ => None,
        }));
        match words[..] {
            ["typedef", "struct"] => (size, alignment) = (0, 1),
            [name] if line.starts_with('}') => {
                _ = types.insert(name, (size.next_multiple_of(alignment), alignment))
            }
            [kind, ref rest @ ..] if let Some(&(each, own)) = types.get(kind) => {
                let count: usize = rest
                    .iter()
                    .filter_map(|word| lengths.get(word).copied().or(word.parse().ok()))
                    .product();
                (size, alignment) = (size.next_multiple_of(own) + count * each, alignment.max(own));
            }
            _ => {}
        }
    }
    types.get("est_t").map_or(0, |state| state.0)
}

/// With the size of the state.
pub(super) fn write(plan: &Plan<'_>) -> (String, usize) {
    let text = template::select(include_str!("c/header.h"), &|flag| plan.has(flag));
    let d = plan.system.states();
    let mut sizes = vec![
        ("EST_STATES", d),
        ("EST_OUTPUTS", plan.system.outputs()),
        ("EST_INPUTS", plan.system.inputs()),
    ];
    sizes.extend(plan.has("window").then_some(("EST_HORIZON", plan.tuning.horizon)));
    let derived = [("EST_FACTOR", d * (d + 1) / 2), ("EST_SUMMARY", 2 * d + 1)];
    let bytes = bytes(
        &text,
        &sizes.iter().copied().chain(derived).collect(),
        if plan.has("single") { 4 } else { 8 },
    );
    let macros =
        String::from_iter(sizes.iter().map(|(name, size)| format!("#define {name} {size}\n")));
    let macros = format!("{macros}#define EST_BYTES {bytes} /* sizeof(est_t) is this, or less. */");
    (description(plan) + "\n" + &text.replace("//> sizes", &macros), bytes)
}
