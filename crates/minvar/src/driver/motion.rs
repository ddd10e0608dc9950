//! The motion from one row to the next: the A, Q and drive of the next stage.
//!
//! With even times a prediction sets it, as soon as the input is known. With uneven times its length is
//! not known until the next row comes, so a prediction only holds its input, and that row sets it.

use super::Driver;
use crate::Error;
use crate::linearize::{Departure, Point};
use crate::stage::{Row, When};
use minvar_kernel::Size;

impl Driver {
    /// Sets the motion to a row that no prediction has led to. It depends on the row's time, or is none.
    #[inline(never)]
    pub(super) fn lead_to(&mut self, row: &Row<'_>) -> Result<(), Error> {
        let Self { clock, history, source, set, .. } = self;
        let is_timed = clock.is_asked(history);
        let length = if is_timed { clock.interval(row.when)? } else { 0.0 };
        let Some(nonlinear) = &mut self.nonlinear else {
            return clock.lead(history, length, source, row.u);
        };
        let (linearizer, last) = (&mut nonlinear.linearizer, history.origin(1).moment);
        let moment = match row.when {
            When::At(time) if clock.is_uneven() => last.at_row(time, length, history.steps() == 0),
            _ if is_timed => last.after(length),
            _ => last.again(),
        };
        if length == 0.0 || !linearizer.has_transition() {
            history.note_motion(moment, &[]);
            return clock.lead(history, length, source, row.u);
        }
        let (system, u) = clock.held().unwrap_or((source, row.u));
        self.model.check_missing_inputs(system, &self.required_inputs, &[], u)?;
        let last = history.at(1).posterior;
        linearizer.scale_by(last);
        linearizer.advance(&Departure {
            from: Point { step: history.steps(), x: last.mean(), u },
            moment,
            system,
            set,
        })?;
        linearizer.note_transition_tables();
        history.note_motion(moment, u);
        linearizer.install_motion(history, 0);
        Ok(())
    }

    /// Works out the motion onward from the estimate of this age, for [`go_on`](Self::go_on) to set. With
    /// uneven times it only tries the rates, so that an input which they cannot take is refused now.
    #[inline(never)]
    pub(super) fn linearize_onward(&mut self, age: usize, u: &[f64]) -> Result<(), Error> {
        let Some(nonlinear) = &mut self.nonlinear else { return Ok(()) };
        let (linearizer, moment) = (
            &mut nonlinear.linearizer,
            self.history.origin(age).moment.next(self.clock.even_step()),
        );
        let estimate = self.history.at(age).posterior;
        let from = Point { step: self.history.steps(), x: estimate.mean(), u };
        let motion = Departure { from, moment, system: &self.system.system, set: &self.set };
        linearizer.scale_by(estimate);
        if self.clock.is_uneven() {
            linearizer.try_rates(&motion)
        } else {
            linearizer.advance(&motion)
        }?;
        linearizer.note_transition_tables();
        Ok(())
    }

    /// The prediction after a committed row, under an input that has been checked.
    #[inline(always)]
    pub(super) fn go_on<const PLAIN: bool>(
        &mut self,
        size: impl Size,
        u: &[f64],
    ) -> Result<(), Error> {
        if !PLAIN && self.clock.is_uneven() {
            self.clock.hold(&self.source, u);
        } else if PLAIN || self.nonlinear.is_none() || !self.install_onward(u) {
            self.system.system.drive(u, self.history.draft_motion(size, &self.system))?;
        }
        Ok(())
    }

    /// Gives the draft its time, and the motion that was worked out. False if the transition is a matrix.
    #[inline(never)]
    fn install_onward(&mut self, u: &[f64]) -> bool {
        self.history.note_motion(self.history.origin(1).moment.next(self.clock.even_step()), u);
        let linearizer =
            self.nonlinear.as_mut().map(|it| &mut it.linearizer).filter(|it| it.has_transition());
        linearizer.map(|it| it.install_motion(&mut self.history, 0)).is_some()
    }
}
