"""The calls that take a whole log or a whole model. They release the GIL, and Ctrl-C ends them."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _logs
from ._arrays import count, table, vector
from ._core import MinvarError
from ._live import Method, Options, core_options
from ._model import Constraints, Model
from ._results import Fit, Report, Result, Simulation

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _result(
    model: Model,
    parts: Sequence[Any],
    shape: tuple[int, ...],
    index: Any,
    likelihood: float | None = None,
) -> Result:
    if not parts:
        raise MinvarError("y has no series")
    mean, covariance, codes = (
        parts[0] if len(parts) == 1 else map(np.stack, zip(*parts, strict=True))
    )
    d, status = len(model.states), np.array(_core.STATUSES).take(codes).reshape(shape)
    return Result(
        model, mean.reshape(*shape, d), covariance.reshape(*shape, d, d), status, index, likelihood
    )


def _only(logs: list[_core.Log], shape: tuple[int, ...], call: str) -> _core.Log:
    if len(shape) > 1:
        raise MinvarError(f"{call} takes one series, but y has three axes")
    return logs[0]


def run(
    model: Model,
    y: Any,
    u: Any = None,
    estimator: Method = "cmhe",
    horizon: int = 10,
    *,
    t: Any = None,
    time_zone: str | tzinfo | None = None,
    matrices: Mapping[str, ArrayLike] | None = None,
    constraints: Sequence[Constraints] | None = None,
    threads: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimates each state from the rows up to it.

    y: (T, outputs), with NaN for a missing value, or a frame with the model's columns. With the
        shape (series, T, outputs), the series run across `threads` (by default, all cores).
    u: (T, inputs), or one for each series. By default it is taken from a frame y.
    t: each row's time or date, for uneven steps. By default, a frame's time column or index.
        Where each row is one step, the times are only checked.
    time_zone: the zone of dates with no UTC offset, the prior's too, such as "Europe/Berlin".
    matrices: per-row values, such as {"A": array of shape (T, d, d)}. Row t holds the C, D and R
        of y[t], and the A, B and Q of the step after it.
    constraints: a set for each row.

    `Estimator` describes the other options.
    """
    logs, shape, index = _logs.read(model, y, u, t, time_zone, matrices, constraints)
    choices = core_options(estimator, horizon, options)
    parts, notices = _core.run(model._inner, choices, logs, count(threads or 0, "threads", 10))
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return _result(model, parts, shape, index)


def smooth(
    model: Model,
    y: Any,
    u: Any = None,
    *,
    constrained: bool = True,
    t: Any = None,
    time_zone: str | tzinfo | None = None,
    matrices: Mapping[str, ArrayLike] | None = None,
    constraints: Sequence[Constraints] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Estimates each state from the whole log. The arguments are those of `run`.

    The means are the most likely trajectory within the constraints, or with constrained=False the
    Rauch-Tung-Striebel smoother's. The covariances are always the latter's.
    """
    logs, shape, index = _logs.read(model, y, u, t, time_zone, matrices, constraints)
    choices = core_options("memhe" if constrained else "kf", 0, options)
    part, likelihood, notices = _core.smooth(model._inner, choices, _only(logs, shape, "smooth"))
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return _result(model, [part], shape, index, likelihood)


def check(model: Model, horizon: int = 10) -> Report:
    """Says which of the paper's guarantees hold for this model at this horizon."""
    entries, text = _core.check(model._inner, count(horizon, "horizon"))
    report = Report(json.loads(entries))
    report.text = text
    return report


def simulate(
    model: Model,
    steps: int,
    u: Any = None,
    *,
    seed: int = 0,
    initial: ArrayLike | None = None,
    clip: bool = False,
) -> Simulation:
    """Draws a log with its true states.

    u: (steps, inputs); zero by default.
    initial: the first state; by default it is drawn from the prior.
    clip: moves each true state to the nearest point of the set.
    """
    shape = (count(steps, "steps"), len(model.inputs))
    inputs = np.zeros(shape) if u is None else table(u, "u", model.inputs)
    if inputs.shape != shape:
        raise MinvarError(f"u has the shape {inputs.shape}, but must have {shape}")
    start = None if initial is None else vector(initial, "initial", len(model.states)).tolist()
    y, x, t = _core.simulate(model._inner, inputs, count(seed, "seed", 64), start, clip)
    return Simulation(
        y.reshape(-1, len(model.outputs)), inputs, x, None if t is None else np.array(t)
    )


def fit(
    model: Model,
    y: Any,
    u: Any = None,
    *,
    t: Any = None,
    time_zone: str | tzinfo | None = None,
    scale: bool = False,
    gate: float | None = None,
) -> Fit:
    """Estimates the diagonals of Q and R by maximum likelihood. Zeros stay zeros.

    scale: fits only one factor for Q and one for R.
    gate: leaves out measurements outside the interval of this probability.
    """
    logs, shape, _ = _logs.read(model, y, u, t, time_zone)
    core, likelihood, errors, converged, gated = _core.fit(
        model._inner, _only(logs, shape, "fit"), scale, gate
    )
    if not converged:
        warnings.warn("the fit has not converged: it did not end at a maximum", stacklevel=2)
    return Fit(Model.__new__(Model)._adopt(core), likelihood, np.array(errors), converged, gated)
