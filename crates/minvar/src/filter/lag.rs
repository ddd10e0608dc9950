//! Fixed-lag smoothing: the last rows are smoothed, from the estimator's own estimate before them.

use crate::arithmetic::{self, Owned};
use crate::history::History;
use crate::interval::Interval;
use crate::methods::Algorithm;
use crate::methods::memhe::{Moving, Solver, first_conflict};
use crate::tuning::Tuning;
use crate::{Conflict, ConstraintSet, Error, Estimate, Innovation, Method, Model, Status};
use minvar_kernel::{Dynamic, Size};

pub(super) struct Lag {
    solver: Solver,
    moving: Option<Box<Moving>>,
    /// Whether the estimator's own solver has this window already.
    shared: bool,
    strict: bool,
    reader: Reader,
    /// The last lagged estimate.
    estimate: Estimate,
    belief: Owned,
    /// Room for the next, which is taken only if its step succeeds.
    next: Owned,
    work: Vec<f64>,
}

/// What turns a stage of a solved window into a row's estimate.
struct Reader {
    lag: usize,
    /// The most stages in the window.
    span: usize,
    constrained: bool,
    angles: minvar_model::internal::Angles,
    interval: Option<Interval>,
    /// This many for each of the last `lag + 1` rows, in a ring by their steps.
    outputs: usize,
    innovations: Vec<Innovation>,
}

impl Reader {
    fn place(&self, step: u64) -> std::ops::Range<usize> {
        let start = (step % (self.lag as u64 + 1)) as usize * self.outputs;
        start..start + self.outputs
    }

    fn solve(
        &self,
        (solver, moving): (&mut Solver, Option<&mut Moving>),
        history: &History,
        newest: usize,
    ) -> Result<(), Error> {
        let (mut budget, ages) = (solver.budget(), history.stretch(newest, self.span));
        if let Some(moving) = moving {
            return moving.solve(solver, (history, newest), &mut budget);
        }
        solver.smooth(history, ages.clone())?;
        if self.constrained { solver.constrain(history, ages, &mut budget) } else { Ok(()) }
    }

    /// Completes a belief that has the covariance of the row of this age, which is the window's stage `k`.
    fn finish(
        &self,
        solver: &mut Solver,
        (history, age, k): (&History, usize, usize),
        belief: &mut Owned,
    ) -> Result<Status, Error> {
        let step = history.step_of(age);
        let gated = self.innovations[self.place(step)].iter().any(|innovation| innovation.gated);
        let mut status = if gated { Status::Gated } else { Status::Ok };
        let variances = (0..history.size().get()).map(|i| belief.covariance().variance(i));
        if !variances.clone().sum::<f64>().is_finite() {
            return Err(Error::Overflow { step });
        }
        if self.constrained {
            status = solver.finish((history, age, k), variances, status)?;
        } else if solver.status == Status::Limited {
            status = Status::Limited;
        }
        belief.mean_mut().copy_from_slice(solver.state(k));
        Ok(status)
    }

    fn write(
        &self,
        (history, age): (&History, usize),
        belief: &Owned,
        out: &mut Estimate,
        work: &mut [f64],
    ) {
        out.mean.copy_from_slice(belief.mean());
        self.angles.wrap(out.mean.as_mut_slice());
        belief.covariance().write_matrix(out.covariance.as_mut_slice(), work);
        out.innovations.copy_from_slice(&self.innovations[self.place(history.step_of(age))]);
        self.mark(&history.at(age).header.set, out);
    }

    fn mark(&self, set: &ConstraintSet, out: &mut Estimate) {
        if let (Some(interval), Some(ends)) = (self.interval, &mut out.ends) {
            let row = [(set, (out.mean.as_slice(), out.covariance.as_slice()))];
            let found = interval.of_rows(row.into_iter(), self.constrained);
            ends.iter_mut().zip(found).for_each(|(end, found)| end.copy_from_slice(&found));
        }
    }
}

fn set_covariance(belief: &mut Owned, factor: &[f64]) {
    let d = belief.size().get();
    belief.numbers_mut()[d..].copy_from_slice(factor);
}

