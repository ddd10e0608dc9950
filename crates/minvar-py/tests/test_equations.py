"""Models with equations: as text, and as functions that are traced."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import minvar

RATES = {"k1": 0.5, "k2": 0.05, "k3": 0.2, "k4": 0.01}
BATCH = dict(states=["a", "b", "c"], outputs=["pressure"], Q=4e-6, R=0.0625, lower=0, dt=0.25)
BATCH |= dict(prior_mean=[0, 0, 4], prior_covariance=0.25, dynamics="continuous", parameters=RATES)


def reactions(x, p):
    a, b, c = x
    rates = np.array([p.k1 * a - p["k2"] * b * c, p[2] * b**2 - p.k4 * c])
    return np.array([[-1, 0], [1, -2], [1, 1]]) @ rates


@pytest.mark.parametrize("estimator", ["kf", "saturating", "truncated", "cmhe", "memhe"])
def test_file_text_and_functions_agree(root, estimator):
    folder = root / "crates/minvar/tests/cases/equations/batch"
    log = pd.read_csv(folder / "data.csv")
    expected = minvar.run(minvar.Model.from_toml(folder / "model.toml"), log, estimator=estimator)
    written = minvar.Model(
        **BATCH,
        definitions={"r1": "k1 * a - k2 * b * c", "r2": "k3 * b^2 - k4 * c"},
        transition={"a": "-r1", "b": "r1 - 2 * r2", "c": "r1 + r2"},
        observation=["32.84 * (a + b + c)"],
    )
    traced = minvar.Model(**BATCH, transition=reactions, observation=lambda x: 32.84 * x.sum())
    for model in (written, pickle.loads(pickle.dumps(traced))):
        found = minvar.run(model, log, estimator=estimator)
        assert_allclose(found.mean, expected.mean, rtol=0, atol=1e-9, equal_nan=False)
        assert_allclose(found.covariance, expected.covariance, rtol=0, atol=1e-9, equal_nan=False)


def discrete(transition, **rest):
    start = dict(states=["a", "b {c}"], inputs=["u"], C=[1, 0], Q=0, R=1, prior_covariance=1)
    return minvar.Model(**{"prior_mean": [0.3, -0.8], **start, **rest}, transition=transition)


def filled(x, u):
    out = np.zeros_like(x)
    out[0] = x[1] * u[0]
    out += x
    out[1] *= 2
    return out


def long_chain(x):
    for _ in range(1500):
        x = x + 1e-3 * np.sin(x[::-1])
    return x


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: np.where(x > 0, np.sqrt(abs(x)), -x * u),
        lambda x, u: np.clip(x, -0.5, None) + np.maximum(x, u[0]) - np.minimum(x[0], np.inf),
        lambda x, u: [np.arctan2(*x), np.linalg.norm(x) * ((x[0] > 0) & ~(u[0] < 0))],
        lambda x, u: np.exp(np.array([x[0], 2 * x[1]])) / (1 + x @ x) ** -1.5,
        lambda x, u: np.interp(x, [-0.5, 0, 1], [1, 3, 2]) + np.polyval([1, 2, 3], x),
        lambda x, u: np.concatenate([np.diff(x), u * np.max(x) * np.mean(x) + np.prod(x)]),
        lambda x, u: np.dot([[1, 2], [3, 4]], np.tanh(x)) + np.cumsum(x) - 2**x + np.cbrt(x),
        lambda x, u: np.select([x < -1, x < 0], [x, x**2], 7) + np.stack([u[0], np.sum(x)]),
        lambda state, inputs: np.linalg.solve(np.eye(2) + np.outer(state, state), state * inputs),
        lambda x: np.linalg.inv(np.diag(x) + 1)[0] + np.arcsinh(3e8 * x) + np.log1p(np.expm1(x)),
        filled,
        long_chain,
    ],
)
def test_a_traced_function_has_its_values_and_its_slopes(function):
    def plain(x):
        return np.array(function(*(x, np.array([0.6]))[: function.__code__.co_argcount]), float)

    live, x = minvar.Estimator(discrete(function)), np.array([0.3, -0.8])
    live.step(None, 0.6)
    slopes = np.transpose([(plain(x + h) - plain(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    assert_allclose(live.prediction.mean, plain(x), rtol=1e-12, equal_nan=False)
    assert_allclose(live.prediction.covariance, slopes @ slopes.T, atol=1e-6, equal_nan=False)


def into_floats(x):
    out = np.zeros(2)
    out[0] = x[0]
    return out


@pytest.mark.parametrize(
    ("transition", "words"),
    [
        (lambda x: x if x[0] > 0 else -x, r"test_equations.py, line \d+\).*np.where"),
        (lambda x: [max(x[0], 0), 0], "np.maximum"),
        (lambda x: [math.exp(x[0]), 0], "np.exp"),
        (into_floats, "zeros_like"),
        (lambda x: x % 360, "wrap"),
        (lambda x, dt: x * dt, "name its arguments"),
        (lambda x: np.add(x, 1, where=[True, False]), "np.where"),
        (lambda x: x[0], "returns 1 values"),
        (lambda x, p: x * p.k, "no parameter 'k'"),
        (["a", "aa + 1"], r"did you mean a\? \(character 1\)"),
        ({"a": "a"}, "is missing"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(transition, words):
    with pytest.raises(minvar.MinvarError, match=words):
        discrete(transition)


def test_tables_time_and_tracked_parameters():
    model = discrete(
        lambda t, x, p: [p.curve(x[0]) + t, p.gain],
        tables={"curve": ([0, 1], np.array([0, 2]))},
        parameters={"gain": {"value": 3, "sd": 1}, "idle": 4},
    )
    assert model.states[2] == "gain" and model.parameters == {"idle": 4} and not hasattr(model, "A")
    result = minvar.run(model, [None] * 3, [0] * 3)
    assert_allclose(result.mean[2], [2.2, 3, 3], equal_nan=False)
    assert ["b {c}"] in minvar.check(model)["unseen"]


def test_an_estimator_survives_a_fault_and_a_pickle():
    model = discrete(lambda x, u: np.sin(x) * np.sqrt(u), Q=0.1)
    live = minvar.Estimator(model, "memhe", 3)
    for y in range(6):
        live.step(y, 1)
    copy = pickle.loads(pickle.dumps(live))
    with pytest.raises(minvar.EstimationError, match=r"step 6, transition\.a is NaN at a = "):
        live.step(1, -1)
    assert_array_equal(live.step(2, 1).mean, copy.step(2, 1).mean)
    assert "saturating" in repr(minvar.Estimator(model))


def test_fit_takes_logs_of_any_length():
    def model(k, **rest):
        start = dict(states="x", inputs="u", C=1, Q=0.01, R=0.1, prior_mean=0, prior_covariance=1)
        return minvar.Model(**start, transition="k * sin(x) + u", parameters={"k": k, **rest})

    logs = [minvar.simulate(model(0.7), n, np.cos(np.arange(n)), seed=n) for n in (150, 80)]
    guess = model({"value": 0.1, "fit": True}, idle={"value": 1, "fit": True})
    with pytest.warns(UserWarning, match="say nothing of idle"):
        fit = minvar.fit(guess, [log.y for log in logs], [log.u for log in logs])
    assert abs(fit.model.parameters["k"] - 0.7) < 3 * fit.parameter_errors["k"] < 0.2
    assert fit.converged and fit.inseparable == (("idle",),)


def test_a_table_that_is_left_and_an_update_that_does_not_settle_get_warnings():
    text = "states = ['x']\noutputs = ['y']\nA = [[1]]\nQ = 1\nR = 1e-6\n"
    text += "prior = { mean = 1, covariance = 1 }\ntables.f = { x = [0, 2], y = [0, 2] }\n"
    table, square = (
        minvar.Model.from_toml_text(f"{text}observation.y = '{y}'") for y in ("f(x)", "x^2")
    )
    for call in (minvar.run, minvar.smooth, lambda model, y: minvar.Estimator(model).step(y)):
        with pytest.warns(UserWarning, match="the table f was read beyond its points.*up to 3"):
            call(table, [3.0])
    assert minvar.check(table).get("extrapolations") is None
    with pytest.warns(UserWarning, match="status limited"):
        minvar.run(square, [-1.0])
