//! What an estimator gives back.

use crate::innovation::InnovationStatistics;
use crate::{Conflict, Extrapolation, Innovation};
use nalgebra::{DMatrix, DMatrixView, DVector, DVectorView};
use std::fmt;

/// How an estimate came about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// No constraint was in the way.
    Ok,
    /// A constraint changed the estimate. Its covariance is then not calibrated.
    Constrained,
    /// The window's program was infeasible, so the estimate was projected onto the set.
    Fallback,
    /// Soft constraints gave way, and the estimate is outside the set.
    Relaxed,
    /// The gate set a measurement aside. This takes the place of `Ok` and `Constrained`.
    Gated,
    /// The row is beyond the last measurement, from [`Estimator::forecast`](crate::Estimator::forecast).
    Forecast,
    /// The native solver reached its [limit](crate::Options::max_iterations). The estimate is the
    /// best so far, moved into the set unless the constraints are soft. Or an
    /// [iterated](crate::Options::iterations) update did not settle: at its estimate, the linearised
    /// sensors are off by more than their noise.
    Limited,
    /// The row came too late for `Options::late`, and was not used. The estimate is the newest row's.
    Late,
}

impl Status {
    /// Every status.
    pub const ALL: &[Self] = &[
        Self::Ok,
        Self::Constrained,
        Self::Fallback,
        Self::Relaxed,
        Self::Gated,
        Self::Forecast,
        Self::Limited,
        Self::Late,
    ];

    /// The word in the `status` column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Constrained => "constrained",
            Self::Fallback => "fallback",
            Self::Relaxed => "relaxed",
            Self::Gated => "gated",
            Self::Forecast => "forecast",
            Self::Limited => "limited",
            Self::Late => "late",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The estimate of one state, given the measurements up to it. Every number is finite.
///
/// ```
/// let mut estimator = minvar::Options::default().build(&minvar::examples::reactor())?;
/// let estimate = estimator.step(&[18.1], &[])?;
/// let deviations = estimate.covariance().diagonal().map(f64::sqrt);
/// assert_eq!((estimate.mean()[0], estimate.status()), (0.0, minvar::Status::Constrained));
/// assert!(deviations.max() < 1.0);
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Estimate {
    pub(crate) mean: DVector<f64>,
    pub(crate) covariance: DMatrix<f64>,
    pub(crate) status: Status,
    pub(crate) innovations: Vec<Innovation>,
    /// The lower and the upper ends of the intervals.
    pub(crate) ends: Option<[DVector<f64>; 2]>,
}

impl Estimate {
    pub(crate) fn zeros(states: usize, innovations: usize, intervals: bool) -> Self {
        let (mean, covariance) = (DVector::zeros(states), DMatrix::zeros(states, states));
        Self {
            ends: intervals.then(|| [mean.clone(), mean.clone()]),
            mean,
            covariance,
            status: Status::Ok,
            innovations: vec![Innovation::default(); innovations],
        }
    }

    /// Gives it the status that says so, if the gate has set one of its readings aside.
    pub(crate) fn mark_gated(&mut self) {
        if matches!(self.status, Status::Ok | Status::Constrained)
            && self.innovations.iter().any(|it| it.gated)
        {
            self.status = Status::Gated;
        }
    }

    /// The estimate itself.
    #[inline]
    pub fn mean(&self) -> &DVector<f64> {
        &self.mean
    }

    /// The covariance of its error: exactly symmetric, and positive semidefinite.
    #[inline]
    pub fn covariance(&self) -> &DMatrix<f64> {
        &self.covariance
    }

    /// The lower end of each state's interval, if one was [asked for](crate::Options::interval).
    #[inline]
    pub fn lower(&self) -> Option<&DVector<f64>> {
        self.ends.as_ref().map(|ends| &ends[0])
    }

    /// The upper end, likewise.
    #[inline]
    pub fn upper(&self) -> Option<&DVector<f64>> {
        self.ends.as_ref().map(|ends| &ends[1])
    }

