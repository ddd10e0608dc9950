//! The tangent of a function, which is evaluated only where it is meant to be.

pub(crate) mod cusp;

use crate::ConstraintSet;
use crate::angles::Angles;
use crate::function::{Form, Function, Point};
use crate::projection::Projector;
use cusp::is_steep;
pub(crate) use cusp::near_bound;
use minvar_equations::Tape;
use minvar_kernel::dense::dot;
use num_dual::Dual64;

/// All that a tangent depends on, but for the states.
#[derive(Debug, Clone, Copy)]
pub struct Context<'a> {
    /// The inputs.
    pub u: &'a [f64],
    /// The time.
    pub t: f64,
    /// The states' variances, which give their scales.
    pub variances: &'a [f64],
    /// Where the function may be evaluated.
    pub domain: Option<&'a ConstraintSet>,
    /// A value may be anything if its entry here is NaN. Empty if all are needed.
    pub needed: &'a [f64],
    /// For rates, a state's slope by itself is steep from here on. Infinite otherwise.
    pub steep: f64,
    /// For fixed steps, the most that a cusp may leave of such a slope, so that they stay stable.
    pub stable: f64,
}

/// Why there is no tangent, or no step.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub enum Fault {
    /// A value, or its derivative `by` a state, at these states and this time.
    NotFinite { row: usize, by: Option<usize>, value: f64, x: Vec<f64>, t: f64 },
    /// The integration overflowed.
    Diverged,
    /// The integration had come only this far when it ran out of steps. `chatters` if the rates can
    /// jump, and the steps were far shorter than their slopes account for.
    Stuck { t: f64, chatters: bool },
}

/// A function with its parameters, and room to work.
#[derive(Debug, Clone)]
pub struct Evaluator {
    caller: Caller,
    affine: bool,
    /// Set whenever a secant stands for a slope.
    pub(crate) met_cusp: bool,
    angles: Angles,
    projector: Projector,
    /// The states with their angles in range, and the nearest point of the domain to that.
    wrapped: Vec<f64>,
    point: Vec<f64>,
    /// A secant's far end, the values and the Jacobian there, and the secants.
    spare: [Vec<f64>; 4],
}

#[derive(Debug, Clone)]
struct Caller {
    function: Function,
    /// A tape's registers, or else the parameters.
    numbers: Vec<f64>,
    duals: Vec<Dual64>,
}

impl<'a> Context<'a> {
    /// For values that are all needed, and are not rates.
    #[inline]
    pub fn new(
        u: &'a [f64],
        t: f64,
        variances: &'a [f64],
        domain: Option<&'a ConstraintSet>,
    ) -> Self {
        Self { u, t, variances, domain, needed: &[], steep: f64::INFINITY, stable: f64::INFINITY }
    }
}

impl Caller {
    #[inline(always)]
    fn call(
        &mut self,
        x: &[f64],
        &Context { u, t, .. }: &Context<'_>,
        values: &mut [f64],
        jacobian: &mut [f64],
    ) {
        match &self.function.0 {
            Form::Written(tape) => tape.run(&mut self.numbers, x, u, t, values, jacobian),
            Form::Manual(both) => {
                values.fill(0.0);
                jacobian.fill(0.0);
                both(Point { x, u, p: &self.numbers, t }, values, jacobian);
            }
            Form::Automatic(function) => {
                let (seeds, out) = self.duals.split_at_mut(x.len());
                for j in 0..x.len() {
                    (0..x.len()).for_each(|i| seeds[i] = Dual64::new(x[i], f64::from(i == j)));
                    out.fill(Dual64::new(0.0, 0.0));
                    function(Point { x: seeds, u, p: &self.numbers, t }, out);
                    for (i, out) in out.iter().enumerate() {
                        (values[i], jacobian[i * x.len() + j]) = (out.re, out.eps);
                    }
                }
            }
        }
    }
}

impl Evaluator {
    /// For these numbers of states and of values. The function gets its angles within their ranges.
    pub fn new(
        function: &Function,
        parameters: &[f64],
        d: usize,
        rows: usize,
        angles: &Angles,
    ) -> Self {
        let affine = function.is_affine();
        let numbers = match &function.0 {
            Form::Written(tape) => tape.registers(parameters),
            _ => parameters.into(),
        };
        let caller = Caller {
            function: function.clone(),
            numbers,
            duals: vec![Dual64::new(0.0, 0.0); d + rows],
        };
        let spare = [d, rows, rows * d, rows].map(|length| vec![0.0; length]);
        Self {
            caller,
            affine,
            met_cusp: false,
            angles: angles.clone(),
            projector: Projector::default(),
            wrapped: vec![0.0; d],
            point: vec![0.0; d],
            spare,
        }
    }

    /// Whether it is known to be its own tangent, at any time.
    pub fn is_affine(&self) -> bool {
        self.affine
    }

    pub(crate) fn is_known_to_read_time(&self) -> bool {
        matches!(&self.caller.function.0, Form::Written(tape) if tape.reads_time())
    }

