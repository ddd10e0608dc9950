//! Runs the library over some rows: for the self-test, and to see what single precision would lose.

use super::plan::Plan;
use super::refusal;
use super::spelling::{array, define, number};
use super::template;
use crate::driver::Driver;
use crate::stage::Stage;
use crate::tuning::Tuning;
use crate::{Dynamics, Error, Estimator, Initial, Log, Simulation, Status};
use minvar_kernel::dense::dot;
use minvar_kernel::{Belief, Dynamic, Factor, Measurement, Motion, Real, Size, work_len};
use nalgebra::DVector;

/// A tolerance in each precision.
#[derive(Clone, Copy)]
struct ByPrecision {
    double: f64,
    single: f64,
}

/// By how much of a deviation the C may differ.
const ALLOWED: ByPrecision = ByPrecision { double: 1e-6, single: 1e-2 };
/// A state whose deviation is below this share of its size is known exactly.
const EXACTLY: f64 = 1e-12;
/// It may then differ by this share of its size.
const LAST_DIGITS: ByPrecision = ByPrecision { double: 1e-11, single: 1e-5 };
/// Any state may differ by this share of its mean, which is some units in its last place.
const LAST_PLACES: ByPrecision = ByPrecision { double: 1e-14, single: 1e-6 };
/// A limit can squeeze a deviation to less than the rounding of the step. On such a row, differences
/// are held against at least this share of the deviation before the readings.
const SQUEEZED: f64 = 0.1;
/// The size of a state that is always exactly zero.
const LEAST_SIZE: f64 = 1e-15;
/// The error in deviations that gets a warning once a limit has bound. It is a Kalman filter's, which
/// limits tend to lessen. Until then, any that the self-test would not allow gets one.
const TOO_WIDE: f64 = 0.03;
/// The rows that are simulated where there is no log. More would let an unstable plant run away.
const SIMULATED_ROWS: usize = 50;

/// Of two values, that for the plan's precision.
fn pick(plan: &Plan<'_>, ByPrecision { double, single }: ByPrecision) -> f64 {
    if plan.has("single") { single } else { double }
}

/// A row's estimate, and what a difference from it is held against.
struct Expected {
    mean: DVector<f64>,
    sd: DVector<f64>,
    scale: DVector<f64>,
}

fn expected(
    plan: &Plan<'_>,
    tuning: &Tuning,
    log: &Log,
    rows: usize,
) -> Result<Vec<Expected>, Error> {
    let mut driver = Driver::new(plan.model, plan.method, tuning)?;
    let (mut sizes, allowed) = (vec![LEAST_SIZE; plan.system.states()], pick(plan, ALLOWED));
    let each = (0..rows).map(|row| {
        let estimate = driver.step_row(log, row)?;
        let (mean, sd) = (estimate.mean().clone(), estimate.covariance().diagonal().map(f64::sqrt));
        let share = if estimate.status() == Status::Ok || plan.has("kf") { 0.0 } else { SQUEEZED };
        let predicted = driver.history().predicted(1);
        let scale = DVector::from_fn(mean.len(), |i, _| {
            sizes[i] = sizes[i].max(mean[i].abs()).max(sd[i]);
            let scale = sd[i].max(share * predicted.covariance().variance(i).sqrt());
            match scale <= EXACTLY * sizes[i] {
                true => pick(plan, LAST_DIGITS) / allowed * sizes[i],
                false => scale.max(pick(plan, LAST_PLACES) / allowed * mean[i].abs()),
            }
        });
        Ok(Expected { mean, sd, scale })
    });
    each.collect()
}

