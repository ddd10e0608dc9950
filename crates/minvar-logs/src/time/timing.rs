//! What a log's times mean to a model.

/// How rows are spaced.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Steps {
    Even,
    Fixed(f64),
    Uneven,
}

/// When the model's prior holds.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Prior {
    Number,
    Date(String),
}

/// How a model takes its steps, the unit of its time, and where that time starts.
///
/// Numbers are times as they stand. Dates count from the prior's date, or else from the first row.
#[derive(Debug, Clone, PartialEq)]
pub struct Timing {
    pub(crate) steps: Steps,
    pub(crate) unit: f64,
    pub(crate) prior: Option<Prior>,
}

impl Timing {
    fn new(steps: Steps) -> Self {
        Self { steps, unit: 1.0, prior: None }
    }

    /// Each row is one step. Times are only checked, for their order and for even spacing.
    pub fn even() -> Self {
        Self::new(Steps::Even)
    }

    /// Each row is one step of this length, against which the times are checked.
    pub fn fixed(step: f64) -> Self {
        Self::new(Steps::Fixed(step))
    }

    /// The steps come from the times, so every row must have one.
    pub fn uneven() -> Self {
        Self::new(Steps::Uneven)
    }

    /// Sets how many seconds one unit of the model's time lasts. The default is 1.
    #[must_use]
    pub fn unit(self, seconds: f64) -> Self {
        Self { unit: seconds, ..self }
    }

    /// Says that the prior's time is a number, so that every row must have a number too.
    #[must_use]
    pub fn prior_number(self) -> Self {
        Self { prior: Some(Prior::Number), ..self }
    }

    /// Sets the prior's date, in any spelling that needs no order. Every row must have a date too.
    #[must_use]
    pub fn prior_date(self, date: impl Into<String>) -> Self {
        Self { prior: Some(Prior::Date(date.into())), ..self }
    }

    pub(crate) fn needs_times(&self) -> bool {
        self.steps == Steps::Uneven || self.prior.is_some()
    }
}
