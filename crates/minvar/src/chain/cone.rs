//! A ball in the interior-point method: a slack s and a multiplier z in the cone `x₀ ≥ |x₁…|`, with
//! Nesterov and Todd's scaling W, for which `W z = W⁻¹ s`.

use minvar_kernel::dense::dot;

pub(super) struct Cone<'a> {
    pub s: &'a mut [f64],
    pub z: &'a mut [f64],
    pub ds: &'a mut [f64],
    pub dz: &'a mut [f64],
    /// `W² = η² (2 w wᵀ − J)`, where J is 1 and then −1 on its diagonal.
    w: &'a mut [f64],
    scaled: &'a mut [f64],
}

/// The numbers for a ball of this many rows.
pub(super) const fn cone_len(rows: usize) -> usize {
    6 * (rows + 1)
}

fn tail(x: &[f64]) -> f64 {
    dot(&x[1..], &x[1..]).sqrt()
}

fn determinant(x: &[f64]) -> f64 {
    (x[0] - tail(x)) * (x[0] + tail(x))
}

/// The longest step from x along dx that stays in the cone.
fn longest(x: &[f64], dx: &[f64]) -> f64 {
    // In the frame where x is the axis, that is the reciprocal of how far dx leans out.
    let size = determinant(x).sqrt();
    let head = (x[0] * dx[0] - dot(&x[1..], &dx[1..])) / size;
    let share = (head + dx[0]) / (x[0] + size);
    let lean: f64 = x[1..].iter().zip(&dx[1..]).map(|(x, dx)| (dx - share * x).powi(2)).sum();
    size / (lean.sqrt() - head).max(0.0)
}

/// `x ← W x`, or with the sign −1, `x ← W⁻¹ x`.
fn scale(x: &mut [f64], (w, eta): (&[f64], f64), sign: f64) {
    let (eta, shared) = (if sign > 0.0 { eta } else { eta.recip() }, sign * dot(&w[1..], &x[1..]));
    let share = sign * (x[0] + shared / (1.0 + w[0]));
    x[0] = eta * (w[0] * x[0] + shared);
    x[1..].iter_mut().zip(&w[1..]).for_each(|(x, w)| *x = eta * (*x + share * w));
}

impl<'a> Cone<'a> {
    pub fn new(numbers: &'a mut [f64], rows: usize) -> Self {
        let mut parts = numbers.chunks_exact_mut(rows + 1);
        let [s, z, ds, dz, w, scaled] = [(); 6].map(|()| parts.next().unwrap_or_default());
        Self { s, z, ds, dz, w, scaled }
    }

    fn eta_squared(&self) -> f64 {
        (determinant(self.s) / determinant(self.z)).sqrt()
    }

    /// The first entry of `W²`, and the share of w in the rest of its row.
    fn head(&self) -> (f64, f64) {
        let square = self.eta_squared();
        (square * (2.0 * self.w[0] * self.w[0] - 1.0), 2.0 * square * self.w[0])
    }

    /// Finds the scaling. Gives the variances along [`direction`](Self::direction) and across it,
    /// with the first entry eliminated.
    pub fn rescale(&mut self, give: f64) -> [f64; 2] {
        let [s, z] = [&self.s, &self.z].map(|x| determinant(x).sqrt());
        let twice = (2.0 + 2.0 * dot(self.s, self.z) / (s * z)).sqrt();
        for i in 1..self.w.len() {
            self.w[i] = (self.s[i] / s - self.z[i] / z) / twice;
        }
        self.w[0] = tail(self.w).hypot(1.0);
        let (square, head) = (s / z, self.head().0);
        self.scaled.copy_from_slice(self.z);
        scale(self.scaled, (self.w, square.sqrt()), 1.0);
        [(square * square + give * head) / (head + give), square]
    }

    pub fn direction(&self) -> impl Iterator<Item = f64> {
        let length = tail(self.w);
        self.w[1..].iter().map(move |w| if length > 0.0 { w / length } else { 0.0 })
    }

    /// Makes dz what `ds + W² dz` must be, to reach the centre at `target`. The last direction's
    /// second-order term counts with this weight.
    pub fn aim(&mut self, target: f64, weight: f64) {
        let (scaling, v) = ((&*self.w, self.eta_squared().sqrt()), &*self.scaled);
        let (a, b) = (&mut *self.ds, &mut *self.dz);
        scale(a, scaling, -1.0);
        scale(b, scaling, 1.0);
        // The Jordan product of the two, which is then divided by the scaled point.
        let (head, first) = (target - weight * dot(a, b), b[0]);
        (1..b.len()).for_each(|i| b[i] = -weight * (a[0] * b[i] + first * a[i]));
        let product = (determinant(self.s) * determinant(self.z)).sqrt();
        b[0] = (v[0] * head - dot(&v[1..], &b[1..])) / product;
        (1..b.len()).for_each(|i| b[i] = (b[i] - b[0] * v[i]) / v[0]);
        scale(b, scaling, 1.0);
        b.iter_mut().zip(&*self.s).for_each(|(b, s)| *b -= s);
    }

    /// Takes the first equation out of the right-hand side in dz.
    pub fn eliminate(&mut self, give: f64) {
        let (head, share) = self.head();
        self.dz[0] /= head + give;
        (1..self.dz.len()).for_each(|i| self.dz[i] -= share * self.w[i] * self.dz[0]);
    }

    /// Solves that equation, once dz has the rest of the answer.
    pub fn complete(&mut self, give: f64) {
        let (head, share) = self.head();
        self.dz[0] -= share * dot(&self.w[1..], &self.dz[1..]) / (head + give);
    }

    pub fn longest(&self) -> f64 {
        longest(self.s, self.ds).min(longest(self.z, self.dz))
    }
}
