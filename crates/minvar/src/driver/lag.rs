//! Fixed-lag smoothing: the last rows are smoothed, from the estimator's own estimate before them.

use crate::arithmetic::{self, Owned};
use crate::estimators::Algorithm;
use crate::interval::Interval;
use crate::smoother::{MovingWindow, TrajectorySolver, first_conflict};
use crate::stage::History;
use crate::tuning::Tuning;
use crate::{Conflict, ConstraintSet, Error, Estimate, Innovation, Method, Model, Status};
use minvar_kernel::Dynamic;

pub(super) struct Lag {
    smoother: Smoother,
    /// Whether the estimator has smoothed this window already.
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

struct Smoother {
    solver: TrajectorySolver,
    /// For equations that are not linear.
    moving: Option<Box<MovingWindow>>,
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

    /// Solves the window that ends at this age.
    fn solve(
        &self,
        smoother: &mut Smoother,
        history: &History,
        newest: usize,
    ) -> Result<(), Error> {
        let Smoother { solver, moving } = smoother;
        let (mut budget, ages) = (solver.budget(), history.stretch(newest, self.span));
        if let Some(moving) = moving {
            return moving.solve(solver, history, newest, &mut budget);
        }
        solver.smooth(history, ages.clone())?;
        if self.constrained { solver.constrain(history, ages, &mut budget) } else { Ok(()) }
    }

    fn write(
        &self,
        history: &History,
        age: usize,
        belief: &Owned,
        status: Status,
        out: &mut Estimate,
        work: &mut [f64],
    ) {
        out.mean.copy_from_slice(belief.mean());
        self.angles.wrap(out.mean.as_mut_slice());
        belief.covariance().write_matrix(out.covariance.as_mut_slice(), work);
        out.innovations.copy_from_slice(&self.innovations[self.place(history.step_of(age))]);
        out.status = status;
        out.mark_gated();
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
            (TrajectorySolver::new(model, tuning)?, [(); 2].map(|()| arithmetic::blank(size)));
        let (strict, estimate, work) = (tuning.strict, blank.clone(), arithmetic::work(size));
        let moving = if shared {
            None
        } else {
            MovingWindow::new(model, tuning, reader.span, reader.constrained)?
        };
        Ok(Self {
            smoother: Smoother { solver, moving },
            shared,
            strict,
            reader,
            estimate,
            belief,
            next,
            work,
        })
    }

    pub fn admit(&self, set: &ConstraintSet) -> Result<(), Error> {
        if self.reader.constrained { self.smoother.solver.admit(set) } else { Ok(()) }
    }

    pub fn notice(&self) -> Option<&'static str> {
        self.smoother.solver.notice()
    }

    pub fn estimate(&self, history: &History) -> Option<&Estimate> {
        (history.steps() > self.reader.lag as u64).then_some(&self.estimate)
    }

    /// Estimates the row that the draft makes old enough.
    pub fn take(&mut self, history: &History, algorithm: &mut dyn Algorithm) -> Result<(), Error> {
        let Self { reader, next, smoother, .. } = self;
        let Some(k) = (history.stretch(0, reader.span).len() - 1).checked_sub(reader.lag) else {
            return Ok(());
        };
        let status = match self
            .shared
            .then(|| algorithm.earlier_estimate(history, reader.lag, next))
            .flatten()
        {
            Some(status) => status?,
            None => {
                reader.solve(smoother, history, 0)?;
                smoother.solver.write_covariances(k, std::slice::from_mut(next));
                smoother.solver.write_mean(history, reader.lag, k, reader.constrained, next)?
            }
        };
        if self.strict && status == Status::Fallback {
            return Err(Error::Infeasible { step: history.steps() });
        }
        std::mem::swap(&mut self.belief, next);
        reader.write(history, reader.lag, &self.belief, status, &mut self.estimate, &mut self.work);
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
        let moving = MovingWindow::new(model, tuning, reader.span, reader.constrained)?;
        let mut smoother = Smoother { solver: TrajectorySolver::new(model, tuning)?, moving };
        reader.solve(&mut smoother, history, 1)?;
        let (mut solver, first) = (smoother.solver, stages.saturating_sub(reader.lag));
        if self.strict && solver.status == Status::Fallback {
            return Err(Error::Infeasible { step: history.step_of(1) });
        }
        let (mut beliefs, mut work) =
            (vec![self.belief.clone(); stages - first], self.work.clone());
        solver.write_covariances(first, &mut beliefs);
        let rows = (first..).zip(beliefs).map(|(k, mut belief)| {
            let (age, mut estimate) = (stages - k, self.estimate.clone());
            let status = solver.write_mean(history, age, k, reader.constrained, &mut belief)?;
            reader.write(history, age, &belief, status, &mut estimate, &mut work);
            Ok(estimate)
        });
        rows.collect()
    }

    /// The conflict in the window that ends at this age, if there is one.
    pub fn conflict(&self, model: &Model, history: &History, newest: usize) -> Option<Conflict> {
        let (history, newest) =
            MovingWindow::stages(self.smoother.moving.as_deref(), history, newest);
        let ages = history.stretch(newest, self.reader.span);
        (self.reader.constrained && !ages.is_empty())
            .then(|| first_conflict(model, history, ages))?
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::{Error, History, Innovation, Lag, MovingWindow};
    use crate::checkpoint::layout::SavedLag;
    use crate::checkpoint::{damaged, fill};
    use crate::window::Memory;

    impl Lag {
        pub fn save(&self, history: &History) -> SavedLag {
            let Memory { hints, mut numbers } = self.smoother.solver.save(history, false);
            MovingWindow::save(self.smoother.moving.as_deref(), history, &mut numbers);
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
            (MovingWindow::restore(self.smoother.moving.as_deref_mut(), history, &mut numbers)
                && self.smoother.solver.restore(history, Memory { hints, numbers }, false))
            .then_some(())
            .ok_or_else(damaged)
        }
    }
}
