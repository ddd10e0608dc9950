//! Tables that are read beyond their points, where their end segments only guess.

use minvar_equations::{Extents, Table};
use std::fmt;

/// An argument that passes a table's end by less than this share of its length is on that end.
const END_ROUNDING: f64 = 1e-9;

/// One axis of a table that was read beyond its points, or that the bounds let an estimate leave.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Extrapolation {
    /// The table's name.
    pub table: String,
    /// `x` or `y`.
    pub axis: &'static str,
    /// The first and the last of its points.
    pub points: [f64; 2],
    /// The least and the largest of those and of the arguments.
    pub reach: [f64; 2],
}

impl Extrapolation {
    pub(crate) fn list(tables: &[(String, Table)], extents: &Extents) -> Vec<Self> {
        let mut found = Vec::new();
        for (k, (name, table)) in tables.iter().enumerate() {
            for (at, axis) in ["x", "y"].into_iter().enumerate().take(table.variables()) {
                let (points, reach) = (table.ends(at), extents.of(k, at));
                let is_beyond = |end: usize| {
                    (reach[end] - points[end]).abs() > END_ROUNDING * (points[1] - points[0])
                };
                let reach = [0, 1].map(|end| if is_beyond(end) { reach[end] } else { points[end] });
                if reach != points {
                    found.push(Self { table: name.clone(), axis, points, reach });
                }
            }
        }
        found
    }

    /// Such as "its x runs from 0.2 to 0.9, and the argument goes up to 1".
    pub(crate) fn detail(&self) -> String {
        let ends = ["down to", "up to"].into_iter().zip(self.reach).zip(self.points);
        let beyond = ends.filter(|((_, reach), point)| reach != point);
        let beyond =
            beyond.map(|((way, reach), point)| format!("{way} {}", rounded_apart(reach, point)));
        let ([first, last], beyond) = (self.points, Vec::from_iter(beyond).join(" and "));
        format!("its {} runs from {first} to {last}, and the argument goes {beyond}", self.axis)
    }
}

/// Four digits, or as many more as keep the value on its side of the other.
fn rounded_apart(value: f64, other: f64) -> f64 {
    let mut rounded = (3..16).filter_map(|digits| format!("{value:.digits$e}").parse::<f64>().ok());
    rounded.find(|near| (near - value).abs() < 0.5 * (value - other).abs()).unwrap_or(value)
}

impl fmt::Display for Extrapolation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (table, detail) = (&self.table, self.detail());
        write!(
            f,
            "the table {table} was read beyond its points, by extending its end segments: {detail}"
        )
    }
}
