//! Noise levels and parameters by maximum likelihood.

mod gated;
mod noise_guess;
mod scoring;
mod search;

use crate::{Error, Integration, Log, Model, log_likelihood};
use nalgebra::{DMatrix, DVector};
use noise_guess::Average;
use search::{SAME, Search, Summit, scaled};

/// The logarithm of the factor on a variance stays within this of both the first
/// guess and the one from the data: twenty decades.
const RANGE: f64 = 46.0;
/// The second start from the data has this much less process noise: a slow plant, seen through noise.
const QUIET: f64 = 1e-4;
/// A plant without noise forgets nothing, so its likelihood has many peaks. A further start follows
/// the parameters while these shares of the noise that the data suggest are added to Q.
const LOOSENED: [f64; 3] = [1e-1, 1e-3, 1e-5];
/// Differences of the likelihood need a finer integration than a filter does.
const TOLERANCE: f64 = 1e-8;
/// A wild trial can take for ever to integrate. A row may have so many times the first of these
/// numbers of steps that is enough for the first guess.
const PATIENCE: u32 = 10;
const STEPS: [u32; 4] = [100, 300, 1_000, 3_000];

/// How [`fit`] works. By default it fits each variance on the diagonals of Q and R. Zeros stay
/// zeros, and correlations stay as they are.
#[derive(Debug, Clone, Copy, Default)]
#[must_use]
pub struct FitOptions {
    scales: bool,
    gate: Option<f64>,
}

impl FitOptions {
    /// Fits only one factor for Q, and one for R.
    pub fn scales(self, scales: bool) -> Self {
        Self { scales, ..self }
    }

    /// Leaves out what a [gate](crate::Options::gate) sets aside under the fitted model, and fits again.
    /// Without this, or a gate among the model's [defaults](Model::defaults), a few outliers
    /// inflate R.
    pub fn gate(self, probability: f64) -> Self {
        Self { gate: Some(probability), ..self }
    }
}

/// What [`fit`] gives.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// The model with the fitted Q, R and parameters.
    pub model: Model,
    /// The log-likelihood before the fit.
    pub initial_log_likelihood: f64,
    /// The log-likelihood after it.
    pub log_likelihood: f64,
    /// The standard error of the logarithm of each variance of Q, and then of R: 0.1 is about
    /// 10 %. It is 0 for a zero that was kept, and above 1 where the log says little.
    pub relative_errors: Vec<f64>,
    /// The standard error of each of the model's [parameters](Model::parameters). It is 0 for one
    /// that was kept, and infinite for one that the log cannot determine.
    pub parameter_errors: Vec<f64>,
    /// Each set of parameters that the log cannot tell apart. One by itself has no effect on it.
    pub inseparable: Vec<Vec<String>>,
    /// Whether the search ended at a maximum.
    pub converged: bool,
    /// How many measurements the gate left out.
    pub gated: usize,
}

/// Estimates Q, R and the parameters that are [marked](crate::Parameter::fitted) from a log, by
/// maximising its [`log_likelihood`]. The model's values are the first guess, and more for Q and R
/// come from the data. Look at [`Fit::converged`].
///
/// ```
/// use minvar::{FitOptions, Simulation};
///
/// let model = minvar::examples::reactor();
/// let (log, _) = Simulation::new(1).path(&model, 2000, 0)?;
/// let fitted = minvar::fit(&model, &log, FitOptions::default().scales(true))?;
/// assert!((fitted.model.system().measurement_noise()[0] / 0.0625 - 1.0).abs() < 0.5);
/// # Ok::<(), minvar::Error>(())
/// ```
pub fn fit(model: &Model, log: &Log, options: FitOptions) -> Result<Fit, Error> {
    fit_many(model, std::slice::from_ref(log), options).map_err(|error| match error {
        Error::Log { cause, .. } => *cause,
        _ => error,
    })
}

