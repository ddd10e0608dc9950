//! Fisher scoring, for a fit with parameters. They have any scale, and are often strongly
//! correlated, so the search needs the curvature that this has from the start.
//!
//! With innovations ν of variances s, the cost is `½ Σ (ν² / s + ln s)`. Its expected curvature is
//! `Σ (∇ν ∇νᵀ / s + ½ ∇ln s ∇ln sᵀ)`. A step is damped as by Levenberg and Marquardt.

use super::search::Search;
use crate::Estimator;
use crate::analysis::likelihood;
use crate::analysis::null_space;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

const MAX_STEPS: usize = 200;
/// The promised gain in log-likelihood that counts as none.
const NEGLIGIBLE_GAIN: f64 = 1e-7;
/// The same, once no step gains.
const STALLED_GAIN: f64 = 0.05;
/// The least damping, beside curvatures of 1.
const LEAST_DAMPING: f64 = 1e-8;
/// The largest.
const MOST_DAMPING: f64 = 1e6;
/// A finite difference spans this many standard errors,
const SPAN_IN_ERRORS: f64 = 0.01;
/// but at least this share of its unknown's size,
const SHORTEST_SPAN: f64 = 1e-9;
/// and at most this share.
const LONGEST_SPAN: f64 = 1e-4;
/// The most that one step lowers the logarithm of a variance.
const LONGEST_FALL: f64 = 2.0;
/// The most that it raises one.
const LONGEST_RISE: f64 = 3.0;
/// A step goes at most this share of the way to a bound, until that is within a difference's span.
const APPROACH: f64 = 0.9;
/// An eigenvalue of the scaled curvature below this is the differences' error.
const NULL_EIGENVALUE: f64 = 1e-7;
/// Below this, its unknowns have a correlation beyond 0.999.
const FAINT_EIGENVALUE: f64 = 1e-3;
/// The cap on a standard error of a variance's logarithm.
const UNKNOWN: f64 = 1e3;

/// The cost near a point, in unknowns that are scaled to a curvature of 1.
struct Local {
    gradient: DVector<f64>,
    curvature: DMatrix<f64>,
    /// Each unknown's standard error if the others were known. Infinite if it has no effect.
    units: DVector<f64>,
}

/// What a fit says of its unknowns.
pub(super) struct Errors {
    pub errors: DVector<f64>,
    /// Sets of parameters that the logs cannot tell apart.
    pub inseparable: Vec<Vec<usize>>,
}

