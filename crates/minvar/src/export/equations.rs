//! A model's tapes as functions of C.

use super::plan::Plan;
use super::refusal;
use super::spelling::{array, number, quoted};
use crate::Error;
use minvar_equations::{Line, Listing, Operand, Operation, Table};
use std::collections::HashMap;

/// A result that is used once goes into the expression that uses it, up to this length.
const LONGEST_TERM: usize = 48;

enum Form {
    Infix(&'static str),
    Prefix,
    Call(&'static str),
    /// A member of a table's answer.
    Member(&'static str),
}

fn form(operation: Operation) -> Form {
    use Operation::*;
    Form::Call(match operation {
        Add => return Form::Infix("+"),
        Subtract => return Form::Infix("-"),
        Multiply => return Form::Infix("*"),
        Divide => return Form::Infix("/"),
        Negate => return Form::Prefix,
        Lookup => return Form::Member("value"),
        FirstSlope => return Form::Member("first"),
        SecondSlope => return Form::Member("second"),
        Power => "power",
        Chain => "chain",
        Sqrt => "sqrt",
        Exp => "exp",
        Log => "log",
        Log10 => "log10",
        Sin => "sin",
        Cos => "cos",
        Tan => "tan",
        Asin => "asin",
        Acos => "acos",
        Atan => "atan",
        Atan2 => "atan2",
        Sinh => "sinh",
        Cosh => "cosh",
        Tanh => "tanh",
        Abs => "fabs",
        Sign => "sign",
        Min => "minimum",
        Max => "maximum",
        Hypot => "hypotenuse",
        Less => "is_less",
        AtMost => "is_at_most",
        Equal => "is_equal",
        Select => "choose",
    })
}

/// An expression, and whether it needs brackets as an operand.
type Term = (String, bool);

struct Body<'a> {
    shape: (usize, usize),
    tables: &'a [(String, Table)],
    terms: Vec<Term>,
    /// Each search of a table that has been made, with the variable that holds its answer.
    searches: HashMap<String, String>,
    text: String,
}

impl Body<'_> {
    fn term(&self, operand: Operand) -> Term {
        let (d, m) = self.shape;
        match operand {
            Operand::Variable(k) if k < d => (format!("x[{k}]"), false),
            Operand::Variable(k) if k < d + m => (format!("u[{}]", k - d), false),
            Operand::Variable(_) => ("t".into(), false),
            Operand::Constant(value) => (number(value), value.is_sign_negative()),
            Operand::Line(line) => self.terms[line].clone(),
        }
    }

    fn search(&mut self, table: usize, at: &[String]) -> String {
        let [x, y, _] = self.tables[table].1.parts().map(<[f64]>::len);
        let call = match y {
            0 => format!("curve(TABLE{table}_X, {x}, TABLE{table}, {})", at[0]),
            _ => format!(
                "surface(TABLE{table}_X, {x}, TABLE{table}_Y, {y}, TABLE{table}, {})",
                at.join(", ")
            ),
        };
        let fresh = format!("found{}", self.searches.len());
        let declare = |call: &String| {
            self.text += &format!("    const lookup {fresh} = {call};\n");
            fresh
        };
        self.searches.entry(call).or_insert_with_key(declare).clone()
    }

    fn take(&mut self, line: &Line, is_shared: bool) {
        let operands = Vec::from_iter(line.operands.iter().map(|operand| self.term(*operand)));
        let bare = Vec::from_iter(operands.iter().map(|term| term.0.clone()));
        let closed =
            |k: usize| if operands[k].1 { format!("({})", bare[k]) } else { bare[k].clone() };
        let mut term = match form(line.operation) {
            Form::Infix(sign) => (format!("{} {sign} {}", closed(0), closed(1)), true),
            Form::Prefix => (format!("-{}", closed(0)), true),
            Form::Call(name) => (format!("{name}({})", bare.join(", ")), false),
            Form::Member(member) => (format!("{}.{member}", self.search(line.table, &bare)), false),
        };
        if is_shared || term.0.len() > LONGEST_TERM {
            let name = format!("v{}", self.terms.len());
            self.text += &format!("    const real {name} = {};\n", term.0);
            term = (name, false);
        }
        self.terms.push(term);
    }
}

fn operands(listing: &Listing) -> impl Iterator<Item = &Operand> {
    listing.lines.iter().flat_map(|line| &line.operands).chain(&listing.results)
}

fn function(
    plan: &Plan<'_>,
    name: &str,
    listing: &Listing,
    names: &[String],
    written: &[String],
) -> String {
    let (d, tables) = (plan.system.states(), &plan.model.equations.written.tables);
    let mut uses = vec![0; listing.lines.len()];
    operands(listing).for_each(|operand| {
        if let Operand::Line(line) = operand {
            uses[*line] += 1
        }
    });
    let shape = (d, plan.system.inputs());
    let mut body =
        Body { shape, tables, terms: Vec::new(), searches: HashMap::new(), text: String::new() };
    listing.lines.iter().zip(uses).for_each(|(line, uses)| body.take(line, uses > 1));
    let results =
        listing.results.iter().enumerate().map(|(k, result)| match k.checked_sub(names.len()) {
            None => format!("    values[{k}] = {};\n", body.term(*result).0),
            Some(k) => {
                format!("    slopes[{} * D + {}] = {};\n", k / d, k % d, body.term(*result).0)
            }
        });
    let what = match name {
        "observation" => "Each output",
        _ if plan.has("continuous") => "Each state's rate",
        _ => "Each state's next value",
    };
    let sources = names.iter().zip(written.iter().cloned()).chain(known(plan));
    format!(
        "/* {what}, and its slopes by the states. The parameters have been put in.\n{} */\n\
         static void {name}(const real *x, const real *u, real t, real *restrict values, real *restrict slopes) {{\n    \
         (void)x, (void)u, (void)t;\n{}{}}}\n\n",
        String::from_iter(sources.map(|(name, text)| format!(
            " *   {} = {}\n",
            quoted(name),
            quoted(&text)
        ))),
        body.text,
        String::from_iter(results),
    )
}

/// The definitions and the parameters.
fn known<'a>(plan: &Plan<'a>) -> impl Iterator<Item = (&'a String, String)> {
    let equations = &plan.model.equations;
    let definitions = equations.written.definitions.iter().map(|(name, text)| (name, text.clone()));
    definitions.chain(
        equations.parameters.iter().map(|parameter| (&parameter.name, number(parameter.value))),
    )
}

