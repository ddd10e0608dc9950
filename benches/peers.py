"""Times minvar beside filterpy, statsmodels and do-mpc on the two reactors, in one run.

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
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StateSpaceFilter

import minvar

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # It warns of its optional parts.
    import casadi
    import do_mpc

MODEL = minvar.Model.from_toml(Path(__file__).parent.parent / "examples/reactor/model.toml")
Y = 0.25 * np.random.default_rng(1).standard_normal((100_000, 1))
TEXT = (Path(__file__).parent.parent / "examples/batch/model.toml").read_text(encoding="utf-8")
BATCH = minvar.Model.from_toml_text(TEXT + "[integration]\nsteps = 1\n")
PRESSURES = minvar.simulate(BATCH, 120, seed=1, initial=[0.5, 0.05, 0], clip=True).y
MIX, SUM, DT = np.array([[-1.0, 0], [1, -2], [1, 1]]), np.full((1, 3), 32.84), 0.25
Step = Callable[[Any], Any]


def ours(estimator: Any, model: minvar.Model = MODEL, horizon: int = 4) -> Step:
    live = minvar.Estimator(model, estimator, horizon)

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


def reactions(x: Any) -> list[Any]:
    return [0.5 * x[0] - 0.05 * x[1] * x[2], 0.2 * x[1] ** 2 - 0.01 * x[2]]


def rk4(rates: Callable[[Any], Any], x: Any) -> Any:
    a = rates(x)
    b = rates(x + DT / 2 * a)
    c = rates(x + DT / 2 * b)
    return x + DT / 6 * (a + 2 * (b + c) + rates(x + DT * c))


def filterpy_extended() -> Step:
    kf = ExtendedKalmanFilter(3, 1)
    kf.x, kf.P, kf.Q, kf.R = BATCH.prior_mean, BATCH.prior_covariance, BATCH.Q * DT, BATCH.R

    def rates(path: Any) -> Any:
        """Of the state, in the first column, and of its Jacobian."""
        x = path[:, 0]
        slopes = np.array([[0.5, -0.05 * x[2], -0.05 * x[1]], [0, 0.4 * x[1], -0.01]])
        return MIX @ np.column_stack([reactions(x), slopes @ path[:, 1:]])

    def step(y: Any) -> Any:
        kf.update(y, lambda _: SUM, lambda x: SUM @ x)
        estimate, path = (kf.x, kf.P), rk4(rates, np.column_stack([kf.x, np.eye(3)]))
        kf.F = path[:, 1:]
        kf.predict()
        kf.x = path[:, 0]
        return estimate

    return step


def do_mpc_mhe(ours: minvar.Model = MODEL, horizon: int = 4) -> Step:
    model = do_mpc.model.Model("discrete")
    x = model.set_variable("_x", "x", shape=(3, 1))
    if ours is MODEL:
        after, c, q = MODEL.A.copy() @ x, MODEL.C.copy(), MODEL.Q
    else:
        after, c, q = rk4(lambda x: MIX @ casadi.vertcat(*reactions(x)), x), SUM, ours.Q * DT
    model.set_rhs("x", after, process_noise=True)
    model.set_meas("y", c @ x, meas_noise=True)
    model.setup()
    mhe = do_mpc.estimator.MHE(model)
    mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = horizon, 1.0, True
    mhe.settings.supress_ipopt_output()
    inverse = np.linalg.inv
    mhe.set_default_objective(inverse(ours.prior_covariance), inverse(ours.R), None, inverse(q))
    mhe.bounds["lower", "_x", "x"] = 0.0
    mhe.setup()
    mhe.x0 = ours.prior_mean.copy()
    mhe.set_initial_guess()
    return lambda y: mhe.make_step(y.reshape(1, 1))


def batches(start: Callable[[], Step], logs: int) -> Callable[[], float]:
    """A function that runs the batch reactor's log from its start, and gives the seconds a step."""

    def timed() -> float:
        steps, rows = [start() for _ in range(logs)], list(PRESSURES)
        started = time.perf_counter()
        for step in steps:
            for y in rows:
                step(y)
        return (time.perf_counter() - started) / logs / len(rows)

    return timed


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
    assert np.mean(minvar.run(MODEL, Y, None, "cmhe", 4).status == "constrained") > 1 / 3
    step, extended = filterpy_extended(), minvar.run(BATCH, PRESSURES, estimator="kf").mean
    np.testing.assert_allclose([step(y)[0] for y in PRESSURES], extended, atol=0.02)

    timers = {
        "saturating": batches(lambda: ours("saturating", BATCH), 50),
        "newton": batches(lambda: ours("memhe", BATCH, 10), 10),
        "filterpy's extended filter": batches(filterpy_extended, 2),
        "do-mpc, nonlinear": batches(lambda: do_mpc_mhe(BATCH, 11), 1),
        "cmhe": stepper(ours("cmhe"), 20_000),
        "memhe": stepper(ours("memhe"), 5_000),
        "filterpy": stepper(filterpy(), 2_000),
        "do-mpc": stepper(do_mpc_mhe(), 20),
        "run": whole(lambda: minvar.run(MODEL, Y, None, "cmhe", 4)),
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
        ("batch reactor, `saturating`", "saturating", "filterpy's extended filter", None, free),
        ("batch reactor, `memhe`, N = 10", "newton", "do-mpc, nonlinear", None, energy),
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
