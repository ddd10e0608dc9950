//! One step of a continuous model. The state, its Jacobian and the noise's covariance are integrated
//! together, as one *path* of numbers:
//!
//! ```text
//! ẋ = f(x)        Ḟ = J F        Ṡ = J S + S Jᵀ + Q        from F = I and S = 0
//! ```

pub(crate) mod exponential;
pub(crate) mod runge_kutta;

use crate::evaluator::{Context, Evaluator, Fault, is_finite, near_bound};
use exponential::Frozen;
use minvar_kernel::{Dynamic, Size};

/// How the equations of a continuous model are integrated from one row to the next.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Integration {
    /// Steps that keep their relative error below this, whether or not the system is stiff.
    Tolerance(f64),
    /// This many classical Runge-Kutta steps. Their time is fixed, and their error is not known.
    Steps(u32),
}

impl Default for Integration {
    fn default() -> Self {
        Self::Tolerance(1e-6)
    }
}

/// From this many of the fastest time constant in what is left of a row, exponential steps are cheaper.
pub const STIFF: f64 = 150.0;
/// An explicit step of this many time constants is stable, with some to spare.
pub const STABLE: f64 = 2.0;
/// The least error that those are asked for in F and S, where a fast mode converges only slowly.
pub const STIFF_FLOOR: f64 = 3e-8;
/// The most steps that are tried in one row.
pub const MOST_STEPS: u32 = 200_000;
/// An exponential step counts as this many of them.
pub const STIFF_EFFORT: u32 = 10;
/// After each so many exponential steps, explicit ones take over if they would be stable. It is then
/// accuracy that keeps the steps short, as in a long gap of an oscillator.
pub const STIFF_REVIEW: u32 = 100;
/// A step below this share of the fastest time constant is that short because of a jump.
const CHATTER: f64 = 1e-2;
/// Rates that read the time take at least this many steps in a row, so that a short pulse is seen.
pub const FORCED: f64 = 16.0;
/// A step of this share of a row is taken whatever its error, to get past a jump.
pub const SHORTEST: f64 = 1e-10;
/// No error is asked to be below this share of a state, which is rounding.
pub const PATH_ROUNDING: f64 = 1e-13;
/// A state or a deviation that decays is followed down to this share of the first deviation.
pub const FADED: f64 = 1e-3;
/// At a cusp an error may be this share of a deviation. Steps hop across it, and get no nearer than that
/// to the truth by being shorter.
pub const AT_CUSP: f64 = 1e-3;

/// A row's step: where it starts, how long it lasts, and Q.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub struct Leg<'a> {
    pub x: &'a [f64],
    pub at: Context<'a>,
    pub length: f64,
    pub noise: &'a [f64],
}

impl<'a> Leg<'a> {
    fn after(&self, time: f64) -> Context<'a> {
        Context { t: self.at.t + time, ..self.at }
    }
}

/// An integrator, with room to work.
#[derive(Debug, Clone)]
pub struct Integrator {
    size: Dynamic,
    integration: Integration,
    most_steps: u32,
    path: Vec<f64>,
    /// The path after a step that is being tried, and its error.
    trial: Vec<f64>,
    error: Vec<f64>,
    /// The paths' rates at the stages of a step.
    stages: Vec<f64>,
    jacobian: Vec<f64>,
    scales: Vec<f64>,
    frozen: Frozen,
}

impl Integrator {
    /// For this many states. `most_steps` in a row may take the place of the usual limit.
    pub fn new(d: usize, integration: Integration, most_steps: Option<u32>) -> Self {
        let n = d + 2 * d * d;
        let [path, trial, error, stages, jacobian, scales] =
            [n, n, n, 7 * n, d * d, d].map(|length| vec![0.0; length]);
        Self {
            size: Dynamic::new(d),
            integration,
            most_steps: most_steps.unwrap_or(MOST_STEPS),
            path,
            trial,
            error,
            stages,
            jacobian,
            scales,
            frozen: Frozen::new(d),
        }
    }

    /// The state at the end, F by rows, and S.
    pub fn follow(&mut self, rates: &mut Evaluator, leg: &Leg<'_>) -> Result<[&[f64]; 3], Fault> {
        let d = self.size.get();
        let stable = if let Integration::Steps(count) = self.integration {
            STABLE * f64::from(count) / leg.length
        } else {
            f64::INFINITY
        };
        let leg = &Leg { at: Context { steep: STABLE / leg.length, stable, ..leg.at }, ..*leg };
        rates.met_cusp = false;
        self.path.fill(0.0);
        self.path[..d].copy_from_slice(leg.x);
        (0..d).for_each(|i| self.path[d + i * (d + 1)] = 1.0);
        match self.integration {
            Integration::Steps(count) => self.fixed_steps(rates, leg, count)?,
            Integration::Tolerance(_) if rates.is_affine() => self.exact_step(rates, leg)?,
            Integration::Tolerance(tolerance) => self.controlled_steps(rates, leg, tolerance)?,
        }
        if rates.met_cusp {
            self.loosen(leg);
        }
        let (x, rest) = self.path.split_at(d);
        if is_finite(&self.path) {
            Ok([x, &rest[..d * d], &rest[d * d..]])
        } else {
            Err(Fault::Diverged)
        }
    }

