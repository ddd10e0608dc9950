//! Collecting a program and lowering it to the standard form.

use crate::expression::Kind;
use crate::{Affine, Cone, ConicError, Constraint, Cost, Problem, SparseMatrix, Variable};

/// A convex program being written. See the [crate's example](crate).
#[derive(Debug, Clone, Default)]
pub struct Program {
    variables: usize,
    cost: Cost,
    zero: Vec<Affine>,
    non_negative: Vec<Affine>,
    second_order: Vec<[Affine; 2]>,
    normalized: bool,
}

impl Program {
    /// A program with nothing in it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a matrix of unknowns. They follow the earlier ones in x, column by column.
    pub fn variable(&mut self, rows: usize, columns: usize) -> Variable {
        let first = self.variables;
        self.variables += rows * columns;
        Variable { first, shape: (rows, columns) }
    }

    /// Adds a term to the objective.
    pub fn minimize(&mut self, cost: Cost) {
        self.cost = std::mem::take(&mut self.cost) + cost;
    }

    /// Adds a constraint.
    pub fn subject_to(&mut self, constraint: Constraint) {
        match constraint.0 {
            Kind::Zero(slack) => self.zero.push(slack),
            Kind::NonNegative(slack) => self.non_negative.push(slack),
            Kind::SecondOrder(radius, body) => self.second_order.push([radius, body]),
        }
    }

    /// Has each constraint scaled so that its largest coefficient is 1. The solution stays the
    /// same, and a solver's tolerance then means the same for every row.
    pub fn normalize_constraints(&mut self) {
        self.normalized = true;
    }

    /// The standard form, or the first mistake in the program.
    pub fn build(&self) -> Result<Problem, ConicError> {
        let n = self.variables;
        let costs = self.cost.squares.iter().chain(&self.cost.linear);
        let slacks = self.zero.iter().chain(&self.non_negative);
        for part in costs.chain(slacks).chain(self.second_order.iter().flatten()) {
            part.error.clone().map_or(Ok(()), Err)?;
            if part.entries().flat_map(|entry| entry.0).any(|term| term.0 >= n) {
                return Err(ConicError::ForeignVariable);
            }
        }

        let (mut p, mut q, mut constant) = (Vec::new(), vec![0.0; n], 0.0);
        for (terms, offset) in self.cost.squares.iter().flat_map(Affine::entries) {
            for &(i, a) in terms {
                let upper = terms.iter().filter(|term| term.0 >= i);
                p.extend(upper.map(|&(j, b)| (i, j, 2.0 * a * b)));
                q[i] += 2.0 * a * offset;
            }
            constant += offset * offset;
        }
        for (terms, offset) in self.cost.linear.iter().flat_map(Affine::entries) {
            terms.iter().for_each(|&(i, a)| q[i] += a);
            constant += offset;
        }

        let (mut a, mut b) = (Vec::new(), Vec::new());
        let mut add_rows = |slacks: &[Affine]| {
            let first = b.len();
            for (terms, offset) in slacks.iter().flat_map(Affine::entries) {
                a.extend(terms.iter().map(|&(j, value)| (b.len(), j, -value)));
                b.push(offset);
            }
            b.len() - first
        };
        let mut cones =
            vec![Cone::Zero(add_rows(&self.zero)), Cone::NonNegative(add_rows(&self.non_negative))];
        cones.extend(self.second_order.iter().map(|parts| Cone::SecondOrder(add_rows(parts))));
        cones.retain(|cone| cone.size() > 0);

        if self.normalized {
            // The terms of one variable may cancel, so they are summed first.
            a = SparseMatrix::from_entries(b.len(), n, a).entries().collect();
            normalize(&mut a, &mut b, &cones);
        }
        let p = SparseMatrix::from_entries(n, n, p);
        let a = SparseMatrix::from_entries(b.len(), n, a);
        for (part, values) in [
            ("cost", p.values()),
            ("cost", &q),
            ("cost", &[constant]),
            ("constraint matrix", a.values()),
            ("constraint vector", &b),
        ] {
            if values.iter().any(|value| !value.is_finite()) {
                return Err(ConicError::NotFinite { part });
            }
        }
        Ok(Problem { p, q, constant, a, b, cones })
    }
}

fn normalize(a: &mut [(usize, usize, f64)], b: &mut [f64], cones: &[Cone]) {
    let (mut sizes, mut first) = (vec![0.0_f64; b.len()], 0);
    a.iter().for_each(|&(row, _, value)| sizes[row] = sizes[row].max(value.abs()));
    for &cone in cones {
        let rows = &mut sizes[first..first + cone.size()];
        if let Cone::SecondOrder(_) = cone {
            rows.fill(rows.iter().copied().fold(0.0, f64::max));
        }
        first += cone.size();
    }
    a.iter_mut().filter(|entry| sizes[entry.0] > 0.0).for_each(|entry| entry.2 /= sizes[entry.0]);
    b.iter_mut().zip(sizes).filter(|pair| pair.1 > 0.0).for_each(|(b, size)| *b /= size);
}
