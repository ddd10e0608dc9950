//! Local observability: whether the outputs along a path determine a small change of its start.
//!
//! That is the rank of `[H₀; H₁ F₀; H₂ F₁ F₀; …]`. It can be lower on special paths, such as one at
//! rest, so it is taken on a few that start from draws of the prior, under inputs that vary.

use super::null_space;
use super::probe::Probe;
use crate::linearize::Point;
use crate::stage::Moment;
use crate::{Dynamics, Error, Initial, Integration, Model, Simulation};
use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The paths that are followed.
const PATHS: usize = 3;
/// The most that are tried, to find those.
const MOST_TRIES: u64 = 30;
/// The first paths have inputs from 0.2 to 1. If those leave something unseen, this many more follow.
const LARGE_PATHS: usize = 8;
/// In them each input is about one of these sizes, as a temperature may need.
const LARGE_INPUTS: [f64; 3] = [400.0, 20.0, 1.0];
/// The rows of a path, beyond one for each state.
const ROWS: usize = 100;
const TOLERANCE: f64 = 1e-9;
/// A path ends at a row that needs more steps than this, or under the larger inputs than that.
const MOST_STEPS: [u32; 2] = [200_000, 1_000];
/// A singular value below this is the integration's error. Each state's column has the length 1.
const UNSEEN: f64 = 1e-7;
/// Without a step of the model's, the first is this share of the fastest time constant.
const FIRST_STEP: f64 = 0.3;
/// Each is longer than the last by this factor.
const STEP_GROWTH: f64 = 1.1;

pub(super) struct Observability {
    /// The rows after which all is seen.
    pub index: Option<usize>,
    /// Otherwise the directions that are not, as columns.
    unseen: DMatrix<f64>,
}

impl Observability {
    pub fn unseen(&self, model: &Model) -> Vec<Vec<String>> {
        let names =
            |group: Vec<usize>| group.into_iter().map(|i| model.state_names()[i].clone()).collect();
        null_space::groups(&self.unseen).into_iter().map(names).collect()
    }
}

/// The best of the paths. It is an error only if none can be followed.
pub(super) fn observability(model: &Model) -> Result<Observability, Error> {
    let variances = model
        .prior()
        .covariance()
        .diagonal()
        .map(|variance| if variance > 0.0 { variance } else { TOLERANCE });
    let quiet = model.system().clone().with_process_noise(model.system().process_noise() * 0.0)?;
    let fine =
        model.clone().with_system(quiet)?.with_integration(Integration::Tolerance(TOLERANCE))?;
    let mut probes = MOST_STEPS.map(|steps| {
        let mut model = fine.clone();
        model.equations.most_steps = Some(steps);
        Probe::new(&model).scaled(&variances)
    });
    let even = model.clone().with_dynamics(Dynamics::Discrete)?;
    let (mut best, mut followed) = (None::<Result<Observability, Error>>, 0);
    for path in 0..MOST_TRIES {
        let draws =
            [Initial::Inside, Initial::Prior].map(|initial| Simulation::new(0).initial(initial));
        let start = draws[0].start(&even, path).or_else(|_| draws[1].start(&even, path))?;
        let is_large = path >= PATHS as u64 && model.system().inputs() > 0;
        let (probe, sizes) =
            (&mut probes[usize::from(is_large)], if is_large { &LARGE_INPUTS[..] } else { &[] });
        let found = follow(probe, DVector::from_column_slice(start.state()), path, sizes);
        followed += usize::from(found.is_ok());
        let rank = |observability: &Result<Observability, Error>| {
            observability.as_ref().map_or((usize::MAX, None), |it| (it.unseen.ncols(), it.index))
        };
        best = best.into_iter().chain([found]).min_by_key(rank);
        let is_settled = model.system().inputs() == 0
            || matches!(best, Some(Ok(Observability { index: Some(_), .. })));
        if followed >= PATHS + if is_settled { 0 } else { LARGE_PATHS } {
            break;
        }
    }
    best.unwrap_or(Err(Error::Overflow { step: 0 }))
}

