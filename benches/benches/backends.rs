//! Time per step against the horizon and against the number of states, for each estimator on
//! each backend. Before a backend is timed, its answers are compared with the native ones.
#![allow(missing_docs)]

use criterion::{Criterion, SamplingMode};
use minvar::conic::{Session, Settings, Solver};
use minvar::formulation::DualProgram;
use minvar::{Backend, Method, Options, Window};
use minvar_benches::{Workload, is_quick, record, results_folder};
use serde_json::json;
use std::error::Error;
use std::time::{Duration, Instant};

const HORIZONS: [usize; 8] = [1, 2, 5, 10, 20, 50, 100, 200];
const STATES: [usize; 4] = [2, 4, 8, 16];

fn bench(criterion: &mut Criterion, id: &str, routine: impl FnMut(&mut criterion::Bencher<'_>)) {
    criterion.benchmark_group("step").sampling_mode(SamplingMode::Flat).bench_function(id, routine);
}

/// `horizon` is the number of rows before the step for the estimators that keep them all.
fn estimator(
    criterion: &mut Criterion,
    (sweep, size): (&str, usize),
    workload: &Workload,
    method: Method,
    horizon: usize,
) -> Result<(), Box<dyn Error>> {
    let whole_log = matches!(method, Method::Fie | Method::Cfie);
    let (native, lead) = (
        Options::new(method).horizon(horizon),
        if whole_log { horizon } else { 3 * horizon + 500 },
    );
    let binding = workload
        .start(&native, if whole_log { 0 } else { lead })?
        .binding(if whole_log { horizon + 1 } else { 500 });
    let has_program = !matches!(method, Method::Kf | Method::Truncated | Method::Saturating);
    for backend in Backend::ALL
        .iter()
        .filter(|b| b.is_available() && (has_program || matches!(b, Backend::Native)))
    {
        let (id, options) =
            (format!("{sweep}-{method}-{backend}-{size}"), native.clone().backend(backend.clone()));
        let (mut reference, mut running) =
            (workload.start(&native, lead)?, workload.start(&options, lead)?);
        let mut gap = 0.0_f64;
        for _ in 0..3 {
            let (expected, found) =
                (reference.step(), running.try_step().map_err(|error| format!("{id}: {error}"))?);
            gap = gap.max((found.mean() - expected.mean()).amax() / (1.0 + expected.mean().amax()));
            gap = gap.max(
                (found.covariance() - expected.covariance()).amax()
                    / (1.0 + expected.covariance().amax()),
            );
        }
        record(
            "agreement.jsonl",
            &json!({ "id": id, "gap": gap, "binding": method.is_constrained().then_some(binding) }),
        )?;
        if !whole_log {
            bench(criterion, &id, |bencher| bencher.iter(|| running.step().status()));
            continue;
        }
        let mut saved = native.build(&workload.model)?;
        (0..lead).try_for_each(|t| saved.step(workload.row(t), &[]).map(|_| ()))?;
        let (checkpoint, mut estimator) = (saved.save(), options.build(&workload.model)?);
        let mut timed_step = || {
            estimator.restore(&checkpoint).expect("the checkpoint was just made");
            let started = Instant::now();
            estimator.step(workload.row(lead), &[]).expect("this step was just checked");
            started.elapsed()
        };
        bench(criterion, &id, |bencher| {
            bencher.iter_custom(|count| (0..count).map(|_| timed_step()).sum())
        });
    }
    Ok(())
}

/// Writing `cmhe`'s program, and solving programs that are already written.
fn parts(
    criterion: &mut Criterion,
    workload: &Workload,
    horizon: usize,
) -> Result<(), Box<dyn Error>> {
    let (model, set) = (&workload.model, workload.model.constraints());
    let (mut estimator, mut windows) =
        (Options::default().horizon(horizon).build(model)?, Vec::new());
    let lead = 2 * horizon + 500;
    for start in 0..lead + 64 {
        if start >= lead {
            let mut window = Window::new(estimator.prediction()?);
            (start..=start + horizon)
                .try_for_each(|t| window.push(model.system(), workload.row(t), &[]))?;
            windows.push(window);
        }
        estimator.step(workload.row(start), &[])?;
    }
    let programs: Vec<_> = windows
        .iter()
        .map(|window| DualProgram::cmhe(window, set, None))
        .collect::<Result<_, _>>()?;
    bench(criterion, &format!("parts-cmhe-formulation-{horizon}"), |bencher| {
        bencher.iter(|| DualProgram::cmhe(&windows[0], set, None))
    });
    let solvers: Vec<Box<dyn Solver>> = vec![
        #[cfg(feature = "clarabel")]
        Box::<minvar::solvers::Clarabel>::default(),
        #[cfg(feature = "osqp")]
        Box::<minvar::solvers::Osqp>::default(),
        #[cfg(feature = "scs")]
        Box::<minvar::solvers::Scs>::default(),
    ];
    for solver in solvers {
        let id = format!("parts-cmhe-{}-{horizon}", solver.name());
        let (mut session, mut programs) =
            (Session::new(solver, Settings::default())?, programs.iter().cycle());
        bench(criterion, &id, |bencher| {
            bencher.iter(|| programs.next().map(|program| session.solve(program.problem())))
        });
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let time = Duration::from_millis(if is_quick() { 80 } else { 500 });
    let mut criterion = Criterion::default()
        .sample_size(10)
        .nresamples(1001)
        .warm_up_time(time / 4)
        .measurement_time(time);
    if let Some(folder) = results_folder() {
        criterion = criterion.output_directory(&folder);
    }
    let (criterion, reactor) = (&mut criterion.configure_from_args(), Workload::reactor());
    for horizon in HORIZONS.into_iter().filter(|n| !is_quick() || [1, 10, 100, 200].contains(n)) {
        for method in [Method::Cmhe, Method::Memhe, Method::Mhe, Method::Cfie, Method::Fie] {
            estimator(criterion, ("horizon", horizon), &reactor, method, horizon)?;
        }
        parts(criterion, &reactor, horizon)?;
    }
    for states in STATES {
        let workload = Workload::random(states, states.div_ceil(3), 0)?;
        Method::ALL.iter().try_for_each(|&method| {
            estimator(criterion, ("states", states), &workload, method, 10)
        })?;
    }
    Ok(())
}
