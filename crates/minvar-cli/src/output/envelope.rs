//! A series of any length in bounded memory. Neighbouring points merge into bins that keep their
//! extremes, so a spike still shows.

use std::ops::RangeInclusive;

/// About two for each pixel of a plot's width.
const MAX_BINS: usize = 2_000;

#[derive(Debug, Clone, Copy)]
pub struct Bin {
    /// The lowest and the highest point, each as (x, y).
    pub least: (f64, f64),
    pub most: (f64, f64),
    /// The first and the last x.
    pub span: (f64, f64),
    /// The band's extremes.
    pub band: (f64, f64),
}

impl Bin {
    fn merged(self, later: Self) -> Self {
        Self {
            least: if later.least.1 < self.least.1 { later.least } else { self.least },
            most: if later.most.1 > self.most.1 { later.most } else { self.most },
            span: (self.span.0, later.span.1),
            band: (self.band.0.min(later.band.0), self.band.1.max(later.band.1)),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Envelope {
    pub bins: Vec<Bin>,
    /// A full bin holds 2 to this power points.
    level: u32,
    count: u64,
}

impl Envelope {
    /// A point with its band. NaN is no point.
    pub fn push(&mut self, x: f64, y: f64, band: RangeInclusive<f64>) {
        if y.is_nan() {
            return;
        }
        let bin = Bin { least: (x, y), most: (x, y), span: (x, x), band: band.into_inner() };
        match self.bins.last_mut() {
            Some(last) if !self.count.is_multiple_of(1 << self.level) => *last = last.merged(bin),
            _ => {
                if self.bins.len() == MAX_BINS {
                    self.bins = self.bins.chunks(2).map(|pair| pair[0].merged(pair[1])).collect();
                    self.level += 1;
                }
                self.bins.push(bin);
            }
        }
        self.count += 1;
    }

    pub fn line(&self) -> Vec<(f64, f64)> {
        let in_order = |bin: &Bin| {
            if bin.least.0 <= bin.most.0 { [bin.least, bin.most] } else { [bin.most, bin.least] }
        };
        let mut points: Vec<_> = self.bins.iter().flat_map(in_order).collect();
        points.dedup();
        points
    }

    pub fn band(&self) -> Vec<(f64, f64)> {
        let middle = |bin: &Bin| bin.span.0.midpoint(bin.span.1);
        let upper = self.bins.iter().map(|bin| (middle(bin), bin.band.1));
        upper.chain(self.bins.iter().rev().map(|bin| (middle(bin), bin.band.0))).collect()
    }
}
