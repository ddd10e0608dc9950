//! From times as they are written to the model's time, with checks on their order and spacing.

use super::duration;
use super::local::{Following, LocalTimes};
use super::onward::Step;
use super::spacing::Spacing;
use super::stamp::{Moment, Stamp, Time, why_unread};
use super::timing::{Prior, Steps, Timing};
use super::zone::{Instants, TimeZone};
use super::{DAY, SECOND};
use crate::error::{Error, Place, Result, excerpt, refuse};
use crate::message::{Mention, Message, message};
use crate::warning::{Warning, Warnings};

/// What a clock carries from row to row. A caller may store it, to go on after a restart with
/// [`Reader::resume`](crate::Reader::resume).
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct ClockState {
    /// The instant that dates count from, in nanoseconds since 1970.
    pub origin: Option<i128>,
    /// The last row's time.
    pub last: Option<f64>,
    /// The midnights that times without a date have passed.
    pub days: i128,
    /// Whether a time zone has placed the rows' dates.
    pub zoned: bool,
}

/// A row's time, with what is needed to speak of it and to see past it.
pub(crate) struct Tick<'a> {
    pub moment: Moment,
    pub cell: &'a dyn Fn() -> String,
    pub line: u64,
    pub following: Following<'a>,
    /// Whether it is in the second pass of a repeated hour, if the caller knows.
    pub fold: Option<bool>,
}

/// The rules by which a [`Reader`](crate::Reader) turns dates into the model's time, for times
/// that are already in memory.
///
/// ```
/// use minvar_logs::{Clock, Timing};
///
/// let timing = Timing::uneven().unit(3600.0).prior_date("2024-02-13 10:00");
/// let clock = Clock::new(&timing, Some(&"Europe/Berlin".parse()?))?;
/// assert_eq!(clock.times("t", &["2024-02-13 12:00Z".parse()?], |_| {})?, [3.0]);
/// # Ok::<(), minvar_logs::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Clock {
    pub(crate) state: ClockState,
    timing: Timing,
    /// The prior's date, in UTC if a zone has placed it.
    prior: Option<Stamp>,
    /// Whether the zone was needed for that.
    prior_is_local: bool,
    local: Option<LocalTimes>,
    /// The first row's time, likewise.
    pub(crate) first: Option<Moment>,
    /// Whether `state` is from an earlier run, whose rows may now come again.
    resumed: bool,
    pub(crate) spacing: Spacing,
    /// How far behind the newest a row may come. The state's last time is then the newest.
    late: Option<f64>,
    /// Whether a row has been refused for being earlier than the last.
    pub(crate) has_run_backwards: bool,
}

impl Clock {
    /// `zone` is that of the dates without a UTC offset. It is an error if the timing is not valid.
    pub fn new(timing: &Timing, zone: Option<&TimeZone>) -> Result<Self> {
        let step = if let Steps::Fixed(step) = timing.steps { step } else { 1.0 };
        for (name, value) in [("unit", timing.unit), ("step", step)] {
            if !(value.is_finite() && value > 0.0) {
                refuse!(Options, "the {name} of time is {value}, but must be positive and finite");
            }
        }
        let (prior, prior_is_local) = match &timing.prior {
            Some(Prior::Date(date)) => {
                read_prior(date, zone).map(|(stamp, local)| (Some(stamp), local))?
            }
            _ => (None, false),
        };
        Ok(Self {
            state: ClockState {
                origin: prior.map(|stamp| stamp.nanoseconds),
                ..ClockState::default()
            },
            timing: timing.clone(),
            prior,
            prior_is_local,
            local: zone.cloned().map(LocalTimes::new),
            first: None,
            resumed: false,
            spacing: Spacing::new(timing.steps),
            late: None,
            has_run_backwards: false,
        })
    }

    /// Lets time run backwards, for an estimator that takes rows that are late by up to this span.
    #[doc(hidden)]
    #[must_use]
    pub fn late(mut self, span: Option<f64>) -> Self {
        let nanoseconds = span.map(|span| self.nanoseconds(span));
        self.local.iter_mut().for_each(|local| local.late = nanoseconds);
        Self { late: span, ..self }
    }

