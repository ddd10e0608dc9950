//! Whether the bounds let an estimate leave a table.

use crate::{Extrapolation, Model};
use minvar_equations::Extents;

/// Evaluates the equations with each state at each of its finite bounds, and with all at their lower
/// and at their upper ones. The others are at the prior's mean, and each point is moved into the set.
/// An argument that depends on an input or the time is NaN, and so says nothing.
pub(super) fn within_bounds(model: &Model) -> Vec<Extrapolation> {
    let (equations, set, system) = (&model.equations, model.constraints(), model.system());
    let (tables, d) = (&equations.written.tables, system.states());
    if tables.is_empty() {
        return Vec::new();
    }
    let mut points = Vec::new();
    for bounds in [set.lower(), set.upper()] {
        let bounded = Vec::from_iter((0..d).filter(|&i| bounds[i].is_finite()));
        for states in bounded.chunks(1).chain(bounded.chunks(d)) {
            let mut x = model.prior().mean().clone();
            states.iter().for_each(|&i| x[i] = bounds[i]);
            points.extend(set.project(x.as_slice()));
        }
    }
    let mut extents = Extents::new(tables.iter().map(|table| &table.1));
    let unknown = vec![f64::NAN; system.inputs()];
    for (function, rows) in [(&equations.transition, d), (&equations.observation, system.outputs())]
    {
        let Some(tape) = function.as_ref().and_then(|function| function.tape()) else { continue };
        let (mut registers, mut values) = (tape.registers(&equations.values()), vec![0.0; rows]);
        for x in &points {
            tape.run(&mut registers, x.as_slice(), &unknown, f64::NAN, &mut values, &mut []);
            extents.widen(tape, &registers, 0..rows);
        }
    }
    Extrapolation::list(tables, &extents)
}