/// Runs the estimator again with the readings, and the test that ends an iterated update, moved
/// either way by the precision's rounding. Says where that moves an estimate by more than the
/// self-test allows, as the C will then round its own way too.
pub(super) fn sensitivity_warning(plan: &Plan<'_>, log: &Log, rows: usize) -> Option<String> {
    let exact = expected(plan, &plan.tuning, log, rows).ok()?;
    let (epsilon, angles) = (
        pick(plan, ByPrecision { double: f64::EPSILON, single: f32::EPSILON.into() }),
        &plan.model.equations.state_angles,
    );
    let (mut most, mut place) = (pick(plan, ALLOWED), None);
    for rounding in [epsilon, -epsilon] {
        let tuning = Tuning { rounding, ..plan.tuning.clone() };
        let nudged = expected(plan, &tuning, &log.nudged(0.5 * rounding), rows).unwrap_or_default();
        for (row, (exact, nudged)) in exact.iter().zip(&nudged).enumerate() {
            for i in 0..exact.mean.len() {
                let moved = angles.shortest(i, nudged.mean[i] - exact.mean[i]).abs();
                let change = moved.max((nudged.sd[i] - exact.sd[i]).abs()) / exact.scale[i];
                if change > most {
                    (most, place) = (change, Some((row, i)));
                }
            }
        }
    }
    let (row, state) = place?;
    let double = if plan.has("single") { ", or use double precision" } else { "" };
    Some(format!(
        "the self-test may fail, as rounding in {} precision moves {} by {most:.1e} deviations on row {} of the log; \
         give the most precise outputs a larger variance in R and each state some in Q{double}",
        plan.precision,
        plan.model.state_names()[state],
        row + 1
    ))
}

pub(super) fn self_test(plan: &Plan<'_>, log: &Log, rows: usize) -> Result<String, Error> {
    if rows == 0 {
        return Err(refusal("a self-test without rows; give it at least one"));
    }
    if !log.systems.is_empty() || !log.constraints.is_empty() || log.output_sd(0).is_some() {
        return Err(refusal(
            "a log with its own systems, limits or deviations; the C has only the model's",
        ));
    }
    let (model, d) = (plan.model, plan.system.states());
    let (mut given, mut last) = (Vec::new(), model.prior_time());
    for row in 0..rows {
        let time = log.times().filter(|_| plan.has("uneven")).map_or(0.0, |times| times[row]);
        given.push(time - last.replace(time).unwrap_or(time));
        given.extend([log.output(row), log.input(row)].into_iter().flatten().flatten());
    }
    let expected = expected(plan, &plan.tuning, log, rows)?;
    let expected = Vec::from_iter(
        expected.iter().flat_map(|row| row.mean.iter().chain(&row.sd).chain(&row.scale)).copied(),
    );
    let turns =
        (0..d).map(|i| model.equations.state_angles.of(i).map_or(0.0, |turn| turn.high - turn.low));
    let items = [
        define("ROW_COUNT", rows, "Of the log."),
        define(
            "ALLOWED",
            number(pick(plan, ALLOWED)),
            "The largest difference that passes, in deviations.",
        ),
        array("Each state's turn, if it is an angle.", "TURNS", &Vec::from_iter(turns), d),
        array(
            "For each row: the time since the last, if times are uneven; the readings; the inputs.",
            "LOG",
            &given,
            given.len() / rows,
        ),
        array(
            "For each row: minvar's means, its deviations, and what differences are held against.",
            "EXPECTED",
            &expected,
            d,
        ),
    ];
    let text = template::select(include_str!("c/self_test.c"), &|flag| plan.has(flag));
    Ok(text.replace("//> rows", items.concat().trim_end()))
}

/// A Kalman filter in one precision, over the stages of another estimator.
struct Shadow<T> {
    belief: Belief<Dynamic, Vec<T>>,
    work: Vec<T>,
    /// What rounding has held back from each prediction, if the C makes up for that.
    owed: Option<Vec<f64>>,
}

fn rounded<T: Real>(numbers: &[f64]) -> Vec<T> {
    numbers.iter().map(|number| T::of(*number)).collect()
}

impl<T: Real + Into<f64>> Shadow<T> {
    fn new(prior: Belief<Dynamic, &[f64]>, is_compensated: bool) -> Self {
        Self {
            owed: is_compensated.then(|| vec![0.0; prior.size().get()]),
            belief: Belief::new(prior.size(), rounded(prior.numbers())),
            work: vec![T::ZERO; work_len(prior.size().get())],
        }
    }

