//! Exact derivatives by the chain rule, as further nodes. A node keeps only those that are not zero.

use crate::MAX_OPERATIONS;
use crate::graph::{Graph, Id, Node};
use crate::operation::Operation::{self, *};

/// Derivatives that only pass through a sum cost no operation, but some time and memory.
const MAX_ENTRIES: usize = 20 * MAX_OPERATIONS;

/// States in rising order, each with the derivative by it.
type Gradient = Vec<(u32, Id)>;

impl Graph {
    /// The derivative of each root by each state, by rows. `None` if that takes too many operations.
    pub fn jacobian(&mut self, roots: &[Id], states: usize) -> Option<Vec<Id>> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let (mut gradients, mut entries) = (vec![Gradient::new(); self.nodes.len()], 0);
        for id in self.reach(roots) {
            let gradient = match self.nodes[id as usize] {
                Node::Variable(k) if k < states => vec![(k as u32, one)],
                Node::Apply(Select, [condition, a, b]) => {
                    self.choose(condition, [a, b].map(|id| &gradients[id as usize]))
                }
                // At a tie with a constant, which comes second, the variable's slope is taken.
                Node::Apply(operation @ (Min | Max), [a, b, _]) => {
                    let (less, more) = if operation == Min { (a, b) } else { (b, a) };
                    let condition = self.binary(AtMost, less, more);
                    self.choose(condition, [a, b].map(|id| &gradients[id as usize]))
                }
                node @ Node::Apply(operation, numbers) => {
                    let mut terms = [Gradient::new(), Gradient::new()];
                    for (k, &operand) in node.operands().iter().enumerate() {
                        terms[k] =
                            self.through((id, operation, numbers), k, &gradients[operand as usize]);
                    }
                    merge(&terms[0], &terms[1], |a, b| match (a, b) {
                        (Some(a), Some(b)) => self.binary(Add, a, b),
                        _ => a.or(b).unwrap_or(zero),
                    })
                }
                _ => continue,
            };
            entries += gradient.len();
            if entries > MAX_ENTRIES || self.nodes.len() > MAX_OPERATIONS {
                return None;
            }
            gradients[id as usize] = gradient;
        }
        let mut jacobian = vec![zero; roots.len() * states];
        for (row, &root) in roots.iter().enumerate() {
            gradients[root as usize]
                .iter()
                .for_each(|&(k, id)| jacobian[row * states + k as usize] = id);
        }
        Some(jacobian)
    }

    /// The branch that is not taken has no say, even if it is not finite.
    fn choose(&mut self, condition: Id, [first, second]: [&Gradient; 2]) -> Gradient {
        let zero = self.constant(0.0);
        merge(first, second, |a, b| {
            self.apply(Select, [condition, a.unwrap_or(zero), b.unwrap_or(zero)])
        })
    }

    /// What one operand's gradient adds to a node's.
    fn through(
        &mut self,
        node: (Id, Operation, [Id; 3]),
        operand: usize,
        inner: &Gradient,
    ) -> Gradient {
        if node.1 == Add || node.1 == Subtract && operand == 0 || inner.is_empty() {
            return inner.clone();
        }
        let Some(outer) = self.partial(node, operand) else { return Gradient::new() };
        // These have an infinite slope at a point of their domain, as `sqrt(max(x, 0))` does below 0.
        let product =
            if matches!(node.1, Sqrt | Power | Asin | Acos | Hypot) { Chain } else { Multiply };
        inner.iter().map(|&(k, inner)| (k, self.binary(product, outer, inner))).collect()
    }

    /// A node's derivative by one operand, unless that is zero.
    fn partial(
        &mut self,
        (own, operation, numbers): (Id, Operation, [Id; 3]),
        operand: usize,
    ) -> Option<Id> {
        let ([a, b, _], one) = (numbers, self.constant(1.0));
        Some(match (operation, operand) {
            (Subtract | Negate, _) => self.constant(-1.0),
            (Multiply, _) => numbers[1 - operand],
            (Divide, 0) => self.binary(Divide, one, b),
            (Divide, _) => self.negative(|graph| graph.binary(Divide, own, b)),
            (Power, 0) => {
                let lower = self.binary(Subtract, b, one);
                let power = self.binary(Power, a, lower);
                self.binary(Chain, power, b)
            }
            (Power, _) => {
                let logarithm = self.unary(Log, a);
                self.binary(Chain, logarithm, own)
            }
            (Sqrt, _) => self.over(0.5, own),
            (Exp, _) => own,
            (Log, _) => self.over(1.0, a),
            (Log10, _) => self.over(std::f64::consts::LOG10_E, a),
            (Sin, _) => self.unary(Cos, a),
            (Cos, _) => self.negative(|graph| graph.unary(Sin, a)),
            (Tan, _) => self.with_square(one, Add, own),
            (Asin | Acos, _) => {
                let rest = self.with_square(one, Subtract, a);
                let root = self.unary(Sqrt, rest);
                self.over(if operation == Asin { 1.0 } else { -1.0 }, root)
            }
            (Atan, _) => {
                let sum = self.with_square(one, Add, a);
                self.over(1.0, sum)
            }
            (Atan2, _) => {
                let square = self.binary(Multiply, a, a);
                let sum = self.with_square(square, Add, b);
                let other = if operand == 0 { b } else { self.unary(Negate, a) };
                self.binary(Divide, other, sum)
            }
            (Sinh, _) => self.unary(Cosh, a),
            (Cosh, _) => self.unary(Sinh, a),
            (Tanh, _) => self.with_square(one, Subtract, own),
            (Abs, _) => self.unary(Sign, a),
            (Hypot, _) => self.binary(Divide, numbers[operand], own),
            (Lookup, 0) => self.apply(FirstSlope, numbers),
            (Lookup, _) if self.tables[numbers[2] as usize].variables() == 2 => {
                self.apply(SecondSlope, numbers)
            }
            _ => return None,
        })
    }

    fn negative(&mut self, make: impl FnOnce(&mut Self) -> Id) -> Id {
        let inner = make(self);
        self.unary(Negate, inner)
    }

    fn over(&mut self, numerator: f64, denominator: Id) -> Id {
        let numerator = self.constant(numerator);
        self.binary(Divide, numerator, denominator)
    }

    /// `first ± other²`.
    fn with_square(&mut self, first: Id, sign: Operation, other: Id) -> Id {
        let square = self.binary(Multiply, other, other);
        self.binary(sign, first, square)
    }
}

/// Joins two gradients, state by state.
fn merge(
    first: &Gradient,
    second: &Gradient,
    mut join: impl FnMut(Option<Id>, Option<Id>) -> Id,
) -> Gradient {
    let (mut sides, mut joined) =
        ([first, second].map(|side| side.iter().peekable()), Gradient::new());
    while let Some(state) = sides.iter_mut().filter_map(|side| Some(side.peek()?.0)).min() {
        let [a, b] = sides.each_mut().map(|side| Some(side.next_if(|entry| entry.0 == state)?.1));
        joined.push((state, join(a, b)));
    }
    joined
}
