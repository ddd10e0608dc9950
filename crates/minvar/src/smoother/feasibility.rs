//! Finding the first constraints of a trajectory that contradict each other.

use super::energy::{Energy, Source};
use crate::chain::{Budget, SMALL, Stop};
use crate::stage::History;
use crate::{Conflict, Model};
use std::ops::Range;

/// A long log is searched in overlapping stretches of this many stages, as most conflicts are
/// short. If that finds none, the stretches grow by [`GROWTH`], up to the whole log.
const STRETCH: usize = 64;
const GROWTH: usize = 16;

/// The earliest conflict among the hard constraints of these stages, if one can be proved.
///
/// A stretch starts from the filter's posterior, which rules out only the states that the data
/// make impossible. So a conflict within a stretch is one of the whole.
pub(crate) fn first_conflict(
    model: &Model,
    history: &History,
    ages: Range<usize>,
) -> Option<Conflict> {
    let mut width =
        if ages.len() * model.system().states() <= SMALL { ages.len() } else { STRETCH };
    loop {
        for oldest in ages.clone().rev().step_by((width / 2).max(1)) {
            let stretch = (oldest + 1).saturating_sub(width).max(ages.start)..oldest + 1;
            if let conflict @ Some(_) = within(model, history, stretch.clone()) {
                return conflict;
            }
            if stretch.start == ages.start {
                break;
            }
        }
        if width >= ages.len() {
            return None;
        }
        width *= GROWTH;
    }
}

/// Bisects for the shortest infeasible start of a stretch.
fn within(model: &Model, history: &History, ages: Range<usize>) -> Option<Conflict> {
    let mut energy = Energy::new(model, None);
    energy.trajectory.build(history, ages.clone());
    energy.smooth(history, ages.clone()).ok()?;
    let mut conflict_in = |stages: usize| {
        let infeasible = energy.list(history, ages.clone(), stages)
            && energy.chain.solve(&mut Budget::default(), true) == Err(Stop::Infeasible);
        infeasible.then(|| energy.conflicting(history, ages.clone()))
    };
    let (mut feasible, mut found) = (0, conflict_in(ages.len())?);
    let last = loop {
        let last = found.last()?.0;
        if feasible >= last {
            break last;
        }
        let stages = (feasible + last).div_ceil(2);
        match conflict_in(stages) {
            Some(earlier) => found = earlier,
            None => feasible = stages,
        }
    };
    let step = |stage: usize| history.step_of(ages.end - 1 - stage);
    let words = found.into_iter().map(|(stage, source)| {
        let (states, outputs) = (model.state_names(), model.output_names());
        let words = match source {
            Source::State(number) => {
                Conflict::state_limit(model, &history.at(ages.end - 1 - stage).header.set, number)
            }
            Source::ProcessNoise(number) => (model.process_noise_bounds())
                .describe(number, &|i| format!("the process noise on {}", states[i])),
            Source::MeasurementNoise(number) => (model.measurement_noise_bounds())
                .describe(number, &|i| format!("the measurement noise on {}", outputs[i])),
        };
        (step(stage), words)
    });
    Some(Conflict::among(step(last), words))
}