    /// How it came about.
    #[inline]
    pub fn status(&self) -> Status {
        self.status
    }

    /// One for each output, if [asked for](crate::Options::innovations) or if there is a gate.
    /// Otherwise empty.
    #[inline]
    pub fn innovations(&self) -> &[Innovation] {
        &self.innovations
    }
}

/// One estimate for each row of a log.
///
/// ```
/// use minvar::nalgebra::{self, dmatrix};
/// use minvar::{Log, Options, Status};
///
/// let model = minvar::examples::reactor();
/// let estimates = Options::default().build(&model)?.run(&Log::new(&dmatrix![18.1; 20.1]))?;
/// assert_eq!(estimates.means().shape(), (2, 3));
/// assert_eq!(estimates.statuses()[0], Status::Constrained);
/// assert!(estimates.covariance(1).is_some_and(|covariance| covariance.trace() < 3.0));
/// # Ok::<(), minvar::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Estimates {
    states: usize,
    means: Vec<f64>,
    covariances: Vec<f64>,
    statuses: Vec<Status>,
    /// The lower and the upper ends of the intervals, row by row. Empty without intervals.
    pub(crate) ends: [Vec<f64>; 2],
    pub(crate) notice: Option<&'static str>,
    pub(crate) conflict: Option<Conflict>,
    pub(crate) extrapolations: Vec<Extrapolation>,
    pub(crate) sensors: Vec<InnovationStatistics>,
    /// Each row's, if they were asked for.
    innovations: Option<Vec<Box<[Innovation]>>>,
}

/// Innovations and extrapolations do not count, so asking for them leaves two runs equal.
impl PartialEq for Estimates {
    fn eq(&self, other: &Self) -> bool {
        (self.states, &self.means, &self.covariances, &self.statuses, &self.ends)
            == (other.states, &other.means, &other.covariances, &other.statuses, &other.ends)
            && (self.notice, &self.conflict) == (other.notice, &other.conflict)
    }
}

impl Estimates {
    pub(crate) fn with_capacity(states: usize, rows: usize) -> Self {
        let (means, covariances) =
            (Vec::with_capacity(rows * states), Vec::with_capacity(rows * states * states));
        Self::from_parts(states, means, covariances, Vec::with_capacity(rows))
    }

    pub(crate) fn from_parts(
        states: usize,
        means: Vec<f64>,
        covariances: Vec<f64>,
        statuses: Vec<Status>,
    ) -> Self {
        let (ends, notice, conflict, extrapolations, sensors, innovations) = Default::default();
        Self {
            states,
            means,
            covariances,
            statuses,
            ends,
            notice,
            conflict,
            extrapolations,
            sensors,
            innovations,
        }
    }

    pub(crate) fn keeping_innovations(self, keeps: bool) -> Self {
        Self { innovations: keeps.then(Vec::new), ..self }
    }

    /// The means row by row, the covariances one after another, and the statuses, without a copy.
    pub fn into_parts(self) -> (Vec<f64>, Vec<f64>, Vec<Status>) {
        (self.means, self.covariances, self.statuses)
    }

    #[inline]
    pub(crate) fn push(&mut self, estimate: &Estimate) {
        self.push_as(estimate.status, estimate);
    }

    #[inline]
    pub(crate) fn push_as(&mut self, status: Status, estimate: &Estimate) {
        self.means.extend_from_slice(estimate.mean.as_slice());
        self.covariances.extend_from_slice(estimate.covariance.as_slice());
        self.statuses.push(status);
        if let Some([lower, upper]) = &estimate.ends {
            self.ends[0].extend_from_slice(lower.as_slice());
            self.ends[1].extend_from_slice(upper.as_slice());
        }
        if let Some(rows) = &mut self.innovations {
            rows.push(estimate.innovations().into());
        }
        if !estimate.innovations.is_empty() {
            InnovationStatistics::add_row(&mut self.sensors, &estimate.innovations);
        }
    }

