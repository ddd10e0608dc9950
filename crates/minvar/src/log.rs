//! A whole log in memory.

use crate::Error;
use minvar_model::internal::{check_finite, check_length};
use minvar_model::{ConstraintSet, System};
use nalgebra::DMatrix;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Row `t` holds `y[t]`, and optionally `u[t]`, its time, its deviations, its system and its set.
///
/// ```
/// use minvar::Log;
/// use minvar::nalgebra::{self, dmatrix};
///
/// // Two sensors and one input. The second sensor missed a sample.
/// let log = Log::new(&dmatrix![1.0, 5.0; 1.1, f64::NAN]).with_inputs(&dmatrix![0.0; 1.0])?;
/// assert_eq!((log.len(), log.input(1)), (2, Some(&[1.0][..])));
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Log {
    /// Transposed, so that a row is contiguous.
    outputs: DMatrix<f64>,
    inputs: DMatrix<f64>,
    times: Option<Vec<f64>>,
    output_sd: Option<DMatrix<f64>>,
    pub(crate) systems: Vec<System>,
    pub(crate) constraints: Vec<ConstraintSet>,
    stop: Option<Arc<AtomicBool>>,
}

impl Log {
    /// From rows × outputs measurements. NaN is a missing entry.
    pub fn new(outputs: &DMatrix<f64>) -> Self {
        Self {
            inputs: DMatrix::zeros(0, outputs.nrows()),
            outputs: outputs.transpose(),
            times: None,
            output_sd: None,
            systems: Vec::new(),
            constraints: Vec::new(),
            stop: None,
        }
    }

    /// Adds rows × inputs values.
    pub fn with_inputs(self, inputs: &DMatrix<f64>) -> Result<Self, Error> {
        check_length("u", inputs.nrows(), self.len(), "row of y")?;
        Ok(Self { inputs: inputs.transpose(), ..self })
    }

    /// Adds each row's time, for a model that [needs them](crate::Model::needs_times).
    pub fn with_times(self, times: Vec<f64>) -> Result<Self, Error> {
        check_finite("the list of times", &times, self.len(), "row of y")?;
        Ok(Self { times: Some(times), ..self })
    }

    /// Adds rows × outputs standard deviations, which take the place of R's. Correlations are kept,
    /// and NaN keeps R's own. That of a missing reading may be anything.
    pub fn with_output_sd(self, sd: &DMatrix<f64>) -> Result<Self, Error> {
        check_length("output_sd", sd.nrows(), self.len(), "row of y")?;
        check_length("a row of output_sd", sd.ncols(), self.outputs.nrows(), "output")?;
        let sd = sd.transpose().zip_map(&self.outputs, |sd, y| if y.is_nan() { y } else { sd });
        Ok(Self { output_sd: Some(sd), ..self })
    }

    /// Adds a system for each row: its C, D and R, and the A, B and Q of the step after it.
    pub fn with_systems(self, systems: Vec<System>) -> Result<Self, Error> {
        check_length("the list of systems", systems.len(), self.len(), "row of y")?;
        Ok(Self { systems, ..self })
    }

    /// Adds a constraint set for each row.
    pub fn with_constraints(self, constraints: Vec<ConstraintSet>) -> Result<Self, Error> {
        check_length("the list of sets", constraints.len(), self.len(), "row of y")?;
        Ok(Self { constraints, ..self })
    }

    /// Once the flag is set, every step on this log fails. Python ends long calls this way.
    #[doc(hidden)]
    pub fn with_stop_flag(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop: Some(stop), ..self }
    }

    #[inline]
    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.as_ref().is_some_and(|stop| stop.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn check_stop(&self) -> Result<(), Error> {
        if self.is_stopped() { Err(Error::invalid("the run", "was interrupted")) } else { Ok(()) }
    }

    #[inline]
    pub(crate) fn output_sd(&self, row: usize) -> Option<&[f64]> {
        column(self.output_sd.as_ref()?, row)
    }

    /// Whether any reading of this output has a deviation of its own, and whether any has R's.
    pub(crate) fn noises_of(&self, output: usize) -> [bool; 2] {
        let rows = (0..self.len())
            .filter(|&row| self.outputs.get((output, row)).is_some_and(|y| !y.is_nan()));
        let own = rows.map(|row| self.output_sd(row).is_some_and(|sd| !sd[output].is_nan()));
        [true, false].map(|wanted| own.clone().any(|own| own == wanted))
    }

    /// With these (output, row) entries missing.
    pub(crate) fn without(&self, entries: &[(usize, usize)]) -> Self {
        let mut log = self.clone();
        entries.iter().for_each(|&entry| log.outputs[entry] = f64::NAN);
        log
    }

    /// With the readings larger and smaller in turn, by this share.
    pub(crate) fn nudged(&self, share: f64) -> Self {
        let nudge = |i: usize, row: usize, y: f64| {
            y + if (i + row).is_multiple_of(2) { share } else { -share } * y
        };
        Self { outputs: self.outputs.map_with_location(nudge), ..self.clone() }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.outputs.ncols()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One row's `y`, or `None` past the end.
    #[inline]
    pub fn output(&self, row: usize) -> Option<&[f64]> {
        column(&self.outputs, row)
    }

    /// One row's `u`, or `None` past the end.
    #[inline]
    pub fn input(&self, row: usize) -> Option<&[f64]> {
        column(&self.inputs, row)
    }

    /// The rows' times, if the log has them.
    pub fn times(&self) -> Option<&[f64]> {
        self.times.as_deref()
    }
}

#[inline]
fn column(matrix: &DMatrix<f64>, index: usize) -> Option<&[f64]> {
    (index < matrix.ncols()).then(|| &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()])
}
