"""Estimators, pickles, threads and the manual."""

import _thread
import doctest
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import minvar

ESTIMATORS = ["kf", "fie", "mhe", "cfie", "cmhe", "memhe", "truncated", "saturating"]


def test_update_predict_and_changes_by_hand(walk):
    live = minvar.Estimator(walk(B=1))
    assert live.estimate is None and live.update(4.0).mean == [2]
    live.set_matrices(A=2, Q=0)
    live.set_matrices(R=2)
    live.predict(1)
    assert_allclose([live.prediction.mean.item(), live.prediction.covariance.item()], [5, 2])
    live.set_constraints(minvar.Constraints(upper=6))
    estimate = live.update({"y1": 9})
    # x* = 7 and P* = 1, with ν = 8 + 4.
    assert (estimate.mean, estimate.status) == ([6], "constrained")
    assert_allclose(estimate.covariance, [[1 + 1 / 12]])
    sets = [minvar.Constraints(), minvar.Constraints(upper=6)]
    matrices = {"A": [2, 2], "Q": [0, 0], "R": [1, 2]}
    whole = minvar.run(walk(B=1), [4, 9], [1, 0], matrices=matrices, constraints=sets)
    assert_array_equal(whole.covariance[1], estimate.covariance)
    with pytest.raises(minvar.EstimationError, match="infeasible"):
        minvar.Estimator(walk(lower=1), strict=True).step(None)


def test_a_conflict_and_a_failed_fit_are_named(walk):
    model, y = walk(upper=2, measurement_noise_bounds=(None, 1)), [1, 1, 5, 1]
    words = "at step 2, .*: x1 ≤ 2; the measurement noise on y1 ≤ 1"
    for call in (minvar.smooth, lambda *given, **more: minvar.run(*given, None, "memhe", **more)):
        with pytest.warns(UserWarning, match=words):
            call(model, y)
        with pytest.raises(minvar.EstimationError, match=words):
            call(model, y, strict=True)
    live = minvar.Estimator(model, "memhe", strict=True)
    with pytest.raises(minvar.EstimationError, match=words):
        [live.step(value) for value in y]
    assert re.search(words, live.conflict)
    with pytest.warns(UserWarning, match="not converged"):
        minvar.fit(walk(), [2] * 20)


def test_the_covariance_metric_moves_correlated_states(walk):
    spread = [[1, 0.5], [0.5, 1]]
    model = walk(A=np.eye(2), C=[0, 0], prior_mean=[-2, 5], prior_covariance=spread, lower=0)
    assert_allclose(minvar.run(model, [1]).mean, [[0, 5]])
    assert_allclose(minvar.run(model, [1], metric="covariance").mean, [[0, 6]], atol=1e-12)


@pytest.mark.filterwarnings("ignore:(horizon|metric) has no effect")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_pickles_mid_run(reactor, estimator):
    y = minvar.simulate(reactor, 25, initial=[0.5, 0.05, 0], clip=True).y
    live = minvar.Estimator(reactor, estimator, horizon=4, metric="covariance")
    means = []
    for row in y:
        live = pickle.loads(pickle.dumps(live))
        means.append(pickle.loads(pickle.dumps(live.step(row))).mean)
    result = pickle.loads(
        pickle.dumps(minvar.run(reactor, y, None, estimator, 4, metric="covariance"))
    )
    assert_array_equal(means, result.mean)
    assert result.model == reactor and "after 25 steps" in repr(live)


def test_version_1_pickles_open(reactor):
    """The file was saved after the first three of these rows. It is never made again."""
    y = [18.1, 20.1, 21.7, 23.0]
    stored = pickle.loads((Path(__file__).parent / "files/v1.pickle").read_bytes())
    model, live, estimate, result, constraints = stored
    expected = minvar.run(reactor, y, horizon=2).mean
    assert model == reactor and constraints.lower == 0
    assert result.lower is None and estimate.upper is None and model.defaults == {}
    assert result.to_frame().shape == (3, 7) and len(result.plot().axes) == 3
    assert_allclose(
        live.forecast(2).mean, minvar.run(reactor, y[:3], horizon=2, forecast=2).mean[3:]
    )
    assert_allclose(
        [*result.mean, estimate.mean, live.step(y[3]).mean], expected[[0, 1, 2, 2, 3]], atol=1e-9
    )


def test_many_series_match_single_runs(walk):
    rng = np.random.default_rng(0)
    y, u, model = rng.normal(size=(5, 40, 1)), rng.normal(size=(5, 40, 1)), walk(B=1, lower=0)
    for inputs in (u, u[0]):
        many = minvar.run(model, y, inputs, threads=3)
        for k in range(5):
            one = minvar.run(model, y[k], np.broadcast_to(inputs, u.shape)[k])
            assert_array_equal(many.covariance[k], one.covariance)
            assert many.to_frame().loc[k].equals(one.to_frame())


@pytest.fixture
def interruptible():
    # A job that a shell starts in the background ignores SIGINT.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


def test_a_long_call_releases_the_gil_and_can_be_interrupted(reactor, interruptible):
    # This would take hours, and the timer can fire only if the GIL is free.
    y = 0.25 * np.random.default_rng(0).standard_normal(2_000_000)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        minvar.run(reactor, y, backend="clarabel", horizon=100)
    tasks = Path("/proc/self/task")
    deadline = time.monotonic() + 60
    while any(file.read_text().startswith("minvar") for file in tasks.glob("*/comm")):
        assert time.monotonic() < deadline, "the work went on"
        time.sleep(0.2)


def test_check_simulate_and_fit(reactor, walk):
    report = minvar.check(reactor, horizon=4)
    assert report["observability_index"] == 3 and "Theorem 2 applies" in repr(report)
    y = minvar.simulate(walk(Q=0.2, R=3), 5000, seed=1).y
    fit = minvar.fit(walk(), y)
    errors = np.log([fit.model.Q.item() / 0.2, fit.model.R.item() / 3])
    assert fit.converged and np.all(np.abs(errors) < 3 * fit.relative_errors)
    with pytest.warns(UserWarning, match="final estimate alone"):
        minvar.run(reactor, [20, None], estimator="cfie")


def test_the_plot_has_a_panel_for_each_state(reactor):
    log = minvar.simulate(reactor, 30)
    result = minvar.run(reactor, log.y)
    panels = result.plot(truth=log.x).axes
    assert [panel.get_ylabel() for panel in panels] == ["a", "b", "c"]
    assert_array_equal(panels[2].lines[0].get_ydata(), result.mean[:, 2])


def test_the_fleet_example(root):
    done = subprocess.run(
        [sys.executable, root / "examples/fleet.py"], capture_output=True, text=True
    )
    assert "8 assets match" in done.stdout, done.stderr


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/tutorial.md", "docs/python.md", "docs/migrating.md", "docs/equations.md"],
)
def test_the_manuals_samples(root, page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(root / "examples")
    monkeypatch.chdir(tmp_path)
    samples = re.findall(
        r"```python\n(.*?)```", (root / page).read_text(encoding="utf-8"), re.DOTALL
    )
    assert samples
    exec("\n".join(samples), {})


def test_the_packages_docstring():
    assert doctest.testmod(minvar) == (0, 3)
