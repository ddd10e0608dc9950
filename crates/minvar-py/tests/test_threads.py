"""One estimator among threads, and the package after a fork."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose

import minvar


@pytest.fixture
def eager_switching():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("estimator", ["kf", "memhe"])
def test_threads_take_turns(walk, estimator, eager_switching):
    live = minvar.Estimator(walk(Q=0), estimator)

    def work(_):
        variances = []
        for _ in range(250):
            # Python code reads the dict, and another thread may then run.
            variances.append(live.step({"y1": 1}).covariance.item())
            assert pickle.loads(pickle.dumps(live)).steps <= live.steps
        return variances

    with ThreadPoolExecutor(4) as pool:
        variances = sum(pool.map(work, range(4), timeout=120), [])
    # Each of the n-th readings of a constant leaves the variance 1 / (n + 1), once.
    expected = [1 / (n + 1) for n in range(1000, 0, -1)]
    assert_allclose(sorted(variances), expected, rtol=1e-9, equal_nan=False)


def test_a_row_may_use_the_estimator_that_reads_it(walk):
    live = minvar.Estimator(walk())

    class Reading:
        def __float__(self):
            return 4.0 + live.steps

    assert live.step(Reading()).mean == [2]


def test_a_change_of_one_matrix_does_not_undo_another(walk):
    live = minvar.Estimator(walk())

    class Late:
        """Stands for a thread that gets its turn while Q is being converted."""

        def __float__(self):
            live.set_matrices(R=3)
            return 0.0

    live.set_matrices(Q=Late())
    assert live.step(4).mean == [1] and live.prediction.covariance == pytest.approx(0.75)


def in_a_new_process(code):
    """Runs code that forks, where `child(check)` gives whether the check holds in a fork."""
    start = """
import os, signal, threading, time
import numpy as np
import minvar

model = minvar.Model(A=1, C=1, Q=1, R=1, prior_mean=0, prior_covariance=1, lower=0)

def child(check):
    if (pid := os.fork()) == 0:
        signal.alarm(30)
        os._exit(0 if check() else 1)
    return os.waitpid(pid, 0)[1] == 0
"""
    done = subprocess.run([sys.executable, "-c", start + code], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()


needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


@needs_fork
def test_everything_works_after_a_fork():
    in_a_new_process("""
y = np.random.default_rng(0).normal(5, 1, (4, 50, 1))
many, fitted = minvar.run(model, y).mean, minvar.fit(model, y[0]).model
live = minvar.Estimator(model, "memhe")
live.step(1)
assert child(lambda: np.array_equal(minvar.run(model, y).mean, many))
assert child(lambda: minvar.fit(model, y[0]).model == fitted)
assert child(lambda: abs(live.step(2).mean.item() - 1.4) < 1e-9)
assert live.steps == 1
""")


@needs_fork
def test_a_fork_in_another_threads_step_is_an_error_and_no_deadlock():
    in_a_new_process("""
live = minvar.Estimator(model, "memhe", 200, backend="clarabel")

def work():
    while not done:
        live.step(-1.0)

def is_refused():
    try:
        live.step(1.0)
    except minvar.EstimationError as error:
        return "forked" in str(error)
    return False

done, start = False, time.monotonic()
thread = threading.Thread(target=work, daemon=True)
thread.start()
# A fork may also fall between two steps.
while not child(is_refused):
    assert time.monotonic() - start < 25
done = True
thread.join()
""")