    /// A state that comes to rest at a cusp on its bound does so from any start nearby. The secant does
    /// not say that, so its error counts as noise. Without any, the bound would pin the states before.
    fn loosen(&mut self, Leg { at, .. }: &Leg<'_>) {
        let d = self.size.get();
        for i in 0..d {
            if at.domain.and_then(|set| near_bound(set, at, i, self.path[i])).is_some() {
                let kept = self.path[d + i * (d + 1)].abs().clamp(AT_CUSP, 0.5);
                self.path[d + d * d + i * (d + 1)] += kept * kept * at.variances[i];
            }
        }
    }

    /// Nothing is kept from row to row, so the answer depends on the leg alone.
    fn controlled_steps(
        &mut self,
        rates: &mut Evaluator,
        leg: &Leg<'_>,
        tolerance: f64,
    ) -> Result<(), Fault> {
        self.first_stage(rates, leg, 0.0)?;
        let (mut pace, shortest) = (self.pace(), SHORTEST * leg.length);
        let (mut done, mut step, mut stiff, mut tried) =
            (0.0, leg.length.min(0.5 / pace), false, 0);
        let longest = if rates.is_known_to_read_time() { leg.length / FORCED } else { leg.length };
        let mut stiff_steps = 0;
        while tried < self.most_steps {
            let left = leg.length - done;
            if !stiff && pace * left > STIFF && (stiff_steps == 0 || pace * step > STABLE) {
                (stiff, step) = (true, left);
            }
            step = step.min(longest);
            step = if 1.05 * step >= left { left } else { step.max(shortest).min(left) };
            tried += if stiff { STIFF_EFFORT } else { 1 };
            let met_before = std::mem::take(&mut rates.met_cusp);
            let outcome = match stiff {
                true if step <= shortest => self.frozen_step(rates, leg, done, step),
                true => self.try_exponential(rates, leg, done, step),
                false => self.try_explicit(rates, leg, done, step),
            };
            let slack = if rates.met_cusp { AT_CUSP } else { 0.0 };
            rates.met_cusp |= met_before;
            // A step that is too long can leave the equations' domain.
            let error = match outcome.and_then(|()| self.error_size(leg, tolerance, stiff, slack)) {
                Err(fault) if step <= shortest => return Err(fault),
                outcome => outcome.unwrap_or(f64::INFINITY),
            };
            if error <= 1.0 || step <= shortest {
                std::mem::swap(&mut self.path, &mut self.trial);
                if step == left {
                    return Ok(());
                }
                done += step;
                if !stiff {
                    self.stages.copy_within(6 * self.path.len().., 0);
                    pace = self.pace();
                } else {
                    stiff_steps += 1;
                    if stiff_steps % STIFF_REVIEW == 0 {
                        self.first_stage(rates, leg, done)?;
                        pace = self.pace();
                        stiff = pace * step > 0.5 * STABLE;
                    }
                }
            }
            // Both error estimates are of the fifth order in the step.
            step *= (0.9 * error.powf(-0.2)).clamp(0.2, 5.0);
        }
        Err(Fault::Stuck {
            t: leg.at.t + done,
            chatters: pace * step < CHATTER && rates.can_jump(),
        })
    }

    /// About the largest eigenvalue of the last Jacobian, whatever the states' units.
    fn pace(&self) -> f64 {
        let (d, j) = (self.size.get(), &self.jacobian);
        (0..d)
            .map(|i| (0..d).map(|k| (j[i * d + k] * j[k * d + i]).abs()).sum::<f64>())
            .sum::<f64>()
            .sqrt()
    }

    /// The trial's error over what is allowed. That of F and S is held against the deviations that
    /// they predict. That of a state is held against its size, or against its change and its
    /// deviation if those are less, so that an offset hides nothing.
    fn error_size(
        &mut self,
        leg: &Leg<'_>,
        tolerance: f64,
        stiff: bool,
        slack: f64,
    ) -> Result<f64, Fault> {
        if !is_finite(&self.trial) {
            return Err(Fault::Diverged);
        }
        let (d, variances) = (self.size.get(), leg.at.variances);
        let carried = |path: &[f64], i: usize| {
            path[d + i * d..][..d].iter().zip(variances).map(|(f, v)| f * f * v).sum::<f64>()
        };
        let coarse = slack + if stiff { tolerance.max(STIFF_FLOOR) } else { tolerance };
        let (mut worst, noise) = (0.0_f64, d + d * d);
        let mut hold =
            |error: f64, allowed: f64| worst = worst.max(error / allowed.max(f64::MIN_POSITIVE));
        for i in 0..d {
            let added = self.trial[noise + i * (d + 1)].abs();
            let sd = (carried(&self.trial, i) + added + FADED * FADED * variances[i]).sqrt();
            let (size, change) =
                (self.trial[i].abs().max(self.path[i].abs()), self.trial[i] - leg.x[i]);
            hold(
                self.error[i].abs(),
                tolerance * (size + FADED * sd).min(change.abs() + sd)
                    + PATH_ROUNDING * size
                    + slack * sd,
            );
            hold(carried(&self.error, i).sqrt(), coarse * sd);
            // F must hold for a state without variance too: a smoother and the gate have their own.
            let own = d + i * (d + 1);
            hold(self.error[own].abs(), coarse * self.trial[own].abs().max(1.0));
            self.scales[i] = sd;
            (0..=i).for_each(|j| {
                hold(self.error[noise + i * d + j].abs(), coarse * sd * self.scales[j])
            });
        }
        Ok(worst)
    }
}