/// A path that breaks off counts as far as it came, if that is a row for each state.
fn follow(
    probe: &mut Probe,
    mut x: DVector<f64>,
    seed: u64,
    sizes: &[f64],
) -> Result<Observability, Error> {
    let (d, m, mut rng) = (x.len(), probe.model.system().inputs(), ChaCha8Rng::seed_from_u64(seed));
    let (mut moment, mut carried, mut seen) =
        (Moment::default(), DMatrix::identity(d, d), DMatrix::zeros(d, d));
    let deviations = probe.model.system().measurement_noise().diagonal().map(f64::sqrt);
    let (mut unseen, mut length) = (DMatrix::identity(d, d), None);
    let ranges = Vec::from_iter((0..m).map(|_| {
        if sizes.is_empty() { (0.2, 1.0) } else { (0.8, sizes[rng.random_range(0..sizes.len())]) }
    }));
    for row in 0..d + ROWS {
        let u =
            Vec::from_iter(ranges.iter().map(|(least, size)| size * rng.random_range(*least..1.0)));
        let place = Point { step: row as u64, x: x.as_slice(), u: &u };
        let mut take = || -> Result<_, Error> {
            let slopes = probe.outputs(place, moment.time)?.1.map_with_location(|i, _, slope| {
                if deviations[i] > 0.0 { slope / deviations[i] } else { slope }
            });
            moment = moment.after(*length.insert(next_length(probe, place, length)?));
            let (rows, step) = (slopes * &carried, probe.step(place, moment)?);
            if rows.norm().is_finite() {
                Ok((rows, step))
            } else {
                Err(Error::Overflow { step: place.step })
            }
        };
        let (rows, (end, system)) = match take() {
            Err(_) if row >= d => break,
            taken => taken?,
        };
        seen = DMatrix::from_fn(d + rows.nrows(), d, |i, j| {
            if i < d { seen[(i, j)] } else { rows[(i - d, j)] }
        })
        .qr()
        .r();
        let found = null_space(&seen);
        if found.is_empty() {
            return Ok(Observability { index: Some(row + 1), unseen: found });
        }
        unseen =
            if found.ncols() < unseen.ncols() || found.ncols() == unseen.ncols() && row <= 2 * d {
                found
            } else {
                unseen
            };
        (x, carried) = (end, system.transition() * carried);
    }
    Ok(Observability { index: None, unseen })
}

fn next_length(probe: &Probe, place: Point<'_>, last: Option<f64>) -> Result<f64, Error> {
    Ok(match (probe.model.dynamics(), last) {
        (Dynamics::Sampled(dt), _) => dt,
        (Dynamics::Continuous, Some(last)) => last * STEP_GROWTH,
        (Dynamics::Continuous, None) => {
            // Taken as discrete, the model gives the Jacobian of its rates.
            let mut rates = Probe::new(&probe.model.clone().with_dynamics(Dynamics::Discrete)?);
            let jacobian = rates.step(place, Moment::default().next(1.0))?.1.transition().clone();
            let pace = jacobian.component_mul(&jacobian.transpose()).abs().sum().sqrt();
            if pace > 0.0 { FIRST_STEP / pace } else { FIRST_STEP }
        }
        _ => 1.0,
    })
}

fn null_space(seen: &DMatrix<f64>) -> DMatrix<f64> {
    let mut scaled = seen.clone();
    scaled.column_iter_mut().for_each(|mut column| _ = column.try_normalize_mut(0.0));
    let parts = scaled.svd(false, true);
    let small = Vec::from_iter((0..seen.ncols()).filter(|&k| parts.singular_values[k] < UNSEEN));
    parts.v_t.unwrap_or_default().select_rows(&small).transpose()
}
