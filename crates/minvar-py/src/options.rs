//! An estimator's options.

use crate::Result;
use minvar::internal::Setting;
use minvar::{Backend, Method};
use pyo3::prelude::*;
use std::collections::HashMap;

#[pyclass(frozen, module = "minvar._core")]
pub struct Options {
    pub options: minvar::Options,
    pub gate: Option<f64>,
    pub late: Option<f64>,
    pub innovations: bool,
    /// Whether a step is long enough to be worth releasing the GIL.
    pub slow: bool,
    /// Whether the estimates respect the constraints.
    #[pyo3(get)]
    pub constrained: bool,
}

#[pymethods]
impl Options {
    #[new]
    fn new(
        names: (String, String, Option<String>),
        horizon: usize,
        switches: [bool; 2],
        numbers: [Option<f64>; 6],
        iterations: [Option<u32>; 2],
        lag: usize,
    ) -> Result<Self> {
        let ((estimator, backend, metric), [gate, soft, interval, tolerance, time_limit, late]) =
            (names, numbers);
        let (method, backend): (Method, Backend) = (estimator.parse()?, backend.parse()?);
        let slow = !matches!(backend, Backend::Native)
            || matches!(method, Method::Cfie | Method::Memhe)
            || lag > 0;
        let options = minvar::Options::new(method)
            .horizon(horizon)
            .lag(lag)
            .backend(backend)
            .strict(switches[0])
            .innovations(switches[1]);
        let metric = metric.map(|name| name.parse()).transpose()?;
        let options = metric.into_iter().fold(options, minvar::Options::metric);
        let options = interval.into_iter().fold(options, minvar::Options::interval);
        let options = late.into_iter().fold(options, minvar::Options::late);
        let options = gate.into_iter().fold(options, minvar::Options::gate);
        let options = soft.into_iter().fold(options, minvar::Options::soft);
        let options = tolerance.into_iter().fold(options, minvar::Options::tolerance);
        // A limit that is not positive becomes zero, which the library refuses.
        let time_limit = time_limit
            .map(|seconds| std::time::Duration::try_from_secs_f64(seconds).unwrap_or_default());
        let options = time_limit.into_iter().fold(options, minvar::Options::time_limit);
        let options = iterations[1].into_iter().fold(options, minvar::Options::iterations);
        Ok(Self {
            options: iterations[0].into_iter().fold(options, minvar::Options::max_iterations),
            gate,
            late,
            innovations: switches[1],
            slow,
            constrained: method.is_constrained(),
        })
    }
}

/// For each setting that only some estimators use, those that do.
pub fn users() -> HashMap<&'static str, Vec<&'static str>> {
    let settings = [
        ("horizon", Setting::Horizon),
        ("metric", Setting::Metric),
        ("solver", Setting::Solver),
        ("budget", Setting::Budget),
        ("strict", Setting::Strict),
        ("soft", Setting::Soft),
        ("noise_bounds", Setting::NoiseBounds),
        ("iterations", Setting::Iterations),
    ];
    let users = |setting| Method::ALL.iter().filter(move |it| it.uses(setting)).map(|it| it.name());
    settings.map(|(name, setting)| (name, users(setting).collect())).into()
}
