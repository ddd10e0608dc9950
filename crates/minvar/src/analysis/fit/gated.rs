//! Fitting with a gate. What the gate sets aside depends on Q and R, and they on it, so the two
//! take turns. Where that ends depends on the start: a fit that has taken in a dead sensor gives
//! it so much noise that it passes, and a model with too little noise shuts out a good one.

use super::{Fit, in_log, maximize, robust_guess};
use crate::driver::Driver;
use crate::tuning::Tuning;
use crate::{Error, Estimator, Log, Method, Model};

/// The rounds of gating and fitting that are tried before the gated set settles.
const ROUNDS: usize = 6;
/// The gain in log-likelihood for which a later start is preferred.
const CLEARLY_BETTER: f64 = 2.0;

/// For each log, readings as their output and row, in that order.
type Readings = Vec<Vec<(usize, usize)>>;

struct Rounds<'a> {
    model: &'a Model,
    logs: &'a [Log],
    scales: bool,
    probability: f64,
    /// Each set of readings that has been left out, with the fit of the rest.
    tried: Vec<(Readings, Fit)>,
}

impl Rounds<'_> {
    fn gated_under(&self, model: &Model) -> Result<Readings, Error> {
        self.logs
            .iter()
            .enumerate()
            .map(|(k, log)| self.gated_in(model, log).map_err(in_log(k)))
            .collect()
    }

    fn gated_in(&self, model: &Model, log: &Log) -> Result<Vec<(usize, usize)>, Error> {
        let tuning = Tuning { gate: Some(self.probability), inside: true, ..Tuning::default() };
        let (mut driver, mut gated) = (Driver::new(model, Method::Kf, &tuning)?, Vec::new());
        for row in 0..log.len() {
            let sensors = driver.step_row(log, row)?.innovations().iter().enumerate();
            gated.extend(sensors.filter(|sensor| sensor.1.gated).map(|sensor| (sensor.0, row)));
        }
        gated.sort_unstable();
        Ok(gated)
    }

    fn fit_without(&mut self, left_out: &Readings) -> Result<Fit, Error> {
        if let Some((_, fitted)) = self.tried.iter().find(|tried| tried.0 == *left_out) {
            return Ok(fitted.clone());
        }
        let logs = Vec::from_iter(
            self.logs.iter().zip(left_out).map(|(log, entries)| log.without(entries)),
        );
        let fitted = Fit {
            gated: left_out.iter().map(Vec::len).sum(),
            ..maximize(self.model, &logs, self.scales)?
        };
        self.tried.push((left_out.clone(), fitted.clone()));
        Ok(fitted)
    }

    /// The fit that this start leads to, and its log-likelihood of the whole log.
    fn settle(&mut self, mut left_out: Readings) -> Result<(Fit, f64), Error> {
        let mut fitted = self.fit_without(&left_out)?;
        for _ in 0..ROUNDS {
            let gated = self.gated_under(&fitted.model)?;
            if gated == left_out {
                break;
            }
            (fitted, left_out) = (self.fit_without(&gated)?, gated);
        }
        let faults = self
            .logs
            .iter()
            .zip(&left_out)
            .map(|(log, entries)| faults_likelihood(&fitted.model, log, entries));
        let whole = fitted.log_likelihood + faults.sum::<f64>();
        Ok((fitted, whole))
    }
}

/// The log-likelihood of the readings that were left out, so that fits of different readings can
/// be compared. A fault begins and ends at any row, jumps, and then walks at random, at a pace of
/// its own that is no less than the sensor's noise. That suits a spike, an offset or a stuck
/// value, and explains a good sensor worse than the model does.
fn faults_likelihood(model: &Model, log: &Log, left_out: &[(usize, usize)]) -> f64 {
    let mut total = 0.0;
    for (output, variance) in model.system().measurement_noise().diagonal().iter().enumerate() {
        let walk = |steps: &[f64]| {
            let count = steps.len() as f64;
            let pace = steps.iter().fold(0.0, |norm, step| step.hypot(norm)) / count.sqrt();
            let deviation = pace.max(variance.sqrt()).max(f64::MIN_POSITIVE);
            -count * (deviation.ln() + 0.5 * (std::f64::consts::TAU.ln() + 1.0))
        };
        let readings = (0..).map_while(|row| Some((row, log.output(row)?[output])));
        let (mut last, mut changes) = (0.0, Vec::new());
        for (row, y) in readings.filter(|(_, y)| !y.is_nan()) {
            changes.push((left_out.binary_search(&(output, row)).is_ok(), y - last));
            last = y;
        }
        for fault in changes.split(|change| !change.0).filter(|run| !run.is_empty()) {
            let steps: Vec<f64> = fault.iter().map(|change| change.1).collect();
            total += walk(&steps[..1]) + walk(&steps[1..]) - 2.0 * (changes.len() as f64).ln();
        }
    }
    total
}

/// Starts from every reading, from what passes under the model as given, and from what passes
/// under a guess from the data. A start that fails is passed over.
pub(super) fn fit(
    model: &Model,
    logs: &[Log],
    scales: bool,
    probability: f64,
) -> Result<Fit, Error> {
    let mut rounds = Rounds { model, logs, scales, probability, tried: Vec::new() };
    let given = rounds.gated_under(model)?;
    let guessed = robust_guess(model, logs, scales).and_then(|guess| rounds.gated_under(&guess));
    let mut best = rounds.settle(vec![Vec::new(); logs.len()]);
    for gated in [Ok(given), guessed] {
        if let Ok(other) = gated.and_then(|gated| rounds.settle(gated))
            && best.as_ref().ok().is_none_or(|best| other.1 > best.1 + CLEARLY_BETTER)
        {
            best = Ok(other);
        }
    }
    best.map(|(fitted, _)| fitted)
}
