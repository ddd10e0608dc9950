//! Scalar measurements in a flat list of numbers. No other module knows their layout.

use minvar_kernel::Measurement;

/// The numbers of one measurement of this many states.
pub(super) const fn len(states: usize) -> usize {
    states + 2
}

#[inline(always)]
pub(super) fn get(states: usize, list: &[f64], index: usize) -> Measurement<'_, f64> {
    let (c, rest) = list[index * len(states)..][..len(states)].split_at(states);
    Measurement { c, noise: rest[0], y: rest[1] }
}

/// Gives the copy of its row of C.
#[inline(always)]
pub(super) fn set<'a>(
    list: &'a mut [f64],
    index: usize,
    measurement: Measurement<'_, f64>,
) -> &'a mut [f64] {
    let states = measurement.c.len();
    let (c, rest) = list[index * len(states)..][..len(states)].split_at_mut(states);
    c.copy_from_slice(measurement.c);
    (rest[0], rest[1]) = (measurement.noise, measurement.y);
    c
}