impl Lag {
    /// `blank` has the shape of the estimator's estimates.
    pub fn new(
        model: &Model,
        method: Method,
        tuning: &Tuning,
        blank: &Estimate,
    ) -> Result<Self, Error> {
        let (lag, outputs, size) =
            (tuning.lag, blank.innovations.len(), Dynamic::new(blank.mean.len()));
        let shared = method == Method::Memhe && lag <= tuning.horizon;
        let reader = Reader {
            lag,
            span: 1 + if shared { tuning.horizon } else { lag },
            constrained: method.is_constrained(),
            angles: model.equations.state_angles.clone(),
            interval: tuning.interval.map(Interval::new).transpose()?,
            outputs,
            innovations: vec![Innovation::default(); (lag + 1) * outputs],
        };
        let (solver, [belief, next]) =
            (Solver::new(model, tuning)?, [(); 2].map(|()| arithmetic::blank(size)));
        let (strict, estimate, work) = (tuning.strict, blank.clone(), arithmetic::work(size));
        let moving = if shared {
            None
        } else {
            Moving::new(model, tuning, (reader.span, reader.constrained))?
        };
        Ok(Self { solver, moving, shared, strict, reader, estimate, belief, next, work })
    }

    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        if self.reader.constrained { self.solver.admit(set) } else { Ok(()) }
    }

    pub fn notice(&self) -> Option<&'static str> {
        self.solver.notice()
    }

    pub fn estimate(&self, history: &History) -> Option<&Estimate> {
        (history.steps() > self.reader.lag as u64).then_some(&self.estimate)
    }

    /// Estimates the row that the draft makes old enough.
    pub fn take(&mut self, history: &History, algorithm: &mut dyn Algorithm) -> Result<(), Error> {
        let Self { reader, next, .. } = self;
        let Some(k) = (history.stretch(0, reader.span).len() - 1).checked_sub(reader.lag) else {
            return Ok(());
        };
        let solver = match algorithm.solver().filter(|_| self.shared) {
            Some(solver) => solver,
            None => reader
                .solve((&mut self.solver, self.moving.as_deref_mut()), history, 0)
                .map(|()| &mut self.solver)?,
        };
        if self.strict && solver.status == Status::Fallback {
            return Err(Error::Infeasible { step: history.steps() });
        }
        solver
            .trajectory()
            .each_covariance(k..k + 1, &mut |_, factor| set_covariance(next, factor.numbers()));
        self.estimate.status = reader.finish(solver, (history, reader.lag, k), next)?;
        std::mem::swap(&mut self.belief, next);
        reader.write((history, reader.lag), &self.belief, &mut self.estimate, &mut self.work);
        Ok(())
    }

    /// Keeps the draft's innovations until its turn.
    pub fn note(&mut self, history: &History, innovations: &[Innovation]) {
        let place = self.reader.place(history.steps());
        self.reader.innovations[place].copy_from_slice(innovations);
    }

    /// The rows after the lagged one.
    pub fn pending(
        &self,
        model: &Model,
        tuning: &Tuning,
        history: &History,
    ) -> Result<Vec<Estimate>, Error> {
        let (reader, stages) = (&self.reader, history.stretch(1, self.reader.span).len());
        if stages == 0 {
            return Ok(Vec::new());
        }
        let (mut solver, first) = (Solver::new(model, tuning)?, stages.saturating_sub(reader.lag));
        let mut moving = Moving::new(model, tuning, (reader.span, reader.constrained))?;
        reader.solve((&mut solver, moving.as_deref_mut()), history, 1)?;
        if self.strict && solver.status == Status::Fallback {
            return Err(Error::Infeasible { step: history.step_of(1) });
        }
        let (mut beliefs, mut work) =
            (vec![self.belief.clone(); stages - first], self.work.clone());
        let keep = &mut |k: usize, factor: minvar_kernel::Factor<Dynamic, &[f64]>| {
            set_covariance(&mut beliefs[k - first], factor.numbers())
        };
        solver.trajectory().each_covariance(first..stages, keep);
        let rows = (first..).zip(beliefs).map(|(k, mut belief)| {
            let (age, mut estimate) = (stages - k, self.estimate.clone());
            estimate.status = reader.finish(&mut solver, (history, age, k), &mut belief)?;
            reader.write((history, age), &belief, &mut estimate, &mut work);
            Ok(estimate)
        });
        rows.collect()
    }

    /// The conflict in the window that ends at this age, if there is one.
    pub fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        let (history, newest) = Moving::stages(self.moving.as_deref(), history, newest);
        let ages = history.stretch(newest, self.reader.span);
        (self.reader.constrained && !ages.is_empty())
            .then(|| first_conflict(model, history, ages))?
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::{Error, History, Innovation, Lag, Moving};
    use crate::checkpoint::layout::SavedLag;
    use crate::checkpoint::{damaged, fill};
    use crate::methods::Memory;

    impl Lag {
        pub fn save(&self, history: &History) -> SavedLag {
            let Memory { hints, mut numbers } = self.solver.save(history, false);
            Moving::save(self.moving.as_deref(), history, &mut numbers);
            SavedLag {
                estimate: (self.belief.numbers().into(), self.estimate.save()),
                innovations: self.reader.innovations.iter().map(Innovation::save).collect(),
                memory: (hints, numbers),
            }
        }

        pub fn restore(&mut self, history: &History, saved: SavedLag) -> Result<(), Error> {
            let SavedLag {
                estimate: (belief, estimate),
                innovations,
                memory: (hints, mut numbers),
            } = saved;
            fill(self.belief.numbers_mut(), &belief)?;
            self.estimate.restore(estimate, self.belief.view())?;
            self.reader.angles.wrap(self.estimate.mean.as_mut_slice());
            self.reader
                .innovations
                .iter_mut()
                .zip(innovations)
                .for_each(|(out, saved)| out.restore(saved));
            if self.estimate(history).is_some() {
                self.reader.mark(&history.at(self.reader.lag + 1).header.set, &mut self.estimate);
            }
            (Moving::restore(self.moving.as_deref_mut(), history, &mut numbers)
                && self.solver.restore(history, Memory { hints, numbers }, false))
            .then_some(())
            .ok_or_else(damaged)
        }
    }
}
