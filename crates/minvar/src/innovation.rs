//! Innovations: how far each reading is from its prediction, and what a run of them says of a sensor.

use std::fmt;

/// A symptom counts only beyond this many of its standard errors, and only if it is also large.
const SIGNIFICANT: f64 = 4.0;
/// A mean NIS within this range is not worth a word.
const FAIR_NIS: std::ops::Range<f64> = 0.67..1.5;
/// Nor is a correlation below this.
const FAIR_CORRELATION: f64 = 0.3;

/// One output's measurement against a Kalman filter's prediction, which ignores the constraints.
/// `value² / variance` is its normalised innovation squared (NIS), or squared Mahalanobis distance.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Innovation {
    /// The measurement less its prediction; `None` if it was missing.
    pub value: Option<f64>,
    /// The variance that the model expects of it.
    pub variance: f64,
    /// Whether the gate set the measurement aside.
    pub gated: bool,
    /// Whether it did so because other sensors contradict this one.
    pub contradicted: bool,
}

/// The innovations of one sensor, summed up.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct InnovationStatistics {
    /// The readings that were taken in.
    pub used: u64,
    /// Those that the gate set aside.
    pub gated: u64,
    contradiction: Contradiction,
    /// Of the normalised innovations that were used: the sum of their squares, the sum of each times
    /// the one before, and the last.
    nis_sum: f64,
    lagged_sum: f64,
    last: f64,
}

/// How other sensors have contradicted one.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Contradiction {
    /// On how many rows.
    pub rows: u64,
    /// Whether they did at its last reading.
    pub persists: bool,
}

/// How a sensor's innovations disagree with the model.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Symptom {
    /// It had no reading at all.
    Missing,
    /// Their mean NIS is this, where the model expects 1.
    Variance(f64),
    /// Each has this correlation with the one before, where the model expects none.
    Correlation(f64),
}

impl InnovationStatistics {
    /// Adds a row's innovations to each sensor's statistics, of which there are none at first.
    pub fn add_row(sensors: &mut Vec<Self>, innovations: &[Innovation]) {
        sensors.resize(sensors.len().max(innovations.len()), Self::default());
        sensors.iter_mut().zip(innovations).for_each(|(sensor, innovation)| sensor.add(innovation));
    }

    fn add(&mut self, innovation: &Innovation) {
        let Some(value) = innovation.value else { return };
        self.contradiction.rows += u64::from(innovation.contradicted);
        self.contradiction.persists = innovation.contradicted;
        if innovation.gated {
            self.gated += 1;
        } else {
            let normalized = value / innovation.variance.sqrt();
            self.nis_sum += normalized * normalized;
            self.lagged_sum += normalized * self.last;
            (self.used, self.last) = (self.used + 1, normalized);
        }
    }

    /// `None` if other sensors have never contradicted it.
    pub fn contradiction(&self) -> Option<Contradiction> {
        (self.contradiction.rows > 0).then_some(self.contradiction)
    }

    /// `None` if the innovations are as the model expects, or too few to tell.
    pub fn symptom(&self) -> Option<Symptom> {
        if self.used + self.gated == 0 {
            return Some(Symptom::Missing);
        }
        let n = self.used as f64;
        let (nis, correlation) = (self.nis_sum / n, self.lagged_sum / self.nis_sum);
        // Wilson and Hilferty: the cube root of χ²/n is near normal, with this variance.
        let variance = 2.0 / (9.0 * n);
        let score = (nis.cbrt() - (1.0 - variance)) / variance.sqrt();
        if score.abs() > SIGNIFICANT && !FAIR_NIS.contains(&nis) {
            return Some(Symptom::Variance(nis));
        }
        let least = (SIGNIFICANT / n.sqrt()).max(FAIR_CORRELATION);
        (correlation.abs() > least).then_some(Symptom::Correlation(correlation))
    }
}

impl fmt::Display for Contradiction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let now = if self.persists { "it is still left out" } else { "it has come back" };
        write!(f, "other sensors contradicted it on {} rows; {now}", self.rows)
    }
}
