"""A model's defaults, intervals and forecasts."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import minvar

Y = [-2.0, -3.0, 90.0, -1.0, 2.0]


def same(a, b):
    return np.array_equal(a.mean, b.mean) and np.array_equal(a.covariance, b.covariance)


def test_an_argument_wins_over_the_model_even_if_it_is_the_built_in_default(walk):
    plain = walk(lower=0)
    own = plain.with_defaults(method="memhe", horizon=1, gate=0.999, soft=2)
    assert plain.defaults == {} and own.with_defaults(gate=None, soft=None, horizon=3).defaults == {
        "method": "memhe",
        "horizon": 3,
    }
    assert same(minvar.run(own, Y), minvar.run(plain, Y, None, "memhe", 1, gate=0.999, soft=2))
    assert same(minvar.run(own, Y, None, "cmhe", 10), minvar.run(plain, Y, gate=0.999))
    assert not same(minvar.run(own, Y, None, "cmhe"), minvar.run(plain, Y, gate=0.999))
    assert same(minvar.smooth(own, Y), minvar.smooth(plain, Y, gate=0.999, soft=2))
    assert minvar.check(own) == minvar.check(plain, 1) != minvar.check(own, 10)
    assert minvar.fit(own, Y).model.defaults == own.defaults

    live = minvar.Estimator(own)
    live.step(Y[0])
    live = pickle.loads(pickle.dumps(live))
    assert live.model == own != plain and "memhe, horizon=1" in repr(live)
    assert np.array_equal([live.step(y).mean for y in Y[1:]], minvar.run(own, Y).mean[1:])


def test_the_models_metric_applies(reactor):
    y, own = [18.1, 20.1], reactor.with_defaults(metric="covariance")
    assert same(minvar.run(own, y), minvar.run(reactor, y, metric="covariance"))
    assert same(minvar.run(own, y, metric="euclidean"), minvar.run(reactor, y))


def test_bad_values_are_refused(walk):
    for key, value in {"method": "best", "horizon": -1, "gate": 99, "soft": 0}.items():
        with pytest.raises(minvar.MinvarError, match=str(value)):
            walk().with_defaults(**{key: value})
    with pytest.raises(TypeError, match="horizn"):
        walk().with_defaults(horizn=1)
    for probability in (0, 1, 95, np.nan):
        for call in (minvar.run, minvar.smooth):
            with pytest.raises(minvar.MinvarError, match="such as 0.95"):
                call(walk(), Y, interval=probability)
    for rows in (-1, 1.5, 10**12):
        with pytest.raises(minvar.MinvarError, match="forecast"):
            minvar.run(walk(), Y, forecast=rows)
    clash = walk(A=np.eye(2), C=[1, 1], states=["x", "x_lower"])
    with pytest.raises(minvar.MinvarError, match="x_lower"):
        minvar.run(clash, Y, interval=0.9).to_frame()


def test_intervals_against_scipy(walk):
    model, sd = walk(lower=0, states=["x"]), np.sqrt(0.5)
    result = minvar.run(model, [2.0], interval=0.9)
    frame = result.to_frame(covariance=True)
    assert list(frame) == ["x", "x_sd", "status", "cov_x_x", "x_lower", "x_upper"]
    expected = [0, stats.norm(1, sd).ppf(0.95)]
    np.testing.assert_allclose(frame[["x_lower", "x_upper"]].iloc[0], expected)
    live = pickle.loads(pickle.dumps(minvar.Estimator(model, interval=0.9).step(2.0)))
    np.testing.assert_allclose([live.lower[0], live.upper[0]], expected)

    cut = stats.truncnorm(-1 / sd, np.inf, 1, sd)
    smoothed = minvar.smooth(model, [2.0], interval=0.5)
    ends = [smoothed.lower[0, 0], smoothed.upper[0, 0]]
    np.testing.assert_allclose(ends, stats.norm(cut.mean(), cut.std()).interval(0.5))
    assert minvar.run(model, Y).lower is None and minvar.Estimator(model).step(1.0).upper is None


def test_a_forecast_by_hand(walk):
    # From N(2, ½) and N(3, ½), each row takes 1.5 off the mean and adds 1 to the variance.
    model = walk(B=1, lower=0)
    many = minvar.run(model, [[[4.0]], [[6.0]]], [-1.5], forecast=2, interval=0.9)
    np.testing.assert_allclose(many.mean[..., 0], [[2, 0.5, 0], [3, 1.5, 0]])
    np.testing.assert_allclose(many.sd[..., 0] ** 2, [[0.5, 1.5, 2.5]] * 2)
    assert many.status.tolist() == [["ok", "forecast", "forecast"]] * 2
    assert many.to_frame().index[-1] == (1, 2)

    live = minvar.Estimator(model, interval=0.9)
    live.step(6.0, -1.5)
    ahead = live.forecast(2)
    assert np.array_equal(ahead.upper, many.upper[1, 1:]) and live.steps == 1
    assert ahead.to_frame().index.tolist() == [1, 2]


def test_uneven_times_go_on_by_each_series_last_positive_step(walk):
    model = walk(A=0, dynamics="continuous")
    y, t = np.full((2, 3, 1), np.nan), [[0, 2, 2], [0, 2, 2.5]]
    variances = minvar.run(model, y, t=t, forecast=2).sd[:, 3:, 0] ** 2
    np.testing.assert_allclose(variances, [[5, 7], [4, 4.5]])
    assert minvar.run(model, y[0], t=t[0], forecast=2).index.tolist() == [0, 2, 2, 4, 6]
    with pytest.raises(minvar.MinvarError, match="two different times"):
        minvar.run(model, [1.0], t=[0], forecast=1)
    live = minvar.Estimator(model)
    live.step(None, t=0)
    np.testing.assert_allclose(live.forecast(2, step=3).covariance.ravel(), [4, 7])
    with pytest.raises(minvar.MinvarError, match="step is needed"):
        live.forecast(2)


@pytest.mark.filterwarnings("ignore:t is uneven")
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(10, 20, 2, name="row"),
        pd.Index([1, 4, 7, 10, 13]),
        pd.Index([0, 0.5, 1, 1.5, 2], name="t"),
        pd.date_range("2024-03-30 23:00", periods=5, freq="h", tz="Europe/Berlin"),
        pd.DatetimeIndex(["2023-11-01", "2023-12-01", "2024-01-01", "2024-02-01", "2024-03-01"]),
        pd.period_range("2024-01", periods=5, freq="M"),
        pd.to_timedelta([0, 5, 10, 15, 20], "min"),
    ],
)
def test_the_index_goes_on(walk, index):
    result = minvar.run(walk(), pd.Series([1.0, 2, 3], index[:3]), forecast=2)
    assert result.index.equals(index) and result.index.name == index.name
    assert len(result.plot().axes) == 1


def test_other_indexes(walk):
    with pytest.warns(UserWarning, match="cannot be continued"):
        result = minvar.run(walk(), pd.Series([1.0, 2], ["a", "b"]), forecast=1)
    assert result.to_frame().index.isna().tolist() == [False, False, True]
    assert result.plot().axes[0].get_xlabel() == "step"
    sampled = walk(A=0, dynamics="continuous", dt=2, time_unit="min")
    start, end = datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 1, 0, 4)
    for t in ([start], np.array([start], "M8[s]"), pd.DatetimeIndex([start])):
        assert pd.Timestamp(minvar.run(sampled, [1.0], t=t, forecast=2).index[-1]) == end


def band(result):
    shapes = result.plot().axes[0].collections
    heights = np.concatenate([shape.get_paths()[0].vertices[:, 1] for shape in shapes])
    return heights.min(), heights.max()


def test_only_an_unconstrained_estimators_plain_band_crosses_a_bound(walk):
    model, y = walk(lower=0), [0.5, 0.2, 1.0]
    for call, more in ((minvar.run, {"forecast": 2}), (minvar.smooth, {})):
        asked = call(model, y, interval=0.95, **more)
        assert band(call(model, y, **more)) == band(asked) == (asked.lower.min(), asked.upper.max())
        assert asked.lower.min() == 0
    assert band(minvar.run(model, y, estimator="kf"))[0] < -1
    sets = [minvar.Constraints(lower=0, upper=top) for top in (0.5, 1, 1.5)]
    assert band(minvar.run(model, y, constraints=sets, forecast=2)) == (0, 1.5)
    legend = minvar.run(model, y, forecast=2).plot(truth=y).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["95 %", "estimate", "forecast", "truth"]


def test_a_path_can_start_inside_the_set(walk):
    model = walk(prior_mean=-3, lower=0)
    assert minvar.simulate(model, 1, clip=True).x[0, 0] == 0
    assert minvar.simulate(model, 1, clip=True, start_inside=True).x[0, 0] > 0


def test_a_lag_smooths_each_row_with_those_after_it() -> None:
    model = minvar.Model(A=1, C=1, Q=1, R=1, prior_mean=0, prior_covariance=1, lower=0)
    y = [2.0, -3.0, 1.0, 4.0]
    result = minvar.run(model, y, estimator="memhe", lag=1)
    # The least of x² + (x - 2)² + x², with the next state held at 0.
    assert np.isclose(result.mean[0, 0], 2 / 3)
    assert np.allclose(result.mean[2:], minvar.smooth(model, y).mean[2:])

    live = minvar.Estimator(model, "memhe", lag=1)
    live.step(y[0])
    assert live.lagged is None
    for row, value in enumerate(y[1:]):
        live = pickle.loads(pickle.dumps(live))
        live.step(value)
        assert live.lagged.mean[0] == result.mean[row, 0]
    assert [last.mean[0] for last in live.pending()] == [result.mean[3, 0]]
    with pytest.raises(minvar.MinvarError, match="lag is for run"):
        minvar.smooth(model, y, lag=1)
    with pytest.raises(minvar.MinvarError, match="lag"):
        minvar.run(model, y, lag=-1)
    assert minvar.run(model, [-2.0], estimator="memhe", time_limit=1e-9).status[0] == "limited"