impl Search<'_> {
    /// Each innovation and the logarithm of its variance, one after the other.
    fn innovations(&self, theta: &DVector<f64>) -> Option<Vec<f64>> {
        let (model, mut list) = (self.model(theta).ok()?, Vec::new());
        for log in self.logs {
            let mut driver = likelihood::kalman_filter(&model).ok()?;
            for row in 0..log.len() {
                driver.step_row(log, row).ok()?;
                list.extend(
                    driver.evidence()?.0.iter().flat_map(|it| [it.innovation, -it.precision.ln()]),
                );
            }
        }
        list.iter().all(|entry| entry.is_finite()).then_some(list)
    }

    /// The half width of a difference. `unit` is its unknown's, once that is known.
    fn span(&self, theta: &DVector<f64>, k: usize, unit: Option<f64>) -> f64 {
        let Some(parameter) = self.parameter(k) else { return LONGEST_SPAN };
        let sizes = [
            theta[k].abs().max(LONGEST_SPAN * parameter.value.abs()),
            (parameter.upper - parameter.lower).min(1.0),
        ];
        let size = if sizes[0] > 0.0 { sizes[0] } else { sizes[1] };
        let most = LONGEST_SPAN
            * size.max(
                unit.filter(|unit| unit.is_finite())
                    .unwrap_or(0.0)
                    .min(parameter.value.abs().max(sizes[1])),
            );
        unit.map_or(most, |unit| (SPAN_IN_ERRORS * unit).clamp(SHORTEST_SPAN * size, most))
    }

    fn local(&self, theta: &DVector<f64>, units: Option<&DVector<f64>>) -> Option<Local> {
        let centre = self.innovations(theta)?;
        let weights = Vec::from_iter(
            centre.chunks(2).flat_map(|pair| [(-0.5 * pair[1]).exp(), 0.5_f64.sqrt()]),
        );
        let column = |k: usize| {
            let span = self.span(theta, k, units.map(|units| units[k]));
            let [(low, below), (high, above)] = [-span, span].map(|shift| {
                let mut there = theta.clone();
                there[k] = (theta[k] + shift).clamp(self.limits.0[k], self.limits.1[k]);
                self.innovations(&there)
                    .map_or_else(|| (theta[k], centre.clone()), |list| (there[k], list))
            });
            let slope = |j: usize| {
                if high > low { weights[j] * (above[j] - below[j]) / (high - low) } else { 0.0 }
            };
            DVector::from_fn(centre.len(), |j, _| slope(j))
        };
        let mut slopes = DMatrix::from_columns(
            &(0..theta.len()).into_par_iter().map(column).collect::<Vec<_>>(),
        );
        let lengths =
            slopes.column_iter_mut().map(|mut column| column.try_normalize_mut(0.0).unwrap_or(0.0));
        let units = DVector::from_iterator(theta.len(), lengths.map(f64::recip));
        let residuals = centre.chunks(2).zip(weights.chunks(2)).flat_map(|(pair, weights)| {
            let normalized = pair[0] * weights[0];
            [normalized, weights[1] * (1.0 - normalized * normalized)]
        });
        let (gradient, curvature) = (
            slopes.tr_mul(&DVector::from_iterator(centre.len(), residuals)),
            slopes.tr_mul(&slopes),
        );
        (gradient.norm() + curvature.norm()).is_finite().then_some(Local {
            gradient,
            curvature,
            units,
        })
    }

    /// How far each unknown may go down and up in one step, in its unit.
    fn room(&self, theta: &DVector<f64>, units: &DVector<f64>) -> Vec<(f64, f64)> {
        let room = (0..theta.len()).map(|k| {
            let side = |distance: f64, reach: f64| match self.parameter(k) {
                _ if !units[k].is_finite() => 0.0,
                None => distance.min(reach) / units[k],
                Some(_) if distance <= self.span(theta, k, Some(units[k])) => distance / units[k],
                Some(_) => APPROACH * distance / units[k],
            };
            (
                -side(theta[k] - self.limits.0[k], LONGEST_FALL),
                side(self.limits.1[k] - theta[k], LONGEST_RISE),
            )
        });
        room.collect()
    }

    /// The same step to first order, as a factor on each parameter's distance from its lower bound.
    /// That follows a ridge such as that of a rate's factor and its activation energy.
    fn by_factors(&self, theta: &DVector<f64>, change: &DVector<f64>) -> DVector<f64> {
        self.clamped(&DVector::from_fn(theta.len(), |k, _| {
            match self.parameter(k).map(|it| theta[k] - it.lower) {
                Some(distance) if distance > 0.0 && distance.is_finite() => {
                    theta[k] + distance * (change[k] / distance).min(LONGEST_RISE).exp_m1()
                }
                _ => theta[k] + change[k],
            }
        }))
    }

    /// True if it ended because nothing more was to be gained.
    pub fn score(&self, theta: &mut DVector<f64>, cost: &mut f64) -> bool {
        let (mut damping, mut units) = (1e-3, None);
        for _ in 0..MAX_STEPS {
            let Some(local) = self.local(theta, units.as_ref()) else { return false };
            let room = self.room(theta, &local.units);
            let promised = local.gain(&local.step(&room, NULL_EIGENVALUE));
            if promised < NEGLIGIBLE_GAIN {
                return true;
            }
            loop {
                let step = local.step(&room, damping);
                let change =
                    step.zip_map(
                        &local.units,
                        |step, unit| if step == 0.0 { 0.0 } else { step * unit },
                    );
                let tried = |next: DVector<f64>| (*cost - self.cost(&next), next);
                let (straight, bent) = rayon::join(
                    || tried(self.clamped(&(&*theta + &change))),
                    || tried(self.by_factors(theta, &change)),
                );
                let (gain, next) = if bent.0 > straight.0 { bent } else { straight };
                let agreement = gain / local.gain(&step);
                damping = (damping
                    * if agreement > 0.5 {
                        0.2
                    } else if agreement > 0.1 {
                        1.0
                    } else {
                        5.0
                    })
                .max(LEAST_DAMPING);
                // A likelihood with kinks has tiny gains without end.
                if gain > NEGLIGIBLE_GAIN || gain > 0.0 && agreement > 0.1 {
                    (*theta, *cost) = (next, *cost - gain);
                    break;
                } else if damping > MOST_DAMPING {
                    return promised < STALLED_GAIN;
                }
            }
            units = Some(local.units);
        }
        false
    }

    /// Standard errors from the expected curvature. That of a parameter which cannot be found is infinite.
    pub fn expected_errors(&self, theta: &DVector<f64>) -> Errors {
        let capped = |k: usize, error: f64| {
            if self.parameter(k).is_some() { error } else { error.min(UNKNOWN) }
        };
        let Some(local) =
            self.local(theta, None).and_then(|first| self.local(theta, Some(&first.units)))
        else {
            return Errors {
                errors: DVector::from_fn(theta.len(), |k, _| capped(k, f64::INFINITY)),
                inseparable: Vec::new(),
            };
        };
        let eigen = local.curvature.symmetric_eigen();
        let below = |limit: f64| {
            let columns =
                Vec::from_iter((0..theta.len()).filter(|&k| eigen.eigenvalues[k] < limit));
            null_space::groups(&eigen.eigenvectors.select_columns(&columns))
        };
        let (lost, inverses) = (
            below(NULL_EIGENVALUE).concat(),
            eigen
                .eigenvalues
                .map(|value| if value < NULL_EIGENVALUE { 0.0 } else { value.recip() }),
        );
        let variances = eigen.eigenvectors.component_mul(&eigen.eigenvectors) * inverses;
        let errors = DVector::from_fn(theta.len(), |k, _| {
            capped(
                k,
                if lost.contains(&k) {
                    f64::INFINITY
                } else {
                    local.units[k] * variances[k].sqrt()
                },
            )
        });
        // Enough data can separate what is strongly correlated.
        let is_vague =
            |k: &usize| self.parameter(*k).is_some() && errors[*k] > 0.5 * theta[*k].abs();
        let groups = below(FAINT_EIGENVALUE)
            .into_iter()
            .map(|group| Vec::from_iter(group.into_iter().filter(is_vague)));
        let inseparable = groups
            .filter(|group| group.len() > 1 || group.iter().any(|k| lost.contains(k)))
            .collect();
        Errors { errors, inseparable }
    }
}

