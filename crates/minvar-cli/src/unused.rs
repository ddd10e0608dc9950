//! Which flags have no effect on the chosen estimators.

use crate::args::{SolverArgs, WindowArgs};
use crate::failure::{no_effect, warn};
use minvar::internal::Setting;
use minvar::{Backend, Method, Model};
use std::fmt::Display;

pub const NO_CONSTRAINTS: &str = "as the model has no constraints";

fn users(setting: Setting) -> String {
    Vec::from_iter(Method::ALL.iter().filter(|method| method.uses(setting)).map(Method::name))
        .join(", ")
}

pub fn bounds_noise(model: &Model) -> bool {
    !model.process_noise_bounds().is_unconstrained()
        || !model.measurement_noise_bounds().is_unconstrained()
}

/// The estimators that a command will run.
pub struct Chosen<'a> {
    pub model: &'a Model,
    pub methods: Vec<Method>,
    /// How the user chose them, to follow "with".
    pub named: String,
    /// Whether any rows are smoothed.
    pub smooths: bool,
}

impl<'a> Chosen<'a> {
    pub fn new(model: &'a Model, methods: Vec<Method>) -> Self {
        let mut names = Vec::from_iter(methods.iter().map(Method::name));
        names.dedup();
        Self { model, named: names.join(", "), methods, smooths: false }
    }

    /// The lag of a constrained estimator is smoothed with `memhe`'s solver.
    pub fn lagging(mut self, lagging: bool) -> Self {
        self.smooths = lagging;
        if lagging && self.methods.iter().any(|method| method.is_constrained()) {
            self.methods.push(Method::Memhe);
        }
        self
    }

    fn uses(&self, setting: Setting) -> bool {
        self.methods.iter().any(|method| method.uses(setting))
    }

    /// Warns if this flag, which was given, does nothing. True if it does something.
    pub fn check(&self, flag: impl Display, setting: Setting) -> bool {
        let constrained = !self.model.constraints().is_unconstrained()
            || (setting != Setting::Metric
                && self.uses(Setting::NoiseBounds)
                && bounds_noise(self.model));
        if !self.uses(setting) {
            no_effect(flag, format!("with {}; it is for {}", self.named, users(setting)));
        } else if !constrained && !matches!(setting, Setting::Horizon | Setting::Solver) {
            no_effect(flag, NO_CONSTRAINTS);
        } else {
            return true;
        }
        false
    }

    pub fn check_window(&self, window: &WindowArgs) {
        if window.horizon.is_some() {
            self.check("--horizon", Setting::Horizon);
        }
        if window.metric.is_some() {
            self.check("--metric", Setting::Metric);
        }
    }

    pub fn check_solver(&self, solver: &SolverArgs, soft: bool) {
        if solver.backend.is_some() {
            self.check("--backend", Setting::Solver);
        }
        for flag in solver.tuning() {
            if !self.check(flag, Setting::Solver) || !matches!(solver.backend(), Backend::Native) {
                continue;
            }
            match flag != "--tolerance" && self.uses(Setting::Budget) {
                true => _ = self.check(flag, Setting::Budget),
                false => no_effect(
                    flag,
                    format!("on the native backend with {}; see --backend", self.named),
                ),
            }
        }
        if solver.iterations.is_some() {
            self.check_iterations();
        }
        let softened =
            (soft && self.check("--soft", Setting::Soft)) || self.model.defaults().soft.is_some();
        let can_fail = |method: &Method| {
            method.uses(Setting::Strict) && !(softened && method.uses(Setting::Soft))
        };
        if solver.strict
            && self.check("--strict", Setting::Strict)
            && !self.methods.iter().any(can_fail)
        {
            let cause = if soft { "--soft" } else { "the model's estimator.soft" };
            no_effect("--strict", format!("with {cause}, which makes every window feasible"));
        }
    }

    fn check_iterations(&self) {
        let [transition, observation] = self.model.curved_halves();
        let windowed = self.smooths || self.methods.contains(&Method::Memhe);
        if !(transition || observation) {
            no_effect("--iterations", "as the model is linear");
        } else if !windowed && !self.uses(Setting::Iterations) {
            self.check("--iterations", Setting::Iterations);
        } else if !windowed && !observation {
            no_effect("--iterations", format!("with {}, as the observation is linear", self.named));
        }
    }

    pub fn check_noise_bounds(&self) {
        if bounds_noise(self.model) && !self.uses(Setting::NoiseBounds) {
            warn(format!(
                "{} ignores the model's bounds on the noise; {} and smooth use them",
                self.named,
                users(Setting::NoiseBounds)
            ));
        }
    }
}
