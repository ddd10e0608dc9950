//! What a run says about itself on standard error.

use crate::failure::{tell, warn};
use crate::input::LogReader;
use minvar::{Innovation, Model, Status};

/// Limits bind on many rows from this many, if that is also one row in [`ONE_IN`].
const MANY_ROWS: u64 = 5;
const ONE_IN: u64 = 10;

#[derive(Debug, Clone, Copy, Default)]
struct Sensor {
    used: u64,
    gated: u64,
    /// How many of those other sensors contradicted, and whether they did at its last reading.
    contradicted: (u64, bool),
    /// Of the normalised innovations: their sum of squares, and of products with the one before.
    squares: f64,
    lagged: f64,
    last: f64,
}

pub struct Summary {
    statuses: Vec<u64>,
    sensors: Vec<Sensor>,
    /// The rows that came late, and were put in their place.
    placed: u64,
}

impl Summary {
    pub fn new() -> Self {
        Self { statuses: vec![0; Status::ALL.len()], sensors: Vec::new(), placed: 0 }
    }

    /// Notes that the log's row, which is yet to be added, has come after a later one.
    pub fn add_behind(&mut self, status: Status, log: &LogReader) {
        self.placed += u64::from(status != Status::Late);
        if status == Status::Late && self.count(Status::Late) == 0 {
            warn(format!(
                "a row is older than --late allows, so it is not used, and has the status late ({})",
                log.place()
            ));
        }
    }

    pub fn add(&mut self, status: Status, innovations: &[Innovation]) {
        Status::ALL
            .iter()
            .zip(&mut self.statuses)
            .for_each(|(kind, count)| *count += u64::from(*kind == status));
        self.sensors.resize(self.sensors.len().max(innovations.len()), Sensor::default());
        for (sensor, innovation) in self.sensors.iter_mut().zip(innovations) {
            sensor.gated += u64::from(innovation.gated);
            if innovation.value.is_some() {
                let count = sensor.contradicted.0 + u64::from(innovation.contradicted);
                sensor.contradicted = (count, innovation.contradicted);
            }
            if let Some(value) = innovation.value.filter(|_| !innovation.gated) {
                let z = value / innovation.variance.sqrt();
                (sensor.squares, sensor.lagged) =
                    (sensor.squares + z * z, sensor.lagged + z * sensor.last);
                (sensor.used, sensor.last) = (sensor.used + 1, z);
            }
        }
    }

    pub fn rows(&self) -> u64 {
        self.statuses.iter().sum()
    }

    pub fn count(&self, status: Status) -> u64 {
        Status::ALL.iter().position(|kind| *kind == status).map_or(0, |at| self.statuses[at])
    }

    /// On how many of the log's rows limits bind, and of how many, if that is many.
    pub fn binding(&self) -> Option<(u64, u64)> {
        let bound = self.count(Status::Constrained) + self.count(Status::Fallback);
        let rows = self.rows() - self.count(Status::Forecast);
        (bound >= MANY_ROWS && bound * ONE_IN >= rows).then_some((bound, rows))
    }

    pub fn tell(&self, model: &Model, what: &str) {
        let counts = Status::ALL.iter().zip(&self.statuses).filter(|count| *count.1 > 0);
        let counts: String = counts.map(|(status, count)| format!(", {count} {status}")).collect();
        tell(format!("{what}: {} rows{counts}", self.rows()));
        if self.placed + self.count(Status::Late) > 0 {
            tell(format!(
                "out of order: {} put in their place, {} too late",
                self.placed,
                self.count(Status::Late)
            ));
        }
        if self.count(Status::Limited) > 0 {
            warn(match model.has_equations() {
                true => {
                    "the limited rows are not optimal, as the iterated update or Gauss-Newton did not settle \
                         within --iterations, or the solver reached --max-iterations or --time-limit"
                }
                false => {
                    "the limited rows are not optimal, as the solver reached --max-iterations or --time-limit"
                }
            });
        }
        for (output, (sensor, name)) in self.sensors.iter().zip(model.output_names()).enumerate() {
            if sensor.gated > 0 {
                tell(format!(
                    "{name}: {} of {} measurements were gated",
                    sensor.gated,
                    sensor.gated + sensor.used
                ));
            }
            if let (count @ 1.., still) = sensor.contradicted {
                let now = if still { "it is still left out" } else { "it has come back" };
                warn(format!("{name}: other sensors contradicted it on {count} rows; {now}"));
            }
            if let Some(fault) = sensor.fault(self.binding().is_some()) {
                let may_wrap = sensor.used > 0 && model.may_be_an_angle(output);
                warn(format!(
                    "{name}: {fault}{}",
                    if may_wrap { "; or if it is an angle, add it to [wrap]" } else { "" }
                ));
            }
        }
    }
}

impl Sensor {
    /// A fault must be both large, and beyond four standard errors.
    fn fault(&self, saturates: bool) -> Option<String> {
        if self.used + self.gated == 0 {
            return Some("every value is missing".into());
        }
        let n = self.used as f64;
        let (level, correlation) = (self.squares / n, self.lagged / self.squares);
        // The cube root of χ² is close to normal.
        let surprise = (level.cbrt() - 1.0 + 2.0 / (9.0 * n)) / (2.0 / (9.0 * n)).sqrt();
        let symptom = if surprise.abs() > 4.0 && !(0.67..1.5).contains(&level) {
            format!(
                "their variance is {} times what the model expects",
                crate::digits::brief(level)
            )
        } else if correlation.abs() > (4.0 / n.sqrt()).max(0.3) {
            format!("each has a correlation of {correlation:.2} with the last")
        } else {
            return None;
        };
        let other =
            if saturates { " (a state that rests on a limit can also cause this)" } else { "" };
        Some(format!(
            "the innovations disagree with Q and R: {symptom}; minvar fit can tune them{other}"
        ))
    }
}