    /// Gives each state's mean and deviation.
    fn take(&mut self, stage: Stage<'_>) -> Vec<(f64, f64)> {
        let (size, Motion { transition, drive, noise }) = (self.belief.size(), stage.motion());
        let mean = Vec::from_iter(self.belief.mean().iter().map(|x| (*x).into()));
        let ends = transition.chunks(size.get()).zip(drive).map(|(row, b)| dot(&mean, row) + b);
        let [transition, drive, noise] = [transition, drive, noise.numbers()].map(rounded::<T>);
        self.belief.predict(
            Motion { transition: &transition, drive: &drive, noise: Factor::new(size, &noise[..]) },
            &mut self.work,
        );
        let places = self.belief.mean_mut().iter_mut().zip(self.owed.iter_mut().flatten());
        for ((x, owed), end) in places.zip(ends) {
            *x = T::of(end + *owed);
            *owed += end - (*x).into();
        }
        for Measurement { c, y, noise } in stage.rows() {
            self.belief.correct(
                Measurement { c: &rounded(c), y: T::of(y), noise: T::of(noise) },
                &mut self.work,
            );
        }
        let moments = |i: usize| {
            (self.belief.mean()[i].into(), self.belief.covariance().variance(i).into().sqrt())
        };
        (0..size.get()).map(moments).collect()
    }
}

/// Without inputs, and with a step of 1 if times are uneven.
fn simulated(plan: &Plan<'_>) -> Option<Log> {
    let model = match plan.model.dynamics() {
        Dynamics::Continuous => plan.model.clone().with_dynamics(Dynamics::Sampled(1.0)).ok()?,
        _ => plan.model.clone(),
    };
    let is_limited = !model.constraints().is_unconstrained();
    let simulation = Simulation::new(0).clip(is_limited).initial(Initial::Prior);
    [SIMULATED_ROWS, 1].into_iter().find_map(|rows| Some(simulation.path(&model, rows, 0).ok()?.0))
}

/// Says which state single precision would get wrong, if any.
pub(super) fn scale_warning(plan: &Plan<'_>, log: Option<&Log>) -> Option<String> {
    if !plan.has("single") {
        return None;
    }
    let own = log.is_none().then(|| simulated(plan)).flatten();
    let (log, source) = match log {
        Some(log) => (log, "the log"),
        None => (own.as_ref()?, "a simulation"),
    };
    let mut driver = Driver::new(plan.model, plan.method, &plan.tuning).ok()?;
    let prior = driver.history().at(1).posterior;
    let (mut single, mut double, mut worst) = (
        Shadow::<f32>::new(prior, plan.has("compensated")),
        Shadow::<f64>::new(prior, false),
        None,
    );
    let (mut sizes, mut allowed) = (vec![LEAST_SIZE; plan.system.states()], ALLOWED.single);
    // The C folds an angle's whole turns away, and these filters would count them.
    for row in 0..log.len().min(if plan.has("folds") { SIMULATED_ROWS } else { usize::MAX }) {
        let Ok(estimate) = driver.step_row(log, row) else { break };
        if estimate.status() != Status::Ok {
            allowed = TOO_WIDE;
        }
        let stage = driver.history().at(1);
        for (state, (found, (mean, sd))) in
            single.take(stage).into_iter().zip(double.take(stage)).enumerate()
        {
            let error = ((found.0 - mean).abs() + (found.1 - sd).abs()) / sd;
            let error = if error.is_nan() { f64::INFINITY } else { error };
            sizes[state] = sizes[state].max(mean.abs());
            if sd > EXACTLY * sizes[state]
                && error > worst.map_or(allowed, |(most, _)| allowed.max(most))
            {
                worst = Some((error, (state, mean, sd)));
            }
        }
    }
    let (error, (state, mean, sd)) = worst?;
    let rates = if plan.has("compensated") { "" } else { "write a slow change as a rate, " };
    Some(format!(
        "the model's scales are too wide for single precision: on {source}, {} is off by {error:.2} deviations where it \
         is {mean:.3e} ± {sd:.1e}; {rates}measure it from a nearer origin, narrow the prior, or use double precision",
        plan.model.state_names()[state]
    ))
}
