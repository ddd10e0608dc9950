"""Against the reference cases, and against statsmodels."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import minvar

CASES = Path(__file__).parents[2] / "minvar/tests/cases"
FILES = sorted(file for file in CASES.glob("*/*.csv") if file.stem != "data")


def test_every_case_is_here():
    assert len(FILES) == 17


@pytest.mark.filterwarnings("ignore:horizon has no effect")
@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_cases(file):
    model = minvar.Model.from_toml(file.with_name("model.toml"))
    estimator, horizon = re.fullmatch(r"([a-z]+)(\d*)", file.stem).groups()
    data, expected = pd.read_csv(file.with_name("data.csv")), pd.read_csv(file)
    result = minvar.run(model, data, estimator=estimator, horizon=int(horizon or 0))
    found = result.to_frame(covariance=True)[expected.columns]
    tolerance = 1e-5 if "ball" in model.to_toml() and estimator != "kf" else 1e-7
    # A frame's max passes over NaN, and an array's does not.
    error = np.abs(found - expected).to_numpy()
    assert error.max() <= tolerance * (1 + expected.abs().max(axis=None))
    variances = [f"cov_{state}_{state}" for state in model.states]
    np.testing.assert_allclose(found[variances], expected[variances], 10 * tolerance, 1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_kf_and_smooth_match_statsmodels(seed):
    rng = np.random.default_rng(seed)
    d, q, rows = rng.integers(1, 9), rng.integers(1, 4), 30
    a = rng.normal(size=(rows, d, d)) * 0.9 / np.sqrt(d)
    b, c, feed = rng.normal(size=(d, 2)), rng.normal(size=(q, d)), rng.normal(size=(q, 2))
    noise, sensor = rng.normal(size=(d, d - seed % 2)), rng.normal(size=(q, q + 2))
    u, y = rng.normal(size=(rows, 2)), rng.normal(size=(rows, q))
    y[rng.random(y.shape) < 0.2] = np.nan
    changing = seed % 4 >= 2

    peer = KalmanSmoother(q, d, tolerance=0)
    peer.bind(y)
    peer["design"], peer["obs_cov"], peer["obs_intercept"] = c, sensor @ sensor.T, feed @ u.T
    peer["transition"] = a.transpose(1, 2, 0) if changing else a[0]
    peer["selection"], peer["state_cov"], peer["state_intercept"] = (
        np.eye(d),
        noise @ noise.T,
        b @ u.T,
    )
    peer.initialize_known(np.ones(d), 2 * np.eye(d))
    expected = peer.smooth()

    model = minvar.Model(
        A=a[0],
        B=b,
        C=c,
        D=feed,
        Q=noise @ noise.T,
        R=sensor @ sensor.T,
        prior_mean=1,
        prior_covariance=2,
    )
    matrices = {"A": a} if changing else None
    filtered = minvar.run(model, y, u, "kf", matrices=matrices)
    smoothed = minvar.smooth(model, y, u, matrices=matrices)
    for found, wanted in [
        (filtered.mean, expected.filtered_state.T),
        (filtered.covariance, expected.filtered_state_cov.T),
        (smoothed.mean, expected.smoothed_state.T),
        (smoothed.covariance, expected.smoothed_state_cov.T),
        (smoothed.log_likelihood, expected.llf),
    ]:
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)
