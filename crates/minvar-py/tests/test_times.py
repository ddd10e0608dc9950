"""Dates, durations and time zones."""

import datetime
import warnings
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import minvar

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAY = 86_400


def drifting(prior=None):
    """With nothing measured, its variance is the number of seconds since the prior."""
    time = "" if prior is None else f", time = {prior}"
    return minvar.Model.from_toml_text(
        "states = ['x']\noutputs = ['y']\ndynamics = 'continuous'\nA = [[0]]\nC = [[1]]\n"
        f"Q = 1\nR = 1\nprior = {{ mean = 0, covariance = 0{time} }}"
    )


def assert_seconds(t, expected, prior=None, **more):
    y = np.full((*np.shape(expected), 1), np.nan)
    result = minvar.run(drifting(prior), y, t=t, estimator="kf", **more)
    assert_allclose(result.covariance[..., 0, 0], expected, rtol=1e-12, equal_nan=False)


def forms(*texts):
    """The same dates in each container."""
    dates = [datetime.datetime.fromisoformat(text) for text in texts]
    yield from (dates, np.array(dates), [pd.Timestamp(date) for date in dates])
    yield from (pd.DatetimeIndex(dates), pd.Series(dates), pd.Series(dates, dtype=object))
    if dates[0].tzinfo is None:
        yield from (np.array(texts, f"M8[{unit}]") for unit in ("m", "s", "us", "ns"))


@pytest.mark.parametrize(
    "prior",
    ["2024-02-13T10:00:00", "'13.02.2024 10:00'", "'Feb 13, 2024 10:00 AM'", "'20240213T100000'"],
)
def test_the_priors_date_is_read_as_the_command_reads_it(prior):
    for t in forms("2024-02-13T12:00"):
        assert_seconds(t, [7200], prior)


def test_a_prior_that_the_command_refuses_is_refused():
    for prior in ("'01/02/2024'", "'2024-02-13 10:00+99:99'", "'now'", "'2024-02'"):
        for t in forms("2030-02-13T12:00+01:00"):
            with pytest.raises(minvar.MinvarError, match="prior.time"):
                assert_seconds(t, [0], prior)


@pytest.mark.parametrize(
    ("prior", "row"),
    [
        ("2024-02-13T10:00:00", "2024-02-13T12:00+01:00"),
        ("2024-02-13T09:00:00Z", "2024-02-13T12:00"),
    ],
)
def test_an_offset_on_one_side_only_needs_the_zone(prior, row):
    hour = datetime.timezone(datetime.timedelta(hours=1))
    for t in forms(row):
        with pytest.raises(minvar.MinvarError, match="ambiguous.* with time_zone"):
            assert_seconds(t, [7200], prior)
        for zone in ("Europe/Berlin", "+01:00", ZoneInfo("Europe/Berlin"), hour):
            assert_seconds(t, [7200], prior, time_zone=zone)


def test_local_times_cross_clock_changes():
    instants = pd.date_range("2024-10-26 23:00Z", periods=9, freq="25min")
    zoned = instants.tz_convert("Europe/Berlin")
    local, expected = zoned.tz_localize(None), 1500 * np.arange(9)
    assert_seconds(list(zoned.to_pydatetime()), expected)
    assert_seconds(local, expected, time_zone="Europe/Berlin")
    y = pd.Series(np.arange(9) + (-1.0) ** np.arange(9), local)
    smoothed = minvar.smooth(drifting(), y, time_zone="Europe/Berlin")
    assert smoothed.log_likelihood == minvar.smooth(drifting(), y, t=expected).log_likelihood
    fitted = minvar.fit(drifting(), y, time_zone="Europe/Berlin")
    assert fitted.model == minvar.fit(drifting(), y, t=expected).model
    for t, zone, message in [
        (local, None, r"backwards.*time_zone \(t, row 5\)"),
        (np.array(["2024-03-31T02:30"], "M8[m]"), "Europe/Berlin", "does not exist"),
        (local, "Mars/Olympus", "not a time zone"),
    ]:
        with pytest.raises(minvar.MinvarError, match=message):
            assert_seconds(t, np.zeros(len(t)), time_zone=zone)
    with pytest.warns(UserWarning, match="time_zone has no effect"):
        assert_seconds([0, 1], [0, 1], time_zone="UTC")


