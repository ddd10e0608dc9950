//! Readings that bring their own standard deviations.

use super::Filter;
use crate::Error;
use crate::history::Row;
use crate::prepared::Prepared;
use minvar_model::internal::check_length;
use nalgebra::DMatrix;

pub(super) fn check(sd: &[f64], outputs: usize) -> Result<(), Error> {
    check_length("output_sd", sd.len(), outputs, "output")?;
    match sd.iter().find(|sd| **sd < 0.0 || sd.powi(2).is_infinite()) {
        Some(sd) => Err(Error::invalid(
            "output_sd",
            format!("has {sd:?}, but must be from 0 with a finite square, or NaN for R's own"),
        )),
        None => Ok(()),
    }
}

/// R's correlations, with these deviations where they are not NaN.
fn rescaled(r: &DMatrix<f64>, sd: &[f64]) -> DMatrix<f64> {
    let own = |i: usize| r[(i, i)].sqrt();
    let new = |i: usize| if sd[i].is_nan() { own(i) } else { sd[i] };
    r.map_with_location(|i, j, entry| match entry {
        _ if sd[i].is_nan() && sd[j].is_nan() => entry,
        _ if i == j => sd[i] * sd[i],
        _ if own(i) == 0.0 || own(j) == 0.0 => 0.0,
        _ => entry / (own(i) * own(j)) * (new(i) * new(j)),
    })
}

impl Filter {
    /// Only the step's own system changes, so the rates are not discretised again.
    #[inline(never)]
    pub(super) fn take_with_deviations(
        &mut self,
        time: Option<f64>,
        row: &Row<'_>,
        onward: bool,
    ) -> Result<(), Error> {
        let usual = &self.system.system;
        let own = usual
            .clone()
            .with_measurement_noise(rescaled(usual.measurement_noise(), &self.output_sd))?;
        let usual = std::mem::replace(&mut self.system, Prepared::new(self.history.size(), own));
        let sd = std::mem::take(&mut self.output_sd);
        let taken = self.lead_and_take(time, row, onward);
        self.system = usual;
        if taken.is_err() {
            (self.output_sd, self.plain) = (sd, false);
        }
        taken
    }
}
