//! The nodes that are needed, as steps over an array of registers.
//!
//! The registers hold the variables, the constants, and then each step's result. Steps that depend
//! only on parameters come first, and are taken once.

use crate::Table;
use crate::graph::{Graph, Id, Node};
use crate::operation::Operation;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Step {
    pub operation: Operation,
    /// Registers, but for a lookup's table.
    pub numbers: [u32; 3],
}

/// Compiled expressions, with their derivatives by the states.
#[derive(Debug, Clone, PartialEq)]
pub struct Tape {
    /// Where the parameters start, and the constants.
    starts: [usize; 2],
    constants: Vec<f64>,
    fixed: Vec<Step>,
    steps: Vec<Step>,
    pub(crate) tables: Vec<Table>,
    /// The steps that read a table's value, each with its register.
    pub(crate) lookups: Vec<(usize, Step)>,
    /// The registers of the values, and then of the Jacobian.
    pub(crate) results: Vec<u32>,
    affine: bool,
    reads_inputs: bool,
    reads_time: bool,
}

/// A value in a [`Listing`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operand {
    /// The states come first, and then the inputs and the time.
    Variable(usize),
    Constant(f64),
    /// The result of this line.
    Line(usize),
}

/// One operation of a [`Listing`].
#[derive(Debug, Clone)]
pub struct Line {
    pub operation: Operation,
    pub operands: Vec<Operand>,
    /// What a lookup reads.
    pub table: usize,
}

/// A tape, to be written in another language. What depends only on parameters is worked out.
#[derive(Debug, Clone)]
pub struct Listing {
    pub lines: Vec<Line>,
    /// The values, and then the Jacobian by rows.
    pub results: Vec<Operand>,
}

impl Tape {
    /// `starts` has the numbers of variables without the parameters, and with them.
    pub(crate) fn new(
        graph: &Graph,
        results: &[Id],
        states: usize,
        starts: [usize; 2],
        affine: bool,
    ) -> Self {
        let (mut varies, mut registers) =
            (vec![false; graph.nodes.len()], vec![0; graph.nodes.len()]);
        let (mut constants, mut lists) = (Vec::new(), [Vec::new(), Vec::new()]);
        for id in graph.reach(results).into_iter().map(|id| id as usize) {
            match graph.nodes[id] {
                Node::Variable(k) => (registers[id], varies[id]) = (k as u32, k < starts[0]),
                Node::Constant(bits) => {
                    registers[id] = (starts[1] + constants.len()) as u32;
                    constants.push(f64::from_bits(bits));
                }
                node @ Node::Apply(operation, numbers) => {
                    varies[id] = node.operands().iter().any(|&operand| varies[operand as usize]);
                    lists[usize::from(varies[id])].push((id, Step { operation, numbers }));
                }
            }
        }
        let mut next = (starts[1] + constants.len()) as u32;
        let [fixed, steps] = lists.map(|list| {
            Vec::from_iter(list.into_iter().map(|(id, mut step)| {
                let operands = &mut step.numbers[..step.operation.operands().max(2)];
                operands.iter_mut().for_each(|operand| *operand = registers[*operand as usize]);
                (registers[id], next) = (next, next + 1);
                step
            }))
        });
        let results = results.iter().map(|&id| registers[id as usize]).collect();
        let reads = |variables: std::ops::Range<usize>| {
            graph.nodes.iter().zip(&varies).any(|(node, varies)| {
                *varies && matches!(node, Node::Variable(k) if variables.contains(k))
            })
        };
        let (reads_inputs, reads_time) =
            (reads(states..starts[0] - 1), reads(starts[0] - 1..starts[0]));
        let all = (starts[1] + constants.len()..).zip(fixed.iter().chain(&steps).copied());
        Self {
            lookups: all.filter(|(_, step)| step.operation == Operation::Lookup).collect(),
            starts,
            constants,
            fixed,
            steps,
            tables: graph.tables.clone(),
            results,
            affine,
            reads_inputs,
            reads_time,
        }
    }

    /// Whether the values are affine in the states, and do not depend on the time.
    pub fn is_affine(&self) -> bool {
        self.affine
    }

    /// Whether any value depends on an input.
    pub fn reads_inputs(&self) -> bool {
        self.reads_inputs
    }

    /// Whether any depends on the time.
    pub fn reads_time(&self) -> bool {
        self.reads_time
    }

    /// The steps of one [`run`](Self::run).
    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn register_count(&self) -> usize {
        self.starts[1] + self.constants.len() + self.fixed.len() + self.steps.len()
    }

    /// Every step in its order, with the register that it writes.
    pub(crate) fn numbered_steps(&self) -> impl DoubleEndedIterator<Item = (usize, &Step)> {
        let first = self.starts[1] + self.constants.len();
        (first..self.register_count()).map(move |register| {
            let k = register - first;
            (register, self.fixed.get(k).unwrap_or_else(|| &self.steps[k - self.fixed.len()]))
        })
    }

    /// Room to run in, for these values of the parameters.
    pub fn registers(&self, parameters: &[f64]) -> Vec<f64> {
        let mut registers = [&vec![0.0; self.starts[0]], parameters, &self.constants].concat();
        let first = registers.len();
        registers.resize(first + self.fixed.len() + self.steps.len(), 0.0);
        self.take(&self.fixed, &mut registers, first);
        registers
    }

    /// Its steps, for these values of the parameters.
    pub fn listing(&self, parameters: &[f64]) -> Listing {
        let registers = self.registers(parameters);
        let first = registers.len() - self.steps.len();
        let operand = |&register: &u32| match register as usize {
            k if k < self.starts[0] => Operand::Variable(k),
            k if k < first => Operand::Constant(registers[k]),
            k => Operand::Line(k - first),
        };
        let lines = self.steps.iter().map(|&Step { operation, numbers }| Line {
            operation,
            operands: numbers[..operation.operands()].iter().map(operand).collect(),
            table: numbers[2] as usize,
        });
        Listing { lines: lines.collect(), results: self.results.iter().map(operand).collect() }
    }

    /// Writes the values at these states, inputs and time, and their Jacobian by rows.
    #[inline]
    pub fn run(
        &self,
        registers: &mut [f64],
        x: &[f64],
        u: &[f64],
        t: f64,
        values: &mut [f64],
        jacobian: &mut [f64],
    ) {
        let (states, rest) = registers.split_at_mut(x.len());
        states.copy_from_slice(x);
        rest.iter_mut().zip(u).for_each(|(register, u)| *register = *u);
        rest[u.len()] = t;
        self.take(&self.steps, registers, registers.len() - self.steps.len());
        let (own, slopes) = self.results.split_at(values.len());
        for (out, results) in [(values, own), (jacobian, slopes)] {
            out.iter_mut()
                .zip(results)
                .for_each(|(out, &register)| *out = registers[register as usize]);
        }
    }

    #[inline(never)]
    fn take(&self, steps: &[Step], registers: &mut [f64], first: usize) {
        let registers = &mut registers[..first + steps.len()];
        for (out, step) in (first..registers.len()).zip(steps) {
            let [a, b, c] = step.numbers.map(|number| number as usize);
            let (a, b) = (registers[a], registers[b]);
            registers[out] =
                step.operation.apply((a, b), || registers[c], || self.tables[c].at(a, b));
        }
    }
}
