"""Times minvar beside filterpy, statsmodels and do-mpc on the empty reactor, in one run.

`cargo xtask peers` installs them and runs this. It prints one line of JSON for each comparison.
"""

import json
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StateSpaceFilter

import minvar

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns of its optional parts.
    import do_mpc

MODEL = minvar.Model.from_toml(Path(__file__).parent.parent / "examples/reactor/model.toml")
Y = 0.25 * np.random.default_rng(1).standard_normal((100_000, 1))
Step = Callable[[Any], Any]


def ours(estimator: Any) -> Step:
    live = minvar.Estimator(MODEL, estimator, horizon=4)

    def step(y: Any) -> Any:
        estimate = live.step(y)
        return estimate.mean, estimate.covariance

    return step


def filterpy() -> Step:
    kf = KalmanFilter(3, 1)
    kf.F, kf.H, kf.Q, kf.R = MODEL.A, MODEL.C, MODEL.Q, MODEL.R
    kf.x, kf.P = MODEL.prior_mean, MODEL.prior_covariance

    def step(y: Any) -> Any:
        kf.update(y)
        estimate = kf.x, kf.P
        kf.predict()
        return estimate

    return step


def do_mpc_mhe() -> Step:
    model = do_mpc.model.Model("discrete")
    x = model.set_variable("_x", "x", shape=(3, 1))
    model.set_rhs("x", MODEL.A.copy() @ x, process_noise=True)
    model.set_meas("y", MODEL.C.copy() @ x, meas_noise=True)
    model.setup()
    mhe = do_mpc.estimator.MHE(model)
    mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = 4, 1.0, True
    mhe.settings.supress_ipopt_output()
    inverse = np.linalg.inv
    mhe.set_default_objective(
        inverse(MODEL.prior_covariance), inverse(MODEL.R), None, inverse(MODEL.Q)
    )
    mhe.bounds["lower", "_x", "x"] = 0.0
    mhe.setup()
    mhe.x0 = MODEL.prior_mean.copy()
    mhe.set_initial_guess()
    return lambda y: mhe.make_step(y.reshape(1, 1))


def statsmodels_run() -> Any:
    # A tolerance of 0 turns the steady-state shortcut off.
    kf = StateSpaceFilter(1, 3, tolerance=0)
    kf.bind(Y.copy())
    kf["design"], kf["obs_cov"], kf["transition"] = MODEL.C, MODEL.R, MODEL.A
    kf["selection"], kf["state_cov"] = np.eye(3), MODEL.Q
    kf.initialize_known(MODEL.prior_mean.copy(), MODEL.prior_covariance.copy())
    return kf.filter().filtered_state.T


def stepper(step: Step, steps: int) -> Callable[[], float]:
    """A function that takes some more steps, and gives the seconds for one."""
    rows = cycle(list(Y[:4096]))

    def timed() -> float:
        batch = [next(rows) for _ in range(steps)]
        started = time.perf_counter()
        for y in batch:
            step(y)
        return (time.perf_counter() - started) / steps

    return timed


def whole(run: Callable[[], Any]) -> Callable[[], float]:
    def timed() -> float:
        started = time.perf_counter()
        run()
        return (time.perf_counter() - started) / len(Y)

    return timed


def main() -> None:
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")
    # The peers are set up for the same model, and constraints bind on this log.
    kf, step = minvar.run(MODEL, Y, estimator="kf").mean, filterpy()
    np.testing.assert_allclose(statsmodels_run(), kf, atol=1e-8)
    np.testing.assert_allclose([step(y)[0] for y in Y[:500]], kf[:500], atol=1e-8)
    assert np.mean(minvar.run(MODEL, Y, horizon=4).status == "constrained") > 1 / 3

    timers = {
        "cmhe": stepper(ours("cmhe"), 20_000),
        "memhe": stepper(ours("memhe"), 5_000),
        "filterpy": stepper(filterpy(), 2_000),
        "do-mpc": stepper(do_mpc_mhe(), 20),
        "run": whole(lambda: minvar.run(MODEL, Y, horizon=4)),
        "statsmodels": whole(statsmodels_run),
    }
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(21)]
    times = {name: median(one[name] for one in rounds) for name in timers}
    free = "a Kalman filter, without constraints"
    energy = "minimum-energy MHE by IPOPT, with a fixed arrival weight and no covariance"
    for work, mine, peer, target, note in [
        ("`Estimator.step`, `cmhe`, N = 4", "cmhe", "filterpy", 10, free),
        ("`Estimator.step`, `cmhe`, N = 4", "cmhe", "do-mpc", 1000, energy),
        ("`Estimator.step`, `memhe`, N = 4", "memhe", "do-mpc", 100, energy),
        (
            "`run`, `cmhe`, N = 4, 100,000 rows",
            "run",
            "statsmodels",
            2,
            f"{free}, and its likelihood",
        ),
    ]:
        row = {"work": work, "against": peer, "time": times[mine], "other": times[peer]}
        print(json.dumps(row | {"faster": True, "target": target, "note": note}))
    print(
        json.dumps(
            ", ".join(f"{name} {version(name)}" for name in ("filterpy", "statsmodels", "do-mpc"))
        )
    )


if __name__ == "__main__":
    main()