    /// Each output's innovations, summed up. Empty if there was no gate, and none were asked for.
    #[doc(hidden)]
    pub fn innovation_statistics(&self) -> &[InnovationStatistics] {
        &self.sensors
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.statuses.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.statuses.is_empty()
    }

    /// One row's mean, or `None` past the end.
    pub fn mean(&self, row: usize) -> Option<DVectorView<'_, f64>> {
        self.row_of(&self.means, row)
    }

    /// The lower ends of one row's intervals. `None` past the end, or if no intervals were
    /// [asked for](crate::Options::interval).
    pub fn lower(&self, row: usize) -> Option<DVectorView<'_, f64>> {
        self.row_of(&self.ends[0], row)
    }

    /// The upper ends, likewise.
    pub fn upper(&self, row: usize) -> Option<DVectorView<'_, f64>> {
        self.row_of(&self.ends[1], row)
    }

    /// One row's innovations, of which a [late](Status::Late) row has none. `None` past the end, or
    /// if they were not [asked for](crate::Options::innovations).
    pub fn innovations(&self, row: usize) -> Option<&[Innovation]> {
        self.innovations.as_ref()?.get(row).map(AsRef::as_ref)
    }

    fn row_of<'a>(&self, numbers: &'a [f64], row: usize) -> Option<DVectorView<'a, f64>> {
        let values = numbers.chunks_exact(self.states).nth(row)?;
        Some(DVectorView::from_slice(values, self.states))
    }

    /// One row's covariance, or `None` past the end.
    pub fn covariance(&self, row: usize) -> Option<DMatrixView<'_, f64>> {
        let values = self.covariances.chunks_exact(self.states * self.states).nth(row)?;
        Some(DMatrixView::from_slice(values, self.states, self.states))
    }

    /// The means, as rows × states.
    pub fn means(&self) -> DMatrix<f64> {
        DMatrix::from_row_slice(self.len(), self.states, &self.means)
    }

    /// Each row's status.
    pub fn statuses(&self) -> &[Status] {
        &self.statuses
    }

    /// The estimator's [notice](crate::Estimator::notice) after the last row.
    pub fn notice(&self) -> Option<&'static str> {
        self.notice
    }

    /// The tables that were read beyond their points.
    pub fn extrapolations(&self) -> &[Extrapolation] {
        &self.extrapolations
    }

    /// What could not be met at the first [`Status::Fallback`], if there is one.
    pub fn conflict(&self) -> Option<&Conflict> {
        self.conflict.as_ref()
    }
}

#[cfg(feature = "serde")]
mod stored {
    use super::{Estimate, Innovation, Status};
    use crate::Error;
    use crate::arithmetic::{self, View};
    use crate::checkpoint::damaged;
    use crate::checkpoint::layout::{SavedEstimate, SavedInnovation};

    impl Innovation {
        pub(crate) fn save(&self) -> SavedInnovation {
            (self.value, self.variance, self.gated, self.contradicted)
        }

        pub(crate) fn restore(&mut self, (value, variance, gated, contradicted): SavedInnovation) {
            *self = Self { value, variance, gated, contradicted };
        }
    }

    impl Estimate {
        pub(crate) fn save(&self) -> SavedEstimate {
            let innovations = self.innovations.iter().map(Innovation::save).collect();
            SavedEstimate { status: self.status.name().into(), innovations }
        }

        pub(crate) fn restore(
            &mut self,
            saved: SavedEstimate,
            posterior: View<'_>,
        ) -> Result<(), Error> {
            self.mean.copy_from_slice(posterior.mean());
            let work = &mut arithmetic::work(posterior.size());
            posterior.covariance().write_matrix(self.covariance.as_mut_slice(), work);
            self.status = *Status::ALL
                .iter()
                .find(|status| status.name() == saved.status)
                .ok_or_else(damaged)?;
            self.innovations
                .iter_mut()
                .zip(saved.innovations)
                .for_each(|(out, saved)| out.restore(saved));
            Ok(())
        }
    }
}
