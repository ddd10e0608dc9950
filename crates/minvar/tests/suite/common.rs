//! Random models, and a textbook route to the same answers.

use minvar::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use minvar::{Backend, ConstraintSet, Estimates, Gaussian, Log, Model, Options, System};
use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// `MINVAR_STRESS=100` runs a hundred times the cases.
pub fn seeded(cases: u32) -> Config {
    let cases = cases * std::env::var("MINVAR_STRESS").map_or(1, |factor| factor.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn backends() -> Vec<Backend> {
    Backend::ALL.iter().filter(|backend| backend.is_available()).cloned().collect()
}

/// `x' = a x + u + w`, `y = x + v`, `x ≥ 0`, with a prior of variance 1.
pub fn scalar(a: f64, q: f64, r: f64, mean: f64) -> Model {
    let system = System::new(dmatrix![a], dmatrix![1.0], dmatrix![q], dmatrix![r]).unwrap();
    let prior = Gaussian::new(dvector![mean], dmatrix![1.0]).unwrap();
    let model = Model::new(system.with_input(dmatrix![1.0]).unwrap(), prior).unwrap();
    model.with_constraints(ConstraintSet::non_negative(1)).unwrap()
}

pub fn run(model: &Model, options: Options, log: &Log) -> Estimates {
    let estimates = options.build(model).and_then(|mut estimator| estimator.run(log));
    estimates.unwrap_or_else(|error| panic!("{error} with {options:?}"))
}

pub type Moments = (DVector<f64>, DMatrix<f64>);

pub fn moments(estimates: &Estimates) -> Vec<Moments> {
    let row = |t| (estimates.mean(t).unwrap().into(), estimates.covariance(t).unwrap().into());
    (0..estimates.len()).map(row).collect()
}

/// The largest of some errors, and infinite if one is NaN.
pub fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors
        .into_iter()
        .fold(0.0, |worst, e| if e.is_nan() { f64::INFINITY } else { worst.max(e.abs()) })
}

/// The largest difference in any entry, on that entry's own scale: a mean against its size and its
/// deviation, and a covariance against its two deviations.
///
/// A reference holds a zero variance only to the rounding of the row's largest. So a deviation
/// counts as at least 1e-3 of the largest, and as 1e-3 where all are rounding.
pub fn gap(found: &[Moments], expected: &[Moments]) -> f64 {
    assert!(found.len() == expected.len() && !found.is_empty());
    worst(found.iter().zip(expected).map(|((x, p), (mean, covariance))| {
        let largest =
            Some(covariance.diagonal().amax()).filter(|most| *most > 1e-14).unwrap_or(1.0);
        let sd = covariance.diagonal().map(|variance| (variance.abs() + 1e-6 * largest).sqrt());
        let means = (x - mean).component_div(&(mean.abs() + &sd));
        let covariances = (p - covariance).component_div(&(&sd * sd.transpose()));
        worst(means.iter().chain(&covariances).copied())
    }))
}

#[test]
fn gap_sees_nan_and_a_small_variance_that_is_wrong() {
    let right = (dvector![1e6, 0.0], dmatrix![1.0, 0.0; 0.0, 1e-8]);
    let planted = |change: fn(&mut Moments)| {
        let mut wrong = right.clone();
        change(&mut wrong);
        gap(&[wrong, right.clone()], &[right.clone(), right.clone()])
    };
    assert_eq!(planted(|_| ()), 0.0);
    assert!(planted(|m| m.0[0] = -f64::NAN) > 1.0 && planted(|m| m.1[1] = f64::NAN) > 1.0);
    assert!(planted(|m| m.1[(1, 1)] *= 2.0) > 1e-3 && planted(|m| m.0[1] = 1e-4) > 1e-2);
}

/// A table of numbers in `tests/cases`. An empty cell is NaN.
#[cfg(feature = "toml")]
pub fn table(path: &str) -> DMatrix<f64> {
    let mut reader = csv::Reader::from_path(case(path)).unwrap();
    let width = reader.headers().unwrap().len();
    let parse = |cell: &str| if cell.is_empty() { f64::NAN } else { cell.parse().unwrap() };
    let cells: Vec<f64> = reader
        .records()
        .flat_map(|row| row.unwrap().iter().map(parse).collect::<Vec<_>>())
        .collect();
    DMatrix::from_row_slice(cells.len() / width, width, &cells)
}

#[cfg(feature = "toml")]
pub fn case(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(path)
}

/// The model and the log in a folder of `tests/cases`.
#[cfg(feature = "toml")]
pub fn load(folder: &str) -> (Model, Log) {
    let model = Model::from_file(case(&format!("{folder}/model.toml"))).unwrap();
    let (data, system) = (table(&format!("{folder}/data.csv")), model.system());
    let log = Log::new(&data.columns(0, system.outputs()).into())
        .with_inputs(&data.columns(system.outputs(), system.inputs()).into());
    (model, log.unwrap())
}

pub struct Dice(pub ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn matrix(&mut self, rows: usize, columns: usize) -> DMatrix<f64> {
        DMatrix::from_fn(rows, columns, |_, _| self.0.sample(StandardNormal))
    }

    pub fn vector(&mut self, size: usize) -> DVector<f64> {
        self.matrix(size, 1).column(0).into()
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn covariance(&mut self, size: usize, rank: usize, floor: f64) -> DMatrix<f64> {
        let root = self.matrix(size, rank);
        &root * root.transpose() / size as f64 + DMatrix::identity(size, size) * floor
    }

    /// With inputs and offsets. A is unstable, and Q singular, about half the time.
    pub fn system(&mut self, d: usize, q: usize) -> System {
        let a = self.matrix(d, d);
        let radius =
            a.complex_eigenvalues().iter().map(|z| z.norm_sqr().sqrt()).fold(0.0, f64::max);
        let a = a * self.0.random_range(0.7..1.2) / radius;
        let (rank, correlated) = (if self.chance(0.5) { d } else { d / 2 }, self.chance(0.5));
        let r = self.covariance(q, if correlated { q } else { 0 }, 0.3);
        System::new(a, self.matrix(q, d), self.covariance(d, rank, 0.0) * 0.2, r)
            .and_then(|s| s.with_input(self.matrix(d, 1) * 0.2))
            .and_then(|s| s.with_feedthrough(self.matrix(q, 1)))
            .and_then(|s| s.with_state_offset(self.vector(d) * 0.1))
            .and_then(|s| s.with_output_offset(self.vector(q)))
            .unwrap()
    }

    /// Bit 0 of `kinds` adds bounds, 1 inequalities, 2 an equality and 3 a ball.
    pub fn set(&mut self, d: usize, kinds: u8) -> ConstraintSet {
        let mut set = Ok(ConstraintSet::unconstrained(d));
        if kinds & 1 != 0 {
            let upper = DVector::from_fn(d, |i, _| if i % 2 == 0 { 0.6 } else { f64::INFINITY });
            set = set.unwrap().with_bounds(DVector::repeat(d, -0.4), upper);
        }
        if kinds & 2 != 0 {
            set =
                set.unwrap().with_inequalities(self.matrix(d + 1, d), DVector::repeat(d + 1, 0.5));
        }
        if kinds & 4 != 0 && d > 1 {
            set = set.unwrap().with_equalities(self.matrix(1, d), dvector![0.0]);
        }
        if kinds & 8 != 0 {
            set = set.unwrap().with_ball(self.matrix(2, d), dvector![0.1, -0.2], 0.7);
        }
        set.unwrap()
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub states: usize,
    pub outputs: usize,
    pub rows: usize,
    pub kinds: u8,
    pub gaps: bool,
    pub changing: bool,
}

pub struct Scenario {
    pub model: Model,
    pub log: Log,
    pub systems: Vec<System>,
    pub sets: Vec<ConstraintSet>,
}

impl Scenario {
    pub fn new(seed: u64, shape: Shape) -> Self {
        let (dice, d, q) = (&mut Dice::new(seed), shape.states, shape.outputs);
        let (mut systems, mut sets) = (vec![dice.system(d, q)], vec![dice.set(d, shape.kinds)]);
        for t in 1..shape.rows {
            let change = shape.changing && dice.chance(0.2);
            systems.push(if change { dice.system(d, q) } else { systems[t - 1].clone() });
            sets.push(if change { dice.set(d, shape.kinds) } else { sets[t - 1].clone() });
        }
        let prior = Gaussian::new(DVector::zeros(d), dice.covariance(d, d, 0.1)).unwrap();
        let model = Model::new(systems[0].clone(), prior).unwrap();
        let model = model.with_constraints(sets[0].clone()).unwrap();
        let y = dice.matrix(shape.rows, q).map(|y| match shape.gaps && dice.chance(0.15) {
            true => f64::NAN,
            false => 2.0 * y,
        });
        let log = Log::new(&y)
            .with_inputs(&dice.matrix(shape.rows, 1))
            .and_then(|log| log.with_systems(systems.clone()))
            .and_then(|log| log.with_constraints(sets.clone()))
            .unwrap();
        Self { model, log, systems, sets }
    }

    pub fn run(&self, options: Options) -> Vec<Moments> {
        moments(&run(&self.model, options, &self.log))
    }

    pub fn input(&self, t: usize) -> DVector<f64> {
        DVector::from_column_slice(self.log.input(t).unwrap())
    }

    pub fn predict(&self, t: usize, (x, p): &Moments) -> Moments {
        let (s, a) = (&self.systems[t], self.systems[t].transition());
        (
            a * x + s.input() * self.input(t) + s.state_offset(),
            a * p * a.transpose() + s.process_noise(),
        )
    }

    /// Joseph's update. Also gives the normalised squared innovation.
    pub fn update(&self, t: usize, (x, p): Moments) -> (Moments, f64) {
        let (s, y) = (&self.systems[t], DVector::from_column_slice(self.log.output(t).unwrap()));
        let seen: Vec<usize> = (0..y.len()).filter(|&i| !y[i].is_nan()).collect();
        let e = y - s.observation() * &x - s.feedthrough() * self.input(t) - s.output_offset();
        let (e, c) = (e.select_rows(&seen), s.observation().select_rows(&seen));
        let r = s.measurement_noise().select_rows(&seen).select_columns(&seen);
        let inverse = (&c * &p * c.transpose() + &r).try_inverse().unwrap();
        let gain = &p * c.transpose() * &inverse;
        let keep = DMatrix::identity(x.len(), x.len()) - &gain * c;
        let p = &keep * p * keep.transpose() + &gain * r * gain.transpose();
        ((x + gain * &e, p), e.dot(&(inverse * &e)))
    }

    /// The prior of the window that starts at this row.
    pub fn arrival(&self, start: usize, estimates: &[Moments]) -> Moments {
        match start {
            0 => (self.model.prior().mean().clone(), self.model.prior().covariance().clone()),
            _ => self.predict(start - 1, &estimates[start - 1]),
        }
    }

    /// CMHE's closed form with dense matrices; without `constrained`, the Kalman filter.
    pub fn textbook(&self, horizon: usize, constrained: bool) -> Vec<Moments> {
        let mut estimates: Vec<Moments> = Vec::new();
        for t in 0..self.log.len() {
            let start = t.saturating_sub(horizon);
            let (mut belief, mut evidence) = self.update(start, self.arrival(start, &estimates));
            for k in start + 1..=t {
                let (next, surprise) = self.update(k, self.predict(k - 1, &belief));
                (belief, evidence) = (next, evidence + surprise);
            }
            if constrained {
                let shift = self.sets[t].project(belief.0.as_slice()).unwrap() - &belief.0;
                belief.1 +=
                    &shift * shift.transpose() / if evidence > 0.0 { evidence } else { 1.0 };
                belief.0 += shift;
            }
            estimates.push(belief);
        }
        estimates
    }
}
