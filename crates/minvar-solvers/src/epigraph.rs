//! A quadratic objective as a cone, for a solver whose objective is linear.
//!
//! Write `½ xᵀ P x + qᵀ x` as `½ |F x + g|² + rᵀ x`, less a constant. If r is zero, minimising
//! the norm itself has the same answer and is far better conditioned than its square.

use minvar_conic::nalgebra::{DMatrix, DVector};
use minvar_conic::{Cone, Problem, SparseMatrix};

/// What is left of q outside P's range is rounding below this share.
const IN_RANGE: f64 = 1e-11;
/// Cholesky's factor is trusted while each pivot keeps this share of its scale.
const REGULAR: f64 = 1e-6;
/// An eigenvalue of the scaled P below this is rounding.
const NO_CURVATURE: f64 = 1e-14;

/// Minimise `cᵀ x` subject to `A x + s = b`. The last variable is the epigraph's.
pub(crate) struct Linear {
    pub c: Vec<f64>,
    pub a: SparseMatrix,
    pub b: Vec<f64>,
    pub cones: Vec<Cone>,
}

pub(crate) fn linearize(problem: &Problem) -> Linear {
    let n = problem.variables();
    let (mut entries, mut b): (Vec<_>, _) =
        (problem.constraint_matrix().entries().collect(), problem.constraint_vector().to_vec());
    let (top, mut c) = (b.len(), problem.linear_cost().to_vec());
    entries.push((top, n, -1.0));
    b.push(0.0);
    for (members, block) in blocks(problem.quadratic_cost()) {
        let q = DVector::from_iterator(members.len(), members.iter().map(|&i| c[i]));
        let (f, g) = factor(block, &q);
        let rest = &q - f.tr_mul(&g);
        for (k, &i) in members.iter().enumerate() {
            c[i] = if rest[k].abs() > IN_RANGE * q.amax() { rest[k] } else { 0.0 };
            entries.extend(
                (0..g.len()).filter(|&r| f[(r, k)] != 0.0).map(|r| (b.len() + r, i, -f[(r, k)])),
            );
        }
        b.extend(&g);
    }
    if c.iter().any(|r| *r != 0.0) {
        // |v|² ≤ 2 t  exactly when  |(v, t − ½)| ≤ t + ½
        b[top] = 0.5;
        entries.push((b.len(), n, -1.0));
        b.push(-0.5);
    }
    c.push(1.0);
    let cones = [problem.cones(), &[Cone::SecondOrder(b.len() - top)]].concat();
    Linear { c, a: SparseMatrix::from_entries(b.len(), n + 1, entries), b, cones }
}

/// The groups of variables that P couples, each with its dense block.
fn blocks(p: &SparseMatrix) -> Vec<(Vec<usize>, DMatrix<f64>)> {
    fn leader(leaders: &mut [usize], mut i: usize) -> usize {
        while leaders[i] != i {
            leaders[i] = leaders[leaders[i]];
            i = leaders[i];
        }
        i
    }
    let n = p.shape().0;
    let mut leaders: Vec<usize> = (0..n).collect();
    for (i, j, _) in p.entries() {
        let (i, j) = (leader(&mut leaders, i), leader(&mut leaders, j));
        leaders[j] = i;
    }
    let (mut groups, mut place) = (vec![Vec::new(); n], vec![0; n]);
    for (i, ..) in p.entries().filter(|(i, j, value)| i == j && *value > 0.0) {
        let group = &mut groups[leader(&mut leaders, i)];
        place[i] = group.len() + 1;
        group.push(i);
    }
    let mut dense: Vec<_> =
        groups.iter().map(|group| DMatrix::zeros(group.len(), group.len())).collect();
    for (i, j, value) in p.entries().filter(|&(i, j, _)| place[i] > 0 && place[j] > 0) {
        let (block, i, j) = (&mut dense[leader(&mut leaders, i)], place[i] - 1, place[j] - 1);
        (block[(i, j)], block[(j, i)]) = (value, value);
    }
    groups.into_iter().zip(dense).filter(|block| !block.0.is_empty()).collect()
}

/// F with `Fᵀ F = P`, and the g for which `Fᵀ g` is nearest to q.
fn factor(p: DMatrix<f64>, q: &DVector<f64>) -> (DMatrix<f64>, DVector<f64>) {
    let scale = p.diagonal().map(f64::sqrt);
    // Cholesky's factor changes smoothly from step to step, which keeps a warm start useful.
    if let Some(l) = p.clone().cholesky().map(|factor| factor.unpack())
        && l.diagonal().component_div(&scale).min() > REGULAR
        && let Some(g) = l.solve_lower_triangular(q)
    {
        return (l.transpose(), g);
    }
    let eigen = p.component_div(&(&scale * scale.transpose())).symmetric_eigen();
    let kept: Vec<usize> = (0..q.len()).filter(|&k| eigen.eigenvalues[k] > NO_CURVATURE).collect();
    let (vectors, roots) = (
        eigen.eigenvectors.select_columns(&kept),
        eigen.eigenvalues.select_rows(&kept).map(f64::sqrt),
    );
    let f = vectors.transpose().component_mul(&(&roots * scale.transpose()));
    (f, vectors.tr_mul(&q.component_div(&scale)).component_div(&roots))
}
