//! Saving an estimator, and rebuilding one that goes on exactly as it would have.

mod format;

use crate::filter::{Filter, prepare};
use crate::gate::trial::Trial;
use crate::gate::{Record, Standing};
use crate::history::History;
use crate::kernel::{Size, belief, factor, heap_len};
use crate::prepared::Prepared;
use crate::{Dynamics, Error, Innovation, Method, Status};
use format::{Saved, SavedSensor, SavedSet, SavedStage, SavedSystem, damaged, refusal};

/// Gives each value a position, and the same one to a value that was seen lately.
struct Pool<T>(Vec<T>);

impl<T: PartialEq + Clone> Pool<T> {
    fn place(&mut self, value: &T) -> usize {
        let lately = (0..self.0.len()).rev().take(8).find(|&at| self.0[at] == *value);
        lately.unwrap_or_else(|| {
            self.0.push(value.clone());
            self.0.len() - 1
        })
    }
}

fn identity(filter: &Filter) -> Vec<(String, Vec<f64>)> {
    let (model, options) = (&filter.model, &filter.engine.options);
    let has_horizon = matches!(options.method, Method::Mhe | Method::Cmhe | Method::Memhe);
    let timing = match model.dynamics() {
        Dynamics::Discrete => vec![],
        Dynamics::Continuous => vec![0.0],
        Dynamics::Sampled(dt) => vec![dt],
    };
    let others = [
        ("prior.mean", model.prior().mean().as_slice().into()),
        ("prior.covariance", model.prior().covariance().as_slice().into()),
        ("prior.time", Vec::from_iter(model.prior_time())),
        ("dynamics", timing),
        ("time_unit", vec![model.time_unit()]),
        ("constraints", SavedSet::new(model.constraints()).flat()),
        ("constraints.process_noise", SavedSet::new(model.process_noise_bounds()).flat()),
        ("constraints.measurement_noise", SavedSet::new(model.measurement_noise_bounds()).flat()),
        ("horizon", Vec::from_iter(has_horizon.then_some(options.horizon as f64))),
        ("penalty", Vec::from_iter(options.penalty)),
        ("gate", Vec::from_iter(options.gate)),
    ];
    let matrices = SavedSystem::NAMES.into_iter().zip(SavedSystem::new(model.system()).0);
    matrices.chain(others).map(|(name, numbers)| (name.into(), numbers)).collect()
}

pub(crate) fn save(filter: &Filter) -> Vec<u8> {
    let (size, history, options) = (filter.size, &filter.history, &filter.engine.options);
    let (mut systems, mut sets, ages) = (Pool(Vec::new()), Pool(Vec::new()), history.ages(1));
    let stages = ages.clone().rev().map(|age| history.stage(size, age)).map(|stage| SavedStage {
        dynamics: systems.place(&stage.header.dynamics.system),
        sensors: systems.place(&stage.header.sensors.system),
        set: sets.place(&stage.header.set),
        drive: stage.drive.into(),
        measured: stage.measured.into(),
        posterior: stage.posterior.into(),
    });
    let (stages, draft) = (stages.collect(), history.stage(size, 0));
    let saved = Saved {
        identity: identity(filter),
        method: options.method.name().into(),
        metric: options.metric.name().into(),
        steps: history.steps,
        arrival: history.stage(size, ages.end).posterior.into(),
        stages,
        motion: filter
            .moved
            .then(|| (systems.place(&draft.header.dynamics.system), draft.drive.into())),
        system: systems.place(&filter.source),
        set: sets.place(&filter.set),
        time: filter.clock.time,
        held: filter.clock.held.as_ref().map(|(rates, u)| (systems.place(rates), u.clone())),
        status: filter.latest().status.name().into(),
        innovations: filter
            .latest()
            .innovations
            .iter()
            .map(|i| (i.value, i.variance, i.gated))
            .collect(),
        rejections: Vec::new(),
        hints: [&filter.engine.closed_form.projector.solver, &filter.engine.energy.solver]
            .map(|solver| solver.hints.clone()),
        reference: filter.gate.as_ref().map(|gate| gate.belief.clone()),
        systems: systems.0.iter().map(SavedSystem::new).collect(),
        sets: sets.0.iter().map(SavedSet::new).collect(),
    };
    let sensors = filter.gate.iter().flat_map(|gate| &gate.records).map(|record| SavedSensor {
        standing: match record.standing {
            Standing::Agrees => 0,
            Standing::Doubted(count) => count,
            Standing::Believed => 254,
            Standing::Contradicted => 255,
        },
        rhythm: record.rhythm,
        trial: record.trial.clone().map(|trial| (trial.belief, trial.objectors, trial.rows)),
    });
    saved.encode(&sensors.collect::<Vec<_>>())
}

