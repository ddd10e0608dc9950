//! Mehrotra's interior-point method. Its step is a pass in which each row has its slack over its
//! multiplier as its variance. It only has to show which rows bind: [`active_set`](super::active_set) then ends it.

use super::active_set::LOOSE;
use super::ball::{Ball, length};
use super::cone::{Cone, cone_len};
use super::{Budget, Chain, Kind, Row, Stop, reserve};
use minvar_kernel::dense::{axpy, dot};

const MAX_STEPS: u32 = 150;
/// It gives up if this many steps have halved neither the residual nor, once that is small, the gap.
const PATIENCE: u32 = 15;
/// The share of the way to the boundary that a step may go.
const NEARLY: f64 = 0.99;
/// The share of the gap and the residual that is left at the first try to end.
const FIRST_TRY: f64 = 1e-6;
/// The share that is left from each try to the next.
const NEXT_TRY: f64 = 1e-3;
/// The next start is this many times as far as the last, and as the answer is known to be.
const FARTHER: f64 = 30.0;
/// A duality gap that puts a feasible point within 1 % of a deviation of the answer.
const GAP: f64 = 5e-5;
/// A first-order step shorter than this says little of the second-order term.
const TRUSTED: f64 = 0.1;

/// A halfspace's slack and multiplier, and their steps. Only the multiplier is for an equality.
#[derive(Debug, Clone, Copy, Default)]
struct Pair {
    s: f64,
    z: f64,
    ds: f64,
    dz: f64,
}

#[derive(Debug, Default)]
pub(super) struct Interior {
    /// One for each row. The slack is 0 for all but the inequalities that can move.
    pairs: Vec<Pair>,
    cones: Vec<f64>,
}

fn cones_len(balls: &[Ball]) -> usize {
    balls.iter().map(|ball| cone_len(ball.rows.len())).sum()
}

/// Each ball with its cone.
fn cones<'a>(
    mut numbers: &'a mut [f64],
    balls: &'a [Ball],
) -> impl Iterator<Item = (&'a Ball, Cone<'a>)> {
    balls.iter().map(move |ball| {
        let own = numbers.split_off_mut(..cone_len(ball.rows.len())).unwrap_or_default();
        (ball, Cone::new(own, ball.rows.len()))
    })
}

impl Interior {
    pub fn bytes(rows: usize, round: usize) -> usize {
        size_of::<Pair>() * rows + 8 * cone_len(1) * round
    }

    pub fn reserve(&mut self, rows: usize, balls: &[Ball]) {
        reserve(&mut self.pairs, rows);
        reserve(&mut self.cones, cones_len(balls));
    }

    fn inequalities(&mut self) -> impl Iterator<Item = &mut Pair> {
        self.pairs.iter_mut().filter(|pair| pair.s > 0.0)
    }

    /// The mean of slack times multiplier, this far along the direction.
    fn gap(&mut self, balls: &[Ball], step: f64) -> f64 {
        let (mut sum, mut count) = (0.0, balls.len());
        for Pair { s, z, ds, dz } in self.inequalities() {
            sum += (*s + step * *ds) * (*z + step * *dz);
            count += 1;
        }
        for (_, Cone { s, z, ds, dz, .. }) in cones(&mut self.cones, balls) {
            sum += dot(s, z) + step * (dot(s, dz) + dot(ds, z) + step * dot(ds, dz));
        }
        sum.max(0.0) / count.max(1) as f64
    }

    /// The longest step along the direction that keeps all in their cones.
    fn longest(&mut self, balls: &[Ball]) -> f64 {
        let fastest =
            self.inequalities().fold(0.0, |most: f64, p| most.max(-p.ds / p.s).max(-p.dz / p.z));
        cones(&mut self.cones, balls)
            .fold(fastest.recip(), |least, cone| least.min(cone.1.longest()))
    }
}

