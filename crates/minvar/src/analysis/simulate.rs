//! Seeded paths of a model.

use super::probe::Probe;
use crate::linearize::Point;
use crate::stage::Moment;
use crate::{ConstraintSet, Dynamics, Error, Extrapolation, Log, Model, System};
use minvar_model::internal::check_finite;
use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Where a simulated path starts.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub enum Initial {
    /// Drawn from the prior.
    #[default]
    Prior,
    /// Drawn evenly between a lower and an upper corner.
    Uniform(Vec<f64>, Vec<f64>),
    /// This state.
    Fixed(Vec<f64>),
    /// Drawn from the prior restricted to the model's set, so that no share of the paths starts
    /// on a limit. It is an error if the prior has next to no mass there.
    Inside,
}

/// How to draw paths. The same seed and path number give the same path. Equations are evaluated only
/// inside the set; a path that leaves it follows their tangent at the nearest point.
///
/// ```
/// use minvar::{Initial, Simulation};
///
/// let model = minvar::examples::reactor();
/// let simulation = Simulation::new(7).initial(Initial::Fixed(vec![0.5, 0.05, 0.0])).clip(true);
/// let (log, truth) = simulation.path(&model, 100, 0)?;
/// assert_eq!((log.len(), truth.shape()), (100, (100, 3)));
/// assert!(truth.min() >= 0.0);
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Simulation {
    seed: u64,
    initial: Initial,
    clip: bool,
    inputs: Option<DMatrix<f64>>,
    times: Vec<f64>,
}

impl Simulation {
    /// The most numbers that one [`path`](Self::path) may hold.
    const MAX_ENTRIES: usize = 1 << 29;

    /// Paths that start from the prior, ignore the constraints, and have zero inputs.
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    /// Where paths start.
    pub fn initial(self, initial: Initial) -> Self {
        Self { initial, ..self }
    }

    /// Moves each true state to the nearest point of the model's set.
    pub fn clip(self, clip: bool) -> Self {
        Self { clip, ..self }
    }

    /// The inputs, as rows × inputs. The last row holds from then on.
    pub fn inputs(self, inputs: DMatrix<f64>) -> Self {
        Self { inputs: Some(inputs), ..self }
    }

    /// The rows' times, for a continuous model, in place of its fixed step. The last positive step
    /// goes on from then on.
    pub fn times(self, times: Vec<f64>) -> Self {
        Self { times, ..self }
    }

    fn schedule(&self, model: &Model) -> Result<(System, Schedule), Error> {
        let Some(&first) = self.times.first() else {
            let ((system, step), start) = (model.fixed_step()?, model.prior_time().unwrap_or(0.0));
            return Ok((system, Schedule { start, times: Vec::new(), step }));
        };
        if model.dynamics() == Dynamics::Discrete {
            return Err(Error::invalid("the list of times", "needs continuous dynamics"));
        }
        check_finite("the list of times", &self.times, self.times.len(), "row")?;
        let (start, mut step) = (model.prior_time().unwrap_or(first), f64::NAN);
        for (&last, &time) in [start].iter().chain(&self.times).zip(&self.times) {
            if time < last {
                return Err(Error::invalid("the time", format!("goes from {last} back to {time}")));
            }
            step = if time > last { time - last } else { step };
        }
        Ok((model.system().clone(), Schedule { start, times: self.times.clone(), step }))
    }

    /// One path, to be drawn row by row. A continuous model needs a fixed step, or [times](Self::times).
    pub fn start(&self, model: &Model, path: u64) -> Result<Simulator, Error> {
        let (system, schedule) = self.schedule(model)?;
        let (d, mut rng) = (system.states(), ChaCha8Rng::seed_from_u64(self.seed));
        rng.set_stream(path);
        let next = match &self.initial {
            Initial::Prior => {
                model.prior().mean() + noise(&mut rng, model.prior().covariance_root())
            }
            Initial::Inside => inside(&mut rng, model)?,
            Initial::Uniform(lower, upper) => {
                check_finite("the lower corner", lower, d, "state")?;
                check_finite("the upper corner", upper, d, "state")?;
                DVector::from_fn(d, |i, _| lower[i] + (upper[i] - lower[i]) * rng.random::<f64>())
            }
            Initial::Fixed(state) => {
                check_finite("the initial state", state, d, "state")?;
                DVector::from_column_slice(state)
            }
        };
        let inputs = self.inputs.as_ref().filter(|inputs| inputs.nrows() > 0);
        let inputs = inputs.map_or(DMatrix::zeros(system.inputs(), 1), |inputs| inputs.transpose());
        for column in inputs.column_iter() {
            check_finite("u", column.as_slice(), system.inputs(), "input")?;
        }
        Ok(Simulator {
            set: self.clip.then(|| model.constraints().clone()),
            output: DVector::zeros(system.outputs()),
            state: next.clone(),
            rows: 0,
            probe: (model.needs_linearizing() || !schedule.times.is_empty())
                .then(|| (Box::new(Probe::new(model)), Moment::default())),
            schedule,
            system,
            rng,
            inputs,
            next,
        })
    }

