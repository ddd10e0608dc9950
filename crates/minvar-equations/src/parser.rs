//! The grammar, by recursive descent:
//!
//! ```text
//! sum     = product {("+" | "-") product}
//! product = signed {("*" | "/") signed}
//! signed  = ("+" | "-") signed | atom ["^" signed]
//! atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
//!         | "if" "(" sum comparison sum "," sum "," sum ")"
//! ```

use crate::MAX_NESTING;
use crate::error::{Mistake, nearest};
use crate::graph::{Graph, Id};
use crate::operation::FUNCTIONS;
use crate::operation::Operation::{self, *};
use crate::symbols::{Known, Meaning};
use crate::token::{Kind, Token, quoted};

const COMPARISONS: [&str; 6] = ["<", "<=", ">", ">=", "==", "!="];
/// What other languages call our functions.
const OTHER_NAMES: [(&str, &str); 10] = [
    ("ln", "log"),
    ("pow", "^"),
    ("clip", "clamp"),
    ("where", "if"),
    ("fabs", "abs"),
    ("sgn", "sign"),
    ("arcsin", "asin"),
    ("arccos", "acos"),
    ("arctan", "atan"),
    ("arctan2", "atan2"),
];

struct Parser<'a> {
    tokens: &'a [Token<'a>],
    known: &'a Known,
    graph: &'a mut Graph,
    depth: usize,
}