impl Chain {
    /// Starts at least `far` deviations inside. Its steps stay short from a start that is much nearer
    /// than the answer, so if it stalls, `far` becomes the next to try, and the rows keep its last
    /// multipliers. When it is `alone`, with no other method next, it gives such a start up early, and
    /// settles for a point that is near the answer.
    pub(super) fn follow_path(
        &mut self,
        budget: &mut Budget<'_>,
        far: &mut f64,
        alone: bool,
    ) -> Result<(), Stop> {
        let start = self.start_inside(*far);
        let suited = (start * self.rows.len() as f64).sqrt();
        let (mut residual, mut gap, mut next_try) =
            (1.0, self.interior.gap(&self.balls, 0.0), FIRST_TRY);
        let (mut least, mut idle, mut near) = ([1.0, gap], 0, None);
        for _ in 0..MAX_STEPS {
            budget.spend()?;
            self.weigh();
            self.factor();
            self.direct(0.0, 0.0);
            let probe = self.interior.longest(&self.balls).min(1.0);
            let centring = (self.interior.gap(&self.balls, probe) / gap).min(1.0).powi(3);
            self.direct(centring * gap, (probe / TRUSTED).min(1.0));
            let step = (NEARLY * self.interior.longest(&self.balls)).min(1.0);
            let next = self.interior.gap(&self.balls, step);
            if !(step > 0.0 && next.is_finite() && self.response.iter().all(|z| z.is_finite())) {
                break;
            }
            let fall = (next / gap).sqrt();
            (residual, gap) = (residual * (1.0 - step), next);
            let left = residual.max(gap / start);
            let gained =
                residual < 0.5 * least[0] || residual <= gap / start && gap < 0.5 * least[1];
            (least, idle) = if gained { ([residual, gap], 0) } else { (least, idle + 1) };
            let trying = left <= next_try && residual * *far <= NEXT_TRY;
            self.take_step(step, trying.then_some(fall));
            self.remember(budget);
            if trying {
                match self.search(budget, true) {
                    Err(Stop::Stalled) => self.resume(),
                    outcome => return outcome,
                }
                if alone && self.is_near_optimal() {
                    near = Some(self.shift.clone());
                }
                next_try = left * NEXT_TRY;
            }
            if idle >= PATIENCE || left == 0.0 || alone && self.least_move() > suited {
                break;
            }
        }
        // Where constraints touch, as a ball does a box around it, no binding set may ever stand out.
        self.resume();
        if !(alone && self.is_near_optimal()) {
            *far = FARTHER * start.sqrt().max(self.least_move());
            self.shift.copy_from_slice(&near.ok_or(Stop::Stalled)?);
        }
        Ok(())
    }

    /// Whether every constraint holds, and the duality gap of its multipliers is at most [`GAP`].
    fn is_near_optimal(&self) -> bool {
        let (mut gap, mut holds) = (0.0, true);
        let mut add = |over: f64, work: f64, tolerance: f64| {
            holds &= over <= LOOSE * LOOSE * tolerance;
            gap += work.max(0.0);
        };
        for k in 0..self.stages() {
            for row in &self.rows[self.rows_of(k)] {
                let over = row.value - self.give * row.multiplier;
                if matches!(row.kind, Kind::AtMost | Kind::Equal) {
                    let miss = if row.kind == Kind::Equal { over.abs() } else { over };
                    add(miss, -row.multiplier * over, row.tolerance(self.moved(k)));
                }
            }
        }
        for ball in &self.balls {
            let rows = &self.rows[ball.rows.clone()];
            let multiplier = length(rows, |row| row.multiplier);
            let (edge, along) = (
                ball.radius + self.give * multiplier,
                rows.iter().map(|row| row.multiplier * row.value),
            );
            add(
                length(rows, |row| row.value) - edge,
                multiplier * edge - along.sum::<f64>(),
                rows[0].tolerance(self.moved(ball.stage)),
            );
        }
        holds && gap <= GAP && self.is_sound()
    }

    /// Puts every slack at least as many deviations inside as the worst row is outside, and gives the
    /// product of slack and multiplier that all then have.
    fn start_inside(&mut self, far: f64) -> f64 {
        let Self { rows, balls, interior, give, .. } = self;
        let spread = |row: &Row| row.deviation.hypot(give.sqrt());
        let moves = |row: &Row| {
            *give > 0.0 || row.deviation > row.rounding || row.excess > LOOSE * row.rounding
        };
        let room = |ball: &Ball| ball.radius - length(&rows[ball.rows.clone()], |row| row.excess);
        let flat = rows.iter().filter(|row| row.kind != Kind::Ball && moves(row));
        let round = balls.iter().map(|ball| -room(ball) / spread(&rows[ball.rows.start]));
        let worst = flat.map(|row| row.excess / spread(row)).chain(round).fold(far, f64::max);
        let pair = |row: &Row, room: f64| {
            let s = room.max(worst * spread(row));
            Pair { s, z: worst * worst / s, ..Pair::default() }
        };
        interior.pairs.clear();
        interior.pairs.extend(rows.iter().map(|row| {
            match row.kind == Kind::AtMost && moves(row) {
                true => pair(row, -row.excess),
                false => Pair::default(),
            }
        }));
        interior.cones.clear();
        interior.cones.resize(cones_len(balls), 0.0);
        for (ball, cone) in cones(&mut interior.cones, balls) {
            Pair { s: cone.s[0], z: cone.z[0], .. } = pair(&rows[ball.rows.start], ball.radius);
        }
        self.resume();
        worst * worst
    }

