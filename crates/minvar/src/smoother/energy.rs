//! The minimum energy trajectory of a window, for `memhe` and for smoothing.
//!
//! Natively it is the least ξ of the [`Trajectory`] that meets the constraints: a [`Chain`] whose z
//! is the change in η. A bound on the process noise links two stages, so z then holds the next
//! stage's change too.

use crate::arithmetic::with_size;
use crate::chain::{Affine, Budget, Chain, Kinds, Stop, move_len};
use crate::stage::{History, Stage};
use crate::window::trajectory::Trajectory;
use crate::{ConstraintSet, Error, Model};
use minvar_formulation::EnergyLimits;
use minvar_kernel::dense::affine;
use minvar_kernel::{Dynamic, Factor, Size};
use std::ops::Range;

#[derive(Debug)]
pub(super) struct Energy {
    size: Dynamic,
    pub limits: EnergyLimits,
    pub trajectory: Trajectory,
    pub chain: Chain,
    /// For the states, the process noise and the measurement noise.
    kinds: [Kinds; 3],
    /// The move of a z that holds two stages.
    paired: Vec<f64>,
    /// The unconstrained trajectory and the last one, oldest first.
    pub free: Vec<f64>,
    pub states: Vec<f64>,
}

/// Which constraint a row stands for, by its number in its set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    State(usize),
    ProcessNoise(usize),
    MeasurementNoise(usize),
}

fn width(model: &Model) -> usize {
    model.system().states() * if model.process_noise_bounds().is_unconstrained() { 1 } else { 2 }
}

/// The memory for a stage, which has this set if it is constrained.
pub(crate) fn bytes_per_stage(model: &Model, set: Option<&ConstraintSet>) -> usize {
    let (d, q) = (model.system().states(), model.system().outputs());
    let chain = set.map_or(0, |set| {
        let sets = [set, model.process_noise_bounds(), model.measurement_noise_bounds()];
        let round = Chain::rows_for(set) - set.halfspaces().len();
        Chain::bytes_per_stage(width(model), sets.map(Chain::rows_for).iter().sum(), round)
    });
    8 * (Trajectory::stride((d, q)) + 2 * d) + chain
}

#[inline(always)]
fn state<'a, S: Size>(
    width: S,
    trajectory: &'a Trajectory,
    free: &'a [f64],
    k: usize,
) -> Affine<'a, S> {
    let link = trajectory.link(width, k);
    Affine {
        mean: &free[k * width.get()..][..width.get()],
        magnitude: link.scale,
        root: link.s,
        width,
    }
}

impl Energy {
    pub fn new(model: &Model, penalty: Option<f64>) -> Self {
        let mut limits = EnergyLimits::default();
        let given = |set: &ConstraintSet| (!set.is_unconstrained()).then(|| set.clone());
        limits.process_noise = given(model.process_noise_bounds());
        limits.measurement_noise = given(model.measurement_noise_bounds());
        limits.penalty = penalty;
        let (d, n) = (model.system().states(), width(model));
        let mut paired = Vec::new();
        if n > d {
            paired.resize(move_len(n), 0.0);
            (0..d).for_each(|i| paired[(d + i) * n + i] = 1.0);
            Factor::new(Dynamic::new(n), &mut paired[n * n..]).set_diagonal(&vec![0.0; n]);
        }
        Self {
            size: Dynamic::new(d),
            limits,
            trajectory: Trajectory::new((d, model.system().outputs())),
            chain: Chain::new(Dynamic::new(n), penalty),
            kinds: Default::default(),
            paired,
            free: Vec::new(),
            states: Vec::new(),
        }
    }

    /// Finds the unconstrained states, once the trajectory has taken these stages.
    #[inline(never)]
    pub fn smooth(&mut self, history: &History, ages: Range<usize>) -> Result<(), Error> {
        self.free.resize(ages.len() * self.size.get(), 0.0);
        with_size!(self.size, size => self.trajectory.states(size, &mut self.free));
        self.states.clone_from(&self.free);
        match self.free.iter().all(|x| x.is_finite()) {
            true => Ok(()),
            false => Err(Error::Overflow { step: history.step_of(ages.start) }),
        }
    }

    /// The halfspaces of each stage for the two noises.
    fn noise_rows(&self) -> [usize; 2] {
        let EnergyLimits { process_noise, measurement_noise, .. } = &self.limits;
        [process_noise, measurement_noise].map(|set| set.as_ref().map_or(0, Chain::rows_for))
    }

    /// Lists the constraints of the first `stages`, and says whether the unconstrained states break any.
    #[inline(never)]
    pub fn list(&mut self, history: &History, ages: Range<usize>, stages: usize) -> bool {
        let sets = ages.clone().rev().take(stages).map(|age| &history.at(age).header.set);
        let rows = sets.map(Chain::rows_for).sum::<usize>()
            + stages * self.noise_rows().iter().sum::<usize>();
        if rows == 0 {
            self.chain.clear(0, 0);
            return false;
        }
        self.chain.clear(ages.len(), rows);
        match self.paired.is_empty() {
            true => {
                with_size!(self.size, size => self.list_sized(size, size, history, ages, stages))
            }
            false => self.list_sized(self.size, self.chain.size(), history, ages, stages),
        }
        self.chain.prepare();
        self.chain.is_broken()
    }