    /// The instant of a time of the model, if the rows have dates.
    pub(crate) fn instant(&self, time: f64, moment: Moment) -> Option<i128> {
        let Moment::Stamp(stamp @ Stamp { has_date: true, .. }) = moment else { return None };
        if stamp.has_zone || self.local.is_none() {
            return Some(stamp.nanoseconds);
        }
        // The time has lost its last digits, but a zone's offset is whole seconds.
        let near = self.state.origin?.saturating_add(self.nanoseconds(time));
        let offset = (stamp.nanoseconds - near + SECOND / 2).div_euclid(SECOND) * SECOND;
        Some(stamp.nanoseconds - offset)
    }

    /// A row's moment for a clock that has no zone. `None` if the prior's date needs one.
    pub(crate) fn without_zone(&self, time: f64, moment: Moment) -> Option<Moment> {
        match moment.local().and(self.local.as_ref()) {
            _ if self.prior_is_local => None,
            Some(_) => Some(Time::utc(self.instant(time, moment)?).0),
            None => Some(moment),
        }
    }

    /// The model's time for each row of one log, which errors call `name`.
    pub fn times(
        &self,
        name: &str,
        rows: &[Time],
        on_warning: impl FnMut(Warning) + Send,
    ) -> Result<Vec<f64>> {
        self.times_with_folds(name, rows, &[], on_warning)
    }

    /// As [`Self::times`], where `folds` says which rows are in the second pass of a repeated hour.
    #[doc(hidden)]
    pub fn times_with_folds(
        &self,
        name: &str,
        rows: &[Time],
        folds: &[bool],
        on_warning: impl FnMut(Warning) + Send,
    ) -> Result<Vec<f64>> {
        let (mut clock, mut warnings) = (self.clone(), Warnings::new(on_warning, "row"));
        let mut times = Vec::with_capacity(rows.len());
        for (k, row) in rows.iter().enumerate() {
            let following = |range: std::ops::Range<i128>| {
                rows[k + 1..]
                    .iter()
                    .map_while(|row| row.0.local().filter(|at| range.contains(at)))
                    .collect()
            };
            let (line, cell, fold) = (k as u64, || row.to_string(), folds.get(k).copied());
            let time = clock.tick(
                &Tick { moment: row.0, cell: &cell, line, following: &following, fold },
                &mut warnings,
            );
            let place = |error: Error| {
                error.at(Place { name: name.into(), line: Some(line), rows: true, part: None })
            };
            times.push(time.map_err(place)?);
        }
        clock.finish(rows.len().saturating_sub(1) as u64, &mut warnings);
        Ok(times)
    }

    /// A time of the model as a date that reads back as that time, if the prior has a date.
    pub fn date(&self, time: f64) -> Option<String> {
        let prior = self.prior?;
        let nanoseconds = prior.nanoseconds.saturating_add(self.nanoseconds(time));
        if !prior.has_date {
            return Stamp { nanoseconds, ..prior }.text();
        }
        let text = super::stamp::timestamp(nanoseconds)?.to_string();
        Some(if prior.has_zone { text } else { text.trim_end_matches('Z').into() })
    }

    /// A step of this length from the last row, which was written as `last`.
    pub(crate) fn step_from(&self, last: Stamp, step: f64) -> Step {
        let rounded =
            |span: i128, unit: i128| span.saturating_add(unit / 2).div_euclid(unit) * unit;
        // A time in the model's unit has lost its last digits.
        let exact = self.nanoseconds(step);
        let step = if exact > SECOND / 1_000 { rounded(exact, 1_000) } else { exact };
        let (even, local) = (matches!(self.timing.steps, Steps::Even), self.local.as_ref());
        // Rows of whole days keep their time of day when the clocks change.
        let days = rounded(step, DAY);
        let daily = even
            && days > 0
            && (step == days || (local.is_some() && (step - days).abs() <= DAY / 24));
        match (local.filter(|_| self.state.zoned), self.state.origin.zip(self.state.last)) {
            _ if daily => Step::months(last, days).unwrap_or(Step::Nanoseconds(days)),
            (Some(local), Some((origin, time))) if !last.has_zone => {
                let near = origin.saturating_add(self.nanoseconds(time));
                let offset = rounded(last.nanoseconds.saturating_sub(near), SECOND);
                Step::InZone(step, local.zone.clone(), last.nanoseconds.saturating_sub(offset))
            }
            _ => Step::Nanoseconds(step),
        }
    }

    /// A span of the model's time in days.
    pub(crate) fn days(&self, span: f64) -> f64 {
        self.nanoseconds(span) as f64 / DAY as f64
    }

    fn nanoseconds(&self, time: f64) -> i128 {
        (time * self.timing.unit * SECOND as f64).round() as i128
    }