/// A constant that would be written as zero changes an equation wholly.
pub(super) fn admit_in_single(listing: &Listing) -> Result<(), Error> {
    operands(listing).try_for_each(|operand| match *operand {
        Operand::Constant(value) if value != 0.0 && value.abs() < f64::from(f32::MIN_POSITIVE) => Err(refusal(
            format_args!("the equations' constant {value:e} in single precision; use other units, or double precision"),
        )),
        _ => Ok(()),
    })
}

pub(super) fn write(plan: &Plan<'_>) -> String {
    let (model, written) = (plan.model, &plan.model.equations.written);
    let tables = written.tables.iter().enumerate().flat_map(|(k, (name, table))| {
        let ([x, y, values], name) = (table.parts(), quoted(name));
        [
            array(
                &format!("The table \"{name}\": its points."),
                &format!("TABLE{k}_X"),
                x,
                x.len(),
            ),
            array("Those of its second axis.", &format!("TABLE{k}_Y"), y, y.len()),
            array(
                "Its values.",
                &format!("TABLE{k}"),
                values,
                if y.is_empty() { x.len() } else { y.len() },
            ),
        ]
    });
    let halves = [
        ("transition", model.state_names(), &written.transition[..]),
        ("observation", model.output_names(), &written.observation[..]),
    ];
    let functions =
        halves.into_iter().zip(&plan.listings).filter_map(|((name, names, written), listing)| {
            Some(function(plan, name, listing.as_ref()?, names, written))
        });
    tables.chain(functions).collect()
}
