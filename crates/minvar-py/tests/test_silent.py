"""What would be misread, or left out, is named."""

import datetime
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import minvar

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Walk = Callable[..., minvar.Model]
# With nothing measured, the variance is the time since the prior.
DRIFT: dict[str, Any] = {"A": 0, "prior_covariance": 0, "dynamics": "continuous"}
MINUTES = [
    np.timedelta64(60 * 10**9, "ns"),
    np.array(60 * 10**9, "m8[ns]"),
    np.timedelta64(1, "m"),
    datetime.timedelta(minutes=1),
    pd.Timedelta("1min"),
]


def elapsed(model: minvar.Model, rows: int, **more: Any) -> Any:
    return minvar.run(model, [None] * rows, **more).covariance.ravel()


def test_dates_that_repeat_beside_a_clock_are_refused(walk: Walk) -> None:
    model, day = walk(**DRIFT, time="Date"), pd.Timestamp("2021-03-15")
    texts = ["00:00", "00:01", "00:02"]
    spans = pd.to_timedelta([0, 1, 2], "min")
    for clock in (texts, list(map(datetime.time.fromisoformat, texts)), spans, day + spans):
        for date in (day, day.date(), day.tz_localize("Europe/Berlin")):
            frame = pd.DataFrame({"Date": date, "MST": clock, "y1": np.nan})
            for y in (frame, frame.set_index("Date"), dict(frame)):
                with pytest.raises(minvar.MinvarError, match="row 1 .* column 'MST' .* pass t="):
                    minvar.run(model, y)
    frame = pd.DataFrame({"Date": day, "MST": texts, "y1": np.nan})
    joined = pd.to_datetime(frame["Date"].astype(str) + " " + frame["MST"].astype(str))
    assert_allclose(minvar.run(model, frame, t=joined).covariance.ravel(), [0, 60, 120])
    for y, t in [
        (frame.drop(columns="MST"), None),
        (frame.assign(MST="12:00"), None),
        (frame, [day] * 3),
    ]:
        with pytest.warns(UserWarning, match="row 1 has the date of the row before"):
            minvar.run(model, y, t=t)
    assert_allclose(elapsed(model, 3, t=[day, day, day + spans[1]]), [0, 0, 60])
    minvar.run(model, frame.assign(Date=pd.date_range(day, periods=3)))


@pytest.mark.parametrize("minute", MINUTES)
def test_a_models_times_may_be_durations(walk: Walk, minute: Any) -> None:
    assert_allclose(elapsed(walk(**DRIFT, dt=minute), 2), [0, 60])
    assert_allclose(elapsed(walk(**DRIFT, dt=minute, time_unit="min"), 2), [0, 1])
    dates = np.array([0, 120], "M8[s]")
    assert_allclose(elapsed(walk(**DRIFT, time_unit=minute), 2, t=dates), [0, 2])
    assert_allclose(elapsed(walk(**DRIFT, prior_time=minute), 1, t=[100]), [40])


def test_other_times_are_refused(walk: Walk) -> None:
    dates = [np.datetime64(10**18, "ns"), pd.Timestamp(10**18), datetime.date(2024, 1, 1)]
    for name in ("dt", "time_unit", "prior_time"):
        for value in (*dates, np.timedelta64("NaT", "ns"), np.timedelta64(1, "M")):
            with pytest.raises(minvar.MinvarError, match=f"{name} is"):
                walk(**DRIFT, **{name: value})
    live = minvar.Estimator(walk(**DRIFT))
    live.step(1, t=0)
    with pytest.raises(minvar.MinvarError, match="step must be a number"):
        live.forecast(1, MINUTES[0])


def test_a_time_limit_may_be_a_duration(walk: Walk) -> None:
    model = walk(lower=0)
    minvar.run(model, [-1], backend="clarabel", time_limit=pd.Timedelta("1min"))
    with pytest.raises(minvar.EstimationError, match="time limit"):
        minvar.run(model, [-1], backend="clarabel", time_limit=np.timedelta64(1, "ns"))


def test_a_named_index_of_integers_is_checked_against_dt(walk: Walk) -> None:
    def frame(name: str | None, index: list[int]) -> pd.DataFrame:
        return pd.DataFrame({"y1": 1.0}, pd.Index(index, name=name))

    with pytest.warns(UserWarning, match="jumps by 60"):
        minvar.run(walk(**DRIFT, dt=1), frame("seconds", [0, 60, 120]))
    with pytest.warns(UserWarning, match="jumps by 1 "):
        minvar.run(walk(**DRIFT, dt=60), frame("Time", [0, 1, 2]))
    for y in (frame("t", [0, 60, 120]), frame("step", [0, 1, 2]), frame(None, [0, 2, 9])):
        minvar.run(walk(**DRIFT, dt=60), y)


def test_a_fold_says_which_pass_of_the_repeated_hour(walk: Walk) -> None:
    def at(hour: int, minute: int, fold: int = 0) -> datetime.datetime:
        return datetime.datetime(2024, 10, 27, hour, minute, fold=fold)

    for t, minutes in [
        ([at(1, 50), at(2, 30, 1)], [0, 100]),
        ([at(2, 10), at(2, 30, 1), at(3, 0)], [0, 80, 110]),
        ([at(2, 30, 1), at(3, 0)], [0, 30]),
    ]:
        model = walk(**DRIFT, time_unit="min")
        assert_allclose(elapsed(model, len(t), t=t, time_zone="Europe/Berlin"), minutes)


def test_a_sensor_that_the_others_contradict_is_named(walk: Walk) -> None:
    model = walk(C=[[1], [1]], Q=1e-3, R=0.01, prior_mean=20, outputs=["a", "b"])
    y = np.full((60, 2), 20.0)
    y[3:20, 1] = y[40:, 1] = 850
    y[12, 1] = np.nan
    for call in (minvar.run, minvar.smooth):
        for rows, now in [(60, "is still left out"), (40, "has come back")]:
            with pytest.warns(UserWarning, match=f"^b: other sensors contradicted .* it {now}"):
                call(model, y[:rows], gate=0.999)
    with pytest.warns(UserWarning, match="^series 1, b: other sensors"):
        minvar.run(model, np.stack([np.full_like(y, 20), y]), gate=0.999)
    minvar.run(model, y[:5], gate=0.999)

    live = minvar.Estimator(model.with_defaults(gate=0.999))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for k, row in enumerate(y):
            live = pickle.loads(pickle.dumps(live)) if k == 15 else live
            live.step(row)
    assert [(str(found.message)[:2], found.filename) for found in caught] == [("b:", __file__)] * 2
