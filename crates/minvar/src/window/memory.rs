//! What a solver or an estimator carries from row to row, beyond the history.

/// That, as a checkpoint stores it. Caches are not part of it.
#[derive(Debug, Default)]
#[cfg_attr(not(feature = "serde"), allow(dead_code))]
pub(crate) struct Memory {
    /// The rows that bound last time: in the projection, and in the window.
    pub hints: [Vec<usize>; 2],
    pub numbers: Vec<f64>,
}

impl Memory {
    pub fn of_hints(projection: Vec<usize>, window: Vec<usize>) -> Self {
        Self { hints: [projection, window], numbers: Vec::new() }
    }
}