    pub(crate) fn resume(&mut self, state: ClockState) {
        // A time in the model's unit has lost its last digits, and equal instants must stay equal.
        let microseconds = |time| self.nanoseconds(time / 1e3).saturating_mul(1_000);
        let last = state
            .origin
            .zip(state.last)
            .map(|(origin, last)| origin.saturating_add(microseconds(last)));
        if let Some(local) = &mut self.local {
            local.resume(last);
        }
        (self.state, self.resumed, self.spacing.settled) = (state, true, state.last);
    }

    /// The model's time for the next row.
    pub(crate) fn tick(&mut self, row: &Tick<'_>, warnings: &mut Warnings<'_>) -> Result<f64> {
        let moment = self.place(row)?;
        if self.is_duration_after_zero(moment, row) {
            (self.first, self.state.origin) = (Some(moment), Some(0));
        }
        match self.first {
            None => self.start(moment, row, warnings)?,
            Some(first) if first.kind() == moment.kind() => {}
            Some(_) => refuse!(
                Time,
                "the time {} is not of the same kind as the first row's",
                excerpt(&(row.cell)())
            ),
        }
        let time = match moment {
            Moment::Number(time) => time,
            Moment::Stamp(stamp) => self.since_origin(stamp, row, warnings),
        };
        if !time.is_finite() {
            refuse!(Time, "the time {} is not finite", excerpt(&(row.cell)()));
        }
        let resumed = std::mem::take(&mut self.resumed);
        if let Some(span) = self.late {
            let newest =
                *self.state.last.insert(self.state.last.map_or(time, |last| last.max(time)));
            self.spacing.insert(time, row.line);
            self.spacing.settle(newest - span, warnings);
            return Ok(time);
        }
        match self.state.last.replace(time) {
            Some(last) if time <= last && resumed => {}
            Some(last) if time < last => return self.backwards(row),
            Some(last) => self.spacing.check(time - last, row.line, warnings),
            None => {}
        }
        Ok(time)
    }

    /// Zero needs no unit, so a column of durations may start with a bare one.
    #[inline]
    fn is_duration_after_zero(&self, moment: Moment, row: &Tick<'_>) -> bool {
        self.state.last == Some(0.0)
            && self.first.map_or(self.state.origin.is_none(), |first| first == Moment::Number(0.0))
            && self.timing.prior.is_none()
            && moment.kind().is_some()
            && duration::parse(&(row.cell)()).is_some()
    }

    /// The row's time in UTC, if it is a local date and there is a zone.
    fn place(&mut self, row: &Tick<'_>) -> Result<Moment> {
        let (Some(local), Moment::Stamp(stamp @ Stamp { has_date: true, .. })) =
            (&mut self.local, row.moment)
        else {
            return Ok(row.moment);
        };
        if stamp.has_zone {
            local.pass(stamp.nanoseconds);
            return Ok(row.moment);
        }
        let nanoseconds = local.place(stamp.nanoseconds, row.fold, row.cell, row.following)?;
        Ok(Moment::Stamp(Stamp { nanoseconds, has_zone: true, ..stamp }))
    }

    /// Checks the first row against the prior, the zone and an earlier run.
    fn start(&mut self, moment: Moment, row: &Tick<'_>, warnings: &mut Warnings<'_>) -> Result<()> {
        let (cell, kind) = (excerpt(&(row.cell)()), moment.kind());
        if self.timing.prior.is_some() {
            let both = format!("of the time {cell} and the model's prior.time, only one");
            match (self.prior.map(|prior| (prior.has_date, prior.has_zone)), kind) {
                (prior, row) if prior == row => {}
                (Some((true, _)), Some((true, _))) => refuse!(
                    Ambiguous,
                    [
                        "{both} has a UTC offset, so the span between them is ambiguous; say which \
                         zone the other is in with ",
                        Mention::Key("time_zone")
                    ]
                ),
                (Some((false, _)), Some((false, _))) => {
                    refuse!(Ambiguous, "{both} has a UTC offset; write them alike")
                }
                (Some(_), Some(_)) => refuse!(Time, "{both} has a date; write them alike"),
                _ => refuse!(Time, "{both} is a date"),
            }
        }
        let is_local = row.moment.local().is_some();
        let zoned = is_local && self.local.is_some();
        if self.resumed && is_local && self.state.origin.is_some() && zoned != self.state.zoned {
            let (then, now) = if zoned { ("without", "with") } else { ("with", "without") };
            refuse!(
                Options,
                [
                    "the earlier rows were read {then} ",
                    Mention::Key("time_zone"),
                    ", so these cannot follow them {now} it"
                ]
            );
        }
        if self.local.is_some() && !is_local && !self.prior_is_local {
            let reason =
                if kind == Some((true, true)) { "has its own UTC offset" } else { "has no date" };
            warnings.no_effect(Mention::Key("time_zone"), format!("the time {cell} {reason}"));
        }
        self.state.zoned = zoned || (self.state.zoned && self.resumed);
        self.first = Some(moment);
        Ok(())
    }