    /// False if it is known to be continuous.
    pub(crate) fn can_jump(&self) -> bool {
        self.caller.function.tape().is_none_or(|tape| tape.can_jump(self.spare[1].len()))
    }

    /// Its tape, with the registers of the last run. `None` for a closure.
    #[inline]
    pub fn last_run(&self) -> Option<(&Tape, &[f64])> {
        Some((self.caller.function.tape()?, &self.caller.numbers))
    }

    /// False if it is known not to depend on the inputs.
    pub fn reads_inputs(&self) -> bool {
        !matches!(&self.caller.function.0, Form::Written(tape) if !tape.reads_inputs())
    }

    /// Writes the values at `x`, and their Jacobian by rows. Outside the domain, these are of the
    /// tangent at the nearest point inside.
    ///
    /// A slope that is not finite gives way to a secant. With a domain, so does one close to such a
    /// cusp: it would hold over a tiny part of a deviation, and wipe out the variance.
    #[inline]
    pub fn tangent(
        &mut self,
        x: &[f64],
        at: &Context<'_>,
        values: &mut [f64],
        jacobian: &mut [f64],
    ) -> Result<(), Fault> {
        let is_clear = |set: &ConstraintSet| {
            set.has_only_bounds() && (0..x.len()).all(|i| near_bound(set, at, i, x[i]).is_none())
        };
        if (self.affine || at.domain.is_none_or(is_clear)) && self.angles.are_within(x) {
            self.caller.call(x, at, values, jacobian);
            let is_plain = || {
                self.affine
                    || at.domain.is_none()
                    || !(0..x.len()).any(|i| is_steep(at, jacobian, i, x.len()))
            };
            if is_finite(values) && is_finite(jacobian) && is_plain() {
                return Ok(());
            }
        }
        self.with_care(x, at, values, jacobian)
    }

    #[cold]
    fn not_finite(&self, row: usize, by: Option<usize>, value: f64, at: &Context<'_>) -> Fault {
        Fault::NotFinite { row, by, value, x: self.point.clone(), t: at.t }
    }

    #[inline(never)]
    fn with_care(
        &mut self,
        x: &[f64],
        at: &Context<'_>,
        values: &mut [f64],
        jacobian: &mut [f64],
    ) -> Result<(), Fault> {
        if !is_finite(x) {
            return Err(Fault::Diverged);
        }
        let d = x.len();
        self.wrapped.copy_from_slice(x);
        self.angles.wrap(&mut self.wrapped);
        self.point.copy_from_slice(&self.wrapped);
        enter(&mut self.projector, at.domain.filter(|_| !self.affine), &mut self.point);
        self.caller.call(&self.point, at, values, jacobian);
        let on_face = values
            .iter()
            .position(|value| value.is_nan())
            .filter(|_| self.step_inside(at, values, jacobian));
        for (row, (value, slopes)) in
            values.iter_mut().zip(jacobian.chunks_exact_mut(d)).enumerate()
        {
            if at.needed.get(row).is_some_and(|y| y.is_nan())
                && !(value.is_finite() && is_finite(slopes))
            {
                slopes.fill(0.0);
                *value = 0.0;
            } else if !value.is_finite() {
                return Err(self.not_finite(row, None, *value, at));
            }
        }
        let mut cusp = on_face;
        for state in 0..d {
            let row = (0..values.len()).find(|row| !jacobian[row * d + state].is_finite());
            if let Some(row) = row.or_else(|| self.suspect(state, at, jacobian))
                && self.take_secants(row, state, at, values, jacobian)
            {
                cusp = Some(row);
            }
        }
        // A cusp that lies aslant is steep along other states too.
        if let Some(row) = cusp.filter(|_| at.domain.is_some()) {
            for state in 0..d {
                if jacobian[row * d + state] != 0.0 {
                    self.take_secants(row, state, at, values, jacobian);
                }
            }
        }
        if let Some(k) = jacobian.iter().position(|slope| !slope.is_finite()) {
            return Err(self.not_finite(k / d, Some(k % d), jacobian[k], at));
        }
        self.point.iter_mut().zip(&self.wrapped).for_each(|(point, x)| *point = x - *point);
        values
            .iter_mut()
            .zip(jacobian.chunks_exact(d))
            .for_each(|(value, slopes)| *value += dot(slopes, &self.point));
        Ok(())
    }
}

/// No warm start is kept, so that a restored estimator repeats an unbroken run to the bit.
fn enter(projector: &mut Projector, domain: Option<&ConstraintSet>, x: &mut [f64]) {
    if let Some(set) = domain {
        projector.forget();
        // A point that cannot be projected is evaluated as it is.
        _ = projector.project(set.region(), x, None);
        // Other constraints leave a bound met only to rounding, which a root would not survive.
        (0..x.len()).for_each(|i| x[i] = x[i].clamp(set.lower()[i], set.upper()[i]));
    }
}

#[inline(always)]
pub(crate) fn is_finite(numbers: &[f64]) -> bool {
    numbers.iter().fold(true, |all, number| all & number.is_finite())
}