    /// A stage has its set's halfspaces, those of the noise that follows it and of its measurements,
    /// and then its balls. Later stages than those asked for have none.
    #[inline(never)]
    fn list_sized<S: Size>(
        &mut self,
        size: S,
        width: S,
        history: &History,
        ages: Range<usize>,
        stages: usize,
    ) {
        let noisy = self.noise_rows() != [0; 2];
        for (k, age) in ages.rev().enumerate() {
            if k < stages {
                let set = &history.stage(size, age).header.set;
                let x = state(size, &self.trajectory, &self.free, k);
                self.chain.add_halfspaces(width, self.kinds[0].of(set), &x);
                if noisy {
                    self.list_noise(
                        k,
                        history.at(age),
                        (k + 1 < stages).then(|| history.at(age - 1)),
                    );
                }
                for ball in set.balls() {
                    self.chain.add_ball(ball, &state(self.size, &self.trajectory, &self.free, k));
                }
            }
            let back = self.trajectory.link(size, k).back;
            if self.paired.is_empty() {
                self.chain.end_stage(back);
            } else {
                pair(size.get(), back, &mut self.paired);
                self.chain.end_stage(&self.paired);
            }
        }
    }

    #[inline(never)]
    fn list_noise(&mut self, k: usize, stage: Stage<'_>, next: Option<Stage<'_>>) {
        let Self {
            size, limits, trajectory, chain, kinds: [_, process, measurement], free, ..
        } = self;
        let (d, x) = (size.get(), state(*size, trajectory, free, k));
        // Both sets are bounds, so each halfspace has one term.
        for (kind, row) in
            limits.process_noise.as_ref().map(|set| process.of(set)).into_iter().flatten()
        {
            let (Some(next), (i, sign)) = (next, row.terms[0]) else {
                chain.add_absent();
                continue;
            };
            let (motion, later) = (next.motion(), state(*size, trajectory, free, k + 1));
            let (bound, variance) = (row.bound + sign * next.drive[i], motion.noise.variance(i));
            chain.add_row(chain.size(), kind, bound, variance, |normal| {
                let carried = motion.transition[i * d..][..d].iter().map(|a| -sign * a).enumerate();
                let ([a, b], [c, e]) =
                    (x.add(carried, normal), later.add([(i, sign)], &mut normal[d..]));
                [a + c, b + e]
            });
        }
        for (kind, row) in
            limits.measurement_noise.as_ref().map(|set| measurement.of(set)).into_iter().flatten()
        {
            let (i, sign) = row.terms[0];
            let bound = row.bound - sign * stage.measured[i];
            match stage.measured[i].is_nan() {
                true => chain.add_absent(),
                false => chain.add_row(chain.size(), kind, bound, f64::INFINITY, |normal| {
                    x.add((0..d).map(|j| (j, -sign * stage.reading(i).c[j])), normal)
                }),
            }
        }
    }

    /// Moves the trajectory within the constraints that were listed, or as far as the budget allows.
    pub fn solve(&mut self, budget: &mut Budget<'_>, uses_active_set: bool) -> Result<(), Stop> {
        let outcome = self.chain.solve(budget, uses_active_set);
        if let Ok(()) | Err(Stop::Limited) = outcome {
            let shifts = self.chain.shift().chunks_exact(self.chain.size().get());
            with_size!(self.size, size => for (k, z) in shifts.enumerate() {
                let x = state(size, &self.trajectory, &self.free, k);
                affine(size, &mut self.states[k * size.get()..], x.root, z, x.mean);
            });
        }
        outcome
    }

    /// After [`Stop::Infeasible`], the constraints that conflict, each after its stage.
    pub fn conflicting(&self, history: &History, ages: Range<usize>) -> Vec<(usize, Source)> {
        let [process, measurement] = self.noise_rows();
        let mut list = Vec::from_iter(self.chain.conflicting().map(|(k, place)| {
            match place.checked_sub(history.at(ages.end - 1 - k).header.set.halfspaces().len()) {
                None => (k, Source::State(place)),
                Some(rest) if rest < process => (k + 1, Source::ProcessNoise(rest)),
                Some(rest) if rest < process + measurement => {
                    (k, Source::MeasurementNoise(rest - process))
                }
                Some(_) => (k, Source::State(place - process - measurement)),
            }
        }));
        list.sort_unstable();
        list.dedup();
        list
    }
}

/// Writes one stage's move into the first half of a pair's. The second half copies the first.
fn pair(d: usize, single: &[f64], paired: &mut [f64]) {
    let ((b, noise), n) = (single.split_at(d * d), 2 * d);
    paired[n * n..][..d].copy_from_slice(&noise[..d]);
    for i in 0..d {
        paired[i * n..][..d].copy_from_slice(&b[i * d..][..d]);
        paired[n * n + n + i * n..][..d].copy_from_slice(&noise[d + i * d..][..d]);
    }
}