    /// A lower bound on the answer's `|ξ|`, soft slacks included, from any multipliers that push. The work
    /// that they would do on the way there is at most their own move's length times that.
    pub(super) fn least_move(&self) -> f64 {
        let (mut work, mut energy, mut pull) = (0.0, 0.0, 0.0);
        for row in &self.rows {
            work += row.multiplier * row.excess - row.multiplier.abs() * row.rounding;
            energy += row.multiplier * (row.excess - row.value + self.give * row.multiplier);
            pull += row.multiplier.abs() * row.deviation;
        }
        for ball in &self.balls {
            work -= ball.radius * length(&self.rows[ball.rows.clone()], |row| row.multiplier);
        }
        (work / (energy.abs().sqrt() + f64::EPSILON * pull)).max(0.0)
    }

    /// Puts its multipliers on the chain.
    fn resume(&mut self) {
        self.rows
            .iter_mut()
            .zip(&self.interior.pairs)
            .for_each(|(row, pair)| row.multiplier = pair.z);
        for (ball, cone) in cones(&mut self.interior.cones, &self.balls) {
            self.rows[ball.rows.clone()]
                .iter_mut()
                .zip(&cone.z[1..])
                .for_each(|(row, z)| row.multiplier = *z);
        }
        self.restart(true);
    }

    /// Gives each row its variance.
    fn weigh(&mut self) {
        let (give, mut interior) = (self.give, std::mem::take(&mut self.interior));
        self.arm_halfspaces(|i, row| match (row.kind, interior.pairs[i]) {
            (Kind::Equal, _) => give,
            (_, Pair { s, z, .. }) if s > 0.0 => (give + s / z).max(row.floor()),
            _ => f64::INFINITY,
        });
        let mut at = 0;
        for index in 0..self.balls.len() {
            let rows = &mut self.rows[self.balls[index].rows.clone()];
            let mut cone = Cone::new(&mut interior.cones[at..], rows.len());
            let variances = cone.rescale(give).map(|variance| variance.max(rows[0].floor()));
            rows.iter_mut().zip(cone.direction()).for_each(|(row, share)| row.change = share);
            at += cone_len(rows.len());
            self.turn(index, variances);
        }
        self.interior = interior;
    }

    /// Newton's direction to the point where each slack times its multiplier is the target. The last
    /// direction's second-order term counts with this weight.
    fn direct(&mut self, target: f64, weight: f64) {
        let give = self.give;
        for (row, pair) in self.rows.iter_mut().zip(&mut self.interior.pairs) {
            row.step = row.value - give * row.multiplier;
            if pair.s > 0.0 {
                pair.ds = (target - weight * pair.ds * pair.dz) / pair.z;
                row.step += pair.ds;
            }
        }
        // A ball's slack should be its radius, and then its values negated.
        for (ball, mut cone) in cones(&mut self.interior.cones, &self.balls) {
            let rows = &mut self.rows[ball.rows.clone()];
            cone.aim(target, weight);
            cone.dz[0] += cone.s[0] - ball.radius - give * cone.z[0];
            rows.iter().zip(1..).for_each(|(row, i)| cone.dz[i] += cone.s[i] + row.value);
            cone.eliminate(give);
            rows.iter_mut().zip(&cone.dz[1..]).for_each(|(row, side)| row.step = *side);
        }
        self.sweep(true);
        for (row, pair) in self.rows.iter().zip(&mut self.interior.pairs) {
            pair.dz = row.step;
            if pair.s > 0.0 {
                pair.ds -= pair.s * (1.0 + pair.dz / pair.z);
            }
        }
        for (ball, mut cone) in cones(&mut self.interior.cones, &self.balls) {
            for (row, i) in self.rows[ball.rows.clone()].iter().zip(1..) {
                (cone.dz[i], cone.ds[i]) = (row.step, -(row.value + row.change) - cone.s[i]);
            }
            cone.complete(give);
            cone.ds[0] = ball.radius + give * (cone.z[0] + cone.dz[0]) - cone.s[0];
        }
    }

    /// With `fall`, the root of the share of the gap that is left, it also guesses which rows bind:
    /// those whose multiplier keeps more than that share, so that their slack does not.
    fn take_step(&mut self, step: f64, fall: Option<f64>) {
        self.advance(step);
        for (row, pair) in self.rows.iter_mut().zip(&mut self.interior.pairs) {
            let binds = match row.kind {
                Kind::AtMost => pair.s > 0.0 && pair.ds * pair.z < pair.dz * pair.s,
                kind => kind == Kind::Equal && row.precision > 0.0,
            };
            row.warm_start =
                if fall.is_some() { f64::from(u8::from(binds)) } else { row.warm_start };
            (pair.s, pair.z) = (pair.s + step * pair.ds, pair.z + step * pair.dz);
        }
        for (ball, cone) in cones(&mut self.interior.cones, &self.balls) {
            let multiplier = cone.z[0];
            axpy(cone.s, step, cone.ds);
            axpy(cone.z, step, cone.dz);
            if fall.is_some_and(|fall| cone.z[0] > fall * multiplier) {
                self.rows[ball.rows.clone()]
                    .iter_mut()
                    .for_each(|row| row.warm_start = row.multiplier);
            }
        }
    }
}
