//! From a model's functions to the linear system of a stage, as an extended Kalman filter (EKF) makes it.
//!
//! With the tangents `f(x) ≈ f(x̄) + F (x − x̄)` and `h(x) ≈ h(x̄) + H (x − x̄)`, a stage has the
//! transition F, the drive `f(x̄) − F x̄`, the sensors H, and the measurement `y − h(x̄) + H x̄`.
//! A half that is a matrix stays as it is.

mod errors;
pub(crate) mod iterated;

use crate::arithmetic::{View, with_size};
use crate::stage::LinearSystem;
use crate::stage::{History, Moment};
use crate::{ConstraintSet, Dynamics, Error, Extrapolation, Model, System};
use errors::Half;
pub(crate) use iterated::IteratedUpdate;
use minvar_equations::Extents;
use minvar_kernel::dense::dot;
use minvar_kernel::{Dynamic, Size, unrolled};
use minvar_model::internal::{Context, Evaluator, Integrator, Leg, check_finite};
use std::sync::Arc;

/// Where a function is evaluated.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Point<'a> {
    /// The step that an error names.
    pub step: u64,
    pub x: &'a [f64],
    pub u: &'a [f64],
}

/// The system and the set that hold at a stage, before it is linearised.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Plant<'a> {
    pub system: &'a Arc<LinearSystem>,
    pub set: &'a ConstraintSet,
}

/// A motion that is to be linearised.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Departure<'a> {
    pub from: Point<'a>,
    /// Of the arrival.
    pub moment: Moment,
    /// It has Q.
    pub system: &'a System,
    pub set: &'a ConstraintSet,
}

#[derive(Debug, Clone)]
pub(crate) struct Linearizer {
    model: Model,
    size: Dynamic,
    /// Whether functions are evaluated only inside the set.
    inside: bool,
    transition: Option<Evaluator>,
    flow: Option<Integrator>,
    observation: Option<Evaluator>,
    /// The states' variances, which give their scales.
    pub variances: Vec<f64>,
    /// The same with the noise of the last motion.
    scales: Vec<f64>,
    /// The last motion: its F and its noise, its drive, and where it ends.
    dynamics: Arc<LinearSystem>,
    drive: Vec<f64>,
    end: Vec<f64>,
    spread: Vec<f64>,
    /// The last observation: h, and H by rows. For a matrix, h is without D u and the offset.
    outputs: Vec<f64>,
    slopes: Vec<f64>,
    sensors: Arc<LinearSystem>,
    /// How far the tables have been read, where that was noted.
    pub extents: Extents,
}

impl Linearizer {
    pub fn new(model: &Model, inside: bool) -> Self {
        let (d, q, equations) =
            (model.system().states(), model.system().outputs(), &model.equations);
        let (size, values) = (Dynamic::new(d), equations.values());
        let [transition, observation] = [(&equations.transition, d), (&equations.observation, q)]
            .map(|(function, rows)| {
                Some(Evaluator::new(function.as_ref()?, &values, d, rows, &equations.state_angles))
            });
        let flows = transition.is_some() && model.dynamics() != Dynamics::Discrete;
        let flow = flows.then(|| Integrator::new(d, equations.integration, equations.most_steps));
        let [variances, drive, end, spread, outputs, slopes] =
            [d, d, d, d * d, q, q * d].map(|length| vec![0.0; length]);
        let [dynamics, sensors] = [(); 2].map(|()| LinearSystem::new(size, model.system().clone()));
        Self {
            model: model.clone(),
            size,
            inside,
            transition,
            flow,
            observation,
            scales: variances.clone(),
            variances,
            dynamics,
            drive,
            end,
            spread,
            outputs,
            slopes,
            sensors,
            extents: Extents::new(equations.written.tables.iter().map(|table| &table.1)),
        }
    }

    /// Whether the transition is a function.
    #[inline]
    pub fn has_transition(&self) -> bool {
        self.transition.is_some()
    }