/// [`fit`] on several logs of one plant. Each starts from the model's prior.
pub fn fit_many(model: &Model, logs: &[Log], options: FitOptions) -> Result<Fit, Error> {
    if logs.iter().any(|log| !log.systems.is_empty()) {
        return Err(Error::invalid("fit", "needs one system for the whole log"));
    }
    let mut fine = model.clone();
    if let Integration::Tolerance(tolerance) = &mut fine.equations.integration {
        *tolerance = tolerance.min(TOLERANCE);
    }
    let suffices = |steps: &u32| {
        let mut hasty = fine.clone();
        hasty.equations.most_steps = Some(*steps);
        model.curved_halves()[0] && logs.iter().all(|log| log_likelihood(&hasty, log).is_ok())
    };
    fine.equations.most_steps = STEPS.into_iter().find(suffices).map(|steps| PATIENCE * steps);
    let mut found = match options.gate.or(model.defaults().gate) {
        Some(probability) => gated::fit(&fine, logs, options.scales, probability),
        None => maximize(&fine, logs, options.scales),
    }?;
    (found.model.equations.integration, found.model.equations.most_steps) =
        (model.equations.integration, None);
    Ok(found)
}

fn in_log(log: usize) -> impl Fn(Error) -> Error {
    move |cause| Error::Log { log, cause: Box::new(cause) }
}

/// Each unknown as the mean of what the data suggest for its variances, with a share of Q.
fn start_from_data(
    model: &Model,
    logs: &[Log],
    owners: &[Option<usize>],
    share: f64,
    average: Average,
) -> DVector<f64> {
    let (system, count) = (model.system(), owners.iter().flatten().max().map_or(0, |k| k + 1));
    let (q, r) = (system.process_noise().diagonal() / share, system.measurement_noise().diagonal());
    let (mut sums, mut members) = (DVector::zeros(count), DVector::<f64>::zeros(count));
    let guesses = noise_guess::from_data(model, logs, average).into_iter().zip(q.iter().chain(&r));
    for ((guess, given), owner) in guesses.zip(owners) {
        if let (Some(k), Some(guess)) = (*owner, guess) {
            sums[k] += guess.ln() - given.ln();
            members[k] += 1.0;
        }
    }
    sums.component_div(&members.map(|members| members.max(1.0)))
}

/// The model with noise levels from the data that faulty readings do not inflate.
fn robust_guess(model: &Model, logs: &[Log], scales: bool) -> Result<Model, Error> {
    let (owners, _) = levels(model, logs, scales);
    scaled(model, &owners, &start_from_data(model, logs, &owners, 1.0, noise_guess::median))
}

/// The unknown behind each variance of Q and R, and how many there are. An output has none if all its
/// readings bring their own deviation.
fn levels(model: &Model, logs: &[Log], scales: bool) -> (Vec<Option<usize>>, usize) {
    let (system, mut owners, mut count) = (model.system(), Vec::new(), 0);
    let is_replaced = |i: usize| {
        let noises = Vec::from_iter(logs.iter().map(|log| log.noises_of(i)));
        noises.iter().any(|it| it[0]) && !noises.iter().any(|it| it[1])
    };
    let r = system.measurement_noise().diagonal();
    let r = r.map_with_location(|i, _, variance| if is_replaced(i) { 0.0 } else { variance });
    for variances in [system.process_noise().diagonal(), r] {
        let first = count;
        for &variance in variances.iter() {
            count += usize::from(variance > 0.0 && (!scales || count == first));
            owners.push((variance > 0.0).then(|| count - 1));
        }
    }
    (owners, count)
}

