//! The order of magnitude of each noise, from a log alone.

use crate::analysis::probe::Probe;
use crate::linearize::Point;
use crate::stage::Moment;
use crate::{Dynamics, Error, Log, Model, System};

/// Half the mean of the squared changes.
pub(super) fn mean(squares: Vec<f64>) -> f64 {
    0.5 * squares.iter().sum::<f64>() / (squares.len() + 1) as f64
}

/// About the same for Gaussian changes, but blind to jumps and to a value that is stuck.
pub(super) fn median(mut squares: Vec<f64>) -> f64 {
    squares.retain(|&square| square > 0.0);
    squares.sort_unstable_by(f64::total_cmp);
    squares.get(squares.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
}

/// A variance from the squared changes between one sensor's readings.
pub(super) type Average = fn(Vec<f64>) -> f64;

/// Each variance of Q and then of R, if it alone explained how the outputs change from one
/// reading to the next. `None` where the log says nothing of it.
pub(super) fn from_data(model: &Model, logs: &[Log], average: Average) -> Vec<Option<f64>> {
    let (d, q) = (model.system().states(), model.system().outputs());
    let usable = |variance: f64| (variance > 0.0 && variance.is_finite()).then_some(variance);
    let changes: Vec<Option<f64>> = (0..q)
        .map(|i| {
            let squares = logs.iter().flat_map(|log| {
                let readings = (0..).map_while(|row| log.output(row)).map(|y| y[i]);
                let present: Vec<f64> = readings.filter(|y| !y.is_nan()).collect();
                Vec::from_iter(present.windows(2).map(|pair| {
                    model.equations.output_angles.shortest(i, pair[1] - pair[0]).powi(2)
                }))
            });
            usable(average(squares.collect()))
        })
        .collect();

    let Some(log) = logs.iter().max_by_key(|log| log.len()) else { return vec![None; d + q] };
    let dt = match (model.dynamics(), log.times()) {
        (Dynamics::Discrete, _) => None,
        (Dynamics::Sampled(dt), _) => Some(dt),
        (_, Some([first, .., last])) => Some((last - first) / (log.len() - 1) as f64),
        _ => Some(1.0),
    };
    let Ok(step) = one_step(model, log, dt) else {
        return [vec![None; d], changes].concat();
    };
    // How strongly each state's noise reaches each output, within as many steps as there are states.
    let (mut seen, mut reach) = (step.observation().clone(), step.observation() * 0.0);
    for _ in 0..d {
        reach += seen.component_mul(&seen) * dt.unwrap_or(1.0);
        seen *= step.transition();
    }
    let process = (0..d).map(|k| {
        let each = (0..q).filter_map(|i| usable(changes[i]? / reach[(i, k)]));
        each.min_by(f64::total_cmp)
    });
    process.chain(changes.iter().copied()).collect()
}

/// The A and C of a step. Equations are linearised at the prior, under the first input.
fn one_step(model: &Model, log: &Log, dt: Option<f64>) -> Result<System, Error> {
    let mut probe = Probe::new(model).scaled(&model.prior().covariance().diagonal());
    let idle = vec![0.0; model.system().inputs()];
    let u = log.input(0).filter(|u| u.len() == idle.len()).unwrap_or(&idle);
    let place = Point { step: 0, x: model.prior().mean().as_slice(), u };
    let slopes = probe.outputs(place, 0.0)?.1;
    Ok(probe.step(place, Moment::default().after(dt.unwrap_or(1.0)))?.1.with_observation(slopes)?)
}
