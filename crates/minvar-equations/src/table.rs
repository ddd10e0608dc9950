//! Functions given by points.

/// Linear between its points, in one variable or in two. The end segments go on.
#[derive(Debug, Clone, PartialEq)]
pub struct Table {
    /// Rising. The second is empty for one variable.
    axes: [Vec<f64>; 2],
    /// By rows: one row for each point of the first axis.
    values: Vec<f64>,
}

/// Puts the points in rising order, and says whether that reversed them.
fn arrange(name: &str, axis: &mut [f64]) -> Result<bool, String> {
    if axis.len() < 2 {
        return Err(format!("needs at least two points in {name}"));
    }
    let falling = axis[0] > axis[axis.len() - 1];
    let goes_on = |pair: &[f64]| {
        let step = pair[1] - pair[0];
        step.is_finite() && if falling { step < 0.0 } else { step > 0.0 }
    };
    if let Some(k) = axis.windows(2).position(|pair| !goes_on(pair)) {
        let (from, to) = (axis[k], axis[k + 1]);
        return Err(format!(
            "has {to} after {from} in {name}, whose points must be finite, and all rise or all fall"
        ));
    }
    if falling {
        axis.reverse();
    }
    Ok(falling)
}

/// The segment for this value, the share of the way along it, and its length.
#[inline(always)]
fn locate(axis: &[f64], value: f64) -> (usize, f64, f64) {
    let k = axis[1..axis.len() - 1].partition_point(|point| *point <= value);
    let length = axis[k + 1] - axis[k];
    (k, (value - axis[k]) / length, length)
}

impl Table {
    /// The values `y` at the points `x`. An error reads on from the table's name.
    pub fn curve(mut x: Vec<f64>, mut y: Vec<f64>) -> Result<Self, String> {
        if x.len() != y.len() {
            return Err(format!("has {} points in x, but {} in y", x.len(), y.len()));
        }
        if arrange("x", &mut x)? {
            y.reverse();
        }
        Self::checked([x, Vec::new()], y)
    }

    /// The values `z[i][j]` at the points `(x[i], y[j])`.
    pub fn surface(mut x: Vec<f64>, mut y: Vec<f64>, mut z: Vec<Vec<f64>>) -> Result<Self, String> {
        if z.len() != x.len() || z.iter().any(|row| row.len() != y.len()) {
            let (rows, columns) = (x.len(), y.len());
            return Err(format!(
                "needs z as {rows} rows, one for each x, of {columns} values, one for each y"
            ));
        }
        if arrange("x", &mut x)? {
            z.reverse();
        }
        if arrange("y", &mut y)? {
            z.iter_mut().for_each(|row| row.reverse());
        }
        Self::checked([x, y], z.concat())
    }

    fn checked(axes: [Vec<f64>; 2], values: Vec<f64>) -> Result<Self, String> {
        match values.iter().find(|value| !value.is_finite()) {
            Some(value) => Err(format!("has the value {value}, where a finite number is needed")),
            None => Ok(Self { axes, values }),
        }
    }

    /// 1 or 2.
    pub fn variables(&self) -> usize {
        if self.axes[1].is_empty() { 1 } else { 2 }
    }

    /// The first and the last point of an axis.
    pub fn ends(&self, axis: usize) -> [f64; 2] {
        [self.axes[axis][0], self.axes[axis][self.axes[axis].len() - 1]]
    }

    /// The two axes, and the values by rows.
    pub fn parts(&self) -> [&[f64]; 3] {
        [&self.axes[0], &self.axes[1], &self.values]
    }

    /// The value, and its slope along each axis.
    #[inline(never)]
    pub(crate) fn at(&self, v: f64, w: f64) -> [f64; 3] {
        let ((i, across, width), columns) = (locate(&self.axes[0], v), self.axes[1].len());
        if columns == 0 {
            let rise = self.values[i + 1] - self.values[i];
            return [self.values[i] + across * rise, rise / width, 0.0];
        }
        let (j, along, height) = locate(&self.axes[1], w);
        let [(near, near_rise), (far, far_rise)] = [i, i + 1].map(|i| {
            let row = &self.values[i * columns + j..];
            (row[0] + along * (row[1] - row[0]), row[1] - row[0])
        });
        let rise = near_rise + across * (far_rise - near_rise);
        [near + across * (far - near), (far - near) / width, rise / height]
    }
}
