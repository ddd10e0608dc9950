//! The primal-dual active-set method, and the optimality conditions that end it.
//!
//! A pass holds the rows that are guessed to bind. Then every broken row is added and every row
//! that pulls is dropped, all at once. For a ball the same pass is a step of Newton's method.

use super::ball::{Ball, length, pressure};
use super::{Budget, Chain, Kind, Row, Stop};
use minvar_kernel::Size;
use minvar_kernel::dense::dot;
use minvar_model::internal::Halfspace;

/// A held row may miss its bound by this many roundings, once a further pass no longer helps. A
/// dependent row inherits that much from the others.
pub(super) const LOOSE: f64 = 100.0;
/// Held rows that contradict each other get this share of their variance for a pass. The signs of
/// their multipliers then say which have room to spare.
const BLUR: f64 = 1e-9;
/// After this many passes without progress, only half of the changes are made, which ends cycles.
const CAUTIOUS: u32 = 2;
/// After this many it gives up: from a guess, and from an interior point.
const PATIENCE: [u32; 2] = [8, 2];
/// Halving the wrong rows of the longest log takes fewer.
const MAX_PASSES: u32 = 80;
/// A ball's multiplier moves as if it had this share of its variance. Two that touch then share a multiplier
/// instead of opposing each other, and the next pass makes up what is missed.
const DAMPING: f64 = 1e-8;
/// The longest move that is trusted, in deviations, or in multiples of the farthest row's distance.
const SOUND: f64 = 1e8;
/// The variance across a ball that has next to no multiplier.
const SLACK: f64 = 1e200;

/// How far a pass is from the optimality conditions. Its multipliers balance the energy's slope by
/// construction, so these are the rest.
#[derive(Debug, Default)]
struct Review {
    /// Rows that are broken but not held, or held by a multiplier of the wrong sign.
    wrong: usize,
    /// The most by which a held row misses its bound, in roundings.
    miss: f64,
    /// Held rows that miss it because they depend on others.
    tangled: usize,
}

impl Review {
    #[inline(always)]
    fn hold(&mut self, miss: f64, dependent: bool) {
        self.miss = if miss.is_nan() { f64::INFINITY } else { self.miss.max(miss) };
        self.tangled += usize::from(dependent && miss > LOOSE);
    }
}

impl Row {
    /// The rounding in its value, if its stage's z has this size.
    #[inline(always)]
    pub(super) fn tolerance(&self, moved: f64) -> f64 {
        self.rounding + Halfspace::ROUNDING * self.deviation * moved
    }
}

/// A fair coin, which falls the same way in every run.
fn coin(row: usize, pass: u32) -> bool {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let mixed = (row as u64 ^ u64::from(pass) << 40).wrapping_mul(GOLDEN);
    (mixed ^ mixed >> 29).wrapping_mul(GOLDEN) >> 63 == 1
}

impl Chain {
    /// From the rows' guesses. When `polishing`, the held rows start with the multipliers that they have:
    /// where more bind than are independent, that keeps every one of them positive.
    pub(super) fn search(&mut self, budget: &mut Budget<'_>, polishing: bool) -> Result<(), Stop> {
        if !polishing && self.rows.iter().all(|row| row.warm_start == 0.0) {
            self.review(|_| true);
        }
        let (mut restart, mut keeping, mut blurred) = (polishing, polishing, false);
        let (mut fewest, mut least, mut last, mut idle) =
            (usize::MAX, f64::INFINITY, f64::INFINITY, 0);
        for pass in 0..MAX_PASSES {
            budget.spend()?;
            if restart {
                self.release(keeping);
            }
            self.arm(if blurred { BLUR } else { 0.0 });
            self.factor();
            self.sweep(true);
            self.advance(1.0);
            self.remember(budget);
            let mut first = true;
            let Review { wrong, miss, tangled } =
                self.review(|row| idle < CAUTIOUS || std::mem::take(&mut first) || coin(row, pass));
            restart = wrong > 0 || blurred;
            if !restart && (miss <= 1.0 || miss <= LOOSE && miss > 0.5 * last) {
                let summed = polishing || last.is_finite();
                let trusted = self.is_sound() && (!summed || self.is_consistent());
                return trusted.then_some(()).ok_or(Stop::Stalled);
            }
            let faults = wrong + if blurred { 1 } else { tangled };
            last = if restart { f64::INFINITY } else { miss };
            idle = if faults < fewest || last < 0.5 * least { 0 } else { idle + 1 };
            if idle >= PATIENCE[usize::from(polishing)] {
                break;
            }
            (fewest, least) = (fewest.min(faults), least.min(last));
            keeping &= !blurred;
            blurred = if blurred { wrong > 0 } else { tangled > 0 };
        }
        Err(Stop::Stalled)
    }

    /// Takes the multipliers off the rows that are not held, or off all.
    fn release(&mut self, keeping: bool) {
        if keeping {
            self.rows
                .iter_mut()
                .filter(|row| row.warm_start == 0.0)
                .for_each(|row| row.multiplier = 0.0);
        }
        self.restart(keeping);
    }