    /// One whole path: its log, and its true states as rows × states.
    pub fn path(
        &self,
        model: &Model,
        rows: usize,
        path: u64,
    ) -> Result<(Log, DMatrix<f64>), Error> {
        let (mut simulator, system) = (self.start(model, path)?, model.system());
        let widths = [system.states(), system.outputs(), system.inputs()];
        let most = Self::MAX_ENTRIES / widths.iter().sum::<usize>();
        if rows > most {
            return Err(Error::invalid(
                "the number of rows",
                format!("is {rows}, but must be at most {most}"),
            ));
        }
        let ([mut x, mut y, mut u], mut times) =
            (widths.map(|width| DMatrix::zeros(rows, width)), Vec::new());
        for row in 0..rows {
            simulator.advance()?;
            x.row_mut(row).copy_from_slice(simulator.state());
            y.row_mut(row).copy_from_slice(simulator.output());
            u.row_mut(row).copy_from_slice(simulator.input());
            times.push(simulator.time());
        }
        let log = Log::new(&y).with_inputs(&u)?;
        Ok((if model.dynamics() == Dynamics::Discrete { log } else { log.with_times(times)? }, x))
    }
}

fn noise(rng: &mut ChaCha8Rng, root: &DMatrix<f64>) -> DVector<f64> {
    root * DVector::from_fn(root.ncols(), |_, _| rng.sample(StandardNormal))
}

/// A draw of the prior given the equalities, repeated until it meets the rest of the set.
fn inside(rng: &mut ChaCha8Rng, model: &Model) -> Result<DVector<f64>, Error> {
    /// Finds a set that has a mass of 1e-5, on all but one path in 20,000.
    const MAX_DRAWS: usize = 1_000_000;
    /// A singular value below this share of the largest is that of a repeated equality.
    const DEPENDENT: f64 = 1e-12;

    let (set, prior) = (model.constraints(), model.prior());
    let (d, root, (rows, values)) = (set.states(), prior.covariance_root(), set.equalities());
    let pinned = Vec::from_iter((0..d).filter(|&i| set.lower()[i] == set.upper()[i]));
    let mut rows = rows.clone().resize_vertically(values.len() + pinned.len(), 0.0);
    pinned.iter().enumerate().for_each(|(k, &i)| rows[(values.len() + k, i)] = 1.0);
    let levels = values.iter().chain(pinned.iter().map(|&i| &set.lower()[i]));
    let values = DVector::from_iterator(rows.nrows(), levels.copied());
    // For x = m + G ξ, a draw given E x = f is x + G (E G)⁺ (f − E x).
    let seen = &rows * root;
    let floor = DEPENDENT * seen.norm();
    let gain = (floor > 0.0).then(|| seen.pseudo_inverse(floor).ok()).flatten();
    let gain = gain.map(|inverse| root * inverse);
    let mut draws = (0..MAX_DRAWS).map(|_| {
        let mut x = prior.mean() + noise(rng, root);
        if let Some(gain) = &gain {
            x += gain * (&values - &rows * &x);
        }
        pinned.iter().for_each(|&i| x[i] = set.lower()[i]);
        x
    });
    draws.find(|x| set.contains(x.as_slice())).ok_or_else(|| {
        let reason = format!(
            "gave no state inside the set in {MAX_DRAWS} draws; give a first state (--initial)"
        );
        Error::invalid("the prior", reason)
    })
}

/// When the rows are: at the given times, and then a step apart.
#[derive(Debug, Clone)]
struct Schedule {
    /// The prior's time.
    start: f64,
    times: Vec<f64>,
    step: f64,
}