fn fill(out: &mut [f64], saved: &[f64]) -> Result<(), Error> {
    (out.len() == saved.len()).then(|| out.copy_from_slice(saved)).ok_or_else(damaged)
}

/// A new filter, built like `like`, in the saved state.
pub(crate) fn restore(like: &Filter, bytes: &[u8]) -> Result<Filter, Error> {
    let ((saved, sensors), options, model) =
        (Saved::decode(bytes)?, &like.engine.options, &like.model);
    if (saved.method.as_str(), saved.metric.as_str())
        != (options.method.name(), options.metric.name())
    {
        let (method, metric) = (saved.method.escape_debug(), saved.metric.escape_debug());
        return Err(refusal(format!("it is from the estimator {method} with the metric {metric}")));
    }
    if let Some((name, _)) = identity(like).into_iter().find(|part| !saved.identity.contains(part))
    {
        return Err(refusal(format!("it is from another model or other options: {name} differs")));
    }
    let mut filter = Filter::new(model, options)?;
    let (size, d, span) = (filter.size, filter.size.get(), filter.history.span);
    let whole = saved.stages.len() as u64 == saved.steps.min(span as u64) && saved.steps < 1 << 62;
    if !whole || saved.arrival.len() != belief::len(d) {
        return Err(damaged());
    }
    let systems =
        saved.systems.iter().map(|s| s.build(model.system()).map(|s| Prepared::new(size, s)));
    let systems: Vec<_> = systems.collect::<Result<_, _>>().map_err(|_| damaged())?;
    let sets: Vec<_> = saved
        .sets
        .iter()
        .map(|set| set.build(d))
        .collect::<Result<_, _>>()
        .map_err(|_| damaged())?;
    sets.iter().try_for_each(|set| filter.engine.admit(set))?;
    let system = |at: usize| systems.get(at).ok_or_else(damaged);
    let set = |at: usize| sets.get(at).ok_or_else(damaged);

    let mut history = History::new(&saved.arrival, &filter.still, model.constraints(), span);
    for stage in &saved.stages {
        fill(history.draft_motion(size, system(stage.dynamics)?), &stage.drive)?;
        fill(history.draft_measurement(size), &stage.measured)?;
        fill(history.draft_posterior(size), &stage.posterior)?;
        history.complete(size, system(stage.sensors)?, set(stage.set)?);
        history.commit();
    }
    history.steps = saved.steps;
    if let Some((dynamics, drive)) = &saved.motion {
        fill(history.draft_motion(size, system(*dynamics)?), drive)?;
    }

    let estimate = &mut filter.estimates[(saved.steps % 2) as usize];
    let (mean, covariance) = history.stage(size, 1).posterior.split_at(d);
    estimate.mean.copy_from_slice(mean);
    factor::expand(
        size,
        covariance,
        estimate.covariance.as_mut_slice(),
        &mut vec![0.0; heap_len(d)],
    );
    estimate.status =
        *Status::ALL.iter().find(|status| status.name() == saved.status).ok_or_else(damaged)?;
    for (i, (out, &(value, variance, gated))) in
        estimate.innovations.iter_mut().zip(&saved.innovations).enumerate()
    {
        let contradicted = gated && sensors.get(i).is_some_and(|sensor| sensor.standing == 255);
        *out = Innovation { value, variance, gated, contradicted };
    }
    for (out, saved) in filter.gate.iter_mut().flat_map(|gate| &mut gate.records).zip(sensors) {
        let standing = match saved.standing {
            0 => Standing::Agrees,
            254 => Standing::Believed,
            255 => Standing::Contradicted,
            count => Standing::Doubted(count),
        };
        let trial = saved.trial.map(|(belief, objectors, rows)| Trial { belief, objectors, rows });
        let sizes = (belief::len(d), model.system().outputs());
        if trial.as_ref().is_some_and(|t| (t.belief.len(), t.objectors.len()) != sizes) {
            return Err(damaged());
        }
        *out = Record { standing, rhythm: saved.rhythm, trial };
    }
    if let Some(gate) = &mut filter.gate {
        fill(
            &mut gate.belief,
            saved.reference.as_deref().unwrap_or(history.stage(size, 1).posterior),
        )?;
    }
    filter.history = history;
    filter.moved = saved.motion.is_some();
    filter.source = system(saved.system)?.system.clone();
    filter.system = prepare(size, model.dynamics(), &filter.source)?;
    filter.set = set(saved.set)?.clone();
    filter.clock.time = saved.time;
    filter.clock.held =
        saved.held.map(|(rates, u)| system(rates).map(|r| (r.system.clone(), u))).transpose()?;
    [filter.engine.closed_form.projector.solver.hints, filter.engine.energy.solver.hints] =
        saved.hints;
    Ok(filter)
}
