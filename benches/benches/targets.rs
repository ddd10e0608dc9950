//! The native backend's speed targets, each as a ratio of two times.
//!
//! The two sides of a ratio are timed in turn, many times over, so that a change in the machine's
//! speed reaches both. The figure is the median of those rounds.
#![allow(missing_docs)]

use adskalman::{
    KalmanFilterNoControl, ObservationModel, StateAndCovariance, TransitionModelLinearNoControl,
};
use minvar::nalgebra::{Const, DMatrix, DimMin, SMatrix, SVector};
use minvar::{Backend, Function, Initial, Integration, Log, Method, Model, Options, Simulation};
use minvar_benches::{ROWS, Workload, is_quick, record};
use serde_json::json;
use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

/// Takes this many steps, and gives the seconds for one.
type Timer<'a> = Box<dyn FnMut(usize) -> f64 + 'a>;

fn timer<'a>(mut step: impl FnMut() + 'a) -> Timer<'a> {
    Box::new(move |steps| {
        let started = Instant::now();
        (0..steps).for_each(|_| step());
        started.elapsed().as_secs_f64() / steps as f64
    })
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Each timer's median time, in rounds of about 20 ms each.
fn race(timers: &mut [Timer<'_>]) -> Vec<f64> {
    let steps: Vec<usize> =
        timers.iter_mut().map(|timer| (0.02 / timer(8).min(timer(8))) as usize + 8).collect();
    let mut times = vec![Vec::new(); timers.len()];
    for _ in 0..if is_quick() { 7 } else { 41 } {
        (0..timers.len()).for_each(|k| times[k].push(timers[k](steps[k])));
    }
    times.into_iter().map(median).collect()
}

/// A model with compile-time sizes, for adskalman.
struct Fixed<const D: usize, const Q: usize> {
    a: [SMatrix<f64, D, D>; 2],
    q: SMatrix<f64, D, D>,
    c: (SMatrix<f64, Q, D>, SMatrix<f64, D, Q>),
    r: SMatrix<f64, Q, Q>,
}

impl<const D: usize, const Q: usize> TransitionModelLinearNoControl<f64, Const<D>> for Fixed<D, Q> {
    fn F(&self) -> &SMatrix<f64, D, D> {
        &self.a[0]
    }
    fn FT(&self) -> &SMatrix<f64, D, D> {
        &self.a[1]
    }
    fn Q(&self) -> &SMatrix<f64, D, D> {
        &self.q
    }
}

impl<const D: usize, const Q: usize> ObservationModel<f64, Const<D>, Const<Q>> for Fixed<D, Q>
where
    Const<Q>: DimMin<Const<Q>, Output = Const<Q>>,
{
    fn H(&self) -> &SMatrix<f64, Q, D> {
        &self.c.0
    }
    fn HT(&self) -> &SMatrix<f64, D, Q> {
        &self.c.1
    }
    fn R(&self) -> &SMatrix<f64, Q, Q> {
        &self.r
    }
}

fn adskalman<const D: usize, const Q: usize>(workload: &Workload) -> Timer<'_>
where
    Const<Q>: DimMin<Const<Q>, Output = Const<Q>>,
{
    let (system, prior) = (workload.model.system(), workload.model.prior());
    let square = |matrix: &DMatrix<f64>| SMatrix::<f64, D, D>::from_column_slice(matrix.as_slice());
    let (a, c) =
        (square(system.transition()), SMatrix::from_column_slice(system.observation().as_slice()));
    let r = SMatrix::from_column_slice(system.measurement_noise().as_slice());
    let model = Box::new(Fixed::<D, Q> {
        a: [a, a.transpose()],
        q: square(system.process_noise()),
        c: (c, c.transpose()),
        r,
    });
    let mut state = StateAndCovariance::<f64, Const<D>>::new(
        SVector::<f64, D>::from_column_slice(prior.mean().as_slice()),
        square(prior.covariance()),
    );
    let mut t = 0;
    timer(move || {
        let y = SVector::from_column_slice(black_box(workload.row(t)));
        state = KalmanFilterNoControl::<f64, Const<D>, Const<Q>>::new(&*model, &*model)
            .step(&state, &y)
            .expect("adskalman failed");
        black_box(&state);
        t += 1;
    })
}

/// A timer for an estimator whose window is full, and the share of steps that are constrained.
fn ours(
    workload: &Workload,
    options: Options,
    horizon: usize,
) -> Result<(Timer<'_>, f64), minvar::Error> {
    let options = options.horizon(horizon);
    let binding =
        workload.start(&options.clone().backend(Backend::Native), 3 * horizon + 300)?.binding(500);
    let mut running = workload.start(&options, 3 * horizon + 300)?;
    Ok((timer(move || _ = running.step()), binding))
}

/// Figures that are only reported. JSON writes this as null.
const NO_TARGET: (bool, f64) = (false, f64::NAN);

/// Records `time / other ≤ target`, or with `faster`, `other / time ≥ target`.
fn report(
    work: &str,
    against: &str,
    [time, other]: [f64; 2],
    (faster, target): (bool, f64),
    binding: Option<f64>,
) -> std::io::Result<()> {
    let row = json!({
        "work": work, "against": against, "time": time, "other": other,
        "faster": faster, "target": target, "binding": binding,
    });
    record("targets.jsonl", &row)
}

fn duel(
    work: &str,
    (timer, binding): (Timer<'_>, f64),
    (against, other): (&str, Timer<'_>),
    goal: (bool, f64),
) -> std::io::Result<()> {
    let times = race(&mut [timer, other]);
    report(
        work,
        against,
        [times[0], times[1]],
        goal,
        (!work.starts_with("`kf`")).then_some(binding),
    )
}

/// The slowest step of a long run. Each step's least time over several runs leaves out interrupts.
fn slowest_step(
    workload: &Workload,
    options: &Options,
    horizon: usize,
) -> Result<f64, minvar::Error> {
    let mut least = vec![f64::INFINITY; (4 * horizon + 4).max(ROWS)];
    for _ in 0..if is_quick() { 3 } else { 9 } {
        let mut running = workload.start(&options.clone().horizon(horizon), 3 * horizon + 300)?;
        for time in &mut least {
            let started = Instant::now();
            running.step();
            *time = time.min(started.elapsed().as_secs_f64());
        }
    }
    Ok(least.into_iter().fold(0.0, f64::max))
}

/// `memhe` against adskalman for each stage of its window, with its slowest step and its passes.
fn windows(reactor: &Workload, horizon: usize) -> Result<(), Box<dyn Error>> {
    let memhe = Options::new(Method::Memhe);
    let times = race(&mut [ours(reactor, memhe.clone(), horizon)?.0, adskalman::<3, 1>(reactor)]);
    let mut running = reactor.start(&memhe.clone().horizon(horizon), 3 * horizon + 300)?;
    let passes = Vec::from_iter((0..ROWS).map(|_| running.passes()));
    let row = json!({
        "horizon": horizon, "time": times[0], "other": times[1],
        "slowest": slowest_step(reactor, &memhe, horizon)?,
        "passes": f64::from(passes.iter().sum::<u32>()) / ROWS as f64, "most": passes.iter().max(),
    });
    Ok(record("windows.jsonl", &row)?)
}

/// The batch reactor from its model file. A timer runs whole logs, from the poor first guess on.
fn equations(reactor: &Workload) -> Result<(), Box<dyn Error>> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/batch/model.toml");
    let controlled = Model::from_file(path)?;
    let fixed = controlled.clone().with_integration(Integration::Steps(1))?;
    let (log, _) = Simulation::new(1)
        .initial(Initial::Fixed(vec![0.5, 0.05, 0.0]))
        .clip(true)
        .path(&controlled, 120, 0)?;
    // Compiled code is the most that a JIT could gain.
    let compiled =
        fixed.clone().with_transition(Function::with_jacobian(|at, rates, jacobian| {
            let ([a, b, c], k) = ([at.x[0], at.x[1], at.x[2]], at.p);
            let mix = |r1: f64, r2: f64| [-r1, r1 - 2.0 * r2, r1 + r2];
            rates.copy_from_slice(&mix(k[0] * a - k[1] * b * c, k[2] * b * b - k[3] * c));
            let columns = [mix(k[0], 0.0), mix(-k[1] * c, 2.0 * k[2] * b), mix(-k[1] * b, -k[3])];
            (0..9).for_each(|entry| jacobian[entry] = columns[entry % 3][entry / 3]);
        }))?;
    let (saturating, memhe) = (Options::new(Method::Saturating), Options::new(Method::Memhe));
    for (work, model, options, goal) in [
        ("`kf`, one RK4 step", &fixed, Options::new(Method::Kf), NO_TARGET),
        ("`saturating`, one RK4 step", &fixed, saturating.clone(), (false, 15.0)),
        ("`saturating`, one RK4 step, a Rust closure", &compiled, saturating.clone(), NO_TARGET),
        ("`saturating`, default integrator", &controlled, saturating, NO_TARGET),
        ("`memhe`, N = 10, converged, one RK4 step", &fixed, memhe.clone(), (false, 300.0)),
        (
            "`memhe`, N = 10, one iteration, one RK4 step",
            &fixed,
            memhe.clone().iterations(1),
            NO_TARGET,
        ),
        ("`memhe`, N = 10, converged, default integrator", &controlled, memhe, NO_TARGET),
    ] {
        let whole: Timer<'_> = Box::new(|steps| {
            let seconds = (0..steps.div_ceil(log.len())).map(|_| {
                let (mut estimator, mut row) =
                    (options.build(model).expect("the options are valid"), 0..);
                timer(|| {
                    _ = black_box(
                        estimator
                            .step(
                                row.next().and_then(|row| log.output(row)).unwrap_or_default(),
                                &[],
                            )
                            .expect("a step failed"),
                    )
                })(log.len())
            });
            seconds.sum::<f64>() / steps.div_ceil(log.len()) as f64
        });
        let times = race(&mut [whole, adskalman::<3, 1>(reactor)]);
        report(&format!("batch reactor: {work}"), "adskalman", [times[0], times[1]], goal, None)?;
    }
    let first = timer(|| {
        let started = Model::from_file(path)
            .and_then(|model| Options::default().build(&model)?.step(&[18.0], &[]).cloned());
        black_box(started.expect("the first step failed"));
    });
    let times = race(&mut [first, adskalman::<3, 1>(reactor)]);
    Ok(report(
        "batch reactor: from the model file to the first estimate",
        "adskalman",
        [times[0], times[1]],
        NO_TARGET,
        None,
    )?)
}

