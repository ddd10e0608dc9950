//! What a run says about itself on standard error.

use crate::failure::{tell, warn};
use crate::input::LogReader;
use minvar::internal::{InnovationStatistics, Symptom};
use minvar::{Innovation, Model, Status};

/// Limits bind on many rows from this many, if that is also one row in [`ONE_IN`].
const MANY_ROWS: u64 = 5;
const ONE_IN: u64 = 10;

pub struct Summary {
    statuses: Vec<u64>,
    sensors: Vec<InnovationStatistics>,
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
        InnovationStatistics::add_row(&mut self.sensors, innovations);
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
            if let Some(contradiction) = sensor.contradiction() {
                warn(format!("{name}: {contradiction}"));
            }
            if let Some(symptom) = sensor.symptom() {
                let may_wrap = sensor.used > 0 && model.may_be_an_angle(output);
                let wrap = if may_wrap { "; or if it is an angle, add it to [wrap]" } else { "" };
                warn(format!("{name}: {}{wrap}", describe(symptom, self.binding().is_some())));
            }
        }
    }
}

fn describe(symptom: Symptom, saturates: bool) -> String {
    let how = match symptom {
        Symptom::Missing => return "every value is missing".into(),
        Symptom::Variance(nis) => {
            format!("their variance is {} times what the model expects", crate::digits::brief(nis))
        }
        Symptom::Correlation(it) => format!("each has a correlation of {it:.2} with the last"),
    };
    let other = if saturates { " (a state that rests on a limit can also cause this)" } else { "" };
    format!("the innovations disagree with Q and R: {how}; minvar fit can tune them{other}")
}
