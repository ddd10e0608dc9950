//! Under a vague prediction anything passes. Such readings are therefore held against each other.

use super::{CONTRADICTION, Gate, SensorState};
use crate::Innovation;
use crate::arithmetic::View;
use crate::stage::Stage;

/// A prediction with this many times a sensor's variance is too vague to show that sensor's faults.
pub(crate) const VAGUE: f64 = 25.0;

/// How large a group of readings that agree is. The first count decides between two.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Consensus {
    consistent_sensors: usize,
    sensors: usize,
}

impl Gate {
    /// Keeps the largest group of readings that agree with each other, or of equal ones that with the
    /// least NIS. The rest are outliers.
    pub(super) fn keep_consensus(
        &mut self,
        stage: Stage<'_>,
        predicted: View<'_>,
        innovations: &[Innovation],
    ) {
        self.order.clear();
        self.order.extend((0..innovations.len()).filter(|&i| {
            innovations[i].value.is_some()
                && !self.is_outlier[i]
                && innovations[i].variance > VAGUE * stage.reading(i).noise
        }));
        if self.order.len() < 2 {
            return;
        }
        let is_suspect = |i: usize| self.next[i].state != SensorState::Consistent;
        let nis = |i: usize| innovations[i].value.map_or(0.0, |e| e * e / innovations[i].variance);
        self.order.sort_unstable_by(|&a, &b| {
            is_suspect(a).cmp(&is_suspect(b)).then(nis(a).total_cmp(&nis(b))).then(a.cmp(&b))
        });
        if self.grow_consensus(0, stage, predicted).sensors < self.order.len() {
            // Of equal groups, `max_by_key` gives the last.
            let best = (0..self.order.len())
                .rev()
                .max_by_key(|&leader| self.grow_consensus(leader, stage, predicted));
            self.grow_consensus(best.unwrap_or(0), stage, predicted);
        }
    }

    /// Takes in the reading at this place in the order, and then each that fits. Marks the others.
    fn grow_consensus(
        &mut self,
        leader: usize,
        stage: Stage<'_>,
        predicted: View<'_>,
    ) -> Consensus {
        let (threshold, mut group) = (self.threshold.max(CONTRADICTION), Consensus::default());
        self.spare.assign(predicted);
        let (before, from) = self.order.split_at(leader);
        for &i in from[..1].iter().chain(before).chain(&from[1..]) {
            let (innovation, variance) = self.spare.innovation(stage.reading(i));
            self.is_outlier[i] = innovation * innovation > threshold * variance;
            if !self.is_outlier[i] {
                self.spare.correct(stage.reading(i), &mut self.work);
                group.consistent_sensors +=
                    usize::from(self.next[i].state == SensorState::Consistent);
                group.sensors += 1;
            }
        }
        group
    }
}