impl Local {
    fn gain(&self, step: &DVector<f64>) -> f64 {
        -step.dot(&(&self.gradient + 0.5 * &self.curvature * step))
    }

    /// The best step within the room, by a primal active-set method.
    fn step(&self, room: &[(f64, f64)], damping: f64) -> DVector<f64> {
        let n = room.len();
        let curvature = &self.curvature + DMatrix::identity(n, n) * damping;
        let (mut step, mut held) = (DVector::zeros(n), vec![false; n]);
        for _ in 0..10 * n {
            let (slope, free) =
                (&self.gradient + &curvature * &step, Vec::from_iter((0..n).filter(|&k| !held[k])));
            let Some(factor) = curvature.select_rows(&free).select_columns(&free).cholesky() else {
                break;
            };
            let change = -factor.solve(&slope.select_rows(&free));
            let edge = |j: usize| if change[j] < 0.0 { room[free[j]].0 } else { room[free[j]].1 };
            let shares = (0..free.len())
                .filter(|&j| change[j] != 0.0)
                .map(|j| ((edge(j) - step[free[j]]) / change[j], j));
            let blocked = shares.filter(|share| share.0 < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
            (0..free.len())
                .for_each(|j| step[free[j]] += blocked.map_or(1.0, |share| share.0) * change[j]);
            if let Some((_, j)) = blocked {
                (step[free[j]], held[free[j]]) = (edge(j), true);
                continue;
            }
            let slope = &self.gradient + &curvature * &step;
            let is_pulled_in = |k: &usize| {
                if slope[*k] < 0.0 { step[*k] < room[*k].1 } else { step[*k] > room[*k].0 }
            };
            match (0..n).filter(|&k| held[k]).find(is_pulled_in) {
                Some(k) => held[k] = false,
                None => break,
            }
        }
        step
    }
}