def test_dates_in_any_unit():
    months = np.array(["2024-01", "2024-02", "2024-03"], "M8[M]")
    for t in (
        months,
        list(months),
        months.tolist(),
        pd.period_range("2024-01", periods=3, freq="M"),
    ):
        assert_seconds(t, DAY * np.array([0, 31, 60]))
        assert_seconds(t, DAY * np.array([1, 32, 61]), "2023-12-31")
    assert_seconds(np.array(["1600", "1601", "1602"], "M8[Y]"), DAY * np.array([0, 366, 731]))
    assert_seconds(np.array([0, 1], "M8[2W]"), [0, 14 * DAY])
    assert_seconds(np.array([-1, 1], "M8[ns]"), [0, 2e-9])
    assert_seconds([pd.Timestamp(2 * 10**18 + k) for k in (1, 4)], [0, 3e-9])
    assert_seconds(np.stack([months[:2], months[1:]]), DAY * np.array([[0, 31], [0, 29]]))
    with pytest.raises(minvar.MinvarError, match="outside the calendar"):
        assert_seconds(np.array([0, 2**62], "M8[Y]"), [0, 0])


def test_durations_of_every_kind():
    spans = [datetime.timedelta(seconds=seconds) for seconds in (-60, 0, 180)]
    index = pd.TimedeltaIndex(spans)
    arrays = [np.array(spans, f"m8[{unit}]") for unit in ("m", "s", "ms", "ns")]
    for t in (spans, tuple(index), index, pd.Series(index), index.astype(object), *arrays):
        assert_seconds(t, [0, 60, 240])
    assert_seconds(np.array([0, 5], "m8[fs]"), [0, 5e-15])
    assert_seconds(spans[1:], [0, 180], "2024-01-01")
    for unit in ("m8[M]", "m8[Y]"):
        with pytest.raises(minvar.MinvarError, match="no fixed length"):
            assert_seconds(np.array([0, 1], unit), [0, 1])
    for t in (spans[1], index[1], np.timedelta64(1, "M"), datetime.date.today()):
        with pytest.raises(minvar.MinvarError, match="t must be a number"):
            minvar.Estimator(drifting()).step(1, t=t)


def test_a_missing_time_is_refused():
    days = np.array(["2024-01-01", "2024-01-02"], "M8[D]")
    for t in (
        np.ma.array(days, mask=[0, 1]),
        np.ma.array([0, 1], mask=[0, 1]),
        pd.to_datetime(["2024-01-01", None]),
        [pd.Timestamp("2024-01-01"), pd.NaT],
        [0, None],
    ):
        with pytest.raises(minvar.MinvarError, match="missing at row 1"):
            assert_seconds(t, [0, 0])


def test_a_frames_times_are_checked_against_dt(walk):
    model = walk(A=0, dynamics="continuous", dt=1, time_unit="min", time="at")

    def frames(seconds):
        at = pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s")
        frame = pd.DataFrame({"y1": np.ones(len(at))}, at)
        yield from (frame, frame["y1"], frame.reset_index(names="at"), frame.set_axis(at - at[0]))
        for column in (at.astype(str), np.divide(seconds, 60)):
            yield frame.reset_index(drop=True).assign(at=column)
        yield {"y1": frame["y1"].to_numpy(), "at": at.to_numpy()}

    for seconds, message in [
        ([0, 600, 1200], "jumps by 10 at row 1, where the step is 1"),
        ([0, 60, 180], "jumps by 2 at row 2"),
        ([0, 75, 150], "1.25 apart on average, but the model's dt is 1"),
        ([0, 60, 30], "backwards"),
    ]:
        for y in frames(seconds):
            with pytest.warns(UserWarning, match=message) as caught:
                result = minvar.run(model, y)
            assert caught[0].filename == __file__
            assert_allclose(result.mean[:, 0], [1 / 2, 4 / 5, 12 / 13], equal_nan=False)
    with pytest.warns(UserWarning, match="jumps by 5"):
        minvar.smooth(model, [1, 1], t=[0, 5])
    with warnings.catch_warnings(record=True) as caught:
        for y in (*frames([0, 61, 120]), pd.DataFrame({"y1": [1, 1], "at": ["b", "a"]}, [3, 9])):
            minvar.run(model, y)
    assert not caught