    /// Takes the states' scales from this belief.
    #[inline(never)]
    pub fn scale_by(&mut self, belief: View<'_>) {
        with_size!(self.size, size => {
            let (belief, variances) = (belief.sized(size), &mut self.variances[..size.get()]);
            unrolled!(size, i => variances[i] = belief.covariance().variance(i));
        });
    }

    /// Works out a motion, which is then [installed](Self::install_motion). A matrix needs none.
    #[inline(never)]
    pub fn advance(&mut self, motion: &Departure<'_>) -> Result<(), Error> {
        let Some(function) = &mut self.transition else { return Ok(()) };
        let (domain, x) = (self.inside.then_some(motion.set), motion.from.x);
        // A state that is known exactly is not for long.
        let (q, d) = (motion.system.process_noise().as_slice(), x.len());
        (0..d).for_each(|i| {
            self.scales[i] = self.variances[i] + q[i * (d + 1)] * motion.moment.length
        });
        let at = Context::new(motion.from.u, motion.moment.start, &self.scales, domain);
        let own = LinearSystem::linearizing(&mut self.dynamics, motion.system);
        let outcome = match &mut self.flow {
            None => function.tangent(x, &at, &mut self.end, &mut own.transition),
            Some(flow) => {
                let leg = Leg {
                    x,
                    at,
                    length: motion.moment.length,
                    noise: motion.system.process_noise().as_slice(),
                };
                flow.follow(function, &leg).map(|[end, transition, spread]| {
                    with_size!(self.size, size => {
                        let d = size.get();
                        self.end[..d].copy_from_slice(&end[..d]);
                        own.transition[..d * d].copy_from_slice(&transition[..d * d]);
                        self.spread[..d * d].copy_from_slice(&spread[..d * d]);
                        own.noise.sized_mut(size).set_matrix(&mut self.spread);
                    })
                })
            }
        };
        with_size!(self.size, size => {
            let (d, x) = (size.get(), &x[..size.get()]);
            unrolled!(size, i => self.drive[i] = self.end[i] - dot(x, &own.transition[i * d..]));
        });
        outcome.map_err(|fault| self.explain(fault, Half::Transition, motion.from, motion.set))
    }

    /// Refuses rates that are not finite at the start of a motion whose length is not known yet.
    pub fn try_rates(&mut self, motion: &Departure<'_>) -> Result<(), Error> {
        let Some(function) = &mut self.transition else { return Ok(()) };
        let at = Context::new(
            motion.from.u,
            motion.moment.start,
            &self.variances,
            self.inside.then_some(motion.set),
        );
        let outcome = function.tangent(motion.from.x, &at, &mut self.end, &mut self.spread);
        outcome.map_err(|fault| self.explain(fault, Half::Transition, motion.from, motion.set))
    }

    /// Notes where the last evaluation of the transition read its tables.
    #[inline]
    pub fn note_transition_tables(&mut self) {
        if let Some((tape, registers)) = self.transition.as_ref().and_then(Evaluator::last_run) {
            self.extents.widen(tape, registers, 0..self.size.get());
        }
    }

    /// The same for the observation, in the outputs that have a reading.
    #[inline]
    pub fn note_observation_tables(&mut self, readings: &[f64]) {
        if let Some((tape, registers)) = self.observation.as_ref().and_then(Evaluator::last_run) {
            let present =
                (0..self.outputs.len()).filter(|&i| !readings.get(i).is_some_and(|y| y.is_nan()));
            self.extents.widen(tape, registers, present);
        }
    }

    pub fn extrapolations(&self) -> Vec<Extrapolation> {
        Extrapolation::list(&self.model.equations.written.tables, &self.extents)
    }

    /// Where the last motion ends, and its system.
    pub fn arrival(&self) -> (&[f64], &LinearSystem) {
        (&self.end, &self.dynamics)
    }

