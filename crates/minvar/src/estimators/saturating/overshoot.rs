//! The exact posterior of one step along one slab, for a plant that clips.
//!
//! The free state x overshoots an edge by z, which is 0 inside, and the sensors see `x − a z`.
//! Given z, a Kalman update is right if its measurements are moved by `C a z`. The posterior is
//! therefore a mixture of truncated normals: one inside, and one in z for each edge.

use crate::slabs::NO_MASS;
use minvar_kernel::moments::{between, beyond};

/// What a Kalman update that knew of no edge left along the normal, in its deviations.
#[derive(Debug, Clone, Copy)]
pub(super) struct Update {
    /// The edges, from the mean.
    pub lower: f64,
    pub upper: f64,
    /// The share of a shift along the normal that the update would not take up.
    pub kept: f64,
    /// The innovations' evidence for such a shift: `aᵀCᵀS⁻¹e`, and its variance `aᵀCᵀS⁻¹Ca`.
    pub score: f64,
    pub information: f64,
}

/// The moments of x, the state's departure from the update's mean when z is given its due, and z.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Moments {
    pub x: f64,
    pub z: f64,
    pub xx: f64,
    pub xz: f64,
    pub zz: f64,
    /// The probability of resting on an edge.
    pub resting: f64,
}

/// One component of the mixture, whose mass is `scale · exp(exponent)`.
struct Component {
    scale: f64,
    exponent: f64,
    moments: Moments,
}

impl Update {
    /// `None` if neither edge has any mass.
    #[inline(always)]
    pub fn posterior(self) -> Option<Moments> {
        let spread = (self.kept * self.kept + self.information).sqrt().recip();
        let (side, near, far) = match self.upper < -self.lower {
            true => (1.0, self.upper, -self.lower),
            false => (-1.0, -self.lower, self.upper),
        };
        let (near, far) = (self.on_edge(side, near, spread), self.on_edge(-side, far, spread));
        if near.is_none() && far.is_none() {
            return None;
        }
        let part = between(self.lower, self.upper);
        let moments = Moments { x: part.mean, xx: part.variance, ..Moments::default() };
        let mut sum = Component { scale: part.scale, exponent: part.exponent, moments };
        if let Some(near) = near {
            sum = sum.with(near);
        }
        if let Some(far) = far {
            sum = sum.with(far);
        }
        Some(sum.moments)
    }

    /// The component that rests on the edge on this side. `spread` is z's deviation before its cut.
    #[inline(always)]
    fn on_edge(self, side: f64, distance: f64, spread: f64) -> Option<Component> {
        let (kept, score) = (self.kept, side * self.score);
        let cut = (kept * distance + score) * spread;
        let past = if cut < 0.0 { cut } else { 0.0 };
        let exponent = 0.5 * (past * past - distance * distance);
        if distance == f64::INFINITY || distance > NO_MASS && exponent < -0.5 * NO_MASS * NO_MASS {
            return None;
        }
        let part = beyond(cut);
        let (z, zz) = (spread * part.depth, spread * spread * part.variance);
        // These are equal, but the first cancels far past the edge.
        let x = match cut >= 0.0 {
            true => distance + kept * z,
            false => {
                spread * (kept * part.mean + spread * (distance * self.information - kept * score))
            }
        };
        let (x, z, xx, xz) = (side * x, side * z, kept * kept * zz, kept * zz);
        let moments = Moments { x, z, xx, xz, zz, resting: 1.0 };
        Some(Component { scale: spread * part.scale, exponent, moments })
    }
}

impl Component {
    #[inline(always)]
    fn with(self, other: Self) -> Self {
        let ratio = (-(self.exponent - other.exponent).abs()).exp();
        let (own, others, exponent) = match self.exponent < other.exponent {
            true => (self.scale * ratio, other.scale, other.exponent),
            false => (self.scale, other.scale * ratio, self.exponent),
        };
        let (scale, a, b) = (own + others, self.moments, other.moments);
        let (p, q) = (own / scale, others / scale);
        let (dx, dz, both) = (b.x - a.x, b.z - a.z, p * q);
        let moments = Moments {
            x: p * a.x + q * b.x,
            z: p * a.z + q * b.z,
            xx: p * a.xx + q * b.xx + both * dx * dx,
            xz: p * a.xz + q * b.xz + both * dx * dz,
            zz: p * a.zz + q * b.zz + both * dz * dz,
            resting: p * a.resting + q * b.resting,
        };
        Self { scale, exponent, moments }
    }
}