fn main() -> Result<(), Box<dyn Error>> {
    // `cargo bench --bench targets -- memhe` runs one group.
    let only = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let wanted = |group: &str| only.as_deref().is_none_or(|only| only == group);
    let (reactor, kf, cmhe) =
        (Workload::reactor(), Options::new(Method::Kf), Options::new(Method::Cmhe));
    let general: Vec<&Backend> =
        Backend::ALL[1..].iter().filter(|backend| backend.is_available()).collect();
    let clarabel = Backend::Clarabel.is_available();

    if wanted("kf") {
        duel(
            "`kf`, reactor",
            ours(&reactor, kf.clone(), 0)?,
            ("adskalman", adskalman::<3, 1>(&reactor)),
            (false, 1.0),
        )?;
    }
    for (horizon, target) in
        [(4, 2.0), (20, 5.0), (200, 5.0), (1000, 2.0)].into_iter().filter(|_| wanted("cmhe"))
    {
        let work = format!("`cmhe`, reactor, N = {horizon}");
        duel(
            &work,
            ours(&reactor, cmhe.clone(), horizon)?,
            ("adskalman", adskalman::<3, 1>(&reactor)),
            (false, target),
        )?;
        if horizon > 4 {
            record(
                "slowest.jsonl",
                &json!({ "horizon": horizon, "time": slowest_step(&reactor, &cmhe, horizon)? }),
            )?;
        } else if clarabel {
            let solver = ours(&reactor, cmhe.clone().backend(Backend::Clarabel), 4)?.0;
            duel(
                &work,
                ours(&reactor, cmhe.clone(), 4)?,
                ("our `clarabel`", solver),
                (true, 1000.0),
            )?;
        }
    }
    if wanted("saturating") {
        let (ten, thirty) = (Workload::random(10, 3, 0)?, Workload::random(30, 8, 0)?);
        let small = || adskalman::<3, 1>(&reactor);
        for (method, name, workload, other, goal) in [
            (Method::Saturating, "reactor", &reactor, small(), (false, 6.0)),
            (Method::Truncated, "reactor", &reactor, small(), NO_TARGET),
            (
                Method::Saturating,
                "10 states, 3 outputs, bounds",
                &ten,
                adskalman::<10, 3>(&ten),
                NO_TARGET,
            ),
            (
                Method::Saturating,
                "30 states, 8 outputs, bounds",
                &thirty,
                adskalman::<30, 8>(&thirty),
                NO_TARGET,
            ),
        ] {
            let timed = ours(workload, Options::new(method), 0)?;
            duel(&format!("`{method}`, {name}"), timed, ("adskalman", other), goal)?;
        }
    }
    if wanted("large") {
        let (medium, large) = (Workload::random(12, 4, 20)?, Workload::random(100, 20, 0)?);
        let work = "`cmhe`, 12 states, 4 outputs, 20 inequalities, N = 20";
        duel(
            work,
            ours(&medium, cmhe.clone(), 20)?,
            ("our `kf`", ours(&medium, kf.clone(), 0)?.0),
            (false, 10.0),
        )?;
        let work = "`cmhe`, 100 states, 20 outputs, bounds, N = 50";
        duel(
            work,
            ours(&large, cmhe.clone(), 50)?,
            ("our `kf`", ours(&large, kf.clone(), 0)?.0),
            (false, 8.0),
        )?;
        duel(
            "`kf`, 100 states, 20 outputs",
            ours(&large, kf, 0)?,
            ("adskalman", adskalman::<100, 20>(&large)),
            (false, 1.0),
        )?;
    }
    if wanted("cfie") && clarabel {
        // The mean of the steps t = 96 to 104.
        let around_100 = |backend: Backend| -> Timer<'_> {
            let (options, reactor) = (Options::new(Method::Cfie).backend(backend), &reactor);
            Box::new(move |_| {
                let mut running = reactor.start(&options, 96).expect("cfie failed");
                timer(|| _ = running.step())(9)
            })
        };
        let binding = reactor.start(&Options::new(Method::Cfie), 96)?.binding(9);
        duel(
            "`cfie`, reactor, t = 100",
            (around_100(Backend::Native), binding),
            ("our `clarabel`", around_100(Backend::Clarabel)),
            (true, 20.0),
        )?;
    }
    for horizon in [4, 50].into_iter().filter(|_| wanted("memhe") && !general.is_empty()) {
        let (native, binding) = ours(&reactor, Options::new(Method::Memhe), horizon)?;
        let mut timers = vec![native];
        for &backend in &general {
            timers.push(
                ours(&reactor, Options::new(Method::Memhe).backend(backend.clone()), horizon)?.0,
            );
        }
        let times = race(&mut timers);
        let (best, time) = general
            .iter()
            .zip(&times[1..])
            .min_by(|a, b| a.1.total_cmp(b.1))
            .ok_or("no backend")?;
        let work = format!("`memhe`, reactor, N = {horizon}");
        report(
            &work,
            &format!("our fastest general backend, `{best}`"),
            [times[0], *time],
            (true, 10.0),
            Some(binding),
        )?;
    }
    for horizon in [4, 10, 50, 200].into_iter().filter(|_| wanted("windows")) {
        windows(&reactor, horizon)?;
    }
    if wanted("equations") {
        equations(&reactor)?;
    }
    if wanted("many") {
        let (logs, options) =
            (vec![Log::new(&reactor.measurements.transpose()); 32], cmhe.horizon(4));
        let pools =
            [2, 1].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build());
        let mut timers = Vec::new();
        for pool in pools {
            let (pool, logs, options, model) = (pool?, &logs, &options, &reactor.model);
            timers
                .push(timer(move || _ = black_box(pool.install(|| options.run_many(model, logs)))));
        }
        let times: Vec<f64> =
            race(&mut timers).iter().map(|time| time / (32 * logs[0].len()) as f64).collect();
        report(
            "`cmhe`, 32 series, 2 threads",
            "one thread",
            [times[0], times[1]],
            (true, 1.7),
            Some(ours(&reactor, options.clone(), 4)?.1),
        )?;
    }
    Ok(())
}
