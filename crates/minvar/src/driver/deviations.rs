//! Readings that bring their own standard deviations.

use super::Driver;
use crate::Error;
use crate::stage::LinearSystem;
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

impl Driver {
    /// Sets the sensors of the row that is being taken: the system's, with the row's own R if it has one.
    #[inline(never)]
    pub(super) fn choose_sensors(&mut self) -> Result<(), Error> {
        self.sensors = match self.output_sd.as_slice() {
            [] => self.system.clone(),
            sd => {
                let usual = &self.system.system;
                let own = usual
                    .clone()
                    .with_measurement_noise(rescaled(usual.measurement_noise(), sd))?;
                LinearSystem::new(self.history.size(), own)
            }
        };
        Ok(())
    }
}
