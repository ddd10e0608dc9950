//! What names mean, and the order in which definitions are read.

use crate::error::{Error, Mistake, Place};
use crate::graph::{Graph, Id, Node};
use crate::parser::parse;
use crate::symbols::{Known, Meaning};
use crate::token::{Kind, Token, quoted, tokens};
use crate::{MAX_OPERATIONS, Table, Tape};
use std::collections::HashMap;

/// The most names of a cycle that its error lists.
const LISTED: usize = 8;

/// The variables. `t` and `pi` are known too, unless one of these or a definition hides them.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub struct Names<'a> {
    pub states: &'a [String],
    pub inputs: &'a [String],
    pub parameters: &'a [String],
}

/// Variables, tables and definitions, in which expressions can be compiled.
#[derive(Debug)]
pub struct Scope {
    graph: Graph,
    known: Known,
    states: usize,
    /// The numbers of variables without the parameters, and with them.
    starts: [usize; 2],
}

fn too_large(place: Place) -> Error {
    let reason = format!(
        "with their definitions and derivatives, the equations take more than {MAX_OPERATIONS} operations"
    );
    Mistake(0, reason).within(place)
}

impl Scope {
    /// Each definition is a name and an expression. They may come in any order.
    pub fn new(
        names: Names<'_>,
        tables: &[(String, Table)],
        definitions: &[(String, String)],
    ) -> Result<Self, Error> {
        let (mut graph, mut known) = (Graph::default(), Known::default());
        (known.tables, graph.tables) = tables.iter().cloned().unzip();
        known.definitions = definitions.iter().map(|definition| definition.0.clone()).collect();
        let (states, time) = (names.states.len(), names.states.len() + names.inputs.len());
        known.names.insert("t".into(), Meaning::Node(graph.add(Node::Variable(time))));
        known.names.insert("pi".into(), Meaning::Node(graph.constant(std::f64::consts::PI)));
        let mut kinds = HashMap::new();
        for (list, first, kind) in [
            (names.states, 0, "a state"),
            (names.inputs, states, "an input"),
            (names.parameters, time + 1, "a parameter"),
        ] {
            for (k, name) in (first..).zip(list) {
                let meaning = match kinds.insert(name, kind) {
                    Some(other) => Meaning::Ambiguous([other, kind]),
                    None => Meaning::Node(graph.add(Node::Variable(k))),
                };
                known.names.insert(name.clone(), meaning);
            }
        }
        for (k, (name, _)) in definitions.iter().enumerate() {
            if let Some(kind) = kinds.insert(name, "a definition") {
                return Err(Mistake(0, format!("{} is {kind} already", quoted(name)))
                    .within(Place::Definition(k)));
            }
        }
        let mut scope =
            Self { graph, known, states, starts: [time + 1, time + 1 + names.parameters.len()] };
        scope.define(definitions)?;
        Ok(scope)
    }

    /// Depth first, with a stack of its own, as a chain of definitions may be of any length.
    fn define(&mut self, definitions: &[(String, String)]) -> Result<(), Error> {
        let positions: HashMap<&str, usize> =
            definitions.iter().enumerate().map(|(k, entry)| (&*entry.0, k)).collect();
        let open = |k: usize| {
            tokens(&definitions[k].1)
                .map(|tokens| (k, tokens, 0))
                .map_err(|mistake| mistake.within(Place::Definition(k)))
        };
        let (mut begun, mut done) =
            (vec![false; definitions.len()], vec![false; definitions.len()]);
        for first in 0..definitions.len() {
            let mut stack = if done[first] { Vec::new() } else { vec![open(first)?] };
            while let Some((k, list, next)) = stack.last_mut() {
                let (k, place) = (*k, Place::Definition(*k));
                begun[k] = true;
                let waits = |at: usize| {
                    let Kind::Name(name) = &list[at].kind else { return None };
                    let is_call = list[at + 1].kind == Kind::Sign("(");
                    positions
                        .get(&**name)
                        .filter(|&&other| !is_call && !done[other])
                        .map(|&other| (at, other))
                };
                match (*next..list.len()).find_map(waits) {
                    None => {
                        let id = self.read(list, place)?;
                        self.known.names.insert(definitions[k].0.clone(), Meaning::Node(id));
                        done[k] = true;
                        stack.pop();
                    }
                    Some((at, other)) if begun[other] => {
                        let at = list[at].at;
                        let members = stack.iter().map(|entry| entry.0).skip_while(|&k| k != other);
                        return Err(Mistake(
                            at,
                            cycle(members.map(|k| &*definitions[k].0).collect()),
                        )
                        .within(place));
                    }
                    Some((at, other)) => {
                        *next = at;
                        stack.push(open(other)?);
                    }
                }
            }
        }
        Ok(())
    }

    fn read(&mut self, tokens: &[Token<'_>], place: Place) -> Result<Id, Error> {
        let id =
            parse(tokens, &self.known, &mut self.graph).map_err(|mistake| mistake.within(place))?;
        if self.graph.nodes.len() > MAX_OPERATIONS { Err(too_large(place)) } else { Ok(id) }
    }

    /// These expressions, with their derivatives by the states.
    pub fn compile(&mut self, expressions: &[String]) -> Result<Tape, Error> {
        let mut results = Vec::new();
        for (k, text) in expressions.iter().enumerate() {
            let place = Place::Expression(k);
            results
                .push(self.read(&tokens(text).map_err(|mistake| mistake.within(place))?, place)?);
        }
        let affine = self.graph.is_affine(&results, self.states, self.starts[0] - 1);
        let jacobian = self
            .graph
            .jacobian(&results, self.states)
            .ok_or_else(|| too_large(Place::Expression(0)))?;
        results.extend(jacobian);
        Ok(Tape::new(&self.graph, &results, self.states, self.starts, affine))
    }
}

fn cycle(members: Vec<&str>) -> String {
    let mut names = Vec::from_iter(members.iter().take(LISTED).map(|name| quoted(name)));
    names.extend((members.len() > LISTED).then(|| "…".into()));
    format!("the definitions form a cycle: {} → {}", names.join(" → "), names[0])
}