fn maximize(model: &Model, logs: &[Log], scales: bool) -> Result<Fit, Error> {
    let (owners, count) = levels(model, logs, scales);
    let fitted =
        Vec::from_iter((0..model.parameters().len()).filter(|&k| model.parameters()[k].fit));
    let rows = logs.iter().flat_map(|log| (0..).map_while(|row| log.output(row)));
    let measured = rows.flatten().filter(|y| !y.is_nan()).count();
    if count == 0 {
        return Err(Error::invalid(
            "fit",
            "keeps zeros, and Q and R have nothing else; give a first guess",
        ));
    }
    if measured <= count + fitted.len() {
        let more = if fitted.is_empty() {
            String::new()
        } else {
            format!(" and {} parameters", fitted.len())
        };
        return Err(Error::invalid(
            "fit",
            format!("has {measured} measurements for {count} noise levels{more}"),
        ));
    }
    let likelihoods =
        logs.iter().enumerate().map(|(k, log)| log_likelihood(model, log).map_err(in_log(k)));
    let initial_log_likelihood = likelihoods.sum::<Result<_, _>>()?;
    let [lively, quiet] =
        [1.0, QUIET].map(|share| start_from_data(model, logs, &owners, share, noise_guess::mean));
    let whole = |mut levels: DVector<f64>, entry: fn(&crate::Parameter) -> f64| {
        levels.extend(fitted.iter().map(|&k| entry(&model.parameters()[k])));
        levels
    };
    let zero = DVector::zeros(count);
    let limits = (
        whole(lively.inf(&zero).add_scalar(-RANGE), |it| it.lower),
        whole(lively.sup(&zero).add_scalar(RANGE), |it| it.upper),
    );
    let search = Search { model, logs, owners: &owners, levels: count, fitted: &fitted, limits };
    let [given, lively, quiet] = [zero, lively, quiet].map(|levels| whole(levels, |it| it.value));
    let (loosened, mut best) = (loosened(&search, &quiet), search.climb(given));
    for other in [lively, quiet].into_iter().chain(loosened).map(|start| search.climb(start)) {
        let margin = if other.converged && !best.converged { -SAME } else { SAME };
        if other.cost < best.cost - margin {
            best = other;
        }
    }
    let Summit { theta, cost, converged } = best;
    let scoring::Errors { errors, inseparable } = match fitted.is_empty() {
        true => scoring::Errors { errors: search.errors(&theta), inseparable: Vec::new() },
        false => search.expected_errors(&theta),
    };
    let mut parameter_errors = vec![0.0; model.parameters().len()];
    fitted
        .iter()
        .zip(&errors.as_slice()[count..])
        .for_each(|(&k, error)| parameter_errors[k] = *error);
    let names = |group: Vec<usize>| {
        group.into_iter().filter_map(|k| Some(search.parameter(k)?.name.clone())).collect()
    };
    Ok(Fit {
        model: search.model(&theta)?,
        initial_log_likelihood,
        log_likelihood: -cost,
        relative_errors: owners.iter().map(|owner| owner.map_or(0.0, |k| errors[k])).collect(),
        parameter_errors,
        inseparable: inseparable.into_iter().map(names).collect(),
        converged,
        gated: 0,
    })
}

/// A start whose parameters come from fits with more noise in the states that have none.
fn loosened(search: &Search<'_>, start: &DVector<f64>) -> Option<DVector<f64>> {
    let (model, q) = (search.model, search.model.system().process_noise());
    if search.fitted.is_empty() || q.diagonal().min() > 0.0 {
        return None;
    }
    let (guesses, mut theta) =
        (noise_guess::from_data(model, search.logs, noise_guess::mean), start.clone());
    for share in LOOSENED {
        let added = DMatrix::from_fn(q.nrows(), q.nrows(), |i, j| {
            guesses[i].filter(|_| i == j && q[(i, i)] == 0.0).map_or(0.0, |guess| share * guess)
        });
        let model = &model
            .clone()
            .with_system(model.system().clone().with_process_noise(q + added).ok()?)
            .ok()?;
        let loose = Search { model, limits: search.limits.clone(), ..*search };
        let mut cost = loose.cost(&theta);
        loose.score(&mut theta, &mut cost);
        theta.rows_mut(0, search.levels).copy_from(&start.rows(0, search.levels));
    }
    Some(theta)
}