    /// Asks the next pass for what each held row still misses.
    fn arm(&mut self, blur: f64) {
        let give = self.give;
        let variance = |row: &Row| give + blur * row.deviation * row.deviation;
        self.arm_halfspaces(|_, row| {
            row.step = row.value - variance(row) * row.multiplier;
            if row.warm_start == 0.0 { f64::INFINITY } else { variance(row) }
        });
        for index in 0..self.balls.len() {
            let radius = self.balls[index].radius;
            let rows = &mut self.rows[self.balls[index].rows.clone()];
            let (multiplier, deviation) = (length(rows, |row| row.warm_start), rows[0].deviation);
            if multiplier == 0.0 {
                self.stale[self.balls[index].stage] |= rows[0].variance < f64::INFINITY;
                rows.iter_mut().for_each(|row| (row.variance, row.step) = (f64::INFINITY, 0.0));
                continue;
            }
            // The surface curves away, which pulls toward the point of contact as a reading would.
            let (along, across) = (variance(&rows[0]), (radius / multiplier + give).min(SLACK));
            let radial: f64 =
                rows.iter().map(|row| row.multiplier * (row.warm_start / multiplier)).sum();
            for row in rows {
                row.change = row.warm_start / multiplier;
                let tangential = row.multiplier - radial * row.change;
                row.step = row.value - (radius + along * radial) * row.change - across * tangential;
            }
            let damping = DAMPING * across.min(deviation * deviation);
            self.turn(index, [along.max(damping), across]);
        }
    }

    /// False if the move is so long that it may follow a direction that only rounding has opened.
    /// Constraints that conflict are then all met, to within that rounding.
    pub(super) fn is_sound(&self) -> bool {
        let longest = self.shift.iter().fold(0.0, |most: f64, z| most.max(z.abs()));
        let explains = |row: &Row| {
            let outside = if row.kind == Kind::AtMost { row.excess } else { row.excess.abs() };
            row.deviation > row.rounding && longest * row.deviation <= SOUND * outside
        };
        longest <= SOUND || self.rows.iter().any(explains)
    }

    /// Whether the rows' values are those of the shift. Both are sums over passes, and the huge
    /// multipliers of a conflict can cancel in one and leave their rounding in the other.
    fn is_consistent(&self) -> bool {
        let n = self.size.get();
        let agrees = |k: usize, row: &Row, normal: &[f64]| {
            let value = row.excess + dot(&self.shift[k * n..][..n], normal);
            (value - row.value).abs() <= LOOSE * row.tolerance(self.moved(k))
        };
        let flat = |k| {
            self.rows_of(k).all(|i| {
                self.rows[i].kind == Kind::Ball || agrees(k, &self.rows[i], &self.normals[i * n..])
            })
        };
        let round = |ball: &Ball| {
            let given = self.turns[ball.at + ball.rows.len()..].chunks_exact(n);
            self.rows[ball.rows.clone()]
                .iter()
                .zip(given)
                .all(|(row, normal)| agrees(ball.stage, row, normal))
        };
        (0..self.stages()).all(flat) && self.balls.iter().all(round)
    }

    /// The size of a stage's z.
    #[inline(always)]
    pub(super) fn moved(&self, stage: usize) -> f64 {
        self.shift[stage * self.size.get()..][..self.size.get()].iter().map(|z| z.abs()).sum()
    }

    /// Checks every row, and changes the guess for each wrong one that `changes` allows.
    fn review(&mut self, mut changes: impl FnMut(usize) -> bool) -> Review {
        let mut review = Review::default();
        for k in 0..self.stages() {
            let moved = self.moved(k);
            for i in self.rows_of(k) {
                let row = &mut self.rows[i];
                let (over, tolerance) =
                    (row.value - self.give * row.multiplier, row.tolerance(moved));
                let (held, dependent) = (row.warm_start != 0.0, row.precision == 0.0);
                let right = match (row.kind, held) {
                    (Kind::AtMost, false) => over <= tolerance,
                    (Kind::Equal, false) => over.abs() <= tolerance,
                    (Kind::AtMost, true)
                        if dependent && over < -tolerance && row.multiplier == 0.0 =>
                    {
                        row.warm_start = 0.0;
                        continue;
                    }
                    (Kind::AtMost, true) => {
                        row.multiplier * row.deviation * row.deviation >= -tolerance
                            && !(dependent && over < -LOOSE * tolerance)
                    }
                    (Kind::Equal, true) => true,
                    _ => continue,
                };
                if !right {
                    review.wrong += 1;
                    row.warm_start = if changes(i) == held { 0.0 } else { 1.0 };
                } else if held {
                    review.hold(over.abs() / tolerance, dependent);
                }
            }
        }
        for index in 0..self.balls.len() {
            self.review_ball(index, &mut review, &mut changes);
        }
        review
    }

    fn review_ball(
        &mut self,
        index: usize,
        review: &mut Review,
        mut changes: impl FnMut(usize) -> bool,
    ) {
        let (ball, moved) = (&self.balls[index], self.moved(self.balls[index].stage));
        let rows = &mut self.rows[ball.rows.clone()];
        let ((multiple, distance), tolerance) =
            (ball.nearest_multiplier(rows, self.give), rows[0].tolerance(moved));
        let held = rows.iter().any(|row| row.warm_start != 0.0);
        let pushes = multiple > 0.0
            && rows.iter().map(|row| row.multiplier * row.warm_start).sum::<f64>() >= 0.0;
        if held && pushes {
            let guessed = length(rows, |row| row.warm_start);
            let radial: f64 = rows.iter().map(|row| row.value * (row.warm_start / guessed)).sum();
            let beyond = radial - ball.radius > LOOSE * tolerance;
            review.hold(distance / tolerance, rows[0].precision == 0.0 && beyond);
        } else if held || distance > tolerance || distance.is_nan() {
            review.wrong += 1;
            if !changes(ball.rows.start) {
                return;
            }
        } else {
            return;
        }
        let multiple = if pushes { multiple } else { 0.0 };
        rows.iter_mut().for_each(|row| row.warm_start = multiple * pressure(row));
    }
}
