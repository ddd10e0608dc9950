//! The workloads that the benchmarks share.
//!
//! In each, the true state rests on the boundary of the set and only sensor noise is measured,
//! so constraints bind often.

use minvar::nalgebra::{DMatrix, DVector};
use minvar::{
    Backend, ConstraintSet, Estimate, Estimator, Gaussian, Model, Options, Status, System,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use std::hint::black_box;
use std::io::Write;
use std::path::PathBuf;

/// The rows after which a workload repeats.
pub const ROWS: usize = 4096;

/// A model, and measurements to go round and round.
pub struct Workload {
    /// The model.
    pub model: Model,
    /// One column for each row of the log.
    pub measurements: DMatrix<f64>,
}

fn normal(rng: &mut ChaCha8Rng, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}

impl Workload {
    /// The paper's reactor, empty.
    pub fn reactor() -> Self {
        let measurements = normal(&mut ChaCha8Rng::seed_from_u64(1), 1, ROWS) * 0.25;
        Self { model: minvar::examples::reactor(), measurements }
    }

    /// A dense, stable system, with these many random inequalities or else with `x ≥ 0`.
    pub fn random(
        states: usize,
        outputs: usize,
        inequalities: usize,
    ) -> Result<Self, minvar::Error> {
        let (rng, eye) = (&mut ChaCha8Rng::seed_from_u64(2), DMatrix::identity(states, states));
        let a = &eye * 0.6 + normal(rng, states, states).qr().q() * 0.35;
        let c = normal(rng, outputs, states) / (states as f64).sqrt();
        let system = System::new(a, c, &eye * 0.1, DMatrix::identity(outputs, outputs))?;
        let set = match inequalities {
            0 => ConstraintSet::non_negative(states),
            rows => {
                let g = normal(rng, rows, states) / (states as f64).sqrt();
                ConstraintSet::unconstrained(states)
                    .with_inequalities(g, DVector::repeat(rows, 0.15))?
            }
        };
        let model = Model::new(system, Gaussian::new(DVector::zeros(states), eye)?)?
            .with_constraints(set)?;
        Ok(Self { model, measurements: normal(rng, outputs, ROWS) })
    }

    /// The row of the log for this step.
    #[inline]
    pub fn row(&self, step: usize) -> &[f64] {
        let q = self.measurements.nrows();
        &self.measurements.as_slice()[step % ROWS * q..][..q]
    }

    /// An estimator that has taken `steps` rows. The native backend takes them, to save time.
    pub fn start(&self, options: &Options, steps: usize) -> Result<Running<'_>, minvar::Error> {
        let estimator = options.clone().backend(Backend::Native).build(&self.model)?;
        let mut native = Running { workload: self, estimator, step: 0 };
        native.binding(steps);
        let mut estimator = options.build(&self.model)?;
        estimator.restore(&native.estimator.save())?;
        Ok(Running { estimator, ..native })
    }
}

/// An estimator part of the way through a workload.
pub struct Running<'a> {
    workload: &'a Workload,
    estimator: Box<dyn Estimator>,
    step: usize,
}

impl Running<'_> {
    /// Takes the next row.
    #[inline]
    pub fn try_step(&mut self) -> Result<&Estimate, minvar::Error> {
        self.step += 1;
        self.estimator.step(black_box(self.workload.row(self.step - 1)), &[])
    }

    /// Takes the next row, which must succeed.
    #[inline]
    pub fn step(&mut self) -> &Estimate {
        black_box(self.try_step().expect("a benchmark's step failed"))
    }

    /// Takes the next row, and gives the native solver's passes for it.
    pub fn passes(&mut self) -> u32 {
        self.step();
        self.estimator.effort().passes
    }

    /// Takes some rows, and gives the share on which a constraint bound.
    pub fn binding(&mut self, steps: usize) -> f64 {
        (0..steps).filter(|_| self.step().status() != Status::Ok).count() as f64
            / steps.max(1) as f64
    }
}

/// Whether to take fewer and shorter samples.
pub fn is_quick() -> bool {
    std::env::var_os("MINVAR_BENCH_QUICK").is_some()
}

/// Where `cargo xtask bench` wants the results.
pub fn results_folder() -> Option<PathBuf> {
    std::env::var_os("MINVAR_BENCH_RESULTS").map(PathBuf::from)
}

/// Appends one line of JSON to a file of results, or prints it.
pub fn record(file: &str, value: &serde_json::Value) -> std::io::Result<()> {
    match results_folder() {
        Some(folder) => writeln!(
            std::fs::File::options().append(true).create(true).open(folder.join(file))?,
            "{value}"
        ),
        None => writeln!(std::io::stdout(), "{value}"),
    }
}
