//! All expressions as one list of nodes, in which each comes after its operands and none comes twice.

use crate::Table;
use crate::operation::Operation::{self, *};
use std::collections::HashMap;

/// A node's position.
pub(crate) type Id = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    /// By its bits.
    Constant(u64),
    /// The states come first, and then the inputs, the time and the parameters.
    Variable(usize),
    /// An operation of one operand has that twice.
    Apply(Operation, [Id; 3]),
}

impl Node {
    pub fn operands(&self) -> &[Id] {
        match self {
            Self::Apply(operation, operands) => &operands[..operation.operands()],
            _ => &[],
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub tables: Vec<Table>,
    known: HashMap<Node, Id>,
}

impl Graph {
    pub fn add(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() as Id - 1
        })
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.add(Node::Constant(value.to_bits()))
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        if let Node::Constant(bits) = self.nodes[id as usize] {
            Some(f64::from_bits(bits))
        } else {
            None
        }
    }

    fn negated(&self, id: Id) -> Option<Id> {
        if let Node::Apply(Negate, [inner, ..]) = self.nodes[id as usize] {
            Some(inner)
        } else {
            None
        }
    }

    pub fn unary(&mut self, operation: Operation, a: Id) -> Id {
        match self.negated(a) {
            Some(inner) if operation == Negate => inner,
            _ => self.apply(operation, [a, a, 0]),
        }
    }

    /// Signs move outward, where sums take them up. No rule here hides a NaN.
    pub fn binary(&mut self, operation: Operation, a: Id, b: Id) -> Id {
        let commutes = matches!(operation, Add | Multiply | Min | Max);
        let order = |id: Id| (self.value(id).is_some(), id);
        let (a, b) = if commutes && order(a) > order(b) { (b, a) } else { (a, b) };
        match (operation, self.value(b), self.negated(a), self.negated(b)) {
            (Add | Subtract, Some(0.0), ..) | (Multiply | Divide | Power, Some(1.0), ..) => a,
            (Multiply, Some(-1.0), ..) => self.unary(Negate, a),
            (Chain, Some(factor), ..) if factor != 0.0 => self.binary(Multiply, a, b),
            (Power, Some(0.5), ..) => self.unary(Sqrt, a),
            (Power, Some(2.0), ..) => self.binary(Multiply, a, a),
            (Power, Some(power @ (3.0 | 4.0)), ..) => {
                let square = self.binary(Multiply, a, a);
                self.binary(Multiply, square, if power == 3.0 { a } else { square })
            }
            (Add, _, _, Some(b)) => self.binary(Subtract, a, b),
            (Add, _, Some(a), _) => self.binary(Subtract, b, a),
            (Subtract, _, _, Some(b)) => self.binary(Add, a, b),
            (Multiply | Divide, _, left, right) if left.or(right).is_some() => {
                let size = self.binary(operation, left.unwrap_or(a), right.unwrap_or(b));
                if left.and(right).is_some() { size } else { self.unary(Negate, size) }
            }
            _ => self.apply(operation, [a, b, 0]),
        }
    }

    /// Works out at once what has only constants for operands.
    pub fn apply(&mut self, operation: Operation, numbers: [Id; 3]) -> Id {
        let node = Node::Apply(operation, numbers);
        if node.operands().iter().any(|&id| self.value(id).is_none()) {
            return self.add(node);
        }
        let value = |k: usize| self.value(numbers[k]).unwrap_or_default();
        let lookup = || self.tables[numbers[2] as usize].at(value(0), value(1));
        let folded = operation.apply((value(0), value(1)), || value(2), lookup);
        self.constant(folded)
    }

    /// The nodes that these depend on, themselves included, in order.
    pub fn reach(&self, roots: &[Id]) -> Vec<Id> {
        let mut needed = vec![false; self.nodes.len()];
        roots.iter().for_each(|&root| needed[root as usize] = true);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            if needed[id] {
                node.operands().iter().for_each(|&operand| needed[operand as usize] = true);
            }
        }
        (0..).zip(needed).filter_map(|(id, needed)| needed.then_some(id)).collect()
    }

    /// Whether these are all affine in the states, with coefficients that do not depend on the time.
    pub fn is_affine(&self, roots: &[Id], states: usize, time: usize) -> bool {
        const HIGHER: u8 = 2;
        let mut degrees = vec![0; self.nodes.len()];
        for id in self.reach(roots) {
            let (node, degree) = (&self.nodes[id as usize], |id: &Id| degrees[*id as usize]);
            let most = node.operands().iter().map(degree).max().unwrap_or(0);
            degrees[id as usize] = match node {
                Node::Variable(k) if *k == time => HIGHER,
                Node::Variable(k) => u8::from(*k < states),
                Node::Apply(Add | Subtract | Negate, _) => most,
                Node::Apply(Multiply, [a, b, _]) => HIGHER.min(degree(a) + degree(b)),
                Node::Apply(Divide, [_, fixed, _]) | Node::Apply(Select, [fixed, ..])
                    if degree(fixed) == 0 =>
                {
                    most
                }
                _ => HIGHER * most.min(1),
            };
        }
        roots.iter().all(|&root| degrees[root as usize] < HIGHER)
    }
}