impl Schedule {
    fn time(&self, row: u64) -> f64 {
        let given = self.times.get(row as usize).copied();
        let last = self.times.last().unwrap_or(&self.start);
        given
            .unwrap_or_else(|| last + (row + 1 - self.times.len().max(1) as u64) as f64 * self.step)
    }

    /// The moment of a row, from that of the row before. `None` if no time passes.
    fn arrival(&self, row: u64, last: Moment) -> Result<Option<Moment>, Error> {
        if self.times.is_empty() {
            return Ok((row > 0).then(|| last.next(self.step)));
        }
        let length = self.time(row) - row.checked_sub(1).map_or(self.start, |row| self.time(row));
        if length.is_nan() {
            return Err(Error::invalid("the list of times", "has no step with which to go on"));
        }
        Ok((length > 0.0).then(|| last.after(length)))
    }
}

/// One path in progress, from [`Simulation::start`]. Call [`advance`](Self::advance) for each row.
#[derive(Debug, Clone)]
pub struct Simulator {
    system: System,
    /// For a model with equations or angles, or for given times, with the last row's moment.
    probe: Option<(Box<Probe>, Moment)>,
    set: Option<ConstraintSet>,
    rng: ChaCha8Rng,
    /// One column for each row.
    inputs: DMatrix<f64>,
    schedule: Schedule,
    rows: u64,
    state: DVector<f64>,
    output: DVector<f64>,
    next: DVector<f64>,
}

impl Simulator {
    /// Draws the next row.
    pub fn advance(&mut self) -> Result<(), Error> {
        let row = self.rows;
        let overflow = || Error::invalid("the simulated state", format!("overflows at row {row}"));
        let u = DVector::from_column_slice(self.input());
        if let Some((probe, moment)) = &mut self.probe
            && let Some(arrival) = self.schedule.arrival(row, *moment)?
        {
            let from =
                Point { step: row.saturating_sub(1), x: self.state.as_slice(), u: u.as_slice() };
            let (end, step) = probe.step(from, arrival)?;
            (self.next, *moment) = (end + noise(&mut self.rng, step.process_noise_root()), arrival);
        }
        if self.next.iter().any(|x| !x.is_finite()) {
            return Err(overflow());
        }
        self.state = self
            .set
            .as_ref()
            .map_or(Ok(self.next.clone()), |set| set.project(self.next.as_slice()))?;
        self.rows += 1;
        let (s, u) = (&self.system, DVector::from_column_slice(self.input()));
        let v = noise(&mut self.rng, s.measurement_noise_root());
        if let Some((probe, moment)) = &mut self.probe {
            self.output = probe
                .outputs(
                    Point { step: row, x: self.state.as_slice(), u: u.as_slice() },
                    moment.time,
                )?
                .0
                + v;
            probe.model.equations.output_angles.wrap(self.output.as_mut_slice());
            probe.model.equations.state_angles.wrap(self.state.as_mut_slice());
        } else {
            let w = noise(&mut self.rng, s.process_noise_root());
            self.output =
                s.observation() * &self.state + s.feedthrough() * &u + s.output_offset() + v;
            self.next = s.transition() * &self.state + s.input() * &u + s.state_offset() + w;
        }
        if self.output.iter().all(|y| y.is_finite()) { Ok(()) } else { Err(overflow()) }
    }

    /// The row's true state.
    pub fn state(&self) -> &[f64] {
        self.state.as_slice()
    }

    /// The row's measurement.
    pub fn output(&self) -> &[f64] {
        self.output.as_slice()
    }

    /// The row's input.
    pub fn input(&self) -> &[f64] {
        let column = self.rows.saturating_sub(1).min(self.inputs.ncols() as u64 - 1) as usize;
        &self.inputs.as_slice()[column * self.inputs.nrows()..][..self.inputs.nrows()]
    }

    /// The row's time; for a discrete model, its number.
    pub fn time(&self) -> f64 {
        self.schedule.time(self.rows.saturating_sub(1))
    }

    /// The tables that it has read beyond their points.
    pub fn extrapolations(&self) -> Vec<Extrapolation> {
        self.probe.as_ref().map_or(Vec::new(), |probe| probe.0.extrapolations())
    }
}