    fn since_origin(&mut self, stamp: Stamp, row: &Tick<'_>, warnings: &mut Warnings<'_>) -> f64 {
        let (state, unit) = (&mut self.state, self.timing.unit);
        let origin = *state.origin.get_or_insert(stamp.nanoseconds);
        // Saturating, as a restored state may hold anything.
        let since = stamp.nanoseconds.saturating_sub(origin);
        let at = |days: i128, more: i128| {
            since.saturating_add(days.saturating_mul(DAY)).saturating_add(more) as f64
                / SECOND as f64
                / unit
        };
        // A span that is negative or longer than a day is no time of day, unless an offset made it so.
        let of_day = !stamp.has_date && (stamp.has_zone || (0..=DAY).contains(&stamp.nanoseconds));
        let wraps = || duration::parse(&(row.cell)()).is_none();
        if of_day && state.last.is_some_and(|last| at(state.days, DAY / 2) < last) && wraps() {
            state.days = state.days.saturating_add(1);
            warnings.about(row.line, |line| {
                format!("the time on {line} has no date, and is taken to pass midnight")
            });
        }
        let is_ahead = |last| at(state.days, -DAY / 2) > last;
        let is_yesterday =
            of_day && self.late.is_some() && state.last.is_some_and(is_ahead) && wraps();
        at(state.days - i128::from(is_yesterday), 0)
    }

    fn backwards(&mut self, row: &Tick<'_>) -> Result<f64> {
        self.has_run_backwards = true;
        let mut cause = message![
            "time runs backwards at ",
            excerpt(&(row.cell)()),
            "; sort the rows",
            Message::advice(", as ", Mention::Switch("sort"), " does"),
            Message::advice(", or give run ", Mention::word("late", "SPAN"), ""),
        ];
        if self.local.is_none() && row.moment.local().is_some() {
            let lead = ", and give times across a clock change with their UTC offset or with ";
            cause = cause.and(Message::advice(lead, Mention::Key("time_zone"), ""));
        }
        if !self.timing.needs_times() {
            let labels = Mention::word("dates", "labels");
            cause = cause.and(Message::advice("; or ", labels, " takes the rows as they come"));
        }
        refuse!(Time, [cause])
    }

    /// Tells of what only the end of the log shows.
    pub(crate) fn finish(&mut self, line: u64, warnings: &mut Warnings<'_>) {
        self.spacing.settle(f64::INFINITY, warnings);
        self.spacing.check_mean(line, warnings);
        if let Some(LocalTimes { zone, assumed: Some(cell), .. }) = &self.local {
            warnings.tell(format!(
                "the log ends in an hour that comes twice in {zone}; the rows from {} on are taken \
                 to be before the clocks go back",
                excerpt(cell)
            ));
        }
    }
}

/// The prior's date, and whether the zone had to place it.
fn read_prior(date: &str, zone: Option<&TimeZone>) -> Result<(Stamp, bool)> {
    let Some(stamp) = Stamp::parse_alone(date.trim()) else {
        let fault = why_unread(date).map(|fault| format!(", which {fault}")).unwrap_or_default();
        refuse!(
            Options,
            "the model's prior.time is {date:?}{fault}; write it like 2024-01-31 15:04:05"
        );
    };
    let Some(zone) = zone.filter(|_| stamp.has_date && !stamp.has_zone) else {
        return Ok((stamp, false));
    };
    match zone.instants(stamp.nanoseconds) {
        Some(Instants::One(nanoseconds)) => {
            Ok((Stamp { nanoseconds, has_zone: true, ..stamp }, true))
        }
        Some(Instants::Two(..)) => refuse!(
            Ambiguous,
            "the model's prior.time, {date:?}, comes twice in {zone}; give it its UTC offset"
        ),
        _ => refuse!(Time, "the model's prior.time, {date:?}, does not exist in {zone}"),
    }
}
