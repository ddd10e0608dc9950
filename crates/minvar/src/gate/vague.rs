//! Under a vague prediction anything passes. Such readings are therefore held against each other.

use super::{CONTRADICTION, Gate, Standing, reading};
use crate::Innovation;
use minvar_kernel::Size;

/// A prediction with this many times a sensor's variance is too vague to show that sensor's faults.
pub(crate) const VAGUE: f64 = 25.0;

impl Gate {
    /// Keeps the group of readings that agree with each other and has the most sensors in good
    /// standing, then the most sensors, then the most probable reading. The rest are improbable.
    pub(super) fn compare_vague_readings(&mut self, innovations: &[Innovation]) {
        let d = self.size.get();
        self.order.clear();
        self.order.extend((0..innovations.len()).filter(|&i| {
            innovations[i].value.is_some()
                && !self.improbable[i]
                && innovations[i].variance > VAGUE * reading(d, &self.readings, i).noise
        }));
        if self.order.len() < 2 {
            return;
        }
        let doubted = |i: usize| self.next[i].standing != Standing::Agrees;
        let surprise =
            |i: usize| innovations[i].value.map_or(0.0, |e| e * e / innovations[i].variance);
        self.order.sort_unstable_by(|&a, &b| {
            doubted(a).cmp(&doubted(b)).then(surprise(a).total_cmp(&surprise(b))).then(a.cmp(&b))
        });
        if self.gather(0).1 < self.order.len() {
            // Of equal groups, `max_by_key` gives the last.
            let best = (0..self.order.len()).rev().max_by_key(|&leader| self.gather(leader));
            self.gather(best.unwrap_or(0));
        }
    }

    /// Takes in the reading at this place in the order, and then each that fits. Marks the others,
    /// and counts the group: those in good standing, and all.
    fn gather(&mut self, leader: usize) -> (usize, usize) {
        let (limit, mut count) = (self.limit.max(CONTRADICTION), (0, 0));
        self.spare.assign(self.predicted.view());
        let (before, from) = self.order.split_at(leader);
        for &i in from[..1].iter().chain(before).chain(&from[1..]) {
            let sensor = reading(self.size.get(), &self.readings, i);
            let (error, variance) = self.spare.innovation(sensor);
            self.improbable[i] = error * error > limit * variance;
            if !self.improbable[i] {
                self.spare.correct(sensor, &mut self.work);
                count.0 += usize::from(self.next[i].standing == Standing::Agrees);
                count.1 += 1;
            }
        }
        count
    }
}