pub(crate) fn parse(tokens: &[Token<'_>], known: &Known, graph: &mut Graph) -> Result<Id, Mistake> {
    let mut parser = Parser { tokens, known, graph, depth: 0 };
    let root = parser.sum()?;
    if parser.tokens[0].kind == Kind::End {
        Ok(root)
    } else {
        Err(parser.after_value("an operator"))
    }
}

impl Parser<'_> {
    /// Takes the next token if it is one of these signs.
    fn sign(&mut self, signs: &[&str]) -> Option<&'static str> {
        let Kind::Sign(sign) = self.tokens[0].kind else { return None };
        signs.contains(&sign).then(|| self.tokens = &self.tokens[1..]).map(|()| sign)
    }

    fn expect(&mut self, sign: &str) -> Result<(), Mistake> {
        self.sign(&[sign]).map(|_| ()).ok_or_else(|| self.after_value(&format!("'{sign}'")))
    }

    /// The mistake in the next token, which follows a value.
    fn after_value(&self, needed: &str) -> Mistake {
        let reason = match self.tokens[0].kind {
            Kind::End => format!("it ends where {needed} is needed"),
            Kind::Sign(sign) if COMPARISONS.contains(&sign) => {
                "a comparison goes only at the start of if(a < b, then, otherwise), one in each".into()
            }
            Kind::Name(ref word) if ["and", "or"].contains(&&**word) => "join conditions by putting one if inside another".into(),
            Kind::Sign("(") | Kind::Name(_) | Kind::Number(_) => {
                "an operator is missing before this; write a product with *, and a name with spaces in backticks".into()
            }
            Kind::Sign(sign) => format!("'{sign}' stands where {needed} is needed"),
        };
        Mistake(self.tokens[0].at, reason)
    }

    fn chain(
        &mut self,
        signs: [(&str, Operation); 2],
        part: fn(&mut Self) -> Result<Id, Mistake>,
    ) -> Result<Id, Mistake> {
        let mut left = part(self)?;
        while let Some(sign) = self.sign(&signs.map(|pair| pair.0)) {
            let right = part(self)?;
            left = self.graph.binary(signs[usize::from(sign != signs[0].0)].1, left, right);
        }
        Ok(left)
    }

    fn sum(&mut self) -> Result<Id, Mistake> {
        self.chain([("+", Add), ("-", Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<Id, Mistake> {
        self.chain([("*", Multiply), ("/", Divide)], Self::signed)
    }

    /// Every recursion passes through here.
    fn signed(&mut self) -> Result<Id, Mistake> {
        if self.depth > MAX_NESTING {
            let reason = format!(
                "it is nested more than {MAX_NESTING} deep; move parts of it to definitions"
            );
            return Err(Mistake(self.tokens[0].at, reason));
        }
        self.depth += 1;
        let id = match self.sign(&["+", "-"]) {
            Some("+") => self.signed()?,
            Some(_) => self.signed().map(|inner| self.graph.unary(Negate, inner))?,
            None => match (self.atom()?, self.sign(&["^"])) {
                (base, Some(_)) => {
                    self.signed().map(|power| self.graph.binary(Power, base, power))?
                }
                (atom, None) => atom,
            },
        };
        self.depth -= 1;
        Ok(id)
    }

    fn atom(&mut self) -> Result<Id, Mistake> {
        let (Token { kind, at }, rest) = (&self.tokens[0], &self.tokens[1..]);
        match kind {
            Kind::End => Err(Mistake(*at, "it ends where a value is needed".into())),
            Kind::Number(value) => {
                self.tokens = rest;
                Ok(self.graph.constant(*value))
            }
            Kind::Sign("(") => {
                self.tokens = rest;
                let inner = self.sum()?;
                self.expect(")").map(|()| inner)
            }
            Kind::Sign(sign) => {
                Err(Mistake(*at, format!("'{sign}' stands where a value is needed")))
            }
            Kind::Name(name) => {
                self.tokens = rest;
                match self.sign(&["("]) {
                    Some(_) => self.call(name, *at),
                    None => self.variable(name).map_err(|reason| Mistake(*at, reason)),
                }
            }
        }
    }

    fn functions(&self) -> impl Iterator<Item = &str> {
        let tables = self.known.tables.iter().map(String::as_str);
        FUNCTIONS.iter().map(|function| function.0).chain(["if", "clamp"]).chain(tables)
    }

    fn variable(&self, name: &str) -> Result<Id, String> {
        let shown = quoted(name).escape_debug().to_string();
        match self.known.names.get(name) {
            Some(Meaning::Node(id)) => Ok(*id),
            Some(Meaning::Ambiguous(kinds)) => {
                Err(format!("{shown} is both {} and {}; rename one", kinds[0], kinds[1]))
            }
            None if self.functions().any(|function| function == name) => {
                Err(format!("{shown} is a function; write {shown}(…)"))
            }
            None => {
                let names =
                    self.known.names.keys().chain(&self.known.definitions).map(String::as_str);
                Err(match nearest(name, names) {
                    Some(other) => format!("unknown name {shown}; did you mean {}?", quoted(other)),
                    None => format!(
                        "unknown name {shown}; it must be a state, an input, a parameter or a definition"
                    ),
                })
            }
        }
    }

    /// After the opening bracket.
    fn call(&mut self, name: &str, at: usize) -> Result<Id, Mistake> {
        let table = self.known.tables.iter().position(|table| table == name);
        let operation =
            FUNCTIONS.iter().find(|function| function.0 == name).map(|function| function.1);
        let needed = match (table, operation, name) {
            (Some(table), ..) => self.graph.tables[table].variables(),
            (_, Some(operation), _) => operation.operands(),
            (.., "clamp") => 3,
            (.., "if") => return self.branch(),
            _ => return Err(Mistake(at, self.unknown_function(name))),
        };
        let mut values = vec![self.sum()?];
        while self.sign(&[","]).is_some() {
            values.push(self.sum()?);
        }
        self.expect(")")?;
        let any_number = table.is_none() && matches!(operation, Some(Min | Max));
        if values.len() < needed || values.len() > needed && !any_number {
            let plural = if needed == 1 { "" } else { "s" };
            return Err(Mistake(
                at,
                format!("{} takes {needed} value{plural}, but has {}", quoted(name), values.len()),
            ));
        }
        let (first, graph) = (values[0], &mut *self.graph);
        Ok(match (table, operation) {
            (Some(table), _) => graph.apply(Lookup, [first, values[needed - 1], table as Id]),
            (_, Some(operation)) if needed == 1 => graph.unary(operation, first),
            (_, Some(operation)) => {
                values[1..].iter().fold(first, |all, next| graph.binary(operation, all, *next))
            }
            _ => [Max, Min]
                .into_iter()
                .zip(&values[1..])
                .fold(first, |x, (side, bound)| graph.binary(side, x, *bound)),
        })
    }

    fn unknown_function(&self, name: &str) -> String {
        let shown = quoted(name).escape_debug().to_string();
        if self.known.names.contains_key(name) {
            return format!("{shown} is not a function; write a product with *");
        }
        let ours = OTHER_NAMES.iter().find(|pair| pair.0 == name).map(|pair| pair.1.into());
        match ours.or_else(|| nearest(name, self.functions()).map(quoted)) {
            Some(other) => format!("unknown function {shown}; did you mean {other}?"),
            None => format!(
                "unknown function {shown}; there are {}",
                Vec::from_iter(self.functions()).join(", ")
            ),
        }
    }

    fn branch(&mut self) -> Result<Id, Mistake> {
        let left = self.sum()?;
        let sign = self
            .sign(&COMPARISONS)
            .ok_or_else(|| self.after_value("a comparison, such as < or =="))?;
        let right = self.sum()?;
        let condition = match sign {
            "<" => self.graph.binary(Less, left, right),
            ">" => self.graph.binary(Less, right, left),
            "<=" => self.graph.binary(AtMost, left, right),
            ">=" => self.graph.binary(AtMost, right, left),
            _ => self.graph.binary(Equal, left, right),
        };
        let mut value = || self.expect(",").and_then(|()| self.sum());
        let (then, otherwise) = (value()?, value()?);
        self.expect(")")?;
        Ok(self.graph.apply(
            Select,
            if sign == "!=" { [condition, otherwise, then] } else { [condition, then, otherwise] },
        ))
    }
}