    /// Adds whole turns to the last motion, so that its angles end near those of this state.
    #[inline]
    pub fn turn_toward(&mut self, x: &[f64]) {
        for &(i, turn) in &self.model.equations.state_angles.0 {
            self.drive[i] += turn.whole(x[i] - self.end[i]);
        }
    }

    /// Gives the stage of this age the last motion.
    #[inline]
    pub fn install_motion(&mut self, history: &mut History, age: usize) {
        history.trade_dynamics(age, &mut self.dynamics).copy_from_slice(&self.drive);
    }

    /// Gives a draft that has its row the input for its sensors, which may be left out if they read none.
    #[inline]
    pub fn note_sensed(&self, history: &mut History, u: &[f64]) -> Result<(), Error> {
        if u.is_empty() && self.observation.as_ref().is_some_and(Evaluator::reads_inputs) {
            check_finite("u", u, self.model.system().inputs(), "input")?;
        }
        history.note_sensed(u);
        Ok(())
    }

    /// The outputs at a state and their tangent, by rows. Only those that are `needed` must be finite.
    pub fn outputs_at(
        &mut self,
        point: Point<'_>,
        t: f64,
        needed: &[f64],
        system: &System,
        set: &ConstraintSet,
    ) -> Result<[&[f64]; 2], Error> {
        let Point { x, u, .. } = point;
        let Some(function) = &mut self.observation else {
            for (i, slopes) in self.slopes.chunks_exact_mut(x.len()).enumerate() {
                slopes
                    .iter_mut()
                    .zip(system.observation().row(i))
                    .for_each(|(slope, c)| *slope = *c);
                self.outputs[i] = dot(slopes, x);
            }
            return Ok([&self.outputs, &self.slopes]);
        };
        let at =
            Context { needed, ..Context::new(u, t, &self.variances, self.inside.then_some(set)) };
        match function.tangent(x, &at, &mut self.outputs, &mut self.slopes) {
            Ok(()) => Ok([&self.outputs, &self.slopes]),
            Err(fault) => Err(self.explain(fault, Half::Observation, point, set)),
        }
    }

    /// Works out the outputs of the stage of this age at a state, which are then
    /// [installed](Self::install_sensors).
    #[inline]
    pub fn observe(
        &mut self,
        history: &History,
        age: usize,
        x: &[f64],
        plant: Plant<'_>,
    ) -> Result<(), Error> {
        let (origin, needed) = (history.origin(age), history.at(age).measured);
        let point = Point { step: history.step_of(age), x, u: origin.sensed };
        self.outputs_at(point, origin.moment.time, needed, &plant.system.system, plant.set)
            .map(|_| ())
    }

    /// A reading of the stage of this age less that output's last value, the short way round.
    #[inline]
    fn residual(&self, history: &History, age: usize, output: usize) -> f64 {
        let readings =
            if self.observation.is_some() { history.row(age).y } else { history.at(age).measured };
        self.model.equations.output_angles.shortest(output, readings[output] - self.outputs[output])
    }

    /// Completes the stage of this age with the last observation, which was at this state. Missing
    /// readings stay so.
    #[inline(never)]
    pub fn install_sensors(
        &mut self,
        history: &mut History,
        age: usize,
        x: &[f64],
        plant: Plant<'_>,
    ) {
        for (i, slopes) in self.slopes.chunks_exact(x.len()).enumerate() {
            let is_exact =
                self.observation.is_none() && self.model.equations.output_angles.of(i).is_none();
            if !(is_exact || history.at(age).measured[i].is_nan()) {
                history.measured_mut(age)[i] = self.residual(history, age, i) + dot(x, slopes);
            }
        }
        if self.observation.is_none() {
            return history.complete_any(age, plant.system, plant.set);
        }
        LinearSystem::linearizing(&mut self.sensors, &plant.system.system)
            .set_observation(&self.slopes);
        let spare = history.at(age).header.sensors.clone();
        history.complete_any(age, &self.sensors, plant.set);
        self.sensors = spare;
    }
}
