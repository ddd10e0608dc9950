//! Dates to the model's time, by the rules of the log reader.

use crate::Result;
use crate::convert::Vector;
use crate::model::Model;
use crate::spelling::for_arrays;
use minvar::Dynamics;
use minvar_logs::{Time, TimeZone, Timing};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

/// A model's timing, without its prior's.
pub fn steps(model: &minvar::Model) -> Timing {
    let timing = match model.dynamics() {
        Dynamics::Sampled(dt) => Timing::fixed(dt),
        Dynamics::Continuous => Timing::uneven(),
        _ => Timing::even(),
    };
    timing.unit(model.time_unit())
}

/// Each row's time, and the warnings.
type Times<'py> = (Bound<'py, PyArray1<f64>>, Vec<String>);

#[pyclass(frozen, module = "minvar._core")]
pub struct Clock {
    for_dates: minvar_logs::Clock,
    /// Numbers and durations already count from the prior.
    for_numbers: minvar_logs::Clock,
    timing: Timing,
}

fn convert<'py>(
    py: Python<'py>,
    clock: &minvar_logs::Clock,
    rows: &[Time],
    folds: &[bool],
) -> Result<Times<'py>> {
    let mut warnings = Vec::new();
    let times = py.detach(|| {
        clock.times_with_folds("t", rows, folds, |warning| warnings.push(warning.spelt(for_arrays)))
    })?;
    Ok((times.into_pyarray(py), warnings))
}

#[pymethods]
impl Clock {
    #[new]
    fn new(model: &Model, zone: Option<&str>, late: Option<f64>) -> Result<Self> {
        let zone: Option<TimeZone> = zone.map(str::parse).transpose()?;
        let timing = steps(&model.0);
        let for_numbers = minvar_logs::Clock::new(&timing, zone.as_ref())?.late(late);
        let timing = model.0.prior_date().into_iter().fold(timing, Timing::prior_date);
        Ok(Self {
            for_dates: minvar_logs::Clock::new(&timing, zone.as_ref())?.late(late),
            for_numbers,
            timing,
        })
    }

    fn numbers<'py>(&self, py: Python<'py>, times: Vector<'_>) -> Result<Times<'py>> {
        let rows: Vec<Time> = times.as_array().iter().copied().map(Time::number).collect();
        let (converted, mut warnings) = convert(py, &self.for_numbers, &rows, &[])?;
        let stamp = times.as_array().first().and_then(|first| self.timing.misread_stamp(*first));
        warnings.extend(stamp.map(|(unit, fault)| {
            format!(
                "t looks like {unit} since 1970, but {fault}; pass t.astype('datetime64[{unit}]')"
            )
        }));
        Ok((converted, warnings))
    }

    /// Each date is whole seconds since 1970, further nanoseconds, whether it is in UTC, and its
    /// fold. Folds that are all unset say nothing, as that is their default.
    fn dates<'py>(
        &self,
        py: Python<'py>,
        seconds: PyReadonlyArray1<'_, i64>,
        nanoseconds: PyReadonlyArray1<'_, i64>,
        in_utc: PyReadonlyArray1<'_, bool>,
        folds: PyReadonlyArray1<'_, bool>,
    ) -> Result<Times<'py>> {
        let (seconds, nanoseconds, in_utc) =
            (seconds.as_array(), nanoseconds.as_array(), in_utc.as_array());
        let time = |((&seconds, &more), &in_utc): ((&i64, &i64), &bool)| {
            let nanoseconds = i128::from(seconds) * 1_000_000_000 + i128::from(more);
            if in_utc { Time::utc(nanoseconds) } else { Time::local(nanoseconds) }
        };
        let rows: Vec<Time> = seconds.iter().zip(nanoseconds).zip(in_utc).map(time).collect();
        let folds = folds.as_array().to_vec();
        convert(py, &self.for_dates, &rows, if folds.contains(&true) { &folds } else { &[] })
    }

    /// `None` if any of these is not a time, so that they are mere labels.
    fn texts<'py>(&self, py: Python<'py>, texts: Vec<String>) -> Result<Option<Times<'py>>> {
        let rows: Option<Vec<Time>> = texts.iter().map(|text| text.parse().ok()).collect();
        rows.map(|rows| convert(py, &self.for_dates, &rows, &[])).transpose()
    }
}
